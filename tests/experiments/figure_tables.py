"""Comparing a function's rows with the table that a notebook wrote."""

import numpy as np
import pandas as pd

from pdmlib.experiments import load_table


def assert_same_table(folder, rows, name, where="index >= 0"):
    expected = load_table(name, folder).query(where).reset_index(drop=True)
    found = pd.DataFrame(rows).replace("", np.nan).drop(columns="seconds", errors="ignore")
    pd.testing.assert_frame_equal(found.astype(expected.dtypes), expected, rtol=1e-5, atol=0)
