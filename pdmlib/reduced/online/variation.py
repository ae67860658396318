"""The size of a field whose energy flatters it, for its relative error.

An energy grows with whatever is added to a field without changing its range: a constant such as
300 K, a penalty that holds boundary values, or the jump from the free unknowns to the fixed ones.
The *variation* sees none of them:

    variation(u) = 4λ·Σ_i |u_i − mean|²,

where λ is a number with λ·Σ_i |v_i − mean|² ≤ ‖v‖² for all v. A range is at least twice a
standard deviation. So if ‖e‖² ≤ tol·variation(u), then the standard deviation of e is at most
√tol times u's range. The sums leave out unknowns without a diagonal entry, such as multipliers.

A mean does not remove a constant in one of several fields, such as an absolute temperature. The
differences between solutions do, so with boundary values the largest variation of a few of those
is a ceiling. And a constant field has no variation but round-off, which no run can beat, so a
least share of the squared norm is added.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdmlib._support.arrays import Array

MOST_VARIATION = 4  # times the squared norm
LEAST_VARIATION = 1e-15  # likewise, unless a problem needs another share


@dataclass(frozen=True, eq=False)
class ReducedVariation:
    """The variation of reduced solutions. The names are those of a model's file."""

    matrix: Array
    ceiling: Array
    least: Array

    def of(self, coefficients: Array) -> Array:
        about_mean = np.abs(((coefficients.conj() @ self.matrix) * coefficients).sum(axis=1))
        squared_norms = (np.abs(coefficients) ** 2).sum(axis=1)
        return np.minimum(about_mean, self.ceiling) + self.least * squared_norms

    def truncated(self, n: int) -> ReducedVariation:
        return ReducedVariation(self.matrix[:n, :n].copy(), self.ceiling, self.least)
