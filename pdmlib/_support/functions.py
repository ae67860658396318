"""Calling users' functions: they take batches, one point per row, and rows must not mix."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, describe

_NOTE = "This was raised by "  # how our notes begin, so that an exception gets only one
_SECONDS_TO_LOCATE = 2.0  # the most work that is repeated to find the parameter that fails
_TRIAL_POINTS = 4  # points at which a function is tried for mixed rows; each costs two evaluations
# Rows mix if values move by more than the sum of these two shares. A solver that iterates until
# the whole batch has converged stays below.
_MIXING = 1e-3  # of their variation between points
_SOLVER_NOISE = 1e-8  # of their size
_NOISE_MARGIN = 100  # one repeat of a random function shows its noise only roughly


class MixedRowsError(ValueError):
    """A function's value at one point depends on the other points of the batch."""


class pointwise:
    """Turn a function of one point (d,) into a function of a batch (m, d), by a loop over rows.

    Without it, a norm or a maximum in the function would span all the points of a batch. It can
    be used as a decorator, and it can be pickled if the function can.

    pdmlib tries every function but an oracle at up to four points, together and alone, and
    refuses one whose values differ by more than 0.1% of their variation. An exception in a function
    keeps its type and gains a note with the parameter, found in at most about two seconds.

    Parameters
    ----------
    function : callable
        Maps one point (d,) to a number, or to an array that has the same shape at every point.

    Examples
    --------
    >>> import numpy as np
    >>> length = pointwise(np.linalg.norm)
    >>> length([[3, 4], [5, 12]]).tolist()
    [5.0, 13.0]
    """

    def __init__(self, function: Callable[[Array], ArrayLike]) -> None:
        if not callable(function):
            raise TypeError(f"pointwise needs a function of one point; got {function!r}.")
        self._function = function
        self.__qualname__ = getattr(function, "__qualname__", type(function).__qualname__)
        self.__module__ = getattr(function, "__module__", None) or __name__

    def __call__(self, points: ArrayLike) -> Array:
        """The function's value at each of the points (m, d), one per row."""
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

    def __getstate__(self) -> dict[str, Any]:
        # As a decorator, this object has taken the name under which pickle seeks the function.
        if getattr(sys.modules.get(self.__module__), self.__qualname__, None) is self:
            self._function.__qualname__ = f"{self.__qualname__}._function"
        return vars(self)


def call(function: Callable[[Array], Any], points: Array, name: str) -> Any:
    """Return `function` of a copy of `points`. An exception gains a note that says where."""
    deadline = time.perf_counter() + _SECONDS_TO_LOCATE
    try:
        return function(points.copy())
    except Exception as error:
        failure = error
    # Outside the handler, so that the trials' exceptions are not chained to this one.
    if not _is_explained(failure):
        note_context(failure, points, name, _first_to_fail(function, points, deadline))
    raise failure


def note_context(error: Exception, points: Array, name: str, culprit: Array | None = None) -> None:
    """Note on `error` that `name` raised it for `points`, unless a function within has said so."""
    if _is_explained(error) or not len(points):
        return
    if culprit is not None:
        where = f"at {describe(culprit)}"
    elif len(points) == 1:
        where = f"at {describe(points[0])}"
    else:
        where = f"for a batch of {len(points)} that starts with {describe(points[0])}"
    error.add_note(
        f"{_NOTE}{name} {where}. It receives a batch of shape {points.shape}, one point per row; "
        "parameter i is points[:, i]. Wrap a function of one point in pdmlib.pointwise."
    )


def _is_explained(error: Exception) -> bool:
    notes = getattr(error, "__notes__", ())
    return isinstance(error, MixedRowsError) or any(str(note).startswith(_NOTE) for note in notes)


def _first_to_fail(
    function: Callable[[Array], Any], points: Array, deadline: float
) -> Array | None:
    """The first of the points at which `function` fails alone, if that is found in time."""
    for point in points:
        if len(points) == 1 or time.perf_counter() > deadline:
            break
        try:
            function(point[None].copy())
        except Exception:
            return point
    return None


def require_rowwise(
    function: Callable[[Array], Any], points: Array, name: str, *, one_unit: bool = False
) -> None:
    """Refuse a function whose value at a point depends on the other rows of the batch.

    It is tried at a few of `points`, the first and last among them, together and alone. Each
    column of values is judged on its own scale, unless they all have `one_unit`. Malformed values
    are left to the caller's checks.
    """
    evenly = np.linspace(0, len(points) - 1, min(len(points), _TRIAL_POINTS), dtype=int)
    trials = np.unique(points[evenly], axis=0)
    if len(trials) < 2:
        return
    values = partial(_as_rows, function, name)
    together = values(trials)
    singles = [values(trial[None]) for trial in trials]
    if any(single.shape != together[:1].shape for single in singles):
        return
    alone = np.vstack(singles)

    # `fmax` skips the NaN that stands for a malformed value.
    largest = partial(np.fmax.reduce, axis=None if one_unit else 0)
    sizes = np.abs([*together, *alone])
    limits = _MIXING * largest(abs(alone - alone[0])) + _SOLVER_NOISE * largest(sizes)
    gaps = abs(together - alone)
    if not (gaps > limits).any():
        return
    row = np.where(gaps > limits, gaps, 0).max(axis=1).argmax()
    gap = gaps[row]

    # Two honest causes remain. A random function also differs from itself.
    noise = largest(abs(values(trials) - together))
    above_noise = gap > limits + _NOISE_MARGIN * noise
    # Round-off differs with the shape of the batch, so a small gap must stay in one of that shape.
    among_copies = values(np.tile(trials[row], (len(trials), 1)))[row]
    stays = abs(together[row] - among_copies) > limits
    large = gap > _MIXING * largest(sizes, axis=None)
    mixed = above_noise & (stays | large)
    if mixed.any():
        raise MixedRowsError(
            f"{name} mixes the rows of a batch: at {describe(trials[row])} its values change by "
            f"{gap[mixed].max():.3g} when other points are passed along. It receives one "
            "point per row, so a norm, sum or maximum needs axis=1. If it is written for one "
            "point, pass pdmlib.pointwise(function) instead."
        )


def _as_rows(function: Callable[[Array], Any], name: str, points: Array) -> Array:
    """The function's values with one row per point, and NaN for what is malformed or infinite."""
    answer = call(function, points, name)
    with suppress(TypeError, ValueError):
        rows = np.array(answer, dtype=complex).reshape(len(points), -1)
        row_per_point = len(points) == 1 or len(answer) == len(points)
        if rows.size and row_per_point:
            return np.where(np.isfinite(rows), rows, np.nan)
    return np.full((len(points), 1), np.nan)
