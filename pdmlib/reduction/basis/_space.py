"""An orthonormal basis, and the problem projected onto it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdmlib._support.arrays import Array, with_room
from pdmlib.reduction.basis._residuals import Residual, residuals_for, sketched
from pdmlib.reduction.basis._terms import Terms
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.field_size import Size
from pdmlib.reduction.linear.system import Product
from pdmlib.reduction.linear.weights import combined_outputs
from pdmlib.reduction.online.galerkin import Galerkin
from pdmlib.reduction.online.projected import (
    GalerkinIfDefinite,
    LeastResidual,
    Outputs,
    ProjectedProblem,
    Projection,
)
from pdmlib.reduction.online.reduced_size import ReducedSize
from pdmlib.reduction.stability.constant import Stability

_NOTHING = np.zeros((0, 0))


class Space:
    """The span of the snapshots at the free unknowns, and its reduced models.

    The models share the space's arrays, and each is made when it is first needed after a change.
    Those that `need_energy` are Galerkin's. Others minimise the residual, unless the problem is
    symmetric and has been definite wherever it was tried.
    """

    def __init__(
        self,
        problem: AffineProblem,
        stability: Stability,
        size: Size | None,
        *,
        need_energy: bool,
        exact_at_each_step: bool,
    ) -> None:
        system = problem.system
        self.problem = problem
        self.stability = stability
        self.size = size
        self.stated_error = system.fit.error if system.fit else None
        self.projection = Projection
        if not need_energy:
            self.projection = GalerkinIfDefinite if system.is_definite_at_center else LeastResidual
        self.terms = Terms(problem)
        # A size can be tiny beside the norm, and so can the β_N that an estimate divides by.
        keeps_noise = not need_energy or size is not None
        self.residuals = residuals_for(self.terms, stability, exact_at_each_step, keeps_noise)
        self.noise = np.zeros(0)  # per vector: the share of it that may be round-off
        self._vectors = np.zeros((0, system.dofs))
        self._full_outputs = np.zeros((0, system.dofs))
        self._held_outputs = np.zeros((len(system.dirichlet.values), 0))  # of each row of values
        if problem.outputs is not None:
            held = system.dirichlet
            self._full_outputs = held.free_entries(problem.outputs)
            self._held_outputs = held.values @ problem.outputs[:, held.fixed].T
        # The projected problem, which grows by a row and a column per vector.
        self.galerkin = Galerkin(np.zeros((len(system.matrices), 0, 0)), system.symmetric)
        self.loads = np.zeros((len(system.loads), 0))
        self._outputs = np.zeros((len(self._full_outputs), 0))
        self._reduced_size = ReducedSize.empty(size) if size else None

    def __len__(self) -> int:
        return len(self.noise)

    @property
    def product(self) -> Product:
        return self.problem.system.product

    @property
    def vectors(self) -> Array:
        """The basis as rows, (N, dofs)."""
        return self._vectors[: len(self)]

    def append(self, vector: Array, noise: float) -> None:
        """Add an orthonormal vector."""
        system = self.problem.system
        size = len(self)
        self._vectors = with_room(self._vectors, size + 1, system.dofs, dtype=vector.dtype)
        self._vectors[size] = vector
        vectors = self._vectors[: size + 1]

        column = (self.terms.of(vector).conj() @ vectors.T).conj()
        matrices = np.empty((len(system.matrices), size + 1, size + 1), column.dtype)
        matrices[:, :size, :size] = self.galerkin.matrices
        matrices[:, size] = column.conj()
        matrices[:, :, size] = column
        if not system.symmetric:
            rows = np.array([vector.conj() @ matrix for matrix in system.matrices])
            matrices[:, size] = rows @ vectors.T
        galerkin = Galerkin(matrices, system.symmetric)
        loads = np.column_stack([self.loads, system.loads @ vector.conj()])
        outputs = np.column_stack([self._outputs, self._full_outputs @ vector])
        noises = np.append(self.noise, noise)
        reduced_size = self._reduced_size
        if self.size and reduced_size:
            reduced_size = reduced_size.extended(self.size, vectors)

        # All is computed before anything changes, so that Ctrl-C cannot leave half a vector.
        self._forget_models()
        self.galerkin = galerkin
        self.loads = loads
        self._outputs = outputs
        self._reduced_size = reduced_size
        self.noise = noises

    def outputs_of(self, points: Array, vectors: Array) -> Array:
        """The outputs (m, outputs) of vectors of the free unknowns, each at its point."""
        return self._combined(points, vectors @ self._full_outputs.T)

    def held_outputs(self, points: Array) -> Array:
        """What the boundary values add to those."""
        return self._combined(points, self._held_terms(points))

    def model_outputs(self, points: Array, coefficients: Array) -> Array:
        """Both parts together, for combinations of the basis vectors."""
        return self._combined(points, coefficients @ self._outputs.T + self._held_terms(points))

    def _held_terms(self, points: Array) -> Array:
        return self.problem.system.dirichlet.weights.at(points) @ self._held_outputs

    def _combined(self, points: Array, of_terms: Array) -> Array:
        if self.problem.output_weights is None:
            return of_terms
        return combined_outputs(self.problem.output_weights, points, of_terms)

    def is_found_indefinite(self, point: Array) -> bool:
        """Whether `point` shows that a Galerkin model without an energy was a mistake."""
        if self.projection is not GalerkinIfDefinite:
            return False
        theta = self.problem.matrix_weights.at(point[None])
        solution, _ = self.galerkin.solve_definite(theta, np.zeros((1, len(self))))
        return bool(np.isnan(solution).any())

    def minimise_residual(self) -> None:
        self._forget_models()
        self.projection = LeastResidual

    @cached_property
    def solving_model(self) -> ProjectedProblem:
        """The cheapest model that gives solutions. With a bound, that needs no residual."""
        if self.projection.needs_energy:
            return self._model(Residual(_NOTHING, np.zeros(0)))
        return self.exact_model

    @cached_property
    def rough_model(self) -> ProjectedProblem:
        """Also gives errors, from a random sketch of the residual."""
        if self.projection.needs_energy:
            return self._model(self.residuals.rough(self.vectors))
        return sketched(self.exact_model)

    @cached_property
    def exact_model(self) -> ProjectedProblem:
        """Gives the errors that end a run. Its estimate is not yet validated."""
        return self._model(self.residuals.of(self.vectors, self.noise))

    def _model(self, residual: Residual) -> ProjectedProblem:
        # A run leaves round-off out of the outputs' bounds, since no vector would lower it.
        no_round_off = np.zeros(len(self.galerkin.matrices))
        return ProjectedProblem(
            self.problem.matrix_weights,
            self.problem.system.load_weights,
            self.projection(self.galerkin, self.loads, *residual),
            self.stability,
            Outputs(self._outputs, self.problem.output_weights, self.terms.duals, no_round_off),
            factors=np.ones((1, 1)),
            size=self._reduced_size,
            stated_error=self.stated_error,
        )

    def _forget_models(self) -> None:
        for name in "solving_model", "rough_model", "exact_model":
            vars(self).pop(name, None)
