"""The scalar functions of the parameter in an affine problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._arrays import Array, as_points, returned

Function: TypeAlias = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Weights:
    """Checked weights (m, count), by a `rule`: a function, "parameters" or "one"."""

    name: str
    dim: int
    count: int
    rule: Function | str

    def __call__(self, points: ArrayLike) -> Array:
        points = as_points(points, self.dim)
        if isinstance(self.rule, str) or not len(points):
            return points if self.rule == "parameters" else np.ones((len(points), self.count))
        try:
            values = self.rule(points.copy())
        except (IndexError, TypeError, ValueError) as error:
            error.add_note(
                f"{self.name} receives a batch of shape {points.shape}, one point per row; "
                "parameter i is points[:, i]."
            )
            raise
        if self.count == 1 and np.ndim(values) < 2:
            return returned(values, points, self.name)[:, None]
        return returned(values, points, self.name, (self.count,))


def weights(
    name: str, dim: int, count: int, given: Function | None, default: str | None
) -> Weights:
    """Wrap a user's function, or fall back on the default rule if there is one."""
    if given is None and default is None:
        raise ValueError(
            f"There is no default for {count} terms and {dim} parameters: pass {name}, a "
            f"function from points (m, {dim}) to weights (m, {count})."
        )
    if given is not None and not callable(given):
        raise TypeError(f"{name} must be a function of points (m, {dim}); got {given!r}.")
    return Weights(name, dim, count, str(default) if given is None else given)
