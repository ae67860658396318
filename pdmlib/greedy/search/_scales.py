"""Linear axes that hold many orders of magnitude, stretched so that each gets the same room."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box

_WIDE = 1000  # the ratio of bounds from which evenly spread points miss the small end
_TINY = 1e-15  # of an axis: as near to its zero as the unit cube can tell
_SMALL = 1e-4  # of an axis: no hill that evenly spread points find changes over so short a way


class Scales:
    """A map between the unit cube of `box` and a cube in which such axes are logarithmic.

    It covers axes whose bounds are far apart (`wide`), and axes that reach zero.
    """

    def __init__(self, box: Box) -> None:
        lower, upper = box.lower[box.free_axes], box.upper[box.free_axes]
        least, most = np.sort(np.abs([lower, upper]), axis=0)
        linear, has_zero = ~box.log[box.free_axes], (lower <= 0) & (upper >= 0)
        wide = linear & ~has_zero & (most >= _WIDE * least)
        self.wide, self.axes = bool(wide.any()), np.flatnonzero(wide | has_zero)
        # In units of the smallest scale; asinh is a logarithm that passes through zero.
        ends = (np.array([lower, upper]) / np.where(has_zero, _TINY * most, least))[:, self.axes]
        self._ends, self._stretched_ends = ends, np.arcsinh(ends)

    def stretch(self, unit: Array) -> Array:
        (low, high), (start, end), stretched = self._ends, self._stretched_ends, unit.copy()
        scaled = np.arcsinh(low + unit[:, self.axes] * (high - low))
        stretched[:, self.axes] = (scaled - start) / (end - start)
        return np.where((unit == 0) | (unit == 1), unit, stretched.clip(0, 1))

    def shrink(self, stretched: Array) -> Array:
        (low, high), (start, end), unit = self._ends, self._stretched_ends, stretched.copy()
        scaled = np.sinh(start + stretched[:, self.axes] * (end - start))
        unit[:, self.axes] = (scaled - low) / (high - low)
        return np.where((stretched == 0) | (stretched == 1), stretched, unit.clip(0, 1))

    def coarsen(self, unit: Array) -> Array:
        """Move coordinates that are next to their axis's zero onto it."""
        (low, high), coarse = self._ends, unit.copy()
        zero, fine = np.clip(low / (low - high), 0, 1), unit[:, self.axes]
        coarse[:, self.axes] = np.where(np.abs(fine - zero) < _SMALL, zero, fine)
        return coarse
