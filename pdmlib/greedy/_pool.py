"""Candidates with their last known errors, and lazy evaluation."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array, with_room
from pdmlib.greedy.protocols import Evaluate

# Values this close are a tie, so that round-off does not choose between mirror images.
TIE = 1 - 1e-9


class Pool:
    """Candidates from oldest to newest. A value is +inf while unknown and -inf once removed."""

    def __init__(self, dim: int, lazy: bool) -> None:
        self.lazy = lazy
        self.values = np.empty(0)
        self._fresh = np.empty(0, dtype=bool)
        self._buffer = np.empty((0, dim))

    def __len__(self) -> int:
        return int(np.count_nonzero(self.values >= 0))

    @property
    def points(self) -> Array:
        return self._buffer[: len(self.values)]

    def worst(self, evaluate: Evaluate, floor: float = 0.0) -> tuple[int | None, float]:
        """Return the row with the largest current value, or (None, 0) if none reaches `floor`.

        Old values are renewed from the top down, until none left could beat a fresh one.
        """
        best = self.values[self._fresh].max(initial=floor)
        stale = np.flatnonzero(~self._fresh & (self.values >= best * TIE))
        stale = stale[np.argsort(-self.values[stale], kind="stable")]
        batch = 4
        while len(stale):
            rows = stale[: max(batch, int(np.isinf(self.values[stale]).sum()))]
            self.values[rows] = evaluate(self._buffer[rows])
            self._fresh[rows] = True
            best = max(best, self.values[rows].max())
            stale = stale[len(rows) :]
            stale = stale[self.values[stale] >= best * TIE]
            batch *= 2
        tied = np.flatnonzero(self.values >= best * TIE)
        return (int(tied[0]), float(best)) if len(tied) else (None, 0.0)

    def outdate(self) -> None:
        """The configuration grew: old values are upper bounds at best."""
        self._fresh[:] = False
        if not self.lazy:
            self.forget()

    def forget(self) -> None:
        self._fresh[:] = False
        self.values[self.values >= 0] = np.inf

    def add(self, points: Array, values: Array | None = None) -> None:
        """Append points, with their current values if those are known."""
        start, end = len(self.values), len(self.values) + len(points)
        self._buffer = with_room(self._buffer, end, points.shape[1])
        self._buffer[start:end] = points
        self._fresh = np.append(self._fresh, np.full(len(points), values is not None))
        self.values = np.append(self.values, [np.inf] * len(points) if values is None else values)

    def remove(self, rows: int | Array) -> None:
        self.values[rows] = -np.inf

    def find(self, point: Array) -> int | None:
        """The oldest row that holds `point`."""
        rows = np.flatnonzero((self.points[:, 0] == point[0]) & (self.values >= 0))
        return next(iter(rows[(self.points[rows] == point).all(axis=1)].tolist()), None)

    def largest(self, count: int) -> Array:
        """The rows with the largest last known values, oldest first."""
        return np.sort(np.argsort(-self.values, kind="stable")[: min(count, len(self))])

    def keep(self, rows: Array) -> None:
        """Forget all other rows; this renumbers them."""
        self._buffer = self._buffer[rows]
        self.values, self._fresh = self.values[rows], self._fresh[rows]
