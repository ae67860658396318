"""Repeats whose x differ give one curve, and names from the data stay text."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import SQUARE, Distance

from pdmlib import Box, Division, pdm
from pdmlib.plots import plot_convergence, plot_curves, plot_division, plot_landscape, plot_parallel

RUNS = [{4: 9.0, 10: 5.0, 30: 1.0}, {5: 8.0, 14: 2.0}, {6: 7.0, 12: 6.0, 20: 3.0}]


@pytest.mark.parametrize("numbered", [False, True])
def test_runs_with_their_own_x_give_a_median_and_a_band(numbered):
    rows = [(repeat, *step) for repeat, run in enumerate(RUNS) for step in run.items()]
    table = pd.DataFrame(rows, columns=["repeat", "evaluations", "error"])
    table = table.sample(frac=1, random_state=0) if numbered else table.drop(columns="repeat")
    ax = plot_curves(table, "evaluations", "error")
    assert ax.lines[0].get_xydata().tolist() == [
        [6, 8],
        [10, 7],
        [12, 6],
        [14, 5],
        [20, 3],
        [30, 2],
    ]
    band, ends, _ = ax.collections
    corners = band.get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 14, 1]) == {2, 6}
    assert ends.get_offsets().tolist() == [[30, 1], [14, 2], [20, 3]]


def test_the_median_of_falling_runs_never_rises():
    starts = SQUARE.sample(5)
    runs = [pdm(Distance(), SQUARE, tol=0.1, start=start, search=False) for start in starts]
    table = pd.concat(run.to_frame() for run in runs)
    table["errors"] = np.concatenate([np.minimum.accumulate(run.errors) for run in runs])
    assert (np.diff(plot_curves(table, "evaluations", "errors").lines[0].get_ydata()) <= 0).all()


@pytest.mark.parametrize(
    "rows",
    [
        [{"size": size, "error": size / 10} for size in (40, 20, 10)],
        [{"size": size, "error": size / 10, "repeat": size} for size in (10, 20, 40)],
        [{"size": size, "error": size / 10} for size in (10, 20, 40, 10, 20)],
    ],
)
def test_a_setting_is_drawn_where_it_was_measured(rows):
    line = plot_curves(rows, "size", "error").lines[0]
    assert line.get_xydata().tolist() == [[10, 1], [20, 2], [40, 4]]


def drawn_texts(ax):
    with plt.rc_context({"svg.fonttype": "none"}), io.StringIO() as picture:
        ax.figure.savefig(picture, format="svg")
        return picture.getvalue()


def test_names_stay_text_and_labels_may_be_formulas():
    name = "steel_$ / labour_$"
    box = Box([0, 0], [1, 1], names=[name, "b"])
    objective = Distance()
    objective.extend(box.center)
    table = pd.DataFrame({"a $ b $": [1, 2], "error": [2.0, 1.0], "method": ["_mine", name]})
    curves = plot_curves(table, "a $ b $", "error")
    pictures = plot_division(Division(box)), plot_landscape(objective, box)
    for ax in *pictures, plot_parallel(box.sample(2), box), curves:
        assert f">{name}<" in drawn_texts(ax)
    assert ">a $ b $<" in drawn_texts(curves)
    assert "_mine<" in drawn_texts(curves)
    result = pdm(Distance(), box, max_points=2)
    assert ">α<" in drawn_texts(plot_convergence(result, label=r"$\alpha$"))
