"""Reading the Dirichlet conditions that other codes leave in their matrices."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import Array
from pdmlib.reduction.linear.dirichlet import Dirichlet
from pdmlib.reduction.linear.trial_points import tables_of
from pdmlib.reduction.linear.weights import Weights
from pdmlib.reduction.matrices.reading import Sparse

_SAME = 1e-12  # relative


def diagonal_rows(matrices: list[Sparse]) -> Array:
    """Mark the rows in which no matrix has an entry off the diagonal."""
    marked = np.ones(matrices[0].shape[0], dtype=bool)
    for matrix in matrices:
        rows, columns = sparse.coo_array(matrix).nonzero()
        marked[rows[rows != columns]] = False
    return marked


def is_one_triangle(matrix: Sparse) -> bool:
    """Whether there are entries off the diagonal, and all lie on one side of it."""
    return bool(sparse.triu(matrix, 1).nnz) != bool(sparse.tril(matrix, -1).nnz)


def decouple_zero_rows(matrices: list[Sparse], loads: Array) -> None:
    """Clear, in place, the columns of unknowns that diagonal rows hold at zero.

    That changes no solution, and gives users back matrices that are symmetric.
    """
    held_at_zero = diagonal_rows(matrices) & ~loads.any(axis=0)
    if not held_at_zero.any():
        return
    for matrix in matrices:
        entries = matrix.tocoo()  # in the order of matrix.data
        matrix.data[held_at_zero[entries.col] & (entries.row != entries.col)] = 0
        matrix.eliminate_zeros()


class ScaledRows(NamedTuple):
    """Cleared rows and the values that they seem to mean, and how many the weights divide."""

    how_many: int
    indices: Array
    values: Array


class DiagonalRows:
    """The rows that say nothing but divisor(p)·u_i = load(p), in a matrix that has others too."""

    def __init__(
        self, matrices: list[Sparse], loads: Array, matrix_weights: Weights, load_weights: Weights
    ) -> None:
        self._matrices = matrices
        self._matrix_weights = matrix_weights
        self._load_weights = load_weights
        diagonals = np.array([matrix.diagonal() for matrix in matrices])
        is_diagonal = diagonal_rows(matrices)
        is_diagonal &= diagonals.any(axis=0) & ~is_diagonal.all()
        self._rows = np.flatnonzero(is_diagonal)
        self._diagonals = diagonals[:, self._rows]
        self._loads = loads[:, self._rows]
        self._is_loaded = self._loads.any(axis=0)

    def as_dirichlet(self) -> Dirichlet:
        """The values that these rows impose, as far as they are known."""
        dofs = self._matrices[0].shape[0]
        if not len(self._rows):
            return Dirichlet.none(dofs, self._load_weights.box)
        divisors, loads = self._equations
        has_one_value = _has_one_value(divisors, loads)
        is_zero = ~self._is_loaded & (divisors[0] != 0)
        is_unweighted = self._is_loaded & _is_constant(divisors) & (divisors[0] != 0)
        is_made_up_for = self._is_loaded & ~is_unweighted & has_one_value

        if is_made_up_for.any():
            known = is_zero | has_one_value
            values = loads[:1, known] / divisors[0, known]
            weights = Weights("dirichlet_weights", self._load_weights.box, 1, "one")
        else:
            known = is_zero | is_unweighted
            values = self._loads[:, known] / divisors[0, known]
            weights = self._load_weights
        return Dirichlet(dofs, self._rows[known], values, weights)

    def divided_by_weights(self, declared: Array) -> ScaledRows | None:
        """The cleared rows, if the weights divide the values of some that are not `declared`."""
        is_candidate = ~np.isin(self._rows, declared)
        if not (is_candidate & self._is_loaded).any():
            return None
        is_candidate &= self._were_cleared() & ~self._are_inflow()
        divisors, loads = self._equations
        holds_ones = np.isin(self._diagonals, (0, 1)).all(axis=0)
        is_scaled = ~_is_constant(divisors) & ~_has_one_value(divisors, loads)
        is_scaled |= holds_ones & _is_constant(divisors) & ~np.isclose(divisors[0], 1)
        is_divided = is_candidate & self._is_loaded & is_scaled
        if not is_divided.any():
            return None
        first_term = (self._diagonals != 0).argmax(axis=0)
        values = loads[0] / self._diagonals[first_term, np.arange(len(self._rows))]
        return ScaledRows(int(is_divided.sum()), self._rows[is_candidate], values[is_candidate])

    def _were_cleared(self) -> Array:
        """Other rows refer to them, or their entry is in a term that couples other rows.

        That leaves out an isolated node of a network.
        """
        is_referred_to = ~diagonal_rows([matrix.T for matrix in self._matrices])[self._rows]
        is_coupled_term = [not diagonal_rows([matrix]).all() for matrix in self._matrices]
        return is_referred_to | self._diagonals[is_coupled_term].any(axis=0)

    def _are_inflow(self) -> Array:
        """Upwind transport has such rows by nature, and passes on what their diagonals hold."""
        is_inflow = np.zeros(len(self._rows), dtype=bool)
        diffuses = np.zeros(len(self._rows), dtype=bool)
        for matrix, diagonal in zip(self._matrices, self._diagonals, strict=True):
            if is_one_triangle(matrix):
                is_inflow |= abs(matrix.sum(axis=0)[self._rows]) < abs(diagonal) / 2
            else:
                diffuses |= ~diagonal_rows([matrix.T])[self._rows]
        return is_inflow & ~diffuses

    @cached_property
    def _equations(self) -> tuple[Array, Array]:
        """The divisors and the loads, (points, rows), all over the box and first at its centre."""
        theta, phi = tables_of([self._matrix_weights, self._load_weights])
        return theta @ self._diagonals, phi @ self._loads


def _is_constant(table: Array) -> Array:
    return np.isclose(table, table[0], rtol=_SAME, atol=0).all(axis=0)


def _has_one_value(divisors: Array, loads: Array) -> Array:
    """Where the load varies in proportion to the divisor."""
    in_proportion = np.isclose(loads * divisors[0], loads[0] * divisors, rtol=_SAME, atol=0)
    return in_proportion.all(axis=0) & (divisors[0] != 0)
