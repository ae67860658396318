"""The squared errors of a reduced basis that need the full solution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import islice
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, blocks, describe
from pdmlib.reduction.basis._solutions import Solutions
from pdmlib.reduction.basis._space import Space

_BLOCK_BYTES = 2**20  # of error vectors, which stay in the processor's cache
_NO_ENERGY = 1e-15  # relative to the energy at the centre: less is round-off of zero


class TrueError(ABC):
    """The squared error of the model's solutions, in some norm."""

    def __init__(self, space: Space, solutions: Solutions, relative: bool) -> None:
        self._space = space
        self._solutions = solutions
        self._relative = relative

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """The error with the whole basis, (m,)."""

    @abstractmethod
    def by_size(self, points: Array) -> Array:
        """The error with the first 0, ..., N vectors, (m, N + 1)."""

    def in_words(self, noun: str = "error") -> str:
        """Which error this is, and what it is divided by."""
        error = self._with_norm(noun)
        if not self._relative:
            return f"the absolute squared {error}"
        if self._space.size:
            return f"the squared {error}, relative to {self._space.size.name}"
        return f"the relative squared {error}"

    @abstractmethod
    def _with_norm(self, noun: str) -> str:
        """`noun`, with the name of the norm."""


class ProductError(TrueError):
    """‖u − u_N‖² in the product: the projection error ‖u − Pu‖², plus ‖Pu − u_N‖²."""

    def evaluate(self, points: Array, discount: float = 1) -> Array:
        """The model's error over `discount`, or the projection error if that is larger."""
        reduced = self._space.solving_model.solve(points).coefficients
        errors = np.empty(len(points))
        for row, solution in enumerate(self._solutions(points)):
            best, projection_error, divisor = self._project(solution)
            model_error = projection_error + _squared_norms(best - reduced[row])
            errors[row] = max(projection_error, model_error / discount) / divisor
        return errors

    def by_size(self, points: Array) -> Array:
        model = self._space.solving_model
        theta = model.matrix_weights.at(points)
        phi = model.load_weights.at(points)
        curves = np.empty((len(points), len(self._space) + 1))
        for row, solution in enumerate(self._solutions(points)):
            best, projection_error, divisor = self._project(solution)
            reduced = model.projection.by_size(theta[row], phi[row])
            curves[row] = (projection_error + _squared_norms(best - reduced)) / divisor
        return curves

    def projection_by_size(self, points: Array) -> Array:
        """The projection error alone with the first 0, ..., N vectors, (m, N + 1)."""
        curves = np.empty((len(points), len(self._space) + 1))
        for row, solution in enumerate(self._solutions(points)):
            best, projection_error, divisor = self._project(solution)
            # Each vector that is left out adds its part. From the small end, nothing cancels.
            small_first = np.append(abs(best) ** 2, projection_error)[::-1]
            curves[row] = np.cumsum(small_first)[::-1] / divisor
        return curves

    def _with_norm(self, noun: str) -> str:
        return f"{noun} in {self._space.product.name}"

    def _project(self, solution: Array) -> tuple[Array, float, float]:
        """The projection's coefficients, its error, and what errors are divided by."""
        best, rest = self._space.product.split(solution, self._space.vectors)
        error = self._space.product.norm(rest) ** 2
        if not self._relative:
            return best, error, 1
        size = error + _squared_norms(best)
        if self._space.size:
            size = min(size, self._space.size.of(solution))
        if self._space.stated_error:
            size = max(size, self._space.stated_error.least_size**2)
        return best, error, _divisor(size)


