"""The scalar functions of the parameter in an affine problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_points, describe, returned
from pdmlib._support.functions import call
from pdmlib.geometry import Box

Function: TypeAlias = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Weights:
    """Checked weights (m, count), by a `rule`: a function, "parameters" or "one"."""

    name: str
    box: Box
    count: int
    rule: Function | str
    real: bool = True

    def __call__(self, points: ArrayLike) -> Array:
        return self.at(as_points(points, self.box.dim, names=self.box.names))

    def at(self, points: Array) -> Array:
        """The weights at points that have been checked already."""
        if self.rule == "parameters":
            return points
        if isinstance(self.rule, str) or not len(points):  # a function never gets an empty batch
            return np.ones((len(points), self.count))
        values = call(self.rule, points, self.name)
        is_flat = self.count == 1 and np.ndim(values) < 2  # a single weight needs no column
        shape = () if is_flat else (self.count,)
        table = returned(values, points, self.name, shape, allow_complex=True)
        table = table.reshape(len(points), self.count)
        if not self.real or table.dtype == float:
            return table
        complex_at = points[table.imag.any(axis=1)]
        if len(complex_at):
            raise ValueError(
                f"{self.name} is complex at {describe(complex_at[0])}, where it must be real. "
                "Weights that are complex somewhere must be complex arrays everywhere; add 0j."
            )
        return table.real.copy()


def weights(
    name: str, box: Box, count: int, given: Function | None, default: str | None, probes: Array
) -> Weights:
    """Wrap a user's function, or fall back on the default rule if there is one.

    The weights count as real if they are at the `probes`.
    """
    rule = default if given is None else given
    if rule is None:
        raise ValueError(
            f"There is no default for {count} terms and {box.dim} parameters: pass {name}, a "
            f"function from points (m, {box.dim}) to weights (m, {count})."
        )
    if given is not None and not callable(given):
        raise TypeError(f"{name} must be a function of points (m, {box.dim}); got {given!r}.")
    real = Weights(name, box, count, rule, real=False).at(probes).dtype == float
    return Weights(name, box, count, rule, real)
