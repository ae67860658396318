"""Turning other codes' matrices and vectors into clean copies."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import Array, real_array

Sparse: TypeAlias = Any  # a SciPy CSR array
_SAME_VALUE = 1e-12  # of the largest: two formulas that agree at a corner may round differently


def as_matrix(matrix: Any, name: str, size: int | None = None) -> Sparse:
    """Return a square CSR copy, without duplicate entries or stored zeros."""
    if isinstance(matrix, tuple) and any(map(sparse.issparse, matrix)):
        raise TypeError(
            f"{name} is a tuple, not a matrix. Either pass the matrix from before skfem.condense "
            "with dirichlet=, or condense with expand=False and leave dirichlet out."
        )
    if not sparse.issparse(matrix):
        matrix = _as_numbers(matrix, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ValueError(f"{name} must be a square matrix; got shape {matrix.shape}.")
    if size not in (None, matrix.shape[0]):
        raise ValueError(
            f"{name} has shape {matrix.shape}, but matrices[0] has {(size, size)}. All must "
            "have one size: keep the boundary unknowns in each, or remove the same from each."
        )
    if sparse.issparse(matrix) and matrix.format == "csr":
        arrays: tuple[Any, ...] = matrix.indices.copy(), matrix.indptr.copy()
    else:
        matrix = sparse.coo_array(matrix.copy())
        arrays = ((matrix.row, matrix.col),)
    # Floats first: duplicates summed as int8 or float32 would overflow or round.
    clean = sparse.csr_array((_as_numbers(matrix.data, name).copy(), *arrays), shape=matrix.shape)
    clean.sum_duplicates()
    clean.eliminate_zeros()
    return clean


def as_matrices(matrices: Any) -> list[Sparse]:
    """Return clean copies of one size, from one matrix or a list of them."""
    clean = []
    size = None
    for q, item in enumerate(_items(matrices, "matrices", item_ndim=2)):
        matrix = as_matrix(item, f"matrices[{q}]", size)
        size = matrix.shape[0]
        clean.append(matrix)
    return clean


def as_vectors(vectors: Any, name: str, size: int) -> Array:
    """Return (count, size), from one vector, a list of them, or a table of rows or columns."""
    vectors = _dense(vectors)
    is_table = isinstance(vectors, np.ndarray) and vectors.ndim == 2 and vectors.dtype != object
    if is_table and vectors.shape[1] != size:
        vectors = vectors.T  # its columns are the vectors
    items = _items(vectors, name, item_ndim=1)
    if len(items) == size and all(np.shape(item) == (1,) for item in items):
        items = [items]  # one column, as nested lists
    rows = []
    for q, item in enumerate(items):
        row = _as_numbers(_dense(item), f"{name}[{q}]")
        if row.size != size or row.squeeze().ndim > 1:
            raise ValueError(
                f"{name}[{q}] has shape {row.shape}, but the matrices have size {size}. Pass "
                f"vectors of {size} entries, with the same boundary unknowns removed."
            )
        rows.append(row.ravel())
    return np.array(rows)


def as_dirichlet(given: Any, dofs: int) -> tuple[Array, Array]:
    """Return distinct indices in rising order, and a table of their values (rows, indices)."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise TypeError("dirichlet must be a pair (indices, values), such as ([0, 9], [300, 350]).")
    if isinstance(given, list) and all(isinstance(item, int | np.integer) for item in given):
        raise TypeError(
            "dirichlet must be a pair (indices, values), and a list of two integers is ambiguous. "
            f"To hold both unknowns at zero, pass dirichlet=([{given[0]}, {given[1]}], 0). To hold "
            f"the first at the value of the second, pass dirichlet=([{given[0]}], {given[1]})."
        )
    indices = _as_indices(given[0], dofs)
    if not len(indices):
        return indices, np.zeros((1, 0))
    values = _as_numbers(_dense(given[1]), "The values in dirichlet")
    if values.ndim == 2 and values.shape[1] not in (len(indices), dofs):
        values = values.T  # its columns are the rows of values
    if values.size == 1:
        values = np.full(len(indices), values.item())
    values = np.atleast_2d(values)
    if values.ndim != 2 or values.shape[1] not in (len(indices), dofs):
        raise ValueError(
            f"dirichlet has {len(indices)} indices, but values of shape {np.shape(given[1])}. Pass "
            "one number, one value per index or per unknown, or several such rows."
        )
    if values.shape[1] != len(indices):
        values = values[:, indices]

    distinct, first, repeats = np.unique(indices, return_index=True, return_inverse=True)
    gaps = abs(values - values[:, first][:, repeats])
    conflicts = indices[(gaps > _SAME_VALUE * abs(values).max(axis=1, keepdims=True)).any(axis=0)]
    if len(conflicts):
        raise ValueError(
            f"dirichlet gives unknown {conflicts[0]} two different values, as happens where two "
            "walls meet. List it once, with the value that it is to have."
        )
    if len(distinct) == dofs:
        raise ValueError("dirichlet fixes every unknown; list only those on the boundary.")
    return distinct, values[:, first]


