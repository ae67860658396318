"""Inequalities between symmetric matrices, each confirmed by a Cholesky factorisation."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import LinearOperator, eigsh

from pdmlib._support.arrays import Array
from pdmlib.reduction.linear.system import diagonal_over, weighted_sum
from pdmlib.reduction.matrices.factorisation import Cholesky, Solver, factored

ZERO = 1e-14  # relative: round-off in a weight or in a matrix entry
SMALL_DEFECT = 1e-9  # enough wherever no ratio of weights tells what would be harmless
_DEFECTS = (1e-12, 1e-9, 1e-6, 1e-3)  # the larger ones let in single-precision matrices
_LOCAL_DEFECT = 1e-13  # of the diagonal: just above the round-off of a factorisation
_NEGLIGIBLE = 1e-10  # a sum with a smaller share is singular but for round-off
_POWER_MARGIN = 100  # the power method approaches its answer from below
_SMALLEST_FOR_ARPACK = 4  # it needs a few more unknowns than eigenvalues
_MARGIN = 0.99  # below an eigenvalue that is known to three digits
_RETREAT = 0.8  # the factor on a bound that a factorisation has refuted
_MOST_RETREATS = 100  # by then the bound has fallen by ten digits


class DefiniteSum:
    """R = Σ weights[q]·parts[q], which is positive definite, and how its parts compare with it."""

    def __init__(self, parts: list[Any], weights: Array, solver: Solver, factor: Cholesky) -> None:
        self._parts = parts
        self.weights = weights
        self._solver = solver
        self._factor = factor
        self.matrix = weighted_sum(parts, weights)

    def defect(self, q: int, weight: float, wanted: float) -> float | None:
        """A small δ with weight·parts[q] ⪰ −δ·R, or None. Below `wanted`, any δ will do."""
        if not self._solver.is_quick and self._locally_semidefinite(q, weight):
            defect = _LOCAL_DEFECT * self._diagonal_over_sum
            if defect <= wanted:
                return defect
        for defect in _DEFECTS:
            if self.is_semidefinite(weight * np.eye(len(self._parts))[q], defect):
                return defect
        return None

    def size(self, q: int, weight: float) -> float | None:
        """A small s with −s·R ⪯ parts[q] ⪯ s·R, found at a typical `weight`; or None."""
        below = self.defect(q, weight, SMALL_DEFECT)
        above = self.defect(q, -weight, SMALL_DEFECT)
        if below is None or above is None:
            return None
        return max(below, above) / weight

    def is_semidefinite(self, weights: Array, defect: float) -> bool:
        """Whether Σ weights[q]·parts[q] ⪰ −defect·R."""
        return self._solver.cholesky(defect * self.weights + weights) is not None

    def share(self, chosen: Array) -> float:
        """A c with Σ weights[q]·parts[q] ⪰ c·R over the chosen q, or 0."""
        weights = np.zeros(len(self._parts))
        weights[chosen] = self.weights[chosen]
        factor = self._solver.cholesky(weights - _NEGLIGIBLE * self.weights)
        if factor is None:
            return 0.0
        return least_eigenvalue(weighted_sum(self._parts, weights), factor, self.matrix)

    def _locally_semidefinite(self, q: int, weight: float) -> bool:
        """A term that covers only part of a large mesh is much quicker to factorise alone."""
        part = self._parts[q]
        support = np.flatnonzero(np.diff(part.indptr))
        if not 0 < 2 * len(support) <= part.shape[0]:
            return False
        shift = sparse.diags_array(_LOCAL_DEFECT * self.matrix.diagonal().real[support])
        return factored(sparse.csr_array(weight * part[support][:, support] + shift)) is not None

    @cached_property
    def _diagonal_over_sum(self) -> float:
        """A κ with diag(R) ⪯ κ·R: the power method's answer, with a margin."""
        return _POWER_MARGIN * diagonal_over(self.matrix, self._factor)


def largest_weights(weights: Array) -> Array:
    """Of each column of `weights`, (points, terms), the entry of the largest size."""
    return weights[abs(weights).argmax(axis=0), np.arange(weights.shape[1])]


def typical_weights(weights: Array) -> Array:
    """Each term's weight at the first point, the centre, or its largest if it vanishes there."""
    center = weights[0]
    largest = largest_weights(weights)
    return np.where(abs(center) > ZERO * abs(largest), center, largest)


def least_eigenvalue(matrix: Any, factor: Cholesky, other: Any) -> float:
    """A c with matrix ⪰ c·other, close to the largest. `factor` is nearly that of `matrix`."""
    size = matrix.shape[0]
    if size < _SMALLEST_FOR_ARPACK:
        least = eigvalsh(matrix.toarray(), other.toarray())[0]
    else:
        kind = np.promote_types(matrix.dtype, other.dtype)
        start = np.random.default_rng(0).random(size) / np.sqrt(other.diagonal().real)
        inverse = LinearOperator(matrix.shape, factor, dtype=kind)
        (least,), _ = eigsh(
            matrix.astype(kind), 1, other.astype(kind), sigma=0, OPinv=inverse, v0=start, tol=1e-3
        )
    bound = _MARGIN * float(f"{abs(least):.3g}")  # ARPACK's last digits can vary between runs
    shifted = Solver([matrix, other])
    for _ in range(_MOST_RETREATS):
        if shifted.cholesky(np.array([1, -bound])) is not None:
            return bound
        bound *= _RETREAT
    return 0.0
