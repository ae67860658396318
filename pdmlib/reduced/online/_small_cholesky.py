"""One small positive definite matrix at a time, with as little overhead as LAPACK allows."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.linalg import get_lapack_funcs

from pdmlib._support.arrays import Array

_FEW = 16  # rows, up to which all singular values cost no more than the iterations
_ITERATIONS = 5  # the least eigenvalue then comes out a few percent too large, rarely a third


def cholesky(matrix: Array) -> Array | None:
    """L with matrix = LLᴴ, from the lower triangle; None unless it is positive definite."""
    factor, failed = get_lapack_funcs("potrf", (matrix,))(matrix, lower=True)
    return None if failed else factor


def solve_with(factor: Array, loads: Array) -> Array:
    solutions, _ = get_lapack_funcs("potrs", (factor, loads))(factor, loads, lower=True)
    return solutions


def least_eigenvalue(factor: Array) -> float:
    """That of LLᴴ, by inverse iteration. An eigenvalue that stands apart is found at once."""
    if len(factor) <= _FEW:
        return float(np.linalg.svdvals(factor)[-1] ** 2)
    vector = random_vector(len(factor))
    for _ in range(_ITERATIONS):
        vector = solve_with(factor, vector / np.linalg.norm(vector))
    return float(1 / np.linalg.norm(vector))


@cache
def random_vector(size: int) -> Array:
    """A fixed vector with entries of about 1, which is orthogonal to nothing in particular."""
    return np.random.default_rng(0).standard_normal(size)
