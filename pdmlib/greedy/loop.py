"""The greedy loop: the paper's Algorithm 1 over a fixed sample, and 2 over barycenters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.greedy.protocols import Evaluate
from pdmlib.greedy.result import Stop

Add: TypeAlias = Callable[[Array], bool]  # gives objective and sampler a point; False if useless


class Pick(NamedTuple):
    """A sampler's answer: its worst point, if it has one, and the error there.

    The paper's samplers are `settled` when the error is within the tolerance. A sampler that
    cannot see all its candidates may want a margin as well, or a closer look.
    """

    point: Array | None
    error: float
    settled: bool  # the sampler is sure that there is no reason to go on


class Picker(Protocol):
    """A sampler, as the loop sees it."""

    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        """Find the worst point.

        `final` says that no point may follow, and asks for the closest look without any margin.
        The paper's samplers always give that.
        """


def greedy_steps(
    sampler: Picker, evaluate: Evaluate, add: Add, tol: float, room: int
) -> Iterator[tuple[Pick, Stop | None]]:
    """Add the worst point again and again, to an objective that holds its start already.

    Each pick is yielded before it is added, with the reason to stop if it is the last one.
    At most `room` points are added. The caller may also stop between two picks, which is how a
    callback ends a run as `Stop.interrupted`.
    """
    # The points that added nothing. Asked for its last word, a sampler may find a better one.
    useless: list[Array] = []
    while True:
        may_end = room <= 0 or len(useless) > 0
        pick = sampler.pick(evaluate, tol, final=may_end)
        stop = _reason_to_stop(pick, room, useless)
        yield pick, stop
        if stop is not None:
            return
        assert pick.point is not None
        if add(pick.point):
            room -= 1
            useless.clear()
        else:
            useless.append(pick.point)


def _reason_to_stop(pick: Pick, room: int, useless: list[Array]) -> Stop | None:
    if pick.settled and pick.point is None:
        return Stop.exhausted
    if pick.settled:
        return Stop.tolerance
    if pick.point is None:  # the sampler had to give up before it was sure
        return Stop.search_budget
    if room <= 0:
        return Stop.max_points
    if any(np.array_equal(pick.point, point) for point in useless):
        return Stop.stagnated
    return None
