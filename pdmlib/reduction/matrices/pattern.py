"""Sparse matrices as flat arrays of entries, although their stored places differ."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import Array
from pdmlib.reduction.matrices.reading import Sparse


class Pattern:
    """All the places at which some matrix has had an entry.

    New places come last, so an earlier array of entries stays valid: it only ends sooner.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._use(np.zeros(0, dtype=np.int64))
        # Most matrices have the last one's structure, and are then read by one copy.
        self._last_structure = np.zeros(0), np.zeros(0)
        self._last_numbers = np.zeros(0, dtype=int)

    def __len__(self) -> int:
        return len(self._places)

    def entries(self, matrix: Sparse) -> Array:
        """Those of a CSR array without duplicates."""
        matrix.sort_indices()
        structure = matrix.indptr, matrix.indices
        if not all(map(np.array_equal, structure, self._last_structure)):
            self._last_numbers = self._numbers(matrix)
            self._last_structure = structure
        entries = np.zeros(len(self._places), matrix.dtype)
        entries[self._last_numbers] = matrix.data
        return entries

    def matrix(self, entries: Array) -> Sparse:
        """Undo `entries`."""
        if len(entries) < len(self._places):
            entries = np.pad(entries, (0, len(self._places) - len(entries)))
        arrays = entries[self._order], self._counted.indices.copy(), self._counted.indptr.copy()
        return sparse.csr_array(arrays, self._shape)

    def rows_and_columns(self) -> tuple[Array, Array]:
        """Those of each entry."""
        return np.divmod(self._places, self._shape[1])

    def _numbers(self, matrix: Sparse) -> Array:
        """Where each stored entry stands in the flat array, which grows if it has to."""
        ones = np.ones(matrix.nnz, self._counted.dtype)
        structure = sparse.csr_array((ones, matrix.indices, matrix.indptr), self._shape)
        known = structure.multiply(self._counted)
        if known.nnz < matrix.nnz:
            new = (structure - known.sign()).tocoo()
            places = new.row.astype(np.int64) * self._shape[1] + new.col
            self._use(np.append(self._places, places))
            known = structure.multiply(self._counted)
        return known.data - 1

    def _use(self, places: Array) -> None:
        rows, columns = self._shape
        self._places = places
        self._order = np.argsort(places, kind="stable")
        in_order = places[self._order]
        index = np.int32 if max(len(places), columns) < np.iinfo(np.int32).max else np.int64
        row_starts = np.searchsorted(in_order, np.arange(rows + 1) * columns)
        arrays = self._order + 1, in_order % columns, row_starts
        # Each place holds its number, counted from 1 since a sparse product drops zeros.
        self._counted = sparse.csr_array(tuple(each.astype(index) for each in arrays), self._shape)
