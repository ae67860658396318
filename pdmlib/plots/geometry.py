"""Cells, divisions and error landscapes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize, to_rgba

from pdmlib._support.arrays import Array, returned
from pdmlib.geometry import Box, Cell, Division
from pdmlib.greedy import Objective
from pdmlib.plots.style import _BLUE, _PALETTE, _RED, _axes

_VIEW = np.array([[1, 0], [0, 1], [-0.42, -0.3]])  # x to the right, y up, z towards the reader


def plot_division(division: Division, ax: Axes | None = None, barycenters: bool = True) -> Axes:
    """Draw one or two free axes: cells, chosen points (dots) and barycenters (crosses)."""
    free = _drawn_axes(division.box)
    ax = _frame(division.box, _axes(ax))
    look: dict[str, Any] = {}
    if len(free) == 2:
        ax.add_collection(PolyCollection(_triangles(division), fc="none", ec="black", lw=0.8))
    else:  # the marks go along the lower edge, so that a landscape fits above them
        look = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.vlines(np.unique(_triangles(division)), 0, 1, "black", linewidth=0.8, **look)
        if not ax.get_ylabel():
            ax.set_yticks([])
    chosen, centers = _in_plane(division.points[:, free]), _in_plane(division.barycenters[:, free])
    ax.plot(*chosen.T, "o", color=_RED, markeredgecolor="white", markersize=6, **look)
    if barycenters:
        ax.plot(*centers.T, "x", color=_BLUE, **look)
    return ax


def plot_landscape(
    objective: Objective,
    box: Box,
    ax: Axes | None = None,
    limits: tuple[float, float] | None = None,
) -> Axes:
    """Draw the current error, as colour over two free axes or as a curve over one.

    With `limits`, the scale is logarithmic between them.
    """
    lines, errors = _landscape(objective, box, resolution=81 if len(box.free_axes) == 2 else 801)
    ax, norm = _frame(box, _axes(ax)), LogNorm(*limits) if limits else Normalize(vmin=0)
    shown = np.clip(errors, *limits) if limits else errors
    if len(lines) == 1:
        ax.plot(lines[0], shown)
        ax.set(ylabel="error $J$", yscale="log" if limits else "linear", ylim=limits or (0, None))
        return ax
    mesh = ax.pcolormesh(
        *lines, shown, shading="gouraud", cmap="YlGnBu", norm=norm, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="error $J$")
    return ax


def plot_cells(
    cells: Iterable[Cell], ax: Axes | None = None, explode: float = 0.0, color: str | None = None
) -> Axes:
    """Draw cells or facets in up to three dimensions, pushed apart by `explode` (try 1)."""
    ax, cells = _axes(ax), list(cells)
    centers = np.array([cell.barycenter for cell in cells])
    if centers.shape[1] > 3:
        raise ValueError("plot_cells draws up to 3 dimensions; use plot_parallel for more.")
    for number, (cell, center) in enumerate(zip(cells, centers, strict=True)):
        shift = explode * (center - centers.mean(axis=0))
        shade = color or _PALETTE[number % len(_PALETTE)]
        if len(center) == 1:
            ends = _project(cell.vertices() + shift)
            ax.plot(*ends.T, "|-", color=shade, linewidth=4, markeredgecolor="black", markersize=14)
            continue
        solid = len(center) == 3 and cell.share > 0
        for side in cell.facets() if solid else [cell]:
            outline = _ring(_project(side.vertices() + shift))
            fill: Any = "none" if shade == "none" else to_rgba(shade, 0.16 if solid else 0.4)
            ax.fill(*outline.T, facecolor=fill, edgecolor="black", linewidth=0.7, joinstyle="round")
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _project(points: Array) -> Array:
    return np.asarray(points @ _VIEW[: points.shape[-1]])


def _ring(points: Array) -> Array:
    """Order the corners of a convex polygon around its middle."""
    x, y = (points - points.mean(axis=0)).T
    return np.asarray(points[np.argsort(np.arctan2(y, x))])


def _in_plane(points: Array) -> Array:
    """Give points on a line a second coordinate, 0."""
    return np.pad(points, ((0, 0), (0, 2 - points.shape[1])))


def _drawn_axes(box: Box) -> Array:
    if len(box.free_axes) not in (1, 2):
        raise ValueError(
            f"This picture needs a box with 1 or 2 free axes, not {len(box.free_axes)}. Fix the "
            "others (lower == upper), or use plot_parallel."
        )
    return box.free_axes


def _triangles(division: Division) -> list[Array]:
    return [cell.vertices()[:, division.box.free_axes] for cell in division]


def _landscape(objective: Objective, box: Box, resolution: int) -> tuple[Array, Array]:
    """The grid lines, one row per free axis, and the errors on the grid."""
    free, unit = _drawn_axes(box), np.linspace(0, 1, resolution)
    mesh = np.stack(np.meshgrid(*[unit] * len(free)), axis=-1)
    grid = box.from_unit(mesh.reshape(-1, len(free)))
    errors = returned(objective.evaluate(grid.copy()), grid, "objective.evaluate")
    diagonal = box.from_unit(np.column_stack([unit] * len(free)))
    return diagonal[:, free].T, errors.reshape(mesh.shape[:-1])


def _frame(box: Box, ax: Axes) -> Axes:
    for name, axis in zip("xy", _drawn_axes(box), strict=False):
        ax.set(**{f"{name}scale": "log" if box.log[axis] else "linear"})
        ax.set(
            **{f"{name}lim": (box.lower[axis], box.upper[axis]), f"{name}label": box.names[axis]}
        )
    ax.set_box_aspect(1 if len(box.free_axes) == 2 else None)
    ax.grid(visible=False)
    ax.spines[:].set_visible(True)
    return ax
