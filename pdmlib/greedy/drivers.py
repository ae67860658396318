"""PDM and GSM: the greedy loop with the paper's two samplers."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from pdmlib._support.storage import PathLike
from pdmlib.geometry import Box
from pdmlib.greedy._checked import Checked
from pdmlib.greedy._run import Callback
from pdmlib.greedy.loop import run_greedy
from pdmlib.greedy.protocols import Feasible, Objective
from pdmlib.greedy.result import Result
from pdmlib.greedy.samplers import Barycenters, FixedSample
from pdmlib.greedy.search import Search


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
    callback: Callback | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    *,
    feasible: Feasible | None = None,
    search_budget: int | None = None,
    batch: int = 1,
) -> Result:
    """Choose points by the Polytope Division Method (the paper's Algorithm 2).

    Each step adds the barycenter with the largest error and divides its cell. A second call
    with the same objective goes on where the first one ended.

    Parameters
    ----------
    objective
        The error J(p, γ) to drive down; it is extended in place.
    box
        Where the parameters lie.
    tol, rtol
        Stop once no candidate's error exceeds `tol`, or `rtol` times the first error.
    max_points
        Stop at this many points, those of earlier calls included.
    start
        The first point, strictly inside the box; its centre by default.
    lazy
        Re-evaluate only candidates that may still be the worst. None follows
        `objective.monotone`.
    search
        Once no barycenter is above the tolerance, search the box for the worst parameter, and
        stop only when a thorough search finds none above it. That is evidence, not a proof.
    seed
        Seeds the search; nothing else is random.
    callback
        Called with the result so far after each step; it may return True to stop.
    progress
        Show a progress bar. None shows one in terminals and notebooks only.
    checkpoint
        A file that the run is saved to as it goes, and resumed from if it exists.
    feasible
        Maps points (m, d) to booleans (m,). The objective never sees a point that it refuses.
    search_budget
        The most evaluations that the search may make in this call; no limit by default.
    batch
        How many points the objective prepares side by side, if it has `prepare_batch`.
    """
    cells = Barycenters(box, start=start, lazy=lazy, feasible=feasible)
    sampler = Search(cells, box, seed=seed, budget=search_budget) if search else cells
    return run_greedy(
        objective,
        sampler,
        tol=tol,
        rtol=rtol,
        max_points=max_points,
        batch=batch,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
    )


def gsm(
    objective: Objective,
    samples: ArrayLike | Mapping[str, ArrayLike],
    tol: float = 0.0,
    rtol: float = 0.0,
    max_points: int = 1000,
    start: ArrayLike | None = None,
    lazy: bool | None = None,
    seed: int = 0,
    callback: Callback | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    *,
    feasible: Feasible | None = None,
    batch: int = 1,
) -> Result:
    """Choose points from `samples` (m, d) by the Greedy Sampling Method (Algorithm 1).

    The keywords are those of `pdm`. `start` defaults to the first feasible sample, and `seed`
    has no effect, since the samples are given. A table's columns are matched by name.
    """
    names = Checked(objective).traits().names
    sampler = FixedSample(samples, start=start, lazy=lazy, feasible=feasible, names=names)
    return run_greedy(
        objective,
        sampler,
        tol=tol,
        rtol=rtol,
        max_points=max_points,
        batch=batch,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
    )
