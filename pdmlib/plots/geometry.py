"""Cells, divisions and error landscapes."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize, to_rgba

from pdmlib._support.arrays import Array, returned
from pdmlib._support.labels import axis_order, reordered
from pdmlib.geometry import Box, Cell, Division
from pdmlib.greedy import Objective
from pdmlib.plots.style import _BLUE, _PALETTE, _RED, _as_text, _axes

_VIEW = np.array([[1, 0], [0, 1], [-0.42, -0.3]])  # x to the right, y up, z towards the reader
_RESOLUTION = {1: 801, 2: 81}  # grid lines per axis, by the number of axes: enough to look smooth


def plot_division(division: Division, ax: Axes | None = None, barycenters: bool = True) -> Axes:
    """Draw a division's cells, its chosen points (dots) and its barycenters (crosses).

    Parameters
    ----------
    division
        A division of a box with one or two free axes, such as `result.division`.
    ax
        Where to draw; a new figure by default.
    barycenters
        Whether to draw the barycenters.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The Axes that were drawn on.

    Examples
    --------
    >>> from pdmlib import Box, Division
    >>> box = Box([0, 0], [1, 2], names=["viscosity", "speed"])
    >>> ax = plot_division(Division(box))
    >>> ax.get_ylabel()
    'speed'
    """
    free = _drawn_axes(division.box)
    ax = _axes(ax)
    _frame(division.box, ax)
    look: dict[str, Any] = {}
    if len(free) == 2:
        ax.add_collection(PolyCollection(_outlines(division), fc="none", ec="black", lw=0.8))
    else:  # the marks go along the lower edge, so that a landscape fits above them
        look = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.vlines(np.unique(_outlines(division)), 0, 1, "black", linewidth=0.8, **look)
        if not ax.get_ylabel():
            ax.set_yticks([])
    chosen = _project(division.points[:, free])
    ax.plot(*chosen.T, "o", color=_RED, markeredgecolor="white", markersize=6, **look)
    if barycenters:
        centers = _project(division.barycenters[:, free])
        ax.plot(*centers.T, "x", color=_BLUE, **look)
    return ax


def plot_landscape(
    objective: Objective,
    box: Box,
    ax: Axes | None = None,
    limits: tuple[float, float] | None = None,
) -> Axes:
    """Draw the current error J, as colour over two free axes or as a curve over one.

    Parameters
    ----------
    objective
        It is evaluated on a grid of 81 × 81 points, or of 801 along one axis, and not extended.
    box
        A box with one or two free axes. Fix the others, by equal bounds, to draw a slice.
    ax
        Where to draw; a new figure by default.
    limits
        The ends of a logarithmic scale, to which the errors are clipped. By default the scale is
        linear, from 0.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The Axes that were drawn on.

    Examples
    --------
    >>> from pdmlib import Box, pdm
    >>> from pdmlib.objectives import ActiveLearning
    >>> box = Box([0, 0], [1, 1])
    >>> learner = ActiveLearning(lambda points: points.sum(axis=1))
    >>> result = pdm(learner, box, max_points=5)
    >>> ax = plot_division(result.division, plot_landscape(learner, box))
    """
    dimension = len(_drawn_axes(box))
    lines, errors = _landscape(objective, box, _RESOLUTION[dimension])
    ax = _axes(ax)
    _frame(box, ax)
    if limits:
        errors = errors.clip(*limits)
    if dimension == 1:
        ax.plot(lines[0], errors)
        if limits:
            ax.set(ylabel="error $J$", yscale="log", ylim=limits)
        else:
            ax.set(ylabel="error $J$", yscale="linear", ylim=(0, None))
        return ax
    norm = LogNorm(*limits) if limits else Normalize(vmin=0)
    mesh = ax.pcolormesh(
        *lines, errors, shading="gouraud", cmap="YlGnBu", norm=norm, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="error $J$")
    return ax


def plot_cells(
    cells: Iterable[Cell], ax: Axes | None = None, explode: float = 0.0, color: str | None = None
) -> Axes:
    """Draw cells or facets in up to three dimensions.

    Parameters
    ----------
    cells
        A division, some of its cells, or `cell.facets()`.
    ax
        Where to draw; a new figure by default.
    explode
        Moves each cell outwards, by this multiple of its distance from their middle; try 1.
    color
        One colour for all, or "none" for outlines. By default the colours take turns.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The Axes that were drawn on.
    """
    ax = _axes(ax)
    cells = list(cells)
    centers = np.array([cell.barycenter for cell in cells])
    if centers.shape[1] > 3:
        raise ValueError("plot_cells draws up to 3 dimensions; use plot_parallel for more.")
    shifts = explode * (centers - centers.mean(axis=0))
    dimension = centers.shape[1]
    shades = cycle([color] if color else _PALETTE)
    for cell, shift, shade in zip(cells, shifts, shades, strict=False):
        if dimension == 1:
            ends = _project(cell.vertices() + shift)
            ax.plot(*ends.T, "|-", color=shade, linewidth=4, markeredgecolor="black", markersize=14)
        elif dimension == 3 and cell.share > 0:  # a solid, whose sides must show through each other
            for side in cell.facets():
                _polygon(ax, side.vertices() + shift, shade, opacity=0.16)
        else:
            _polygon(ax, cell.vertices() + shift, shade, opacity=0.4)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _polygon(ax: Axes, corners: Array, color: str, opacity: float) -> None:
    outline = _ring(_project(corners))
    fill = to_rgba(color, opacity)  # "none" stays transparent
    ax.fill(*outline.T, facecolor=fill, edgecolor="black", linewidth=0.7, joinstyle="round")


def _project(points: Array) -> Array:
    """Where points of one to three dimensions lie on the page."""
    return points @ _VIEW[: points.shape[-1]]


def _ring(points: Array) -> Array:
    """Order the corners of a convex polygon around its middle."""
    x, y = (points - points.mean(axis=0)).T
    return points[np.argsort(np.arctan2(y, x))]


def _drawn_axes(box: Box) -> Array:
    if len(box.free_axes) not in (1, 2):
        raise ValueError(
            f"This picture needs a box with 1 or 2 free axes, not {len(box.free_axes)}. Fix the "
            "others (lower == upper), or use plot_parallel."
        )
    return box.free_axes


def _outlines(division: Division) -> list[Array]:
    """Each cell's vertices on the free axes: a triangle, or the two ends of an interval."""
    return [cell.vertices()[:, division.box.free_axes] for cell in division]


