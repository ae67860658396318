"""The variation of full vectors. `online/variation.py` defines it, and says why it is needed."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.linear.system import Product
from pdmlib.reduced.online.variation import LEAST_VARIATION, MOST_VARIATION, ReducedVariation
from pdmlib.reduced.stability.definite import diagonal_over

_NO_DIFFERENCE = 1e-22  # times the squared norm; solutions that differ by less are the same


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
        least = LEAST_VARIATION * self._product.norm(vector) ** 2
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
