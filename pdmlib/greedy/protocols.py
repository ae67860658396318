"""The two parts of a greedy run. Neither knows the other; any class with these members will do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array

Evaluate: TypeAlias = Callable[[Array], Array]  # points (m, d) to errors (m,)
Feasible: TypeAlias = Callable[[Array], ArrayLike]  # points (m, d) to booleans (m,)
Worst: TypeAlias = tuple[Array | None, float]  # a point and its error


class Objective(Protocol):
    """An error J(p, γ) ≥ 0 of a parameter p, given the configuration γ of chosen points.

    `monotone = True` says that an earlier value still bounds the error from above, which
    allows lazy evaluation. `replicates = True` says that a point may be chosen more than
    once. docs/api.md lists the other optional members.
    """

    def evaluate(self, points: Array, /) -> ArrayLike:
        """Return J(p, γ) for each row p of `points`, as (m,)."""

    def extend(self, point: Array, /) -> bool | None:
        """Add `point` to γ. Return False if it adds nothing."""


class Sampler(Protocol):
    """Where a greedy run looks for its next point. `start` is the first point, (d,)."""

    start: Array

    def accept(self, point: Array, /) -> None:
        """Learn that `point` was added to the objective: the start too, and points of others."""

    def worst(self, evaluate: Evaluate, tol: float, /) -> Worst:
        """Return the candidate with the largest error, and that error; (None, 0.0) if none is left.

        The run stops if the error is at most `tol`. Before it does, it may ask once more with a
        more exact `evaluate`, so do not answer from values that another function gave.
        """
