"""The size of reduced solutions, which `linear/field_size.py` defines."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.reduction.linear.field_size import Size


@dataclass(frozen=True, eq=False)
class ReducedSize:
    """Each array has an entry for each measure. The names are those of a model's file."""

    name: str
    matrices: Array
    ceilings: Array
    least: Array

    @classmethod
    def empty(cls, size: Size) -> ReducedSize:
        ceilings = np.array([measure.ceiling for measure in size.measures])
        least = np.array([measure.least for measure in size.measures])
        return cls(size.name, np.zeros((len(least), 0, 0)), ceilings, least)

    def of(self, coefficients: Array) -> Array:
        measures = np.abs(((coefficients.conj() @ self.matrices) * coefficients).sum(axis=2)).T
        squared_norms = (np.abs(coefficients) ** 2).sum(axis=1)
        sizes = np.minimum(measures, self.ceilings) + np.outer(squared_norms, self.least)
        return sizes.min(axis=1)

    def extended(self, size: Size, vectors: Array) -> ReducedSize:
        """For the basis `vectors`, which has one more than before."""
        products = np.array([measure.times(vectors[-1]) for measure in size.measures])
        columns = (products.conj() @ vectors.T).conj()
        matrices = np.pad(self.matrices, [(0, 0), (0, 1), (0, 1)]).astype(columns.dtype)
        matrices[:, -1] = columns.conj()
        matrices[:, :, -1] = columns
        matrices[:, -1, -1] = [measure.of(vectors[-1]) for measure in size.measures]
        return replace(self, matrices=matrices)

    def truncated(self, n: int) -> ReducedSize:
        return replace(self, matrices=self.matrices[:, :n, :n].copy())
