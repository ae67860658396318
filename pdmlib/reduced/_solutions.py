"""Full solutions: spread over the cores or an executor, and kept while memory allows."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, blocks
from pdmlib._support.blas import across_cores
from pdmlib._support.workers import Spread
from pdmlib.problems import AffineProblem

_CACHE_BYTES = 2**29  # for the solutions that are kept; others are solved for again
_BLOCK_BYTES = 2**27
_THREADED = 1000, 5000  # unknowns; below, the interpreter takes most of a solve's time


def entry_bytes(problem: AffineProblem) -> int:
    """The memory of a cache's entry without any array: a point as its key, and the bookkeeping."""
    return 8 * problem.box.dim + 200


def _solve_all(problem: AffineProblem, points: Array) -> Array:
    return np.array([problem.solve(point) for point in points])


def _solve_here(problem: AffineProblem, points: Array) -> Array:
    """Small systems share the cores. Large ones take turns, since each needs much memory."""
    small = _THREADED[0] <= problem.dofs <= _THREADED[1] and problem.solver is None
    flops = 2e4 * problem.dofs * small  # a user's solver may not be safe in threads
    return across_cores(lambda rows: _solve_all(problem, points[rows]), len(points), flops)


class Solutions:
    """Called with points, yields their full solutions."""

    def __init__(self, problem: AffineProblem, executor: Any) -> None:
        self._has_workers = executor is not None
        solve = _solve_all if self._has_workers else _solve_here
        self._solve = Spread(partial(solve, problem), executor)
        self._bytes = entry_bytes(problem) + 8 * problem.dofs
        self._kept: dict[bytes, Array] = {}
        self._used: set[bytes] = set()
        self._prepared: dict[bytes, Array] = {}  # the latest batch, kept whatever its size

    def __contains__(self, point: Array) -> bool:
        return point.tobytes() in self._prepared or point.tobytes() in self._kept

    def __call__(self, points: Array, keep: bool = True) -> Iterator[Array]:
        for rows in blocks(len(points), self._bytes, _BLOCK_BYTES):
            missing = [row for row, point in enumerate(points[rows]) if point not in self]
            solved: Any = self._solve(points[rows][missing]) if missing else []
            new = dict(zip(missing, solved, strict=True))
            for row, point in enumerate(points[rows]):
                key = point.tobytes()
                if row in new and keep and not self._full():
                    self._kept[key] = new[row].copy()
                if key in self._kept:
                    self._used.add(key)
                    yield self._kept[key]
                else:
                    yield new[row] if row in new else self._prepared[key]

    def prepare(self, points: Array) -> None:
        """If there are workers, solve at all these points side by side, for later calls."""
        if self._has_workers:
            keys = [point.tobytes() for point in points]
            self._prepared = dict(zip(keys, self(points), strict=True))

    def make_room(self) -> None:
        """When full, forget what the last step did not use. (LRU would thrash on a full scan.)"""
        if self._full():
            self._kept = {key: self._kept[key] for key in self._used}
        self._used = set()

    def _full(self) -> bool:
        return (len(self._kept) + 1) * self._bytes > _CACHE_BYTES
