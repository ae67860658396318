"""Many small dense systems Σ weights[q] · matrices[q], solved in batches."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from pdmlib._arrays import Array, blocks

_CACHE_BYTES = 2**20  # assemble no more than the processor's cache holds


class Galerkin:
    """The projected matrices (Q, N, N). A system that cannot be solved gives NaN."""

    def __init__(self, matrices: Array, symmetric: bool) -> None:
        self.matrices, self.symmetric, self.size = matrices, symmetric, matrices.shape[1]
        if symmetric and self.size:
            # Rectangular full packed storage: half the assembly, and a faster Cholesky.
            self._flat = np.array([lapack.dtrttf(matrix.T, "N", "L")[0] for matrix in matrices])
        else:
            self._flat = matrices.reshape(len(matrices), self.size**2)

    def solve(self, weights: Array, loads: Array) -> Array:
        """The solutions (m, N) for `weights` (m, Q) and `loads` (m, N)."""
        solutions, size = np.empty_like(loads), self.size
        for row, flat in self._assembled(weights):
            load = loads[row, :, None]
            if self.symmetric:
                cholesky, failed = lapack.dpftrf(size, flat, "N", "L", 1)
                if not failed:
                    solutions[row] = lapack.dpftrs(size, cholesky, load, "N", "L")[0][:, 0]
                    continue
                flat = np.tensordot(weights[row], self.matrices, 1)
            *_, solution, failed = lapack.dgesv(flat.reshape(size, size), load)
            solutions[row] = np.nan if failed else solution[:, 0]
        return solutions

    def gains(self, weights: Array, loads: Array) -> Array:
        """(L⁻¹f_N)², for A_N = LLᵀ: by how much each basis vector lowers the energy error."""
        gains = np.empty_like(loads)
        for row, flat in self._assembled(weights):
            cholesky, failed = lapack.dpftrf(self.size, flat, "N", "L", 1)
            half = lapack.dtfsm(1.0, cholesky, loads[row, :, None], uplo="L")
            gains[row] = np.nan if failed else half[:, 0] ** 2
        return gains

    def _assembled(self, weights: Array) -> Iterator[tuple[int, Array]]:
        for rows in blocks(len(weights) if self.size else 0, self._flat[0].nbytes, _CACHE_BYTES):
            yield from enumerate(weights[rows] @ self._flat, rows.start)
