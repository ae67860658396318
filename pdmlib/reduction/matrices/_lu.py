"""The LU factorisation of one matrix in CSC form."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow
from scipy.sparse.linalg import splu

from pdmlib._support.arrays import Array
from pdmlib.reduction.matrices.reading import Sparse
from pdmlib.reduction.matrices.units import row_maxima

_LEAST_PIVOT = 0.01  # of its column's largest entry; refinement makes up for the digits lost


def sparse_lu(matrix: Sparse) -> Callable[[Array], Array] | None:
    """SuperLU's solve, or None if the matrix is singular. It keeps the order if pivots allow."""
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
