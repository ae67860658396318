"""Batches: several points are prepared side by side, and those that still matter are added.

A batch holds the worst candidate, and those for which the root of the error times the distance
from the others is largest. They are added one at a time, and dropped once their error is small.
The verdict never rests on a batch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.progress import working
from pdmlib.greedy.loop import Add
from pdmlib.greedy.protocols import Evaluate
from pdmlib.greedy.run.state import State
from pdmlib.greedy.search import Search
from pdmlib.greedy.source import Source

_CHOICE = 8  # candidates per place in a batch; the very worst are too often neighbours
_MATTERS = 1e-6  # of the worst error; a point below that only makes the basis larger
_PAID_FOR = 0.01  # of the tolerance; such a point costs nothing more, and often saves a batch
_SAME_POINT = 1e-12  # a distance in the unit cube


@dataclass
class Batches:
    """Wraps `add`, so that it takes a prepared point in place of the worst while one is left."""

    add: Add
    prepare: Callable[[Array], None]
    evaluate: Evaluate
    tolerance: Callable[[], float]
    sampler: Source | Search
    state: State
    size: int
    max_points: int

    def __call__(self, worst: Array) -> bool:
        state = self.state
        floor = max(_MATTERS * state.errors[-1], _PAID_FOR * self.tolerance())
        errors = self.evaluate(state.waiting)
        while errors.max(initial=0) > floor:
            row = errors.argmax()
            point = state.waiting[row]
            state.waiting = np.delete(state.waiting, row, axis=0)
            errors = np.delete(errors, row)
            if self.add(point):
                return True
        is_prepared = (state.waiting == worst).all(axis=1).any()
        if not is_prepared:
            batch = self._choose(worst, floor)
            with working(f"preparing {len(batch)} points"):
                self.prepare(batch)
            state.waiting = batch[1:]
        return self.add(worst)

    def _choose(self, worst: Array, floor: float) -> Array:
        """`worst`, and other points that are both bad and far from those already taken."""
        count = min(self.size, self.max_points - len(self.state.points))
        leaders = self.sampler.leaders(_CHOICE * count)
        errors = self.evaluate(leaders)
        points = np.vstack([worst, leaders[errors > floor]])
        weights = np.sqrt(np.append(0, errors[errors > floor]))
        unit = self._without_units(points)
        taken = [0]
        gaps = np.full(len(points), np.inf)  # from the nearest point that is taken
        while len(taken) < count:
            gaps = np.minimum(gaps, np.linalg.norm(unit - unit[taken[-1]], axis=1))
            gaps[gaps <= _SAME_POINT] = 0
            scores = weights * gaps
            if not scores.any():
                break
            taken.append(int(scores.argmax()))
        return points[taken]

    def _without_units(self, points: Array) -> Array:
        if self.sampler.domain is not None:
            box = self.sampler.domain.box
            return box.to_unit(points.clip(box.lower, box.upper))
        lengths = np.ptp(points, axis=0)
        return points / np.where(lengths > 0, lengths, 1)
