"""Direct solves with Σ weights[q] · matrices[q], ordered once for all weights.

A symmetric positive definite matrix with a narrow band gets LAPACK's band Cholesky factorisation,
and a larger one that of `_dissection.py`. On Windows and ARM Linux, where `pymetis` has no wheels,
SciPy's minimum degree order takes the place of METIS. All other matrices get the LU factorisation
of SciPy's SuperLU.
The order tells how much memory a factor will take, which is checked before the work begins.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pdmlib._support.arrays import Array
from pdmlib.reduction.matrices import _dissection, _lu
from pdmlib.reduction.matrices.lapack import band_cholesky
from pdmlib.reduction.matrices.pattern import Pattern
from pdmlib.reduction.matrices.reading import Sparse

Solve: TypeAlias = Callable[[Array], Array]

# LAPACK's band Cholesky is the faster one up to this width, or this many operations in all.
_NARROW = 160
_LITTLE_WORK = 1e9
_CACHED_BAND = 1e6  # entries; each solve with a larger band waits for the memory
_LARGE_FRONT = 400  # unknowns in the typical block: 3-D meshes reach it early, 2-D ones late
_LITTLE_MEMORY = 3e7  # bytes; for fewer, the machine is not asked
_BYTES_PER_ENTRY = 60  # of the matrix, for its reordered copies
_MORE_MEMORY = "Free some memory, or use a larger machine or a coarser mesh."
_DENSE_TABLE = 0.25  # the share of non-zeros above which a dense product is the faster one


@dataclass(frozen=True, eq=False)
class Cholesky:
    """A = LLᴴ, with the unknowns in `order`. Vectors are (n,), or columns (n, m).

    The two triangular solves work in `dtype`, and may overwrite their argument.
    """

    order: Array
    dtype: np.dtype[Any]
    solve_lower: Solve
    solve_upper: Solve
    tree: tuple[list[_dissection.Block], list[Array]] | None = None  # its blocks and their panels

    def forward(self, loads: Array) -> Array:
        """L⁻¹·loads, whose Euclidean norm is the norm of `loads` in A⁻¹."""
        return _solve_in(self.dtype, self.solve_lower, loads[self.order])

    def backward(self, halves: Array) -> Array:
        """L⁻ᴴ·halves, which completes a solve that `forward` has taken half way."""
        ordered = _solve_in(self.dtype, self.solve_upper, halves.copy(order="K"))
        return _undo_order(ordered, self.order)

    def __call__(self, loads: Array) -> Array:
        return self.backward(self.forward(loads))


@dataclass(frozen=True, eq=False)
class LU:
    """Solves with A. `matrix` is A with its unknowns in `order`, and divided by their `scale`."""

    order: Array
    scale: Array
    matrix: Sparse
    solve_scaled: Solve

    def __call__(self, loads: Array, refine: bool = True) -> Array:
        """One step of iterative refinement wins back the few digits that pivoting can lose."""
        scaled = (loads[self.order].T / self.scale).T
        solve = partial(_solve_in, self.matrix.dtype, self.solve_scaled)
        solutions = solve(scaled)
        if refine:
            solutions += solve(scaled - self.matrix @ solutions)
        return _undo_order((solutions.T / self.scale).T, self.order)


class Solver:
    """Factorises weighted sums of `matrices`. A factorisation that does not exist gives None.

    If a band `is_quick`, LAPACK factorises that; all else is ordered by nested dissection.
    """

    def __init__(self, matrices: list[Sparse]) -> None:
        self._matrices = matrices
        self._size = matrices[0].shape[0]
        sizes: Sparse = sum(map(abs, matrices))
        self._pattern = sparse.csr_array(sizes + sizes.T + sparse.identity(self._size))
        entries = self._pattern.tocoo()

        def band_width(order: Array) -> int:
            place = np.argsort(order)
            return int(np.abs(place[entries.row] - place[entries.col]).max()) + 1

        renumbered = reverse_cuthill_mckee(self._pattern, symmetric_mode=True)
        self._band_order = min(np.arange(self._size), renumbered, key=band_width)
        self._width = band_width(self._band_order)
        self.is_quick = self._width <= _NARROW or self._size * self._width**2 <= _LITTLE_WORK

    @cached_property
    def favours_iteration(self) -> bool:
        """Whether a factorisation costs more than the handful of solves that can replace it."""
        if self.is_quick:
            return False
        _, blocks = self._tree
        sizes = np.array([block.size for block in blocks])
        fronts = sizes + [len(block.border) for block in blocks]
        typical_front = np.average(fronts, weights=sizes * fronts)  # by their share of the factor
        return typical_front > _LARGE_FRONT

    def cholesky(self, weights: Array, reused: bool = False) -> Cholesky | None:
        """For a Hermitian sum; None unless it is positive definite.

        A factor that is `reused` for many loads avoids a band that outgrows the cache.
        """
        is_complex = any(map(np.iscomplexobj, [weights, *self._matrices]))
        slow_to_reuse = reused and self._width * self._size > _CACHED_BAND
        if is_complex or slow_to_reuse or not self.is_quick:
            return self._tree_cholesky(weights)
        return self._band_cholesky(weights)

    def lu(self, weights: Array, scale: Array) -> LU | None:
        """For any sum; None if it is singular. `scale` takes the units out of the pivoting."""
        order, _ = self._tree
        self._require_memory(weights, self._peak_entries)  # an LU factor takes as much, or more
        terms = self._tree_terms
        scale = scale[order]
        matrix = terms.sum(weights)
        matrix.data /= scale[terms.rows] * scale[terms.columns]
        try:
            solve = _lu.sparse_lu(matrix)
        except MemoryError:
            raise MemoryError(
                f"Factorising this matrix of {self._size:,} unknowns has run out of memory. It is "
                f"not definite, and can then take ten times as much. {_MORE_MEMORY}"
            ) from None
        return None if solve is None else LU(order, scale, matrix, solve)

    def _band_cholesky(self, weights: Array) -> Cholesky | None:
        self._require_memory(weights, self._size * self._width)
        terms = self._band_terms
        band = np.zeros((self._size, self._width))
        band[terms.columns, terms.rows - terms.columns] = terms.table @ weights
        if not band_cholesky(band):
            return None
        forward = partial(_band_solve, band, "N")
        backward = partial(_band_solve, band, "T")
        return Cholesky(self._band_order, band.dtype, forward, backward)

    def _tree_cholesky(self, weights: Array) -> Cholesky | None:
        order, blocks = self._tree
        self._require_memory(weights, self._peak_entries)
        panels = _dissection.factor_blocks(self._tree_terms.sum(weights), blocks)
        if panels is None:
            return None
        forward = partial(_dissection.forward, blocks, panels)
        backward = partial(_dissection.backward, blocks, panels)
        return Cholesky(order, panels[0].dtype, forward, backward, (blocks, panels))

    def _require_memory(self, weights: Array, entries: int) -> None:
        dtype = np.result_type(float, weights, *(matrix.dtype for matrix in self._matrices))
        needed = entries * dtype.itemsize + _BYTES_PER_ENTRY * self._pattern.nnz
        if needed < _LITTLE_MEMORY:
            return
        import psutil

        available = psutil.virtual_memory().available
        if needed > available:
            raise MemoryError(
                f"Factorising this matrix of {self._size:,} unknowns needs about "
                f"{needed / 1e9:.3g} GB of memory, but only {available / 1e9:.3g} GB are "
                f"available. {_MORE_MEMORY}"
            )

    @cached_property
    def _peak_entries(self) -> int:
        _, blocks = self._tree
        return _dissection.peak_entries(blocks)

    @cached_property
    def _tree(self) -> tuple[Array, list[_dissection.Block]]:
        return _dissection.dissect(self._pattern)

    @cached_property
    def _tree_terms(self) -> _Terms:
        order, _ = self._tree
        return self._terms(order, lower_only=False)

    @cached_property
    def _band_terms(self) -> _Terms:
        return self._terms(self._band_order, lower_only=True)

    def _terms(self, order: Array, lower_only: bool) -> _Terms:
        return _Terms(self._matrices, order, lower_only)


class PatternSolver(Solver):
    """Factorises any matrix of a pattern in one order. Its entries take the weights' place."""

    def __init__(self, pattern: Pattern) -> None:
        self.count = len(pattern)
        super().__init__([pattern.matrix(1.0 + np.arange(self.count))])

    def _terms(self, order: Array, lower_only: bool) -> _Terms:
        terms = super()._terms(order, lower_only)
        numbers = (terms.table @ np.ones(1)).astype(int) - 1
        picks = np.ones(len(numbers)), numbers, np.arange(len(numbers) + 1)
        terms.table = sparse.csr_array(picks, (len(numbers), self.count))
        return terms


