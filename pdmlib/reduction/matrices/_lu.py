"""LU factorisations of one matrix in CSC form. Each gives its solve, or None if it is singular."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import maximum_flow
from scipy.sparse.linalg import splu

from pdmlib._support.arrays import Array
from pdmlib.reduction.matrices.reading import Sparse
from pdmlib.reduction.matrices.units import row_maxima

_LEAST_PIVOT = 0.01  # of its column's largest entry; refinement makes up for the digits lost


def band_entries(size: int, reach: int) -> int:
    """Those of `band_lu`'s factor. Swapping rows doubles the reach above the diagonal."""
    return size * (3 * reach + 1)


def band_lu(matrix: Sparse, reach: int) -> Callable[[Array], Array] | None:
    """By LAPACK, for a matrix whose entries are at most `reach` places from the diagonal."""
    entries = matrix.tocoo()
    size = matrix.shape[0]
    band = np.zeros(band_entries(size, reach), matrix.dtype).reshape(size, -1).T
    band[2 * reach + entries.row - entries.col, entries.col] = entries.data
    factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
    factors, pivots, zero_pivot = factorise(band, reach, reach, overwrite_ab=True)
    if zero_pivot:
        return None

    def solve(loads: Array) -> Array:
        # SciPy's wrapper renumbers the pivots in place while it works, so each call gets a copy.
        solutions, _ = substitute(factors, reach, reach, loads, pivots.copy())
        return solutions

    return solve


def sparse_lu(matrix: Sparse) -> Callable[[Array], Array] | None:
    """By SuperLU, in the order of the matrix if its diagonal allows that."""
    column_maxima = row_maxima(abs(matrix).T)
    has_strong_diagonal = (np.abs(matrix.diagonal()) > _LEAST_PIVOT * column_maxima).all()
    if not has_strong_diagonal and not has_full_structural_rank(matrix):
        return None  # whatever its entries are; SuperLU can crash on such a matrix
    try:
        if has_strong_diagonal:
            return splu(matrix, "NATURAL", _LEAST_PIVOT, options={"SymmetricMode": True}).solve
        return splu(matrix).solve  # pivots off the diagonal would ruin our order
    except RuntimeError as error:
        if "singular" in str(error):
            return None
        raise


def has_full_structural_rank(matrix: Sparse) -> bool:
    """Whether each row can be matched with a column of its own in which it has an entry.

    A matching is a flow from a source through the rows and then the columns to a sink, with room
    for one unit on each edge. SciPy's `structural_rank` does not return on some saddle points.
    """
    size = matrix.shape[0]
    entries = matrix.tocoo()
    rows = np.arange(size)
    columns = size + rows
    source = 2 * size
    sink = source + 1
    tails = np.concatenate([np.full(size, source), entries.row, columns])
    heads = np.concatenate([rows, size + entries.col, np.full(size, sink)])
    edges = tails.astype(np.intc), heads.astype(np.intc)
    graph = sparse.csr_array((np.ones(len(tails), np.intc), edges), shape=(sink + 1, sink + 1))
    return maximum_flow(graph, source, sink, method="dinic").flow_value == size
