"""Direct solves with Σ weights[q] · matrices[q], ordered once for all weights."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from pdmlib._arrays import Array
from pdmlib._lapack import band_cholesky
from pdmlib.problems._inputs import Sparse

Solve: TypeAlias = Callable[[Array], Array]

# LAPACK's band Cholesky beats SuperLU until the band holds about this many times its entries.
_BAND_ALLOWANCE = 4


class Solver:
    """Banded Cholesky where the band is narrow, a sparse factorisation elsewhere."""

    def __init__(self, matrices: list[Sparse], symmetric: bool) -> None:
        self.symmetric = symmetric
        self._size = size = matrices[0].shape[0]
        pattern: Sparse = sum(abs(matrix) for matrix in matrices)
        pattern = sparse.csr_array(pattern + pattern.T + sparse.identity(size))
        pattern.data[:] = -1
        entries = pattern.tocoo()

        def width(order: Array) -> int:
            place = np.argsort(order)
            return int(np.abs(place[entries.row] - place[entries.col]).max())

        # Minimum degree is slow on a scrambled numbering, so it starts from this order too.
        order = min(np.arange(size), reverse_cuthill_mckee(pattern, True), key=width)
        dominant = pattern + sparse.diags(2.0 * np.diff(pattern.indptr))
        trial = _superlu(sparse.csc_array(dominant[order][:, order]), "MMD_AT_PLUS_A", 0.0)
        self._band = width(order) + 1
        self._banded = symmetric and self._band * size <= _BAND_ALLOWANCE * trial.nnz
        self._order = order if self._banded else order[np.argsort(trial.perm_c)]
        self._place = np.argsort(self._order)
        self._collect(matrices)

    def _collect(self, matrices: list[Sparse]) -> None:
        """Lay the matrices side by side, so that one product with the weights assembles A."""
        stacked = sparse.vstack(matrices).tocoo()
        terms, rows = np.divmod(stacked.row, self._size)
        rows, columns = self._place[rows], self._place[stacked.col]
        kept = (rows >= columns) | (not self._banded)
        keys, slots = np.unique((columns * self._size + rows)[kept], return_inverse=True)
        self._columns, self._rows = np.divmod(keys, self._size)
        shape = len(keys), len(matrices)
        table = sparse.csc_array((stacked.data[kept], (slots, terms[kept])), shape=shape)
        self._table = table.toarray() if 4 * table.nnz > shape[0] * shape[1] else table
        self._band_slots = self._columns * self._band + self._rows - self._columns

    def factor(self, weights: Array, *, definite: bool = False) -> Solve | None:
        """Return a solver, or None if the sum is singular or, if asked, not positive definite."""
        values = self._table @ weights
        if self._banded:
            band = np.zeros((self._size, self._band))
            band.ravel()[self._band_slots] = values
            if band_cholesky(band):
                return self._reordered(lambda rhs: lapack.dpbtrs(band.T, rhs, lower=1)[0])
            if definite:
                return None
        matrix = sparse.csc_array((values, (self._rows, self._columns)), shape=(self._size,) * 2)
        try:
            if self._banded:  # symmetric but indefinite
                lu = splu(sparse.csc_array(matrix + sparse.tril(matrix, -1).T))
            else:
                lu = _superlu(matrix, "NATURAL", 0.0 if definite else 0.01)
        except RuntimeError as error:
            if "singular" in str(error):
                return None
            raise
        if definite and ((lu.perm_r != lu.perm_c).any() or (lu.U.diagonal() <= 0).any()):
            return None
        return self._reordered(lu.solve)

    def _reordered(self, solve: Solve) -> Solve:
        return lambda rhs: solve(rhs[self._order])[self._place]


def _superlu(matrix: Sparse, ordering: str, pivot_threshold: float) -> Any:
    return splu(matrix, ordering, pivot_threshold, options={"SymmetricMode": True})
