"""Batches of small Hermitian matrices, and their Cholesky factors.

A matrix is stored as one row, in LAPACK's rectangular full packed storage. That holds half the
entries, so a weighted sum of matrices takes half the time.
"""

from __future__ import annotations

from functools import cache, cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from pdmlib._support.arrays import Array
from pdmlib.reduction.matrices.lapack import packed_cholesky, packed_solve

_FEW = 16  # rows, up to which all singular values cost no more than the iterations
_ITERATIONS = 5  # the least eigenvalue then comes out a few percent too large, rarely a third


def pack(matrices: Array) -> Array:
    """The entries of matrices (..., N, N) that the packed storage keeps, (..., N(N + 1)/2)."""
    rows, columns = _packed_entries(matrices.shape[-1])
    return np.ascontiguousarray(matrices[..., rows, columns])


class Factors:
    """A = LLᴴ for each packed matrix, in place. One that is not positive definite gives NaN."""

    def __init__(self, packed: Array, size: int) -> None:
        self._size = size
        self._factors = packed
        self._failures = packed_cholesky(packed, size)

    def solve(self, loads: Array) -> Array:
        """A⁻¹·load for each matrix, (m, N)."""
        return self._marked(packed_solve(self._factors, loads))

    @cached_property
    def responses(self) -> Array:
        """The solutions for a load with entries of about 1, which are about as large as A⁻¹."""
        return self.solve(_random_load(self._size).repeat(len(self._factors), axis=0))

    def least_eigenvalues(self) -> Array:
        """By inverse iteration, (m,). An eigenvalue that stands apart is found at once."""
        if self._size <= _FEW:
            return self._marked(np.linalg.svdvals(self._triangles())[:, -1] ** 2)
        vectors = self.responses
        for _ in range(_ITERATIONS - 1):
            vectors = self.solve(vectors * (1 / np.linalg.norm(vectors, axis=1, keepdims=True)))
        return 1 / np.linalg.norm(vectors, axis=1)

    def _triangles(self) -> Array:
        """The factors L, (m, N, N). The storage holds a part of each as Lᴴ."""
        rows, columns = _packed_entries(self._size)
        stored = np.zeros((len(self._factors), self._size, self._size), self._factors.dtype)
        stored[:, rows, columns] = self._factors
        stored[self._failures] = 0
        return np.tril(stored) + np.triu(stored, 1).conj().swapaxes(1, 2)

    def _marked(self, answers: Array) -> Array:
        if self._failures:
            answers[self._failures] = np.nan
        return answers


@lru_cache(maxsize=4)
def _packed_entries(size: int) -> tuple[Array, Array]:
    """The row and column of each stored entry, found by packing a matrix of their numbers."""
    numbers = np.arange(size * size).reshape(size, size)
    packed, _ = lapack.ztrttf(numbers + 1j, "N", "L")
    stored = packed.real.astype(int)
    is_mirrored = packed.imag < 0  # LAPACK conjugates the entries that it transposes
    stored[is_mirrored] = numbers.T.ravel()[stored[is_mirrored]]
    return stored // size, stored % size


@cache
def _random_load(size: int) -> Array:
    """A fixed row, which is orthogonal to nothing in particular."""
    return np.random.default_rng(0).standard_normal((1, size))
