"""Galerkin projection: many small dense systems Σ weights[q] · matrices[q], solved in batches."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs, lapack

from pdmlib._support.arrays import Array, blocks
from pdmlib._support.blas import across_cores
from pdmlib._support.lapack import cholesky_solve
from pdmlib.reduced.online._small_cholesky import cholesky, least_eigenvalue, solve_with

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

    def least_eigenvalues(self, weights: Array) -> Array:
        """Of each matrix, (m,); NaN unless it is symmetric and positive definite."""
        if not self.size:
            return np.ones(len(weights))
        least = np.full(len(weights), np.nan)
        for row, factor in self._factors(weights):
            least[row] = least_eigenvalue(factor)
        return least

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
            for rows, packed in self._assembled(weights[chosen]):
                cholesky_solve(packed, given[rows], halves[rows], solutions[rows])
            return np.stack([halves**2, solutions], axis=1)

        both = across_cores(part, len(loads), self.size**3)
        return both[:, 0], both[:, 1]

    def by_size(self, weights: Array, load: Array, definite: bool = False) -> Array:
        """Row n is the solution with the first n vectors, at one point.

        With `definite`, it is NaN unless that system is positive definite.
        """
        matrix = np.tensordot(weights, self.matrices, 1)
        solutions = np.zeros((self.size + 1, self.size), np.promote_types(matrix.dtype, load.dtype))
        for n in range(1, self.size + 1):
            if definite and cholesky(matrix[:n, :n]) is None:
                solutions[n:] = np.nan
                break
            solutions[n, :n] = np.linalg.solve(matrix[:n, :n], load[:n])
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
        has_gains = self.has_gains(loads)
        if has_gains and len(loads) == 1:  # the same digits as in a batch, with less overhead
            factor, failed = lapack.dpftrf(self.size, weights[0] @ self._packed, "N", "L", True)
            if not failed:
                return lapack.dpftrs(self.size, factor, loads.T, "N", "L")[0].T
        solutions = np.full(loads.shape, np.nan, np.result_type(weights, loads, self.matrices))
        if has_gains:
            for rows, packed in self._assembled(weights):
                cholesky_solve(packed, loads[rows], None, solutions[rows])
        else:
            for row, factor in self._factors(weights):
                solutions[row] = solve_with(factor, loads[row])
        return solutions

    def _factors(self, weights: Array) -> Iterator[tuple[int, Array]]:
        """The rows whose matrices are symmetric and positive definite, with their factors."""
        if not self.symmetric:
            return
        flat = self.matrices.reshape(len(self.matrices), -1)
        for rows in blocks(len(weights), flat[0].nbytes, _CACHE_BYTES):
            matrices = (weights[rows] @ flat).reshape(-1, self.size, self.size)
            for row, matrix in enumerate(matrices, rows.start):
                factor = cholesky(matrix)
                if factor is not None:
                    yield row, factor

    def _solve_by_lu(self, weights: Array, load: Array) -> Array:
        matrix = (weights @ self.matrices.reshape(len(weights), -1)).reshape(self.size, -1)
        *_, solution, failed = get_lapack_funcs("gesv", (matrix, load))(matrix, load)
        return np.full_like(solution, np.nan) if failed else solution

    @cached_property
    def _packed(self) -> Array:
        """Rectangular full packed storage: half the assembly, and a faster Cholesky."""
        return np.array([lapack.dtrttf(matrix.T, "N", "L")[0] for matrix in self.matrices])

    def _assembled(self, weights: Array) -> Iterator[tuple[slice, Array]]:
        matrix_bytes = 4 * self.size**2  # half a matrix of doubles
        for rows in blocks(len(weights), matrix_bytes, _CACHE_BYTES):
            yield rows, weights[rows] @ self._packed
