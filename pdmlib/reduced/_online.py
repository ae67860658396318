"""The arithmetic of a reduced model. Nothing here has the size of the mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib._support.blas import across_cores
from pdmlib.problems.singular import singular_at
from pdmlib.problems.weights import Weights
from pdmlib.reduced._coercivity import REMEDY, Coercivity, NoCoercivity
from pdmlib.reduced._galerkin import Galerkin
from pdmlib.reduced._minimal_residual import MinimalResidual
from pdmlib.reduced._variation import MOST_VARIATION

_TINY = np.finfo(float).tiny
_ZERO_LOAD = 1e-14  # a load that is this much smaller than its terms is their round-off
_CEILING_ROUND_OFF = 1e-6  # relative; an exact coercivity may exceed a computed energy by this
# A run needs finite errors, so it divides an error by at least these shares.
_LEAST_OF_REDUCED = 1e-6  # of the reduced solution's size, so that larger bounds stay larger
_LEAST_OF_ERROR = 1e-30  # of the error itself, for a reduced solution that is nearly zero


class Solved(NamedTuple):
    """A batch of reduced solutions."""

    points: Array
    theta: Array  # the matrix weights
    phi: Array  # the load weights
    coefficients: Array
    stability: Array | None  # β_N, which the minimal-residual projection finds on its way


@dataclass(frozen=True, eq=False)
class Online:
    """The projected problem. All errors are squared, but for those of outputs."""

    matrix_weights: Weights
    load_weights: Weights
    coercivity: Coercivity
    galerkin: Galerkin
    loads: Array
    outputs: Array
    residual: Array  # rows: the loads, then each matrix times each basis vector in turn
    slack: Array  # per row of `residual`, the norm of what was dropped from it
    duals: Array  # rows: the loads, then the outputs
    minimal: bool  # minimal-residual projection in place of Galerkin's
    safety: float  # multiplies the estimate
    variation: Array | None  # the projected `Variation`, if the problem has boundary values

    @property
    def has_bound(self) -> bool:
        return not isinstance(self.coercivity, NoCoercivity)

    @property
    def gives_estimates(self) -> bool:
        """Whether its best measure of the error is the estimate, and not the bound."""
        return self.minimal or not self.has_bound

    @cached_property
    def least_squares(self) -> MinimalResidual:
        return MinimalResidual(self.residual, len(self.loads), self.matrix_weights.count)

    def solve(self, points: Array) -> Solved:
        theta = self.matrix_weights.at(points)
        phi = self.load_weights.at(points)
        if self.minimal:
            coefficients, stability = self.least_squares.solve(theta, phi)
        else:
            coefficients = self.galerkin.solve(theta, phi @ self.loads)
            stability = None
        if not np.isfinite(coefficients.sum()):
            point = points[np.isfinite(coefficients).all(axis=1).argmin()]
            if self.minimal:
                raise singular_at(point, self.matrix_weights)
            raise ValueError(
                f"The reduced system is singular at {describe(point)}: the problem is not "
                'coercive there. Keep to parameters where it is, or use error="estimate".'
            )
        return Solved(points, theta, phi, coefficients, stability)

    def by_size(self, theta: Array, phi: Array) -> Array:
        """Row n is the solution with the first n vectors, at one point."""
        if self.minimal:
            return self.least_squares.by_size(theta, phi)
        return self.galerkin.by_size(theta, phi @ self.loads)

    def bound(self, solved: Solved, relative: bool, finite: bool = False) -> Array:
        """‖r‖²/α, which is never below the energy error. `finite` puts huge values for inf."""
        alpha = self._checked_coercivity(solved)
        bounds = self.residual_norms(solved) ** 2 / alpha
        if not relative:
            return bounds
        divisors = self._solution_energies(solved, bounds, finite)
        if self.variation is not None:
            # The energy is at least α times the squared norm, of the error and of the solution.
            of_error = MOST_VARIATION * bounds
            least = _least_size(alpha * self._variations(solved), of_error, finite)
            divisors = np.minimum(divisors, least)
        return self._relative(solved, bounds, divisors)

    def estimate(self, solved: Solved, relative: bool) -> Array:
        """safety·‖r‖²/β_N², an estimate of the error in the product."""
        beta = self.stability(solved)
        norms = self.residual_norms(solved)
        # Round-off hides no error, so the safety factor spares it. It is about as large as the
        # dropped parts, which the norms hold as well.
        above_round_off = np.maximum(norms - 2 * self._dropped(solved), 0)
        estimates = (norms**2 + (self.safety - 1) * above_round_off**2) / beta**2
        if not relative:
            return estimates
        squares = (np.abs(solved.coefficients) ** 2).sum(axis=1)
        if self.variation is not None:
            squares = np.minimum(squares, self._variations(solved))
        return self._relative(solved, estimates, np.maximum(squares, _LEAST_OF_ERROR * estimates))

    def output_bound(self, solved: Solved) -> Array:
        """|ℓ·e| ≤ ‖ℓ‖‖r‖/α. The part t·f of ℓ along the load costs only |t|‖r‖²/α, if symmetric."""
        alpha = self._checked_coercivity(solved)
        if not len(self.duals):
            raise ValueError("This model was saved without its outputs' norms. Build it anew.")
        norms = self.residual_norms(solved)
        errors = norms / alpha
        loads, outputs = np.split(self.duals, [len(self.loads)])
        bounds = np.outer(errors, np.linalg.norm(outputs, axis=1))
        if self._error_is_orthogonal:
            load = solved.phi @ loads
            squares = np.maximum((np.abs(load) ** 2).sum(axis=1), _TINY)
            for column, output in enumerate(outputs):
                along = load.conj() @ output / squares
                across = np.linalg.norm(output - along[:, None] * load, axis=1)
                sharper = errors * (abs(along) * norms + across)
                bounds[:, column] = np.minimum(bounds[:, column], sharper)
        return bounds

    def residual_norms(self, solved: Solved) -> Array:
        """The dual norms of the residuals, with the parts that were dropped added back."""
        load_terms = self.residual[: len(self.loads)]
        matrix_terms = self.residual[len(self.loads) :]

        def norms(rows: slice) -> Array:
            weights = solved.coefficients[rows, :, None] * solved.theta[rows, None, :]
            weights = weights.reshape(len(weights), len(matrix_terms))
            return np.linalg.norm(weights @ matrix_terms - solved.phi[rows] @ load_terms, axis=1)

        kept = across_cores(norms, len(solved.points), flops_per_row=2 * self.residual.size)
        return kept + self._dropped(solved)

    def stability(self, solved: Solved) -> Array:
        """β_N, the least factor by which A(p) stretches a vector of the basis."""
        if solved.stability is not None:
            return solved.stability
        _, stability = self.least_squares.solve(solved.theta, solved.phi)
        failures = solved.points[np.isnan(stability)]
        if len(failures):
            raise singular_at(failures[0], self.matrix_weights)
        return stability

    def truncated(self, n: int) -> Online:
        terms = len(self.loads) + n * self.matrix_weights.count
        residual = self.residual[:terms]
        return replace(
            self,
            galerkin=Galerkin(self.galerkin.matrices[:, :n, :n].copy(), self.galerkin.symmetric),
            loads=self.loads[:, :n].copy(),
            outputs=self.outputs[:, :n].copy(),
            residual=np.ascontiguousarray(residual[:, residual.any(axis=0)]),
            slack=self.slack[:terms].copy(),
            variation=None if self.variation is None else self.variation[:n, :n].copy(),
        )

    @property
    def _error_is_orthogonal(self) -> bool:
        """Whether the error is orthogonal to the basis in the energy product."""
        return self.galerkin.symmetric and not self.minimal

    def _dropped(self, solved: Solved) -> Array:
        """The most that the dropped parts of the terms can add to the residuals' norms."""
        of_loads = self.slack[: len(self.loads)]
        of_matrices = self.slack[len(self.loads) :].reshape(-1, self.matrix_weights.count)
        per_matrix = np.abs(solved.coefficients) @ of_matrices
        return (per_matrix * np.abs(solved.theta)).sum(axis=1) + np.abs(solved.phi) @ of_loads

    def _solution_energies(self, solved: Solved, bounds: Array, finite: bool) -> Array:
        """What to divide `bounds` by, so that they bound the error over the solution's energy."""
        coefficients = solved.coefficients
        if self.minimal:
            rows = coefficients.conj() @ self.galerkin.matrices
            summands = solved.theta * np.einsum("qmj,mj->mq", rows, coefficients)
        else:
            summands = coefficients.conj() * (solved.phi @ self.loads)  # since A_N·c = f_N
        reduced = np.abs(summands.sum(axis=1).real)  # the energy of u_N
        if self._error_is_orthogonal:
            return reduced + bounds  # Pythagoras, and e / (reduced + e) grows with e
        return _least_size(reduced, bounds, finite)

    def _variations(self, solved: Solved) -> Array:
        coefficients = solved.coefficients
        return np.abs(((coefficients.conj() @ self.variation) * coefficients).sum(axis=1))

    def _relative(self, solved: Solved, errors: Array, divisors: Array) -> Array:
        """errors / divisors; 1 where the reduced solution is zero, and 0 where the load is."""
        ratios = np.divide(errors, divisors, out=np.full(len(errors), np.inf), where=divisors > 0)
        if self.variation is None:  # the error is then the very thing that it is divided by
            ratios[~solved.coefficients.any(axis=1)] = 1
        load_terms = self.residual[: len(self.loads)]
        load_norms = np.linalg.norm(solved.phi @ load_terms, axis=1)
        round_off = _ZERO_LOAD * np.abs(solved.phi) @ np.linalg.norm(load_terms, axis=1)
        ratios[load_norms <= round_off] = 0
        return ratios

    def _checked_coercivity(self, solved: Solved) -> Array:
        """α at the points, unless it is plainly wrong."""
        alpha = self.coercivity.at(solved.points, solved.theta)
        too_low = np.flatnonzero(alpha <= 0)
        if len(too_low):
            row = too_low[0]
            raise ValueError(
                f"The coercivity bound is {alpha[row]:g} at {describe(solved.points[row])}, so no "
                f"error bound holds there; it must be positive. {REMEDY}"
            )
        # Each basis vector has norm 1, so its energy is a ceiling for the coercivity.
        ceiling = (solved.theta @ self.galerkin.diagonals).real.min(axis=1, initial=np.inf)
        too_high = np.flatnonzero(alpha > ceiling * (1 + _CEILING_ROUND_OFF))
        if len(too_high):
            row = too_high[0]
            raise ValueError(
                f"coercivity returned {alpha[row]:g} at {describe(solved.points[row])}, but the "
                f"true value is at most {ceiling[row]:g}. It must be a lower bound relative to "
                "product, which by default is A at the centre of the box."
            )
        return alpha


def _least_size(of_reduced: Array, of_error: Array, finite: bool) -> Array:
    """A lower bound of the solution's squared size, by the triangle inequality."""
    least = np.maximum(np.sqrt(of_reduced) - np.sqrt(of_error), 0) ** 2
    if not finite:
        return least
    return np.maximum(least, np.maximum(_LEAST_OF_REDUCED * of_reduced, _LEAST_OF_ERROR * of_error))
