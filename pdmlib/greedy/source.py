"""The base of the samplers that keep candidates: what a run needs of them besides their picks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from pdmlib._support.arrays import Array, Names
from pdmlib.geometry import Box, Division
from pdmlib.greedy.domain import Domain
from pdmlib.greedy.loop import Pick
from pdmlib.greedy.pool import Pool
from pdmlib.greedy.protocols import Evaluate, Feasible, Sampler, Worst
from pdmlib.greedy.run.state import SEARCHED, State
from pdmlib.greedy.shortlist import Shortlist


class Traits(NamedTuple):
    """What a sampler may know of the objective."""

    lazy_by_default: bool = False
    replicates: bool = False
    names: Names = None
    feasible: Feasible | None = None

    def is_lazy(self, lazy: bool | None) -> bool:
        """The user's choice, or else whether the objective allows it."""
        return self.lazy_by_default if lazy is None else lazy


class BudgetSpent(Exception):
    """A search may not evaluate any more."""


class Source(Sampler, ABC):
    """A source of candidates, which wait in its `pool` until they are the worst."""

    method: str  # its name in a result
    pool: Pool
    names: Names = None
    feasible: Feasible | None = None
    domain: Domain | None = None
    division: Division | None = None

    @abstractmethod
    def begin(self, traits: Traits) -> None:
        """Get ready for a run from the start."""

    @abstractmethod
    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        """Answer the loop."""

    def worst(self, evaluate: Evaluate, tol: float) -> Worst:
        if self.pool.fresh.any():  # a second question in one step may bring another function
            self.forget()
        point, error, _ = self.pick(evaluate, tol)
        return point, error

    def worst_above(self, evaluate: Evaluate, tol: float, floor: float) -> Worst:
        """The worst candidate, but it may save work by answering (None, 0.0) below `floor`."""
        return self.pool.worst(evaluate, floor)

    def recheck(self, evaluate: Evaluate, tol: float, final: bool) -> Pick:
        """Pick again in the same step, with a more exact function."""
        self.forget()
        return self.pick(evaluate, tol, final)

    def forget(self) -> None:
        """Trust no value of a candidate."""
        self.pool.forget()

    def count(self) -> int:
        """How many candidates there are."""
        return len(self.pool)

    def leaders(self, count: int) -> Array:
        """Up to `count` candidates with the largest last known errors."""
        return self.pool.points[self.pool.largest(count)]

    def origin(self, point: Array) -> int:
        """The number of the candidate at `point`, which is about to be accepted."""
        row = self.pool.find(point)
        return SEARCHED if row is None else row

    def state(self) -> dict[str, Array]:
        """What `restore` needs besides the points."""
        state = {"values": self.pool.values.copy()}
        if isinstance(self.pool, Shortlist):
            state["scores"] = self.pool.scores.copy()
        return state

    def restore(self, state: State) -> None:
        """Catch up with an earlier run. Call `begin` first."""
        self.accept(self.start)
        # By their numbers, since another machine may round the candidates differently.
        for row in state.origins[state.origins >= 0]:
            self.accept(self.pool.points[row].copy())
        values = state.of_sampler["values"]
        known = (self.pool.values >= 0) & (values >= 0)
        self.pool.values[known] = values[known]
        if isinstance(self.pool, Shortlist):
            if "scores" in state.of_sampler:
                self.pool.scores[:] = state.of_sampler["scores"]
            else:
                self.pool.score_by_values()
        self.pool.outdate()


class NoCandidates(Source):
    """What a search wraps when it is used alone."""

    method = "Search"

    def __init__(self, box: Box) -> None:
        self._box = box

    def begin(self, traits: Traits) -> None:
        self.feasible = traits.feasible
        self.start = Domain(self._box, traits.feasible).start
        self.pool = Pool(self._box.dim, traits.lazy_by_default)

    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        return Pick(None, 0.0, settled=True)

    def accept(self, point: Array) -> None:
        pass

    def restore(self, state: State) -> None:
        pass
