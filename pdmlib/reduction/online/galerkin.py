"""Galerkin projection: many small dense systems Σ weights[q] · matrices[q], solved in batches."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs, lapack, solve_triangular

from pdmlib._support.arrays import Array, blocks
from pdmlib._support.blas import across_cores
from pdmlib.reduction.online._small_cholesky import Factors, pack

_CACHE_BYTES = 2**20  # assemble no more than the processor's cache holds


class Galerkin:
    """The projected matrices (Q, N, N). A system that cannot be solved gives NaN."""

    def __init__(self, matrices: Array, symmetric: bool) -> None:
        self.matrices = matrices
        self.symmetric = symmetric
        self.size: int = matrices.shape[1]
        self.diagonals = matrices.diagonal(axis1=1, axis2=2).copy()

    def has_gains(self, loads: Array) -> bool:
        """Whether the systems are real and symmetric, so that Cholesky's method may apply."""
        return self.symmetric and self.matrices.dtype == float and loads.dtype == float

    def solve(self, weights: Array, loads: Array) -> Array:
        """The solutions (m, N) for `weights` (m, Q) and `loads` (m, N)."""
        return self._shared(self._solve_any, weights, loads)

    def solve_definite(self, weights: Array, loads: Array) -> Array:
        """Likewise, but NaN unless the matrix is symmetric and positive definite."""
        return self._shared(self._solve_definite, weights, loads)

    def solve_with_least_eigenvalues(self, weights: Array, loads: Array) -> tuple[Array, Array]:
        """`solve_definite` and `least_eigenvalues`, from one factorisation."""
        if not self.size:
            return loads, np.ones(len(loads))
        weights = weights.astype(np.result_type(weights, loads, self.matrices), copy=False)

        def part(chosen: slice) -> Array:
            given = loads[chosen]
            answers = np.full((len(given), self.size + 1), np.nan, weights.dtype)
            for rows, factors in self._factors(weights[chosen]):
                answers[rows, :-1] = factors.solve(given[rows])
                answers[rows, -1] = factors.least_eigenvalues()
            return answers

        answers = across_cores(part, len(weights), self.size**3)
        return answers[:, :-1], answers[:, -1].real

    def least_eigenvalues(self, weights: Array) -> Array:
        """Of each matrix, (m,); NaN unless it is symmetric and positive definite."""
        return self.solve_with_least_eigenvalues(weights, np.zeros((len(weights), self.size)))[1]

    def gains(self, weights: Array, loads: Array) -> tuple[Array, Array]:
        """(L⁻¹f_N)², for A_N = LLᵀ: by how much each basis vector lowers the energy error.

        The solutions, from the same factorisation, come second.
        """
        if not self.size:
            return loads, loads

        def part(chosen: slice) -> Array:
            given = loads[chosen]
            halves = np.zeros(given.shape)
            solutions = np.zeros(given.shape)
            for rows, factors in self._factors(weights[chosen]):
                halves[rows] = factors.forward(given[rows])
                solutions[rows] = factors.solve(given[rows])
            return np.stack([halves**2, solutions], axis=1)

        both = across_cores(part, len(loads), self.size**3)
        return both[:, 0], both[:, 1]

    def by_size(self, weights: Array, load: Array, definite: bool = False) -> Array:
        """Row n is the solution with the first n vectors, at one point.

        With `definite`, it is NaN unless that system is positive definite.
        """
        matrix = np.tensordot(weights, self.matrices, 1)
        solutions = np.zeros((self.size + 1, self.size), np.promote_types(matrix.dtype, load.dtype))
        known = 0
        if self.symmetric and self.size:
            # The factor of a leading block is a leading block of the factor.
            factor, failed_at = get_lapack_funcs("potrf", (matrix,))(matrix)
            known = failed_at - 1 if failed_at else self.size
        if known:
            upper = factor[:known, :known]
            halves = solve_triangular(upper, load[:known], trans="C")
            shortened = np.triu(np.tile(halves[:, None], known))  # column n keeps n + 1 entries
            solutions[1 : known + 1, :known] = solve_triangular(upper, shortened).T
        for n in range(known + 1, self.size + 1):
            solutions[n, :n] = np.nan if definite else np.linalg.solve(matrix[:n, :n], load[:n])
        return solutions

    def _shared(
        self, solve: Callable[[Array, Array], Array], weights: Array, loads: Array
    ) -> Array:
        if not self.size:
            return loads
        if len(loads) == 1:
            return solve(weights, loads)
        return across_cores(
            lambda rows: solve(weights[rows], loads[rows]), len(loads), self.size**3
        )

    def _solve_any(self, weights: Array, loads: Array) -> Array:
        solutions = self._solve_definite(weights, loads)
        if np.isnan(solutions.sum()):
            for row in np.flatnonzero(np.isnan(solutions[:, 0])):
                solutions[row] = self._solve_by_lu(weights[row], loads[row])
        return solutions

    def _solve_definite(self, weights: Array, loads: Array) -> Array:
        if len(loads) == 1 and self.has_gains(loads):  # a batch's digits, with less overhead
            factor, failed = lapack.dpftrf(self.size, weights[0] @ self._packed, "N", "L", True)
            if not failed:
                return lapack.dpftrs(self.size, factor, loads.T, "N", "L")[0].T
        dtype = np.result_type(weights, loads, self.matrices)
        solutions = np.full(loads.shape, np.nan, dtype)
        for rows, factors in self._factors(weights.astype(dtype, copy=False)):
            solutions[rows] = factors.solve(loads[rows])
        return solutions

    def _factors(self, weights: Array) -> Iterator[tuple[slice, Factors]]:
        """Cholesky's factors, a few rows at a time. There are none without symmetry."""
        if self.symmetric:
            for rows in blocks(len(weights), self._packed[0].nbytes, _CACHE_BYTES):
                yield rows, Factors(weights[rows] @ self._packed, self.size)

    def _solve_by_lu(self, weights: Array, load: Array) -> Array:
        matrix = (weights @ self.matrices.reshape(len(weights), -1)).reshape(self.size, -1)
        *_, solution, failed = get_lapack_funcs("gesv", (matrix, load))(matrix, load)
        return np.full_like(solution, np.nan) if failed else solution

    @cached_property
    def _packed(self) -> Array:
        return pack(self.matrices)
