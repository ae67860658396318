"""What a problem says of its own error, if its terms were fitted to an assembler."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib.geometry import Box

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


@dataclass(frozen=True, eq=False)
class Fit:
    """What the terms of a fit to an assembler know of the user's own system."""

    box: Box
    tol: float  # the tightest tolerance that they were made for
    error: StatedError
    size: Any  # the `Size` that both are relative to, or None for the norm
    true_solutions: Callable[[Array], Array]  # the free unknowns, and then the outputs

    def require_known_at(self, points: Array) -> None:
        outside = points[~self.box.contains(points)]
        if len(outside):
            raise ValueError(
                f"{describe(outside[0])} lies outside the box that assemble was fitted on, so its "
                "error is unknown. Keep to that box, or call from_assembler with a larger one."
            )

    def why_out_of_reach(self) -> str:
        """What to tell a user whose tolerance the error does not allow."""
        error = self.error
        return (
            f"The fit to the assembler does not allow it: its fit_error is {error.found**2:.1e}, "
            f"for which the estimate allows a relative squared error of {error.least_tol:.1e} or "
            "more. Call from_assembler with a smaller tol, or ask the run for a looser one."
        )
