"""The arithmetic of a reduced model. Nothing here has the size of the mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib._support.blas import across_cores
from pdmlib.reduction.accuracy import StatedError
from pdmlib.reduction.linear.singular import singular_at
from pdmlib.reduction.linear.weights import Weights
from pdmlib.reduction.online._minimal_residual import MinimalResidual
from pdmlib.reduction.online.galerkin import Galerkin
from pdmlib.reduction.online.reduced_size import ReducedSize
from pdmlib.reduction.stability.constant import Stability

_SHARPEST_RESONANCE = 1e-9  # of its frequency; without damping, a pole counts as this wide


class ReducedSolutions(NamedTuple):
    """A batch of reduced solutions."""

    points: Array
    theta: Array  # the matrix weights
    phi: Array  # the load weights
    coefficients: Array
    inf_sup: Array | None  # β_N, if it was found on the way
    residuals: Array | None = None  # their dual norms, if several measures share them

    def squared_norms(self) -> Array:
        return (np.abs(self.coefficients) ** 2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Projection:
    """The projected terms, and Galerkin's way to solve with them. Its subclasses need no energy.

    A system that cannot be solved gives NaN.
    """

    galerkin: Galerkin
    loads: Array
    residual: Array  # rows: the loads, then each matrix times each basis vector in turn
    slack: Array  # per row of `residual`, the norm of what was dropped from it

    needs_energy = True

    def solve(self, theta: Array, phi: Array, with_inf_sup: bool) -> tuple[Array, Array | None]:
        """The coefficients, and β_N if it is wanted and costs less when found on the way."""
        return self.galerkin.solve(theta, phi.dot(self.loads)), None

    def by_size(self, theta: Array, phi: Array) -> Array:
        """Row n is the solution with the first n vectors, at one point."""
        return self.galerkin.by_size(theta, phi @ self.loads)

    def inf_sup(self, theta: Array, phi: Array) -> Array:
        """β_N, the least factor by which A(p) stretches a vector of the basis."""
        return self._least_squares.solve(theta, phi, with_inf_sup=True)[1]

    @property
    def error_is_orthogonal(self) -> bool:
        """Whether the error is orthogonal to the basis in the energy product."""
        return self.galerkin.symmetric

    def energies(self, solved: ReducedSolutions) -> Array:
        """Those of the reduced solutions."""
        summands = solved.coefficients.conj() * (solved.phi @ self.loads)  # since A_N·c = f_N
        return np.abs(summands.sum(axis=1).real)

    def residual_norms(self, solved: ReducedSolutions) -> Array:
        """The dual norms of the residuals, with the parts that were dropped added back."""
        if solved.residuals is not None:
            return solved.residuals
        load_terms = self.residual[: len(self.loads)]
        matrix_terms = self.residual[len(self.loads) :]

        def norms(rows: slice) -> Array:
            weights = solved.coefficients[rows, :, None] * solved.theta[rows, None, :]
            weights = weights.reshape(len(weights), len(matrix_terms))
            return np.linalg.norm(weights @ matrix_terms - solved.phi[rows] @ load_terms, axis=1)

        kept = across_cores(norms, len(solved.points), flops_per_row=2 * self.residual.size)
        return kept + self.dropped(solved)

    def dropped(self, solved: ReducedSolutions) -> Array:
        """The most that the dropped parts of the terms can add to the residuals' norms."""
        of_loads = self.slack[: len(self.loads)]
        of_matrices = self.slack[len(self.loads) :].reshape(-1, len(self.galerkin.matrices))
        per_matrix = np.abs(solved.coefficients) @ of_matrices
        return (per_matrix * np.abs(solved.theta)).sum(axis=1) + np.abs(solved.phi) @ of_loads

    def truncated(self, n: int) -> Self:
        terms = len(self.loads) + n * len(self.galerkin.matrices)
        residual = self.residual[:terms]
        return type(self)(
            Galerkin(self.galerkin.matrices[:, :n, :n].copy(), self.galerkin.symmetric),
            self.loads[:, :n].copy(),
            np.ascontiguousarray(residual[:, residual.any(axis=0)]),
            self.slack[:terms].copy(),
        )

    @cached_property
    def _least_squares(self) -> MinimalResidual:
        return MinimalResidual(self.residual, len(self.loads), len(self.galerkin.matrices))


class LeastResidual(Projection):
    """The coefficients that minimise the residual, which exist wherever A(p) is regular."""

    needs_energy = False
    error_is_orthogonal = False

    def solve(self, theta: Array, phi: Array, with_inf_sup: bool) -> tuple[Array, Array | None]:
        coefficients, inf_sup = self._least_squares.solve(theta, phi, with_inf_sup)
        return coefficients, inf_sup if with_inf_sup else None

    def by_size(self, theta: Array, phi: Array) -> Array:
        return self._least_squares.by_size(theta, phi)

    def energies(self, solved: ReducedSolutions) -> Array:
        rows = solved.coefficients.conj() @ self.galerkin.matrices
        summands = solved.theta * np.einsum("qmj,mj->mq", rows, solved.coefficients)
        return np.abs(summands.sum(axis=1).real)


