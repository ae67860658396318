"""Putting labelled values (DataFrames, Series, mappings, records) in the order of the axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def default_names(dim: int) -> tuple[str, ...]:
    return tuple(f"p{axis + 1}" for axis in range(dim))


def axis_order(names: Sequence[str] | None, wanted: Sequence[str] | None) -> list[int] | None:
    """Where each `wanted` axis is among `names`; None unless they are the same, but shuffled."""
    if names is None or wanted is None:
        return None
    given = list(names)
    is_shuffled = sorted(set(wanted)) == sorted(given) and list(wanted) != given
    if not is_shuffled:
        return None
    return [given.index(name) for name in wanted]


def reordered(points: NDArray[Any], order: list[int] | None) -> NDArray[Any]:
    """One point or a batch, with its axes in the `order` that `axis_order` gave."""
    return points if order is None else points[..., order]


def labels_of(values: Any) -> list[Any] | None:
    """The labels that `values` carries, if any. They are recognised without importing pandas."""
    if isinstance(values, np.ndarray | np.void):
        return None if values.dtype.names is None else list(values.dtype.names)
    if hasattr(values, "keys"):  # mappings, and pandas' DataFrame and Series
        return list(values.keys())
    for kind in "_fields", "column_names", "columns":  # named tuples, Arrow and Polars
        if hasattr(values, kind):
            return list(getattr(values, kind))
    return None


def in_axis_order(values: Any, names: Sequence[str] | None, name: str) -> Any:
    """Return `values` with its last axis in the order of `names`; other labels are left out.

    What has no labels is returned as it is, and so is a table whose columns are only numbered.
    `name` is what an error calls the values.
    """
    if type(values) in (list, tuple):
        if not values or isinstance(values[0], int | float):
            return values
        return [in_axis_order(row, names, name) for row in values]
    labels = labels_of(values)
    if labels is None:
        return values
    if hasattr(values, "keys") and not hasattr(values, "shape"):  # pyMOR's Mu is no Mapping
        values = {label: values[label] for label in labels}
    names = list(names or ())
    texts = [str(label) for label in labels]
    if isinstance(values, Mapping) and any(f"{text}[0]" in names for text in texts):
        return in_axis_order(_entry_by_entry(values, names), names, name)
    if set(texts).isdisjoint(names):
        _require_positional(values, texts, names, name)
        return values
    missing = [axis for axis in names if axis not in texts]
    if missing:
        raise ValueError(
            f"{name} lacks {missing}: the parameters are {names}, and its labels are {texts}. "
            "Give every parameter by name, or pass a plain array to go by position."
        )
    repeated = [axis for axis in names if texts.count(axis) > 1 or names.count(axis) > 1]
    if repeated:
        if texts == names:
            return values
        raise ValueError(
            f"{name} cannot be matched with the parameters {names}, since {repeated[0]!r} occurs "
            "more than once. Make the labels unique, or pass a plain array to go by position."
        )
    if isinstance(values, tuple):  # a named one
        values = dict(zip(labels, values, strict=True))
    columns = [np.asarray(values[labels[texts.index(axis)]]) for axis in names]
    shapes = {column.shape for column in columns} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise ValueError(
            f"{name} must give each parameter one number, or a flat column of a common length; "
            f"got the shapes {[column.shape for column in columns]} for {names}."
        )
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _entry_by_entry(values: Mapping[Any, Any], names: list[str]) -> dict[str, Any]:
    """Spell {"k": [1, 2]} as {"k[0]": 1, "k[1]": 2}, which is how pyMOR's axes are named."""
    entries: dict[str, Any] = {}
    for label, value in values.items():
        if f"{label}[0]" in names:
            columns = np.atleast_1d(value).T
            if f"{label}[{len(columns) - 1}]" not in names:
                raise ValueError(f"{label} has {len(columns)} entries; the parameters are {names}.")
            entries |= {f"{label}[{index}]": column for index, column in enumerate(columns)}
        else:
            entries[label] = value
    return entries


def _require_positional(values: Any, texts: list[str], names: list[str], name: str) -> None:
    """Refuse `values`, none of whose labels is among the `names`, unless its order is plain."""
    is_frame = hasattr(values, "columns") and hasattr(values, "index")
    if names and is_frame and set(names) == set(map(str, values.index)):
        raise ValueError(f"{name} has the parameters {names} as rows; transpose it with .T.")
    has_other_names = bool(names) and not all(text.isdigit() for text in texts)
    if has_other_names or isinstance(values, Mapping | np.ndarray | np.void):
        known = f"the parameters are {names}" if names else "no parameter names are known here"
        raise ValueError(
            f"{name} has the labels {texts}, but {known}. Pass a plain array to go by position."
        )