def _landscape(objective: Objective, box: Box, resolution: int) -> tuple[Array, Array]:
    """The grid lines, one row per free axis, and the errors on the grid."""
    dimension = len(box.free_axes)
    unit_lines = np.tile(np.linspace(0, 1, resolution), (dimension, 1))
    unit_grid = np.stack(np.meshgrid(*unit_lines), axis=-1)
    grid = box.from_unit(unit_grid.reshape(-1, dimension))
    grid = reordered(grid, axis_order(box.names, getattr(objective, "parameter_names", None)))
    errors = returned(objective.evaluate(grid.copy()), grid, "objective.evaluate")
    lines = box.from_unit(unit_lines.T)[:, box.free_axes].T
    return lines, errors.reshape(unit_grid.shape[:-1])


def _frame(box: Box, ax: Axes) -> None:
    """Give `ax` the scales, limits and names of the box's one or two free axes."""
    for letter, axis in zip("xy", box.free_axes, strict=False):
        settings = {
            f"{letter}scale": "log" if box.log[axis] else "linear",
            f"{letter}lim": (box.lower[axis], box.upper[axis]),
            f"{letter}label": _as_text(box.names[axis]),
        }
        ax.set(**settings)
    ax.set_box_aspect(1 if len(box.free_axes) == 2 else None)
    ax.grid(visible=False)
    ax.spines[:].set_visible(True)
