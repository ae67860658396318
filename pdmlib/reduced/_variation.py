"""The size of a field that has boundary values, for its relative error.

The energy of such a field flatters. It grows with any constant that is added, such as 300 K, and
that of the free unknowns holds a jump to the boundary as well. The *variation* has neither:

    variation(u) = 4λ·Σ_i X_ii·|u_i − mean|²,

where the mean has the same weights X_ii, and λ is the least eigenvalue of the product X relative
to its diagonal. Now λ·Σ X_ii·|e_i|² ≤ ‖e‖², and a range is at least twice a standard deviation.
So if ‖e‖² ≤ tol·variation(u), then the root mean square of e is at most √tol times u's range.
"""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.problems.system import Product
from pdmlib.reduced._definite import diagonal_over

MOST_VARIATION = 4  # times the squared norm
_LEAST_VARIATION = 1e-15  # likewise; that of a constant field is round-off, which no run can beat


class Variation:
    """A quadratic form on the free unknowns."""

    def __init__(self, product: Product) -> None:
        self._product = product
        diagonal = product.matrix.diagonal().real
        self._weights = MOST_VARIATION * diagonal / diagonal_over(product.matrix, product.factor)

    def of(self, vector: Array) -> float:
        spread = self._weights @ abs(self._centered(vector)) ** 2
        return spread + _LEAST_VARIATION * self._product.norm(vector) ** 2

    def extended(self, projected: Array, vectors: Array) -> Array:
        """Its matrix for the orthonormal `vectors`, from that for all but the last."""
        column = (vectors @ (self._weights * self._centered(vectors[-1])).conj()).conj()
        matrix = np.pad(projected, (0, 1)).astype(column.dtype)
        matrix[-1] = column.conj()
        matrix[:, -1] = column
        matrix[-1, -1] = self.of(vectors[-1])
        return matrix

    def _centered(self, vector: Array) -> Array:
        return vector - np.average(vector, weights=self._weights)
