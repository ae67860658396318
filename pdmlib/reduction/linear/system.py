"""The linear algebra of a full problem: its solves, and what is factorised only once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import EPS, Array
from pdmlib._support.blas import one_thread
from pdmlib._support.progress import working
from pdmlib.reduction.accuracy import Fit
from pdmlib.reduction.linear.dirichlet import Dirichlet
from pdmlib.reduction.linear.weights import Weights
from pdmlib.reduction.matrices.factorisation import Cholesky, Solve, Solver, factored
from pdmlib.reduction.matrices.reading import Sparse
from pdmlib.reduction.matrices.units import (
    hermitian_part,
    is_hermitian,
    positive_version,
    unit_scale,
)

# A solve that amplifies by more (with the units taken out) has no correct digits to speak of.
_SINGULAR = 1e14
_FAR_FROM_SINGULAR = 100  # the margin that a product of our own choosing must keep
_LEAST_ROUND_OFF = 16 * EPS  # a luckier solve says nothing of others
_ABOVE_ROUND_OFF = 100  # other solves than that with the product can leave this much more
_POWER_STEPS = 5  # enough for the order of magnitude


@dataclass(frozen=True)
class Product:
    """The inner product X = LLᴴ that errors are measured in, and in words which it is."""

    name: str
    matrix: Sparse
    factor: Cholesky

    def norm(self, vector: Array) -> float:
        return float(np.sqrt(abs(np.vdot(vector, self.matrix @ vector))))

    def split(self, vector: Array, rows: Array) -> tuple[Array, Array]:
        """The coefficients of the projection onto orthonormal `rows`, and what that leaves."""
        coefficients = (rows @ (self.matrix @ vector).conj()).conj()
        return coefficients, vector - coefficients @ rows

    def new_part(self, vector: Array, rows: Array) -> Array:
        """What the projection leaves. It is made twice, for the round-off of the first time."""
        _, rest = self.split(vector, rows)
        return self.split(rest, rows)[1]

    def dual_norm(self, residual: Array) -> float:
        """The norm in X⁻¹."""
        return float(np.linalg.norm(self.factor.forward(residual)))

    @cached_property
    def round_off(self) -> float:
        """The relative residual that a solve with X leaves."""
        load = np.sqrt(self.matrix.diagonal().real)
        defect = load - self.matrix @ self.factor(load)
        return max(self.dual_norm(defect) / self.dual_norm(load), _LEAST_ROUND_OFF)

    @property
    def resolution(self) -> float:
        """An output below this share of the most that its solution's norm allows is round-off."""
        return _ABOVE_ROUND_OFF * self.round_off

    @cached_property
    def condition(self) -> float:
        """About the condition number of X, with the units taken out."""
        return diagonal_over(self.matrix, self.factor)


