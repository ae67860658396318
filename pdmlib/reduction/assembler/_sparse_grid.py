"""Interpolation that adds polynomials only along the axes, and groups of axes, that need them.

Each polynomial comes with one point, whose coordinates are the nodes that its degrees name. Its
coefficient is the *surplus* there: what the polynomials before it missed. The next degrees are
tried where the surpluses so far promise a large one. Chkifa, Cohen and Schwab (2014) describe such
interpolation.
"""

from __future__ import annotations

from itertools import combinations
from typing import TypeAlias

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.reduction.linear.polynomials import NewtonBasis, leja_nodes

Coordinates: TypeAlias = list[Array]  # of one assembly, in the span of each part
_Degrees: TypeAlias = tuple[int, ...]  # of one polynomial

_DECAY = 0.3  # of the surpluses along one axis, from degree to degree, as a guess
_LARGE = 0.3  # of the largest guess; all such are tried together, which makes a batch
_BLIND = 3  # times the sum of all guesses; a larger error comes from somewhere else
_TINY = 1e-50  # in place of a surplus of zero, so that its logarithm exists


class SparseGrid:
    """The polynomials so far. With each, it has all those of lower degrees."""

    def __init__(self, dim: int, parts: int) -> None:
        self.basis = NewtonBasis(np.zeros((0, dim), dtype=int), leja_nodes())
        self.surpluses = [np.zeros((0, 0)) for _ in range(parts)]  # a row per polynomial
        self._sizes: dict[_Degrees, float] = {}  # of the surpluses
        self._guesses = {(0,) * dim: 1.0}  # the same, for the polynomials that may come next

    def next_degrees(self, error: float, most: int) -> Array:
        """The `most` promising ones, or fewer. `error` is the interpolation's, at other points."""
        degrees, guesses = self.candidates()
        chosen = guesses >= _LARGE * guesses.max()
        if error > _BLIND * guesses.sum():  # a surplus can vanish by chance, so try the lowest too
            totals = degrees.sum(axis=1)
            chosen |= totals == totals.min()
        best = np.argsort(-guesses[chosen], kind="stable")[:most]
        return degrees[chosen][np.sort(best)]

    def candidates(self) -> tuple[Array, Array]:
        """The degrees that may come next, and the guesses of their surpluses."""
        degrees = sorted(self._guesses)
        return np.array(degrees, dtype=int), np.array([self._guesses[each] for each in degrees])

    def add(self, degrees: Array, samples: list[Coordinates]) -> None:
        """Add some of the candidates, with the samples at their points."""
        new = self.misses(leja_nodes()[degrees], samples)
        pairs = zip(self.surpluses, new, strict=True)
        self.surpluses = [np.vstack([_widened(old, rows.shape[1]), rows]) for old, rows in pairs]
        self.basis = NewtonBasis(np.vstack([self.basis.degrees, degrees]), leja_nodes())
        sizes = np.linalg.norm(np.hstack(new), axis=1)
        for added, size in zip(map(tuple, degrees.tolist()), sizes, strict=True):
            del self._guesses[added]
            self._sizes[added] = max(size, _TINY)
            for axis in range(len(added)):
                self._consider(_stepped(added, axis, 1))

    def misses(self, unit: Array, samples: list[Coordinates]) -> list[Array]:
        """Per part, the samples less the interpolation at their points, as rows."""
        values = self.basis.at(unit)
        misses = []
        for surpluses, rows in zip(self.surpluses, zip(*samples, strict=True), strict=True):
            width = max(surpluses.shape[1], *map(len, rows))
            table = np.vstack([_widened(row[None], width) for row in rows])
            misses.append(table - _widened(values @ surpluses, width))
        return misses

    def _consider(self, degrees: _Degrees) -> None:
        """Make it a candidate, if the grid has all the polynomials just below it."""
        below = {axis: _stepped(degrees, axis, -1) for axis, k in enumerate(degrees) if k}
        if not all(each in self._sizes for each in below.values()):
            return
        sizes = {axis: self._sizes[each] for axis, each in below.items()}
        if len(sizes) == 1:
            self._guesses[degrees] = _DECAY * max(sizes.values())
            return
        # For a product g(x)·h(y), three corners of a square of degrees give the fourth exactly.
        guesses = []
        for first, second in combinations(below, 2):
            opposite = self._sizes[_stepped(below[first], second, -1)]
            guesses.append(sizes[first] * sizes[second] / opposite)
        geometric_mean = np.exp(np.log(guesses).mean())
        self._guesses[degrees] = min(geometric_mean, max(sizes.values()))


def _stepped(degrees: _Degrees, axis: int, step: int) -> _Degrees:
    return (*degrees[:axis], degrees[axis] + step, *degrees[axis + 1 :])


def _widened(table: Array, width: int) -> Array:
    """A span grows, so earlier coordinates lack the zeros of its later directions."""
    widened = np.zeros((len(table), width))  # np.pad takes twenty times as long
    widened[:, : table.shape[1]] = table
    return widened
