"""The parameter box, and its map to the unit cube."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, Names, as_count, as_points, read_only, real_array
from pdmlib._support.labels import default_names, in_axis_order, labels_of
from pdmlib._support.storage import Stored, nest, part
from pdmlib.geometry._unit_cube import SAMPLERS

ByAxis: TypeAlias = ArrayLike | Mapping[str, Any]
_MOST_SAMPLE_ENTRIES = 2**27  # 1 GiB
_ROUND_OFF = 1e-14  # of a bound


class Box:
    """A box of parameters.

    Points for a box may be arrays or lists, or carry names: a DataFrame, a Series, a dict of
    numbers or of columns, a list of dicts, or a structured array. Names are matched with the
    box's, other columns are left out, and a missing one is an error. A DataFrame or Series whose
    labels are only numbers is read by position.

    Parameters
    ----------
    lower, upper : array_like or mapping
        The bounds, one per axis. Equal bounds hold an axis fixed. Like `log`, each may be a
        mapping or a Series, which is matched by name.
    log : bool, array_like or mapping
        Whether to divide and sample in the logarithm: one bool, or one per axis.
    names : sequence of str, optional
        Axis labels; by default those of the bounds, or p1, p2, ...

    Attributes
    ----------
    dim : int
        The number d of axes, fixed ones included.

    Examples
    --------
    >>> box = Box([0.01, 0], [1, 2], log=[True, False], names=["viscosity", "speed"])
    >>> box.center
    array([0.1, 1. ])
    >>> box.contains({"speed": [1.5, 3], "viscosity": 0.1})
    array([ True, False])
    """

    def __init__(
        self,
        lower: ByAxis,
        upper: ByAxis,
        log: ByAxis = False,
        names: Sequence[str] | None = None,
    ) -> None:
        labels = _text_labels(lower) or _text_labels(upper)
        if names is None:
            names = labels or None
        elif isinstance(names, str):
            names = [names]
        else:
            names = [str(name) for name in names]
        order = names
        if labels and set(labels).isdisjoint(names or ()):
            order = labels  # they are not the names, but still pair the two bounds
        low, high = _bounds(lower, upper, order)
        self.dim = len(low)
        if names is None:
            names = list(default_names(self.dim))
        self.names = tuple(names)
        if len(names) != self.dim:
            raise ValueError(
                f"names must hold {self.dim} labels, one per axis; got {self.names!r}."
            )
        if order is None or not set(_text_labels(log)).isdisjoint(names):
            order = names
        flags = np.asarray(in_axis_order(log, order, "log"))
        if flags.dtype.kind not in "bi" or flags.shape not in ((), (self.dim,)):
            raise ValueError(f"log must be one bool, or {self.dim} of them; got {log!r}.")
        self.lower = read_only(low.copy())
        self.upper = read_only(high.copy())
        self.log = read_only(np.full(self.dim, flags, dtype=bool))
        for name, start, end, logarithmic in zip(names, low, high, self.log, strict=True):
            if start > end:
                raise ValueError(f"Axis {name}: lower {start:g} exceeds upper {end:g}; swap them.")
            if logarithmic and start <= 0:
                raise ValueError(
                    f"Axis {name}: a log axis needs positive bounds, but lower is {start:g}. "
                    "Raise it above 0, or use log=False for this axis."
                )
        self.free_axes = np.flatnonzero(low < high)
        self._ends = self._scaled(np.array([low, high]))

    @property
    def center(self) -> Array:
        """The middle of the box, (d,); the geometric mean on a log axis."""
        return self.from_unit(np.full((1, len(self.free_axes)), 0.5))[0]

    def sample(self, n: int, method: str = "random", seed: int = 0) -> Array:
        """Draw points from the box.

        Parameters
        ----------
        n : int
            How many; together they may take 1 GiB.
        method : {"random", "lhs", "sobol", "corners"}
            Uniformly at random, by a Latin hypercube, by a scrambled Sobol sequence, or among
            the corners, of which none repeats before all have been drawn.
        seed : int
            The same seed gives the same points.

        Returns
        -------
        points : ndarray, (n, d)
            One point per row.
        """
        n = as_count(n, "n")
        seed = as_count(seed, "seed")
        if method not in SAMPLERS:
            raise ValueError(f"Unknown sampling method {method!r}; use one of {list(SAMPLERS)}.")
        if n * self.dim > _MOST_SAMPLE_ENTRIES:
            raise ValueError(
                f"{n:,} samples of {self.dim} parameters exceed the limit of 1 GiB; "
                f"draw at most {_MOST_SAMPLE_ENTRIES // self.dim:,}."
            )
        free = len(self.free_axes)
        if n == 0 or free == 0:
            return np.tile(self.lower, (n, 1))
        return self.from_unit(SAMPLERS[method](n, free, seed))

    def contains(self, points: ArrayLike) -> Array:
        """Tell which points lie in the closed box, up to round-off.

        Parameters
        ----------
        points : array_like, (m, d)
            One point per row.

        Returns
        -------
        inside : ndarray of bool, (m,)
            True for the points in the box.
        """
        points = as_points(points, self.dim, names=self.names)
        low = self.lower - _ROUND_OFF * abs(self.lower)
        high = self.upper + _ROUND_OFF * abs(self.upper)
        return np.all((points >= low) & (points <= high), axis=1)

    def __repr__(self) -> str:
        log = f", log={self.log.tolist()}" if self.log.any() else ""
        return f"Box({self.lower.tolist()}, {self.upper.tolist()}{log})"

    def _scaled(self, points: Array) -> Array:
        """The free coordinates, with log axes in their logarithm."""
        scaled = points[:, self.free_axes]
        return np.log(scaled, out=scaled, where=self.log[self.free_axes])

    def to_unit(self, points: ArrayLike) -> Array:
        """Map points (m, d) to the unit cube of the free axes."""
        points = as_points(points, self.dim, names=self.names)
        low, high = self._ends
        return (self._scaled(points) - low) / (high - low)

    def from_unit(self, unit: Array) -> Array:
        """Map from the unit cube of the free axes. 0 and 1 give the bounds exactly."""
        low, high = self._ends
        lower = self.lower[self.free_axes]
        upper = self.upper[self.free_axes]
        free = unit * (high - low)
        free += low
        np.exp(free, out=free, where=self.log[self.free_axes])
        np.clip(free, lower, upper, out=free)
        np.copyto(free, lower, where=unit == 0)
        np.copyto(free, upper, where=unit == 1)
        if len(self.free_axes) == self.dim:
            return free
        points = np.tile(self.lower, (len(unit), 1))
        points[:, self.free_axes] = free
        return points


def _bounds(lower: ByAxis, upper: ByAxis, order: Names) -> Sequence[Array]:
    """Two flat arrays of one length. Labelled bounds are put in `order`."""
    low = real_array(in_axis_order(lower, order, "lower"), "lower")
    high = real_array(in_axis_order(upper, order, "upper"), "upper")
    shapes = {low.shape, high.shape} - {()}  # a single number serves all axes
    if len(shapes) > 1 or max(low.ndim, high.ndim) > 1:
        raise ValueError(
            "lower and upper must be flat and of one length, one bound per axis; "
            f"got shapes {low.shape} and {high.shape}."
        )
    if (0,) in shapes:
        raise ValueError("lower and upper are empty; a box needs at least one axis.")
    return np.broadcast_arrays(np.atleast_1d(low), high)


def _text_labels(values: Any) -> list[str]:
    """The labels of a mapping or Series; none if they only number its entries."""
    labels = labels_of(values)
    if labels and all(isinstance(label, str) for label in labels):
        return labels
    return []


def box_arrays(box: Box) -> dict[str, Any]:
    """A box as the arrays `box.*`."""
    return nest("box", {name: getattr(box, name) for name in ("lower", "upper", "log", "names")})


def stored_box(stored: Stored) -> Box:
    """Undo `box_arrays`."""
    box = part(stored, "box")
    return Box(box["lower"], box["upper"], box["log"], box["names"].tolist())
