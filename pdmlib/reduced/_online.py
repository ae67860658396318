"""The arithmetic of a reduced model. Nothing here has the size of the mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib._support.blas import across_cores
from pdmlib.problems.system import singular
from pdmlib.problems.weights import Weights
from pdmlib.reduced._coercivity import REMEDY, Coercivity, NoCoercivity
from pdmlib.reduced._galerkin import Galerkin
from pdmlib.reduced._minimal_residual import MinimalResidual

_TINY = float(np.finfo(float).tiny)


class Solved(NamedTuple):
    """A batch of reduced solutions."""

    points: Array
    theta: Array
    phi: Array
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
    slack: Array
    duals: Array  # rows: the loads, then the outputs
    minimal: bool  # minimal-residual projection in place of Galerkin's
    safety: float  # multiplies the estimate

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
        theta, phi = self.matrix_weights.at(points), self.load_weights.at(points)
        if self.minimal:
            coefficients, stability = self.least_squares.solve(theta, phi)
        else:
            coefficients, stability = self.galerkin.solve(theta, phi @ self.loads), None
        if not np.isfinite(coefficients.sum()):
            point = points[np.isfinite(coefficients).all(axis=1).argmin()]
            if self.minimal:
                raise singular(point)
            raise ValueError(
                f"The reduced system is singular at {describe(point)}: the problem is not "
                'coercive there. Keep to parameters where it is, or use error="estimate".'
            )
        return Solved(points, theta, phi, coefficients, stability)

    def by_size(self, theta: Array, phi: Array) -> Array:
        """Row n − 1 is the solution with the first n vectors, at one point."""
        if self.minimal:
            return self.least_squares.by_size(theta, phi)
        return self.galerkin.by_size(theta, phi @ self.loads)

    def bound(self, solved: Solved, relative: bool, finite: bool = False) -> Array:
        """‖r‖²/α, which is never below the energy error. `finite` puts huge values for inf."""
        alpha = self._least_coercivity(solved)
        bounds = self.residual_norms(solved) ** 2 / alpha
        if not relative:
            return np.asarray(bounds)
        c = solved.coefficients
        if self.minimal:
            parts = np.einsum("qmj,mj->mq", c.conj() @ self.galerkin.matrices, c)
            energies = np.abs((solved.theta * parts).sum(axis=1).real)
        else:
            energies = np.abs((c.conj() * (solved.phi @ self.loads)).sum(axis=1).real)
        if self.galerkin.symmetric and not self.minimal:
            wholes = energies + bounds  # the error is orthogonal to the reduced solution
        else:
            room = np.maximum(np.sqrt(energies) - np.sqrt(bounds), 0) ** 2
            wholes = np.maximum(room, np.maximum(1e-6 * energies, 1e-30 * bounds) * finite)
        return self._ratios(solved, bounds, wholes)

    def estimate(self, solved: Solved, relative: bool) -> Array:
        """‖r‖²/β_N², an estimate of the error in the product."""
        stability = self.stability(solved)
        norms = self.residual_norms(solved)
        # Round-off, which is about as large as what was dropped, hides no error to allow for.
        real = np.maximum(norms - 2 * self._dropped(solved), 0)
        estimates = (norms**2 + (self.safety - 1) * real**2) / stability**2
        if not relative:
            return np.asarray(estimates)
        wholes = (np.abs(solved.coefficients) ** 2).sum(axis=1)
        return self._ratios(solved, estimates, np.maximum(wholes, 1e-30 * estimates))

    def output_bound(self, solved: Solved) -> Array:
        """|ℓ·e| ≤ ‖ℓ‖‖r‖/α. The part t·f of ℓ along the load costs only |t|‖r‖²/α, if symmetric."""
        alpha = self._least_coercivity(solved)
        if not len(self.duals):
            raise ValueError("This model was saved without its outputs' norms. Build it anew.")
        norms = self.residual_norms(solved)[:, None]
        errors = norms / alpha[:, None]
        loads, outputs = np.split(self.duals, [len(self.loads)])
        bounds = errors * np.linalg.norm(outputs, axis=1)
        if self.galerkin.symmetric and not self.minimal:
            load = solved.phi @ loads
            squares = np.maximum((np.abs(load) ** 2).sum(axis=1), _TINY)
            for column, output in zip(bounds.T, outputs, strict=True):
                along = load.conj() @ output / squares
                across = np.linalg.norm(output - along[:, None] * load, axis=1)
                np.minimum(column, errors[:, 0] * (abs(along) * norms[:, 0] + across), out=column)
        return np.asarray(bounds)

    def residual_norms(self, solved: Solved) -> Array:
        """The dual norms of the residuals, with the parts that were dropped added back."""
        _, theta, phi, coefficients, _ = solved
        first, shape = len(self.loads), (self.galerkin.size, theta.shape[1])

        def norms(rows: slice) -> Array:
            products = coefficients[rows, :, None] * theta[rows, None, :]
            products = products.reshape(len(products), shape[0] * shape[1])
            residuals = products @ self.residual[first:] - phi[rows] @ self.residual[:first]
            return np.asarray(np.linalg.norm(residuals, axis=1))

        return np.asarray(
            across_cores(norms, len(theta), 2 * self.residual.size) + self._dropped(solved)
        )

    def stability(self, solved: Solved) -> Array:
        """β_N, the least factor by which A(p) stretches a vector of the basis."""
        if solved.stability is not None:
            return solved.stability
        _, stability = self.least_squares.solve(solved.theta, solved.phi)
        failures = solved.points[np.isnan(stability)]
        if len(failures):
            raise singular(failures[0])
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
        )

    def _dropped(self, solved: Solved) -> Array:
        """The most that the dropped parts of the terms can add to the residuals' norms."""
        of_loads, of_matrices = self.slack[: len(self.loads)], self.slack[len(self.loads) :]
        per_matrix = np.abs(solved.coefficients) @ of_matrices.reshape(-1, solved.theta.shape[1])
        dropped = (per_matrix * np.abs(solved.theta)).sum(axis=1) + np.abs(solved.phi) @ of_loads
        return np.asarray(dropped)

    def _ratios(self, solved: Solved, errors: Array, wholes: Array) -> Array:
        """errors / wholes; 1 where the reduced solution is zero, 0 where the load is."""
        ratios = np.divide(errors, wholes, out=np.full(len(errors), np.inf), where=wholes > 0)
        ratios[~solved.coefficients.any(axis=1)] = 1
        loads, first = np.abs(solved.phi), len(self.loads)
        sizes = np.linalg.norm(solved.phi @ self.residual[:first], axis=1)
        round_off = 1e-14 * loads @ np.linalg.norm(self.residual[:first], axis=1)
        ratios[sizes <= round_off] = 0
        return np.asarray(ratios)

    def _least_coercivity(self, solved: Solved) -> Array:
        points, theta = solved.points, solved.theta
        least = self.coercivity.at(points, theta)
        for row in np.flatnonzero(least <= 0):
            raise ValueError(
                f"The coercivity bound is {least[row]:g} at {describe(points[row])}, so no error "
                f"bound holds there; it must be positive. {REMEDY}"
            )
        # Each basis vector has norm 1, so its energy is a ceiling for the coercivity.
        ceiling = (theta @ self.galerkin.diagonals).real.min(axis=1, initial=np.inf)
        for row in np.flatnonzero(least > ceiling * (1 + 1e-6)):
            raise ValueError(
                f"coercivity returned {least[row]:g} at {describe(points[row])}, but the true "
                f"value is at most {ceiling[row]:g}. It must be a lower bound relative to "
                "product, which by default is A at the centre of the box."
            )
        return least
