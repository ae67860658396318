"""The part of a problem's box that a basis was trained on."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box

_UNLIKELY = 1e-4  # random samples of the whole box leave so wide a gap this rarely
_FEWEST_SAMPLES = 8


def trained_box(whole: Box, earlier: Box | None, box: Box | None, samples: Array) -> Box:
    """The box of this run, or the range of its samples, unless an `earlier` run covered more."""
    if box is not None:
        lower, upper = np.clip([box.lower, box.upper], whole.lower, whole.upper)
    elif len(samples) < _FEWEST_SAMPLES:
        return earlier or whole
    else:
        ends = np.clip([samples.min(axis=0), samples.max(axis=0)], whole.lower, whole.upper)
        gaps = np.zeros_like(ends)
        gaps[:, whole.free_axes] = np.abs(whole.to_unit(ends) - [[0], [1]])
        left_out = (1 - gaps) ** len(samples) < _UNLIKELY
        lower, upper = np.where(left_out, ends, [whole.lower, whole.upper])
    if earlier is not None and earlier.contains([lower, upper]).all():
        return earlier
    if np.array_equal([lower, upper], [whole.lower, whole.upper]):
        return whole
    return Box(lower, upper, whole.log, whole.names)
