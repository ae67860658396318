"""The state of a greedy run, and its two moves: find the worst candidate, and add it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdmlib._arrays import Array
from pdmlib.greedy._pool import TIE
from pdmlib.greedy._search import Effort, Search
from pdmlib.greedy._sources import Source
from pdmlib.greedy.objective import _Checked
from pdmlib.greedy.result import Result, Stop

START, SEARCHED = -1, -2  # origins of a point that is no row of the source's pool


class Pick(NamedTuple):
    point: Array
    origin: int
    error: float


@dataclass(frozen=True)
class Limits:
    tol: float
    rtol: float
    max_points: int


class Run:
    """The points chosen so far, what was measured after each, and the candidates."""

    def __init__(
        self, objective: _Checked, source: Source, search: Search | None, limits: Limits
    ) -> None:
        self.objective, self.source, self.search, self.limits = objective, source, search, limits
        self.points = np.empty((0, len(source.start)))
        self.origins = np.empty(0, dtype=int)
        self.records = np.empty((0, 4))  # error, candidates, evaluations, seconds
        self._began = time.perf_counter()
        self._waived_at = 0  # the number of points at which the search's margin does not apply

    def add(self, pick: Pick) -> bool:
        """Extend the objective, and tell whether the run can go on."""
        # A start that adds nothing says nothing about the rest of the box.
        if not self.objective.extend(pick.point) and pick.origin != START:
            return False
        self.points = np.vstack([self.points, pick.point])
        self.origins = np.append(self.origins, pick.origin)
        if pick.origin >= 0:
            self.source.take(pick.origin)
        self.source.pool.outdate()
        if self.search:
            self.search.take(pick.point)
        return True

    def assess(self) -> tuple[Pick | None, Stop | None]:
        """Find and record the worst candidate, and tell whether to stop before it."""
        pick = self._worst()
        stop = self._verdict(pick)
        if self.search and pick:
            for effort in self.search.efforts(len(self.points)):
                self.search.look(effort, self.points, self.source.pool)
                pick = self._worst()
                stop = self._verdict(pick, effort)
                if not stop:
                    break
        self.record(pick.error if pick else 0.0)
        return pick, stop

    def waive_margin(self) -> None:
        """Have this step assessed again, against the plain tolerance."""
        self._waived_at, self.records = len(self.points), self.records[:-1]

    def record(self, error: float) -> None:
        candidates = len(self.source.pool) + (len(self.search.pool) if self.search else 0)
        row = error, candidates, self.objective.evaluations, time.perf_counter() - self._began
        self.records = np.vstack([self.records, row])

    def result(self, stop: Stop | None) -> Result:
        errors, candidates, evaluations, seconds = self.records.T.copy()
        return Result(
            points=self.points.copy(),
            errors=errors,
            candidates=candidates.astype(int),
            evaluations=evaluations.astype(int),
            seconds=seconds,
            searched=self.origins == SEARCHED,
            stop=stop,
            tol=self._tolerance(0.0),
            search=self.search is not None,
            division=self.source.division,
        )

    def state(self) -> dict[str, Any]:
        """A copy of the state between `add` and `assess`."""
        return {
            "points": self.points,
            "origins": self.origins,
            "records": self.records,
            "values": self.source.pool.values.copy(),
            "evaluations": self.objective.evaluations,
            "seconds": time.perf_counter() - self._began,
            **(self.search.state() if self.search else {}),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self.points, self.origins = state["points"], state["origins"]
        self.records = state["records"]
        for row in self.origins[self.origins >= 0]:
            self.source.take(row)
        self.source.pool.values = state["values"]
        self.objective.evaluations = int(state["evaluations"])
        self._began = time.perf_counter() - float(state["seconds"])
        if self.search:
            self.search.restore(state)

    def _worst(self) -> Pick | None:
        point, floor = self.search.worst() if self.search else (None, 0.0)
        row, error = self.source.pool.worst(self.objective.evaluate, floor * TIE)
        if row is not None:
            return Pick(self.source.pool.points[row], row, max(error, floor))
        return None if point is None else Pick(point, SEARCHED, floor)

    def _tolerance(self, error: float) -> float:
        first = self.records[0, 0] if len(self.records) else error
        return float(max(self.limits.tol, self.limits.rtol * first))

    def _verdict(self, pick: Pick | None, effort: Effort | None = None) -> Stop | None:
        if pick is None:
            return Stop.exhausted
        tol = self._tolerance(pick.error)
        if len(self.points) >= self.limits.max_points:
            return Stop.tolerance if pick.error <= tol else Stop.max_points
        if self.search and effort is not None and self._waived_at != len(self.points):
            tol = self.search.goal(effort, tol, self.records[:, 0])
        return Stop.tolerance if pick.error <= tol else None
