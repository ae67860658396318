"""Minimal-residual projection, which is regular wherever A(p) is.

In an orthonormal basis of the residual's terms, the residual of coefficients c is b(p) − R(p)c.
The smallest singular value β_N of R(p) tells how much error a residual can stand for.

The normal equations RᴴRc = Rᴴb are quick to solve, but square the condition number. One correction
by the true residual wins the digits back, unless R is so ill-conditioned that it needs a QR
factorisation.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, solve_triangular

from pdmlib._support.arrays import EPS, Array, blocks
from pdmlib._support.blas import across_cores
from pdmlib.reduced.online._small_cholesky import (
    cholesky,
    least_eigenvalue,
    random_vector,
    solve_with,
)

_BLOCK_BYTES = 2**22  # the matrices R(p) are tall, so only a few are assembled at a time
_WORST_CONDITION = 1e11  # of RᴴR; a solve and its correction then keep five digits each


class MinimalResidual:
    """Built from the coordinates of `loads` load terms, then `terms` per basis vector."""

    def __init__(self, coordinates: Array, loads: int, terms: int) -> None:
        self.size = (len(coordinates) - loads) // terms
        # Zeros pad the coordinates, so that [R b] has at least as many rows as columns.
        self._rank = max(coordinates.shape[1], self.size + 1)
        padded = np.pad(coordinates, [(0, 0), (0, self._rank - coordinates.shape[1])])
        self._loads = padded[:loads]
        by_term = padded[loads:].reshape(self.size, terms, self._rank).swapaxes(0, 1)
        self._terms = by_term.reshape(terms, self.size * self._rank)

    def solve(self, theta: Array, phi: Array, with_stability: bool) -> tuple[Array, Array]:
        """The coefficients (m, N), and β_N (m,) if it is asked for. NaN where A(p) is singular."""
        if not self.size or not len(theta):
            return np.zeros((len(theta), self.size)), np.ones(len(theta))
        dtype = np.result_type(theta, phi, self._terms)

        def part(rows: slice) -> Array:
            """Per point, the coefficients and then β_N."""
            answers = np.empty((rows.stop - rows.start, self.size + 1), dtype)
            systems = self._systems(theta[rows], phi[rows])
            for answer, (matrix, load) in zip(answers, systems, strict=True):
                found = _by_normal_equations(matrix, load, with_stability)
                answer[:-1], answer[-1] = found or _by_qr(matrix, load)
            return answers

        answers = across_cores(part, len(theta), flops_per_row=2 * self._rank * self.size**2)
        return answers[:, :-1], answers[:, -1].real

    def by_size(self, theta: Array, phi: Array) -> Array:
        """Row n is the solution with the first n vectors, at one point."""
        if not self.size:
            return np.zeros((1, 0))
        (system,) = self._systems(theta[None], phi[None])
        triangle, load = _triangular(*system)
        shortened = np.triu(np.tile(load[:, None], self.size + 1), 1)  # column n keeps n entries
        return solve_triangular(triangle, shortened).T

    def _systems(self, theta: Array, phi: Array) -> Iterator[tuple[Array, Array]]:
        """R(p), in the column order that LAPACK wants, and b(p)."""
        for rows in blocks(len(theta), self._terms[0].nbytes, _BLOCK_BYTES):
            matrices = (theta[rows] @ self._terms).reshape(-1, self.size, self._rank)
            yield from zip(matrices.swapaxes(1, 2), phi[rows] @ self._loads, strict=True)


def _by_normal_equations(
    matrix: Array, load: Array, with_stability: bool
) -> tuple[Array, float] | None:
    """The solution and β_N, which is NaN unless asked for. None if they would lose digits."""
    if np.iscomplexobj(matrix):
        gram = blas.zherk(1, matrix, trans=2, lower=True)
    else:
        gram = blas.dsyrk(1, matrix, trans=1, lower=True)
    factor = cholesky(gram)
    if factor is None:
        return None
    response = solve_with(factor, random_vector(len(gram)))
    condition = gram.diagonal().real.max() * np.abs(response).max()
    if not condition < _WORST_CONDITION:
        return None
    solution = solve_with(factor, (load.conj() @ matrix).conj())
    residual = load - matrix @ solution
    solution += solve_with(factor, (residual.conj() @ matrix).conj())
    return solution, np.sqrt(least_eigenvalue(factor)) if with_stability else np.nan


def _by_qr(matrix: Array, load: Array) -> tuple[Array, float]:
    """The solution and β_N; NaN if the matrix is singular."""
    triangle, load = _triangular(matrix, load)
    values = np.linalg.svdvals(triangle)
    if not values[-1] > EPS * values[0]:
        return np.full(len(load), np.nan), np.nan
    return solve_triangular(triangle, load, check_finite=False), values[-1]


def _triangular(matrix: Array, load: Array) -> tuple[Array, Array]:
    """A triangular system with the same solution, from the QR factor of [R b]."""
    factor = np.asarray(np.linalg.qr(np.column_stack([matrix, load]), mode="r"))
    return factor[:-1, :-1], factor[:-1, -1]
