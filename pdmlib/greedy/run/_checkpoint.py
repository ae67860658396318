"""The file that a run is saved to as it goes."""

from __future__ import annotations

import time
import warnings
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from pdmlib._support import storage
from pdmlib._support.arrays import Array
from pdmlib._support.labels import reordered
from pdmlib.greedy.run.checked_objective import CheckedObjective
from pdmlib.greedy.run.history import History

_WORK_PER_SAVE = 20  # so saving takes about 5% of the time
_REPLAY_RTOL = 1e-6  # how far a replayed objective's first error may differ


class Checkpoint:
    """The file at `path`, for a run with this `identity`. Functions are compared at `trials`."""

    def __init__(
        self,
        path: storage.PathLike,
        checked: CheckedObjective,
        identity: dict[str, Any],
        trials: Array,
    ) -> None:
        if not Path(path).parent.is_dir():
            raise FileNotFoundError(f"Create the folder of the checkpoint {path} first.")
        self._path = path
        self._checked = checked
        self._resumable = checked.info.resumable
        self._trials = reordered(trials, checked.order)
        self._identity = identity | {"built-in objective": self._resumable is not None}
        self._problem: dict[str, Any] = {}
        if self._resumable:
            self._problem = self._resumable.checkpoint_identity(self._trials.copy())
        self.next_save = 0.0  # the time at which it is due

    def load(self, noted: History) -> History:
        """The longer of the file's history and the `noted` one. The objective catches up."""
        if not Path(self._path).exists():
            return noted
        stored = storage.read(self._path, "checkpoint")
        difference = self._difference(storage.part(stored, "identity"))
        if difference:
            self._refuse(f"it differs in: {difference}")
        history = History(stored["run.points"], stored["run.origins"], stored["run.records"])
        history.shortlist = int(stored["run.shortlist"])
        history.hints = dict(storage.part(stored, "hints"))
        held = len(noted.points)
        if not np.array_equal(noted.points[: len(history.points)], history.points[:held]):
            self._refuse("the objective holds other points; pass a fresh one")
        if held >= len(history.points):
            return noted
        saved = storage.part(stored, "objective")
        if self._resumable and self._resumable.can_restore(saved):
            self._resumable.checkpoint_restore(saved)
            return history
        for step, point in enumerate(history.points[held:], held):
            if step == 1 and not self._resumable:
                self._require_error(history.errors[0], point)
            self._checked.extend(point)
        return history

    def save(self, history: History) -> None:
        began = time.perf_counter()
        run = vars(history).copy()
        stored = storage.nest("hints", run.pop("hints")) | storage.nest("run", run)
        stored |= storage.nest("identity", self._identity | self._problem)
        if self._resumable:
            stored |= storage.nest("objective", self._resumable.checkpoint_state())
        try:
            storage.write(self._path, "checkpoint", stored)
        except OSError as error:
            warnings.warn(
                f"Could not write the checkpoint {self._path}: {error}. Any earlier one is "
                "intact, and the run goes on; free some space or mend the permissions.",
                stacklevel=2,
            )
        ended = time.perf_counter()
        self.next_save = ended + _WORK_PER_SAVE * (ended - began)

    def _difference(self, stored: storage.Stored) -> str | None:
        """The name of something in which the stored run differs from this one."""
        difference = storage.first_difference(stored, self._identity)
        if difference or not self._resumable:
            return difference
        return self._resumable.checkpoint_difference(stored, self._problem, self._trials)

    def _require_error(self, then: float, point: Array) -> None:
        """A user's objective counts as the stored one if it gives the same first error."""
        now = self._checked.evaluate(point[None])[0]
        if abs(now - then) > _REPLAY_RTOL * then:
            self._refuse(
                f"the second point had the error {then:.6g} and now has {now:.6g}; the objective "
                "must be a fresh one that gives the same values every time, and this one has now "
                "been extended"
            )

    def _refuse(self, reason: str) -> NoReturn:
        raise ValueError(
            f"The checkpoint {self._path} belongs to another problem or run ({reason}). It was "
            "left untouched. Use the original problem and options, or another path."
        )
