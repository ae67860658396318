"""The scalar functions of the parameter in an affine problem."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_points, blocks, describe, returned
from pdmlib._support.functions import call
from pdmlib._support.storage import agree
from pdmlib.geometry import Box
from pdmlib.reduction.linear.polynomials import Polynomials

Function: TypeAlias = Callable[[Array], ArrayLike]
_BLOCK_BYTES = 2**24  # for the weights of many outputs


@dataclass(frozen=True)
class Weights:
    """Checked weights (m, count), by a `rule`: a function, "parameters" or "one".

    Those of several `outputs` have the shape (m, outputs, count).
    """

    name: str
    box: Box
    count: int
    rule: Function | str
    real: bool = True
    outputs: int | None = None
    # Some points, and what the function once gave there.
    remembered: tuple[Array, Array] | None = field(default=None, compare=False)

    def __call__(self, points: ArrayLike) -> Array:
        return self.at(as_points(points, self.box.dim, names=self.box.names))

    def at(self, points: Array) -> Array:
        """The weights at points that have been checked already."""
        if self.rule == "parameters":
            return points
        self._require_unchanged()
        per_point = (self.count,) if self.outputs is None else (self.outputs, self.count)
        if isinstance(self.rule, str) or not len(points):  # a function never gets an empty batch
            return np.ones((len(points), *per_point))
        values = call(self.rule, points, self.name)
        is_flat = self.count == 1 and np.ndim(values) < 2  # a single weight needs no column
        table = returned(
            values, points, self.name, () if is_flat else per_point, allow_complex=True
        )
        table = table.reshape(len(points), *per_point)
        if not self.real or table.dtype == float:
            return table
        complex_at = points[table.imag.reshape(len(points), -1).any(axis=1)]
        if len(complex_at):
            raise ValueError(
                f"{self.name} is complex at {describe(complex_at[0])}, where it must be real. "
                "Weights that are complex somewhere must be complex arrays everywhere; add 0j."
            )
        return table.real.copy()

    def remembering(self, points: Array) -> Weights:
        """The same weights, which refuse to answer once their values at `points` have changed.

        A function reads its constants anew in each call, and a loop or a later cell may move them.
        """
        if isinstance(self.rule, str | Weights | Polynomials | SharedWeights):
            return self
        return replace(self, remembered=(points, np.array(self.rule(points.copy()))))

    def _require_unchanged(self) -> None:
        if self.remembered is None or isinstance(self.rule, str):
            return
        points, then = self.remembered
        now = np.asarray(self.rule(points.copy()))
        if now.tobytes() != then.tobytes() and not agree(then, now):  # the quick test first
            raise ValueError(
                f"{self.name} gives other values than when it was passed in, as after a change to "
                "a constant that it uses. Restore that, or build the problem and its basis anew. "
                "In a loop, give each function its own constant, as in lambda p, h=h: h * p."
            )


def weights(
    name: str, box: Box, count: int, given: Function | None, default: str | None, trials: Array
) -> Weights:
    """Wrap a user's function, or fall back on the default rule if there is one.

    The weights count as real if they are at the `trials`.
    """
    rule = default if given is None else given
    if rule is None:
        raise ValueError(
            f"There is no default for {count} terms and {box.dim} parameters: pass {name}, a "
            f"function from points (m, {box.dim}) to weights (m, {count})."
        )
    if given is not None and not callable(given):
        raise TypeError(f"{name} must be a function of points (m, {box.dim}); got {given!r}.")
    outputs = None
    if name == "output_weights" and given is not None:
        outputs = _number_of_outputs(given, trials)
    real = Weights(name, box, count, rule, False, outputs).at(trials).dtype == float
    function = Weights(name, box, count, rule, real, outputs)
    return function.remembering(telling_points(function, trials[-1]))


def telling_points(function: Weights, inner: Array) -> Array:
    """An `inner` point, and those of the box's two ends at which `function` is defined."""
    points = [inner]
    for end in function.box.lower, function.box.upper:
        with suppress(Exception), np.errstate(all="raise"):
            function.at(end[None])
            points.append(end)
    return np.array(points)


@dataclass(frozen=True)
class SharedWeights:
    """A rule for several `outputs` that all have the same weights, each for rows of its own.

    The first term's rows come first, one for each output, and then the second term's.
    """

    function: Callable[[Array], Array]
    outputs: int

    def __call__(self, points: Array) -> Array:
        return np.kron(self.function(points)[:, None], np.eye(self.outputs))


def combined_outputs(function: Weights, points: Array, of_terms: Array) -> Array:
    """The outputs (m, outputs), from the values (m, count) of their terms."""
    if isinstance(function.rule, SharedWeights):  # nearly all its weights are zeros
        shared = function.rule.function(points)
        by_term = of_terms.reshape(*shared.shape, function.rule.outputs)
        return np.einsum("mt,mtk->mk", shared, by_term)
    row_bytes = of_terms.itemsize * function.count * (function.outputs or 1)
    parts = []
    for rows in blocks(max(len(points), 1), row_bytes, _BLOCK_BYTES):
        parts.append(np.einsum("mkt,mt->mk", per_output(function, points[rows]), of_terms[rows]))
    return np.vstack(parts)


def per_output(function: Weights, points: Array) -> Array:
    """The weights as (m, outputs, count), even those of a single output."""
    return function.at(points).reshape(len(points), function.outputs or 1, function.count)


def _number_of_outputs(function: Function, trials: Array) -> int | None:
    """None if the function gives no axis for them."""
    values = call(function, trials, "output_weights")
    with suppress(ValueError):  # ragged values, which `Weights.at` explains
        if np.ndim(values) == 3:
            return np.shape(values)[1]
    return None
