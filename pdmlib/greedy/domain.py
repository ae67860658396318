"""The feasible part of a box."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, describe
from pdmlib._support.functions import call, require_rowwise
from pdmlib.geometry import Box, Cell
from pdmlib.greedy._scatter import nearest, scatter
from pdmlib.greedy.protocols import Feasible

_SURVEY = 1024  # fixed points that outline the domain, and by which a checkpoint knows it
_HUNT = 2**22  # numbers drawn in all before a domain counts as empty: a fraction of a second
_ANCHORS = 64  # enough for one to be near every part of a domain of few dimensions
_BISECTIONS = 16  # to 2e-5 of the way, well within the precision of a climb
_CELL_SAMPLES = 128  # finds a feasible part of a few percent of a cell


class Domain:
    """The points of `box` that `feasible` allows, all of them if it is None.

    `start` is one of them: the one given, or the box's centre, or a point well inside.
    """

    def __init__(
        self, box: Box, feasible: Feasible | None = None, start: ArrayLike | None = None
    ) -> None:
        if not isinstance(box, Box):
            swapped = " The objective, which has evaluate, comes first." * hasattr(box, "evaluate")
            raise TypeError(f"box must be a Box(lower, upper); got {type(box).__name__}.{swapped}")
        self.box, self.feasible = box, both(feasible, None)
        given = box.center if start is None else start
        self.start = as_point(given, box.dim, "start", names=box.names)
        if feasible is None:
            return
        self._survey = box.sample(_SURVEY)
        self._allowed = self.allows(self._survey)
        require_rowwise(partial(mask, feasible), self._survey, "feasible")
        if start is None and not self.allows(self.start[None])[0]:
            self.start = self._inner_point()
        require_feasible(feasible, self.start)
        self._anchors = box.to_unit(np.vstack([self.start, self._survey[self._allowed][:_ANCHORS]]))

    def allows(self, points: Array) -> Array:
        """Tell for each of the box's `points` (m, d) whether it is feasible."""
        return mask(self.feasible, points)

    def pull_in(self, unit: Array) -> Array:
        """Move points of the unit cube that are not feasible to the domain's boundary nearby.

        A search thus meets no cliff at the boundary, and can slide along it.
        """
        if self.feasible is None or (allowed := self._allows_unit(unit)).all():
            return unit
        pulled, outside = unit.copy(), unit[~allowed]
        anchors = inside = self._anchors[nearest(outside, self._anchors)]
        # Errors peak on the faces of the box, so a point stays on its own where it can.
        for kept in outside == 1, outside == 0, (outside == 0) | (outside == 1):
            on_face = np.where(kept, outside, anchors)
            inside = np.where(
                (kept.any(axis=1) & self._allows_unit(on_face))[:, None], on_face, inside
            )
        pulled[~allowed] = self._boundary(inside, outside)
        return pulled

    def from_unit(self, unit: Array) -> Array:
        """The feasible points (m, d) that points of the unit cube stand for."""
        if self.feasible is None:
            return self.box.from_unit(unit)
        points = self.box.from_unit(self.pull_in(unit))
        points[~self.allows(points)] = self.start  # rounding can move an anchor out
        return points

    def nearby(self, points: Array) -> Array:
        """The box's `points`, with those that are not feasible moved to the domain's boundary."""
        moved, outside = points.copy(), ~self.allows(points)
        moved[outside] = self.from_unit(self.box.to_unit(points[outside]))
        return moved

    def sample(self, count: int, seed: int = 0) -> Array:
        """`count` random, feasible points. If the domain is tiny, some lie on its boundary."""
        if self.feasible is None:
            return self.box.sample(count, seed=seed)
        share = max(self._allowed.mean(), 1 / _SURVEY)
        draws = max(count, min(int(2 * count / share), _HUNT // self.box.dim))
        points = self.box.sample(draws, seed=seed)
        return self.nearby(points[np.argsort(~self.allows(points), kind="stable")[:count]])

    def point_in(self, cell: Cell) -> Array | None:
        """A point in the middle of the feasible part of `cell`, if one is found.

        The cell's newest vertex was chosen, so it is feasible: the sample closes in on it.
        """
        for reach in 4.0 ** -np.arange(10):
            points = cell.sample(_CELL_SAMPLES, reach)
            if (allowed := self.allows(points)).any():
                return self._middle(points[allowed])
        return None

    def identity(self) -> dict[str, Any]:
        box = self.box
        outline = {} if self.feasible is None else {"feasible": self._allowed}
        return {"box": np.array([box.lower, box.upper]), "log axes": box.log} | outline

    def _allows_unit(self, unit: Array) -> Array:
        return self.allows(self.box.from_unit(unit))

    def _boundary(self, inside: Array, outside: Array) -> Array:
        """Bisect each segment for a feasible point next to one that is not."""
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            allowed = self._allows_unit(middle)[:, None]
            inside, outside = np.where(allowed, middle, inside), np.where(allowed, outside, middle)
        return inside

    def _middle(self, points: Array) -> Array:
        """The one of `points` that is nearest to their mean."""
        unit = self.box.to_unit(points)
        return np.asarray(points[nearest(unit.mean(axis=0, keepdims=True), unit)[0]])

    def _inner_point(self) -> Array:
        if self._allowed.any():
            return self._middle(self._survey[self._allowed])
        # A small domain often clings to a corner or a face, as the simplex p1 + ... + pd < 1 does.
        box, rng = self.box, np.random.default_rng(0)
        free = len(box.free_axes)
        for _ in range(_HUNT // (8 * _SURVEY * free) if free else 0):
            unit = scatter(8 * _SURVEY, box.to_unit(self.start[None]), rng)
            diagonal = np.geomspace(1e-6, 0.5, 64)[:, None] * np.ones(free)
            unit = np.clip(np.vstack([unit, diagonal, 1 - diagonal]), 1e-9, 1 - 1e-9)
            if len(found := unit[self._allows_unit(unit)]):
                far = box.to_unit(self._survey[: len(found)])
                halfway = (found[: len(far)] + self._boundary(found[: len(far)], far)) / 2
                points = box.from_unit(np.vstack([halfway, found[:1]]))
                return self._middle(points[self.allows(points)])
        raise ValueError(
            "The feasible domain seems to be empty: `feasible` refused every point tried. Check "
            f"it, shrink {box} around the domain, or pass a feasible point as start. "
            "A domain needs a volume, so an equality cannot be a constraint."
        )


def mask(feasible: Feasible | None, points: Array) -> Array:
    """What `feasible` says of `points`, checked."""
    if feasible is None or not len(points):
        return np.ones(len(points), dtype=bool)
    answer = np.asarray(call(feasible, points, "feasible"))
    if answer.dtype != bool or answer.shape != (len(points),):
        raise ValueError(
            f"feasible returned {answer.dtype} values of shape {answer.shape} for a batch of "
            f"{len(points)}; it must return one boolean per row, as points[:, 0] < points[:, 1] "
            "does. Wrap a function of one point in pdmlib.pointwise."
        )
    return answer


def both(first: Feasible | None, second: Feasible | None) -> Feasible | None:
    """The constraint that holds where both do."""
    for feasible in first, second:
        if feasible is not None and not callable(feasible):
            raise TypeError(f"feasible must map points (m, d) to booleans (m,); got {feasible!r}.")
    if first is None or second is None:
        return second if first is None else first
    return partial(_both, first, second)


def _both(first: Feasible, second: Feasible, points: Array) -> Array:
    return np.asarray(mask(first, points) & mask(second, points))


def require_feasible(feasible: Feasible | None, start: Array) -> None:
    if not mask(feasible, start[None])[0]:
        raise ValueError(f"start, {describe(start)}, is not feasible; choose a point that is.")
