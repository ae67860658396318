"""Finding the highest points of an error, with three degrees of effort.

- A *polish* climbs from the worst known point. It is made in each step that the search takes.
- A *sweep* scatters about 100 points, plus one per chosen point, and climbs from two of them. It is
  made when a polish finds little.
- A *thorough* search scatters over 1,000 points, and climbs from 8 or more until it is within 0.1%
  of their tops. It is made before a run stops.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.geometry.division import require_few_axes
from pdmlib.geometry.scatter import beside, distinct, local_maxima, scatter
from pdmlib.greedy.domain import Domain
from pdmlib.greedy.pool_sampler import BudgetSpent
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
_FEWEST_CLIMBERS = 8  # fewer miss corners in many dimensions
_MOST_CLIMBERS = 64  # more share hills in few dimensions
_POINTS_PER_MAXIMUM = 8  # a local maximum must top up to six neighbours, so there are hardly more
_SHAKEN = 16  # of the highest local maxima might yet overtake the best one along a ridge,
_NEAR_TOP = 0.8  # if they have this share of its value
_MOST_SHAKES = 10  # a ridge that still rises after these has gained nearly all that it can
_LONG_STEP = 0.25  # where nothing tells the width of a hill
_POINTS_NEAR_ZERO = 200  # about one for each pair of decades of two axes
_NOTABLE = 0.02  # of the largest error: a smooth one changes less next to zero


class Landscape:
    """An error over the unit cube of `domain`, with valleys at the `chosen` points of that cube.

    Each way to look returns the local maxima that it found, and their values. `leads` are points
    known to be high. `spend(count)` tells how many of `count` evaluations may be made.
    """

    def __init__(
        self, evaluate: Evaluate, domain: Domain, chosen: Array, spend: Callable[[int], int] = int
    ) -> None:
        self._evaluate = evaluate
        self._domain = domain
        self._chosen = chosen
        self._spend = spend
        self.highest: Worst = None, 0.0  # in the box: all that is left if the budget runs out

    def evaluate(self, unit: Array) -> Array:
        allowed = self._spend(len(unit))
        points = self._domain.from_unit(unit[:allowed])
        values = self._evaluate(points) if allowed else np.empty(0)
        if values.max(initial=0) > self.highest[1]:
            self.highest = points[values.argmax()], values.max()
        if allowed < len(unit):
            raise BudgetSpent
        return values

    def polish(self, points: Array, values: Array) -> Found:
        """Follow known local maxima, which move a little with each chosen point."""
        return self._climb(points, values, _COARSE, leave_face=False)

    def sweep(self, leads: Array, rng: np.random.Generator) -> Found:
        """A quick look at the whole cube."""
        count = _SWEEP_POINTS + len(self._chosen)
        points, values = self._survey(leads, rng, count)
        found = self._climb_highest(points, values, _SWEEP_CLIMBERS, _COARSE)
        if not self._scales.wide:
            return found
        return self._and_stretched(found, Landscape.sweep, leads, rng)

    def thorough(self, leads: Array, rng: np.random.Generator, enough: float = np.inf) -> Found:
        """A close look at the whole cube, with the highest hills climbed to the top.

        A value above `enough` settles the question, so the look ends soon after it sees one.
        """
        found = self._thorough(leads, rng, enough)
        if self.highest[1] > enough:
            return found
        has_small_scales = self._scales.wide or self._varies_near_zero(found[1].max(), rng)
        if not has_small_scales:
            return found
        points, values = self._and_stretched(found, Landscape._thorough, leads, rng)
        # Stretching flattens an axis that has no small scales, so long steps are tried again.
        top = _highest_first(values)[:_FEWEST_CLIMBERS]
        steps = np.full(points[top].shape, _LONG_STEP)
        points[top], values[top] = climb(self.evaluate, points[top], values[top], steps, _FINE)
        return points, values

    def top_off(self, points: Array, values: Array) -> Found:
        """Climb on from the highest local maxima of a landscape that was nearly this one."""
        climbers = int(np.clip(_CLIMBING_AXES // points.shape[1], _SWEEP_CLIMBERS, _SHAKEN))
        rows = _highest_first(values)[:climbers]
        return self._climb(points[rows], values[rows], _FINE)

    def _thorough(self, leads: Array, rng: np.random.Generator, enough: float = np.inf) -> Found:
        size, dim = self._chosen.shape
        climbers = int(np.clip(_CLIMBING_AXES // dim, _FEWEST_CLIMBERS, _MOST_CLIMBERS))
        # Hills lie between the chosen points, so all counts grow with their number.
        for_chosen = climbers * size // 4
        count = _THOROUGH_POINTS + for_chosen
        climbers = max(climbers, 2 * size // dim)
        if self._domain.feasible is not None:  # a curved boundary has no corners to try first
            count *= 2
            climbers *= 2
        leads = np.vstack([leads, beside(for_chosen, self._chosen, rng)])
        points, values = self._survey(leads, rng, count)
        if self.highest[1] > enough:
            return self._climb_highest(points, values, _SWEEP_CLIMBERS, _COARSE)
        points, values = self._climb_highest(points, values, climbers, _FINE)
        if self.highest[1] > enough:
            return points, values
        return self._follow_ridges(points, values, rng)

    def _follow_ridges(self, points: Array, values: Array, rng: np.random.Generator) -> Found:
        """A climb along the axes stalls on a slanted ridge, as distances have. Shake it loose."""
        top = _highest_first(values)
        _, not_repeated = np.unique(points[top], axis=0, return_index=True)  # climbers may meet
        top = top[np.sort(not_repeated)[:_SHAKEN]]
        top = top[values[top] >= _NEAR_TOP * values[top[0]]]
        for _ in range(_MOST_SHAKES):
            shaken, heights = shake(self.evaluate, points[top], values[top], rng)
            better = heights > (1 + _FINE) * values[top]
            if not better.any():
                break
            top = top[better]  # the others have reached their maxima
            points[top], values[top] = self._climb(shaken[better], heights[better], _FINE)
        return points, values

    @cached_property
    def _scales(self) -> Scales:
        return Scales(self._domain.box)

    def _varies_near_zero(self, top: float, rng: np.random.Generator) -> bool:
        """Whether the error depends on how small a small parameter is, by a share of `top`."""
        if not len(self._scales.axes):
            return False
        fine = self._scales.shrink(rng.random((_POINTS_NEAR_ZERO, self._chosen.shape[1])))
        values = self.evaluate(np.vstack([fine, self._scales.coarsen(fine)]))
        near_zero, at_zero = np.split(values, 2)
        return np.abs(near_zero - at_zero).max() > _NOTABLE * top

    def _and_stretched(
        self,
        found: Found,
        look: Callable[[Landscape, Array, np.random.Generator], Found],
        leads: Array,
        rng: np.random.Generator,
    ) -> Found:
        """Add what `look` finds when every order of magnitude of an axis has the same room."""
        scales = self._scales
        dim = self._chosen.shape[1]
        stretched = Landscape(
            lambda points: self.evaluate(scales.shrink(points)),
            Domain(Box(np.zeros(dim), np.ones(dim))),
            scales.stretch(self._chosen),
        )
        points, values = look(stretched, scales.stretch(leads), rng)
        return np.vstack([found[0], scales.shrink(points)]), np.append(found[1], values)

    def _survey(self, leads: Array, rng: np.random.Generator, count: int) -> Found:
        """Evaluate `leads` and about `count` scattered points; keep one per hill, highest first."""
        points = np.vstack([leads, scatter(count, self._chosen, rng)])
        points = distinct(self._domain.pull_in(points))
        values = self.evaluate(points)
        hills = local_maxima(points, values, count // _POINTS_PER_MAXIMUM)
        return points[hills], values[hills]

    def _climb_highest(self, points: Array, values: Array, count: int, precision: float) -> Found:
        """Move the first `count` points of a survey to the tops of their hills."""
        points[:count], values[:count] = self._climb(points[:count], values[:count], precision)
        return points, values

    def _climb(
        self, points: Array, values: Array, precision: float, leave_face: bool = True
    ) -> Found:
        # The error vanishes at chosen points, so the nearest one tells the width of a hill.
        nearest = np.abs(self._chosen - points[:, None]).max(axis=2).min(axis=1, keepdims=True)
        depth = np.minimum(points, 1 - points)
        steps = np.minimum(depth, np.where(nearest > 0, nearest / 2, _LONG_STEP))
        if leave_face:
            steps[depth == 0] = 1  # which tries the opposite face
        return climb(self.evaluate, points, values, steps, precision)


def _highest_first(values: Array) -> Array:
    return np.argsort(-values, kind="stable")


def thorough_search(
    evaluate: Evaluate, domain: Domain, leads: Array, rng: np.random.Generator
) -> Array:
    """Find the high points of any function that is nowhere negative, as `verify` does.

    Parameters
    ----------
    evaluate : callable
        Maps points (m, d) to values (m,). It is given a few thousand points.
    domain : Domain
        Where to look.
    leads : array_like, (n, d)
        At least one point to look closely around, such as those known to be high.
    rng : numpy.random.Generator
        Scatters the points.

    Returns
    -------
    maxima : ndarray, (m, d)
        One point per hill. Those of the highest hills are climbed to the top.
    """
    require_few_axes(domain.box)
    unit = domain.box.to_unit(leads)
    maxima, _ = Landscape(evaluate, domain, unit).thorough(unit, rng)
    return domain.from_unit(maxima)
