"""The two sources of candidates: a fixed sample (GSM) and barycenters (PDM)."""

import hashlib
from typing import Any, TypeAlias

import numpy as np

from pdmlib._arrays import Array
from pdmlib.geometry import Division
from pdmlib.greedy._pool import Pool

_PROBES = 16  # points at which a checkpoint recognises a problem's functions


class FixedSample:
    """The samples that have not been chosen yet."""

    division = None

    def __init__(self, samples: Array, start: Array, lazy: bool, replicates: bool) -> None:
        self.start, self.probes = start, samples[-_PROBES:]
        self.pool = Pool(samples, lazy)
        self._replicates = replicates
        for row in np.flatnonzero((samples == start).all(axis=1))[:1]:
            self.take(row)

    def take(self, row: int) -> None:
        if not self._replicates:
            self.pool.remove(row)

    def identity(self) -> dict[str, Any]:
        digest = hashlib.sha256(self.pool.points.tobytes()).hexdigest()
        return {"method": "gsm", "samples": digest, "start": self.start}


class Barycenters:
    """The barycenters of a division that is refined wherever one is chosen."""

    def __init__(self, division: Division, lazy: bool) -> None:
        self.division = division
        self.start, self.probes = division.start, division.box.sample(_PROBES)
        self.pool = Pool(division.barycenters, lazy)

    def take(self, row: int) -> None:
        cell = int(np.count_nonzero(self.pool.values[:row] >= 0))  # both are ordered by age
        self.pool.remove(row)
        self.pool.add(self.division.refine(cell))

    def identity(self) -> dict[str, Any]:
        box = self.division.box
        return {
            "method": "pdm",
            "box": np.array([box.lower, box.upper]),
            "log axes": box.log,
            "start": self.start,
        }


Source: TypeAlias = FixedSample | Barycenters