class System:
    """The equations of a problem's free unknowns, which are all that `dirichlet` does not fix.

    It is given whole matrices and vectors, and keeps their free parts. `center` holds the matrix
    weights θ at the centre of the box.
    """

    def __init__(
        self,
        matrices: list[Sparse],
        loads: Array,
        matrix_weights: Weights,
        load_weights: Weights,
        product: Sparse | None,
        dirichlet: Dirichlet,
    ) -> None:
        self.dirichlet = dirichlet
        self.dofs = len(dirichlet.free)
        self.matrices = [dirichlet.free_block(matrix) for matrix in matrices]
        self.matrix_weights = matrix_weights
        self.loads, self.load_weights = dirichlet.lifted(
            matrices, loads, matrix_weights, load_weights
        )
        self.given_product = None
        if product is not None:
            self.given_product = dirichlet.free_block(product)
        self.symmetric = matrix_weights.real and all(map(is_hermitian, self.matrices))
        self.center = self.theta(matrix_weights.box.center)
        self._diagonals = np.abs([matrix.diagonal() for matrix in self.matrices])
        # Unknowns without a diagonal enforce constraints, as multipliers and pressures do.
        has_diagonal = self._diagonals.any(axis=0)
        self.in_field = has_diagonal if has_diagonal.any() else ~has_diagonal
        self.scale = unit_scale(self.matrices, self.center)
        self.solver = Solver(self.matrices)
        self.fit: Fit | None = None  # if the terms only stand in for an assembler

    def theta(self, point: Array) -> Array:
        return self.matrix_weights.at(point[None])[0]

    def matrix(self, theta: Array) -> Sparse:
        return weighted_sum(self.matrices, theta)

    @cached_property
    def center_matrix(self) -> Sparse:
        return self.matrix(self.center)

    def times(self, theta: Array, columns: Array) -> Array:
        """A·column for each row of weights and its column, without assembling those matrices."""
        dtype = np.result_type(theta, columns, *(matrix.dtype for matrix in self.matrices))
        total = np.zeros(columns.shape, dtype)
        for weights, (rows, matrix) in zip(theta.T, self._without_empty_rows, strict=True):
            total[rows] += (matrix @ columns) * weights
        return total

    @cached_property
    def _without_empty_rows(self) -> list[tuple[Array | slice, Sparse]]:
        """Each matrix's rows that have entries, and the matrix of those alone."""
        terms: list[tuple[Array | slice, Sparse]] = []
        for matrix in self.matrices:
            rows = np.flatnonzero(np.diff(matrix.indptr))
            if 2 * len(rows) > self.dofs:  # picking them would cost more than it saves
                terms.append((slice(None), matrix))
            else:
                terms.append((rows, matrix[rows]))
        return terms

    def load(self, point: Array) -> Array:
        return self.load_weights.at(point[None])[0] @ self.loads

    def factorised(self, theta: Array) -> Solve | None:
        """Solves with A for these weights; None if it is singular."""
        if self.matrix_weights.rule == "one" and self.is_definite_at_center:  # only the load varies
            return self.energy_factor
        factor = self._cholesky(theta)
        if factor and (theta * self.center > 0).all():  # the weights keep the centre's signs
            return factor
        solve = factor or self.solver.lu(theta, self.scale)
        return solve if self.is_regular(solve, self.diagonal(theta)) else None

    def diagonal(self, theta: Array) -> Array:
        """The sizes of the terms on the diagonal of A, added up."""
        return np.abs(theta) @ self._diagonals

    def is_regular(
        self, solve: Solve | None, diagonal: Array | None = None, margin: float = 1
    ) -> bool:
        """Whether `solve` is that of a regular matrix with this `diagonal`, or else the centre's.

        Round-off can let a singular matrix through, and the user's load can miss its null space.
        So a positive random load is tried, which misses none.
        """
        if solve is None:
            return False
        if diagonal is None:
            diagonal = self.diagonal(self.center)
        load = np.random.default_rng(0).random(len(self.scale)) * self.scale
        return self.is_moderate(diagonal, load, margin * solve(load))

    def is_moderate(self, diagonal: Array, load: Array, solution: Array) -> bool:
        """Whether the solution is at most _SINGULAR times its load, with the units taken out."""
        scale = np.where(diagonal > 0, np.sqrt(diagonal), self.scale)
        return np.abs(solution * scale).max() <= _SINGULAR * np.abs(load / scale).max()

    @cached_property
    @one_thread()
    def energy_factor(self) -> Cholesky | None:
        """The factor of the symmetric part of A at the centre, if that is positive definite."""
        with working("factorising the matrix at the centre"):
            if self.symmetric:
                return self._cholesky(self.center, reused=True)
            factor = factored(hermitian_part(self.center_matrix))
            return factor if self.is_regular(factor, margin=_FAR_FROM_SINGULAR) else None

    @property
    def is_definite_at_center(self) -> bool:
        return self.symmetric and self.energy_factor is not None

    @cached_property
    def may_resonate(self) -> bool:
        """Whether it is complex, indefinite without constraints, or subtracts a term (a mass)."""
        terms = zip(self.center, self.matrices, strict=True)
        diagonals = np.array([weight * matrix.diagonal() for weight, matrix in terms])
        if np.iscomplexobj(diagonals):
            return True
        if self.in_field.all() and self.energy_factor is None:
            return True
        adds = (diagonals > 0).any(axis=1)
        subtracts = (diagonals < 0).any(axis=1)
        return bool(adds.any() and (subtracts & ~adds).any())

    @cached_property
    @one_thread()
    def solve_at_center(self) -> Solve | None:
        """Solves with A at the centre, for any load."""
        if self.is_definite_at_center:
            return self.energy_factor
        with working("factorising the matrix at the centre"):
            return self.solver.lu(self.center, self.scale)

    @cached_property
    @one_thread()
    def product(self) -> Product:
        """The user's product, or else the first of three that is positive definite."""
        if self.given_product is not None:
            with working("factorising the product"):
                factor = factored(self.given_product)
            if factor is None:
                raise ValueError(
                    "product is not positive definite, so it defines no norm; pass one that is, or "
                    "leave it out."
                )
            return Product("the norm of the given product", self.given_product, factor)

        if self.energy_factor:
            matrix = hermitian_part(self.center_matrix)
            return Product("the energy norm of the box's centre", matrix, self.energy_factor)

        matrix = positive_version(self.matrices, self.center, self.scale)
        with working("factorising the product"):
            factor = factored(matrix)
        if factor and self.is_regular(factor, margin=_FAR_FROM_SINGULAR):
            name = "a norm that adds up the sizes of the terms, as K + k²M does for K − k²M"
            return Product(name, matrix, factor)

        matrix = sparse.diags_array(self.scale**2, format="csr")
        factor = factored(matrix)
        assert factor is not None
        return Product("a norm that weights each unknown by its entries in A", matrix, factor)

    def __getstate__(self) -> dict[str, Any]:
        """Factorisations are large, and are made again where they are needed."""
        factors = "energy_factor", "solve_at_center", "product"
        return {name: value for name, value in vars(self).items() if name not in factors}

    def _cholesky(self, theta: Array, reused: bool = False) -> Cholesky | None:
        may_be_definite = self.symmetric and self._diagonals.any(axis=0).all()
        return self.solver.cholesky(theta, reused) if may_be_definite else None


def diagonal_over(matrix: Sparse, factor: Cholesky) -> float:
    """Nearly the least κ with diag(matrix) ⪯ κ·matrix, by the power method."""
    diagonal = matrix.diagonal().real
    vector = np.random.default_rng(0).random(len(diagonal)) / diagonal**0.5
    growth = 1.0
    for _ in range(_POWER_STEPS):
        vector = factor(diagonal * vector / growth)
        growth = np.sqrt(diagonal @ np.abs(vector) ** 2)
    return growth


def weighted_sum(matrices: list[Sparse], weights: Array) -> Sparse:
    return sum(weight * matrix for weight, matrix in zip(weights, matrices, strict=True))
