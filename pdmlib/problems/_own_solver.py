"""A user's linear solver, in any of the forms that SciPy's own have."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib._support.progress import working
from pdmlib.problems._inputs import Sparse


def solve_with(solver: Callable[..., Any], matrix: Sparse, load: Array, point: Array) -> Array:
    """Call a solver like `spsolve`, `cg`, `factorized` or `splu`, and check what it returns."""
    try:
        with working("solving"):
            answer = _call(solver, matrix, load.copy())
    except Exception as error:
        error.add_note(f"This was raised by solver at {describe(point)}.")
        raise
    failure = 0
    if isinstance(answer, tuple) and len(answer) == 2:  # as from cg
        answer, failure = answer
    solution = np.ravel(answer)
    if solution.shape != load.shape or solution.dtype.kind not in "fc":
        raise ValueError(
            f"solver returned {solution.dtype} values of shape {np.shape(answer)} at "
            f"{describe(point)}; it must return the solution, {len(load)} numbers."
        )
    if np.any(failure) or not np.isfinite(solution).all():
        raise ValueError(
            f"solver did not converge at {describe(point)}, or A(p) is singular there. Allow it "
            "more iterations, or leave solver out for a direct one."
        )
    return solution.astype(np.promote_types(solution.dtype, float))


def _call(solver: Callable[..., Any], matrix: Sparse, load: Array) -> Any:
    if _takes_the_load(solver):
        return solver(matrix, load)
    factors = solver(matrix)
    if hasattr(factors, "solve"):
        return factors.solve(load)
    return factors(load)


def _takes_the_load(solver: Callable[..., Any]) -> bool:
    """Whether the matrix alone is not enough to call `solver`."""
    try:
        inspect.signature(solver).bind("matrix")
    except TypeError:
        return True
    except ValueError:  # a compiled function may not tell its signature
        pass
    return False
