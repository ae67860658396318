"""Steering: rough errors choose the points, and only exact ones end a run."""

from __future__ import annotations

from pdmlib._support.arrays import Array
from pdmlib.greedy.loop import Pick
from pdmlib.greedy.protocols import Evaluate
from pdmlib.greedy.run.state import State
from pdmlib.greedy.search import Search
from pdmlib.greedy.source import Source

_MOST_CAUTION = 1000  # steering that is further off is broken, and scaling would not mend it


class Steered:
    """Wraps a sampler, so that it picks by `rough` errors until the run might end."""

    def __init__(self, sampler: Source | Search, rough: Evaluate, state: State) -> None:
        self._sampler = sampler
        self._rough = rough
        self._state = state
        # Whether this step uses exact errors. The first one does, since rtol rests on it.
        self.is_exact = len(state.points) == 1

    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        if self.is_exact:
            return self._sampler.pick(evaluate, tol, final)
        guess = self._sampler.pick(self._cautious, tol, final)
        may_end = guess.settled or guess.point is None or final
        if not may_end:
            return guess
        self.is_exact = True
        exact = self._sampler.recheck(evaluate, tol, final)
        if exact.point is not None and not exact.settled:
            self._calibrate(exact.point, exact.error, guess.error)
        return exact

    def accept(self, point: Array) -> None:
        self._sampler.accept(point)
        if self.is_exact:
            self._sampler.forget()  # exact values are no upper bounds of rough ones
        self.is_exact = False

    def errors(self, evaluate: Evaluate, points: Array) -> Array:
        """The errors that this step picks by."""
        return evaluate(points) if self.is_exact else self._cautious(points)

    def _cautious(self, points: Array) -> Array:
        self._state.evaluations += len(points)
        return self._state.caution * self._rough(points)

    def _calibrate(self, point: Array, exact: float, guessed: float) -> None:
        """The largest error was `exact`, at `point`: scale up rough errors that were too low."""
        largest_rough = guessed / self._state.caution  # too low if old values hid a larger one
        rough_there = self._rough(point[None])[0]  # too low if the noise fell that way
        rough = max(largest_rough, rough_there)
        if exact > self._state.caution * rough > 0:
            self._state.caution = min(exact / rough, _MOST_CAUTION)
