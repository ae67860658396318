"""When to search, how hard, and when the search is sure.

In one step, a run asks up to three questions, in this order:

1. `pick`: take the wrapped sampler's offer if it is above the tolerance, or else search.
2. `recheck`, if the run is steered and may end: measure what was found with exact errors.
3. `pick(final=True)`, if the point added nothing: search thoroughly, unless that was done.

When no point may follow, the first question is a final one already.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from functools import partial

import numpy as np

from pdmlib._support.arrays import Array, as_count
from pdmlib._support.progress import working
from pdmlib.geometry import Box
from pdmlib.geometry.division import require_few_axes
from pdmlib.greedy.domain import Domain, both
from pdmlib.greedy.loop import Pick
from pdmlib.greedy.pool import TIE, Pool
from pdmlib.greedy.pool_sampler import BudgetSpent, NoCandidates, SamplerSettings
from pdmlib.greedy.protocols import Evaluate, Feasible, Sampler, Worst
from pdmlib.greedy.run.history import SEARCHED, History
from pdmlib.greedy.run.user_sampler import UserSampler, as_pool_sampler
from pdmlib.greedy.search._landscape import Found, Landscape

_KEPT = 128  # local maxima that stay candidates; lower ones rarely become the worst again
_LEADS = 4  # of the sampler's worst candidates join a scatter; more would share their hills
_THOROUGH_LEADS = 64  # of the kept local maxima join a thorough search, which can climb as many
_STILL_HIGH = 0.25  # of the last error; a local maximum below that is worth a sweep for higher ones
_RECHECKED = 256  # of the sampler's candidates get exact values: as many as there are local maxima
_MARGIN_PER_AXIS = 0.02  # the more axes, the likelier it is that a search misses the very top
_MARGINS = 0.01, 0.3  # at least ten times a climb's precision; at most a point or two more
_SWEEP_MARGIN = 1.5  # a sweep misses more, and a step costs less than a thorough search that fails


class Effort(IntEnum):
    polish = 0  # climb from the worst known point
    sweep = 1  # also from a few hundred new ones
    thorough = 2  # from a few thousand, and to the very top


class Search(Sampler):
    """A sampler that also looks for the worst point of the whole box.

    It passes on the worst candidate of another sampler while that is above the tolerance. Then
    it scatters points, and climbs from the highest to *local maxima*, which become candidates
    too. It lets a run stop only when a thorough search finds nothing above the tolerance. It also
    wants a margin, unless no point can be added or the error has levelled off. Without a
    tolerance it searches at every step.

    Parameters
    ----------
    sampler : Sampler or None
        The sampler to wrap. With None, the search works alone from the centre of the box.
    box : Box
        Where to search.
    feasible : callable, optional
        As in `pdm`.
    seed : int
        Seeds the scattered points.
    budget : int, optional
        The most evaluations that the search may make in one call of `run_greedy`.

    Notes
    -----
    The scattered points go in equal parts evenly over the box, to its corners, onto its faces of
    every dimension, into layers along the boundary down to a depth of 1e-8, and between chosen
    points. A thorough search adds points on the edges and faces that meet at chosen points of the
    boundary. A climb starts only from a point that no close neighbour exceeds, so that each hill is
    climbed once. It also tries the opposite face, since a gradient says nothing of other corners.
    The 128 highest local maxima stay candidates.

    Even points miss the small end of a linear axis such as 1 to 1e9. So where the bounds differ by
    a factor of 1,000, the search is repeated with that axis stretched logarithmically. An axis
    that reaches zero is stretched too, if a few points show that the error depends on how small the
    parameter is. Barycenters are not stretched, so `log=True` remains the better choice.
    """

    # These hold for one step.
    _offer: Worst  # the wrapped sampler's answer
    _pick: Pick | None  # the search's own answer
    _effort: Effort | None  # of the last look that was finished

    def __init__(
        self,
        sampler: Sampler | None,
        box: Box,
        *,
        feasible: Feasible | None = None,
        seed: int = 0,
        budget: int | None = None,
    ) -> None:
        self.inner = NoCandidates(box) if sampler is None else as_pool_sampler(sampler)
        self.domain = Domain(box)
        require_few_axes(box)
        self.names = box.names
        self.seed = as_count(seed, "seed")
        self._box = box
        self._feasible = feasible
        self._budget = np.inf if budget is None else as_count(budget, "The search's budget")
        self.begin(SamplerSettings())

    def begin(self, settings: SamplerSettings) -> None:
        feasible = both(self._feasible, settings.feasible)
        self.inner.begin(settings._replace(feasible=feasible, names=self.names))
        self.domain = Domain(self._box, self.inner.feasible, self.inner.start)
        self.start = self.domain.start
        self.cut_short = False
        self._budget_left = self._budget
        self._replicates = settings.replicates
        # Local maxima and chosen points are kept in the unit cube.
        # Old values of local maxima only choose points, so they are used lazily for any objective.
        self._maxima = Pool(len(self._box.free_axes), lazy=True)
        self._chosen = self._maxima.points
        self._errors: list[float] = []  # the largest at each finished step
        self._new_step()

    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        if final and self._pick and self._effort == Effort.thorough:
            # Nothing more can be found in this step, but the margin no longer counts.
            return self._pick._replace(settled=self._pick.error <= tol)
        self._offer = self.inner.worst_above(evaluate, tol, floor=tol)
        point, error = self._offer
        offer_will_do = error > tol > 0 and not final
        if offer_will_do or not len(self._box.free_axes):
            self._pick = Pick(point, error, settled=point is None or error <= tol)
            return self._pick
        for effort in self._efforts(tol, final):
            goal = self._goal(tol, effort, final)
            if tol and effort == Effort.polish and self._errors:
                goal = max(goal, _STILL_HIGH * self._errors[-1])
            enough = np.inf if final else tol  # a last word needs the very top
            with working(f"searching ({effort.name})"):
                pick = self._search(partial(self._look, effort, enough), evaluate, tol, goal)
            if not pick.settled:  # it has found a point worth adding
                break
        return pick

    def recheck(self, evaluate: Evaluate, tol: float, final: bool) -> Pick:
        """Pick again in the same step, with a more exact function.

        After a thorough search the hills are known, so only their tops are measured again.
        """
        self._maxima.forget()
        if self._effort != Effort.thorough:
            self.forget()
            return self.pick(evaluate, tol, final)
        leaders = self.inner.leaders(_RECHECKED)
        if len(leaders):
            errors = evaluate(leaders)
            self._offer = leaders[errors.argmax()], errors.max()
        self.forget()
        if self._offer[1] > tol > 0 and not final:
            self._pick = Pick(*self._offer, settled=False)
            return self._pick
        goal = self._goal(tol, Effort.thorough, final)
        with working("checking the search's local maxima"):
            return self._search(self._top_off, evaluate, tol, goal)

    def worst(self, evaluate: Evaluate, tol: float) -> Worst:
        if self._pick is None:
            point, error, settled = self.pick(evaluate, tol)
        else:  # a second question in one step may bring another function
            point, error, settled = self.recheck(evaluate, tol, final=False)
        if settled:
            return point, error
        if point is None:
            raise BudgetSpent("The search's budget is spent; raise it to go on.")
        # An error within the margin must not stop the run, so it is reported just above `tol`.
        return point, max(error, tol / TIE)

    def accept(self, point: Array) -> None:
        self.inner.accept(point)
        if self._pick is not None:
            self._errors.append(self._pick.error)
        self._chosen = np.vstack([self._chosen, self._to_unit(point[None])])
        maxima = self._maxima
        if not self._replicates:
            maxima.remove(self._maxima_at(point))
        rows = maxima.largest(_KEPT)
        self._maxima = Pool(self._chosen.shape[1], lazy=True)
        self._maxima.add(maxima.points[rows], maxima.values[rows])
        self._new_step()

    # The next methods give a run what it asks of any `PoolSampler`.

    def forget(self) -> None:
        """The local maxima keep their values: a thorough search, not they, gives the verdict."""
        self.inner.forget()

    def count(self) -> int:
        return self.inner.count() + len(self._maxima)

    def leaders(self, count: int) -> Array:
        maxima = self._maxima.points[self._maxima.largest(count)]
        return np.vstack([self.inner.leaders(count), self.domain.from_unit(maxima)])

    def origin(self, point: Array) -> int:
        # A user's sampler claims every point, since its candidates have no numbers.
        is_offer = np.all(point == self._offer[0])
        if isinstance(self.inner, UserSampler) and not is_offer and self._maxima_at(point).any():
            return SEARCHED
        return self.inner.origin(point)

    def hints(self) -> dict[str, Array]:
        points = self._maxima.points.copy()
        values = self._maxima.values.copy()
        return self.inner.hints() | {"search_points": points, "search_values": values}

    def restore(self, history: History) -> None:
        self.inner.restore(history)
        self._chosen = self._to_unit(history.points)
        self._errors = list(history.errors[: len(history.points) - 1])
        kept = history.hints
        if "search_points" in kept:
            self._maxima.add(kept["search_points"], kept["search_values"])
        self._new_step()

    def _new_step(self) -> None:
        self._maxima.outdate()
        self._offer = None, 0.0
        self._pick = None
        self._effort = None

    def _efforts(self, tol: float, final: bool) -> list[Effort]:
        """What to do at this step: the first always, each next one only if nothing is found."""
        if final:
            return [Effort.thorough]
        sweep_is_due = not len(self._maxima)
        if not tol:
            # The search then chooses every point, and sweeps at every step up to 7, at every
            # second up to 15, at every fourth up to 31, ...
            step = len(self._chosen)
            period = 2 ** max(0, step.bit_length() - 3)
            sweep_is_due = sweep_is_due or step % period == 0
        if sweep_is_due:
            return [Effort.sweep, Effort.thorough]
        return [Effort.polish, Effort.sweep, Effort.thorough]

    def _goal(self, tol: float, effort: Effort, final: bool) -> float:
        """How low the worst point must be for this effort to count as having found nothing."""
        recent_steps = 1 + len(self._errors) // 10
        last_tenth = self._errors[-recent_steps:]
        has_levelled_off = len(last_tenth) > 0 and max(last_tenth) <= tol
        if final or has_levelled_off:  # more points would not win the margin
            return tol
        margin = np.clip(_MARGIN_PER_AXIS * (self._chosen.shape[1] - 1), *_MARGINS)
        if effort != Effort.thorough:
            margin *= _SWEEP_MARGIN
        return tol * (1 - margin)

    def _search(
        self, look: Callable[[Landscape], Found], evaluate: Evaluate, tol: float, goal: float
    ) -> Pick:
        """Add what `look` finds to the local maxima, and pick the worst of all known points."""
        land = Landscape(evaluate, self.domain, self._chosen, self._spend)
        try:
            self._maxima.worst(land.evaluate)  # brings the highest up to date
            self._keep(*look(land))
            maximum, error = self._maxima.worst(land.evaluate)
            point = None if maximum is None else self.domain.from_unit(maximum[None])[0]
            point, error = self._or_offer(point, error, evaluate, tol)
            settled = error <= goal
            if settled and land.highest[1] > error:
                # That point was not kept, since it is a chosen one or a known maximum. It counts.
                point, error = land.highest
                settled = error <= max(goal, tol)
            self._pick = Pick(point, error, settled)
        except BudgetSpent:
            self.cut_short = True
            point, error = self._or_offer(*land.highest, evaluate, tol)
            if point is None:
                error = np.nan  # nothing was seen
            if not error > tol:  # no point is worth adding, but that is no success
                point = None
            self._pick = Pick(point, error, settled=False)
        return self._pick

    def _look(self, effort: Effort, enough: float, land: Landscape) -> Found:
        """Search with `effort`. A thorough search ends early at an error above `enough`."""
        maxima = self._maxima
        rows = maxima.largest(_THOROUGH_LEADS if effort == Effort.thorough else 1)
        if effort == Effort.polish:
            found = land.polish(maxima.points[rows], maxima.values[rows])
        else:
            leads = np.vstack([self._to_unit(self.inner.leaders(_LEADS)), maxima.points[rows]])
            # A stream per step: a resumed run draws the same numbers.
            rng = np.random.default_rng([self.seed, len(self._chosen), effort])
            if effort == Effort.sweep:
                found = land.sweep(leads, rng)
            else:
                found = land.thorough(leads, rng, enough)
        ended_early = effort == Effort.thorough and land.highest[1] > enough
        self._effort = Effort.sweep if ended_early else effort
        return found

    def _top_off(self, land: Landscape) -> Found:
        return land.top_off(self._maxima.points, self._maxima.values)

    def _or_offer(self, point: Array | None, error: float, evaluate: Evaluate, tol: float) -> Worst:
        """The worse of our point and the wrapped sampler's, which wins a tie."""
        if self._offer[0] is None:  # it was asked for errors above `tol` only
            self._offer = self.inner.worst_above(evaluate, tol, floor=TIE * error)
        offer, offered = self._offer
        if offer is not None and offered >= TIE * error:
            return offer, max(offered, error)
        return point, error

    def _spend(self, wanted: int) -> int:
        """How many of the `wanted` evaluations the budget allows."""
        granted = int(min(wanted, self._budget_left))
        self._budget_left -= granted
        return granted

    def _keep(self, points: Array, values: Array) -> None:
        """Make local maxima of those `points` that are new."""
        points = self.domain.pull_in(points)
        known = {point.tobytes() for point in self._maxima.points}
        if not self._replicates:
            known |= {point.tobytes() for point in self._chosen}
        rows = {point.tobytes(): row for row, point in enumerate(points)}
        new = [row for key, row in rows.items() if key not in known]
        self._maxima.add(points[new], values[new])

    def _maxima_at(self, point: Array) -> Array:
        return (self.domain.from_unit(self._maxima.points) == point).all(axis=1)

    def _to_unit(self, points: Array) -> Array:
        box = self._box
        # One memory layout, or a resumed run would round distances differently.
        return np.ascontiguousarray(box.to_unit(points.clip(box.lower, box.upper)))
