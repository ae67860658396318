"""Direct solves with Σ weights[q] · matrices[q], ordered once for all weights."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from pdmlib._support.arrays import Array
from pdmlib._support.lapack import band_cholesky
from pdmlib.problems import _dissection
from pdmlib.problems._inputs import Sparse

Solve: TypeAlias = Callable[[Array], Array]
Blocks: TypeAlias = list[_dissection.Block]

# LAPACK's band Cholesky is the faster one up to this width, or this many operations in all.
_NARROW, _LITTLE_WORK = 160, 1e9
_CACHED_BAND = 1e6  # entries
_LARGE_FRONT = 400  # unknowns in the typical block: 3-D meshes reach it early, 2-D ones late


class Cholesky:
    """A = LLᴴ, up to the order of the unknowns. Vectors are (n,), or columns (n, m).

    L is a band, or else the `panels` of the `blocks` of a nested dissection.
    """

    def __init__(self, order: Array, panels: list[Array], blocks: Blocks | None = None) -> None:
        self._order, self._panels, self._blocks = order, panels, blocks

    def forward(self, loads: Array) -> Array:
        """L⁻¹·loads, whose Euclidean norm is the norm of `loads` in A⁻¹."""
        return _typed(self._forward, loads[self._order], self._panels[0].dtype)

    def backward(self, halves: Array) -> Array:
        """L⁻ᴴ·halves."""
        ordered = _typed(self._backward, halves.copy(order="K"), self._panels[0].dtype)
        solutions = np.empty_like(ordered)
        solutions[self._order] = ordered
        return solutions

    def __call__(self, loads: Array) -> Array:
        return self.backward(self.forward(loads))

    def _forward(self, vectors: Array) -> Array:
        if self._blocks is None:
            return _band_solve(self._panels[0], "N", vectors)
        return _dissection.forward(self._blocks, self._panels, vectors)

    def _backward(self, vectors: Array) -> Array:
        if self._blocks is None:
            return _band_solve(self._panels[0], "T", vectors)
        return _dissection.backward(self._blocks, self._panels, vectors)


class Solver:
    """Factorises weighted sums of `matrices`. A factorisation that does not exist gives None."""

    def __init__(self, matrices: list[Sparse]) -> None:
        self._size = size = matrices[0].shape[0]
        pattern: Sparse = sum(abs(matrix) for matrix in matrices)
        self._pattern = sparse.csr_array(pattern + pattern.T + sparse.identity(size))
        entries = self._pattern.tocoo()

        def width(order: Array) -> int:
            place = np.argsort(order)
            return int(np.abs(place[entries.row] - place[entries.col]).max()) + 1

        self._order = min(np.arange(size), reverse_cuthill_mckee(self._pattern, True), key=width)
        self._width = width(self._order)
        self.is_quick = self._width <= _NARROW or size * self._width**2 <= _LITTLE_WORK
        self._matrices = matrices

    @cached_property
    def favours_iteration(self) -> bool:
        """Whether a factorisation costs more than the handful of solves that can replace it."""
        if self.is_quick:
            return False
        own, border = np.array([(b.own.stop - b.own.start, len(b.border)) for b in self._tree[1]]).T
        return bool(np.average(own + border, weights=own * (own + border)) > _LARGE_FRONT)

    def cholesky(self, weights: Array, reused: bool = False) -> Cholesky | None:
        """For a Hermitian sum; None unless it is positive definite.

        A factor that is `reused` for many loads avoids a band that outgrows the cache.
        """
        real = not any(map(np.iscomplexobj, [weights, *self._matrices]))
        if real and self.is_quick and not (reused and self._width * self._size > _CACHED_BAND):
            band, terms = np.zeros((self._size, self._width)), self._band_terms
            band[terms.columns, terms.rows - terms.columns] = terms.table @ weights
            return Cholesky(self._order, [band]) if band_cholesky(band) else None
        order, blocks = self._tree
        panels = _dissection.factor_blocks(self._tree_terms.sum(weights), blocks)
        return None if panels is None else Cholesky(order, panels, blocks)

    def lu(self, weights: Array, scale: Array) -> Solve | None:
        """For any sum; None if it is singular. `scale` takes the units out of the pivoting."""
        order, matrix = self._tree[0], self._tree_terms.sum(weights)
        scale, kind = scale[order], matrix.dtype
        matrix.data /= scale[self._tree_terms.rows] * scale[self._tree_terms.columns]
        try:
            if (np.abs(matrix.diagonal()) > 0.01 * abs(matrix).max(axis=0).toarray().ravel()).all():
                factors = splu(matrix, "NATURAL", 0.01, options={"SymmetricMode": True})
            else:  # pivots off the diagonal would ruin our order
                factors = splu(matrix)
        except RuntimeError as error:
            if "singular" in str(error):
                return None
            raise

        def solve(loads: Array) -> Array:
            scaled = (loads[order].T / scale).T
            ordered = _typed(factors.solve, scaled, kind)
            ordered += _typed(factors.solve, scaled - matrix @ ordered, kind)  # mends weak pivots
            solutions = np.empty_like(ordered)
            solutions[order] = (ordered.T / scale).T
            return solutions

        return solve

    @cached_property
    def _tree(self) -> tuple[Array, Blocks]:
        return _dissection.dissect(self._pattern, _dissection.nested_dissection(self._pattern))

    @cached_property
    def _tree_terms(self) -> _Terms:
        return _Terms(self._matrices, self._tree[0], lower_only=False)

    @cached_property
    def _band_terms(self) -> _Terms:
        return _Terms(self._matrices, self._order, lower_only=True)


def factored(matrix: Sparse) -> Cholesky | None:
    """The Cholesky factor of one Hermitian matrix, or None if it is not positive definite."""
    if not (matrix.diagonal().real > 0).all():
        return None
    return Solver([matrix]).cholesky(np.ones(1), reused=True)


class _Terms:
    """Reordered matrices side by side, so that one product with the weights assembles the sum."""

    def __init__(self, matrices: list[Sparse], order: Array, lower_only: bool) -> None:
        size, place, stacked = len(order), np.argsort(order), sparse.vstack(matrices).tocoo()
        terms, rows = np.divmod(stacked.row, size)
        rows, columns = place[rows], place[stacked.col]
        kept = (rows >= columns) | (not lower_only)
        keys, slots = np.unique((columns * size + rows)[kept], return_inverse=True)
        self.columns, self.rows = np.divmod(keys, size)
        shape = len(keys), len(matrices)
        table = sparse.csc_array((stacked.data[kept], (slots, terms[kept])), shape=shape)
        self.table = table.toarray() if 4 * table.nnz > shape[0] * shape[1] else table
        self._starts = np.searchsorted(self.columns, np.arange(size + 1)).astype(np.intc)

    def sum(self, weights: Array) -> Sparse:
        entries = self.table @ weights, self.rows.astype(np.intc), self._starts
        return sparse.csc_array(entries, shape=(len(self._starts) - 1,) * 2)


def _band_solve(band: Array, transposed: str, vectors: Array) -> Array:
    solved = lapack.dtbtrs(band.T, vectors.reshape(len(band), -1), "L", transposed, overwrite_b=1)
    return np.asarray(solved[0].reshape(vectors.shape))


def _typed(solve: Solve, vectors: Array, kind: np.dtype[Any]) -> Array:
    """Apply a `solve` that works in the type `kind` to real or complex vectors."""
    if vectors.dtype.kind == "c" and kind.kind != "c":
        return np.asarray(solve(vectors.real.copy()) + 1j * solve(vectors.imag.copy()))
    return solve(vectors.astype(kind, copy=False))
