"""From hundreds of polynomials to a few terms, by a singular value decomposition."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.reduction.assembler._span import Span
from pdmlib.reduction.linear.polynomials import Polynomials

_ROUND_OFF = 1e-14  # of the largest coefficient; polynomials with smaller ones only cost time


@dataclass(frozen=True, eq=False)
class Expansion:
    """A part as a weighted sum of terms, each given by its coordinates in the `span`."""

    span: Span
    weights: Polynomials
    coordinates: Array  # (terms, dimension of the span)

    def at(self, point: Array) -> Any:
        """The sum at one point."""
        return self.span.part.built(self.weights(point[None])[0] @ self._entries)

    def terms(self) -> list[Any]:
        return [self.span.part.term(entries) for entries in self._entries]

    @cached_property
    def _entries(self) -> Array:
        return self.span.combinations(self.coordinates)


def compressed(span: Span, whole: Polynomials, unit: Array, level: float) -> Expansion:
    """The fewest terms that keep the coordinates `whole` within `level` at the points `unit`."""
    values = whole.in_cube(unit)
    if not values.any():  # a single term, which is zero
        return Expansion(span, _one(whole), np.zeros((1, len(span))))
    left, sizes, directions = np.linalg.svd(values, full_matrices=False)
    squares = (left * sizes) ** 2
    tails = np.cumsum(squares[:, ::-1], axis=1).max(axis=0)  # the last term first
    count = max(1, np.count_nonzero(tails > level**2))

    # Each weight is about 1 in size, and positive on average.
    scales = np.copysign(sizes, left.sum(axis=0))[:count] / np.sqrt(len(unit))
    weights = _pruned(whole, whole.coefficients @ directions[:count].T / scales)
    return Expansion(span, weights, scales[:, None] * directions[:count])


def uncompressed_at(point: Array, span: Span, whole: Polynomials) -> Expansion:
    """A single term, which holds at that point alone and drops nothing."""
    return Expansion(span, _one(whole), whole(point[None]))


def _one(whole: Polynomials) -> Polynomials:
    return _pruned(whole, np.eye(len(whole.degrees), 1))


def _pruned(whole: Polynomials, coefficients: Array) -> Polynomials:
    sizes = np.linalg.norm(coefficients, axis=1)
    kept = sizes >= _ROUND_OFF * sizes.max()
    return Polynomials(whole.box, whole.degrees[kept], whole.nodes, coefficients[kept])
