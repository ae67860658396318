"""Trial points, at which weights are looked at before any run. They need not be defined there."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.reduction.linear.weights import Weights

_CORNERS = 256  # where most weights have their extremes
_SAMPLES = 512  # for the other weights
_FEW = 30  # corners, and as many random points, at which weights are compared with each other


def trial_points(box: Box) -> Array:
    """The centre, and three fixed points to try things at."""
    return np.vstack([box.center, box.sample(3)])


def where_defined(functions: list[Weights], points: Array) -> Iterator[Array]:
    """Those of the points that no function refuses, as it may where they are infeasible."""
    for point in points:
        try:
            with np.errstate(all="ignore"):
                for function in functions:
                    function.at(point[None])
        except Exception:
            continue
        yield point


def weights_at(weights: Weights, required: Array, optional: Array) -> tuple[Array, Array]:
    """The `required` and `optional` points, and the weights there.

    Weights may be undefined where the parameters are infeasible. If they are at any of the
    optional points, those are all left out.
    """
    points = np.vstack([required, optional])
    try:
        return points, weights.at(points)
    except ValueError:
        return required, weights.at(required)


def weights_all_over(weights: Weights) -> tuple[Array, Array]:
    """Points all over the box, the centre first, and the weights there."""
    box = weights.box
    scattered = np.vstack([box.sample(_CORNERS, "corners"), box.sample(_SAMPLES)])
    return weights_at(weights, np.vstack([box.center, box.lower, box.upper]), scattered)


def tables_of(functions: list[Weights]) -> list[Array]:
    """Several kinds of weights at the same 66 points or fewer, the centre first."""
    box = functions[0].box
    more = np.vstack([box.lower, box.upper, box.sample(_FEW, "corners"), box.sample(_FEW, seed=1)])
    tables = [weights_at(weights, trial_points(box), more)[1] for weights in functions]
    count = min(map(len, tables))
    return [table[:count] for table in tables]
