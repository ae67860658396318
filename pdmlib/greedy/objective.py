"""What the drivers ask of an objective."""

from typing import Protocol

from numpy.typing import ArrayLike

from pdmlib._arrays import Array, describe, returned


class Objective(Protocol):
    """An error J(p, γ) ≥ 0 of a parameter p, given the configuration γ of chosen points.

    Two attributes are optional. `monotone = True` says that an earlier value still bounds
    the error from above, which allows lazy evaluation. `replicates = True` says that a
    point may be chosen more than once.
    """

    def evaluate(self, points: Array, /) -> ArrayLike:
        """Return J(p, γ) for each row p of `points`, as (m,)."""

    def extend(self, point: Array, /) -> bool | None:
        """Add `point` to γ. Return False if it adds nothing."""


class _Checked:
    """An objective whose values are checked and counted."""

    def __init__(self, objective: Objective) -> None:
        methods = [getattr(objective, name, None) for name in ("evaluate", "extend")]
        if isinstance(objective, type) or not all(map(callable, methods)):
            raise TypeError(
                "objective must be an object with the methods evaluate(points) and "
                f"extend(point), such as ReducedBasis(problem); got {objective!r}."
            )
        self.objective = objective
        self.replicates = bool(getattr(objective, "replicates", False))
        self.evaluations = 0

    def evaluate(self, points: Array) -> Array:
        values = returned(self.objective.evaluate(points.copy()), points, "objective.evaluate")
        if values.min() < 0:
            raise ValueError(
                f"objective.evaluate returned the negative value {values.min():g} at "
                f"{describe(points[values.argmin()])}. An error is at least 0; if this is "
                "round-off, clip it with np.maximum(values, 0)."
            )
        self.evaluations += len(points)
        return values

    def extend(self, point: Array) -> bool:
        added = self.objective.extend(point.copy())
        return added is None or bool(added)
