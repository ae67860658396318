"""From a parameter to a new basis vector: by a full solve, or by a few iterations.

Where a factorisation costs more than a handful of solves, as it does in 3-D, only A at the centre
is factorised. A few iterations with that factor improve the reduced solution, and the result is
the snapshot. It is not exact, so its parameter may be chosen again.

A snapshot adds nothing if its new part is within its own round-off, and would not lower the
residual either.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

from pdmlib._support.arrays import EPS, Array
from pdmlib.reduction.basis._solutions import Solutions
from pdmlib.reduction.basis._space import Space
from pdmlib.reduction.linear.iteration import improved, iteration_pays

_ABOVE_NOISE = 20  # a direction is real if it exceeds a snapshot's round-off this many times
_LEAST_ROUND_OFF = 2 * EPS  # relative; no solve is more accurate
_ORTHOGONAL = 0.99  # a vector is orthogonal to the basis if a projection leaves this much of it


class Snapshot(NamedTuple):
    """The full solution at a chosen point."""

    point: Array
    solution: Array
    reduced: Array | None = None  # the model's solution there, if that was computed
    iterated: bool = False  # then the solution is only close to the true one


class NewVector(NamedTuple):
    """What a snapshot adds: a unit vector, and the share of it that may be round-off."""

    vector: Array
    noise: float


class Snapshots:
    """Finds and judges the snapshots for `space`."""

    def __init__(self, space: Space, solutions: Solutions) -> None:
        self._space = space
        self._solutions = solutions
        self._prepared: dict[bytes, Array | None] = {}  # None: the iteration has failed

    @cached_property
    def iterates(self) -> bool:
        return iteration_pays(self._space.problem)

    def from_solve(self, point: Array) -> Snapshot:
        """A snapshot from a full solve, which is kept for the errors that need it."""
        return Snapshot(point, self._solve(point, keep=True))

    def from_model(self, point: Array, reduction: float) -> Snapshot:
        """A snapshot whose error is about `reduction` times the model's, or less.

        If the point was prepared, that is the error of the model at the time.
        """
        if self.iterates and point not in self._solutions:
            if point.tobytes() in self._prepared:
                solution = self._prepared.pop(point.tobytes())
            else:
                (solution,) = self._iterated(point[None], reduction)
            if solution is not None:
                return Snapshot(point, solution, iterated=True)
        (reduced,) = self._reduced_solutions(point[None])
        return Snapshot(point, self._solve(point, keep=False), reduced)

    def prepare(self, points: Array, reduction: float) -> None:
        """Iterate side by side, for later calls of `from_model`."""
        self._prepared = {}  # which frees the last batch first
        keys = [point.tobytes() for point in points]
        self._prepared = dict(zip(keys, self._iterated(points, reduction), strict=True))

    def new_vector(self, snapshot: Snapshot) -> NewVector | None:
        """What is new in `snapshot`; None if that is only round-off."""
        space = self._space
        product = space.product
        rest = product.new_part(snapshot.solution, space.vectors)
        new = product.norm(rest)
        whole = product.norm(snapshot.solution)
        if new <= _ABOVE_NOISE * _LEAST_ROUND_OFF * whole:
            return None
        # Normalising the new part magnifies the round-off of the whole snapshot.
        magnification = _ABOVE_NOISE * whole / new
        if snapshot.iterated:
            noise = magnification * self._accuracy
            return NewVector(rest / new, noise) if noise < 1 else None

        return self._new_vector_of_solve(snapshot, rest, new, magnification)

    def _new_vector_of_solve(
        self, snapshot: Snapshot, rest: Array, new: float, magnification: float
    ) -> NewVector | None:
        """Judge `rest`, the part of a solved snapshot outside the basis, whose norm is `new`."""
        space = self._space
        product = space.product
        # The solver's own residual tells how accurate the snapshot is, on any mesh.
        theta = space.problem.system.theta(snapshot.point)
        load = space.problem.system.load(snapshot.point)
        load_norm = product.dual_norm(load)
        defect = product.dual_norm(load - theta @ space.terms.of(snapshot.solution))
        defect = max(defect, _LEAST_ROUND_OFF * load_norm)
        noise = magnification * (defect / load_norm)
        if noise < 1:
            return NewVector(rest / new, noise)
        if snapshot.reduced is None:
            return None

        # A tiny but oscillatory direction is real too, if it lowers the model's residual.
        residual = product.dual_norm(load - theta @ space.terms.of(snapshot.reduced))
        _, rest = product.split(rest, space.vectors)
        left = product.norm(rest)
        if residual > _ABOVE_NOISE * defect and left > _ORTHOGONAL * new:
            return NewVector(rest / left, _ABOVE_NOISE * defect / residual)
        return None

    def _iterated(self, points: Array, reduction: float) -> list[Array | None]:
        round_off = _ABOVE_NOISE * self._accuracy  # near that, a direct solve judges best
        guesses = self._reduced_solutions(points)
        return improved(self._space.problem.system, points, guesses, reduction, round_off)

    def _reduced_solutions(self, points: Array) -> Array:
        return self._space.solving_model.solve(points).coefficients @ self._space.vectors

    def _solve(self, point: Array, keep: bool) -> Array:
        (solution,) = self._solutions(point[None], keep)
        self._solutions.make_room()
        return solution

    @cached_property
    def _accuracy(self) -> float:
        """The relative round-off in a residual, from one direct solve."""
        system = self._space.problem.system
        assert system.solve_at_center is not None
        load = system.scale
        defect = load - system.center_matrix @ system.solve_at_center(load)
        dual_norm = system.product.dual_norm
        return max(dual_norm(defect) / dual_norm(load), _LEAST_ROUND_OFF)
