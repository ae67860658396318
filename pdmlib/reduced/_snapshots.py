"""From a parameter to a new basis vector: by a full solve, or by a few iterations."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmlib._support.arrays import EPS, Array
from pdmlib.reduced._space import Space

_ABOVE_NOISE = 20  # a direction is real if it exceeds a snapshot's round-off this many times
_MOST_ITERATIONS = 40  # about the cost of a factorisation


class Novelty(NamedTuple):
    """What a snapshot adds: a unit vector, and the part of it that may be round-off."""

    vector: Array
    noise: float


class Snapshots:
    """Finds and judges the snapshots for `space`."""

    def __init__(self, space: Space) -> None:
        self._space = space

    def novelty(
        self, point: Array, snapshot: Array, exact: bool, reduced: Array | None
    ) -> Novelty | None:
        """What is new in the solution at `point`; None if that is only round-off.

        A tiny but rough direction also counts if it lowers the residual of `reduced`.
        """
        space, problem, product = self._space, self._space.problem, self._space.product
        rest = space.split(space.split(snapshot)[1])[1]
        new, whole = product.norm(rest), product.norm(snapshot)
        if new <= 2 * _ABOVE_NOISE * EPS * whole:
            return None
        noise = _ABOVE_NOISE * whole / new
        if not exact:
            noise *= self._accuracy
            return Novelty(rest / new, noise) if noise < 1 else None
        # The solver's own residual tells how accurate the snapshot is, on any mesh.
        theta, load = problem.matrix_weights.at(point[None])[0], problem.load(point)
        size = product.dual_norm(load)
        defect = max(product.dual_norm(load - theta @ space.terms(snapshot)), 2 * EPS * size)
        noise *= defect / size
        if noise >= 1 and reduced is not None:
            residual = product.dual_norm(load - theta @ space.terms(reduced))
            rest = space.split(rest)[1]
            if residual > _ABOVE_NOISE * defect and product.norm(rest) > 0.99 * new:
                new, noise = product.norm(rest), _ABOVE_NOISE * defect / residual
        return Novelty(rest / new, noise) if noise < 1 else None

    def improve(self, point: Array, guess: Array, reduction: float) -> Array | None:
        """Cut the error of `guess` by about `reduction`; None if that takes too long.

        This is the conjugate residual method for A(centre)⁻¹A(p), in the product. SciPy's
        iterations measure in the Euclidean norm, which depends on the units.
        """
        problem, product = self._space.problem, self._space.product
        matrix, solve = problem.matrix(point), problem.system.solve_at_center
        assert solve is not None
        residual = solve(problem.load(point) - matrix @ guess)
        goal = reduction * product.norm(residual)
        if goal <= _ABOVE_NOISE * self._accuracy * product.norm(guess):
            return None  # a direct solve tells best what is round-off
        earlier: list[tuple[Array, Array, Array]] = []
        for _ in range(_MOST_ITERATIONS):
            step, effect = residual, solve(matrix @ residual)
            for old_step, old_effect, old_dual in earlier:
                overlap = np.vdot(old_dual, effect)
                step, effect = step - overlap * old_step, effect - overlap * old_effect
            size = product.norm(effect)
            if not size > 0:
                break
            step, effect = step / size, effect / size
            earlier.append((step, effect, product.matrix @ effect))
            length = np.vdot(earlier[-1][2], residual)
            guess, residual = guess + length * step, residual - length * effect
            if product.norm(residual) <= goal:
                return guess
        return None

    @cached_property
    def _accuracy(self) -> float:
        """The relative round-off in a residual, from one direct solve."""
        system, product = self._space.problem.system, self._space.product
        assert system.solve_at_center is not None
        solution = system.solve_at_center(system.scale)
        defect = system.scale - system.matrix(system.center) @ solution
        return max(product.dual_norm(defect) / product.dual_norm(system.scale), 2 * EPS)
