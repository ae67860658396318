"""A user's sampler, checked and made to answer like ours."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, as_point, as_points, describe
from pdmlib.greedy.domain import mask, require_feasible
from pdmlib.greedy.loop import Pick
from pdmlib.greedy.pool import Pool
from pdmlib.greedy.pool_sampler import BudgetSpent, PoolSampler, SamplerSettings
from pdmlib.greedy.protocols import Evaluate, Sampler, Worst
from pdmlib.greedy.run.history import History

_ACCEPTED = "_pdmlib_accepted"  # the attribute in which a sampler keeps the points that it knows


def has_our_worst(sampler: Sampler, kind: Any) -> bool:
    """False for a subclass of `kind` with a `worst` of its own, which the run must call."""
    return getattr(sampler.worst, "__func__", None) is kind.worst


def as_pool_sampler(sampler: Sampler) -> PoolSampler:
    if isinstance(sampler, PoolSampler) and has_our_worst(sampler, PoolSampler):
        return sampler
    return UserSampler(sampler)


class UserSampler(PoolSampler):
    """Its candidates are the points that the user's sampler evaluates in a step."""

    def __init__(self, sampler: Sampler) -> None:
        has_methods = all(callable(getattr(sampler, name, None)) for name in ("accept", "worst"))
        if isinstance(sampler, type) or not has_methods or not hasattr(sampler, "start"):
            raise TypeError(
                "sampler must be an object with the attribute start and the methods accept(point) "
                f"and worst(evaluate, tol), such as Barycenters(box); got {sampler!r}."
            )
        self._sampler = sampler
        self._notes = getattr(sampler, "__dict__", {})
        self.method = type(sampler).__name__

    def begin(self, settings: SamplerSettings) -> None:
        self.names = settings.names
        self.feasible = settings.feasible
        self.start = as_point(self._sampler.start, None, "sampler.start", names=self.names)
        require_feasible(self.feasible, self.start)
        self.pool = Pool(len(self.start), settings.lazy_by_default)
        self._answer: Worst | None = None  # the sampler's, in this step
        self._answered_tol = 0.0

    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        try:
            point, error = self.worst_above(evaluate, tol, 0.0)
        except BudgetSpent:  # the sampler wraps a search of ours
            return Pick(None, np.nan, settled=False)
        return Pick(point, error, settled=point is None or error <= tol)

    def worst_above(self, evaluate: Evaluate, tol: float, floor: float) -> Worst:
        def watched(points: Array) -> Array:
            points = as_points(points, len(self.start), "The sampler's points", names=self.names)
            allowed = mask(self.feasible, points)
            errors = np.zeros(len(points))
            errors[allowed] = evaluate(points[allowed])
            self.pool.add(points[allowed], errors[allowed])
            return errors

        if self._answer is None or tol != self._answered_tol:  # no question is put twice
            self._answered_tol = tol
            self.pool = Pool(len(self.start), self.pool.lazy)
            self._answer = self._checked(self._sampler.worst(watched, tol))
        return self._answer

    def accept(self, point: Array) -> None:
        self._answer = None
        self._notes[_ACCEPTED] = self._notes.get(_ACCEPTED, frozenset()) | {point.tobytes()}
        self._sampler.accept(point)

    def forget(self) -> None:
        self._answer = None

    def origin(self, point: Array) -> int:
        return 0  # its candidates have no lasting numbers

    def restore(self, history: History) -> None:
        """Tell the sampler of the points that it has not seen: all of them, if it is a new one."""
        known = self._notes.get(_ACCEPTED, ())
        for point in history.points:
            if point.tobytes() not in known:
                self.accept(point.copy())

    def _checked(self, answer: Any) -> Worst:
        is_pair = isinstance(answer, tuple | list) and len(answer) == 2
        if not (is_pair and isinstance(answer[1], Real) and 0 <= float(answer[1]) < np.inf):
            raise ValueError(
                f"{self.method}.worst must return a point and its error, a finite number of at "
                f"least 0, or (None, 0.0) if no candidate is left; got {answer!r}."
            )
        error = float(answer[1])
        if answer[0] is None:
            return None, error
        point = as_point(answer[0], len(self.start), "The worst point", names=self.names)
        # Where all its feasible points have the error 0, a sampler cannot tell them from others.
        ties_at_zero = error == 0 and self.count() > 0
        if not mask(self.feasible, point[None])[0] and not ties_at_zero:
            raise ValueError(
                f"{self.method}.worst offers {describe(point)}, which the objective's `feasible` "
                "forbids. Propose feasible points."
            )
        return point, error