class EnergyError(TrueError):
    """eᴴA(p)e for the Galerkin error e = u − u_N, which is ‖f − A(p)u_N‖² in the A(p)⁻¹ norm."""

    def evaluate(self, points: Array) -> Array:
        space = self._space
        system = space.problem.system
        theta = system.matrix_weights.at(points)
        coefficients = space.galerkin.solve(theta, system.load_weights.at(points) @ space.loads)
        errors = np.empty(len(points))
        found = self._solutions(points)
        for rows in blocks(len(points), 8 * system.dofs, _BLOCK_BYTES):
            reduced = coefficients[rows] @ space.vectors
            solutions = np.array(list(islice(found, len(reduced))))
            energies = self._energies(points[rows], theta[rows], solutions - reduced)
            errors[rows] = energies / self._divisors(points[rows], theta[rows], solutions)
        return errors

    def by_size(self, points: Array) -> Array:
        """The errors e_n = e_N + Vδ have the energies e_NᴴAe_N + e_NᴴAVδ + δᴴVᴴAVδ.

        The fourth term vanishes, since VᴴAe_N = 0. For a symmetric A, so does the second.
        """
        space = self._space
        system = space.problem.system
        curves = np.empty((len(points), len(space) + 1))
        for row, solution in enumerate(self._solutions(points)):
            point = points[[row]]
            theta = system.matrix_weights.at(point)
            load = system.load_weights.at(point) @ space.loads
            reduced = space.galerkin.by_size(theta[0], load[0])
            error = solution - reduced[-1] @ space.vectors
            deltas = reduced[-1] - reduced
            factors = deltas.conj() @ np.tensordot(theta[0], space.galerkin.matrices, 1)
            if not system.symmetric:
                factors = factors + space.vectors @ (error.conj() @ system.matrix(theta[0]))
            energies = self._energies(point, theta, error[None]) + (factors * deltas).sum(axis=1)
            curves[row] = abs(energies.real) / self._divisors(point, theta, solution[None])
        return curves

    def _with_norm(self, noun: str) -> str:
        return f"energy {noun}"

    def _energies(self, points: Array, theta: Array, errors: Array) -> Array:
        system = self._space.problem.system
        per_term = np.array([self._space.terms.of(error) @ error.conj() for error in errors])
        energies = (theta * per_term).real.sum(axis=1)
        is_positive = energies >= _NO_ENERGY * abs((per_term @ system.center).real)
        if not is_positive.all():
            raise not_coercive(points[is_positive.argmin()])
        return energies

    def _divisors(self, points: Array, theta: Array, solutions: Array) -> Array:
        if not self._relative:
            return np.ones(len(points))
        space = self._space
        system = space.problem.system
        loads = system.load_weights.at(points) @ system.loads
        sizes = abs((solutions.conj() * loads).sum(axis=1).real)
        if space.size:
            of_fields = [space.size.of(solution) for solution in solutions]
            sizes = np.minimum(sizes, self._softest(points, theta) * of_fields)
        return _divisor(sizes)

    def _softest(self, points: Array, theta: Array) -> Array:
        """The coercivity, or where none is known, the least energy of a single unknown."""
        space = self._space
        if space.stability.bounds_energy:
            return space.stability.at(points, theta)
        diagonals = theta @ [matrix.diagonal() for matrix in space.problem.system.matrices]
        return (diagonals / space.product.matrix.diagonal()).real.min(axis=1)


def true_outputs(space: Space, solutions: Solutions, points: Array) -> Array:
    """The outputs of the full `solutions`, (m, outputs)."""
    outputs = []
    for point, row in zip(points[:, None], solutions.with_outputs(points), strict=True):
        solution, given = np.split(row, [space.problem.system.dofs])
        if not len(given):  # then the problem's own outputs are the true ones
            (given,) = space.outputs_of(point, solution[None]) + space.held_outputs(point)
        outputs.append(given)
    return np.array(outputs)


def outputs_by_size(space: Space, points: Array) -> Array:
    """The model's outputs with the first 0, ..., N vectors, (m, N + 1, outputs)."""
    model = space.solving_model
    theta = model.matrix_weights.at(points)
    phi = model.load_weights.at(points)
    outputs = []
    for row, point in enumerate(points):
        coefficients = model.projection.by_size(theta[row], phi[row])
        repeated = np.tile(point, (len(coefficients), 1))
        outputs.append(space.model_outputs(repeated, coefficients))
    return np.array(outputs)


def not_coercive(point: Array) -> ValueError:
    return ValueError(
        f"A(p) is not coercive at {describe(point)}, so its energy is no norm there. "
        'Use error="estimate", or shrink the box.'
    )


def _divisor(squared_norm: Any) -> Any:
    """What a relative error is divided by. The error of a zero solution stays absolute."""
    return np.where(squared_norm > 0, squared_norm, 1)


def _squared_norms(vectors: Array) -> Any:
    return (np.abs(vectors) ** 2).sum(axis=-1)
