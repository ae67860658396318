"""Recorded runs, drawn step by step. The explorer and the animation share this."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from PIL import Image

from pdmlib.plots._recording import Recording
from pdmlib.plots.geometry import _frame
from pdmlib.plots.runs import _name, plot_convergence, plot_parallel
from pdmlib.plots.style import _RED, _SETTINGS

_SHADES = ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.72, 256)))  # black shows on all


class Screen:
    """A figure that is drawn again and again. pyplot does not know it, so no notebook shows it."""

    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure(figsize=(width, height), dpi=90)
        self._canvas: Any = FigureCanvasAgg(self.figure)
        self._background = None

    def picture(self, changing: Sequence[Artist]) -> Image.Image:
        """Draw only what changes; the layout and the ticks would take most of a frame's time."""
        if self._background is None:
            self.figure.draw_without_rendering()
            self.figure.set_layout_engine("none")
            for artist in changing:
                artist.set_visible(False)
            self._canvas.draw()
            self._background = self._canvas.copy_from_bbox(self.figure.bbox)
        self._canvas.restore_region(self._background)
        for artist in changing:
            artist.set_visible(True)
            self.figure.draw_artist(artist)
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")


def contents(*axes: Axes) -> list[Artist]:
    """What the Axes show, without their ticks and labels."""
    artists: list[Artist] = []
    for ax in axes:
        artists += [*ax.collections, *ax.spines.values(), *ax.lines, ax.title]
    return artists


class Replay:
    """A panel for each run, and then their convergence curves."""

    @rc_context(_SETTINGS)
    def __init__(self, runs: Sequence[Recording]) -> None:
        self._runs = runs
        self.length = max(len(run.sizes) for run in runs)
        self._screen = Screen(5.4 + 3.3 * len(runs), 3.8)
        *self._axes, curves = self._screen.figure.subplots(1, len(runs) + 1)
        plot_convergence([run.result for run in runs], curves)
        curves.legend(loc="lower left")
        (self._marker,) = curves.plot([], [], "o", color=_RED, markersize=10, fillstyle="none")
        self._panels: Sequence[_Landscape | _Parallel]
        if runs[0].scenes:
            self._panels = _landscapes(runs, self._axes)
        else:
            self._panels = list(map(_Parallel, runs, self._axes))

    def frame(self, step: int) -> Image.Image:
        """The picture at `step`, counted from 1. A shorter run stays at its last step."""
        sizes = []
        errors = []
        for run, panel in zip(self._runs, self._panels, strict=True):
            size = run.sizes[min(step, len(run.sizes)) - 1]
            panel.show(size)
            sizes.append(size)
            errors.append(run.result.errors[size - 1])
        self._marker.set_data(sizes, errors)
        return self._screen.picture([*contents(*self._axes), self._marker])


def _landscapes(runs: Sequence[Recording], axes: Sequence[Axes]) -> list[_Landscape]:
    """A panel for each run, with one colour bar for all."""
    peaks = [scene.errors.max() for run in runs for scene in run.scenes.values()]
    positive = [peak for peak in peaks if peak > 0]
    # The scale ends well below the lowest peak, so that the picture pales as the error falls.
    scale = LogNorm(min(positive, default=1) / 10, max(positive, default=1))
    panels = [_Landscape(run, ax, scale) for run, ax in zip(runs, axes, strict=True)]
    beside_the_last = axes[-1].inset_axes((1.05, 0, 0.05, 1))
    beside_the_last.figure.colorbar(panels[0].mesh, cax=beside_the_last, label="error")
    beside_the_last.yaxis.set_minor_locator(NullLocator())
    return panels


def _title(run: Recording, size: int) -> str:
    noun = "point" if size == 1 else "points"
    return f"{_name(run.result)}, {size} {noun}"


class _Landscape:
    """The error over two free axes, under the cells, the candidates and the chosen points."""

    def __init__(self, run: Recording, ax: Axes, scale: LogNorm) -> None:
        self._run = run
        self._ax = ax
        self._floor = scale.vmin  # an error of 0 has no colour on a logarithmic scale
        _frame(run.box, ax)
        first = run.scenes[run.sizes[0]]
        self.mesh = ax.pcolormesh(
            *run.grid_lines, first.errors, shading="gouraud", cmap=_SHADES, norm=scale
        )
        self._cells = PolyCollection([], fc="none", ec="black", lw=0.6)
        ax.add_collection(self._cells)
        mark = "." if run.result.division is None else "x"
        (self._candidates,) = ax.plot([], [], mark, color="black", markersize=3.5, mew=0.8)
        # These two may stick out of the panel. The layout must not make room for them: it would
        # take a mark without a point, as at the last step, to lie in the figure's corner.
        marks: dict[str, Any] = {"clip_on": False, "in_layout": False}
        (self._chosen,) = ax.plot([], [], "o", color=_RED, mec="white", ms=6, **marks)
        (self._next,) = ax.plot([], [], "o", mec=_RED, mfc="none", ms=12, mew=2, **marks)

    def show(self, size: int) -> None:
        run = self._run
        errors, cells, candidates = run.scenes[size]
        points = run.result.points[:, run.box.free_axes]
        self.mesh.set_array(np.clip(errors, self._floor, None))
        self._cells.set_verts(cells)
        self._candidates.set_data(*candidates.T)
        self._chosen.set_data(*points[:size].T)
        self._next.set_data(*points[size : size + 1].T)  # none at the last step
        worst = f"found {run.result.errors[size - 1]:.2g}, on the grid {errors.max():.2g}"
        self._ax.set_title(f"{_title(run, size)}\n{worst}", fontsize=10, y=1)


class _Parallel:
    """The chosen points in parallel coordinates."""

    def __init__(self, run: Recording, ax: Axes) -> None:
        self._run = run
        self._ax = ax
        plot_parallel(run.result.points, run.box, ax)

    def show(self, size: int) -> None:
        (lines,) = self._ax.collections
        later = len(self._run.result.points) - size
        lines.set_linewidth([0.9] * size + [0] * later)  # a line without width is hidden
        self._ax.set_title(_title(self._run, size), fontsize=10, y=1)
