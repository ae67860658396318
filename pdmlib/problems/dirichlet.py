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

# A row's coupling is the sum of its entries off the diagonal, with the units taken out.
_WEAK_COUPLING = 1e-3  # what a penalty of 1e6 leaves
_STRONG_COUPLING = 0.1  # an ordinary row has about 1
_SWAMPING = 1e4  # times the energy of the other rows: two digits of a relative error are lost


def diagonal_rows(matrices: list[Sparse]) -> Array:
    """Mark the rows in which no matrix has an entry off the diagonal."""
    marked = np.ones(matrices[0].shape[0], dtype=bool)
    for matrix in matrices:
        rows, columns = sparse.coo_array(matrix).nonzero()
        marked[rows[rows != columns]] = False
    return marked


def identity_rows(matrices: list[Sparse]) -> Array:
    """Mark the diagonal rows whose unknown other rows refer to, which spoils the symmetry."""
    diagonal_columns = diagonal_rows([matrix.T for matrix in matrices])
    return diagonal_rows(matrices) & ~diagonal_columns


def identity_row_hint(matrices: list[Sparse]) -> str:
    """A sentence for messages about lost definiteness, if identity rows may be the cause."""
    count = identity_rows(matrices).sum()
    if not count:
        return ""
    return f" Likely cause: {count} identity rows impose non-zero Dirichlet values. {LIFT}"


def decouple_zero_rows(matrices: list[Sparse], loads: Array) -> list[Sparse]:
    """Clear, in place, the columns of unknowns that identity rows hold at zero.

    That changes no solution, and restores the symmetry.
    """
    held_at_zero = identity_rows(matrices) & ~loads.any(axis=0)
    if not held_at_zero.any():
        return matrices
    for matrix in matrices:
        entries = matrix.tocoo()  # in the order of matrix.data
        matrix.data[held_at_zero[entries.col] & (entries.row != entries.col)] = 0
        matrix.eliminate_zeros()
    return matrices


def refuse_weighted_rows(matrices: list[Sparse], weights: Array, loads: Array) -> None:
    """Identity rows that get weighted impose g / weight where g was meant.

    `weights` and `loads` are those of a few points, one per row.
    """
    diagonals = np.array([matrix.diagonal() for matrix in matrices])
    holds_ones = np.isin(diagonals, (0, 1)).all(axis=0)
    rows = identity_rows(matrices) & holds_ones & loads.any(axis=0)
    divisors = weights @ diagonals[:, rows]
    if np.allclose(divisors, 1):
        return
    # A load that varies in proportion to the divisor has been weighted to make up for it.
    values = loads[:, rows]
    divisors_vary = (divisors != divisors[0]).any()
    if divisors_vary and np.allclose(values * divisors[0], values[0] * divisors, atol=0):
        return
    raise ValueError(
        f"{rows.sum()} identity rows impose non-zero Dirichlet values, but the matrix weights "
        f"scale those rows, and would divide the values. {LIFT}"
    )


def refuse_loaded_penalty(matrix: Sparse, load: Array) -> None:
    """A penalty with non-zero boundary values swamps the energy norm, and all errors in it."""
    scale = unit_scale([matrix], np.ones(1))
    off_diagonal = sparse.triu(matrix, 1) + sparse.tril(matrix, -1)
    coupling = abs(scaled(off_diagonal, scale)).sum(axis=1)
    # A penalised row is weakly coupled, but has a neighbour that is strongly coupled elsewhere.
    weak = (coupling > 0) & (coupling < _WEAK_COUPLING)
    strong = coupling > _STRONG_COUPLING
    has_strong_neighbour = abs(matrix) @ strong > 0
    penalised = weak & has_strong_neighbour
    energy = np.abs(load / scale) ** 2
    if energy[penalised].sum() > _SWAMPING * energy[~weak].sum():
        raise ValueError(
            f"{penalised.sum()} rows impose non-zero Dirichlet values by a large penalty, which "
            f"would swamp every error in the energy norm. {LIFT}"
        )
