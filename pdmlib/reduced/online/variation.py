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

MOST_VARIATION = 4  # times the squared norm
LEAST_VARIATION = 1e-15  # likewise; that of a constant field is round-off, which no run can beat


@dataclass(frozen=True, eq=False)
class ReducedVariation:
    """The variation of reduced solutions. The names are those of a model's file."""

    matrix: Array
    ceiling: Array

    def of(self, coefficients: Array) -> Array:
        about_mean = np.abs(((coefficients.conj() @ self.matrix) * coefficients).sum(axis=1))
        squared_norms = (np.abs(coefficients) ** 2).sum(axis=1)
        return np.minimum(about_mean, self.ceiling) + LEAST_VARIATION * squared_norms

    def truncated(self, n: int) -> ReducedVariation:
        return ReducedVariation(self.matrix[:n, :n].copy(), self.ceiling)
