"""The state of a run. Its fields are the arrays `run.*` of a checkpoint; see docs/formats.md."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.greedy.protocols import Evaluate

# The origins of points that were no candidates.
START = -1
SEARCHED = -2
_OF_SAMPLER = "values", "scores", "search_points", "search_values"


@dataclass
class State:
    """Its arrays are replaced and never written to, so a shallow copy keeps a moment."""

    points: Array
    origins: Array  # for each point: its candidate's number, START or SEARCHED
    records: Array  # for each assessed point: the error, candidates, evaluations and seconds
    waiting: Array  # the points that a batch has prepared, and that are not added yet
    evaluations: int = 0
    seconds: float = 0.0
    reported: int = 0  # how many steps the callback has seen
    foreign: bool = False  # whether the objective held other points when the run began
    checkable: int = 3  # so many first errors can be compared when an objective is replayed
    shortlist: int = 0  # the size of the last one that was used; 0 if none was
    of_sampler: dict[str, Array] = field(default_factory=dict)  # the values of its candidates

    @classmethod
    def empty(cls, dim: int) -> State:
        no_points = np.empty((0, dim))
        return cls(no_points, np.empty(0, dtype=int), np.empty((0, 4)), waiting=no_points)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> State:
        """Undo `arrays`. What an older file lacks keeps its default, and its extras are skipped."""
        state = cls.empty(arrays["points"].shape[1])
        for name, array in arrays.items():
            if name in _OF_SAMPLER:
                state.of_sampler[name] = array
            elif name in vars(state):
                setattr(state, name, array if array.ndim else array.item())
        return state

    def arrays(self) -> dict[str, Any]:
        """What a file holds. What a batch has prepared does not outlive the process."""
        arrays = vars(self) | self.of_sampler
        del arrays["of_sampler"], arrays["waiting"]
        return arrays

    @property
    def errors(self) -> Array:
        return self.records[:, 0]

    @property
    def may_hold_rough_values(self) -> bool:
        """Whether the run was steered. A checkpoint tells only by `checkable`, as batches do."""
        return self.checkable == 1

    def forget_errors(self) -> None:
        """The objective now measures otherwise, so no stored error bounds or checks its own."""
        self.checkable = 0
        for name in {"values", "search_values"} & set(self.of_sampler):
            values = self.of_sampler[name]
            self.of_sampler[name] = np.where(values >= 0, np.inf, values)

    def counting(self, evaluate: Evaluate) -> Evaluate:
        """`evaluate`, with its points counted among the run's evaluations."""

        def counted(points: Array) -> Array:
            errors = evaluate(points)
            self.evaluations += len(points)
            return errors

        return counted
