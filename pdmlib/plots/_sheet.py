"""The panels of a drawing, with a record of its coordinates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.geometry import Cell
from pdmlib.plots.geometry import _project, plot_cells
from pdmlib.plots.style import _RED


class Sheet:
    """A row of panels that notes the coordinates of what is drawn."""

    def __init__(self, *titles: str, width: float = 2.5, height: float = 2.7) -> None:
        size = width * len(titles), height
        self.figure, axes = plt.subplots(1, len(titles), figsize=size, squeeze=False)
        self.axes: list[Any] = list(axes[0])
        self.rows: list[dict[str, Any]] = []
        for ax, title in zip(self.axes, titles, strict=True):
            ax.set(title=title, aspect="equal")
            ax.set_axis_off()

    def note(self, panel: int, item: str, points: Array) -> Array:
        """Record the coordinates of `points`, and return where they lie on the page."""
        points = np.atleast_2d(points)
        for point in points.tolist():
            row = {"panel": panel + 1, "item": item, "x": "", "y": "", "z": ""}
            row.update(zip("xyz", point, strict=False))
            self.rows.append(row)
        return _project(points)

    def marks(self, panel: int, item: str, points: Array, marker: str = "o", **look: Any) -> None:
        """Draw and record points, in red unless `look` has a colour."""
        look.setdefault("color", _RED)
        places = self.note(panel, item, points)
        self.axes[panel].plot(*places.T, marker, clip_on=False, **look)

    def cells(self, panel: int, item: str, cells: Iterable[Cell], **look: Any) -> None:
        """Draw cells, and record their vertices."""
        cells = list(cells)
        plot_cells(cells, self.axes[panel], **look)
        for number, cell in enumerate(cells, start=1):
            self.note(panel, f"{item} {number}", cell.vertices())

    def label(
        self, panel: int, text: str, point: Array, x: float = 5, y: float = 5, **look: Any
    ) -> None:
        """Write `text` at `point`, moved by `x` and `y` typographic points."""
        place = _project(np.asarray(point))
        self.axes[panel].annotate(text, place, (x, y), textcoords="offset points", **look)
