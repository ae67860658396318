"""Saying why A(p) is singular, and what to do about it."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib.reduction.linear.trial_points import trial_points
from pdmlib.reduction.linear.weights import Weights

_VANISHED = 1e-6  # a weight that has fallen to this share of its size in the box


def singular_at(point: Array, matrix_weights: Weights) -> ValueError:
    """The error for a problem that is regular at other points."""
    box = matrix_weights.box
    there, *elsewhere = abs(matrix_weights.at(np.vstack([point, trial_points(box)])))
    vanished = np.flatnonzero(there < _VANISHED * np.max(elsewhere, axis=0))
    leave_out = "Choose a smaller box that leaves this point out"
    if len(vanished):
        return ValueError(
            f"A(p) is singular at {describe(point)}, where the weight of matrices[{vanished[0]}] "
            f"vanishes, as it does at 0 Hz in a frequency sweep. {leave_out}, with a higher lower "
            "bound, say. If the body should be held, pass dirichlet=(indices, values) instead."
        )
    return ValueError(
        f"A(p) is singular at {describe(point)}, but not everywhere. In a frequency sweep this is "
        f"a resonance without damping, where the solution has a pole. {leave_out}, or add damping."
    )


def singular_everywhere(center: Array, holds_some: bool) -> ValueError:
    return ValueError(
        f"A(p) is singular at {describe(center)}, the centre of the box, and elsewhere too. "
        f"{_forgotten(holds_some)}."
    )


def singular_but_for_rounding(center: Array, holds_some: bool) -> ValueError:
    return ValueError(
        f"A(p) is singular at {describe(center)}, as far as its entries tell: they were rounded, "
        f"to single precision or to a few digits. {_forgotten(holds_some)}. If none is missing, "
        "export the matrices with all 17 digits."
    )


def _forgotten(holds_some: bool) -> str:
    if holds_some:
        return (
            "Were some boundary conditions forgotten? Those that it has leave a part free to shift "
            "or turn, or a pressure without a level; hold more unknowns"
        )
    return (
        "Were the boundary conditions forgotten? Pass the unknowns that are held and their values "
        "as dirichlet=(indices, values)"
    )
