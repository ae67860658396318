"""Batches: several points are prepared side by side, and those that still matter are added.

A batch holds the worst candidate, and those for which the root of the error times the distance
from the others is largest. They are added one at a time, and dropped once their error is small.
The verdict never rests on a batch.
"""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.greedy.pool_sampler import PoolSampler
from pdmlib.greedy.protocols import Evaluate
from pdmlib.greedy.search import Search

_CHOICE = 8  # candidates per place in a batch; the very worst are too often neighbours
_MATTERS = 1e-6  # of the worst error; a point below that only makes the basis larger
_PAID_FOR = 0.01  # of the tolerance; such a point costs nothing more, and often saves a batch
_SAME_POINT = 1e-12  # a distance in the unit cube


def least_useful_error(worst_error: float, tol: float) -> float:
    return max(_MATTERS * worst_error, _PAID_FOR * tol)


def choose_batch(
    worst: Array, size: int, sampler: PoolSampler | Search, evaluate: Evaluate, floor: float
) -> Array:
    """`worst`, and other points with errors above `floor` that are far from those already taken."""
    leaders = sampler.leaders(_CHOICE * size)
    errors = evaluate(leaders)
    points = np.vstack([worst, leaders[errors > floor]])
    weights = np.sqrt(np.append(0, errors[errors > floor]))
    if sampler.domain:
        box = sampler.domain.box
        unit = box.to_unit(points.clip(box.lower, box.upper))
    else:
        lengths = np.ptp(points, axis=0)
        unit = points / np.where(lengths > 0, lengths, 1)
    taken = [0]
    gaps = np.full(len(points), np.inf)  # from the nearest point that is taken
    while len(taken) < size:
        gaps = np.minimum(gaps, np.linalg.norm(unit - unit[taken[-1]], axis=1))
        gaps[gaps <= _SAME_POINT] = 0
        scores = weights * gaps
        if not scores.any():
            break
        taken.append(int(scores.argmax()))
    return points[taken]
