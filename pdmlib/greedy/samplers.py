"""The paper's two samplers: barycenters (PDM) and a fixed sample (GSM)."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, Names, as_point, as_points, real_array
from pdmlib._support.labels import in_axis_order, labels_of
from pdmlib.geometry import Box, Division
from pdmlib.greedy._source import Pooled, Traits
from pdmlib.greedy.domain import Domain, both, mask, require_feasible
from pdmlib.greedy.protocols import Feasible


class Barycenters(Pooled):
    """One candidate in each cell of a division; choosing it divides that cell.

    The candidate is the cell's barycenter or, if that is not feasible, a feasible point of the
    cell. The keywords are explained in `pdm`.
    """

    method = "PDM"
    division: Division
    domain: Domain

    def __init__(
        self,
        box: Box,
        *,
        start: ArrayLike | None = None,
        lazy: bool | None = None,
        feasible: Feasible | None = None,
    ) -> None:
        self._box, self._start, self._lazy, self._feasible = box, start, lazy, feasible
        self.begin(Traits())

    def begin(self, traits: Traits) -> None:
        self.feasible = both(self._feasible, traits.feasible)
        self.domain = Domain(self._box, self.feasible, self._start)
        self.start, self.names = self.domain.start, self._box.names
        self.division = Division(self._box, self.start)
        self._empty_pool(traits.is_lazy(self._lazy))
        self._rows: list[int] = []  # for each cell, the row of its candidate in the pool
        self._stand_ins: dict[int, Array] = {}
        self._offer(self.division.barycenters)

    def take(self, row: int) -> None:
        """The candidate in `row` was chosen: divide its cell, and offer the parts instead."""
        cell = self._rows.index(row)
        del self._rows[cell]
        self.pool.remove(row)
        self._offer(self.division.refine(cell, at=self._stand_ins.get(row)))

    def _offer(self, barycenters: Array) -> None:
        """Make candidates of the barycenters of the newest cells."""
        first = len(self.pool.points)
        self._rows += range(first, first + len(barycenters))
        self.pool.add(barycenters)
        for new in np.flatnonzero(~mask(self.feasible, barycenters)).tolist():
            point = self.domain.point_in(self.division[new - len(barycenters)])
            if point is None:
                self.pool.remove(first + new)
            else:
                self.pool.points[first + new] = self._stand_ins[first + new] = point

    def identity(self) -> dict[str, Any]:
        return {"method": "pdm", "start": self.start}


class FixedSample(Pooled):
    """The `samples` (m, d) that have not been chosen yet.

    `names` picks the columns of a table; the other keywords are explained in `gsm`.
    """

    method = "GSM"

    def __init__(
        self,
        samples: ArrayLike | Mapping[str, ArrayLike],
        *,
        start: ArrayLike | None = None,
        lazy: bool | None = None,
        feasible: Feasible | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if isinstance(samples, Box):
            raise TypeError("gsm takes samples, not a Box; pass box.sample(n).")
        self._table, self._start, self._lazy, self._feasible = samples, start, lazy, feasible
        self._names = names
        self.begin(Traits())

    def begin(self, traits: Traits) -> None:
        samples, self.names = _named_samples(self._table, traits.names or self._names)
        self.feasible = both(self._feasible, traits.feasible)
        samples = samples[mask(self.feasible, samples)]
        if not len(samples):
            raise ValueError("No sample is feasible; draw more of them, or check `feasible`.")
        start = samples[0] if self._start is None else self._start
        self.start = as_point(start, samples.shape[1], "start", names=self.names)
        require_feasible(self.feasible, self.start)
        self._replicates = traits.replicates
        self._empty_pool(traits.is_lazy(self._lazy))
        self.pool.add(samples)
        if (row := self.pool.find(self.start)) is not None:
            self.take(row)

    def take(self, row: int) -> None:
        if not self._replicates:
            self.pool.remove(row)

    def identity(self) -> dict[str, Any]:
        digest = hashlib.sha256(self.pool.points.tobytes()).hexdigest()
        return {"method": "gsm", "samples": digest, "start": self.start}

    def probes(self, count: int) -> Array:
        return self.pool.points[-count:]


def _named_samples(table: Any, names: Names) -> tuple[Array, Names]:
    """The samples (m, d) in the order of `names`, and the names that their columns then have."""
    record = table[0] if isinstance(table, list | tuple) and len(table) else table
    labels = [label for label in labels_of(record) or () if isinstance(label, str)]
    if labels and (names or isinstance(record, Mapping | np.ndarray)):
        table = np.atleast_2d(in_axis_order(table, names or labels, "samples"))
    array = real_array(table, "samples")
    if not array.size:
        raise ValueError("samples is empty; pass at least one point.")
    samples = as_points(array, 1 if array.ndim < 2 else None, "samples")
    by_position = not isinstance(record, Mapping) and set(labels).isdisjoint(names or ())
    for found in (labels, names) if by_position else (names, labels):
        if len(found or ()) == samples.shape[1]:
            return samples, found
    return samples, None
