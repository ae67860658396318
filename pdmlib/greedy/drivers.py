"""The entry points: PDM and GSM are the greedy loop with the paper's two samplers."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Literal

from numpy.typing import ArrayLike

from pdmlib._support.arrays import as_count
from pdmlib._support.progress import line
from pdmlib._support.storage import PathLike
from pdmlib.geometry import Box
from pdmlib.greedy.protocols import Feasible, Objective, Sampler
from pdmlib.greedy.result import Result
from pdmlib.greedy.run.checked_objective import Checked
from pdmlib.greedy.run.wiring import Callback, Options, Run
from pdmlib.greedy.samplers import Barycenters, FixedSample
from pdmlib.greedy.search import Search

_SHORTLIST = 12  # with the search: 8 gave larger bases, and 16 took more evaluations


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
    batch: int | Literal["auto"] = "auto",
    shortlist: int | Literal["auto"] | None = "auto",
) -> Result:
    """Choose points by the Polytope Division Method (the paper's Algorithm 2).

    Each step adds the barycenter with the largest error and divides its cell. A second call
    with the same objective goes on where the first one ended. That holds after Ctrl-C too, which
    writes the checkpoint and then raises `KeyboardInterrupt`. If `extend` is under way, it
    finishes first, unless you press again.

    Parameters
    ----------
    objective : Objective
        The error J(p, γ) to drive down; it is extended in place.
    box : Box
        Where the parameters lie.
    tol, rtol : float
        Stop once no candidate's error exceeds `tol`, or `rtol` times the first error. The
        first error of a relative `ReducedBasis` counts as at most 1. `rtol` is no substitute for
        relative errors, since a first bound can be a thousand times too large.
    max_points : int
        Stop at this many points, those of earlier calls included.
    start : array_like, (d,), optional
        The first point, strictly inside the box; its centre by default.
    lazy : bool, optional
        Re-evaluate only candidates that may still be the worst. None follows
        `objective.monotone`.
    search : bool
        In each step whose barycenters show no error above the tolerance, search the box for the
        worst parameter. With a shortlist, those are only the few that the step evaluated. Stop
        only when a thorough search finds no error above the tolerance: evidence, but no proof.
        Without a tolerance it searches at every step. It comes on by itself if the objective is
        known to hold points besides barycenters; pass True to set its seed or budget then.
    seed : int
        Seeds the search and the shortlist; nothing else is random.
    callback : callable, optional
        Called with the result so far after each step; it may return True to stop.
    progress : bool, optional
        Show a progress line. None shows it after the first second, in terminals and notebooks only.
    checkpoint : str or path, optional
        A file that the run is saved to as it goes, and resumed from if it exists. A tighter
        tolerance carries a finished run on, and a looser one does not shorten it.

        The file is written after the first point, before each batch, at the end, and in between
        for about 5% of the time. A failed write only warns. Built-in objectives are restored
        without redoing a snapshot or a label. Any other is replayed through `extend`, and must be
        a fresh one or the one that an earlier call left.

        Another problem's file is refused. Matrices that were assembled again may differ by a
        relative 1e-10, unless the file is of version 1. Functions are compared at 16 points, a
        replayed objective by its first three errors, and an oracle only by its name.
    feasible : callable, optional
        Maps points (m, d) to booleans (m,). The objective never sees a point that it refuses.
        It is called far more often than the objective, so keep it cheap. See `Domain`.
    search_budget : int, optional
        The most evaluations that the search may make in this call; no limit by default. Once they
        are spent the barycenters go on alone, and the run stops as "search_budget" where it would
        have claimed the tolerance.
    batch : int or "auto"
        How many points the objective prepares side by side, if it has `prepare_batch`. "auto" is
        16 if the search is on and a `ReducedBasis` without an executor iterates its snapshots, as
        it does on large 3-D meshes. Otherwise it is 1.
    shortlist : int, None or "auto"
        Evaluate only about so many barycenters in each step, which is not in the paper. Without
        the search, all are still looked through before the run stops, unless the callback stops
        it. None evaluates them all. "auto" is None without the search, and 12 with it.

    Returns
    -------
    result : Result
        The chosen points, the error after each, and why the run stopped.

    Warns
    -----
    ToleranceWarning
        If a tolerance was asked for and not reached.

    Notes
    -----
    A call that goes on returns the whole run. What it does depends on what has changed.

    - If nothing has, or `max_points` rose, it ends with the points of an unbroken run. With
      steering or batches it may choose other points.
    - With a tighter tolerance it goes on. With the search or a shortlist, its later points may
      differ from an unbroken run's.
    - If `search` was switched on, or `shortlist` changed, it goes on with the new setting.
    - If you have reset your objective, it starts afresh.
    - If the box, the start, the samples of `gsm` or `feasible` changed, or if the objective was
      extended by hand or loaded, it starts a new run that adds to the objective.

    In the last case the barycenters may be points that the objective already holds, whose errors
    prove nothing, so the search comes on. `pdm` cannot always notice that your own objective was
    trained elsewhere; pass `search=True` then.

    Examples
    --------
    >>> from pdmlib import ReducedBasis
    >>> from pdmlib.problems import thermal_block
    >>> problem = thermal_block(columns=2, rows=2, dofs=100)
    >>> rb = ReducedBasis(problem, relative=True)
    >>> result = pdm(rb, problem.box, tol=1e-6, search=True)
    >>> print(result.stop)
    tolerance
    >>> result.points[0]
    array([5.5, 5.5, 5.5, 5.5])
    """
    if shortlist == "auto":
        shortlist = _SHORTLIST if search else None
    cells = Barycenters(
        box, start=start, lazy=lazy, feasible=feasible, shortlist=shortlist, seed=seed
    )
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
    *,
    callback: Callback | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    feasible: Feasible | None = None,
    batch: int | Literal["auto"] = "auto",
) -> Result:
    """Choose points from a fixed sample, by the Greedy Sampling Method (Algorithm 1).

    Parameters
    ----------
    samples : array_like, (m, d), or a table
        The candidates. A table's columns are matched by name.
    start : array_like, (d,), optional
        The first point; the first feasible sample by default.
    objective, tol, rtol, max_points, lazy, callback, progress, checkpoint, feasible, batch
        As in `pdm`.

    Returns
    -------
    result : Result
        The chosen points, the error after each, and why the run stopped.

    Examples
    --------
    >>> from pdmlib import EmpiricalInterpolation
    >>> eim = EmpiricalInterpolation(lambda p: p ** [0, 1, 2, 2])
    >>> gsm(eim, [1, 2, 3, 4, 5], tol=1e-12).points.ravel()
    array([1., 5., 3.])
    """
    names = Checked(objective).traits(searches=False).names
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


def run_greedy(
    objective: Objective,
    sampler: Sampler,
    *,
    tol: float = 0.0,
    rtol: float = 0.0,
    max_points: int = 1000,
    batch: int | Literal["auto"] = "auto",
    callback: Callback | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Add a sampler's worst point to the objective, until its error is within the tolerance.

    A second call with the same objective goes on where the first one ended.

    Parameters
    ----------
    sampler : Sampler
        Where to look: `Barycenters`, `FixedSample`, `Probes`, `Search`, or a class of your own.
    objective, tol, rtol, max_points, batch, callback, progress, checkpoint
        As in `pdm`.

    Returns
    -------
    result : Result
        The chosen points, the error after each, and why the run stopped.

    Examples
    --------
    >>> from pdmlib import EmpiricalInterpolation
    >>> eim = EmpiricalInterpolation(lambda p: p ** [0, 1, 2, 2])
    >>> len(run_greedy(eim, Search(None, Box(1, 5)), tol=1e-12).points)
    3
    """
    for name, value in ("tol", tol), ("rtol", rtol):
        if not (isinstance(value, Real) and float(value) >= 0):
            raise ValueError(f"{name} must be a number of at least 0; got {value!r}.")
    max_points = as_count(max_points, "max_points", minimum=1)
    if not isinstance(batch, str) or batch != "auto":
        batch = as_count(batch, 'batch, unless it is "auto",', minimum=1)
    options = Options(float(tol), float(rtol), max_points, batch, callback, checkpoint)
    run = Run(objective, sampler, options)
    with line(run.status, progress):
        result = run.execute()
    run.warn_of(result)
    return result
