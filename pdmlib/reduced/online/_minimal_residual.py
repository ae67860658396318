"""Minimal-residual projection, which is regular wherever A(p) is.

In an orthonormal basis of the residual's terms, the residual of coefficients c is b(p) − R(p)c.
The smallest singular value β_N of R(p) tells how much error a residual can stand for.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from pdmlib._support.arrays import EPS, Array, blocks
from pdmlib._support.blas import across_cores

_BLOCK_BYTES = 2**23  # the matrices R(p) are tall, so only a few are assembled at a time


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

    def solve(self, theta: Array, phi: Array) -> tuple[Array, Array]:
        """The coefficients (m, N) and β_N (m,). Both are NaN where A(p) is singular."""
        if not self.size or not len(theta):
            return np.zeros((len(theta), self.size)), np.ones(len(theta))

        def part(rows: slice) -> Array:
            """Per point, the coefficients and then β_N."""
            triangles, loads = self._triangular(theta[rows], phi[rows])
            answers = np.full((len(loads), self.size + 1), np.nan, loads.dtype)
            for row, values in enumerate(np.linalg.svdvals(triangles)):
                if values[-1] > EPS * values[0]:
                    answers[row, :-1] = solve_triangular(
                        triangles[row], loads[row], check_finite=False
                    )
                    answers[row, -1] = values[-1]
            return answers

        answers = across_cores(part, len(theta), flops_per_row=8 * self._rank * self.size**2)
        return answers[:, :-1], answers[:, -1].real

    def by_size(self, theta: Array, phi: Array) -> Array:
        """Row n is the solution with the first n vectors, at one point."""
        if not self.size:
            return np.zeros((1, 0))
        (triangle,), (load,) = self._triangular(theta[None], phi[None])
        shortened = np.triu(np.tile(load[:, None], self.size + 1), 1)  # column n keeps n entries
        return solve_triangular(triangle, shortened).T

    def _triangular(self, theta: Array, phi: Array) -> tuple[Array, Array]:
        """Triangular systems (m, N, N) and (m, N) with the same solutions.

        They come from the QR factor of [R b]; the normal equations would stall at √eps.
        """
        parts = []
        for rows in blocks(len(theta), self._terms[0].nbytes, _BLOCK_BYTES):
            matrices = (theta[rows] @ self._terms).reshape(-1, self.size, self._rank)
            loads = phi[rows] @ self._loads
            both = np.concatenate([matrices, loads[:, None]], axis=1)
            parts.append(np.linalg.qr(both.swapaxes(1, 2), mode="r"))
        factors = np.concatenate(parts)
        return factors[:, :-1, :-1], factors[:, :-1, -1]
