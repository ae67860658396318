"""Checks on the arrays that users and their functions hand over."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from pdmlib._support.labels import in_axis_order

Array: TypeAlias = NDArray[Any]
Names: TypeAlias = Sequence[str] | None
EPS = float(np.finfo(float).eps)
_SHOWN_VALUES = 20  # of a point in a message; more would bury the rest of it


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
    given = _coordinates(points, names, name)
    array = given
    if given.ndim < 2:
        array = given.reshape(-1, 1) if dim == 1 else given.reshape(1, -1)
    if array.ndim != 2 or dim not in (None, array.shape[1]):
        raise ValueError(
            f"{name} must have shape (m, {dim or 'd'}), one point per row; got {given.shape}."
        )
    return array


def as_point(
    point: Any, dim: int | None = None, name: str = "point", *, names: Names = None
) -> Array:
    """Return one point (d,), matched with `names` as in `as_points`."""
    array = _coordinates(point, names, name)
    if dim not in (None, array.size) or array.squeeze().ndim > 1:
        raise ValueError(f"{name} must be one point of shape ({dim or 'd'},); got {array.shape}.")
    return array.ravel()


def _coordinates(points: Any, names: Names, name: str) -> Array:
    is_plain_array = type(points) is np.ndarray and not points.dtype.names
    if not is_plain_array:
        points = in_axis_order(points, names, name)
    return real_array(points, name)


def as_count(value: Any, name: str, minimum: int = 0) -> int:
    """Return a whole number of at least `minimum`; 1e3 counts as one."""
    is_whole_float = isinstance(value, float) and value.is_integer()
    with suppress(TypeError):
        count = int(value) if is_whole_float else operator.index(value)
        if count >= minimum:
            return count
    raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")


def describe(point: Array) -> str:
    """Name a parameter in a message."""
    shown = [repr(float(f"{value:.8g}")) for value in point[:_SHOWN_VALUES]]
    if len(point) > _SHOWN_VALUES:
        shown.append("...")
    return f"parameter [{', '.join(shown)}]"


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
            f"{name} returned rows of unequal length for a batch from {describe(points[0])}. It "
            "receives many points, one per row, so the first parameter is p[:, 0]. Join columns of "
            "one length with np.column_stack, or wrap a function of one point in pdmlib.pointwise."
        ) from None
    is_real = array.dtype.kind in "biuf"  # booleans, integers and floats
    is_complex = array.dtype.kind == "c"
    numeric = is_real or (is_complex and allow_complex)
    fits = array.ndim == len(expected) and all(
        want in (None, got) for want, got in zip(expected, array.shape, strict=True)
    )
    if not (numeric and fits):
        numbers = "numbers" if allow_complex else "real numbers"
        remedy = "Wrap a function of one point in pdmlib.pointwise."
        if len(shape) == 1 and array.ndim > 2 and len(array) == len(points):
            remedy = "Flatten each point's values: values.reshape(len(points), -1), or ravel()."
        raise ValueError(
            f"{name} returned {array.dtype} values of shape {array.shape} for a batch of "
            f"{len(points)} from {describe(points[0])}; it must return {numbers} of shape "
            f"{str(expected).replace('None', 'n')}, one row per point. {remedy}"
        )
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0])
        raise ValueError(
            f"{name} returned {array[where]} at {describe(points[where[0]])}; "
            "it must be finite on the whole box. Mend it there, or shrink the box."
        )
    return np.array(array, dtype=complex if is_complex else float, order="C")


def blocks(count: int, row_bytes: int, budget: int) -> Iterator[slice]:
    """Cut `count` rows into slices of at most `budget` bytes, and at least one row."""
    step = max(1, budget // max(1, row_bytes))
    return (slice(start, start + step) for start in range(0, count, step))


def with_room(buffer: Array, *shape: int, dtype: DTypeLike | None = None) -> Array:
    """Return `buffer`, or a zero-padded copy that holds `shape` and values of `dtype`.

    Doubling keeps growth linear.
    """
    lengths = zip(shape, buffer.shape, strict=True)
    grown = tuple(have if need <= have else max(need, 2 * have) for need, have in lengths)
    kind = buffer.dtype if dtype is None else np.promote_types(buffer.dtype, dtype)
    if kind == buffer.dtype and grown == buffer.shape:
        return buffer
    larger = np.zeros(grown, kind)
    corner = tuple(slice(length) for length in buffer.shape)
    larger[corner] = buffer
    return larger


def read_only(array: Array) -> Array:
    """Return a view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def span_of(values: Array) -> float:
    """The largest value less the smallest; of complex ones, the diagonal of their rectangle."""
    return float(np.hypot(np.ptp(values.real), np.ptp(values.imag)))
