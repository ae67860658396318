"""The books of a greedy run, kept around the loop."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from numbers import Real
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from pdmlib._support.arrays import Array, as_count
from pdmlib._support.objective import BuiltInObjective
from pdmlib._support.progress import line
from pdmlib._support.storage import PathLike
from pdmlib.greedy import _memory
from pdmlib.greedy._batches import Batches
from pdmlib.greedy._checkpoint import Checkpoint
from pdmlib.greedy._history import History, arrays
from pdmlib.greedy._interrupts import uninterrupted
from pdmlib.greedy._source import SEARCHED, Own
from pdmlib.greedy.protocols import Evaluate, Objective, Sampler, Worst
from pdmlib.greedy.result import Result, Stop, ToleranceWarning
from pdmlib.greedy.search._landscape import BudgetSpent

Callback: TypeAlias = Callable[[Result], bool | None]

_SPREAD = 64  # points that show an objective its domain: few enough to cost nothing


class _CalledOff(Exception):
    """The callback has asked to stop."""


class Run:
    """Goes on from an earlier call or a checkpoint on entry, and keeps the state on any exit."""

    def __init__(
        self,
        objective: Objective,
        sampler: Sampler,
        tol: float,
        rtol: float,
        max_points: int,
        batch: int,
        callback: Callback | None,
        progress: bool | None,
        checkpoint: PathLike | None,
    ) -> None:
        for name, value in (("tol", tol), ("rtol", rtol)):
            if not (isinstance(value, Real) and float(value) >= 0):
                raise ValueError(f"{name} must be a number of at least 0; got {value!r}.")
        self._tol, self._rtol = float(tol), float(rtol)
        self._max_points = as_count(max_points, "max_points", minimum=1)
        self._callback, self._progress, self._path = callback, progress, checkpoint
        self._history = history = History(objective, sampler)
        self._objective = history.objective
        self._steers = self._objective.offers("steering_errors") is not None
        if self._objective.offers("steers_only_with_search") and not history.search:
            self._steers = False
        if not self._steers and isinstance(objective, BuiltInObjective):
            self._steers = objective._error_can_grow() and history.source.lazy
            self._objective.stand_in = "evaluate"
        self._batches: Batches | None = None
        if as_count(batch, "batch", minimum=1) > 1 and self._objective.offers("prepare_batch"):
            self._batches = Batches(history, int(batch), self._save)
        self._checkpoint: Checkpoint | None = None
        self._state: dict[str, Any] = {}  # as it was just after the last point was added
        self._objective_size: int | None = None  # at the same moment
        self._evaluate: Evaluate = self._objective.evaluate  # or its stand-in, for steering
        self._refused: set[bytes] = set()  # points that have added nothing in this step
        self.stop: Stop | None = None

    @property
    def size(self) -> int:
        """The number of points so far."""
        return len(self._history.points)

    @property
    def tol(self) -> float:
        """The tolerance in force. With `rtol` it is 0 until the first error is known."""
        if not self._rtol:
            return self._tol
        records = self._history.records
        return max(self._tol, self._rtol * records[0][0]) if records else 0.0

    def worst(self) -> Worst:
        """Ask the sampler for its worst point, and record the error."""
        history, tol = self._history, self.tol
        point, error = history.sampler.worst(self._evaluate, tol)
        # Only the first errors can tell that a user's objective was trained elsewhere.
        if self.size == 1 and not history.search and _memory.holds_a_barycenter(history, tol):
            history.add_search()
            history.restore(arrays(self._state | {"foreign": True}))
            self._new_step()
            return self.worst()
        found = history.search.found if history.search else error  # without its margin
        if (
            self._steers
            and self._is_exact()
            and self.size > 1
            and point is not None
            and error > tol
        ):
            self._objective.calibrate(point, found, history.records[-1][0])
        history.record(found)
        return point, error

    def add(self, point: Array) -> bool:
        """Extend the objective and tell the sampler. Returns False if the point adds nothing."""
        if not self.size:
            return self._add_start()
        if self._report():
            if not self._is_exact():  # the last error is an exact one
                self._history.record(self._objective.evaluate(point[None])[0])
            raise _CalledOff
        offers: Iterable[Array] = [point]
        if self._batches:
            room = self._max_points - self.size
            offers = self._batches.offers(point, self._evaluate, self.tol, room)
        for offer in offers:
            if offer.tobytes() in self._refused:
                continue
            with uninterrupted():  # objective, sampler and checkpoint stay in step
                if self._objective.extend(offer):
                    self._history.add(offer)
                    if self._steers and self._is_exact():  # exact values do not bound steered ones
                        self._history.source.forget()
                    self._new_step()
                    return True
            self._refused.add(offer.tobytes())
        return False

    def end(self, reason: Stop) -> None:
        """Stop, unless the sampler has to be asked again first: more thoroughly, or exactly."""
        search = self._history.search
        if search and search.insist():
            return
        if not self._is_exact():
            self._evaluate = self._objective.evaluate
            return
        self.stop = reason

    def result(self) -> Result:
        """The result, with a warning if it falls short of what was asked."""
        history, result = self._history, self._history.result(self.stop, self.tol)
        whole_box_chosen = (
            self.stop == Stop.exhausted and history.box and not len(history.box.free_axes)
        )
        if (self._tol or self._rtol) and self.stop != Stop.tolerance and not whole_box_chosen:
            _warn(f"The tolerance was not reached. {result}", ToleranceWarning)
        elif self.stop == Stop.tolerance and history.foreign and isinstance(history.sampler, Own):
            _warn(
                "The objective held points that this sampler was not told of, so its candidates "
                "may just be those. Use a fresh objective, or wrap the sampler in Search.",
                UserWarning,
            )
        return result

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(line(self._status, self._progress))
            self._resume()
            self._exits = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        history = self._history
        with self._exits:
            try:
                if isinstance(error, BudgetSpent):
                    self.stop = Stop.search_budget
                    if error.error:
                        history.record(error.error)
                elif isinstance(error, _CalledOff | KeyboardInterrupt):
                    self.stop = Stop.interrupted
                if len(history.records) < self.size:  # the last step was cut short
                    history.record(history.records[-1][0] if history.records else np.nan)
                if self.stop and self.stop != Stop.interrupted:
                    with suppress(KeyboardInterrupt):
                        self._report()
            finally:
                if self._state:
                    self._state["reported"] = history.reported
                    self._save()
                    _memory.remember(history, self._state, self._objective_size)
                self._objective.release()
        return isinstance(error, BudgetSpent | _CalledOff | KeyboardInterrupt)

    def _resume(self) -> None:
        history = self._history
        if self._objective.offers("before_run"):
            all_samples = sys.maxsize if history.box is None else _SPREAD
            self._objective.before_run(history.box, history.probes(all_samples))
        if self._path is not None:
            self._checkpoint = Checkpoint(self._path, history)
        recalled = _memory.recall(history)
        state = self._checkpoint.resume(recalled) if self._checkpoint else recalled
        if state is None:
            return
        if state["foreign"] or SEARCHED in state["origins"]:
            self._search_if("search_points" in state)
        history.restore(state)
        if self._batches and "waiting" in state:
            self._batches.waiting = state["waiting"]
        self._new_step()

    def _add_start(self) -> bool:
        history, start = self._history, self._history.source.start
        with uninterrupted():
            # A start that adds nothing says nothing about the rest of the box.
            is_new = not _memory.holds(history, start) and self._objective.extend(start)
            if history.foreign:
                self._search_if(not is_new)
            history.add(start)
            self._new_step()
        return True

    def _search_if(self, needed: bool) -> None:
        """Barycenters say little of an objective that holds other points, so search as well."""
        history = self._history
        if history.source.division and not history.search and (needed or self._tol or self._rtol):
            history.add_search()

    def _new_step(self) -> None:
        history, objective = self._history, self._objective
        if self._steers or self._batches:
            history.checkable = 1
        # The first error is exact, since rtol rests on it.
        self._evaluate = objective.steer if self._steers and self.size > 1 else objective.evaluate
        self._refused, self._objective_size = set(), _memory.size_of(objective.objective)
        self._state = history.state()
        if self._batches:  # for a second call only: a file does not hold what was prepared
            self._state["waiting"] = self._batches.waiting
        if self._checkpoint and self._checkpoint.is_due():
            self._save()

    def _is_exact(self) -> bool:
        return self._evaluate == self._objective.evaluate

    def _save(self) -> None:
        if self._checkpoint:
            self._checkpoint.save({k: v for k, v in self._state.items() if k != "waiting"})

    def _report(self) -> bool:
        """Show this step to the callback, once; tell whether it asks to stop."""
        history = self._history
        if history.reported >= self.size:
            return False
        history.reported = self.size
        return bool(self._callback and self._callback(history.result(self.stop, self.tol)))

    def _status(self) -> str:
        parts = [f"{self.size} points"]
        if records := self._history.records[-1:]:
            parts.append(f"error {records[0][0]:.1e}" + f" of {self.tol:.1e}" * (self.tol > 0))
        return ", ".join([*parts, f"{self._objective.evaluations:,} evaluations"])


def _warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into this folder."""
    frame, level = sys._getframe(), 1
    while frame.f_back and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
