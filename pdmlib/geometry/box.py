"""The parameter box, and its map to the unit cube."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_count, as_points, read_only, real_array
from pdmlib._support.labels import in_axis_order, labels_of
from pdmlib.geometry._samplers import SAMPLERS

ByAxis: TypeAlias = ArrayLike | Mapping[str, Any]
_MOST_SAMPLE_ENTRIES = 2**27  # 1 GiB


class Box:
    """A box of parameters.

    Parameters
    ----------
    lower, upper
        The bounds, one per axis. Equal bounds hold an axis fixed. Like `log`, each may be a
        mapping or a Series, which is matched by name.
    log
        Whether to divide and sample in the logarithm: one bool, or one per axis.
    names
        Axis labels; by default those of the bounds, or p1, p2, ...
    """

    def __init__(
        self,
        lower: ByAxis,
        upper: ByAxis,
        log: ByAxis = False,
        names: Sequence[str] | None = None,
    ) -> None:
        if names is not None:
            names = (names,) if isinstance(names, str) else tuple(map(str, names))
        labels = _text_labels(lower) or _text_labels(upper)
        names = labels if names is None else names
        # Labels that are not the names at all still pair the two bounds.
        order = labels if labels and set(labels).isdisjoint(names or ()) else names
        low = real_array(in_axis_order(lower, order, "lower"), "lower")
        high = real_array(in_axis_order(upper, order, "upper"), "upper")
        if max(low.ndim, high.ndim) > 1 or len({b.size for b in (low, high) if b.ndim}) > 1:
            raise ValueError(
                "lower and upper must be flat and of one length, one bound per axis; "
                f"got shapes {low.shape} and {high.shape}."
            )
        low, high = np.broadcast_arrays(np.atleast_1d(low), high)
        self.dim = len(low)
        if self.dim == 0:
            raise ValueError("lower and upper are empty; a box needs at least one axis.")
        if names is None:
            names = tuple(f"p{axis + 1}" for axis in range(self.dim))
        self.names = tuple(names)
        if len(self.names) != self.dim:
            raise ValueError(f"names must hold {self.dim} labels, one per axis; got {names!r}.")
        by_name = not set(_text_labels(log) or ()).isdisjoint(names)
        flags = np.asarray(in_axis_order(log, names if by_name else order or names, "log"))
        if flags.dtype.kind not in "bi" or flags.shape not in ((), (self.dim,)):
            raise ValueError(f"log must be one bool, or {self.dim} of them; got {log!r}.")
        self.lower, self.upper = read_only(low.copy()), read_only(high.copy())
        self.log = read_only(np.full(self.dim, flags, dtype=bool))
        for name, start, end, logarithmic in zip(self.names, low, high, self.log, strict=True):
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
        """The middle of the box; the geometric mean on a log axis."""
        return np.asarray(self.from_unit(np.full((1, len(self.free_axes)), 0.5))[0])

    def sample(self, n: int, method: str = "random", seed: int = 0) -> Array:
        """Draw (n, d) points by "random", "lhs", "sobol" or "corners"."""
        n, seed = as_count(n, "n"), as_count(seed, "seed")
        if method not in SAMPLERS:
            raise ValueError(f"Unknown sampling method {method!r}; use one of {list(SAMPLERS)}.")
        if n * self.dim > _MOST_SAMPLE_ENTRIES:
            raise ValueError(
                f"{n:,} samples of {self.dim} parameters exceed the limit of 1 GiB; "
                f"draw at most {_MOST_SAMPLE_ENTRIES // self.dim:,}."
            )
        free = len(self.free_axes)
        return self.from_unit(SAMPLERS[method](n, free, seed) if n * free else np.empty((n, free)))

    def contains(self, points: ArrayLike) -> Array:
        """Tell for each point whether it lies in the closed box, up to round-off."""
        points = as_points(points, self.dim, names=self.names)
        low, high = self.lower - 1e-14 * abs(self.lower), self.upper + 1e-14 * abs(self.upper)
        return np.asarray(((points >= low) & (points <= high)).all(axis=1))

    def __repr__(self) -> str:
        log = f", log={self.log.tolist()}" if self.log.any() else ""
        return f"Box({self.lower.tolist()}, {self.upper.tolist()}{log})"

    def _scaled(self, points: Array) -> Array:
        """The free coordinates, with log axes in their logarithm."""
        scaled = points[:, self.free_axes]
        return np.asarray(np.log(scaled, out=scaled, where=self.log[self.free_axes]))

    def to_unit(self, points: ArrayLike) -> Array:
        """Map points (m, d) to the unit cube of the free axes."""
        points = as_points(points, self.dim, names=self.names)
        low, high = self._ends
        return np.asarray((self._scaled(points) - low) / (high - low))

    def from_unit(self, unit: Array) -> Array:
        """Map from the unit cube of the free axes. 0 and 1 give the bounds exactly."""
        low, high = self._ends
        lower, upper = self.lower[self.free_axes], self.upper[self.free_axes]
        free = unit * (high - low)
        free += low
        np.exp(free, out=free, where=self.log[self.free_axes])
        np.clip(free, lower, upper, out=free)
        np.copyto(free, lower, where=unit == 0)
        np.copyto(free, upper, where=unit == 1)
        if len(self.free_axes) == self.dim:
            return np.asarray(free)
        points = np.tile(self.lower, (len(unit), 1))
        points[:, self.free_axes] = free
        return points


def _text_labels(values: Any) -> tuple[str, ...] | None:
    """The labels of a mapping or Series, unless they only number its entries."""
    labels = labels_of(values)
    return tuple(labels) if labels and all(isinstance(label, str) for label in labels) else None
