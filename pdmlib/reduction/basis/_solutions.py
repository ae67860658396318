"""Full solutions: spread over the cores or an executor, and kept while memory allows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, blocks
from pdmlib._support.blas import across_cores
from pdmlib._support.workers import ParallelFunction
from pdmlib.reduction.linear import AffineProblem

_CACHE_BYTES = 2**29  # for the solutions that are kept; others are solved for again
_BLOCK_BYTES = 2**27  # for those that are solved for at once
_ENTRY_BYTES = 200  # what a dict needs for one of them, beside the numbers
_FEWEST_THREADED = 1000  # unknowns; below, the interpreter takes most of a solve's time
_MOST_THREADED = 5000  # above, solves take turns, since each needs much memory
_FLOPS_PER_UNKNOWN = 2e4  # roughly, in a solve of that size


def _solve_all(problem: AffineProblem, points: Array) -> Array:
    solutions = np.array([problem.solve(point) for point in points])
    return problem.system.dirichlet.free_entries(solutions)


def _solve_here(problem: AffineProblem, points: Array) -> Array:
    """Systems of a middling size share the cores. A user's solver may not be safe in threads."""
    threaded = _FEWEST_THREADED <= problem.dofs <= _MOST_THREADED and problem.solver is None
    flops = _FLOPS_PER_UNKNOWN * problem.dofs if threaded else 0  # no work gets no threads
    return across_cores(lambda rows: _solve_all(problem, points[rows]), len(points), flops)


class Solutions:
    """Called with points, yields their full solutions at the free unknowns.

    Where the problem's terms only stand in for a system, that has the `true` ones.
    """

    def __init__(
        self, problem: AffineProblem, executor: Any, solve: Callable[[Array], Array] | None = None
    ) -> None:
        self.has_workers = executor is not None
        self.true = self
        if solve is None:
            solve = partial(_solve_all if self.has_workers else _solve_here, problem)
            if problem.system.fit:
                self.true = Solutions(problem, executor, problem.system.fit.true_solutions)
        self._solve = ParallelFunction(solve, executor)
        self._dofs = problem.system.dofs
        self._bytes = 8 * (problem.dofs + problem.box.dim) + _ENTRY_BYTES
        self._kept: dict[bytes, Array] = {}
        self._used: set[bytes] = set()  # since the last snapshot
        self._prepared: dict[bytes, Array] = {}  # the latest batch, kept whatever its size

    def __contains__(self, point: Array) -> bool:
        return point.tobytes() in self._prepared or point.tobytes() in self._kept

    def __call__(self, points: Array, keep: bool = True) -> Iterator[Array]:
        for row in self.with_outputs(points, keep):
            yield row[: self._dofs]

    def in_blocks(self, points: Array) -> Iterator[Array]:
        """The points, a few at a time. Their solutions are kept until the next ones come."""
        for rows in blocks(len(points), self._bytes, _BLOCK_BYTES):
            self.prepare(points[rows])
            yield points[rows]
        self._prepared = {}

    def with_outputs(self, points: Array, keep: bool = True) -> Iterator[Array]:
        """Each solution, followed by its outputs if those come from a true system."""
        for rows in blocks(len(points), self._bytes, _BLOCK_BYTES):
            block = points[rows]
            missing = [row for row, point in enumerate(block) if point not in self]
            new = {}
            if missing:
                new = dict(zip(missing, self._solve(block[missing]), strict=True))
            for row, point in enumerate(block):
                key = point.tobytes()
                if row in new and keep and not self._full():
                    self._kept[key] = new[row].copy()  # a view would keep the whole block alive
                if key in self._kept:
                    self._used.add(key)
                    yield self._kept[key]
                elif row in new:
                    yield new[row]
                else:
                    yield self._prepared[key]

    def prepare(self, points: Array) -> None:
        """Have the workers solve at all these points side by side, for later calls."""
        keys = [point.tobytes() for point in points]
        self._prepared = dict(zip(keys, self.with_outputs(points), strict=True))

    def make_room(self) -> None:
        """When full, forget what the last step did not use. (LRU would thrash on a full scan.)"""
        if self._full():
            self._kept = {key: self._kept[key] for key in self._used}
        self._used = set()

    def _full(self) -> bool:
        return (len(self._kept) + 1) * self._bytes > _CACHE_BYTES
