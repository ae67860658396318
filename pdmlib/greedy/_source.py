"""What a run needs of a sampler beyond the protocol, and how a user's sampler gets it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, Names, as_point, as_points, describe
from pdmlib.geometry import Division
from pdmlib.greedy._notes import notes_on
from pdmlib.greedy._pool import Pool
from pdmlib.greedy.domain import Domain, mask, require_feasible
from pdmlib.greedy.protocols import Evaluate, Feasible, Sampler, Worst

START, SEARCHED = -1, -2  # the origins of a point that was no candidate of the source


@dataclass(frozen=True)
class Traits:
    """What a sampler may know of the objective."""

    monotone: bool = False
    replicates: bool = False
    names: Names = None
    feasible: Feasible | None = None

    def is_lazy(self, lazy: bool | None) -> bool:
        return self.monotone if lazy is None else bool(lazy)


class Source:
    """A sampler that a run can count, save and restore. This one has no candidates."""

    start: Array
    method = "Search"
    names: Names = None
    feasible: Feasible | None = None
    domain: Domain | None = None
    division: Division | None = None
    lazy = False
    origin = SEARCHED  # the number of the candidate that was accepted last

    def begin(self, traits: Traits) -> None:
        """Get ready for a run from the start."""
        self.names, self.feasible, self.lazy = traits.names, traits.feasible, traits.monotone

    def accept(self, point: Array) -> None:
        pass

    def worst(self, evaluate: Evaluate, tol: float) -> Worst:
        return None, 0.0

    def worst_above(self, evaluate: Evaluate, tol: float, floor: float) -> Worst:
        """As `worst`, but it may save work by answering (None, 0.0) if that is below `floor`."""
        return self.worst(evaluate, tol)

    def count(self) -> int:
        """How many candidates there are."""
        return 0

    def leaders(self, count: int) -> Array:
        """Up to `count` candidates with the largest last known errors."""
        return np.empty((0, len(self.start)))

    def forget(self) -> None:
        """Trust no kept value."""

    def probes(self, count: int) -> Array:
        """Up to `count` feasible points that are the same in every run."""
        return self.start[None]

    def identity(self) -> dict[str, Any]:
        """What must be the same for one run to go on from another."""
        return {"method": self.method, "start": self.start}

    def state(self) -> dict[str, Any]:
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:
        pass


class Pooled(Source):
    """A sampler whose candidates wait in a `Pool` until they are the worst."""

    _started: bool
    _asked_with: Evaluate | None  # in this step

    def take(self, row: int) -> None:
        """The candidate in `row` was chosen."""
        raise NotImplementedError

    def accept(self, point: Array) -> None:
        row = self.pool.find(point) if self._started else None
        if row is not None:
            self.take(row)
        self.pool.outdate()
        self.origin = SEARCHED if row is None else row
        self._started, self._asked_with = True, None

    def worst(self, evaluate: Evaluate, tol: float) -> Worst:
        return self.worst_above(evaluate, tol, 0.0)

    def worst_above(self, evaluate: Evaluate, tol: float, floor: float) -> Worst:
        if self._asked_with not in (None, evaluate):  # a second opinion
            self.forget()
        self._asked_with = evaluate
        row, error = self.pool.worst(evaluate, floor)
        return None if row is None else self.pool.points[row].copy(), error

    def count(self) -> int:
        return len(self.pool)

    def leaders(self, count: int) -> Array:
        return np.asarray(self.pool.points[self.pool.largest(count)])

    def forget(self) -> None:
        self.pool.forget()

    def state(self) -> dict[str, Any]:
        return {"values": self.pool.values.copy()}

    def restore(self, state: Mapping[str, Array]) -> None:
        for row in state["origins"][state["origins"] >= 0].tolist():
            self.take(row)
        self._started = True
        known = (self.pool.values >= 0) & (state["values"] >= 0)
        self.pool.values[known] = state["values"][known]
        self.pool.outdate()

    def _empty_pool(self, lazy: bool) -> None:
        self.pool, self.lazy, self._started = Pool(len(self.start), lazy), lazy, False
        self._asked_with = None


class Own(Source):
    """A user's sampler, checked. Its candidates are the points that it evaluates in a step."""

    origin = 0

    def __init__(self, sampler: Sampler) -> None:
        methods = [getattr(sampler, name, None) for name in ("accept", "worst")]
        if (
            isinstance(sampler, type)
            or not all(map(callable, methods))
            or not hasattr(sampler, "start")
        ):
            raise TypeError(
                "sampler must be an object with the attribute start and the methods accept(point) "
                f"and worst(evaluate, tol), such as Barycenters(box); got {sampler!r}."
            )
        self.sampler, self.method = sampler, type(sampler).__name__
        self._seen: list[tuple[Array, Array]] = []
        self._accepted: set[bytes] = notes_on(sampler).setdefault("accepted", set())

    def begin(self, traits: Traits) -> None:
        super().begin(traits)
        self.start = as_point(self.sampler.start, None, "sampler.start", names=self.names)
        require_feasible(self.feasible, self.start)

    def accept(self, point: Array) -> None:
        self._accepted.add(point.tobytes())
        self.sampler.accept(point)

    def restore(self, state: Mapping[str, Array]) -> None:
        """Tell the sampler of the points that it has not seen: all of them, if it is a new one."""
        for point in [new for new in state["points"] if new.tobytes() not in self._accepted]:
            self.accept(point.copy())

    def worst(self, evaluate: Evaluate, tol: float) -> Worst:
        def watched(points: Array) -> Array:
            points = as_points(points, len(self.start), "The sampler's points", names=self.names)
            allowed, values = mask(self.feasible, points), np.zeros(len(points))
            values[allowed] = evaluate(points[allowed])
            self._seen.append((points[allowed], values[allowed]))
            return values

        self._seen = []
        answer: Any = self.sampler.worst(watched, tol)
        is_pair = isinstance(answer, tuple | list) and len(answer) == 2
        if not (is_pair and isinstance(answer[1], Real) and 0 <= float(answer[1]) < np.inf):
            raise ValueError(
                f"{self.method}.worst must return a point and its error, a finite number of at "
                f"least 0, or (None, 0.0) if no candidate is left; got {answer!r}."
            )
        if answer[0] is None:
            return None, float(answer[1])
        point = as_point(answer[0], len(self.start), "The worst point", names=self.names)
        if not mask(self.feasible, point[None])[0] and (answer[1] or not self.count()):
            raise ValueError(
                f"{self.method}.worst offers {describe(point)}, which the objective's `feasible` "
                "forbids. Propose feasible points."
            )
        return point, float(answer[1])

    def count(self) -> int:
        return sum(len(values) for _, values in self._seen)

    def leaders(self, count: int) -> Array:
        if not self._seen:
            return super().leaders(count)
        points, values = map(np.concatenate, zip(*self._seen, strict=True))
        return np.asarray(points[np.argsort(-values, kind="stable")[:count]])


def as_source(sampler: Sampler) -> Source:
    return sampler if isinstance(sampler, Source) else Own(sampler)
