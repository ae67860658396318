"""Trying the matrix weights at points where they need not be defined."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.problems import AffineProblem


def probe_weights(problem: AffineProblem, required: Array, optional: Array) -> tuple[Array, Array]:
    """The `required` and `optional` points, and the matrix weights there.

    Weights may be undefined where the parameters are infeasible. If they are at any of the
    optional points, those are all left out.
    """
    points = np.vstack([required, optional])
    try:
        return points, problem.matrix_weights.at(points)
    except ValueError:
        return required, problem.matrix_weights.at(required)
