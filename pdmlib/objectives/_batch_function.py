"""What the objectives share: their parameters' names, and the user's function with its checks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, returned
from pdmlib._support.built_in import BuiltInObjective, Resumable
from pdmlib._support.functions import call, require_rowwise
from pdmlib._support.workers import ParallelFunction
from pdmlib.geometry import Box


def learned_names(known: tuple[str, ...] | None, box: Box | None) -> tuple[str, ...] | None:
    """The axis names after a run on `box`. Another order, or a box without names, changes none."""
    if box is None:
        return known
    if not known or len(known) != box.dim:
        return box.names
    unnamed = box.names == Box(box.lower, box.upper).names
    reordered = set(known) == set(box.names)
    return known if unnamed or reordered else box.names


def _checked(function: Callable[[Array], Any], name: str, field: bool, points: Array) -> Array:
    values = call(function, points, name)
    return returned(values, points, name, (None,), allow_complex=field)


class BatchFunction:
    """A user's function from points (m, d) to rows (m, n), on an executor if there is one.

    With `field`, a row is one real or complex field; otherwise each column is a real quantity
    with a unit of its own.

    The function is tried for mixed rows once, at its first batch of different points. The first
    point that it ever got joins the trial, since that batch may hold only mirror images.
    """

    def __init__(
        self, function: Callable[[Array], ArrayLike], name: str, executor: Any, *, field: bool
    ) -> None:
        self.parallel = ParallelFunction(partial(_checked, function, name, field), executor)
        self._name = name
        self._field = field
        self._first_point: Array | None = None
        self._tried = False

    def __call__(self, points: Array) -> Array:
        values = self.parallel(points)
        if self._tried or not values.size:
            return values
        if self._first_point is None:
            self._first_point = points[0]
        if (points != points[0]).any():
            trials = np.vstack([self._first_point, points])
            require_rowwise(self.parallel.in_one_part, trials, self._name, one_unit=self._field)
            self._tried = True
        return values


class FunctionObjective(BuiltInObjective, Resumable):
    """An objective that is built on a `BatchFunction`."""

    _function: BatchFunction
    parameter_names: tuple[str, ...] | None = None

    @property
    def executor(self) -> Any:
        """Where the function is evaluated. A copy has none until you assign one."""
        return self._function.parallel.executor

    @executor.setter
    def executor(self, executor: Any) -> None:
        self._function.parallel.executor = executor

    def before_run(self, box: Box | None, points: Array) -> None:
        """Learn the axes' names. A run calls this first.

        Parameters
        ----------
        box : Box or None
            The run's box, if its sampler has one.
        points : ndarray, shape (m, d)
            Feasible points; not used.
        """
        self.parameter_names = learned_names(self.parameter_names, box)

    @property
    def _dim(self) -> int | None:
        """The number of parameters, once it is known."""
        return len(self.parameter_names) if self.parameter_names else None
