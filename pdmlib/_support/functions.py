"""Calling users' functions: they take batches, one point per row, and rows must not mix."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, describe

_NOTE = "This was raised by "
_SECONDS_TO_LOCATE = 2.0  # the most work that is repeated to find the parameter that fails
_PROBES = 4
# Rows mix if values move by this share of their variation between points, and this of their size.
# A solver that iterates until the whole batch has converged stays below.
MIXING, _SOLVER_NOISE = 1e-3, 1e-8


class MixedRowsError(ValueError):
    """A function's value at one point depends on the other points of the batch."""


class pointwise:
    """Turn a function of one point (d,) into a function of a batch (m, d), by a loop over rows.

    It can be used as a decorator, and it can be pickled if the function can.
    """

    def __init__(self, function: Callable[[Array], ArrayLike]) -> None:
        if not callable(function):
            raise TypeError(f"pointwise needs a function of one point; got {function!r}.")
        self._function = function
        self.__qualname__ = getattr(function, "__qualname__", type(function).__qualname__)
        self.__module__ = getattr(function, "__module__", None) or __name__

    def __call__(self, points: ArrayLike) -> Array:
        rows: list[Array] = []
        for point in np.atleast_2d(np.array(points, dtype=float)):
            try:
                rows.append(np.array(self._function(point.copy())))
            except Exception as error:
                error.add_note(f"{_NOTE}{self.__qualname__} at {describe(point)}.")
                raise
            if rows[-1].shape != rows[0].shape:
                raise ValueError(
                    f"{self.__qualname__} returned the shape {rows[-1].shape} at "
                    f"{describe(point)}, but {rows[0].shape} before; it must keep to one shape."
                )
        return np.array(rows)

    def __reduce__(self) -> Any:
        # As a decorator, this object has taken the name under which pickle seeks the function.
        module = sys.modules.get(self.__module__)
        if getattr(module, self.__qualname__, None) is self and hasattr(module, "__file__"):
            return self.__qualname__
        return pointwise, (self._function,)


def call(function: Callable[[Array], Any], points: Array, name: str) -> Any:
    """Return `function` of a copy of `points`. An exception gains a note that says where."""
    began = time.perf_counter()
    try:
        return function(points.copy())
    except Exception as error:
        failure = error
    # Outside the handler, so that the trials' exceptions are not chained to this one.
    if not _is_explained(failure):
        culprit = _locate(function, points, type(failure), time.perf_counter() - began)
        note_context(failure, points, name, culprit)
    raise failure


def note_context(error: Exception, points: Array, name: str, culprit: Array | None = None) -> None:
    """Note on `error` that `name` raised it for `points`, unless a function within has said so."""
    if _is_explained(error) or not len(points):
        return
    if culprit is None and len(points) > 1:
        where = f"for a batch of {len(points)} that starts with {describe(points[0])}"
    else:
        where = f"at {describe(points[0] if culprit is None else culprit)}"
    error.add_note(
        f"{_NOTE}{name} {where}. It receives a batch of shape {points.shape}, one point per row; "
        "parameter i is points[:, i]. Wrap a function of one point in pdmlib.pointwise."
    )


def _is_explained(error: Exception) -> bool:
    notes = getattr(error, "__notes__", ())
    return isinstance(error, MixedRowsError) or any(str(note).startswith(_NOTE) for note in notes)


def _locate(
    function: Callable[[Array], Any], points: Array, kind: type[Exception], seconds: float
) -> Array | None:
    """Bisect for a point that fails on its own, if that is quick; the batch took `seconds`."""

    def fails(batch: Array) -> bool:
        try:
            function(batch.copy())
        except Exception as error:
            return isinstance(error, kind)
        return False

    if len(points) < 2 or issubclass(kind, MemoryError):
        return None
    deadline, confirmed = time.perf_counter() + _SECONDS_TO_LOCATE - seconds, True
    while len(points) > 1:
        if time.perf_counter() > deadline:
            return None
        first, second = np.array_split(points, 2)
        confirmed = fails(first)
        points = first if confirmed else second
    return points[0] if confirmed or fails(points) else None


def require_rowwise(
    function: Callable[[Array], Any], points: Array, name: str, *, one_unit: bool = False
) -> None:
    """Refuse a function whose value at a point depends on the other rows of the batch.

    It is tried at a few of `points`, together and alone. Each column of values is judged on its
    own scale, unless they all have `one_unit`. Malformed values are left to the caller's checks.
    """
    spread = np.linspace(0, len(points) - 1, min(len(points), _PROBES)).astype(int)
    probes = np.unique(points[spread], axis=0)
    if len(probes) < 2:
        return

    def values(batch: Array) -> Array:
        answer = call(function, batch, name)
        with suppress(TypeError, ValueError):
            rows = np.array(answer, dtype=complex).reshape(len(batch), -1)
            if rows.size and (len(batch) == 1 or len(answer) == len(batch)):
                return np.where(np.isfinite(rows), rows, np.nan)
        return np.full((len(batch), 1), np.nan)

    together, alone = values(probes), [values(probe[None])[0] for probe in probes]
    if any(row.shape != together[0].shape for row in alone):
        return
    axis = None if one_unit else 0
    sizes = np.abs([*together, *alone])
    variation = np.fmax.reduce(np.abs(np.array(alone) - alone[0]), axis=axis)
    limits = MIXING * variation + _SOLVER_NOISE * np.fmax.reduce(sizes, axis=axis)
    gaps = np.abs(together - alone)
    excess = np.where(gaps > limits, gaps, 0).max(axis=1)
    if not excess.any():
        return
    row = int(excess.argmax())
    # A random function differs from itself. Round-off differs with the shape of the batch, so
    # a small gap counts only if it stays in a batch of the same shape.
    noise = 100 * np.fmax.reduce(np.abs(values(probes) - together), axis=axis)
    among_copies = values(np.tile(probes[row], (len(probes), 1)))[row]
    stays = np.abs(together[row] - among_copies) > limits
    large = gaps[row] > MIXING * np.fmax.reduce(sizes, axis=None)
    mixed = (stays | large) & (gaps[row] > limits + noise)
    if mixed.any():
        raise MixedRowsError(
            f"{name} mixes the rows of a batch: at {describe(probes[row])} its values change by "
            f"{gaps[row][mixed].max():.3g} when other points are passed along. It receives one "
            "point per row, so a norm, sum or maximum needs axis=1. If it is written for one "
            "point, pass pdmlib.pointwise(function) instead."
        )
