"""Steering: rough errors choose the points, and only exact ones end a run."""

from __future__ import annotations

from pdmlib._support.arrays import Array
from pdmlib.greedy.loop import Pick
from pdmlib.greedy.protocols import Evaluate
from pdmlib.greedy.run.state import State
from pdmlib.greedy.search import Search
from pdmlib.greedy.source import Source


class Steered:
    """Wraps a sampler, so that it picks by `rough` errors until the run might end."""

    def __init__(self, sampler: Source | Search, rough: Evaluate, state: State) -> None:
        self._sampler = sampler
        self._rough = state.counting(rough)
        # Whether this step uses exact errors. The first one does, since rtol rests on it.
        self.is_exact = len(state.points) == 1

    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        if self.is_exact:
            return self._sampler.pick(evaluate, tol, final)
        guess = self._sampler.pick(self._rough, tol, final)
        may_end = guess.settled or guess.point is None or final
        if not may_end:
            return guess
        self.is_exact = True
        return self._sampler.recheck(evaluate, tol, final)

    def accept(self, point: Array) -> None:
        self._sampler.accept(point)
        if self.is_exact:
            self._sampler.forget()  # exact values are no upper bounds of rough ones
        self.is_exact = False

    def errors(self, evaluate: Evaluate, points: Array) -> Array:
        """The errors that this step picks by."""
        return evaluate(points) if self.is_exact else self._rough(points)
