"""Uphill in the unit cube from many points at once, without derivatives.

SciPy's optimisers take one point at a time, and would not jump from corner to corner.
"""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.greedy.protocols import Evaluate

_MOST_ROUNDS = 40  # a step can double across the cube, or shrink to nothing, in as many
_SMALLEST_STEP = 1e-12  # a few digits above the round-off of a coordinate
_GAIN = 1 + 1e-6  # less is round-off
_SHRINK = 3  # after a failed step; not 2, which would retry the points of the step before
_SHRINK_AT_BOUND = 32  # only the slope is in doubt there, and a thin layer is reached quickly
_LEAP = 0.05  # a gain after which another corner may have become the best
_CATCH_UP = 4  # a climber rests if it would need more steps than this to reach the best one,
_STEEP = 0.3  # unless a step changes its value by this much: it is then far from its top
_SHAKES = 48  # random steps per point, some 16 for each decade of length
_SHAKE_DECADES = -3.5, -0.5  # from the last steps of a climb to a third of the cube


def climb(
    evaluate: Evaluate, points: Array, values: Array, steps: Array, precision: float
) -> tuple[Array, Array]:
    """Compass search with one step length per point and axis; an axis with step 0 is at rest.

    A point rests once no step changes its value by more than `precision` (relative), or
    sooner if it lies far below the best.
    """
    points, values, steps = points.copy(), values.copy(), steps.copy()
    for _ in range(_MOST_ROUNDS):
        steps[steps < _SMALLEST_STEP] = 0
        active = np.flatnonzero(steps.any(axis=1))
        if not len(active):
            break
        here, height, step = points[active], values[active], steps[active]
        moves, gains, changes = _poll(evaluate, here, height, step)
        points[active], values[active] = _combine(evaluate, here, height, moves, gains)
        gained = values[active] - height
        behind = (values.max() - values[active]) / _CATCH_UP
        negligible = np.maximum(precision * height, np.minimum(behind, _STEEP * height))
        flat = changes <= negligible[:, None]
        at_bound = np.where((gained > _LEAP * height)[:, None], step, step / _SHRINK_AT_BOUND)
        shorter = np.where((here == 0) | (here == 1), at_bound, step / _SHRINK)
        step = np.where(gains > 0, np.minimum(2 * step, 1), np.where(flat, 0, shorter))
        step[flat.all(axis=1) & (gained <= negligible)] = 0
        steps[active] = step
    return points, values


def _poll(
    evaluate: Evaluate, points: Array, values: Array, steps: Array
) -> tuple[Array, Array, Array]:
    """Step both ways along each axis: the better coordinate, its gain, the largest change."""
    targets = np.clip(points + np.array([steps, -steps]), 0, 1)
    side, row, axis = np.nonzero(targets != points)
    trials = points[row]
    trials[np.arange(len(row)), axis] = targets[side, row, axis]
    heights = np.broadcast_to(values[:, None], targets.shape).copy()
    heights[side, row, axis] = evaluate(trials)
    best, base = heights.max(axis=0), values[:, None]
    moves = np.where(heights[0] >= heights[1], targets[0], targets[1])
    return moves, np.where(best > _GAIN * base, best, 0), np.abs(heights - base).max(axis=0)


def _combine(
    evaluate: Evaluate, points: Array, values: Array, moves: Array, heights: Array
) -> tuple[Array, Array]:
    """Take the best of: the best single move, the better half of the good moves, all of them."""
    rank = np.argsort(np.argsort(-heights, axis=1, kind="stable"), axis=1)
    good = np.count_nonzero(heights, axis=1)
    taken = np.array([np.minimum(good, 1), (good + 1) // 2, good])
    trials = np.where(rank < taken[:, :, None], moves, points)
    results = np.tile(np.maximum(heights.max(axis=1), values), (3, 1))
    results[1:] = -np.inf
    new = np.diff(taken, axis=0, prepend=taken[:1]) > 0
    if new.any():
        results[new] = evaluate(trials[new])
    best, rows = results.argmax(axis=0), np.arange(len(points))
    return trials[best, rows], results[best, rows]


def shake(
    evaluate: Evaluate, points: Array, values: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Try random steps of every length around each point, which get along slanted ridges."""
    shape = len(points), _SHAKES, points.shape[1]
    steps = rng.standard_normal(shape) * 10 ** rng.uniform(*_SHAKE_DECADES, (*shape[:2], 1))
    # Half of the steps shrink towards the boundary, and so stay on a face or in a thin layer.
    steps[:, ::2] *= 4 * np.minimum(points, 1 - points)[:, None]
    trials = np.clip(points[:, None] + steps, 0, 1)
    trials[:, 0] = points
    heights = np.tile(values[:, None], shape[1])
    moved = (trials != points[:, None]).any(axis=2)
    heights[moved] = evaluate(trials[moved])
    best, rows = heights.argmax(axis=1), np.arange(len(points))
    return trials[rows, best], heights[rows, best]
