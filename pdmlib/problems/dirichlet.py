"""Dirichlet conditions that other codes leave in their matrices."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import Array
from pdmlib.problems._inputs import Sparse
from pdmlib.problems.units import scaled, unit_scale

LIFT = (
    "Remove those unknowns, and move their values g to the right-hand side as loads "
    "-A_q[:, fixed] @ g with the weights of the matrices (skfem.condense with expand=False)."
)


def identity_rows(matrices: list[Sparse]) -> Array:
    """Mark unknowns whose row holds only a diagonal entry, though other rows refer to them."""
    entries = sparse.coo_array(sum(abs(matrix) for matrix in matrices))
    coupling = entries.row != entries.col
    marked = np.zeros(entries.shape[0], dtype=bool)
    marked[entries.col[coupling]] = True
    marked[entries.row[coupling]] = False
    return marked


def identity_row_hint(matrices: list[Sparse]) -> str:
    """A sentence for messages about lost definiteness, if identity rows may be the cause."""
    rows = identity_rows(matrices).sum()
    cause = f" Likely cause: {rows} identity rows impose non-zero Dirichlet values. {LIFT}"
    return cause if rows else ""


def decouple_zero_rows(matrices: list[Sparse], loads: Array) -> list[Sparse]:
    """Clear the columns of unknowns that identity rows hold at zero, which restores symmetry."""
    zero = identity_rows(matrices) & ~loads.any(axis=0)
    for matrix in matrices if zero.any() else []:
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        matrix.data[zero[matrix.indices] & (rows != matrix.indices)] = 0
        matrix.eliminate_zeros()
    return matrices


def refuse_weighted_rows(matrices: list[Sparse], weights: Array, loads: Array) -> None:
    """Identity rows that get weighted impose g / weight where g was meant.

    `weights` and `loads` are those of a few points, one per row.
    """
    diagonals = np.array([matrix.diagonal() for matrix in matrices])
    rows = identity_rows(matrices) & np.isin(diagonals, (0, 1)).all(axis=0) & loads.any(axis=0)
    scales, loads = weights @ diagonals[:, rows], loads[:, rows]
    load_follows = (scales != scales[0]).any() and np.allclose(
        loads * scales[0], loads[0] * scales, atol=0
    )
    if not np.allclose(scales, 1) and not load_follows:
        raise ValueError(
            f"{rows.sum()} identity rows impose non-zero Dirichlet values, but the matrix weights "
            f"scale those rows, and would divide the values. {LIFT}"
        )


def refuse_loaded_penalty(matrix: Sparse, load: Array) -> None:
    """A penalty with non-zero boundary values swamps the energy norm, and all errors in it."""
    scale = unit_scale([matrix], np.ones(1))
    coupling = abs(scaled(sparse.triu(matrix, 1) + sparse.tril(matrix, -1), scale)).sum(axis=1)
    # A penalty of 1e6 leaves 1e-3 to its neighbours, and they have stronger ties elsewhere.
    weak = (coupling < 1e-3) & (coupling > 0)
    penalised = weak & (abs(matrix) @ (coupling > 0.1) > 0)
    energy = np.abs(load / scale) ** 2
    if energy[penalised].sum() > 1e4 * energy[~weak].sum():
        raise ValueError(
            f"{penalised.sum()} rows impose non-zero Dirichlet values by a large penalty, which "
            f"would swamp every error in the energy norm. {LIFT}"
        )
