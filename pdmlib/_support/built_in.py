"""What pdmlib's own objectives tell a run beyond the public protocol."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pdmlib._support.arrays import Array
from pdmlib._support.storage import first_difference


class ObjectiveInfo(NamedTuple):
    """An objective as it stands. The defaults are all that is known of a user's."""

    points_held: int | None = None  # 0 while it is empty, and more with each added point
    can_grow: bool = False  # old errors are good enough to choose points, but not for a verdict
    is_squared: bool = False  # its errors are squares of norms
    relative_to: str = ""  # what an error of 1 is as large as, in words; empty if it is absolute
    best_batch: int = 1  # how many points to prepare side by side, in a run with the search
    # A cause and a remedy that only the objective knows, after a run has missed this tolerance.
    why_out_of_reach: Callable[[float], str] = lambda tol: ""
    resumable: Resumable | None = None  # without it, a checkpoint replays the points
    # Is told whether a run is steered, and so needs exact errors only when it might end.
    expect_steering: Callable[[bool], None] = lambda is_steered: None
    # Is shown a run's box, some of its points, its `feasible`, and what moves points into that.
    keep_to: Callable[[Any, Array, Any, Callable[[Array], Array]], None] = lambda *domain: None
    # The worst point at which it knows its true error without being asked, and that error.
    worst_validation_point: Callable[[], tuple[Array | None, float]] = lambda: (None, 0.0)
    # Gives a function whose peaks are the resonances of its problem, if that has any.
    amplification: Callable[[], Callable[[Array], Array] | None] = lambda: None


class BuiltInObjective(ABC):
    """An objective that tells a run about itself."""

    @abstractmethod
    def _info(self) -> ObjectiveInfo: ...


class Resumable(ABC):
    """How a checkpoint recognises an objective, and restores it from arrays."""

    @abstractmethod
    def checkpoint_identity(self, trials: Array) -> dict[str, Any]:
        """What tells this problem from another; functions are tried at `trials`."""

    def checkpoint_difference(
        self, stored: Mapping[str, Array], ours: Mapping[str, Any], trials: Array
    ) -> str | None:
        """The name of something in which a `stored` identity differs from `ours`."""
        return first_difference(stored, ours)

    @abstractmethod
    def checkpoint_state(self) -> dict[str, Any]: ...

    def can_restore(self, state: Mapping[str, Array]) -> bool:
        """False if its errors were measured otherwise; only its points count then."""
        return True

    @abstractmethod
    def checkpoint_restore(self, state: Mapping[str, Array]) -> None: ...


def info_of(objective: object) -> ObjectiveInfo:
    if isinstance(objective, BuiltInObjective):
        return objective._info()
    return ObjectiveInfo()
