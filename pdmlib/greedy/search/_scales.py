"""Linear axes that hold many orders of magnitude, stretched so that each gets the same room."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box

_WIDE = 1000  # the ratio of bounds from which evenly spread points miss the small end
_TINY = 1e-15  # of an axis: as near to its zero as the unit cube can tell
_SMALL = 1e-4  # of an axis: no hill that evenly spread points find changes over so short a way


class Scales:
    """A map between the unit cube of `box` and a cube in which such `axes` are logarithmic.

    It covers axes whose bounds are far apart (`wide`), and axes that reach zero.
    """

    def __init__(self, box: Box) -> None:
        bounds = np.array([box.lower, box.upper])[:, box.free_axes]
        least, most = np.sort(np.abs(bounds), axis=0)
        has_zero = (bounds[0] <= 0) & (bounds[1] >= 0)
        is_wide = ~box.log[box.free_axes] & ~has_zero & (most >= _WIDE * least)
        self.wide = is_wide.any()
        self.axes = np.flatnonzero(is_wide | has_zero)
        smallest_scale = np.where(has_zero, _TINY * most, least)
        self._ends = (bounds / smallest_scale)[:, self.axes]

    def stretch(self, unit: Array) -> Array:
        # asinh is a logarithm that passes through zero.
        return self._map(unit, self._ends, np.arcsinh, np.arcsinh(self._ends))

    def shrink(self, stretched: Array) -> Array:
        """Undo `stretch`."""
        return self._map(stretched, np.arcsinh(self._ends), np.sinh, self._ends)

    def coarsen(self, unit: Array) -> Array:
        """Move coordinates that are next to their axis's zero onto it."""
        low, high = self._ends
        zero = np.clip(low / (low - high), 0, 1)
        fine = unit[:, self.axes]
        coarse = unit.copy()
        coarse[:, self.axes] = np.where(np.abs(fine - zero) < _SMALL, zero, fine)
        return coarse

    def _map(self, cube: Array, ends: Array, function: np.ufunc, new_ends: Array) -> Array:
        """Apply a `function` that takes `ends` to `new_ends`. Faces of the cube stay exactly."""
        low, high = ends
        new_low, new_high = new_ends
        values = function(low + cube[:, self.axes] * (high - low))
        mapped = cube.copy()
        mapped[:, self.axes] = (values - new_low) / (new_high - new_low)
        return np.where((cube == 0) | (cube == 1), cube, mapped.clip(0, 1))
