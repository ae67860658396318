"""The paper's two samplers: barycenters (PDM) and a fixed sample (GSM)."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, Names, as_count, as_point, as_points, real_array
from pdmlib._support.labels import in_axis_order, labels_of
from pdmlib.geometry import Box, Division
from pdmlib.greedy.domain import Domain, both, mask, require_feasible
from pdmlib.greedy.pool import Pool
from pdmlib.greedy.pool_sampler import PoolSampler, SamplerSettings
from pdmlib.greedy.protocols import Feasible
from pdmlib.greedy.shortlist import Shortlist


class Barycenters(PoolSampler):
    """One candidate in each cell of a division; choosing it divides that cell.

    The candidate is the cell's barycenter or, if that is not feasible, a feasible point of the
    cell.

    Parameters
    ----------
    box : Box
        Where the parameters lie.
    start, lazy, feasible
        As in `pdm`.
    shortlist : int, optional
        Evaluate only about so many candidates in a step, as in `pdm`; all of them by default.
    seed : int
        Seeds the shortlist.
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
        shortlist: int | None = None,
        seed: int = 0,
    ) -> None:
        if isinstance(shortlist, bool | str):
            raise ValueError(
                "shortlist must be a count such as 12, None for all barycenters or, in pdm, "
                f'"auto"; got {shortlist!r}.'
            )
        self._shortlist = None if shortlist is None else as_count(shortlist, "shortlist", minimum=1)
        self._seed = as_count(seed, "seed")
        self._box = box
        self._start = start
        self._lazy = lazy
        self._feasible = feasible
        self.begin(SamplerSettings())  # a run begins again, once it knows the objective

    def begin(self, settings: SamplerSettings) -> None:
        self.feasible = both(self._feasible, settings.feasible)
        self.domain = Domain(self._box, self.feasible, self._start)
        self.start = self.domain.start
        self.names = self._box.names
        self.division = Division(self._box, self.start)
        lazy = settings.is_lazy(self._lazy)
        if self._shortlist is None:
            self.pool = Pool(self._box.dim, lazy)
        else:
            self.pool = Shortlist(self._box.dim, lazy, self._shortlist, self._seed)
        self._rows: list[int] = []  # for each cell, the row of its candidate in the pool
        self._moved: set[int] = set()  # the rows whose candidate is not the barycenter
        self._add_candidates(self.division.barycenters)

    def accept(self, point: Array) -> None:
        row = self.pool.find(point)
        if row is not None:  # the start, and any other point that is no candidate, divides nothing
            cell = self._rows.index(row)
            del self._rows[cell]
            self.pool.remove(row)
            barycenters = self.division.refine(cell, at=point if row in self._moved else None)
            self._add_candidates(barycenters)
        self.pool.outdate()

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"method": "pdm"}

    def _add_candidates(self, barycenters: Array) -> None:
        """Give each of the newest cells, whose barycenters these are, its candidate."""
        first_cell = len(self._rows)
        first_row = len(self.pool.points)
        self._rows += range(first_row, first_row + len(barycenters))
        self.pool.add(barycenters)
        for cell in first_cell + np.flatnonzero(~mask(self.feasible, barycenters)):
            row = self._rows[cell]
            point = self.domain.point_in(self.division[int(cell)])
            if point is None:
                self.pool.remove(row)
            else:
                self.pool.points[row] = point
                self._moved.add(row)


class FixedSample(PoolSampler):
    """The samples that have not been chosen yet.

    Parameters
    ----------
    samples, start, lazy, feasible
        As in `gsm`.
    names : sequence of str, optional
        Which columns of a table are the parameters, if the objective does not say.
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
        self._table = samples
        self._start = start
        self._lazy = lazy
        self._feasible = feasible
        self._names = names
        self.begin(SamplerSettings())

    def begin(self, settings: SamplerSettings) -> None:
        samples, self.names = _read_samples(self._table, settings.names or self._names)
        self.feasible = both(self._feasible, settings.feasible)
        samples = samples[mask(self.feasible, samples)]
        if not len(samples):
            raise ValueError("No sample is feasible; draw more of them, or check `feasible`.")
        start = samples[0] if self._start is None else self._start
        self.start = as_point(start, samples.shape[1], "start", names=self.names)
        require_feasible(self.feasible, self.start)
        self._replicates = settings.replicates
        self.pool = Pool(samples.shape[1], settings.is_lazy(self._lazy))
        self.pool.add(samples)

    def accept(self, point: Array) -> None:
        row = self.pool.find(point)
        if row is not None and not self._replicates:
            self.pool.remove(row)
        self.pool.outdate()

    def identity(self) -> dict[str, Any]:
        samples = hashlib.sha256(self.pool.points.tobytes()).hexdigest()
        return super().identity() | {"method": "gsm", "samples": samples}


def _read_samples(table: Any, names: Names) -> tuple[Array, Names]:
    """The samples (m, d) in the order of `names`, and the names that their columns then have."""
    is_list_of_rows = isinstance(table, list | tuple) and len(table) > 0
    labelled = table[0] if is_list_of_rows else table
    labels = [label for label in labels_of(labelled) or () if isinstance(label, str)]
    needs_labels = isinstance(labelled, Mapping | np.ndarray)  # unlike a DataFrame
    if labels and (names or needs_labels):
        table = np.atleast_2d(in_axis_order(table, names or labels, "samples"))
    array = real_array(table, "samples")
    if not array.size:
        raise ValueError("samples is empty; pass at least one point.")
    if array.ndim < 2:  # flat samples are those of one parameter
        array = array.reshape(-1, 1)
    samples = as_points(array, None, "samples")
    dim = samples.shape[1]
    if names and len(names) == dim:
        return samples, names
    return samples, labels if len(labels) == dim else None