def _as_indices(given: Any, dofs: int) -> Array:
    """Return the places of unknowns, from NumPy's indices or from a mask."""
    space = getattr(given, "obj", None)  # scikit-fem's dofs know the space that they count in
    if getattr(space, "N", dofs) > dofs:
        raise ValueError(
            f"The indices in dirichlet count the unknowns of a larger space than the {dofs} that "
            "the matrices have. If skfem.condense has removed those unknowns, leave dirichlet out. "
            "Otherwise pass the matrices from before it."
        )
    array = np.ravel(np.asarray(_dense(given)))
    is_zero_or_one = array.dtype.kind in "biuf" and np.isin(array, (0, 1)).all()
    if is_zero_or_one and len(array) == dofs:
        return np.flatnonzero(array)
    if array.dtype.kind not in "iuf" or not np.array_equal(array, array.round()):
        raise ValueError(
            f"The indices in dirichlet must be whole numbers, or a mask of {dofs} booleans; got "
            f"{len(array)} of type {array.dtype}."
        )
    if is_zero_or_one and len(array) > 2:
        raise ValueError(
            f"dirichlet has {len(array)} zeros and ones, but a mask needs one entry for each of "
            f"the {dofs} unknowns. If they are the indices 0 and 1, list each once."
        )
    outside = array[(array < -dofs) | (array >= dofs)]
    if len(outside):
        raise ValueError(
            f"dirichlet has the index {outside[0]:.0f}, but the matrices have size {dofs}. Count "
            "from 0, and pass the matrices with the boundary unknowns in them."
        )
    return array.astype(int) % dofs


def _dense(array: Any) -> Any:
    """Turn a sparse matrix or an np.matrix into a plain array; leave all else as it is."""
    if sparse.issparse(array):
        return array.toarray()
    return np.asarray(array) if isinstance(array, np.matrix) else array


def _items(given: Any, name: str, item_ndim: int) -> list[Any]:
    """List the items of a sequence or a MATLAB cell array; wrap a single item."""
    if sparse.issparse(given):
        return [given]
    if isinstance(given, np.ndarray):
        if given.dtype == object:  # a cell array
            given = given.ravel()
        elif given.ndim <= item_ndim:
            return [given]
    if isinstance(given, str | dict) or not np.iterable(given):
        raise TypeError(
            f"{name} must be an array or a list of arrays, not {type(given).__name__}. Read "
            "files with scipy.io.mmread or loadmat, and pass the arrays that they hold."
        )
    items = list(given)
    if not items:
        raise ValueError(f"{name} is empty; pass at least one.")
    # Entries with too few axes are the rows or the numbers of a single item.
    is_one_item = not sparse.issparse(items[0]) and _ndim(items[0]) < item_ndim
    return [items] if is_one_item else items


def _ndim(nested: Any) -> int:
    """The number of axes, judged by the first entries alone, since the lists may be ragged."""
    if isinstance(nested, list | tuple) and nested:
        return 1 + _ndim(nested[0])
    return np.ndim(nested)


def _as_numbers(values: Any, name: str) -> Array:
    """Return a finite copy in double precision, complex only if it has an imaginary part."""
    try:
        is_complex = np.iscomplexobj(values)
    except ValueError:
        is_complex = False  # ragged, which real_array explains
    if not is_complex:
        return real_array(values, name)
    real = real_array(np.real(values), name)
    imaginary = real_array(np.imag(values), name)
    return real + 1j * imaginary if imaginary.any() else real
