"""Curves and chosen points of greedy runs."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pdmlib.geometry import Box
from pdmlib.greedy import Result
from pdmlib.plots.style import _as_text, _axes, _looks

_MARKERS = 9  # per curve, roughly; more would hide the line
_END: dict[str, Any] = {"marker": "x", "s": 36, "linewidths": 1.2, "zorder": 3}
_MOST_AXIS_NAMES = 16  # more would overlap


def plot_convergence(
    result: Result | Iterable[Result] | Mapping[str, Result] | pd.DataFrame,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Draw the largest error among the candidates against the number of points.

    A result's tolerance, if it has one, is a dashed line.

    Parameters
    ----------
    result
        One result or its `to_frame()`, a list of them, or a dict from labels to them.
    ax
        Where to draw; a new figure by default.
    label
        The name in the legend, unless `result` is a dict; the run's method by default. Curves that
        share a name are numbered.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The Axes that were drawn on.

    Examples
    --------
    >>> from pdmlib import Box, pdm
    >>> from pdmlib.objectives import ActiveLearning
    >>> learner = ActiveLearning(lambda points: points.sum(axis=1))
    >>> ax = plot_convergence(pdm(learner, Box([0, 0], [1, 1]), tol=0.2))
    >>> [line.get_label() for line in ax.lines]
    ['PDM with search', 'tolerance']
    """
    runs: list[Any]
    if isinstance(result, Mapping):
        runs = list(result.values())
    elif isinstance(result, Result | pd.DataFrame):
        runs = [result]
    else:
        runs = list(result)
    if not runs or not all(map(_is_run, runs)):
        raise TypeError(
            "plot_convergence takes a Result or its to_frame(), or a list or dict of those. "
            "plot_curves draws other tables."
        )
    labels = map(str, result) if isinstance(result, Mapping) else [label] * len(runs)
    names = list(map(_name, runs, labels))
    rows = []
    for number, (name, run) in enumerate(zip(names, runs, strict=True), start=1):
        if names.count(name) > 1:
            name = f"{name} ({number})"
        rows += [(name, size, error) for size, error in enumerate(run.errors, start=1)]
    table = pd.DataFrame(rows, columns=["method", "points", "error"])
    ax = _axes(ax)
    ax.set(xlabel="points", ylabel="largest error found", yscale="log")
    _draw_curves(ax, table, "points", "error", table["method"])
    for run in runs:
        _mark_tolerance(ax, run.tol if isinstance(run, Result) else 0.0)
    return ax


def plot_curves(
    rows: pd.DataFrame | Iterable[Mapping[str, Any]],
    x: str,
    y: str,
    ax: Axes | None = None,
    tol: float = 0.0,
    **settings: Any,
) -> Axes:
    """Draw one column of a table against another, with a curve for each "method".

    Rows that share method and x are repeats: they give a median, and a band from least to largest.

    The repeats may also be runs, which a column "repeat" or the order of the rows tells apart.
    Their x counts the steps from the same first one, or it differs between them, as evaluations
    do. A run then keeps each value up to its next x, and its last one to the end, which a cross
    marks. The curve begins once all runs have. Any other x, and a "dimension" always, is a
    setting, at which only the rows that it has count.

    Parameters
    ----------
    rows
        A DataFrame or a list of dicts. Without a column "method" there is one curve. Names from
        the table are drawn as plain text.
    x, y
        The names of the two columns; a named index counts as a column.
    ax
        Where to draw; a new figure by default.
    tol
        A tolerance to mark by a dashed line, unless it is 0.
    **settings
        They go to `Axes.set`. The y axis is logarithmic unless you pass `yscale="linear"`.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The Axes that were drawn on.

    Examples
    --------
    >>> rows = [{"method": "PDM", "n": 1, "error": error} for error in (1.0, 2.0, 9.0)]
    >>> ax = plot_curves(rows, "n", "error")
    >>> ax.lines[0].get_ydata().tolist()
    [2.0]
    """
    table = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows))
    only_in_index = [name for name in table.index.names if name and name not in table]
    table = table.reset_index(only_in_index)
    if len(table) and (x not in table or y not in table):
        raise ValueError(f"plot_curves needs columns {x!r} and {y!r}; there are {list(table)}.")
    ax = _axes(ax)
    names = {"xlabel": _as_text(x.replace("_", " ")), "ylabel": _as_text(y.replace("_", " "))}
    ax.set(**names | {"yscale": "log"} | settings)
    labels = [ax.get_ylabel()] * len(table)
    if "method" in table:
        labels = [_as_text(str(method)) for method in table["method"]]
    _draw_curves(ax, table, x, y, labels)
    _mark_tolerance(ax, tol)
    return ax


