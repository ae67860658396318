"""The base of the samplers that keep candidates: what a run needs of them besides their picks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from pdmlib._support.arrays import Array, Names
from pdmlib.geometry import Box, Division
from pdmlib.greedy.domain import Domain
from pdmlib.greedy.loop import Pick
from pdmlib.greedy.pool import Pool
from pdmlib.greedy.protocols import Evaluate, Feasible, Sampler, Worst
from pdmlib.greedy.run.history import SEARCHED, History


class SamplerSettings(NamedTuple):
    """What an objective asks of the sampler, or allows it."""

    lazy_by_default: bool = False
    replicates: bool = False
    names: Names = None
    feasible: Feasible | None = None

    def is_lazy(self, lazy: bool | None) -> bool:
        """The user's choice, or else whether the objective allows it."""
        return self.lazy_by_default if lazy is None else lazy


class BudgetSpent(Exception):
    """A search may not evaluate any more."""


class PoolSampler(Sampler, ABC):
    """A sampler whose candidates wait in its `pool` until they are the worst."""

    method: str  # its name in a result
    pool: Pool
    names: Names = None
    feasible: Feasible | None = None
    domain: Domain | None = None
    division: Division | None = None

    @abstractmethod
    def begin(self, settings: SamplerSettings) -> None:
        """Get ready for a run from the start."""

    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        """Answer the loop."""
        return self.pool.pick(evaluate, tol, final)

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

    def identity(self) -> dict[str, Any]:
        """What must be the same, beside the domain, for one run to go on from another."""
        return {"method": self.method, "start": self.start, "feasible": ""}

    def hints(self) -> dict[str, Array]:
        """What `restore` needs besides the points, to choose as an unbroken run would."""
        return self.pool.hints()

    def restore(self, history: History) -> None:
        """Catch up with an earlier run. Call `begin` first."""
        self.accept(self.start)
        # By their numbers, since another machine may round the candidates differently.
        for row in history.origins[history.origins >= 0]:
            self.accept(self.pool.points[row].copy())
        self.pool.restore(history.hints)


class NoCandidates(PoolSampler):
    """What a search wraps when it is used alone."""

    method = "Search"

    def __init__(self, box: Box) -> None:
        self._box = box

    def begin(self, settings: SamplerSettings) -> None:
        self.feasible = settings.feasible
        self.start = Domain(self._box, settings.feasible).start
        self.pool = Pool(self._box.dim, settings.lazy_by_default)

    def accept(self, point: Array) -> None:
        pass
