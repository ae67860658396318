"""The state of a run: the points chosen so far, what was measured after each, and the sampler."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.objective import BuiltInObjective
from pdmlib.greedy._checked import Checked
from pdmlib.greedy._source import SEARCHED, START, as_source
from pdmlib.greedy.protocols import Objective, Sampler
from pdmlib.greedy.result import Result, Stop
from pdmlib.greedy.search import Search

CHECKED_STEPS = 3  # a replayed objective is known by its first errors


class History:
    """Checkpoints and second calls both go on from `state()`, by `restore`."""

    def __init__(self, objective: Objective, sampler: Sampler) -> None:
        self.search = sampler if isinstance(sampler, Search) else None
        self.source = self.search.source if self.search else as_source(sampler)
        self.sampler = self.search or self.source
        self.box = self.sampler.domain.box if self.sampler.domain else None
        self.objective = Checked(objective, self.box.names if self.box else None)
        traits = self.objective.traits()
        if self.search and isinstance(objective, BuiltInObjective) and objective._error_can_grow():
            traits = replace(traits, monotone=True)
        self.sampler.begin(traits)
        self.points: list[Array] = []
        self.origins: list[int] = []
        self.records: list[tuple[float, ...]] = []  # error, candidates, evaluations, seconds
        self.reported = 0  # how many steps the callback has seen
        self.foreign = False  # whether the objective holds points of no known run
        self.checkable = CHECKED_STEPS  # so many first errors are those of the points added next
        self._began = time.perf_counter()

    def add(self, point: Array) -> None:
        """The objective has been extended by `point`."""
        self.sampler.accept(point.copy())
        self.origins.append(self.sampler.origin if self.points else START)
        self.points.append(point)

    def record(self, error: float) -> None:
        """Write down the error with the points so far, over an earlier one of this step."""
        seconds = time.perf_counter() - self._began
        row = error, self.sampler.count(), self.objective.evaluations, seconds
        self.records[len(self.points) - 1 :] = [row]

    def probes(self, count: int) -> Array:
        domain = self.sampler.domain
        return domain.sample(count) if domain else self.source.probes(count)

    def identity(self) -> dict[str, Any]:
        """What must be the same for the sampler to go on from a state."""
        domain, order = self.sampler.domain, self.objective.order
        plain = {"feasible": "", "axis order": "" if order is None else order}
        return plain | self.source.identity() | (domain.identity() if domain else {})

    def state(self) -> dict[str, Any]:
        """A copy of the state just after `add`."""
        return {
            "points": self.points.copy(),
            "origins": self.origins.copy(),
            "records": self.records.copy(),
            "evaluations": self.objective.evaluations,
            "seconds": time.perf_counter() - self._began,
            "caution": self.objective.caution,
            "foreign": self.foreign,
            "checkable": self.checkable,
            "reported": self.reported,
            **self.source.state(),
            **(self.search.state() if self.search else {}),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from a `state`, as `arrays` gives it. The sampler must be at its beginning."""
        self.points, self.origins = list(state["points"]), state["origins"].tolist()
        self.records = list(map(tuple, state["records"].tolist()))
        self.objective.evaluations = int(state["evaluations"])
        self._began = time.perf_counter() - float(state["seconds"])
        self.objective.caution, self.foreign = float(state["caution"]), bool(state["foreign"])
        self.checkable, self.reported = int(state["checkable"]), int(state["reported"])
        self.source.restore(state)
        if self.search:
            self.search.restore(state)

    def add_search(self) -> None:
        """Wrap the sampler in a search, and set it back to its beginning."""
        assert self.box is not None
        self.sampler = self.search = Search(self.source, self.box)
        self.search.begin(self.objective.traits())

    def result(self, stop: Stop | None, tol: float) -> Result:
        errors, candidates, evaluations, seconds = np.reshape(self.records, (-1, 4)).T.copy()
        return Result(
            points=np.reshape(self.points, (-1, len(self.source.start))),
            errors=errors,
            candidates=candidates.astype(int),
            evaluations=evaluations.astype(int),
            seconds=seconds,
            searched=np.array(self.origins) == SEARCHED,
            stop=stop,
            tol=tol,
            search=self.search is not None,
            division=self.source.division,
            method=self.source.method,
            names=tuple((self.box.names if self.box else self.source.names) or ()),
            cut_short=self.search is not None and self.search.cut_short,
            error_meaning=self.objective.error_meaning,
        )


def arrays(state: Mapping[str, Any]) -> dict[str, Array]:
    """A state as plain arrays. It is taken at every step and seldom used, so this comes late."""
    plain = {name: np.asarray(value) for name, value in state.items()}
    return plain | {"records": plain["records"].reshape(-1, 4)}
