"""What pdmlib's own objectives tell a run beyond the public protocol."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping

from pdmlib._support.arrays import Array


class BuiltInObjective(ABC):
    """An objective that knows how much it holds, so a run need not probe it to find out."""

    @abstractmethod
    def _points_held(self) -> int:
        """A number that is 0 while the objective is empty, and grows with each added point."""

    def _error_can_grow(self) -> bool:
        """Whether old errors are good enough to choose points lazily, but not for a verdict."""
        return False

    def _is_relative(self) -> bool:
        """Whether an error of 1 is as large as the thing that it is the error of."""
        return False

    def _best_batch(self) -> int:
        """How many points it likes to prepare side by side, in a run with the search."""
        return 1

    def _why_out_of_reach(self, tol: float) -> str:
        """A cause and a remedy that only the objective knows, after a run has missed `tol`."""
        return ""

    def _can_restore(self, state: Mapping[str, Array]) -> bool:
        """False for a checkpoint whose errors were measured otherwise; only its points count."""
        return True
