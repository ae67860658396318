"""Seeing early that a fit will not reach its tolerance, and saying what would help."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib.geometry import Box
from pdmlib.reduction.assembler._sparse_grid import SparseGrid

# With fewer polynomials than either of these, even a smooth function may show no progress.
_LEAST_FOR_A_TREND = 150
_LEAST_PER_AXIS = 60
_LOOK_BACK = 4  # the trend is that since there were this many times fewer
_SPEED_UP = 2  # of the rate of convergence; it grows for a smooth function, but slowly
_BLAMED = 0.3  # of the largest blame of an axis
_MAGNIFIED = 1e4  # a system that magnifies the errors of A and f by more is to blame itself

SHARED_STATE = (
    "It gives other results when the executor runs several calls at once, as happens where threads "
    "move one mesh in place. Give each call its own copy, use processes, or leave executor out."
)
ROUGH_OUTPUTS = (
    "The outputs are to blame, and not A or f: they do not change smoothly with p. That happens to "
    "a sensor that stays in place while the mesh moves past it. Let a node or a cell of the mesh "
    "stay at the sensor, or leave that output out and read it from the reconstructed field."
)


class Trend:
    """The error of the interpolation against the number of its polynomials."""

    def __init__(self, dim: int) -> None:
        self._least = max(_LEAST_FOR_A_TREND, _LEAST_PER_AXIS * dim)
        self._counts: list[int] = []
        self._errors: list[float] = []

    def note(self, count: int, error: float) -> None:
        self._counts.append(count)
        self._errors.append(min([error, *self._errors[-1:]]))

    def may_reach(self, level: float, more: int) -> bool:
        """Whether `more` polynomials could bring the error to `level`, if all goes well."""
        if not self._counts or self._counts[-1] < self._least:
            return True
        count = self._counts[-1]
        error = self._errors[-1]
        earlier = np.interp(count / _LOOK_BACK, self._counts, self._errors)
        rate = np.log(earlier / error) / np.log(_LOOK_BACK)
        return error * (count / (count + more)) ** (_SPEED_UP * rate) <= level


def advice(box: Box, grid: SparseGrid, sensitivity: float, worst: Array, local: Array) -> str:
    """The cause and the remedies. A relative error of A or f gives `sensitivity` times that.

    The error is largest at the point `worst`, and far smaller elsewhere along the `local` axes.
    """
    where = f"The error is largest at {describe(worst)}"
    (unit,) = box.to_unit(worst[None])
    at_an_end = local[np.isin(unit[local], (0, 1))]
    if sensitivity > _MAGNIFIED and len(at_an_end):
        return (
            f"{where}, at the end of {_named(box, at_an_end)}, where the solution magnifies tiny "
            "errors in A and f. If a coefficient nearly vanishes there, make that coefficient the "
            "parameter, and give it a logarithmic axis with log=True. Or shrink the box."
        )
    if sensitivity > _MAGNIFIED:
        return (
            f"{where}, where the solution magnifies tiny errors in A and f. Near a resonance, add "
            "damping. Where the load vanishes, hold its size fixed and scale the solution "
            "afterwards. If the field holds a large constant, such as 300 K, solve for the "
            "difference from it. Or loosen tol, or shrink the box."
        )
    blamed = local if len(local) else _axes_with_high_degrees(grid)
    return (
        f"{where}. The axes to blame are: {_named(box, blamed)}. Polynomials need A and f to "
        "change smoothly with p, and to be free of noise. If a feature moves across a fixed mesh, "
        "move the mesh with it instead. At a kink or a jump, split the box. Otherwise narrow those "
        "axes, loosen tol, or raise max_assemblies."
    )


def _axes_with_high_degrees(grid: SparseGrid) -> Array:
    """Those along which the polynomials that are still missing would have them."""
    degrees, guesses = grid.candidates()
    blames = guesses @ degrees**2
    order = np.argsort(-blames, kind="stable")
    return order[blames[order] >= _BLAMED * blames.max()]


def _named(box: Box, free_axes: Array) -> str:
    return ", ".join(box.names[axis] for axis in box.free_axes[free_axes])
