"""Symmetric matrices of which only one triangle was exported."""

from __future__ import annotations

from scipy import sparse

from pdmlib.reduction.matrices.reading import Sparse

# The sum of all entries over that of the diagonal. It is near 0 for upwind transport, and at least
# 1/2 for a triangle of a semidefinite matrix. A wave's matrix falls a little below that.
_TRANSPORT = 0.4


def is_one_triangle(matrix: Sparse) -> bool:
    """Whether there are entries off the diagonal, and all lie on one side of it."""
    return bool(sparse.triu(matrix, 1).nnz) != bool(sparse.tril(matrix, -1).nnz)


def refuse_triangles(matrices: list[Sparse], product: Sparse | None) -> None:
    suspects = [f"matrices[{q}]" for q, matrix in enumerate(matrices) if _looks_halved(matrix)]
    if product is not None and is_one_triangle(product):
        suspects.append("product")
    if suspects:
        raise ValueError(
            f"These are triangular, as if only half was exported: {', '.join(suspects)}. For each "
            "K that is one half of a symmetric matrix, pass K + K.T - "
            "scipy.sparse.diags(K.diagonal()). If they are meant as they are, pass check=False."
        )


def _looks_halved(matrix: Sparse) -> bool:
    """Whether a term is triangular, but neither a coupling block nor upwind transport."""
    if not is_one_triangle(matrix):
        return False
    rows, columns = matrix.nonzero()
    has_diagonal = matrix.diagonal() != 0
    is_coupling_block = not (has_diagonal[rows] & has_diagonal[columns])[rows != columns].any()
    is_transport = abs(matrix.sum()) < _TRANSPORT * abs(matrix.diagonal().sum())
    return not (is_coupling_block or is_transport)
