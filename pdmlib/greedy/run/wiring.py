"""A run: the owner of the state, and the one place where the parts are put together.

The loop asks a sampler for a `Pick`, and hands its point to a function `add`. Two rules hold for
every pick: a sampler says `settled` only when it is sure, and `final=True` asks for its last word.

The search (`../search/`), steering, the witnesses and `rtol` (`_relative.py`) each wrap the
sampler. Checkpoints and batches wrap `add`. The shortlist is a subclass of the pool of candidates.
"""

from __future__ import annotations

import copy
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.labels import default_names
from pdmlib._support.storage import PathLike
from pdmlib.greedy.loop import Add, Pick, Picker, greedy_steps
from pdmlib.greedy.protocols import Evaluate, Objective, Sampler
from pdmlib.greedy.result import Result, Stop
from pdmlib.greedy.run._batches import Batches
from pdmlib.greedy.run._checkpoint import Checkpoint
from pdmlib.greedy.run._interrupts import uninterrupted
from pdmlib.greedy.run._relative import RelativeTolerance
from pdmlib.greedy.run._resume import LastRun, identity_of
from pdmlib.greedy.run._steering import Steered
from pdmlib.greedy.run._warnings import warn_of_doubtful_tolerance, warn_of_missed_tolerance
from pdmlib.greedy.run._witnessed import Witnessed
from pdmlib.greedy.run.adapter import Adapter, as_source, has_our_worst
from pdmlib.greedy.run.checked_objective import Checked
from pdmlib.greedy.run.state import SEARCHED, START, State
from pdmlib.greedy.samplers import FixedSample
from pdmlib.greedy.search import Search
from pdmlib.greedy.shortlist import Shortlist
from pdmlib.greedy.source import Source

Callback: TypeAlias = Callable[[Result], bool | None]

_SHOWN = 64  # points that show an objective its domain: few enough to cost nothing
_COMPARED = 16  # points at which a checkpoint recognises a problem's functions


class Options(NamedTuple):
    """The keywords of `run_greedy`, checked."""

    tol: float
    rtol: float
    max_points: int
    batch: int | Literal["auto"]
    callback: Callback | None
    checkpoint: PathLike | None

    @property
    def has_tolerance(self) -> bool:
        return self.tol > 0 or self.rtol > 0


