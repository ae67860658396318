"""A sampler that looks for the worst point of the whole box. See docs/method.md."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, as_count
from pdmlib._support.progress import working
from pdmlib.geometry import Box
from pdmlib.greedy._pool import TIE, Pool
from pdmlib.greedy._source import SEARCHED, Own, Pooled, Source, Traits, as_source
from pdmlib.greedy.domain import Domain, both
from pdmlib.greedy.protocols import Evaluate, Feasible, Sampler, Worst
from pdmlib.greedy.search._landscape import BudgetSpent, Landscape

_KEPT = 128  # summits that stay candidates; lower ones rarely become the worst again
_LEADS = 4  # of the sampler's worst candidates join a scatter; more would share their hills
_THOROUGH_LEADS = 64  # of the kept summits join a thorough search, which can climb as many
_CHEAP_SWEEP = 512  # points times axes, up to which a sweep at every step costs no more in all
_RECHECKED = 256  # of the sampler's candidates get exact values: as many as there are summits
_MARGIN_PER_AXIS = 0.02  # the more axes, the likelier it is that a search misses the very top
_MARGINS = 0.01, 0.3  # at least ten times a climb's precision; at most a point or two more
_SWEEP_MARGIN = 1.5  # a sweep misses more, and a step costs less than a thorough search that fails


class Effort(IntEnum):
    polish = 0  # climb from the worst known point
    sweep = 1  # also from a few hundred new ones
    thorough = 2  # from a few thousand, and to the very top


class Search:
    """Passes on the worst candidate of `sampler` while that is above the tolerance, then searches.

    Without a tolerance it searches at every step, and so it does if `sampler` is None.
    `budget` limits its evaluations in one call of `run_greedy`; `pdm` explains the rest.
    """

    _chosen: Array  # in the unit cube, as the pool's points are
    # These hold for one step:
    found: float  # the largest error
    _offer: Worst  # the inner sampler's
    _effort: Effort | None  # the greatest so far
    _asked_with: Evaluate | None
    _insisting: bool

    def __init__(
        self,
        sampler: Sampler | None,
        box: Box,
        *,
        feasible: Feasible | None = None,
        seed: int = 0,
        budget: int | None = None,
    ) -> None:
        self.source = Source() if sampler is None else as_source(sampler)
        self.domain, self._feasible = Domain(box), feasible
        self.seed = as_count(seed, "seed")
        self._budget = np.inf if budget is None else as_count(budget, "The search's budget")
        self.begin(Traits())

    def worst(self, evaluate: Evaluate, tol: float) -> Worst:
        """The worst point found. Within the margin its error counts as just above `tol`."""
        second_opinion = self._asked_with not in (None, evaluate)
        self._asked_with = evaluate
        if second_opinion:
            self._pool.forget()
        if second_opinion and self._effort == Effort.thorough:
            point, self.found = self._recheck(evaluate, tol)
        else:
            point, self.found = self._offer = self.source.worst_above(evaluate, tol, tol)
            if (self.found > tol > 0 and not self._insisting) or not len(self.domain.box.free_axes):
                return point, self.found
            for effort in self._efforts(tol):
                point, self.found = self._look(evaluate, effort, tol)
                if self.found > self._goal(tol):
                    break
        self._in_margin = self._goal(tol) < self.found <= tol
        return point, float(np.nextafter(tol, np.inf)) if self._in_margin else self.found

    def accept(self, point: Array) -> None:
        self.source.accept(point)
        ours = (self._points() == point).all(axis=1)
        offered = not isinstance(self.source, Own) or bool(np.all(point == self._offer[0]))
        self.origin = self.source.origin if offered or not ours.any() else SEARCHED
        if len(self._chosen):
            self._errors.append(self.found)
        self._chosen = np.vstack([self._chosen, self._to_unit(point[None])])
        if not self._replicates:
            self._pool.remove(ours)
        self._pool.keep(self._pool.largest(_KEPT))
        self._new_step()

    def insist(self) -> bool:
        """Have the next `worst` search thoroughly, with no margin. False if that is no news."""
        news = not self._insisting and (self._effort != Effort.thorough or self._in_margin)
        self._insisting |= news
        return news and not self.cut_short

    def leaders(self, count: int) -> Array:
        return np.vstack([self.source.leaders(count), self._points()[self._pool.largest(count)]])

    def count(self) -> int:
        return self.source.count() + len(self._pool)

    def begin(self, traits: Traits) -> None:
        box, feasible = self.domain.box, both(self._feasible, traits.feasible)
        self.source.begin(replace(traits, feasible=feasible, names=box.names))
        if type(self.source) is Source:
            self.source.start = Domain(box, feasible).start
        self.domain = Domain(box, self.source.feasible, self.source.start)
        self.start, self._replicates = self.domain.start, traits.replicates
        self._pool = Pool(len(box.free_axes), self.source.lazy)
        self._chosen, self._left, self.cut_short = self._pool.points, self._budget, False
        self._errors: list[float] = []
        self._new_step()

    def state(self) -> dict[str, Any]:
        return {
            "search_points": self._pool.points.copy(),
            "search_values": self._pool.values.copy(),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self._chosen, self._errors = self._to_unit(state["points"]), list(state["records"][:, 0])
        if "search_points" in state:
            self._pool.add(state["search_points"], state["search_values"])
        self._new_step()

    def _new_step(self) -> None:
        self._pool.outdate()
        self._offer, self._effort, self._asked_with = (None, 0.0), None, None
        self.found, self._insisting, self._in_margin = 0.0, False, False

    def _efforts(self, tol: float) -> list[Effort]:
        """What to do at this step: the first always, each next one only before stopping."""
        if self._insisting:
            return [Effort.thorough]
        step, dim = self._chosen.shape
        period = 2 ** max(0, step.bit_length() - 3)  # four sweeps while the points double
        if tol:  # the search then has few steps, and better choices in them save points
            period = min(period, 1 + step * dim // _CHEAP_SWEEP)
        return list(Effort)[1 if step % period == 0 or not len(self._pool) else 0 :]

    def _goal(self, tol: float) -> float:
        """How low the worst point found must be for the run to stop."""
        recent = self._errors[-1 - len(self._errors) // 10 :]
        if self._insisting or (recent and max(recent) <= tol):
            return tol  # the error has levelled off just below the tolerance
        margin = min(max(_MARGIN_PER_AXIS * (self._chosen.shape[1] - 1), _MARGINS[0]), _MARGINS[1])
        return tol * (1 - margin * (1 if self._effort == Effort.thorough else _SWEEP_MARGIN))

    def _look(self, evaluate: Evaluate, effort: Effort, tol: float) -> Worst:
        """Search with `effort`, and return the worst of all known points."""
        self._effort, pool, land = effort, self._pool, self._landscape(evaluate)
        # A stream per step: a resumed run draws the same numbers.
        rng = np.random.default_rng([self.seed, len(self._chosen), effort])
        try:
            with working(f"searching ({effort.name})"):
                pool.worst(land.evaluate)
                rows = pool.largest(_THOROUGH_LEADS if effort == Effort.thorough else 1)
                if effort == Effort.polish:
                    self._keep(*land.polish(pool.points[rows], pool.values[rows]))
                else:
                    leads = np.vstack(
                        [self._to_unit(self.source.leaders(_LEADS)), pool.points[rows]]
                    )
                    look = land.sweep if effort == Effort.sweep else land.thorough
                    self._keep(*look(leads, rng))
                self._ask_again(tol, pool.worst(land.evaluate)[1])
                return self._best(land)
        except BudgetSpent as spent:
            return self._give_up(spent, land, tol)

    def _recheck(self, evaluate: Evaluate, tol: float) -> Worst:
        """Measure what a thorough search has found again, with a more exact function."""
        pool, land = self._pool, self._landscape(evaluate)
        leaders = self.source.leaders(_RECHECKED)
        if len(leaders):
            values = evaluate(leaders)
            self._offer = leaders[values.argmax()], float(values.max())
        self.source.forget()
        if self._offer[1] > tol > 0 and not self._insisting:
            return self._offer
        try:
            with working("checking the search's summits"):
                pool.worst(land.evaluate)
                live = pool.values >= 0
                self._keep(*land.top_off(pool.points[live], pool.values[live]))
                return self._best(land)
        except BudgetSpent as spent:
            return self._give_up(spent, land, tol)

    def _ask_again(self, tol: float, found: float) -> None:
        """A pool was asked only for errors above `tol`, but one below it may beat `found`."""
        if self._offer[0] is None and isinstance(self.source, Pooled) and self._asked_with:
            self._offer = self.source.worst_above(self._asked_with, tol, TIE * found)

    def _landscape(self, evaluate: Evaluate) -> Landscape:
        return Landscape(evaluate, self.domain, self._chosen, self._spend)

    def _spend(self, wanted: int) -> int:
        """How many of the `wanted` evaluations the budget allows."""
        granted = int(min(wanted, self._left))
        self._left -= granted
        return granted

    def _give_up(self, spent: BudgetSpent, land: Landscape, tol: float) -> Worst:
        """Offer the best that was found, unless that would look like success."""
        self.cut_short = True
        self._ask_again(tol, land.highest[1])
        point, spent.error = max(self._offer, land.highest, key=lambda worst: worst[1])
        if spent.error <= tol:
            raise spent
        return point, spent.error

    def _best(self, land: Landscape) -> Worst:
        row, error = self._pool.worst(land.evaluate)
        point, offered = self._offer
        if row is None or (point is not None and offered >= error * TIE):
            return point, max(offered, error)
        return self.domain.from_unit(self._pool.points[[row]])[0], error

    def _keep(self, points: Array, values: Array) -> None:
        """Make candidates of those `points` that are new."""
        points = self.domain.pull_in(points)
        known = {point.tobytes() for point in self._pool.points}
        if not self._replicates:
            known |= {point.tobytes() for point in self._chosen}
        new = {point.tobytes(): row for row, point in enumerate(points)}
        unknown = [row for key, row in new.items() if key not in known]
        self._pool.add(points[unknown], values[unknown])

    def _points(self) -> Array:
        return self.domain.from_unit(self._pool.points)

    def _to_unit(self, points: Array) -> Array:
        box = self.domain.box
        # One memory layout, or a resumed run would round distances differently.
        return np.ascontiguousarray(box.to_unit(points.clip(box.lower, box.upper)))
