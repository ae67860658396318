"""What a problem says of its own error, if its terms only stand in for some true system."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array

_STEADY = 3  # a system may be this much less stable than those checked, within the margin


def magnification(checked: float, stability: Array | float) -> Array:
    """The factor on an error that was found at the stability `checked`, at a lower one."""
    return np.maximum(checked / (_STEADY * np.asarray(stability)), 1)


@dataclass(frozen=True, eq=False)
class StatedError:
    """How far the problem's solutions are from the true ones. The names are those of a file.

    A search misses some of that error, so an estimate allows for a multiple of what was found.
    """

    found: float  # the largest relative error that a search found, not squared
    margin: float  # the factor for what it has missed
    stability: float  # the least of the systems that were solved
    outputs: Array  # what is allowed for the error of each, over the size of the solution
    least_size: float  # where a load vanishes, errors are relative to this; otherwise it is 0

    @property
    def least_tol(self) -> float:
        """The relative squared error that no estimate can fall below."""
        return (self.margin * self.found) ** 2

    def allowance(self, stability: Array) -> Array:
        """What an estimate allows for it. A less stable system, near a resonance, magnifies it."""
        return self.margin * self.found * magnification(self.stability, stability)

    def allowances_of_outputs(self, stability: Array) -> Array:
        """Likewise, (m, outputs). Their margin is too small to cover any loss of stability."""
        return np.outer(np.maximum(self.stability / stability, 1), self.outputs)


class Accuracy:
    """That of exact terms. Whoever makes a problem with other terms gives it a subclass."""

    tol = 0.0  # the tightest tolerance that the terms were made for
    has_found_size = False  # whether it is decided what that is relative to
    size: Any = None  # that `Size`, or None for the norm
    true_solutions: Callable[[Array], Array] | None = None  # free unknowns, then outputs
    why_no_bound = ""
    in_an_estimate = ""  # words that end the meaning of an estimate

    def stated_error(self, by_size: bool) -> StatedError | None:
        """Relative to a solution's size, or else to its norm."""
        return None

    def require_known_at(self, points: Array) -> None:
        """Refuse points at which that error may not hold."""

    def why_out_of_reach(self, error: StatedError) -> str:
        """What to tell a user whose tolerance this error does not allow."""
        return ""