def plot_parallel(points: ArrayLike, box: Box, ax: Axes | None = None) -> Axes:
    """Draw each point as a line across the free axes, coloured by its place in the order.

    Parameters
    ----------
    points
        The points (m, d), such as `result.points`. A table is matched by name.
    box
        A box of any dimension. Each free axis is drawn from its lower to its upper bound.
    ax
        Where to draw; a new figure by default.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The Axes that were drawn on.
    """
    if not len(box.free_axes):
        raise ValueError("All axes of the box are fixed, so there is nothing to draw.")
    ax = _axes(ax)
    unit = box.to_unit(points)
    places = np.arange(len(box.free_axes))
    if len(places) == 1:  # a line needs two ends
        segments = [[(-0.1, height), (0.1, height)] for (height,) in unit]
    else:
        segments = [list(enumerate(point)) for point in unit]
    lines = LineCollection(segments, array=np.arange(len(unit)) + 1, linewidths=0.9, alpha=0.8)
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax, label="order chosen", ticks=MaxNLocator(integer=True))
    spacing = 1 + len(places) // _MOST_AXIS_NAMES
    named = places[::spacing]
    ax.set_xticks(named, [_as_text(box.names[axis]) for axis in box.free_axes[named]])
    ax.set_yticks([0, 0.5, 1], ["lower", "centre", "upper"])
    ax.set(xlim=(-0.2, len(places) - 0.8), ylim=(-0.03, 1.03), xlabel="parameter")
    return ax


def _draw_curves(ax: Axes, table: pd.DataFrame, x: str, y: str, labels: Iterable[str]) -> None:
    """The `labels` say which curve each row belongs to."""
    curves = dict(iter(table.groupby(np.array(list(labels)), sort=False)))
    looks = _looks(curves, ax)
    for number, (method, its_rows) in enumerate(curves.items()):
        runs = _runs(its_rows, x, y)
        values = _kept_to_the_end(runs) if runs else its_rows.set_index(x, drop=False)[y]
        curve = values.groupby(level=0).agg(["min", "median", "max", "size"])
        median = curve["median"].to_numpy(float)
        if ax.get_yscale() == "log":
            median = np.where(median > 0, median, np.nan)
        spacing = max(1, len(curve) // _MARKERS)
        offset = number * spacing // len(curves)  # so that the curves' markers do not coincide
        look = looks[method]
        label = re.sub("^_", "\N{ZERO WIDTH SPACE}_", method)  # or the legend would leave it out
        ax.plot(curve.index.to_numpy(), median, label=label, markevery=(offset, spacing), **look)
        if curve["size"].max() > 1:
            ax.fill_between(
                curve.index, curve["min"], curve["max"], color=look["color"], alpha=0.18, lw=0
            )
        if len(runs) > 1:
            _mark_ends(ax, runs, look["color"])

    drawn = [collection.get_gid() for collection in ax.collections]
    if "ends" in drawn and "key to the ends" not in drawn:
        ax.scatter([], [], color="0.3", label="a run's end", gid="key to the ends", **_END)
    x_is_a_count = x in table and table[x].dtype.kind in "iu"
    if x_is_a_count and ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _runs(rows: pd.DataFrame, x: str, y: str) -> list[pd.Series]:
    """Each run's y by its x. There are none if x is a setting."""
    if x == "dimension" or not pd.api.types.is_numeric_dtype(rows[x]) or rows[x].nunique() == 1:
        return []
    if "repeat" in rows and not rows.duplicated(["repeat", x]).any():
        rows = rows.sort_values(["repeat", x])
    values = rows.set_index(x, drop=False)[y]
    places = rows[x].to_numpy(float)
    rises = np.diff(places, prepend=np.nan)
    if (places[rises != 1] == places[0]).all():  # x counts steps
        return [run for _, run in values.groupby((rises != 1).cumsum())]

    is_numbered = "repeat" in rows and rows["repeat"].nunique() > 1
    numbers = rows["repeat"].to_numpy() if is_numbered else (rises < 0).cumsum()
    runs = [run.groupby(level=0).last() for _, run in values.groupby(numbers)]
    longest = max(map(len, runs))
    if longest in (1, rows[x].nunique()):  # all have the x of the longest, or some of those
        return []
    overlap = max(run.index[0] for run in runs) < min(run.index[-1] for run in runs)
    return runs if is_numbered or overlap else []


def _kept_to_the_end(runs: list[pd.Series]) -> pd.Series:
    """All runs' values at each x. One that dropped out would leave the median to the long runs."""
    places = pd.concat(runs).index.unique().sort_values()
    places = places[places >= max(run.index[0] for run in runs)]
    return pd.concat([run.reindex(places, method="ffill") for run in runs])


def _mark_ends(ax: Axes, runs: list[pd.Series], color: str) -> None:
    last_steps = [run.index[-1] for run in runs]
    last_values = [run.iloc[-1] for run in runs]
    ax.scatter(last_steps, last_values, color=color, gid="ends", **_END)


def _is_run(run: object) -> bool:
    """Whether `run` is a result or its table. Both have `errors` as an attribute."""
    return isinstance(run, Result | pd.DataFrame) and hasattr(run, "errors")


def _name(run: Result | pd.DataFrame, label: str | None = None) -> str:
    """What a legend or a title calls the run."""
    if label:
        return label
    if not isinstance(run, Result):
        return "run"
    if run.search and run.method != "Search":
        return f"{run.method} with search"
    if run.shortlist:
        return f"{run.method} with shortlist"
    return run.method


def _mark_tolerance(ax: Axes, tol: float) -> None:
    """Draw each tolerance once, name only the first, and renew the legend."""
    drawn = [np.asarray(line.get_ydata())[0] for line in ax.lines if line.get_gid() == "tolerance"]
    if tol and tol not in drawn:
        label = "_nolegend_" if drawn else "tolerance"
        ax.axhline(tol, color="0.3", lw=0.8, linestyle=(0, (6, 3)), label=label, gid="tolerance")
    if ax.lines:
        ax.legend()
