"""Candidates with their last known errors, and lazy evaluation."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array, with_room
from pdmlib.greedy.loop import Pick
from pdmlib.greedy.protocols import Evaluate, Worst

# Values this close are a tie, so that round-off does not choose between mirror images.
TIE = 1 - 1e-9
_UNKNOWN = np.inf  # as a value: the candidate may be the worst, so it must be evaluated
_REMOVED = -np.inf  # it can never be the worst
_FIRST_RENEWED = 4  # old values renewed at once; the number doubles, so the calls stay few


class Pool:
    """Candidates in rows, from the oldest to the newest. A removed one keeps its row.

    A value is *fresh* if it was computed since the last point was chosen. A `lazy` pool takes
    the older values for upper bounds, and renews only those that might still be the largest.
    """

    def __init__(self, dim: int, lazy: bool) -> None:
        self.lazy = lazy
        self.values = np.empty(0)
        self.fresh = np.empty(0, dtype=bool)
        self._buffer = np.empty((0, dim))

    def __len__(self) -> int:
        return int(np.count_nonzero(self.values != _REMOVED))

    @property
    def points(self) -> Array:
        return self._buffer[: len(self.values)]

    def pick(self, evaluate: Evaluate, tol: float, final: bool) -> Pick:
        """The answer to the loop. It sees every candidate, so each answer is its last word."""
        point, error = self.worst(evaluate)
        return Pick(point, error, settled=error <= tol)

    def worst(self, evaluate: Evaluate, floor: float = 0.0) -> Worst:
        """The candidate with the largest error, and that error; (None, 0.0) if below `floor`.

        Old values are renewed from the top down, until none left could beat a fresh one. A floor
        spares those below it, for a caller that knows of an error that large already.
        """
        largest = self.values[self.fresh].max(initial=floor)
        stale = np.flatnonzero(~self.fresh & (self.values >= TIE * largest))
        stale = stale[np.argsort(-self.values[stale], kind="stable")]
        count = _FIRST_RENEWED
        while len(stale):
            unknown = np.count_nonzero(self.values[stale] == _UNKNOWN)
            rows = stale[: max(count, unknown)]
            largest = self._renew(evaluate, rows, largest)
            stale = stale[len(rows) :]
            stale = stale[self.values[stale] >= TIE * largest]
            count *= 2
        tied = np.flatnonzero(self.values >= TIE * largest)
        if not len(tied):
            return None, 0.0
        return self.points[tied[0]].copy(), float(largest)  # the oldest wins a tie

    def outdate(self) -> None:
        """A point was chosen: the values are upper bounds at best."""
        self.fresh[:] = False
        if not self.lazy:
            self.forget()

    def forget(self) -> None:
        """Trust no value."""
        self.fresh[:] = False
        self.values[self.values != _REMOVED] = _UNKNOWN

    def add(self, points: Array, values: Array | None = None) -> None:
        """Append points, with their fresh values if those are known."""
        start = len(self.values)
        end = start + len(points)
        self._buffer = with_room(self._buffer, end, points.shape[1])
        self._buffer[start:end] = points
        self.fresh = np.append(self.fresh, np.full(len(points), values is not None))
        if values is None:
            values = np.full(len(points), _UNKNOWN)
        self.values = np.append(self.values, values)

    def remove(self, rows: int | Array) -> None:
        self.values[rows] = _REMOVED

    def find(self, point: Array) -> int | None:
        """The oldest row that holds `point`."""
        rows = np.flatnonzero(self.points[:, 0] == point[0])  # one axis first, which is quick
        rows = rows[(self.points[rows] == point).all(axis=1) & (self.values[rows] != _REMOVED)]
        return int(rows[0]) if len(rows) else None

    def largest(self, count: int) -> Array:
        """The rows with the largest last known values, oldest first."""
        order = np.argsort(-self.values, kind="stable")
        return np.sort(order[: min(count, len(self))])

    def hints(self) -> dict[str, Array]:
        return {"values": self.values.copy()}

    def restore(self, hints: dict[str, Array]) -> None:
        """Take an earlier run's values for old ones."""
        known = (self.values >= 0) & (hints["values"] >= 0)
        self.values[known] = hints["values"][known]
        self.outdate()

    def _renew(self, evaluate: Evaluate, rows: Array, largest: float) -> float:
        """Evaluate the candidates in `rows`, and return the `largest` fresh value after that."""
        if len(rows):
            self.values[rows] = evaluate(self.points[rows])
            self.fresh[rows] = True
        return self.values[rows].max(initial=largest)
