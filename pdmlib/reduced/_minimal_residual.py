"""Minimal-residual projection, which is regular wherever A(p) is.

In an orthonormal basis of the residual's terms, the residual of coefficients c is b(p) − R(p)c.
The smallest singular value β_N of R(p) tells how much error a residual can stand for.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from pdmlib._support.arrays import EPS, Array, blocks
from pdmlib._support.blas import across_cores

_BLOCK_BYTES = 2**23


class MinimalResidual:
    """Built from the coordinates of `loads` load terms, then `terms` per basis vector."""

    def __init__(self, coordinates: Array, loads: int, terms: int) -> None:
        self.size = size = (len(coordinates) - loads) // terms
        self._rank = max(coordinates.shape[1], size + 1)
        coordinates = np.pad(coordinates, [(0, 0), (0, self._rank - coordinates.shape[1])])
        self._loads = coordinates[:loads]
        columns = coordinates[loads:].reshape(size, terms, self._rank).swapaxes(0, 1)
        self._terms = columns.reshape(terms, size * self._rank)

    def solve(self, theta: Array, phi: Array) -> tuple[Array, Array]:
        """The coefficients (m, N) and β_N (m,). Both are NaN where A(p) is singular."""
        if not self.size or not len(theta):
            return np.zeros((len(theta), self.size)), np.ones(len(theta))

        def part(rows: slice) -> Array:
            triangles = self._triangles(theta[rows], phi[rows])
            values = np.linalg.svdvals(triangles[:, :-1, :-1])
            regular = values[:, -1] > EPS * values[:, 0]
            answers = np.full(triangles.shape[:2], np.nan, triangles.dtype)
            for row in np.flatnonzero(regular):
                matrix, load = triangles[row, :-1, :-1], triangles[row, :-1, -1]
                answers[row, :-1] = solve_triangular(matrix, load, check_finite=False)
            answers[regular, -1] = values[regular, -1]
            return answers

        answers = across_cores(part, len(theta), 8 * self._rank * self.size**2)
        return answers[:, :-1], answers[:, -1].real

    def by_size(self, theta: Array, phi: Array) -> Array:
        """Row n − 1 is the solution with the first n vectors, at one point."""
        triangle = self._triangles(theta[None], phi[None])[0, :-1]
        loads = np.triu(np.tile(triangle[:, -1:], self.size))
        return np.asarray(solve_triangular(triangle[:, :-1], loads).T)

    def _triangles(self, theta: Array, phi: Array) -> Array:
        """The QR factor of [R b] per point; the normal equations would stall at √eps."""
        triangles = []
        for rows in blocks(len(theta), self._terms[0].nbytes, _BLOCK_BYTES):
            matrices = (theta[rows] @ self._terms).reshape(-1, self.size, self._rank)
            both = np.concatenate([matrices, (phi[rows] @ self._loads)[:, None]], axis=1)
            triangles.append(np.linalg.qr(both.swapaxes(1, 2), mode="r"))
        return np.concatenate(triangles)