def factored(matrix: Sparse) -> Cholesky | None:
    """The Cholesky factor of one Hermitian matrix, or None if it is not positive definite."""
    if not (matrix.diagonal().real > 0).all():
        return None
    return Solver([matrix]).cholesky(np.ones(1), reused=True)


class _Terms:
    """Reordered matrices side by side, so that one product with the weights assembles the sum.

    `table[k, q]` is the entry of matrix q at `rows[k]`, `columns[k]`, sorted column by column.
    """

    def __init__(self, matrices: list[Sparse], order: Array, lower_only: bool) -> None:
        size = len(order)
        place = np.argsort(order)

        def located(matrix: Sparse) -> tuple[Array, Array]:
            """Each entry's position, counted column by column, and its value."""
            entries = matrix.tocoo()
            rows = place[entries.row]
            columns = place[entries.col]
            kept = entries.data != 0
            if lower_only:
                kept &= rows >= columns
            return (columns * size + rows)[kept], entries.data[kept]

        # Entries of several matrices at one position share a row of the table. The matrices are
        # taken one at a time, since their positions take several times their own memory.
        positions, _ = located(sum(map(abs, matrices)))
        positions.sort()
        self.columns, self.rows = np.divmod(positions, size)
        table_columns = []
        for own_positions, values in map(located, matrices):
            table_rows = np.searchsorted(positions, own_positions)
            arrays = values, table_rows, [0, len(values)]
            table_columns.append(sparse.csc_array(arrays, (len(positions), 1)))
        filled = sum(column.nnz for column in table_columns)
        if filled > _DENSE_TABLE * len(positions) * len(matrices):
            dtype = np.result_type(*(matrix.dtype for matrix in matrices))
            self.table = np.empty((len(positions), len(matrices)), dtype, "F")
            for q, column in enumerate(table_columns):
                self.table[:, [q]] = column.toarray()
        else:
            self.table = sparse.hstack(table_columns, format="csc")
        self._shape = matrices[0].shape
        self._column_starts = np.searchsorted(self.columns, np.arange(size + 1)).astype(np.intc)

    def sum(self, weights: Array) -> Sparse:
        rows = self.rows.astype(np.intc)  # SuperLU takes no other indices
        return sparse.csc_array((self.table @ weights, rows, self._column_starts), self._shape)


def _band_solve(band: Array, transposed: str, vectors: Array) -> Array:
    """Solve with L if `transposed` is "N", and with Lᵀ if it is "T"."""
    columns = vectors.reshape(len(band), -1)
    solutions, _ = lapack.dtbtrs(band.T, columns, "L", transposed, overwrite_b=True)
    return solutions.reshape(vectors.shape)


def _solve_in(dtype: np.dtype[Any], solve: Solve, vectors: Array) -> Array:
    """Apply a `solve` that works in `dtype` to real or complex vectors."""
    if vectors.dtype.kind == "c" and dtype.kind != "c":
        return solve(vectors.real.copy()) + 1j * solve(vectors.imag.copy())
    return solve(vectors.astype(dtype, copy=False))


def _undo_order(ordered: Array, order: Array) -> Array:
    vectors = np.empty_like(ordered)
    vectors[order] = ordered
    return vectors
