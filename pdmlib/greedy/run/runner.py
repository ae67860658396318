"""A run: the loop of `loop.py`, with its history, its checkpoint and its verdict."""

from __future__ import annotations

import copy
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np

from pdmlib._support.arrays import Array, as_count
from pdmlib._support.interrupts import uninterrupted
from pdmlib._support.labels import default_names
from pdmlib._support.progress import line, working
from pdmlib._support.storage import PathLike, first_difference
from pdmlib.greedy.loop import Pick, greedy_steps
from pdmlib.greedy.pool_sampler import PoolSampler
from pdmlib.greedy.protocols import Evaluate, Objective, Sampler
from pdmlib.greedy.result import Result, Stop, ToleranceWarning
from pdmlib.greedy.run._batches import choose_batch, least_useful_error
from pdmlib.greedy.run._checkpoint import Checkpoint
from pdmlib.greedy.run._note import leave_note, read_note
from pdmlib.greedy.run.checked_objective import CheckedObjective
from pdmlib.greedy.run.history import SEARCHED, START, History
from pdmlib.greedy.run.user_sampler import as_pool_sampler, has_our_worst
from pdmlib.greedy.samplers import Barycenters, FixedSample
from pdmlib.greedy.search import Search
from pdmlib.greedy.shortlist import Shortlist

Callback: TypeAlias = Callable[[Result], bool | None]

_SHOWN = 64  # points that show an objective its domain: few enough to cost nothing
_COMPARED = 16  # points at which a checkpoint recognises a problem's functions