class Run:
    """One call of `run_greedy`. `execute` is the outline, and `_steps` puts the parts together."""

    def __init__(self, objective: Objective, sampler: Sampler, options: Options) -> None:
        self._options = options
        # The source has the candidates. The sampler is that source, or a search around it.
        self._sampler: Source | Search
        if isinstance(sampler, Search) and has_our_worst(sampler, Search):
            self._sampler = sampler
            self._source = sampler.source
        else:
            self._sampler = self._source = as_source(sampler)
        self._box = self._sampler.domain.box if self._sampler.domain else None
        self._objective = Checked(objective, self._box.names if self._box else None)
        self._sampler.begin(self._objective.traits(self._searches))
        self._state = State.empty(len(self._sampler.start))
        self._saved: State | None = None  # the state just after the last point was added
        self._checkpoint: Checkpoint | None = None
        self._steered: Steered | None = None
        self._stop: Stop | None = None
        self._start_was_useless = False

    def execute(self) -> Result:
        self._began = time.perf_counter()
        self._find_starting_state()
        try:
            self._begin()
            for pick, stop in self._steps():
                self._stop = stop
                self._record(pick.error)
                asks_to_stop = self._report()
                if asks_to_stop and stop is None:
                    self._stop_early(pick)
                    break
        finally:
            self._keep_for_later()
        return self._result()

    # Before the loop

    def _find_starting_state(self) -> None:
        """Take the objective's last run or the checkpoint, whichever is later, or start anew."""
        if self._objective.offers("before_run"):
            count = _SHOWN if self._box else sys.maxsize  # without a box it sees all samples
            self._objective.before_run(self._sampler.domain, self._fixed_points(count))
        identity = identity_of(self._source, self._sampler.domain, self._objective)
        path = self._options.checkpoint
        if path is not None:
            seed = self._sampler.seed if isinstance(self._sampler, Search) else ""
            options = identity | {"search": self._searches, "seed": str(seed)}
            probes = self._fixed_points(_COMPARED)
            self._checkpoint = Checkpoint(path, self._objective, options, probes)
        self._last_run = LastRun(self._objective, self._source, identity)
        self._state = self._last_run.recall()
        if self._checkpoint:
            self._state = self._checkpoint.resume(self._state)
        if len(self._state.points):
            self._began = time.perf_counter() - self._state.seconds

    @uninterrupted()
    def _begin(self) -> None:
        """Bring the sampler up to the state, or else add the start. Its kind is final from here."""
        state = self._state
        start = self._sampler.start
        if len(state.points):
            had_search = "search_points" in state.of_sampler
            if state.foreign or (had_search and SEARCHED in state.origins):
                self._search_if_needed(even_without_tolerance=had_search)
            self._sampler.restore(state)
        else:
            is_held = state.foreign and self._last_run.holds(start)
            self._start_was_useless = is_held or not self._objective.extend(start)
            if state.foreign:
                self._search_if_needed(even_without_tolerance=self._start_was_useless)
            self._sampler.accept(start.copy())
            state.points = start[None]
            state.origins = np.array([START])
        if isinstance(self._source.pool, Shortlist):
            state.shortlist = self._source.pool.size
        self._take_snapshot()
        self._save()

    def _search_if_needed(self, even_without_tolerance: bool) -> None:
        """Add a search for an objective that holds points besides barycenters.

        The barycenters may then be points that it holds, whose small errors prove no tolerance.
        """
        if self._source.division is None or self._searches:
            return
        if even_without_tolerance or self._options.has_tolerance:
            self._sampler = Search(self._source, self._source.division.box)
            self._sampler.begin(self._objective.traits(searches=True))

    def _steps(self) -> Iterator[tuple[Pick, Stop | None]]:
        """Wrap the sampler and the adding of a point in what was asked for, and start the loop.

        With everything on, the loop's two calls pass through these:

            pick: RelativeTolerance → Witnessed → Steered → Search → Barycenters
            add:  Batches → Checkpoint.saving → `_add`
        """
        state = self._state
        tol, rtol, max_points, *_ = self._options
        batch = self._batch_size()
        sampler: Picker = self._sampler
        add: Add = self._add
        evaluate = batch_errors = state.counting(self._objective.evaluate)
        rough = self._rough_errors()
        self._objective.record.expect_steering(rough is not None)
        if rough:
            sampler = self._steered = Steered(self._sampler, rough, state)
            batch_errors = partial(self._steered.errors, evaluate)
            state.checkable = 1
        elif state.may_hold_rough_values:
            self._sampler.forget()
        if self._box is not None:  # otherwise the witnesses are samples, or may be out of bounds
            sampler = Witnessed(sampler, self._objective.worst_witness)
        if rtol:
            sampler = RelativeTolerance(sampler, self._share_of, state)
        if self._checkpoint:
            add = self._checkpoint.saving(add, self._save)
        if batch > 1 and self._objective.offers("prepare_batch"):
            add = Batches(
                add,
                self._prepare,
                batch_errors,
                self._tolerance,
                self._sampler,
                state,
                batch,
                max_points,
            )
            state.checkable = 1
        return greedy_steps(sampler, evaluate, add, tol, max_points - len(state.points))

    def _batch_size(self) -> int:
        """Without the search, "auto" leaves the paper's algorithm as it is."""
        if self._options.batch != "auto":
            return self._options.batch
        return self._objective.record.best_batch if self._searches else 1

    def _rough_errors(self) -> Evaluate | None:
        """What this run steers by, if anything."""
        objective = self._objective
        may_steer = self._searches or not objective.offers("steers_only_with_search")
        if may_steer and objective.offers("steering_errors") is not None:
            return objective.steering_errors
        if objective.record.can_grow and self._source.pool.lazy:
            # Old values choose the points, so steering is needed for its fresh look at the end.
            return objective.evaluate
        return None

    def _fixed_points(self, count: int) -> Array:
        """Up to `count` feasible points that are the same in every run."""
        if self._sampler.domain:
            return self._sampler.domain.sample(count)
        if isinstance(self._source, FixedSample):
            return self._source.pool.points[-count:]
        return self._source.start[None]

    # In the loop

    @uninterrupted()  # objective, sampler and state stay in step
    def _add(self, point: Array) -> bool:
        state = self._state
        may_be_repeat = self._searches and not self._objective.offers("replicates")
        if may_be_repeat and (state.points == point).all(axis=1).any():
            return False
        if not self._objective.extend(point):
            return False
        state.points = np.vstack([state.points, point])
        state.origins = np.append(state.origins, self._sampler.origin(point))
        if self._steered:
            self._steered.accept(point.copy())
        else:
            self._sampler.accept(point.copy())
        self._take_snapshot()
        return True

    def _prepare(self, batch: Array) -> None:
        self._save()  # a batch may take long
        self._objective.prepare_batch(batch)

    def _record(self, error: float) -> None:
        """Write down the error with the points so far, over an earlier one of this step."""
        state = self._state
        row = error, self._sampler.count(), state.evaluations, time.perf_counter() - self._began
        state.records = np.vstack([state.records[: len(state.points) - 1], row])

    def _report(self) -> bool:
        """Show this step to the callback, once; tell whether it asks to stop."""
        state = self._state
        if state.reported >= len(state.points):
            return False
        state.reported = len(state.points)
        callback = self._options.callback
        return bool(callback and callback(self._result()))

    def _stop_early(self, pick: Pick) -> None:
        self._stop = Stop.interrupted
        if self._steered and not self._steered.is_exact:  # the last error must be an exact one
            evaluate = self._state.counting(self._objective.evaluate)
            self._record(evaluate(np.array([pick.point]))[0])

    def _take_snapshot(self) -> None:
        """A later call goes on from the moment after a point was added, and assesses it again."""
        seconds = time.perf_counter() - self._began
        self._saved = replace(self._state, seconds=seconds, of_sampler=self._sampler.state())
        self._points_held = self._objective.record.points_held

    def _save(self) -> None:
        if self._checkpoint and self._saved:
            self._checkpoint.save(self._saved)

    # After the loop

    def _keep_for_later(self) -> None:
        state = self._state
        if len(state.records) < len(state.points):  # the last step was cut short
            self._record(state.errors[-1] if len(state.errors) else np.nan)
        if self._saved:
            self._saved.reported = state.reported
            self._save()
            self._last_run.replace(self._saved, self._points_held)

    def warn_of(self, result: Result) -> None:
        """Warn if the result falls short of what was asked, or may say less than it seems to."""
        record = self._objective.record
        if result.stop == Stop.tolerance:
            warn_of_doubtful_tolerance(
                result,
                record,
                self._state.foreign and isinstance(self._source, Adapter),
                self._start_was_useless,
                lambda: self._objective.evaluate(self._fixed_points(_COMPARED)).max(),
            )
        elif self._options.has_tolerance:
            warn_of_missed_tolerance(result, record, self._box)

    # At any time

    @property
    def _searches(self) -> bool:
        return self._sampler is not self._source

    def _tolerance(self) -> float:
        """The tolerance in force, as far as it is known."""
        if not len(self._state.errors):
            return self._options.tol
        return max(self._options.tol, self._share_of(self._state.errors[0]))

    def _share_of(self, first_error: float) -> float:
        """What `rtol` asks for. A crude model's relative bound can be huge, and then means 1."""
        if self._objective.record.is_relative:
            first_error = min(first_error, 1)
        return self._options.rtol * first_error

    def _result(self) -> Result:
        state = self._state
        errors, candidates, evaluations, seconds = state.records.T.copy()
        return Result(
            points=state.points.copy(),
            errors=errors,
            candidates=candidates.astype(int),
            evaluations=evaluations.astype(int),
            seconds=seconds,
            searched=state.origins == SEARCHED,
            stop=self._stop,
            tol=float(self._tolerance()),
            search=self._searches,
            division=copy.copy(self._source.division),
            method=self._source.method,
            names=tuple(self._sampler.names or default_names(state.points.shape[1])),
            cut_short=isinstance(self._sampler, Search) and self._sampler.cut_short,
            shortlist=state.shortlist if state.shortlist else None,
            error_meaning=str(self._objective.offers("error_meaning") or ""),
        )

    def status(self) -> str:
        state = self._state
        text = f"{len(state.points)} points"
        if len(state.errors):
            text += f", error {state.errors[-1]:.1e}"
            if self._tolerance():
                text += f" of {self._tolerance():.1e}"
        return f"{text}, {state.evaluations:,} evaluations"
