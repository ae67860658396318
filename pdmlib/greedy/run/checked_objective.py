"""The objective as a run sees it: checked, in the run's order of axes, with optional members."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, Names, describe, returned
from pdmlib._support.built_in import ObjectiveInfo, info_of
from pdmlib._support.functions import call, note_context
from pdmlib._support.labels import axis_order, reordered
from pdmlib._support.progress import working
from pdmlib.geometry import Box
from pdmlib.greedy.domain import Domain
from pdmlib.greedy.pool_sampler import SamplerSettings
from pdmlib.greedy.protocols import Feasible, Objective, Worst
from pdmlib.greedy.search import thorough_search


class CheckedObjective:
    """`objective`, for points whose axes have the given `names`."""

    def __init__(self, objective: Objective, names: Names = None) -> None:
        has_methods = all(
            callable(getattr(objective, name, None)) for name in ("evaluate", "extend")
        )
        if isinstance(objective, type) or not has_methods:
            raise TypeError(
                "objective must be an object with the methods evaluate(points) and "
                f"extend(point), such as ReducedBasis(problem); got {objective!r}."
            )
        self.objective: Any = objective
        self.order = axis_order(names, self.offers("parameter_names"))
        self.worst_seen: Worst = None, 0.0  # by `evaluate`, since the last extension

    def offers(self, member: str) -> Any:
        """An optional member of the objective, or None."""
        return getattr(self.objective, member, None)

    @property
    def info(self) -> ObjectiveInfo:
        return info_of(self.objective)

    def sampler_settings(self, searches: bool) -> SamplerSettings:
        names = self.offers("parameter_names")
        feasible = self.offers("feasible")
        if feasible is not None and self.order is not None:
            feasible = partial(_with_axes, feasible, self.order)
        return SamplerSettings(
            # A search gives the verdict afresh, so old values need only be good guesses.
            lazy_by_default=bool(self.offers("monotone")) or (self.info.can_grow and searches),
            replicates=bool(self.offers("replicates")),
            names=None if names is None else tuple(names),
            feasible=feasible,
        )

    def evaluate(self, points: Array) -> Array:
        errors = self._errors("evaluate", points)
        if len(errors) and errors.max() >= self.worst_seen[1]:
            self.worst_seen = points[errors.argmax()].copy(), float(errors.max())
        return errors

    def steering_errors(self, points: Array) -> Array:
        return self._errors("steering_errors", points)

    def extend(self, point: Array) -> bool:
        point = reordered(point, self.order)
        try:
            answer = self.objective.extend(point.copy())
        except Exception as error:
            if not any("parameter" in note for note in getattr(error, "__notes__", ())):
                error.add_note(f"This was raised by objective.extend at {describe(point)}.")
            raise
        added = answer is None or bool(answer)
        if added:
            self.worst_seen = None, 0.0
        return added

    def prepare_batch(self, points: Array) -> None:
        points = reordered(points, self.order)
        try:  # not through `call`, which would repeat costly work to find the point that fails
            self.objective.prepare_batch(points.copy())
        except Exception as error:
            note_context(error, points, "objective.prepare_batch")
            raise

    def before_run(self, domain: Domain | None, points: Array, feasible: Feasible | None) -> None:
        order = self.order
        box = None if domain is None else domain.box
        if box is not None and order is not None:
            names = self.objective.parameter_names
            box = Box(box.lower[order], box.upper[order], box.log[order], names)

        def nearby(given: Array) -> Array:
            assert domain is not None
            return reordered(domain.nearby(self._in_run_order(given)), order)

        if feasible is not None and order is not None:
            feasible = partial(_with_axes, feasible, np.argsort(order).tolist())
        self.info.keep_to(box, reordered(points, order), feasible, nearby)
        self.objective.before_run(box, reordered(points, order).copy())

    def worst_validation_point(self) -> Worst:
        point, error = self.info.worst_validation_point()
        return (None if point is None else self._in_run_order(point)), error

    def resonances(self, domain: Domain) -> Array:
        """The points at which the objective's problem resonates, if it does."""
        amplification = self.info.amplification()
        if amplification is None or not len(domain.box.free_axes):
            return np.zeros((0, domain.box.dim))
        with working("searching for the resonances"):
            return thorough_search(
                lambda points: amplification(reordered(points, self.order)),
                domain,
                domain.start[None],
                np.random.default_rng(0),
            )

    def _in_run_order(self, points: Array) -> Array:
        return points if self.order is None else points[..., np.argsort(self.order)]

    def _errors(self, method: str, points: Array) -> Array:
        if not len(points):
            return np.empty(0)
        name = f"objective.{method}"
        points = reordered(points, self.order)
        errors = returned(call(getattr(self.objective, method), points, name), points, name)
        if errors.min() < 0:
            raise ValueError(
                f"{name} returned the negative value {errors.min():g} at "
                f"{describe(points[errors.argmin()])}. An error is at least 0; if this is "
                "round-off, clip it with np.maximum(values, 0)."
            )
        return errors


def _with_axes(feasible: Feasible, order: list[int], points: Array) -> Any:
    return feasible(reordered(points, order))
