"""The polytope division of a box, refined by facet linking."""

from __future__ import annotations

import operator
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, describe
from pdmlib.geometry.box import Box
from pdmlib.geometry.cell import _FREE, Cell, _barycenters


class Division:
    """The cells FL(start, box): the hulls of `start` with each facet of the box.

    Cells are ordered from oldest to newest. `start` must lie strictly inside the box and
    defaults to its centre. A box whose axes are all fixed has no cells.
    """

    def __init__(self, box: Box, start: ArrayLike | None = None) -> None:
        if not isinstance(box, Box):
            raise TypeError(f"box must be a Box(lower, upper); got {type(box).__name__}.")
        self.box = box
        start = box.center if start is None else start
        self.start = as_point(start, box.dim, "start", names=box.names)
        if not box.contains(self.start[None])[0]:
            raise ValueError(f"start, {describe(self.start)}, lies outside {box}; move it inside.")
        if ((self.start <= box.lower) | (self.start >= box.upper))[box.free_axes].any():
            raise ValueError(
                f"start, {describe(self.start)}, lies on the boundary of the box, where cells "
                "would be flat. Choose an interior point, or leave start out for the centre."
            )
        self._points: list[Array] = []
        self.history: list[int] = []  # the cells refined, in turn
        self.moved: dict[int, Array] = {}  # the turns that were not at a barycenter, and where
        whole = Cell(box, self._points, (), _FREE * len(box.free_axes))
        self._cells = self._link(box.to_unit(self.start[None])[0], whole)

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, index: int) -> Cell:
        return self._cells[index]

    def __iter__(self) -> Iterator[Cell]:
        return iter(self._cells)

    def __repr__(self) -> str:
        return f"<Division of {len(self):,} cells in {self.box.dim} dimensions>"

    @property
    def points(self) -> Array:
        """The start and the points refined at so far, (n, d)."""
        return self.box.from_unit(np.array(self._points))

    @property
    def barycenters(self) -> Array:
        """The barycenter of every cell, (cells, d)."""
        return self._barycenters(self._cells)

    def refine(self, index: int, *, at: ArrayLike | None = None) -> Array:
        """Replace a cell by FL(its barycenter, the cell), and return the new barycenters.

        The new cells go to the end, so the cells after `index` move down by one. `at` is
        a point to use in place of the barycenter; it must lie inside the cell.
        """
        index = operator.index(index)
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no cell {index}; the division has {len(self)} cells.")
        if at is None:
            point = _barycenters([self._cells[index]])[0]
        else:
            at = as_point(at, self.box.dim, "at", names=self.box.names)
            point = self.box.to_unit(at[None])[0]
            self.moved[len(self.history)] = at
        self.history.append(index)
        children = self._link(point, self._cells.pop(index))
        self._cells += children
        return self._barycenters(children)

    def _link(self, point: Array, cell: Cell) -> list[Cell]:
        """Facet linking: the hull of `point` with each facet of `cell`."""
        newest = len(self._points)
        self._points.append(point)
        return [
            Cell(self.box, self._points, (*facet._apexes, newest), facet._face)
            for facet in cell.facets()
        ]

    def _barycenters(self, cells: list[Cell]) -> Array:
        return self.box.from_unit(_barycenters(cells)) if cells else np.empty((0, self.box.dim))

    def after(self, history: list[int]) -> Division:
        """A new division from the same start, refined at the given cells in turn."""
        division = Division(self.box, self.start)
        for turn, index in enumerate(history):
            as_here = turn in self.moved and history[: turn + 1] == self.history[: turn + 1]
            division.refine(index, at=self.moved[turn] if as_here else None)
        return division
