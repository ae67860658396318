"""What a run has done so far."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pdmlib._support.arrays import Array

# The origins of points that were no candidates.
START = -1
SEARCHED = -2


@dataclass
class History:
    """All that a later call needs in order to go on. Its arrays are replaced, never written to."""

    points: Array
    origins: Array  # for each point: its candidate's number, START or SEARCHED
    records: Array  # for each finished step: the error, candidates, evaluations and seconds
    shortlist: int = 0  # the size of the last one that was used; 0 if none was
    # What the sampler knew when the last point was added. It chooses points, but gives no verdict.
    hints: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def empty(cls, dim: int) -> History:
        return cls(np.empty((0, dim)), np.empty(0, dtype=int), np.empty((0, 4)))

    @property
    def errors(self) -> Array:
        return self.records[:, 0]
