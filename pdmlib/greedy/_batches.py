"""Preparing several points side by side, and adding those that still matter."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.progress import working
from pdmlib.greedy._history import History
from pdmlib.greedy.protocols import Evaluate

_CHOICE = 8  # candidates per place in a batch; the very worst are too often neighbours
_MATTERS = 1e-6  # of the worst error; a point below that only makes the basis larger
_PAID_FOR = 0.01  # of the tolerance; such a point costs nothing more, and often saves a batch


class Batches:
    """Stands between the sampler's worst point and the objective. It never judges the run."""

    def __init__(self, history: History, size: int, before_each: Callable[[], None]) -> None:
        self._history, self._size, self._before_each = history, size, before_each
        self.waiting = np.empty((0, len(history.source.start)))  # prepared, not yet added

    def offers(self, worst: Array, evaluate: Evaluate, tol: float, room: int) -> Iterator[Array]:
        """Prepared points that still matter, then `worst` at the head of a new batch."""
        error = self._history.records[-1][0]
        floor = max(_MATTERS * error, _PAID_FOR * tol)
        values = evaluate(self.waiting)
        while len(values) and values.max() > floor:
            row = values.argmax()
            point, self.waiting = self.waiting[row], np.delete(self.waiting, row, axis=0)
            values = np.delete(values, row)
            yield point
        if not (self.waiting == worst).all(axis=1).any():
            batch = self._choose(worst, evaluate, floor, min(self._size, room))
            self._before_each()
            with working(f"preparing {len(batch)} points"):
                self._history.objective.prepare_batch(batch)
            self.waiting = batch[1:]
        yield worst

    def _choose(self, worst: Array, evaluate: Evaluate, floor: float, count: int) -> Array:
        """`worst`, and other points that are both bad and far from those already taken."""
        leaders = self._history.sampler.leaders(_CHOICE * count)
        values = evaluate(leaders)
        points = np.vstack([worst, leaders[values > floor]])
        weights = np.sqrt(np.append(0, values[values > floor]))
        box = self._history.box
        unit = points if box is None else box.to_unit(points.clip(box.lower, box.upper))
        if box is None:
            unit = unit / np.where(np.ptp(unit, axis=0) > 0, np.ptp(unit, axis=0), 1)
        taken, gaps = [0], np.full(len(points), np.inf)
        while len(taken) < count:
            gaps = np.minimum(gaps, np.linalg.norm(unit - unit[taken[-1]], axis=1))
            if not (scores := weights * gaps * (gaps > 1e-12)).any():
                break
            taken.append(int(scores.argmax()))
        return points[taken]
