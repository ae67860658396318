"""Curves and chosen points of greedy runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pdmlib._support.arrays import as_points
from pdmlib.geometry import Box
from pdmlib.greedy import Result
from pdmlib.plots.style import _axes, _lines


def plot_convergence(
    result: Result | Iterable[Result] | Mapping[str, Result] | pd.DataFrame,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Draw the largest error among the candidates against the number of points.

    `result` is one result or its `to_frame()`, a list of them, or a dict from labels to them.
    """
    runs: list[Any] = [result] if isinstance(result, Result | pd.DataFrame) else list(result)
    labels = [label] * len(runs)
    if isinstance(result, Mapping):
        labels, runs = list(map(str, result)), list(result.values())
    if not runs or not all(isinstance(run, Result) or "errors" in _columns(run) for run in runs):
        raise TypeError(
            "plot_convergence takes a Result or its to_frame(), or a list or dict of those. "
            "plot_curves draws other tables."
        )
    names = [
        given or (_method(run) if isinstance(run, Result) else "run")
        for given, run in zip(labels, runs, strict=True)
    ]
    rows = []
    for number, (name, run) in enumerate(zip(names, runs, strict=True), start=1):
        method = f"{name} ({number})" if names.count(name) > 1 else name
        errors = run.errors if isinstance(run, Result) else run["errors"]
        rows += [(method, count, error) for count, error in enumerate(errors, start=1)]
    table = pd.DataFrame(rows, columns=["method", "points", "largest error found"])
    ax = plot_curves(table, "points", "largest error found", ax)
    for run in runs:
        _mark_tolerance(ax, run.tol if isinstance(run, Result) else 0)
    return ax


def plot_curves(
    rows: pd.DataFrame | Iterable[Mapping[str, Any]],
    x: str,
    y: str,
    ax: Axes | None = None,
    tol: float = 0.0,
    **settings: Any,
) -> Axes:
    """Draw column `y` against `x` of a DataFrame or a list of dicts, one curve per "method".

    Rows that share method and x give a median and a band from least to largest, where at least
    half the repeats reach that x. `settings` go to `Axes.set`; y is logarithmic by default.
    """
    table = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows))
    table = table.reset_index([n for n in table.index.names if n and n not in table])
    if len(table) and not {x, y} <= set(table):
        raise ValueError(f"plot_curves needs columns {x!r} and {y!r}; there are {list(table)}.")
    ax = _axes(ax)
    ax.set(
        **{"xlabel": x.replace("_", " "), "ylabel": y.replace("_", " "), "yscale": "log"} | settings
    )
    methods = np.array(list(map(str, table.get("method", [ax.get_ylabel()] * len(table)))))
    curves = dict(iter(table.groupby(methods, sort=False)))
    for number, (method, look) in enumerate(zip(curves, _lines(list(curves), ax), strict=True)):
        curve = curves[method].groupby(x)[y].agg(["min", "median", "max", "size"])
        repeats = curve["size"].max()
        if len(curve) >= 10:
            curve = curve[2 * curve["size"] >= repeats]
        middle = curve["median"].to_numpy(float)
        if ax.get_yscale() == "log":
            middle = np.where(middle > 0, middle, np.nan)
        every = max(1, len(curve) // 9)
        marks = number * every // len(curves), every  # staggered, so that they do not hide
        ax.plot(curve.index.to_numpy(), middle, label=method, markevery=marks, **look)
        if repeats > 1:
            band = curve.index, curve["min"], curve["max"]
            ax.fill_between(*band, color=look["color"], alpha=0.18, linewidth=0)
    if ax.get_xscale() == "linear" and x in table and table[x].dtype.kind in "iu":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _mark_tolerance(ax, tol)
    return ax


def plot_parallel(points: ArrayLike, box: Box, ax: Axes | None = None) -> Axes:
    """Draw each point as a line across the free axes, coloured by its place in the order."""
    if not len(box.free_axes):
        raise ValueError("All axes of the box are fixed, so there is nothing to draw.")
    ax, unit = _axes(ax), box.to_unit(as_points(points, box.dim, names=box.names))
    places = np.arange(unit.shape[1])
    across = places if len(places) > 1 else [-0.1, 0.1]  # a line needs two ends
    segments = [np.column_stack([across, np.resize(point, len(across))]) for point in unit]
    lines = LineCollection(segments, array=np.arange(len(unit)) + 1, linewidths=0.9, alpha=0.8)
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax, label="order chosen", ticks=MaxNLocator(integer=True))
    shown = places[:: 1 + len(places) // 16]
    ax.set_xticks(shown, [box.names[axis] for axis in box.free_axes[shown]])
    ax.set_yticks([0, 0.5, 1], ["lower", "centre", "upper"])
    ax.set(xlim=(-0.2, len(places) - 0.8), ylim=(-0.03, 1.03), xlabel="parameter")
    return ax


def _method(result: Result) -> str:
    return result.method + " with search" * (result.search and result.method != "Search")


def _columns(table: object) -> list[str]:
    return list(table) if isinstance(table, pd.DataFrame) else []


def _mark_tolerance(ax: Axes, tol: float) -> None:
    """Draw each tolerance once, name only the first, and renew the legend."""
    drawn = [np.asarray(line.get_ydata())[0] for line in ax.lines if line.get_gid() == "tolerance"]
    if tol and tol not in drawn:
        label = "_nolegend_" if drawn else "tolerance"
        ax.axhline(tol, color="0.3", lw=0.8, linestyle=(0, (6, 3)), label=label, gid="tolerance")
    if ax.lines:
        ax.legend()
