"""Galerkin projection: many small dense systems Σ weights[q] · matrices[q], solved in batches."""

from __future__ import annotations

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

    def solve(self, weights: Array, loads: Array) -> Array:
        """The solutions (m, N) for `weights` (m, Q) and `loads` (m, N)."""
        solutions, _ = self.solve_definite(weights, loads)
        if np.count_nonzero(np.isnan(solutions)):  # quicker than any() for one point
            for row in np.flatnonzero(np.isnan(solutions[:, 0])):
                solutions[row] = self._solve_by_lu(weights[row], loads[row])
        return solutions

    def solve_definite(
        self, weights: Array, loads: Array, with_eigenvalues: bool = False
    ) -> tuple[Array, Array | None]:
        """Likewise, but NaN unless the matrix is symmetric and positive definite.

        Each matrix's least eigenvalue comes second, if it is asked for.
        """
        if not self.size:
            return loads, np.ones(len(loads)) if with_eigenvalues else None
        is_real = self.matrices.dtype == loads.dtype == float
        if len(loads) == 1 and self.symmetric and is_real and not with_eigenvalues:
            # The same digits as in a batch, with less overhead.
            factor, failed = lapack.dpftrf(self.size, weights[0].dot(self._packed), "N", "L", True)
            if not failed:
                return lapack.dpftrs(self.size, factor, loads.T, "N", "L")[0].T, None
        weights = weights.astype(np.result_type(weights, loads, self.matrices), copy=False)

        def part(chosen: slice) -> Array:
            given = loads[chosen]
            answers = np.full((len(given), self.size + 1), np.nan, weights.dtype)
            if self.symmetric:
                for rows in blocks(len(given), self._packed[0].nbytes, _CACHE_BYTES):
                    factors = Factors(weights[chosen][rows] @ self._packed, self.size)
                    answers[rows, :-1] = factors.solve(given[rows])
                    if with_eigenvalues:
                        answers[rows, -1] = factors.least_eigenvalues()
            return answers

        answers = across_cores(part, len(loads), self.size**3)
        return answers[:, :-1], answers[:, -1].real if with_eigenvalues else None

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

    def _solve_by_lu(self, weights: Array, load: Array) -> Array:
        matrix = (weights @ self.matrices.reshape(len(weights), -1)).reshape(self.size, -1)
        *_, solution, failed = get_lapack_funcs("gesv", (matrix, load))(matrix, load)
        return np.full_like(solution, np.nan) if failed else solution

    @cached_property
    def _packed(self) -> Array:
        return pack(self.matrices)
