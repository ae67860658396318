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
    """Compass search from `points` (m, d), with one step length per point and axis.

    Each round tries a step both ways along each axis. A step that gains is doubled, and one that
    fails is shortened. An axis rests, with the step 0, once it changes the value by less than
    `precision` (relative), or by too little to catch up with the best point.
    """
    points = points.copy()
    values = values.copy()
    steps = steps.copy()
    for _ in range(_MOST_ROUNDS):
        steps[steps < _SMALLEST_STEP] = 0
        active = np.flatnonzero(steps.any(axis=1))
        if not len(active):
            break
        here = points[active]
        height = values[active]
        step = steps[active]
        moves, better_heights, changes = _poll(evaluate, here, height, step)
        points[active], values[active] = _combine(evaluate, here, height, moves, better_heights)

        gained = values[active] - height
        to_catch_up = (values.max() - values[active]) / _CATCH_UP
        negligible = np.maximum(precision * height, np.minimum(to_catch_up, _STEEP * height))
        flat = changes <= negligible[:, None]
        at_bound = (here == 0) | (here == 1)
        leapt = (gained > _LEAP * height)[:, None]
        # Each of these rules overrides those before it.
        new_step = np.where(at_bound, step / _SHRINK_AT_BOUND, step / _SHRINK)
        new_step = np.where(at_bound & leapt, step, new_step)
        new_step[flat] = 0
        new_step = np.where(better_heights > 0, np.minimum(2 * step, 1), new_step)
        new_step[flat.all(axis=1) & (gained <= negligible)] = 0
        steps[active] = new_step
    return points, values


def _poll(
    evaluate: Evaluate, points: Array, values: Array, steps: Array
) -> tuple[Array, Array, Array]:
    """Step both ways along each axis.

    Returns, each as (m, d): the better of the two coordinates, the value there (0 if it is no
    gain), and the larger of the two changes in value.
    """
    targets = np.clip(points + np.array([steps, -steps]), 0, 1)
    side, row, axis = np.nonzero(targets != points)
    trials = points[row]
    trials[np.arange(len(row)), axis] = targets[side, row, axis]
    before = values[:, None]
    heights = np.full(targets.shape, before)
    heights[side, row, axis] = evaluate(trials)
    moves = np.where(heights[0] >= heights[1], targets[0], targets[1])
    best = heights.max(axis=0)
    return moves, np.where(best > _GAIN * before, best, 0), np.abs(heights - before).max(axis=0)


def _combine(
    evaluate: Evaluate, points: Array, values: Array, moves: Array, heights: Array
) -> tuple[Array, Array]:
    """Take the best of three trials: the best move, the better half of the good moves, or all."""
    rank = np.argsort(np.argsort(-heights, axis=1, kind="stable"), axis=1)
    good = np.count_nonzero(heights, axis=1)
    moves_taken = np.array([np.minimum(good, 1), (good + 1) // 2, good])
    trials = np.where(rank < moves_taken[:, :, None], moves, points)
    results = np.full(moves_taken.shape, -np.inf)
    results[0] = np.maximum(heights.max(axis=1), values)  # a single move is known from the poll
    is_new = np.diff(moves_taken, axis=0, prepend=moves_taken[:1]) > 0
    if is_new.any():
        results[is_new] = evaluate(trials[is_new])
    best = results.argmax(axis=0)
    return trials[best, np.arange(len(points))], results.max(axis=0)


def shake(
    evaluate: Evaluate, points: Array, values: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Try random steps of every length around each point, which get along slanted ridges."""
    count, dim = points.shape
    directions = rng.standard_normal((count, _SHAKES, dim))
    steps = directions * 10 ** rng.uniform(*_SHAKE_DECADES, (count, _SHAKES, 1))
    # Half of the steps shrink towards the boundary, and so stay on a face or in a thin layer.
    steps[:, ::2] *= 4 * np.minimum(points, 1 - points)[:, None]
    trials = np.clip(points[:, None] + steps, 0, 1)
    trials[:, 0] = points  # staying is one of the choices
    heights = np.tile(values[:, None], _SHAKES)
    moved = (trials != points[:, None]).any(axis=2)
    heights[moved] = evaluate(trials[moved])
    return trials[np.arange(count), heights.argmax(axis=1)], heights.max(axis=1)
