"""The feasible part of a box."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_count, as_point, as_points, describe
from pdmlib._support.functions import call, require_rowwise
from pdmlib.geometry import Box, Cell
from pdmlib.geometry.division import require_few_axes
from pdmlib.geometry.scatter import nearest, scatter
from pdmlib.greedy.protocols import Feasible

_SURVEY = 1024  # fixed points that outline the domain, and by which a checkpoint knows it
_HUNT = 2**22  # numbers drawn in all before a domain counts as empty: a fraction of a second
_HUNTED_AT_ONCE = 8192
_ANCHORS = 64  # enough for one to be near every part of a domain of few dimensions
_BISECTIONS = 16  # to 2e-5 of the way, well within the precision of a climb
_CELL_SAMPLES = 128  # finds a feasible part of a few percent of a cell
_REACHES = 4.0 ** -np.arange(10)  # of a cell, by which its sample closes in on a vertex
_STEP = 3e-5  # of a parameter's value: np.isclose allows less, which is meant as an equality
_LEAST_STEP = 1e-8  # of its axis, for a value near zero
_VOLUME = (
    "A domain needs a volume, so `feasible` cannot ask for an equality. For whole or listed "
    "values, round the parameter inside your function, or pass the allowed points to gsm."
)


class Domain:
    """The points of a box that a function allows.

    Parameters
    ----------
    box : Box
        Holds the domain.
    feasible : callable, optional
        Maps points (m, d) to booleans (m,). Without it, the domain is the whole box. It needs a
        volume, so an equality or a list of values is refused.
    start : array_like, (d,), optional
        A feasible point, kept as the attribute `start`. By default it is the box's centre or,
        if that is not feasible, a point well inside the domain.

    Notes
    -----
    The domain may have holes or several parts. A cell whose barycenter is not feasible gets the
    most central feasible one of 128 points spread over it, and is divided there. A separate part
    that fills under about 1% of a cell can be missed this way, but not so easily by the search,
    which moves its points to the domain's boundary by bisection.

    Examples
    --------
    >>> triangle = Domain(Box([0, 0], [2, 2]), lambda p: p.sum(axis=1) <= 1.5)
    >>> triangle.allows([[0, 1], [2, 2]])
    array([ True, False])
    """

    def __init__(
        self, box: Box, feasible: Feasible | None = None, start: ArrayLike | None = None
    ) -> None:
        if not isinstance(box, Box):
            message = f"box must be a Box(lower, upper); got {type(box).__name__}."
            if hasattr(box, "evaluate"):
                message += " The objective, which has evaluate, comes first."
            raise TypeError(message)
        self.box = box
        self.feasible = both(feasible, None)
        self.start = box.center
        if start is not None:
            self.start = as_point(start, box.dim, "start", names=box.names)
        if feasible is None:
            return
        require_few_axes(box)
        self._survey = box.sample(_SURVEY)
        self._allowed = self.allows(self._survey)
        require_rowwise(partial(mask, feasible), self._survey, "feasible")
        if start is None and not self.allows(self.start)[0]:
            self.start = self._inner_point()
        require_feasible(feasible, self.start)
        if not self._has_volume():
            raise ValueError(f"The domain is flat around {describe(self.start)}. {_VOLUME}")
        # Feasible points, towards which the others are pulled.
        self._anchors = box.to_unit(np.vstack([self.start, self._survey[self._allowed][:_ANCHORS]]))

    def allows(self, points: ArrayLike) -> Array:
        """Tell which points of the box are feasible.

        Parameters
        ----------
        points : array_like, (m, d)
            One point per row.

        Returns
        -------
        allowed : ndarray of bool, (m,)
            What `feasible` says of each.
        """
        return mask(self.feasible, as_points(points, self.box.dim, names=self.box.names))

    def nearby(self, points: ArrayLike) -> Array:
        """Move those points of the box that are not feasible to the domain's boundary.

        Parameters
        ----------
        points : array_like, (m, d)
            One point per row.

        Returns
        -------
        moved : ndarray, (m, d)
            Feasible points; those that were feasible are unchanged.
        """
        moved = as_points(points, self.box.dim, names=self.box.names).copy()
        outside = ~self.allows(moved)
        moved[outside] = self.from_unit(self.box.to_unit(moved[outside]))
        return moved

    def sample(self, count: int, seed: int = 0) -> Array:
        """Draw random, feasible points. If the domain is tiny, some lie on its boundary.

        Parameters
        ----------
        count : int
            How many.
        seed : int
            The same seed gives the same points.

        Returns
        -------
        points : ndarray, (count, d)
            One point per row.
        """
        if self.feasible is None:
            return self.box.sample(count, seed=seed)
        count = as_count(count, "count")
        share = max(self._allowed.mean(), 1 / _SURVEY)
        enough = min(int(2 * count / share), _HUNT // self.box.dim)
        points = self.box.sample(max(count, enough), seed=seed)
        feasible_first = np.argsort(~self.allows(points), kind="stable")
        return self.nearby(points[feasible_first[:count]])

    def pull_in(self, unit: Array) -> Array:
        """Move points of the unit cube that are not feasible to the domain's boundary nearby.

        A search thus meets no cliff at the boundary, and can slide along it.
        """
        if self.feasible is None:
            return unit
        allowed = self._allows_unit(unit)
        if allowed.all():
            return unit
        outside = unit[~allowed]
        anchors = self._anchors[nearest(outside, self._anchors)]
        inside = anchors.copy()
        # Errors peak on the faces of the box, so a point stays on its own where it can: on its
        # upper faces, better on its lower ones, and best on both.
        for on_face in outside == 1, outside == 0, (outside == 0) | (outside == 1):
            projected = np.where(on_face, outside, anchors)
            usable = on_face.any(axis=1) & self._allows_unit(projected)
            inside[usable] = projected[usable]
        pulled = unit.copy()
        pulled[~allowed] = self._boundary(inside, outside)
        return pulled

    def from_unit(self, unit: Array) -> Array:
        """The feasible points (m, d) that points of the unit cube stand for."""
        points = self.box.from_unit(self.pull_in(unit))
        if self.feasible is not None:
            points[~mask(self.feasible, points)] = self.start  # rounding can move an anchor out
        return points

    def point_in(self, cell: Cell) -> Array | None:
        """A point in the middle of the feasible part of `cell`, if one is found.

        The cell's newest vertex was chosen, so it is feasible: the sample closes in on it.
        """
        for reach in _REACHES:
            points = cell.sample(_CELL_SAMPLES, reach)
            allowed = self.allows(points)
            if allowed.any():
                return self._middle(points[allowed])
        return None

    def identity(self) -> dict[str, Any]:
        """What tells this domain from another."""
        identity = {"box": np.array([self.box.lower, self.box.upper]), "log axes": self.box.log}
        if self.feasible is not None:
            identity["feasible"] = self._allowed
        return identity

    def _has_volume(self) -> bool:
        """Whether some feasible point can take a small step along each axis."""
        box = self.box
        if not len(box.free_axes):
            return True
        if any(map(self._can_move, [self.start, *self._survey[self._allowed][:_ANCHORS]])):
            return True
        # The start may be the tip of a cone, so points around it are tried too.
        rng = np.random.default_rng(0)
        start = box.to_unit(self.start)
        offsets = _REACHES[:, None, None] * rng.uniform(-1, 1, (_CELL_SAMPLES, start.size))
        around = box.from_unit(np.clip(start + offsets.reshape(-1, start.size), 0, 1))
        return any(map(self._can_move, around[self.allows(around)][:_ANCHORS]))

    def _can_move(self, point: Array) -> bool:
        box = self.box
        widths = box.upper - box.lower
        least = np.where(box.log, 0, _LEAST_STEP * widths)
        steps = np.clip(_STEP * abs(point), least, _STEP**0.5 * widths)
        moves = np.diag(steps)[box.free_axes]
        ends = np.vstack([point + moves, point - moves])
        ends = ends.clip(box.lower, box.upper)
        has_moved = (ends != point).any(axis=1)
        return bool((has_moved & self.allows(ends)).reshape(2, -1).any(axis=0).all())

    def _allows_unit(self, unit: Array) -> Array:
        return mask(self.feasible, self.box.from_unit(unit))

    def _boundary(self, inside: Array, outside: Array) -> Array:
        """Bisect each segment for a feasible point next to one that is not."""
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            allowed = self._allows_unit(middle)[:, None]
            inside = np.where(allowed, middle, inside)
            outside = np.where(allowed, outside, middle)
        return inside

    def _middle(self, points: Array) -> Array:
        """The one of `points` that is nearest to their mean."""
        unit = self.box.to_unit(points)
        return points[nearest(unit.mean(axis=0, keepdims=True), unit)[0]]

    def _inner_point(self) -> Array:
        if self._allowed.any():
            return self._middle(self._survey[self._allowed])
        # What a hunt finds lies near the box's boundary, so go halfway across the domain from it.
        found = self._hunt()[:_SURVEY]
        outside = self.box.to_unit(self._survey[: len(found)])
        halfway = (found + self._boundary(found, outside)) / 2
        points = self.box.from_unit(np.vstack([halfway, found[0]]))
        return self._middle(points[self.allows(points)])

    def _hunt(self) -> Array:
        """Feasible points, in the unit cube, of a domain that is too small for the survey.

        Such a domain often clings to a corner or a face, as the simplex p1 + ... + pd < 1 does.
        """
        rng = np.random.default_rng(0)
        center = self.box.to_unit(self.start)
        diagonal = np.geomspace(1e-6, 0.5, 64)[:, None] * np.ones(center.size)
        rounds = _HUNT // (_HUNTED_AT_ONCE * center.size) if center.size else 0
        for _ in range(rounds):
            unit = np.vstack([scatter(_HUNTED_AT_ONCE, center, rng), diagonal, 1 - diagonal])
            unit = np.clip(unit, 1e-9, 1 - 1e-9)  # a start must lie strictly inside
            allowed = self._allows_unit(unit)
            if allowed.any():
                return unit[allowed]
        raise ValueError(
            "The feasible domain seems to be empty: `feasible` refused every point tried. Check "
            f"it, shrink {self.box} around the domain, or pass a feasible point as start. "
            f"{_VOLUME}"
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
    if first is None:
        return second
    if second is None:
        return first
    return partial(_both, first, second)


def _both(first: Feasible, second: Feasible, points: Array) -> Array:
    return mask(first, points) & mask(second, points)


def require_feasible(feasible: Feasible | None, start: Array) -> None:
    if not mask(feasible, start[None])[0]:
        raise ValueError(f"start, {describe(start)}, is not feasible; choose a point that is.")
