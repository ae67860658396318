"""A tolerance that is relative to the run's first error."""

from __future__ import annotations

from collections.abc import Callable

from pdmlib.greedy.loop import Pick, Picker
from pdmlib.greedy.protocols import Evaluate
from pdmlib.greedy.run.state import State


class RelativeTolerance:
    """Wraps a sampler, and gives it the larger of `tol` and a `share` of the first error."""

    def __init__(self, sampler: Picker, share: Callable[[float], float], state: State) -> None:
        self._sampler = sampler
        self._share = share
        self._state = state

    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        if len(self._state.errors):
            return self._sampler.pick(evaluate, max(tol, self._share(self._state.errors[0])), final)
        pick = self._sampler.pick(evaluate, 0.0, final)  # the tolerance is not known yet
        # The first error may meet the tolerance that it sets. A closer look can then raise both.
        while pick.point is not None and not pick.settled:
            tol = max(tol, self._share(pick.error))
            if pick.error > tol:
                break
            pick = self._sampler.pick(evaluate, tol, final=True)
        return pick
