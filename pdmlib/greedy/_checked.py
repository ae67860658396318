"""The objective as a run sees it: checked, counted, and with its optional members resolved."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, Names, describe, returned
from pdmlib._support.functions import call, note_context
from pdmlib._support.labels import axis_order, reordered
from pdmlib.geometry import Box
from pdmlib.greedy._source import Traits
from pdmlib.greedy.protocols import Objective

_MOST_CAUTION = 1000  # steering that is further off is broken, and scaling would not mend it


class Checked:
    """`objective`, for points whose axes have the given `names`."""

    def __init__(self, objective: Objective, names: Names = None) -> None:
        methods = [getattr(objective, name, None) for name in ("evaluate", "extend")]
        if isinstance(objective, type) or not all(map(callable, methods)):
            raise TypeError(
                "objective must be an object with the methods evaluate(points) and "
                f"extend(point), such as ReducedBasis(problem); got {objective!r}."
            )
        self.objective: Any = objective
        self.order = axis_order(names, self.offers("parameter_names"))
        self.error_meaning = str(self.offers("error_meaning") or "")
        self.evaluations = 0
        self.stand_in = "steering_errors"  # the method that a steered run chooses points by
        self.caution = 1.0  # raises steering errors that have proved too low
        self.latest: list[tuple[Array, Array]] = []  # exact values since the last extension

    def offers(self, member: str) -> Any:
        """An optional member of the objective, or None."""
        return getattr(self.objective, member, None)

    def traits(self) -> Traits:
        feasible, names = self.offers("feasible"), self.offers("parameter_names")
        if self.order is not None and feasible is not None:
            feasible = partial(_reordered, feasible, self.order)
        names = None if names is None or self.order is not None else tuple(names)
        return Traits(
            bool(self.offers("monotone")), bool(self.offers("replicates")), names, feasible
        )

    def evaluate(self, points: Array) -> Array:
        values = self.peek(points)
        self.evaluations += len(points)
        self.latest.append((points, values.copy()))
        return values

    def steer(self, points: Array) -> Array:
        values = self.peek(points, self.stand_in)
        self.evaluations += len(points)
        return values * self.caution

    def calibrate(self, point: Array, error: float, steered: float) -> None:
        """The largest `error`, at `point`, was `steered` by steering: scale that up if too low."""
        # Either alone can be low by chance: the first if it was stale, the second by noise.
        steered = max(steered / self.caution, self.peek(point[None], self.stand_in)[0])
        if error > self.caution * steered > 0:
            self.caution = min(error / steered, _MOST_CAUTION)

    def peek(self, points: Array, method: str = "evaluate") -> Array:
        """Evaluate without counting, for checks that are no part of the method."""
        if not len(points):
            return np.empty(0)
        name, points = f"objective.{method}", self.in_own_order(points)
        values = returned(call(getattr(self.objective, method), points, name), points, name)
        if values.min() < 0:
            raise ValueError(
                f"{name} returned the negative value {values.min():g} at "
                f"{describe(points[values.argmin()])}. An error is at least 0; if this is "
                "round-off, clip it with np.maximum(values, 0)."
            )
        return values

    def extend(self, point: Array) -> bool:
        point = self.in_own_order(point)
        try:
            added = self.objective.extend(point.copy())
        except Exception as error:
            if not any("parameter" in note for note in getattr(error, "__notes__", ())):
                error.add_note(f"This was raised by objective.extend at {describe(point)}.")
            raise
        if added is None or added:
            self.latest = []
        return added is None or bool(added)

    def prepare_batch(self, points: Array) -> None:
        points = self.in_own_order(points)
        try:  # not through `call`, which would repeat costly work to find the point that fails
            self.objective.prepare_batch(points.copy())
        except Exception as error:
            note_context(error, points, "objective.prepare_batch")
            raise

    def before_run(self, box: Box | None, points: Array) -> None:
        if box is not None and (order := self.order) is not None:
            box = Box(
                box.lower[order], box.upper[order], box.log[order], self.offers("parameter_names")
            )
        self.objective.before_run(box, self.in_own_order(points).copy())

    def release(self) -> None:
        """Let go of the objective, since a sampler that outlives the run may hold our methods."""
        self.objective = None

    def in_own_order(self, points: Array) -> Array:
        return reordered(points, self.order)


def _reordered(function: Callable[[Array], Any], order: list[int], points: Array) -> Any:
    return function(points[:, order])
