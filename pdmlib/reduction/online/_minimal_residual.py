"""Minimal-residual projection, which is regular wherever A(p) is.

In an orthonormal basis of the residual's terms, the residual of coefficients c is b(p) − R(p)c.
The smallest singular value β_N of R(p) tells how much error a residual can stand for.

The normal equations RᴴRc = Rᴴb are quick to solve, but square the condition number. One correction
by the true residual wins the digits back, unless R is so ill-conditioned that it needs a QR
factorisation. Even a well-conditioned R gets the correction, which tolerances near round-off need.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from pdmlib._support.arrays import EPS, Array, blocks
from pdmlib._support.blas import across_cores
from pdmlib.reduction.online._normal_equations import FromAssembly, FromProducts
from pdmlib.reduction.online._small_cholesky import Factors

_BLOCK_BYTES = 2**22  # only so many matrices are assembled at a time
_WORST_CONDITION = 1e11  # of RᴴR; a solve and its correction then keep five digits each
_FEW_TERMS = 6  # with more, the Q² products of their pairs cost more than they save


class MinimalResidual:
    """Built from the coordinates of `loads` load terms, then `terms` per basis vector."""

    def __init__(self, coordinates: Array, loads: int, terms: int) -> None:
        self.size = (len(coordinates) - loads) // terms
        # Zeros pad the coordinates, so that [R b] has at least as many rows as columns.
        rank = max(coordinates.shape[1], self.size + 1)
        padded = np.pad(coordinates, [(0, 0), (0, rank - coordinates.shape[1])])
        self._loads = padded[:loads]
        by_vector = padded[loads:].reshape(self.size, terms, rank)
        self._terms = np.ascontiguousarray(by_vector.swapaxes(0, 1))  # [q] is the transpose of R_q

    def solve(self, theta: Array, phi: Array, with_inf_sup: bool) -> tuple[Array, Array]:
        """The coefficients (m, N), and β_N (m,) if it is asked for. NaN where A(p) is singular."""
        if not self.size or not len(theta):
            return np.zeros((len(theta), self.size)), np.ones(len(theta))
        theta = theta.astype(np.result_type(theta, phi, self._terms), copy=False)
        point_bytes = self._normal.point_bytes

        def part(chosen: slice) -> Array:
            answers = [
                self._solve_block(theta[chosen][rows], phi[chosen][rows], with_inf_sup)
                for rows in blocks(chosen.stop - chosen.start, point_bytes, _BLOCK_BYTES)
            ]
            return np.vstack(answers)

        answers = across_cores(part, len(theta), flops_per_row=4 * self.size**3)
        return answers[:, :-1], answers[:, -1].real

    def by_size(self, theta: Array, phi: Array) -> Array:
        """Row n is the solution with the first n vectors, at one point."""
        if not self.size:
            return np.zeros((1, 0))
        triangle, load = _triangular(*self._system(theta, phi))
        shortened = np.triu(np.tile(load[:, None], self.size + 1), 1)  # column n keeps n entries
        return solve_triangular(triangle, shortened).T

    def _solve_block(self, theta: Array, phi: Array, with_inf_sup: bool) -> Array:
        """Per point, the coefficients and then β_N, which is NaN unless it is asked for."""
        matrices, right_sides, defects = self._normal.at(theta, phi)
        factors = Factors(matrices, self.size)
        answers = np.full((len(theta), self.size + 1), np.nan, theta.dtype)
        solutions = factors.solve(right_sides)
        answers[:, :-1] = solutions + factors.solve(defects(solutions))
        if with_inf_sup:
            answers[:, -1] = np.sqrt(factors.least_eigenvalues())

        # Round-off goes with the terms' sizes, even where they cancel.
        sizes = (np.abs(theta) @ self._column_norms).max(axis=1)
        conditions = sizes**2 * np.abs(factors.responses).max(axis=1)
        for row in np.flatnonzero(~(conditions < _WORST_CONDITION)):
            answers[row, :-1], answers[row, -1] = _by_qr(*self._system(theta[row], phi[row]))
        return answers

    def _system(self, theta: Array, phi: Array) -> tuple[Array, Array]:
        """R(p) and b(p) at one point."""
        return np.tensordot(theta, self._terms, 1).T, phi @ self._loads

    @cached_property
    def _normal(self) -> FromProducts | FromAssembly:
        if len(self._terms) <= _FEW_TERMS:
            return FromProducts(self._terms, self._loads)
        return FromAssembly(self._terms, self._loads)

    @cached_property
    def _column_norms(self) -> Array:
        return np.linalg.norm(self._terms, axis=2)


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
