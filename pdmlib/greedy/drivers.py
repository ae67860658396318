"""The greedy loop, and PDM and GSM as two ways to feed it."""

import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._arrays import as_count, as_point, as_points, real_array
from pdmlib._storage import PathLike
from pdmlib.geometry import Box, Division
from pdmlib.greedy._checkpoint import Checkpoint
from pdmlib.greedy._console import progress_bar, uninterrupted
from pdmlib.greedy._run import START, Limits, Pick, Run
from pdmlib.greedy._search import Search
from pdmlib.greedy._sources import Barycenters, FixedSample
from pdmlib.greedy.objective import Objective, _Checked
from pdmlib.greedy.result import Result, Stop, ToleranceWarning


def pdm(
    objective: Objective,
    box: Box,
    tol: float = 0.0,
    rtol: float = 0.0,
    max_points: int = 1000,
    start: ArrayLike | None = None,
    lazy: bool | None = None,
    search: bool = False,
    seed: int = 0,
    callback: Callable[[Result], bool | None] | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Choose points by the Polytope Division Method (the paper's Algorithm 2).

    Each step adds the barycenter with the largest error and divides its cell.

    Parameters
    ----------
    objective
        The error J(p, γ) to drive down; it is extended in place.
    box
        Where the parameters lie.
    tol, rtol
        Stop once no candidate's error exceeds `tol`, or `rtol` times the first error.
    max_points
        Stop at this many points.
    start
        The first point, strictly inside the box; its centre by default.
    lazy
        Re-evaluate only candidates that may still be the worst. None follows
        `objective.monotone`.
    search
        Also search the box for the worst parameter, and stop only when a fresh, thorough
        search finds nothing above the tolerance. That is evidence, not a proof.
    seed
        Seeds the search; nothing else is random.
    callback
        Called with the result so far after each step; it may return True to stop.
    progress
        Show a progress bar. None shows one in terminals and notebooks only.
    checkpoint
        A file that the run is saved to as it goes, and resumed from if it exists.
    """
    checked, limits = _Checked(objective), _limits(tol, rtol, max_points)
    lazy, seed = _is_lazy(objective, lazy), as_count(seed, "seed")
    source = Barycenters(Division(box, start), lazy)
    searcher = Search(checked, box, lazy, seed) if search else None
    return _greedy(Run(checked, source, searcher, limits), callback, progress, checkpoint)


def gsm(
    objective: Objective,
    samples: ArrayLike,
    tol: float = 0.0,
    rtol: float = 0.0,
    max_points: int = 1000,
    start: ArrayLike | None = None,
    lazy: bool | None = None,
    seed: int = 0,
    callback: Callable[[Result], bool | None] | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Choose points from `samples` (m, d) by the Greedy Sampling Method (Algorithm 1).

    The keywords are those of `pdm`. `start` defaults to the first sample, and `seed` has no
    effect, since the samples are given.
    """
    checked, limits = _Checked(objective), _limits(tol, rtol, max_points)
    if isinstance(samples, Box):
        raise TypeError("gsm takes samples, not a Box; pass box.sample(n).")
    samples = real_array(samples, "samples")
    samples = as_points(samples, 1 if samples.ndim < 2 else None, "samples")
    if not samples.size:
        raise ValueError("samples is empty; pass at least one point.")
    first = samples[0] if start is None else as_point(start, samples.shape[1], "start")
    source = FixedSample(samples, first, _is_lazy(objective, lazy), checked.replicates)
    return _greedy(Run(checked, source, None, limits), callback, progress, checkpoint)


def _greedy(
    run: Run,
    callback: Callable[[Result], bool | None] | None,
    progress: bool | None,
    path: PathLike | None,
) -> Result:
    """Add the worst candidate until there is a reason to stop."""
    with Checkpoint(path, run) as checkpoint, progress_bar(progress) as display:

        def add(pick: Pick) -> bool:
            with uninterrupted():  # objective, run and checkpoint stay in step
                added = run.add(pick)
                if added:
                    checkpoint.note()
            return added

        try:
            if not len(run.points):
                add(Pick(run.source.start, START, np.inf))
            stop = None
            while not stop:
                pick, stop = run.assess()
                so_far = run.result(stop)
                display(so_far)
                if callback and callback(so_far):
                    stop = stop or Stop.interrupted
                if not stop and pick and not add(pick):
                    if pick.error <= so_far.tol:  # only the search's margin is out of reach
                        run.waive_margin()
                    else:
                        stop = Stop.stagnated
        except KeyboardInterrupt:
            stop = Stop.interrupted
            if len(run.records) < len(run.points):
                run.record(run.records[-1, 0] if len(run.records) else np.nan)
    result = run.result(stop)
    whole_box_chosen = result.division is not None and stop == Stop.exhausted
    if (run.limits.tol or run.limits.rtol) and stop != Stop.tolerance and not whole_box_chosen:
        warnings.warn(f"The tolerance was not reached. {result}", ToleranceWarning, stacklevel=3)
    return result


def _limits(tol: Any, rtol: Any, max_points: int) -> Limits:
    for name, value in (("tol", tol), ("rtol", rtol)):
        if not (isinstance(value, Real) and float(value) >= 0):
            raise ValueError(f"{name} must be a number of at least 0; got {value!r}.")
    return Limits(float(tol), float(rtol), as_count(max_points, "max_points", minimum=1))


def _is_lazy(objective: Objective, lazy: bool | None) -> bool:
    return bool(getattr(objective, "monotone", False) if lazy is None else lazy)