@dataclass
class Run:
    """One call of `run_greedy`, whose arguments these are. `execute` is the outline.

    The loop asks the run for a `pick`, and hands the point back to `_add`. A run goes on from an
    earlier one by telling the sampler of that run's points.
    """

    tol: float
    rtol: float
    max_points: int
    batch: int | Literal["auto"]
    callback: Callback | None
    progress: bool | None
    checkpoint: PathLike | None
    reserve: Search | None = None  # takes over once the sampler has nothing more to offer

    def __post_init__(self) -> None:
        for name, value in ("tol", self.tol), ("rtol", self.rtol):
            if not (isinstance(value, Real) and float(value) >= 0):
                raise ValueError(f"{name} must be a number of at least 0; got {value!r}.")
        self.max_points = as_count(self.max_points, "max_points", minimum=1)
        if not isinstance(self.batch, str) or self.batch != "auto":
            self.batch = as_count(self.batch, 'batch, unless it is "auto",', minimum=1)

    def execute(self, objective: Objective, sampler: Sampler) -> Result:
        if isinstance(sampler, Search) and has_our_worst(sampler, Search):
            ours: PoolSampler | Search = sampler
        else:
            ours = as_pool_sampler(sampler)
        self._box = ours.domain.box if ours.domain else None
        self._objective = CheckedObjective(objective, self._box.names if self._box else None)
        self._use(ours)
        self._history = History.empty(len(ours.start))
        self._prepared = self._history.points  # those of a batch that are not added yet
        self._evaluations = 0
        self._resonances: Array | None = None  # they are found when the run first might end
        self._stop: Stop | None = None
        with line(self._status, self.progress):
            self._began = time.perf_counter()
            held = self._find_earlier_run()
            try:
                self._begin(held)
                self._loop()
            finally:  # also after Ctrl-C or a failure, so that nothing is lost
                self._keep_for_later()
        result = self._result()
        self._warn_of(result)
        return result

    def _use(self, sampler: PoolSampler | Search) -> None:
        """The inner sampler has the candidates. It is the run's, unless a search wraps it."""
        self._sampler = sampler
        self._inner = sampler.inner if isinstance(sampler, Search) else sampler
        self._searches = isinstance(sampler, Search)
        sampler.begin(self._objective.sampler_settings(self._searches))

    def _find_earlier_run(self) -> Array:
        """Take the history from the objective's note or from the checkpoint, if there is one.

        Return the points that the objective is known to hold, also those of another run.
        """
        domain = self._sampler.domain
        if self._objective.offers("before_run"):
            count = _SHOWN if domain else sys.maxsize  # without a box it sees all samples
            feasible = domain.feasible if domain else self._inner.feasible
            self._objective.before_run(domain, self._fixed_points(count), feasible)
        self._identity = self._inner.identity() | {"axis order": self._objective.order or ""}
        if domain:
            self._identity |= domain.identity()

        held = self._history.points
        note = read_note(self._objective)
        if note:
            identity, history = note
            held = history.points
            if not first_difference(identity, self._identity):
                self._history = history
        self._file = None
        if self.checkpoint is not None:
            trials = self._fixed_points(_COMPARED)
            self._file = Checkpoint(self.checkpoint, self._objective, self._identity, trials)
            self._history = self._file.load(self._history)
        self._earlier_points = len(self._history.points)
        is_in_use = not self._earlier_points and (note or self._objective.info.points_held)
        if is_in_use and isinstance(self._sampler, Barycenters) and (self.tol or self.rtol):
            raise ValueError(
                "The objective holds points from elsewhere, which may be the very barycenters, so "
                "those cannot check a tolerance. Pass a fresh objective, or let the search run: "
                "leave out search=False, or wrap the sampler in Search."
            )
        return held

    @uninterrupted()
    def _begin(self, held: Array) -> None:
        """Bring the sampler up to the history, or else add the start."""
        history = self._history
        if self._earlier_points > 1:  # the last step is made again, and counts only once
            self._evaluations = int(history.records[self._earlier_points - 2, 2])
        if len(history.records):
            self._began = time.perf_counter() - history.records[-1, 3]
        if self._earlier_points:
            self._sampler.restore(history)
        else:
            start = self._sampler.start
            if not any(np.array_equal(start, point) for point in held):
                self._objective.extend(start)
            self._accept(start, START)
        if isinstance(self._inner.pool, Shortlist):
            history.shortlist = self._inner.pool.size
        self._save()

    def _loop(self) -> None:
        self._choose_steering()
        room = self.max_points - len(self._history.points)
        exact = partial(self._counted, self._objective.evaluate)
        if self.batch == "auto":  # the paper's algorithm, without the search, has no batches
            self._batch_size = self._objective.info.best_batch if self._searches else 1
        else:
            self._batch_size = self.batch
        has_batches = self._batch_size > 1 and self._objective.offers("prepare_batch")
        add = self._add_from_batch if has_batches else self._add
        for pick, stop in greedy_steps(self, exact, add, self.tol, room):
            self._stop = stop
            is_new_step = len(self._history.records) < len(self._history.points)
            self._record(pick.error)
            if is_new_step and self.callback and self.callback(self._result()) and not stop:
                self._stop = Stop.interrupted
                if not self._is_exact:  # the last error must be an exact one
                    self._record(exact(np.array([pick.point]))[0])
                break

    def _choose_steering(self) -> None:
        """Decide by which rough errors, if any, points are chosen until the run might end."""
        objective = self._objective
        may_steer = self._searches or not objective.offers("steers_only_with_search")
        steers = may_steer and objective.offers("steering_errors") is not None
        objective.info.expect_steering(steers)
        self._rough: Evaluate | None = objective.steering_errors if steers else None
        # Old values are rough too, if they can grow or stem from an earlier call.
        keeps_values = isinstance(self._sampler, Barycenters | FixedSample)
        has_hints = keeps_values and self._earlier_points > 1
        if not steers and self._inner.pool.lazy and (objective.info.can_grow or has_hints):
            self._rough = objective.evaluate
        self._is_exact = not self._rough or len(self._history.points) == 1  # rtol needs the first

    def pick(self, evaluate: Evaluate, tol: float, final: bool = False) -> Pick:
        """Answer the loop, with the tolerance that is in force."""
        if not self.rtol or len(self._history.points) > 1:
            return self._checked_pick(evaluate, self._tolerance(), final)
        pick = self._checked_pick(evaluate, 0.0, final)
        # The first error may meet the tolerance that it sets. A closer look can then raise both.
        while pick.point is not None and not pick.settled:
            tol = self._tolerance(pick.error)
            if pick.error > tol:
                break
            pick = self._checked_pick(evaluate, tol, final=True)
        return pick

    def _checked_pick(self, evaluate: Evaluate, tol: float, final: bool) -> Pick:
        """The sampler's worst point. If that would end the run, it is checked more closely."""
        # Known resonances come first, or each would wait for a thorough search to end.
        if self._resonances is not None and not final:
            pick = self._worst_resonance(evaluate, tol)
            if not pick.settled:
                return pick
        pick = self._sampler.pick(self._step_errors, tol, final)
        if not self._is_exact and (pick.settled or pick.point is None or final):
            self._is_exact = True
            pick = self._sampler.recheck(evaluate, tol, final)
        if pick.point is None:
            return pick
        was_useless = final and len(self._history.points) < self.max_points
        if self.reserve and not self._searches and (pick.settled or was_useless):
            self._use(self.reserve)
            self._sampler.restore(self._history)
            self._choose_steering()
            return self._checked_pick(evaluate, tol, final)
        # Without a box, the validation points are samples, or lie where the run may not go.
        if pick.settled and self._box:
            point, error = self._objective.worst_validation_point()
            if error > tol:
                return Pick(point, error, settled=False)
        if pick.settled and self._searches and tol:
            resonance = self._worst_resonance(evaluate, tol)
            if not resonance.settled:
                return resonance
        return pick

    def _worst_resonance(self, evaluate: Evaluate, tol: float) -> Pick:
        """At a resonance the error can have a spike that is too narrow for the search to see."""
        if self._resonances is None:
            assert self._sampler.domain is not None
            self._resonances = self._objective.resonances(self._sampler.domain)
        if not len(self._resonances):
            return Pick(None, 0.0, settled=True)
        errors = evaluate(self._resonances)
        return Pick(self._resonances[errors.argmax()], errors.max(), settled=errors.max() <= tol)

    def _step_errors(self, points: Array) -> Array:
        """The errors that this step picks by."""
        if self._rough and not self._is_exact:
            return self._counted(self._rough, points)
        return self._counted(self._objective.evaluate, points)

    def _counted(self, evaluate: Evaluate, points: Array) -> Array:
        self._evaluations += len(points)
        return evaluate(points)

    @uninterrupted()  # objective, sampler and history stay in step
    def _add(self, point: Array) -> bool:
        if self._is_repeat(point) or not self._objective.extend(point):
            return False
        origin = self._sampler.origin(point)
        if self._rough and self._is_exact:
            self._sampler.forget()  # exact values are no upper bounds of rough ones
            self._is_exact = False
        self._accept(point, origin)
        if self._file and time.perf_counter() >= self._file.next_save:
            self._save()
        return True

    def _add_from_batch(self, worst: Array) -> bool:
        """Add a prepared point in place of the `worst`, or else prepare the next batch."""
        floor = least_useful_error(self._history.errors[-1], self._tolerance())
        errors = self._step_errors(self._prepared)
        while errors.max(initial=0) > floor:
            row = errors.argmax()
            point = self._prepared[row]
            self._prepared = np.delete(self._prepared, row, axis=0)
            errors = np.delete(errors, row)
            if self._add(point):
                return True
        if not (self._prepared == worst).all(axis=1).any():
            size = min(self._batch_size, self.max_points - len(self._history.points))
            batch = choose_batch(worst, size, self._sampler, self._step_errors, floor)
            self._save()  # a batch may take long
            with working(f"preparing {len(batch)} points"):
                self._objective.prepare_batch(batch)
            self._prepared = batch[1:]
        return self._add(worst)

    def _is_repeat(self, point: Array) -> bool:
        """Only the search can offer a point twice."""
        if not self._searches or self._objective.offers("replicates"):
            return False
        chosen = self._history.points
        if self._objective.info.points_held is not None:
            # A built-in objective judges earlier calls' points itself: its function may differ now.
            chosen = chosen[self._earlier_points :]
        return bool((chosen == point).all(axis=1).any())

    def _accept(self, point: Array, origin: int) -> None:
        self._sampler.accept(point.copy())
        history = self._history
        history.points = np.vstack([history.points, point])
        history.origins = np.append(history.origins, origin)
        history.hints = self._sampler.hints()

    def _record(self, error: float) -> None:
        """Write down the error with the points so far, over an earlier one of this step."""
        history = self._history
        row = error, self._sampler.count(), self._evaluations, time.perf_counter() - self._began
        history.records = np.vstack([history.records[: len(history.points) - 1], row])

    def _save(self) -> None:
        if self._file:
            self._file.save(self._history)

    @uninterrupted()
    def _keep_for_later(self) -> None:
        if len(self._history.points):
            self._save()
            leave_note(self._objective, self._identity, self._history)

    def _fixed_points(self, count: int) -> Array:
        """Up to `count` feasible points that are the same in every run."""
        if self._sampler.domain:
            return self._sampler.domain.sample(count)
        samples = self._inner.pool.points[-count:]
        return samples if len(samples) else self._inner.start[None]

    def _tolerance(self, first_error: float | None = None) -> float:
        """The larger of `tol` and `rtol` times the first error, as far as that is known."""
        if first_error is None:
            first_error = self._history.errors[0] if len(self._history.errors) else 0.0
        if self._objective.info.relative_to:  # a crude model's bound can be huge, and means 1
            first_error = min(first_error, 1)
        return float(max(self.tol, self.rtol * first_error))

    def _result(self) -> Result:
        history = self._history
        errors, candidates, evaluations, seconds = history.records.T.copy()
        return Result(
            points=history.points.copy(),
            errors=errors,
            candidates=candidates.astype(int),
            evaluations=evaluations.astype(int),
            seconds=seconds,
            searched=history.origins == SEARCHED,
            stop=self._stop,
            tol=self._tolerance(),
            search=self._searches,
            division=copy.copy(self._inner.division),
            method=self._inner.method,
            names=tuple(self._sampler.names or default_names(history.points.shape[1])),
            cut_short=isinstance(self._sampler, Search) and self._sampler.cut_short,
            shortlist=history.shortlist or None,
            error_meaning=str(self._objective.offers("error_meaning") or ""),
            squared=self._objective.info.is_squared,
            relative_to=self._objective.info.relative_to,
            earlier_points=self._earlier_points,
        )

    def _status(self) -> str:
        history = self._history
        text = f"{len(history.points)} points"
        if len(history.errors):
            text += f", error {history.errors[-1]:.1e}"
            if self._tolerance():
                text += f" of {self._tolerance():.1e}"
        return f"{text}, {self._evaluations:,} evaluations"

    def _warn_of(self, result: Result) -> None:
        info = self._objective.info
        box_is_a_point = self._box is not None and not len(self._box.free_axes)
        has_every_point = box_is_a_point and result.stop == Stop.exhausted
        if result.stop == Stop.tolerance and info.points_held == 0:
            warnings.warn(
                "The error was zero wherever the run looked, and nothing was added, so the result "
                "is empty. Check that the load or function is not zero everywhere.",
                stacklevel=4,
            )
        elif result.stop != Stop.tolerance and (self.tol or self.rtol) and not has_every_point:
            cause = info.why_out_of_reach(result.tol)
            sentences = filter(None, ["The tolerance was not reached.", cause, str(result)])
            warnings.warn(" ".join(sentences), ToleranceWarning, stacklevel=4)