class GalerkinIfDefinite(Projection):
    """Galerkin's solution where the projected matrix is definite, and else the least residual."""

    needs_energy = False

    def solve(self, theta: Array, phi: Array, with_inf_sup: bool) -> tuple[Array, Array | None]:
        coefficients, inf_sup = self.galerkin.solve_definite(theta, phi @ self.loads, with_inf_sup)
        if np.isnan(coefficients.sum()):
            rows = np.isnan(coefficients[:, 0])
            least = self._least_squares.solve(theta[rows], phi[rows], with_inf_sup)
            coefficients[rows] = least[0]
            if inf_sup is not None:
                inf_sup[rows] = least[1]
        return coefficients, inf_sup

    def by_size(self, theta: Array, phi: Array) -> Array:
        solutions = self.galerkin.by_size(theta, phi @ self.loads, definite=True)
        indefinite = np.isnan(solutions).any(axis=1)
        if indefinite.any():
            solutions[indefinite] = self._least_squares.by_size(theta, phi)[indefinite]
        return solutions

    def inf_sup(self, theta: Array, phi: Array) -> Array:
        """A definite matrix gives its least eigenvalue, which is less than β_N."""
        _, inf_sup = self.solve(theta, phi, with_inf_sup=True)
        assert inf_sup is not None
        return inf_sup


@dataclass(frozen=True, eq=False)
class Outputs:
    """What a model knows of its outputs, of which there may be none."""

    projected: Array  # (outputs, N)
    weights: Weights | None  # with them, the rows are terms
    duals: Array  # for bounds; rows: the loads, then the outputs
    round_off: Array  # likewise; per matrix, the most in its product with a vector of norm 1

    def truncated(self, n: int) -> Outputs:
        return replace(self, projected=self.projected[:, :n].copy())


@dataclass(frozen=True, eq=False)
class Boundary:
    """Dirichlet values in a model, of which there may be none.

    The reduced problem is that of the free unknowns. The values come back as a few more basis
    vectors, which stand first, vanish at the free unknowns, and need no solve.
    """

    weights: Weights
    coordinates: Array  # of each row of values, (rows, size)
    outputs: Array  # (outputs, size)

    @property
    def size(self) -> int:
        return self.coordinates.shape[1]

    def coefficients(self, points: Array) -> Array:
        return self.weights.at(points) @ self.coordinates


@dataclass(frozen=True, eq=False)
class Modes:
    """The products of the matrices with a problem's resonant modes, which are not in the basis."""

    coordinates: Array  # rows: each matrix times each mode in turn
    matrices: int

    def inf_sup(self, theta: Array) -> Array:
        """The least factor by which A(p) stretches a combination of them."""
        _, inf_sup = self._least_squares.solve(theta, np.zeros((len(theta), 1)), True)
        return np.fmax(inf_sup, _SHARPEST_RESONANCE)

    @cached_property
    def _least_squares(self) -> MinimalResidual:
        no_load = np.zeros_like(self.coordinates[:1])
        return MinimalResidual(np.vstack([no_load, self.coordinates]), 1, self.matrices)


@dataclass(frozen=True, eq=False)
class ProjectedProblem:
    """The projected problem, and all that its errors are computed from."""

    matrix_weights: Weights
    load_weights: Weights
    projection: Projection
    stability: Stability
    outputs: Outputs
    # Row n is for the first n vectors, and the last row for all that follow. It has the factor on
    # the estimate, and then, if they are known, those that turn its root into each output's error.
    factors: Array
    size: ReducedSize | None  # what relative errors are divided by, unless the norm will do
    stated_error: StatedError | None  # of the full problem, unless its terms are exact
    modes: Modes | None = None  # for the estimate of a problem that may resonate

    @property
    def gives_estimates(self) -> bool:
        """Whether its best measure of the error is the estimate, and not the energy's bound."""
        return not (self.projection.needs_energy and self.stability.bounds_energy)

    def solve(self, points: Array, for_estimate: bool = False) -> ReducedSolutions:
        theta = self.matrix_weights.at(points)
        phi = self.load_weights.at(points)
        with_inf_sup = for_estimate and not self.stability.replaces_estimate
        coefficients, inf_sup = self.projection.solve(theta, phi, with_inf_sup)
        if np.count_nonzero(np.isfinite(coefficients)) < coefficients.size:
            point = points[np.isfinite(coefficients).all(axis=1).argmin()]
            if not self.projection.needs_energy:
                raise singular_at(point, self.matrix_weights)
            raise ValueError(
                f"The reduced system is singular at {describe(point)}: the problem is not "
                'coercive there. Keep to parameters where it is, or use error="estimate".'
            )
        if inf_sup is not None:
            inf_sup = self._with_modes(theta, inf_sup)
        return ReducedSolutions(points, theta, phi, coefficients, inf_sup)

    def solve_for_errors(self, points: Array, for_estimate: bool) -> ReducedSolutions:
        """With the residuals' norms, which the errors of the field and the outputs both need."""
        solved = self.solve(points, for_estimate)
        return solved._replace(residuals=self.projection.residual_norms(solved))

    def inf_sup(self, solved: ReducedSolutions) -> Array:
        """β_N at the points of these solutions."""
        if solved.inf_sup is not None:
            return solved.inf_sup
        inf_sup = self.projection.inf_sup(solved.theta, solved.phi)
        failures = solved.points[np.isnan(inf_sup)]
        if len(failures):
            raise singular_at(failures[0], self.matrix_weights)
        return self._with_modes(solved.theta, inf_sup)

    def _with_modes(self, theta: Array, inf_sup: Array) -> Array:
        if self.modes is None:
            return inf_sup
        return np.minimum(inf_sup, self.modes.inf_sup(theta))

    def truncated(self, n: int) -> ProjectedProblem:
        return replace(
            self,
            projection=self.projection.truncated(n),
            outputs=self.outputs.truncated(n),
            factors=self.factors[: n + 1],
            size=None if self.size is None else self.size.truncated(n),
        )
