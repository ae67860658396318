"""The size of a field that has boundary values, for its relative error.

The energy of such a field flatters. It grows with any constant that is added, such as 300 K, and
that of the free unknowns holds a jump to the boundary as well. The *variation* has neither:

    variation(u) = 4λ·Σ_i X_ii·|u_i − mean|²,

where the mean has the same weights X_ii, and λ is the least eigenvalue of the product X relative
to its diagonal. Now λ·Σ X_ii·|e_i|² ≤ ‖e‖², and a range is at least twice a standard deviation.
So if ‖e‖² ≤ tol·variation(u), then the root mean square of e is at most √tol times u's range.

A mean does not remove a constant in one of several fields, such as an absolute pressure. The
differences between solutions do, so the largest variation of a few of those is a ceiling.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.linear.system import Product
from pdmlib.reduced.stability.definite import diagonal_over

MOST_VARIATION = 4  # times the squared norm
_LEAST_VARIATION = 1e-15  # likewise; that of a constant field is round-off, which no run can beat
_NO_DIFFERENCE = 1e-22  # likewise; solutions that differ by less are the same but for round-off


@dataclass(frozen=True, eq=False)
class ReducedVariation:
    """The variation of reduced solutions. The names are those of a model's file."""

    matrix: Array
    ceiling: Array

    def of(self, coefficients: Array) -> Array:
        about_mean = np.abs(((coefficients.conj() @ self.matrix) * coefficients).sum(axis=1))
        squared_norms = (np.abs(coefficients) ** 2).sum(axis=1)
        return np.minimum(about_mean, self.ceiling) + _LEAST_VARIATION * squared_norms

    def truncated(self, n: int) -> ReducedVariation:
        return ReducedVariation(self.matrix[:n, :n].copy(), self.ceiling)


class Variation:
    """The variation of vectors of the free unknowns, given a few `solutions`."""

    def __init__(self, product: Product, solutions: list[Array]) -> None:
        self._product = product
        diagonal = product.matrix.diagonal().real
        self._weights = MOST_VARIATION * diagonal / diagonal_over(product.matrix, product.factor)
        first, *others = solutions
        self._ceiling = max(self._about_mean(other - first) for other in others)
        if self._ceiling <= _NO_DIFFERENCE * product.norm(first) ** 2:
            self._ceiling = np.inf

    def of(self, vector: Array) -> float:
        least = _LEAST_VARIATION * self._product.norm(vector) ** 2
        return min(self._about_mean(vector), self._ceiling) + least

    def empty(self) -> ReducedVariation:
        return ReducedVariation(np.zeros((0, 0)), np.array(self._ceiling))

    def extended(self, reduced: ReducedVariation, vectors: Array) -> ReducedVariation:
        """For the orthonormal `vectors`, from that for all but the last."""
        column = (vectors @ (self._weights * self._centered(vectors[-1])).conj()).conj()
        matrix = np.pad(reduced.matrix, (0, 1)).astype(column.dtype)
        matrix[-1] = column.conj()
        matrix[:, -1] = column
        matrix[-1, -1] = self._about_mean(vectors[-1])
        return ReducedVariation(matrix, reduced.ceiling)

    def _about_mean(self, vector: Array) -> float:
        return self._weights @ abs(self._centered(vector)) ** 2

    def _centered(self, vector: Array) -> Array:
        return vector - np.average(vector, weights=self._weights)
