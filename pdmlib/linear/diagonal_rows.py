"""Reading the Dirichlet conditions that other codes leave in their matrices."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import Array
from pdmlib.linear.dirichlet import Dirichlet
from pdmlib.linear.probing import fixed_probes, probe_weights
from pdmlib.linear.weights import Weights
from pdmlib.matrices.reading import Sparse

_PROBES = 30  # corners, and as many random points, at which a value must be the same
_SAME = 1e-12  # relative
_SHOWN = 8  # indices and values in a message


def diagonal_rows(matrices: list[Sparse]) -> Array:
    """Mark the rows in which no matrix has an entry off the diagonal."""
    marked = np.ones(matrices[0].shape[0], dtype=bool)
    for matrix in matrices:
        rows, columns = sparse.coo_array(matrix).nonzero()
        marked[rows[rows != columns]] = False
    return marked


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

    def refuse_weighted_ones(self, declared: Array) -> None:
        """Identity rows that get weighted impose g / weight where g was meant."""
        is_undeclared = ~np.isin(self._rows, declared)
        if not (is_undeclared & self._is_loaded).any():
            return
        is_identity = is_undeclared & self._look_like_identity_rows()
        if not (is_identity & self._is_loaded).any():
            return
        divisors, loads = self._equations
        is_one = np.isclose(divisors, 1).all(axis=0)
        is_made_up_for = ~_is_constant(divisors) & _has_one_value(divisors, loads)
        unclear = is_identity & self._is_loaded & ~is_one & ~is_made_up_for
        if unclear.any():
            raise ValueError(
                f"{unclear.sum()} identity rows impose non-zero Dirichlet values, but the matrix "
                "weights scale those rows, and would divide the values. "
                f"{_remedy(self._rows[is_identity], loads[0, is_identity])} To take the rows as "
                "they are, pass dirichlet=([], [])."
            )

    def _look_like_identity_rows(self) -> Array:
        """They hold ones, and other rows refer to them, or a term with other rows has the one."""
        holds_ones = np.isin(self._diagonals, (0, 1)).all(axis=0)
        is_referred_to = ~diagonal_rows([matrix.T for matrix in self._matrices])[self._rows]
        is_coupled_term = [not diagonal_rows([matrix]).all() for matrix in self._matrices]
        was_cleared = self._diagonals[is_coupled_term].any(axis=0)
        return holds_ones & (is_referred_to | was_cleared)

    @cached_property
    def _equations(self) -> tuple[Array, Array]:
        """The divisors and the loads, (points, rows), all over the box and first at its centre."""
        box = self._matrix_weights.box
        probes = fixed_probes(box)
        more = [box.lower, box.upper, box.sample(_PROBES, "corners"), box.sample(_PROBES, seed=1)]
        _, theta = probe_weights(self._matrix_weights, probes, np.vstack(more))
        _, phi = probe_weights(self._load_weights, probes, np.vstack(more))
        both = min(len(theta), len(phi))
        return theta[:both] @ self._diagonals, phi[:both] @ self._loads


def _is_constant(table: Array) -> Array:
    return np.isclose(table, table[0], rtol=_SAME, atol=0).all(axis=0)


def _has_one_value(divisors: Array, loads: Array) -> Array:
    """Where the load varies in proportion to the divisor."""
    in_proportion = np.isclose(loads * divisors[0], loads[0] * divisors, rtol=_SAME, atol=0)
    return in_proportion.all(axis=0) & (divisors[0] != 0)


def _remedy(indices: Array, values: Array) -> str:
    more = ", ..." if len(indices) > _SHOWN else ""
    shown_indices = ", ".join(str(index) for index in indices[:_SHOWN])
    shown_values = ", ".join(f"{value:.8g}" for value in values[:_SHOWN])
    return (
        "Tell AffineProblem the indices and the values that you mean, which at the centre of the "
        f"box seem to be dirichlet=([{shown_indices}{more}], [{shown_values}{more}])."
    )
