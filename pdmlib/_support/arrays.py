"""Checks on the arrays that users and their functions hand over."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from pdmlib._support.labels import in_axis_order

Array: TypeAlias = NDArray[Any]
Names: TypeAlias = Sequence[str] | None
EPS = float(np.finfo(float).eps)


def real_array(values: ArrayLike, name: str) -> Array:
    """Return a finite float copy of `values`."""
    try:
        array = np.asarray(values)
        if array.dtype.kind != "c":
            array = np.array(array, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex; only real numbers are supported here.")
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than all() for one point
        raise ValueError(f"{name} holds NaN or infinite entries; every entry must be finite.")
    return array


def as_points(
    points: Any, dim: int | None = None, name: str = "points", *, names: Names = None
) -> Array:
    """Return a batch (m, d). A flat array is one point, or m points where d is 1.

    Labelled points, such as a DataFrame or a mapping, are matched with the axes' `names`.
    """
    if type(points) is not np.ndarray or points.dtype.names:
        points = in_axis_order(points, names, name)
    array = real_array(points, name)
    if array.ndim < 2:
        array = array.reshape((-1, 1) if dim == 1 else (1, -1))
    if array.ndim != 2 or dim not in (None, array.shape[1]):
        raise ValueError(
            f"{name} must have shape (m, {dim or 'd'}), one point per row; got {np.shape(points)}."
        )
    return array


def as_point(
    point: Any, dim: int | None = None, name: str = "point", *, names: Names = None
) -> Array:
    """Return one point (d,), matched with `names` as in `as_points`."""
    if type(point) is not np.ndarray or point.dtype.names:
        point = in_axis_order(point, names, name)
    array = real_array(point, name)
    if dim not in (None, array.size) or array.squeeze().ndim > 1:
        raise ValueError(f"{name} must be one point of shape ({dim or 'd'},); got {array.shape}.")
    return array.ravel()


def as_count(value: Any, name: str, minimum: int = 0) -> int:
    """Return a whole number of at least `minimum`; 1e3 counts as one."""
    try:
        whole = isinstance(value, float) and value.is_integer()
        count = int(value) if whole else operator.index(value)
    except TypeError:
        count = minimum - 1
    if count < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    return count


def describe(point: Array) -> str:
    """Name a parameter in a message."""
    shown = [repr(float(f"{value:.8g}")) for value in point[:20]]
    return f"parameter [{', '.join(shown)}{', ...' if len(point) > 20 else ''}]"


def returned(
    values: ArrayLike,
    points: Array,
    name: str,
    shape: tuple[int | None, ...] = (),
    *,
    allow_complex: bool = False,
) -> Array:
    """Check what the function `name` returned for `points`: one finite `shape` per point.

    None in `shape` stands for any length.
    """
    expected = (len(points), *shape)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(
            f"{name} returned rows of unequal length for a batch from {describe(points[0])}; "
            "join columns of one length with np.column_stack."
        ) from None
    numeric = array.dtype.kind in ("biufc" if allow_complex else "biuf")
    fits = array.ndim == len(expected) and all(
        want in (None, got) for want, got in zip(expected, array.shape, strict=True)
    )
    if not (numeric and fits):
        raise ValueError(
            f"{name} returned {array.dtype} values of shape {array.shape} for a batch of "
            f"{len(points)} from {describe(points[0])}; it must return "
            f"{'' if allow_complex else 'real '}numbers of shape "
            f"{str(expected).replace('None', 'n')}, one row per point. Wrap a function of one "
            "point in pdmlib.pointwise."
        )
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0])
        raise ValueError(
            f"{name} returned {array[where]} at {describe(points[where[0]])}; "
            "it must be finite on the whole box. Mend it there, or shrink the box."
        )
    return np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")


def blocks(count: int, row_bytes: int, budget: int) -> Iterator[slice]:
    """Cut `count` rows into slices of at most `budget` bytes, and at least one row."""
    step = max(1, budget // max(1, row_bytes))
    return (slice(start, start + step) for start in range(0, count, step))


def with_room(buffer: Array, *shape: int, dtype: DTypeLike | None = None) -> Array:
    """Return `buffer`, or a zero-padded copy that holds `shape` and values of `dtype`.

    Doubling keeps growth linear.
    """
    pairs = list(zip(shape, buffer.shape, strict=True))
    kind = buffer.dtype if dtype is None else np.promote_types(buffer.dtype, dtype)
    if kind == buffer.dtype and all(need <= have for need, have in pairs):
        return buffer
    larger = np.zeros([have if need <= have else max(need, 2 * have) for need, have in pairs], kind)
    larger[tuple(map(slice, buffer.shape))] = buffer
    return larger


def read_only(array: Array) -> Array:
    """Return a view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
