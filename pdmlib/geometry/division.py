"""The polytope division of a box, refined by facet linking."""

from __future__ import annotations

import copy
import operator
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, describe
from pdmlib.geometry.box import Box
from pdmlib.geometry.cell import _FREE, Cell, _unit_barycenters

_MOST_FREE_AXES = 2000  # each point of a run then adds about 80 MB of barycenters


def require_few_axes(box: Box) -> None:
    """Cells, climbs and constraints take memory that grows with the square of the dimension."""
    if len(box.free_axes) > _MOST_FREE_AXES:
        raise ValueError(
            f"The box has {len(box.free_axes):,} parameters that vary, but pdm and the search are "
            f"limited to {_MOST_FREE_AXES:,}, or they would fill the memory. Hold some fixed, or "
            "use gsm, and verify with search=False."
        )


class Division:
    """A box cut into cells: a sequence of `Cell`, from the oldest to the newest.

    *Facet linking*, FL(p, cell), cuts a cell into the hulls of p with each of its facets. A
    division begins as FL(start, box). A box whose axes are all fixed has no cells.

    Parameters
    ----------
    box : Box
        What is divided. At most 2,000 of its axes may be free.
    start : array_like, (d,), optional
        A point strictly inside the box; its centre by default.

    Examples
    --------
    >>> division = Division(Box([0, 0], [6, 6]))
    >>> division.barycenters
    array([[1., 3.],
           [5., 3.],
           [3., 1.],
           [3., 5.]])
    >>> len(division.refine(0)), len(division)
    (3, 6)
    """

    def __init__(self, box: Box, start: ArrayLike | None = None) -> None:
        if not isinstance(box, Box):
            raise TypeError(f"box must be a Box(lower, upper); got {type(box).__name__}.")
        require_few_axes(box)
        if start is None:
            start = box.center
        self.box = box
        self.start = as_point(start, box.dim, "start", names=box.names)
        if not box.contains(self.start)[0]:
            raise ValueError(f"start, {describe(self.start)}, lies outside {box}; move it inside.")
        at_a_bound = (self.start <= box.lower) | (self.start >= box.upper)
        if at_a_bound[box.free_axes].any():
            raise ValueError(
                f"start, {describe(self.start)}, lies on the boundary of the box, where cells "
                "would be flat. Choose an interior point, or leave start out for the centre."
            )
        self._points: list[Array] = []  # in the unit cube
        self.history: list[int] = []  # the cells refined, in turn
        self.moved: list[bool] = []  # for each turn, whether it was not at the barycenter
        whole_box = Cell(box, self._points, (), _FREE * len(box.free_axes))
        self._cells = self._link(box.to_unit(self.start)[0], whole_box)

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, index: int) -> Cell:
        return self._cells[index]

    def __iter__(self) -> Iterator[Cell]:
        return iter(self._cells)

    def __repr__(self) -> str:
        return f"<Division of {len(self):,} cells in {self.box.dim} dimensions>"

    def __copy__(self) -> Division:
        """A copy that is refined on its own. It shares the cells, which never change."""
        twin = object.__new__(type(self))
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        twin.box = self.box
        return twin

    @property
    def points(self) -> Array:
        """The start and the points refined at so far, (n, d)."""
        return self.box.from_unit(np.array(self._points))

    @property
    def barycenters(self) -> Array:
        """The barycenter of every cell, (cells, d)."""
        return self._barycenters(self._cells)

    def refine(self, index: int, *, at: ArrayLike | None = None) -> Array:
        """Replace a cell by FL(its barycenter, the cell).

        The new cells go to the end, so the cells after `index` move down by one.

        Parameters
        ----------
        index : int
            Which cell.
        at : array_like, (d,), optional
            A point inside the cell, to use in place of the barycenter.

        Returns
        -------
        barycenters : ndarray, (new cells, d)
            The barycenters of the new cells.
        """
        index = operator.index(index)
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no cell {index}; the division has {len(self)} cells.")
        cell = self._cells[index]
        if at is None:
            point = _unit_barycenters([cell])[0]
        else:
            at = as_point(at, self.box.dim, "at", names=self.box.names)
            point = self._unit_point_in(cell, at)
        parts = self._link(point, cell)
        del self._cells[index]
        self._cells += parts
        self.history.append(index)
        self.moved.append(at is not None)
        return self._barycenters(parts)

    def _link(self, point: Array, cell: Cell) -> list[Cell]:
        """Facet linking: the hull of `point` with each facet of `cell`."""
        newest = len(self._points)
        self._points.append(point)
        return [
            Cell(self.box, self._points, (*facet._apexes, newest), facet._face)
            for facet in cell.facets()
        ]

    def _barycenters(self, cells: list[Cell]) -> Array:
        if not cells:
            return np.empty((0, self.box.dim))
        return self.box.from_unit(_unit_barycenters(cells))

    def _unit_point_in(self, cell: Cell, point: Array) -> Array:
        if self.box.contains(point)[0]:
            unit = self.box.to_unit(point)[0]
            if cell._contains(unit):
                return unit
        raise ValueError(
            f"at, {describe(point)}, lies outside the cell, whose parts would then overlap "
            "others. Choose a point of cell.sample(n), or leave at out for the barycenter."
        )
