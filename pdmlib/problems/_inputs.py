"""Turning other codes' matrices and vectors into clean copies."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import Array, real_array

Sparse: TypeAlias = Any  # a SciPy CSR array


def as_matrix(matrix: Any, name: str, size: int | None = None) -> Sparse:
    """Return a square CSR copy, without duplicate entries or stored zeros."""
    if isinstance(matrix, tuple) and any(map(sparse.issparse, matrix)):
        raise TypeError(f"{name} is a tuple, not a matrix; skfem.condense needs expand=False.")
    if not sparse.issparse(matrix):
        matrix = as_numbers(matrix, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ValueError(f"{name} must be a square matrix; got shape {matrix.shape}.")
    if size not in (None, matrix.shape[0]):
        raise ValueError(
            f"{name} has shape {matrix.shape}, but matrices[0] has {(size, size)}. All must "
            "have one size: remove the same boundary unknowns from each."
        )
    entries = sparse.coo_array(matrix.copy())
    # Floats first: duplicates summed as int8 or float32 would overflow or round.
    clean = sparse.csr_array(
        (as_numbers(entries.data, name), (entries.row, entries.col)), shape=entries.shape
    )
    clean.eliminate_zeros()
    return clean


def as_matrices(matrices: Any) -> list[Sparse]:
    items = _items(matrices, "matrices", item_ndim=2)
    first = as_matrix(items[0], "matrices[0]")
    rest = enumerate(items[1:], start=1)
    return [first, *(as_matrix(item, f"matrices[{q}]", first.shape[0]) for q, item in rest)]


def as_vectors(vectors: Any, name: str, size: int) -> Array:
    """Return (count, size), from one vector, a list of them, or a table of rows or columns."""
    if sparse.issparse(vectors):
        vectors = vectors.toarray()
    if isinstance(vectors, np.ndarray) and vectors.ndim == 2 and vectors.dtype != object:
        vectors = np.asarray(vectors.T if vectors.shape[1] != size else vectors)
    items = _items(vectors, name, item_ndim=1)
    if len(items) == size and all(np.shape(item) == (1,) for item in items):
        items = [items]  # one column, as nested lists
    rows = []
    for q, item in enumerate(items):
        row = as_numbers(item.toarray() if sparse.issparse(item) else item, f"{name}[{q}]")
        if row.size != size or row.squeeze().ndim > 1:
            raise ValueError(
                f"{name}[{q}] has shape {row.shape}, but the matrices have size {size}. Pass "
                f"vectors of {size} entries, with the same boundary unknowns removed."
            )
        rows.append(row.ravel())
    return np.array(rows)


def _items(given: Any, name: str, item_ndim: int) -> list[Any]:
    """List the items of a sequence or a MATLAB cell array; wrap a single item."""
    if sparse.issparse(given):
        return [given]
    if isinstance(given, np.ndarray):
        if given.dtype != object and given.ndim <= item_ndim:
            return [given]
        given = given.ravel() if given.dtype == object else given
    if isinstance(given, str | dict) or not np.iterable(given):
        raise TypeError(
            f"{name} must be an array or a list of arrays, not {type(given).__name__}. Read "
            "files with scipy.io.mmread or loadmat, and pass the arrays that they hold."
        )
    items = list(given)
    if not items:
        raise ValueError(f"{name} is empty; pass at least one.")
    depth, first = 0, items[0]
    while isinstance(first, list | tuple) and first:
        depth, first = depth + 1, first[0]
    return [items] if not sparse.issparse(first) and depth + np.ndim(first) < item_ndim else items


def is_one_triangle(matrices: list[Sparse]) -> bool:
    """Whether all entries off the diagonal lie on one side of it."""
    above, below = (
        any(side(m, k).nnz for m in matrices) for side, k in [(sparse.triu, 1), (sparse.tril, -1)]
    )
    return above != below


def as_numbers(values: Any, name: str) -> Array:
    """Return a finite copy in double precision, complex only if it has an imaginary part."""
    try:
        is_complex = np.iscomplexobj(values)
    except ValueError:
        is_complex = False  # ragged, which real_array explains
    if not is_complex:
        return real_array(values, name)
    real, imaginary = real_array(np.real(values), name), real_array(np.imag(values), name)
    return real + 1j * imaginary if imaginary.any() else real
