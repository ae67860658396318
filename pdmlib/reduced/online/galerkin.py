"""Galerkin projection: many small dense systems Σ weights[q] · matrices[q], solved in batches."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs, lapack

from pdmlib._support.arrays import Array, blocks
from pdmlib._support.blas import across_cores
from pdmlib._support.lapack import cholesky_solve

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
        if not self.size:
            return loads
        if len(loads) == 1:
            return self._solve_one(weights[0], loads[0])[None]
        return across_cores(
            lambda rows: self._solve_many(weights[rows], loads[rows]), len(loads), self.size**3
        )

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

    def by_size(self, weights: Array, load: Array) -> Array:
        """Row n is the solution with the first n vectors, at one point."""
        matrix = np.tensordot(weights, self.matrices, 1)
        solutions = np.zeros((self.size + 1, self.size), np.promote_types(matrix.dtype, load.dtype))
        for n in range(1, self.size + 1):
            solutions[n, :n] = np.linalg.solve(matrix[:n, :n], load[:n])
        return solutions

    def _solve_many(self, weights: Array, loads: Array) -> Array:
        solutions = np.full(loads.shape, np.nan, np.result_type(weights, loads, self.matrices))
        if self.has_gains(loads):
            for rows, packed in self._assembled(weights):
                cholesky_solve(packed, loads[rows], None, solutions[rows])
        # What is still NaN is not symmetric, or not definite.
        for row in np.flatnonzero(np.isnan(solutions[:, 0])):
            solutions[row] = self._solve_by_lu(weights[row], loads[row])
        return solutions

    def _solve_one(self, weights: Array, load: Array) -> Array:
        """The same digits as in a batch, with less overhead."""
        if self.has_gains(load):
            factor, failed = lapack.dpftrf(self.size, weights @ self._packed, "N", "L", True)
            if not failed:
                solution, _ = lapack.dpftrs(self.size, factor, load[:, None], "N", "L")
                return solution[:, 0]
        return self._solve_by_lu(weights, load)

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
