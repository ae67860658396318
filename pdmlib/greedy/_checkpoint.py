"""Saving a run as it goes, and resuming it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn, Protocol, runtime_checkable

import numpy as np

from pdmlib._support import storage
from pdmlib._support.arrays import Array
from pdmlib.greedy._history import CHECKED_STEPS, History, arrays

_WORK_PER_SAVE = 20  # so saving takes about 5% of the time
_PROBES = 16  # points at which a checkpoint recognises a problem's functions
_SINCE_2 = {  # what a file of version 1 lacks, and what it meant
    "identity.feasible": "",
    "identity.axis order": "",
    "run.caution": 1.0,
    "run.foreign": False,
    "run.checkable": CHECKED_STEPS,
    "run.reported": 0,
}


@runtime_checkable
class Resumable(Protocol):
    """A built-in objective, which is restored from arrays where others are replayed."""

    def checkpoint_identity(self, probes: Array) -> dict[str, Any]:
        """What tells this problem from another; functions are tried at `probes`."""

    def checkpoint_state(self) -> dict[str, Any]: ...

    def checkpoint_restore(self, state: Mapping[str, Array]) -> None: ...


class Checkpoint:
    """The file at `path` that the run of `history` is saved to."""

    def __init__(self, path: storage.PathLike, history: History) -> None:
        if not Path(path).parent.is_dir():
            raise FileNotFoundError(f"Create the folder of the checkpoint {path} first.")
        self._path, self._checked, self._due = path, history.objective, 0.0
        self._objective = history.objective.objective
        self._built_in = isinstance(self._objective, Resumable)
        self._probes = history.objective.in_own_order(history.probes(_PROBES))
        self._options = history.identity() | {
            "search": history.search is not None,
            "seed": str(history.search.seed) if history.search else "",
            "built-in objective": self._built_in,
        }
        self._problem: dict[str, Any] = {}
        if self._built_in:
            self._problem = self._objective.checkpoint_identity(self._probes.copy())

    def resume(self, recalled: dict[str, Array] | None) -> Mapping[str, Array] | None:
        """Bring the objective to the later of the file and the `recalled` state; return that."""
        if not Path(self._path).exists():
            return recalled
        stored = storage.read(self._path, "checkpoint")
        if stored["version"] == 1:
            stored |= {name: np.asarray(value) for name, value in _SINCE_2.items()}
        if difference := self._difference(storage.part(stored, "identity")):
            self._refuse(f"it differs in: {difference}")
        state, held = storage.part(stored, "run"), 0
        if recalled is not None:
            held = len(recalled["points"])
            if not np.array_equal(
                recalled["points"][: len(state["points"])], state["points"][:held]
            ):
                self._refuse("the objective holds other points; pass a fresh one")
            if held >= len(state["points"]):
                return recalled
        if self._built_in:
            self._objective.checkpoint_restore(storage.part(stored, "objective"))
        else:
            self._replay(state, held)
        return state

    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def save(self, state: Mapping[str, Any]) -> None:
        began = time.perf_counter()
        stored = storage.nest("identity", self._options | self._problem)
        stored |= storage.nest("run", arrays(state))
        if self._built_in:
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
        judge = self._checked.offers("checkpoint_matches")
        for name, value in (self._options | ({} if judge else self._problem)).items():
            if name not in stored or not storage.agree(stored[name], np.asarray(value)):
                return name
        return judge(stored, self._probes.copy()) if judge else None

    def _replay(self, state: Mapping[str, Array], held: int) -> None:
        """Extend the objective again. It is the same problem if it gives the same errors."""
        errors = state["records"][:, 0]
        for step, point in enumerate(state["points"][held:], held):
            if 0 < step <= state["checkable"]:
                now, then = self._checked.peek(point[None])[0], errors[step - 1]
                if abs(now - then) > 1e-6 * then + 1e-9 * errors[0]:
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
