"""Finding the highest points of an error, with three degrees of effort."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.greedy._scatter import distinct, scatter, summits
from pdmlib.greedy._source import BudgetSpent
from pdmlib.greedy.domain import Domain
from pdmlib.greedy.protocols import Evaluate, Worst
from pdmlib.greedy.search._climb import climb, shake
from pdmlib.greedy.search._scales import Scales

Found: TypeAlias = tuple[Array, Array]  # points of the unit cube, and their values

_COARSE = 0.05  # a climb's relative precision while choosing: a greedy step forgives far more
_FINE = 0.001  # and before a verdict: a tenth of the smallest margin
_SWEEP_POINTS = 100  # plus one per chosen point: twenty of each kind that `scatter` draws
_SWEEP_CLIMBERS = 2  # one is nearly always the known worst, so the other may find a new hill
_THOROUGH_POINTS = 1000  # at least; a kind of place then shows a hill that covers 2% of it
_CLIMBING_AXES = 256  # shared among the climbers, since a round costs each about one per axis
_CLIMBERS = 8, 64  # fewer miss corners in many dimensions; more share hills in few
_POINTS_PER_SUMMIT = 8  # a summit must top up to six neighbours, so there are hardly more
_SHAKEN, _NEAR_TOP = 16, 0.8  # how many climbers, and how high, might yet overtake on a ridge
_MOST_SHAKES = 10  # a ridge that still rises after these has gained nearly all that it can
_LONG_STEP = 0.25  # where nothing tells the width of a hill
_SCALE_PROBES = 200  # about one for each pair of decades of two axes
_NOTABLE = 0.02  # of the largest error: a smooth one changes less next to zero


class Landscape:
    """An error over the unit cube of `domain`, with valleys at the `chosen` points of that cube.

    `spend(count)` tells how many of `count` evaluations may be made.
    """

    def __init__(
        self, evaluate: Evaluate, domain: Domain, chosen: Array, spend: Callable[[int], int] = int
    ) -> None:
        self._evaluate, self._domain, self._chosen, self._spend = evaluate, domain, chosen, spend
        self.highest: Worst = None, 0.0  # in the box

    def evaluate(self, unit: Array) -> Array:
        allowed = self._spend(len(unit))
        points = self._domain.from_unit(unit[:allowed])
        values = self._evaluate(points) if allowed else np.empty(0)
        if allowed and values[top := values.argmax()] > self.highest[1]:
            self.highest = points[top], float(values[top])
        if allowed < len(unit):
            raise BudgetSpent
        return values

    def polish(self, points: Array, values: Array) -> Found:
        """Follow known summits, which move a little with each chosen point."""
        return self._climb(points, values, _COARSE, leave_face=False)

    def sweep(self, leads: Array, rng: np.random.Generator) -> Found:
        """A quick look at the whole cube."""
        count = _SWEEP_POINTS + len(self._chosen)
        found = self._survey(leads, rng, count, _SWEEP_CLIMBERS, _COARSE)
        if not self._scales.wide:
            return found
        return self._and_stretched(found, Landscape.sweep, leads, rng)

    def thorough(self, leads: Array, rng: np.random.Generator) -> Found:
        """A close look at the whole cube, with the highest hills climbed to the top."""
        found = self._thorough(leads, rng)
        if not (self._scales.wide or self._varies_near_zero(found[1].max(), rng)):
            return found
        points, values = self._and_stretched(found, Landscape._thorough, leads, rng)
        # Stretching flattens an axis that has no small scales, so long steps are tried again.
        top = np.argsort(-values, kind="stable")[: _CLIMBERS[0]]
        steps = np.full(points[top].shape, _LONG_STEP)
        points[top], values[top] = climb(self.evaluate, points[top], values[top], steps, _FINE)
        return points, values

    def top_off(self, points: Array, values: Array) -> Found:
        """Climb on from the highest summits of a landscape that was nearly this one."""
        climbers = int(np.clip(_CLIMBING_AXES // points.shape[1], _SWEEP_CLIMBERS, _SHAKEN))
        rows = np.argsort(-values, kind="stable")[:climbers]
        return self._climb(points[rows], values[rows], _FINE)

    def _thorough(self, leads: Array, rng: np.random.Generator) -> Found:
        size, dim = self._chosen.shape
        climbers = int(np.clip(_CLIMBING_AXES // dim, *_CLIMBERS))
        count = _THOROUGH_POINTS + climbers * size // 4  # hills lie between the chosen points,
        climbers = max(climbers, 2 * size // dim)  # so both grow with their number
        if self._domain.feasible is not None:  # a curved boundary has no corners to try first
            count, climbers = 2 * count, 2 * climbers
        points, values = self._survey(leads, rng, count, climbers, _FINE)
        top = np.argsort(-values, kind="stable")
        top = top[np.sort(np.unique(points[top], axis=0, return_index=True)[1])[:_SHAKEN]]
        top = top[values[top] >= _NEAR_TOP * values[top[0]]]
        for _ in range(_MOST_SHAKES):
            shaken, heights = shake(self.evaluate, points[top], values[top], rng)
            better = heights > (1 + _FINE) * values[top]
            if not better.any():
                break
            climbed = self._climb(shaken[better], heights[better], _FINE)
            points[top[better]], values[top[better]] = climbed
        return points, values

    @cached_property
    def _scales(self) -> Scales:
        return Scales(self._domain.box)

    def _varies_near_zero(self, top: float, rng: np.random.Generator) -> bool:
        """Whether the error depends on how small a small parameter is, by a share of `top`."""
        if not len(self._scales.axes):
            return False
        fine = self._scales.shrink(rng.random((_SCALE_PROBES, self._chosen.shape[1])))
        here, at_zero = np.split(self.evaluate(np.vstack([fine, self._scales.coarsen(fine)])), 2)
        return bool(np.abs(here - at_zero).max() > _NOTABLE * top)

    def _and_stretched(
        self,
        found: Found,
        look: Callable[[Landscape, Array, np.random.Generator], Found],
        leads: Array,
        rng: np.random.Generator,
    ) -> Found:
        """Add what `look` finds when every order of magnitude of an axis has the same room."""
        scales, dim = self._scales, self._chosen.shape[1]
        stretched = Landscape(
            lambda points: self.evaluate(scales.shrink(points)),
            Domain(Box(np.zeros(dim), np.ones(dim))),
            scales.stretch(self._chosen),
        )
        points, values = look(stretched, scales.stretch(leads), rng)
        return np.vstack([found[0], scales.shrink(points)]), np.append(found[1], values)

    def _survey(
        self, leads: Array, rng: np.random.Generator, count: int, climbers: int, precision: float
    ) -> Found:
        """Evaluate `leads` and about `count` scattered points, and climb the highest hills."""
        points = np.vstack([leads, scatter(count, self._chosen, rng)])
        points = distinct(self._domain.pull_in(points))
        values = self.evaluate(points)
        hills = summits(points, values, count // _POINTS_PER_SUMMIT)
        points, values = points[hills], values[hills]
        points[:climbers], values[:climbers] = self._climb(
            points[:climbers], values[:climbers], precision
        )
        return points, values

    def _climb(
        self, points: Array, values: Array, precision: float, leave_face: bool = True
    ) -> Found:
        # The error vanishes at chosen points, so the nearest one tells the width of a hill.
        nearest = np.abs(self._chosen - points[:, None]).max(axis=2).min(axis=1, keepdims=True)
        depth = np.minimum(points, 1 - points)
        steps = np.minimum(depth, np.where(nearest > 0, nearest / 2, _LONG_STEP))
        steps[depth == 0] = leave_face  # a step of 1 tries the opposite face
        return climb(self.evaluate, points, values, steps, precision)


def thorough_search(
    evaluate: Evaluate, domain: Domain, leads: Array, rng: np.random.Generator
) -> Array:
    """Return high points (m, d) of `evaluate`, one per hill, the highest climbed to the top.

    It looks all over `domain`, and closely around `leads` (n, d): points known to be high.
    """
    unit = domain.box.to_unit(leads)
    return domain.from_unit(Landscape(evaluate, domain, unit).thorough(unit, rng)[0])
