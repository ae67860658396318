"""The part of a problem's box that a basis was trained on, and to which its model keeps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib.geometry import Box
from pdmlib.geometry.scatter import nearest
from pdmlib.reduction.linear.weights import Function, Weights

_UNLIKELY = 1e-4  # random samples of the whole box leave so wide a gap this rarely
_FEWEST_SAMPLES = 8  # fewer say nothing about the range that they were drawn from
_OUTLINE = 256  # points by which a `feasible` is recognised
_REMEMBERED = 8  # of those are tried again with each query
# An optimiser's difference step may cross the edge by these shares.
_STEP_OF_AXIS = 1e-4
_STEP_OF_VALUE = 1e-7  # for an axis that is held fixed


@dataclass(frozen=True, eq=False)
class TrainedDomain:
    """The points of `box` that `feasible` allows, by giving them the value 1."""

    box: Box
    feasible: Weights | None = None

    def require(self, points: Array) -> None:
        if self.feasible is None and not np.count_nonzero(self._is_beyond(points)):
            return
        outside = points[self.excludes(points)]
        if not len(outside):
            return
        box = self.box
        point = outside[0]
        where = "its run's `feasible` does not allow it"
        for axis in np.flatnonzero(self._is_beyond(point))[:1]:
            ends = f"[{box.lower[axis]:g}, {box.upper[axis]:g}]"
            where = f"{box.names[axis]} = {point[axis]:g} lies outside {ends}"
        raise ValueError(
            f"The model was not trained for {describe(point)}: {where}. Train it on a domain that "
            "holds this point. For answers without any tolerance, pass extrapolate=True to "
            "model() or load."
        )

    def excludes(self, points: Array) -> Array:
        """Which points lie outside, by more than a difference step."""
        excluded = np.count_nonzero(self._is_beyond(points), axis=1) > 0
        if self.feasible is None:
            return excluded
        doubtful = np.flatnonzero(~excluded)
        doubtful = doubtful[self._forbids(points[doubtful])]
        for axis, direction in product(self.box.free_axes, [-1, 1]):
            if not len(doubtful):
                break
            moved = points[doubtful]
            moved[:, axis] += direction * self._steps(moved)[:, axis]
            doubtful = doubtful[self._forbids(moved)]
        excluded[doubtful] = True
        return excluded

    def _is_beyond(self, points: Array) -> Array:
        lower, upper = self._reach
        return (points < lower) | (points > upper)

    def _forbids(self, points: Array) -> Array:
        assert self.feasible is not None
        return self.feasible.at(points.clip(self.box.lower, self.box.upper))[:, 0] == 0

    def _steps(self, points: Array) -> Array:
        """The largest difference steps from these points, along each axis."""
        box = self.box
        lengths = np.tile(box.upper - box.lower, (len(points), 1))
        lengths[:, box.log] = points[:, box.log] * np.log(box.upper[box.log] / box.lower[box.log])
        return _STEP_OF_AXIS * lengths + _STEP_OF_VALUE * abs(points)

    @cached_property
    def _reach(self) -> tuple[Array, Array]:
        """Two rows, which are compared with a single point without broadcasting."""
        down, up = self._steps(np.array([self.box.lower, self.box.upper]))[:, None]
        return self.box.lower - down, self.box.upper + up


def domain_of(box: Box, feasible: Function | None) -> TrainedDomain:
    if feasible is None:
        return TrainedDomain(box)
    function = Weights("feasible", box, 1, feasible)
    points = outline(box)
    is_allowed = function.at(points)[:, 0] != 0
    if is_allowed.any() and not is_allowed.all():
        # A change does harm if it allows more, which shows first just outside the boundary.
        unit = box.to_unit(points)
        rows = nearest(unit[is_allowed][:_REMEMBERED], unit[~is_allowed])
        points = points[~is_allowed][rows]
    return TrainedDomain(box, function.remembering(points[:_REMEMBERED]))


def outline(box: Box) -> Array:
    return box.sample(_OUTLINE)


def trained_domain(
    whole: Box,
    earlier: TrainedDomain | None,
    box: Box | None,
    samples: Array,
    feasible: Function | None,
) -> TrainedDomain:
    """That of this run, by its box or its samples' range, unless an `earlier` run covered more."""
    if box is not None:
        lower, upper = np.clip([box.lower, box.upper], whole.lower, whole.upper)
    elif len(samples) >= _FEWEST_SAMPLES:
        lower, upper = _sampled_range(whole, samples)
    elif earlier is None:
        return domain_of(whole, feasible)
    else:
        return earlier
    if earlier and earlier.feasible is None and earlier.box.contains([lower, upper]).all():
        return earlier
    if np.array_equal([lower, upper], [whole.lower, whole.upper]):
        return domain_of(whole, feasible)
    return domain_of(Box(lower, upper, whole.log, whole.names), feasible)


def _sampled_range(whole: Box, samples: Array) -> Array:
    """The bounds (2, d) of `whole`, moved to the samples where those clearly leave a part out."""
    ends = np.clip([samples.min(axis=0), samples.max(axis=0)], whole.lower, whole.upper)
    gaps = np.zeros_like(ends)  # to the lower and the upper bound, as shares of each axis
    gaps[:, whole.free_axes] = np.abs(whole.to_unit(ends) - [[0], [1]])
    chance = (1 - gaps) ** len(samples)
    return np.where(chance < _UNLIKELY, ends, [whole.lower, whole.upper])
