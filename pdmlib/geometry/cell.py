"""A cell, conv({x_1, ..., x_n} ∪ F), described without its vertices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.geometry.box import Box

# A face of the unit cube has one byte per axis. Half the byte is its centre's coordinate.
_LOWER, _FREE, _UPPER = b"\0", b"\1", b"\2"
_MOST_VERTEX_ENTRIES = 2**24


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Cell:
    """The hull of some chosen points and, unless it lies inside the box, of a face of the box.

    Cells come from a `Division`. Their facets are cells too, of one dimension less.
    """

    _box: Box
    _points: list[Array]  # all points of the division, in the unit cube
    _apexes: tuple[int, ...]  # which of them span this cell
    _face: bytes | None

    @property
    def is_simplex(self) -> bool:
        """Whether the cell has just one vertex more than its dimension."""
        return self._free_axes <= 1

    @property
    def barycenter(self) -> Array:
        """The mean of the vertices."""
        return np.asarray(self._box.from_unit(_barycenters([self]))[0])

    @property
    def share(self) -> float:
        """The part of the box's volume that the cell takes."""
        return float(np.exp(self._log_share()))

    @property
    def volume(self) -> float:
        """The volume over the free axes, log axes measured in their logarithm.

        It is inf where a float cannot hold it, as in [1, 10]^1000; `share` never overflows.
        """
        low, high = self._box._ends
        with np.errstate(over="ignore"):
            return float(np.exp(self._log_share() + np.log(high - low).sum()))

    def facets(self) -> list[Cell]:
        """The facets: drop one point, or fix one free axis of the face at either end."""
        apexes, face = self._apexes, self._face
        parts = [(apexes[:i] + apexes[i + 1 :], face) for i in range(len(apexes))]
        if face is not None and self._free_axes == 0:
            parts.append((apexes, None))  # the face is a vertex like any other
        elif face is not None:
            free = [axis for axis, side in enumerate(face) if side == _FREE[0]]
            parts += [
                (apexes, face[:axis] + end + face[axis + 1 :])
                for axis in free
                for end in (_LOWER, _UPPER)
            ]
        return [Cell(self._box, self._points, *part) for part in parts if part != ((), None)]

    def vertices(self) -> Array:
        """List the vertices, the chosen points first. Refuses when they exceed 128 MiB."""
        free = self._free_axes
        if 2**free * self._box.dim > _MOST_VERTEX_ENTRIES:
            raise ValueError(
                f"This cell has {len(self._apexes)} + 2^{free} vertices, too many to list. "
                "Its barycenter, facets() and volume work without them."
            )
        unit = self._spanning_points()
        if self._face is not None:
            corners = np.tile(_centers([self._face]), (2**free, 1))
            corners[:, corners[0] == 0.5] = (np.arange(2**free)[:, None] >> np.arange(free)) & 1
            unit = np.vstack([unit, corners])
        return self._box.from_unit(unit)

    def sample(self, count: int, reach: float = 1.0) -> Array:
        """`count` fixed points all over the cell, shrunk by `reach` towards its newest point."""
        rng, corners = np.random.default_rng(0), self._spanning_points()
        # A face with k free axes weighs as much as k + 1 points.
        weights = rng.dirichlet(
            [1] * len(corners) + [self._free_axes + 1] * bool(self._face), count
        )
        unit = weights[:, : len(corners)] @ corners
        if self._face is not None:
            center = _centers([self._face])
            unit += weights[:, -1:] * np.where(center == 0.5, rng.random(unit.shape), center)
        return self._box.from_unit(corners[-1] + reach * (unit - corners[-1]))

    def __repr__(self) -> str:
        if self._face is None:
            return f"Cell(points={list(self._apexes)})"
        face = "".join("0*1"[side] for side in self._face)
        return f"Cell(points={list(self._apexes)}, face={face})"

    @property
    def _free_axes(self) -> int:
        return self._face.count(_FREE) if self._face else 0

    def _spanning_points(self) -> Array:
        shape = len(self._apexes), len(self._box.free_axes)
        return np.array([self._points[i] for i in self._apexes]).reshape(shape)

    def _log_share(self) -> float:
        """log(|det(x_i − c_F on the fixed axes)| · k!/d!), for a face with k free axes."""
        points = self._spanning_points()
        if self._face is None:
            edges = points[1:] - points[0]
        else:
            center = _centers([self._face])[0]
            edges = (points - center)[:, center != 0.5]
        if edges.shape[0] != edges.shape[1]:
            return -np.inf  # a facet is flat
        factors = np.arange(self._free_axes, points.shape[1]) + 1
        return float(np.linalg.slogdet(edges)[1] - np.log(factors).sum())


def _centers(faces: Sequence[bytes]) -> Array:
    return np.frombuffer(b"".join(faces), np.uint8).reshape(len(faces), len(faces[0])) / 2


def _barycenters(cells: Sequence[Cell]) -> Array:
    """(Σx_i + 2^k·c_F) / (n + 2^k) in the unit cube, scaled by 2^-k so that nothing overflows."""
    no_face = bytes(len(cells[0]._box.free_axes))
    totals = _centers([cell._face or no_face for cell in cells])
    sums: dict[tuple[int, ...], Array] = {}  # most cells share their points with a sibling
    for cell, total in zip(cells, totals, strict=True):
        if cell._apexes not in sums:
            sums[cell._apexes] = cell._spanning_points().sum(axis=0)
        scale = 0.5**cell._free_axes
        total += scale * sums[cell._apexes]
        total /= scale * len(cell._apexes) + (cell._face is not None)
    return totals
