"""Saving a run as it goes, and resuming it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn, Protocol, runtime_checkable

import numpy as np

from pdmlib._support import storage
from pdmlib._support.arrays import Array
from pdmlib._support.labels import reordered
from pdmlib.greedy.loop import Add
from pdmlib.greedy.run.checked_objective import Checked
from pdmlib.greedy.run.state import State

_WORK_PER_SAVE = 20  # so saving takes about 5% of the time
# How far a replayed error may differ: relative to itself, and to the first error.
_REPLAY_RTOL = 1e-6
_REPLAY_ROUND_OFF = 1e-9


@runtime_checkable
class Resumable(Protocol):
    """A built-in objective, which is restored from arrays where others are replayed."""

    def checkpoint_identity(self, probes: Array) -> dict[str, Any]:
        """What tells this problem from another; functions are tried at `probes`."""

    def checkpoint_state(self) -> dict[str, Any]: ...

    def checkpoint_restore(self, state: Mapping[str, Array]) -> None: ...


class Checkpoint:
    """The file at `path`, for a run with these `options`. Functions are compared at `probes`."""

    def __init__(
        self, path: storage.PathLike, checked: Checked, options: dict[str, Any], probes: Array
    ) -> None:
        if not Path(path).parent.is_dir():
            raise FileNotFoundError(f"Create the folder of the checkpoint {path} first.")
        self._path = path
        self._checked = checked
        self._objective = checked.objective
        self._is_resumable = isinstance(self._objective, Resumable)
        self._probes = reordered(probes, checked.order)
        self._options = options | {"built-in objective": self._is_resumable}
        self._problem: dict[str, Any] = {}
        if self._is_resumable:
            self._problem = self._objective.checkpoint_identity(self._probes.copy())
        self._due = 0.0

    def resume(self, recalled: State) -> State:
        """Bring the objective to the later of the file and the `recalled` state; return that."""
        if not Path(self._path).exists():
            return recalled
        stored = storage.read(self._path, "checkpoint")
        identity = storage.part(stored, "identity")
        difference = self._difference(identity)
        if difference:
            self._refuse(f"it differs in: {difference}")
        state = State.from_arrays(storage.part(stored, "run"))
        held = len(recalled.points)
        if not np.array_equal(recalled.points[: len(state.points)], state.points[:held]):
            self._refuse("the objective holds other points; pass a fresh one")
        if held >= len(state.points):
            return recalled
        saved = storage.part(stored, "objective")
        if not self._is_resumable:
            self._replay(state, held)
        elif not self._checked.record.can_restore(saved):
            state.forget_errors()
            self._replay(state, held)
        else:
            self._objective.checkpoint_restore(saved)
        return state

    def saving(self, add: Add, save: Callable[[], None]) -> Add:
        """Wrap `add`, so that `save` is called after it whenever that is due."""

        def add_and_save(point: Array) -> bool:
            added = add(point)
            if added and time.perf_counter() >= self._due:
                save()
            return added

        return add_and_save

    def save(self, state: State) -> None:
        began = time.perf_counter()
        stored = storage.nest("identity", self._options | self._problem)
        stored |= storage.nest("run", state.arrays())
        if self._is_resumable:
            stored |= storage.nest("objective", self._objective.checkpoint_state())
        try:
            storage.write(self._path, "checkpoint", stored)
        except OSError as error:
            warnings.warn(
                f"Could not write the checkpoint {self._path}: {error}. Any earlier one is "
                "intact, and the run goes on; free some space or mend the permissions.",
                stacklevel=2,
            )
        ended = time.perf_counter()
        self._due = ended + _WORK_PER_SAVE * (ended - began)

    def _difference(self, stored: storage.Stored) -> str | None:
        """The name of something in which the stored run differs from this one."""
        difference = first_difference(stored, self._options)
        if difference:
            return difference
        if self._checked.offers("checkpoint_matches"):  # it knows what may differ by round-off
            return self._objective.checkpoint_matches(stored, self._probes.copy())
        return first_difference(stored, self._problem)

    def _replay(self, state: State, held: int) -> None:
        """Extend the objective again. It is the same problem if it gives the same errors."""
        for step, point in enumerate(state.points[held:], held):
            if 0 < step <= state.checkable:
                now = self._checked.evaluate(point[None])[0]
                then = state.errors[step - 1]
                if abs(now - then) > _REPLAY_RTOL * then + _REPLAY_ROUND_OFF * state.errors[0]:
                    self._refuse(
                        f"point {step + 1} had the error {then:.6g} and now has {now:.6g}; the "
                        "objective must be a fresh one that gives the same values every time, "
                        "and this one has now been extended"
                    )
            self._checked.extend(point)

    def _refuse(self, reason: str) -> NoReturn:
        raise ValueError(
            f"The checkpoint {self._path} belongs to another problem or run ({reason}). It was "
            "left untouched. Use the original problem and options, or another path."
        )


def first_difference(stored: Mapping[str, Any], ours: Mapping[str, Any]) -> str | None:
    """The name of the first of our entries that `stored` lacks, or has with other values."""
    for name, value in ours.items():
        if name not in stored or not storage.agree(np.asarray(stored[name]), np.asarray(value)):
            return name
    return None
