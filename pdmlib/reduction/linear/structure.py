"""Refusing matrices that do not say what was meant, since they would give another solution.

- Only one triangle of a symmetric matrix was exported.
- The matrix weights would divide the value in an identity row, or in a multiple of one.
- The columns of boundary values were cleared, and the loads do not seem to hold their effect.
"""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.reduction.linear.diagonal_rows import DiagonalRows, is_one_triangle
from pdmlib.reduction.linear.system import System
from pdmlib.reduction.linear.trial_points import tables_of
from pdmlib.reduction.matrices.reading import Sparse

_SHOWN = 8  # indices or values in a message
_DEPENDENT = 1e-10  # weights that differ by less from a sum of others are that sum
# The sum of all entries over that of the diagonal. It is near 0 for upwind transport, and at least
# 1/2 for a triangle of a semidefinite matrix. A wave's matrix falls a little below that.
_TRANSPORT = 0.4


def refuse_slips(
    system: System, matrices: list[Sparse], product: Sparse, rows: DiagonalRows, is_declared: bool
) -> None:
    """Judge `system`, which came from the whole `matrices` with their diagonal `rows`."""
    _refuse_triangles(system.matrices, product)  # first, as a last row looks cleared
    declared = system.dirichlet.fixed if is_declared else np.zeros(0, dtype=int)
    rows_are_meant = is_declared and not len(declared)  # by dirichlet=([], [])
    if not rows_are_meant:
        _refuse_divided_rows(rows, declared)
    if is_declared and system.dirichlet.values.any():
        _refuse_cleared_columns(system, matrices)


def refuse_empty_rows(system: System) -> None:
    sizes: Sparse = sum(map(abs, system.matrices))
    is_empty = (sizes.sum(axis=0) == 0) | (sizes.sum(axis=1) == 0)
    if is_empty.any():
        raise ValueError(
            f"A(p) is singular, since the unknowns {_listed(system.dirichlet.free[is_empty])} have "
            "an empty row or column in every matrix, as a node has that no element uses. Remove "
            "them, or hold them at zero by listing them among the indices of dirichlet=."
        )


def _refuse_triangles(matrices: list[Sparse], product: Sparse | None) -> None:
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


def _refuse_divided_rows(rows: DiagonalRows, declared: Array) -> None:
    """A row that was cleared to hold the value g gives g / weight once its matrix is weighted."""
    divided = rows.divided_by_weights(declared)
    if divided is not None:
        raise ValueError(
            f"{divided.how_many} identity rows, or multiples of them, impose non-zero Dirichlet "
            "values, but the matrix weights scale those rows, and would divide the values. Tell "
            "AffineProblem the indices and the values that you mean, which at the centre seem to "
            f"be dirichlet=({_listed(divided.indices)}, {_listed(divided.values)}). To take the "
            "rows as they are, pass dirichlet=([], [])."
        )


def _refuse_cleared_columns(system: System, matrices: list[Sparse]) -> None:
    held = system.dirichlet
    has_value = held.values.any(axis=0)
    columns = held.fixed[has_value]
    if any(matrix[:, columns][held.free].nnz for matrix in matrices):
        return
    if not _loads_may_hold_the_values(system):
        raise ValueError(
            f"The values in dirichlet reach no other unknown, since the columns {_listed(columns)} "
            "were cleared in every matrix, and the loads do not seem to hold their effect. Pass "
            "the matrices as they were assembled, with those columns in them. If the loads are "
            "right, pass check=False."
        )


def _loads_may_hold_the_values(system: System) -> bool:
    """The effect of a value has the weight of a matrix times its own, so a load must have that."""
    held = system.dirichlet
    theta, psi, phi = tables_of([system.matrix_weights, held.weights, system.load_weights])
    theta = theta[:, [matrix.nnz > 0 for matrix in system.matrices]]
    psi = psi[:, held.values.any(axis=1)]
    phi = phi[:, system.loads.any(axis=1)]
    products = (theta[:, :, None] * psi[:, None, :]).reshape(len(theta), -1)

    # Any source may have a constant weight, so only the changes tell.
    needed = products - products[0]
    given = phi - phi[0]
    if not needed.any():
        return phi.size > 0
    return _rank(np.hstack([needed, given])) < _rank(needed) + _rank(given)


def _rank(table: Array) -> int:
    norms = np.linalg.norm(table, axis=0)
    if not norms.any():
        return 0
    return int(np.linalg.matrix_rank(table[:, norms > 0] / norms[norms > 0], _DEPENDENT))


def _listed(numbers: Array) -> str:
    shown = [f"{number:.10g}" for number in numbers[:_SHOWN]]
    if len(numbers) > _SHOWN:
        shown.append("...")
    return f"[{', '.join(shown)}]"
