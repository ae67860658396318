"""What the objectives share: their parameters' names, and the user's function with its checks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, returned
from pdmlib._support.functions import call, require_rowwise
from pdmlib._support.objective import BuiltInObjective
from pdmlib._support.storage import agree
from pdmlib._support.workers import Spread
from pdmlib.geometry import Box


def learned_names(known: tuple[str, ...] | None, box: Box | None) -> tuple[str, ...] | None:
    """The axis names after a run on `box`. Another order, or a box without names, changes none."""
    if box is None:
        return known
    unnamed = box.names == Box(box.lower, box.upper).names
    if known and len(known) == box.dim and (unnamed or set(known) == set(box.names)):
        return known
    return box.names


def _checked(function: Callable[[Array], Any], name: str, complex_: bool, points: Array) -> Array:
    return returned(call(function, points, name), points, name, (None,), allow_complex=complex_)


class BatchFunction:
    """A user's function from points (m, d) to rows (m, n), on an executor if there is one.

    With `field`, a row is one real or complex field; otherwise each column is a real quantity
    with a unit of its own.
    """

    def __init__(
        self, function: Callable[[Array], ArrayLike], name: str, executor: Any, *, field: bool
    ) -> None:
        self.spread = Spread(partial(_checked, function, name, field), executor)
        self._name, self._field = name, field
        self._first: Array | None = None  # a point of the first batch
        self._tried = False

    def __call__(self, points: Array) -> Array:
        values = np.asarray(self.spread(points))
        if not self._tried and values.size and (points != points[:1]).any():
            self._try(points, values)
        return values

    def _try(self, points: Array, values: Array) -> None:
        """Look for mixed rows in the first two batches; the first may be all mirror images."""
        order = np.argsort(np.abs(values).max(axis=1), kind="stable")
        row = order[(len(order) - 1) // 2]  # a maximum or a minimum spares the extreme rows
        probes = points[[row, order[0], order[-1]]]
        if self._first is not None:
            self.require_rowwise(np.vstack([probes, self._first]))
            self._tried = True
        # A field may be costly, so it is first tried at one point alone.
        elif not (self._field and agree(values[[row]].T, self.spread(points[[row]]).T)):
            self.require_rowwise(probes)
        self._first = probes[0]

    def require_rowwise(self, points: Array) -> None:
        """Refuse the function if, at a few of `points`, its rows depend on each other."""
        require_rowwise(self.spread.in_one_part, points, self._name, one_unit=self._field)


class FunctionObjective(BuiltInObjective):
    """An objective that is built on a `BatchFunction`."""

    _function: BatchFunction
    parameter_names: tuple[str, ...] | None = None

    @property
    def executor(self) -> Any:
        """Where the function is evaluated. A copy has none until you assign one."""
        return self._function.spread.executor

    @executor.setter
    def executor(self, executor: Any) -> None:
        self._function.spread.executor = executor

    def before_run(self, box: Box | None, points: Array) -> None:
        """Learn the axes' names."""
        self.parameter_names = learned_names(self.parameter_names, box)
