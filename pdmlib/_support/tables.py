"""Reading the samples of `gsm`, which come without a box to name their axes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, Names, as_points, real_array
from pdmlib._support.labels import in_axis_order, labels_of


def read_samples(table: Any, names: Names) -> tuple[Array, Names]:
    """The samples (m, d) in the order of `names`, and the names that their columns then have."""
    is_list_of_rows = isinstance(table, list | tuple) and len(table) > 0
    labelled = table[0] if is_list_of_rows else table
    labels = [label for label in labels_of(labelled) or () if isinstance(label, str)]
    needs_labels = isinstance(labelled, Mapping | np.ndarray)  # unlike a DataFrame
    if labels and (names or needs_labels):
        table = np.atleast_2d(in_axis_order(table, names or labels, "samples"))
    array = real_array(table, "samples")
    if not array.size:
        raise ValueError("samples is empty; pass at least one point.")
    if array.ndim < 2:  # flat samples are those of one parameter
        array = array.reshape(-1, 1)
    samples = as_points(array, None, "samples")
    dim = samples.shape[1]
    if names and len(names) == dim:
        return samples, names
    return samples, labels if len(labels) == dim else None
