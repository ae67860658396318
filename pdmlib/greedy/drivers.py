"""The entry points: PDM and GSM are the greedy loop with the paper's two samplers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

from numpy.typing import ArrayLike

from pdmlib._support.storage import PathLike
from pdmlib.geometry import Box
from pdmlib.greedy.protocols import Feasible, Objective, Sampler
from pdmlib.greedy.result import Result
from pdmlib.greedy.run.checked_objective import CheckedObjective
from pdmlib.greedy.run.runner import Callback, Run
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
    search: bool | None = None,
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
        Where the parameters lie. At most 2,000 of them may vary.
    tol, rtol : float
        Stop once no candidate's error exceeds `tol`, or `rtol` times the first error. The
        errors of a `ReducedBasis` are squared, so `tol=1e-6` asks for 0.1%. If they are relative,
        the first counts as at most 1. `rtol` is no substitute for relative errors, since a first
        bound can be a thousand times too large.
    max_points : int
        Stop at this many points, those of earlier calls included.
    start : array_like, (d,), optional
        The first point, strictly inside the box; its centre by default.
    lazy : bool, optional
        Re-evaluate only candidates that may still be the worst. None follows
        `objective.monotone`.
    search : bool, optional
        Whether to search the box for larger errors than the barycenters show. False is the paper's
        algorithm, which often stops far above its tolerance, and at once if a load is zero at its
        first points. With the search, a run stops only when a thorough look finds no error above
        the tolerance: evidence, but no proof.

        By default a run searches if it has a tolerance. Without one it takes the paper's points,
        and searches only once those add nothing more. True then searches at every step.
    seed : int
        Seeds the search and the shortlist; nothing else is random.
    callback : callable, optional
        Called with the result so far after each step; it may return True to stop.
    progress : bool, optional
        Show a progress line. None shows it after the first second, in terminals and notebooks only.
    checkpoint : str or path, optional
        A file that the run is saved to as it goes, and goes on from if it exists.

        The file is written after the first point, before each batch, at the end, and in between
        for about 5% of the time. A failed write only warns. Built-in objectives are restored
        without redoing a snapshot or a label. Any other is replayed through `extend`, and must be
        a fresh one or the one that an earlier call left.

        Another problem's file is refused. Matrices that were assembled again may differ by a
        relative 1e-10, unless the file is of version 1. Functions are compared at 16 points, a
        replayed objective by its first error, and an oracle only by its name.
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
    A call that goes on returns the whole run, and checks the tolerance afresh. Without the search,
    steering and batches, it chooses the points of an unbroken run. The tolerances, `max_points`,
    `search` and `shortlist` may differ from the earlier call's. If the box, the start, the samples
    of `gsm` or `feasible` differ, or if the objective was reset, loaded or trained elsewhere, a new
    run adds to whatever the objective holds. Its barycenters may then be points that the objective
    knows already, so `search=False` with a tolerance is refused for an objective in use.

    Examples
    --------
    >>> from pdmlib import ReducedBasis
    >>> from pdmlib.problems import thermal_block
    >>> problem = thermal_block(columns=2, rows=2, dofs=100)
    >>> rb = ReducedBasis(problem)
    >>> result = pdm(rb, problem.box, tol=1e-6)
    >>> print(result.stop)
    tolerance
    >>> result.points[0]
    array([5.5, 5.5, 5.5, 5.5])
    """
    searches = bool(tol or rtol) if search is None else search
    if shortlist == "auto":
        shortlist = _SHORTLIST if searches else None
    cells = Barycenters(
        box, start=start, lazy=lazy, feasible=feasible, shortlist=shortlist, seed=seed
    )
    run = Run(tol, rtol, max_points, batch, callback, progress, checkpoint)
    if searches:
        return run.execute(objective, Search(cells, box, seed=seed, budget=search_budget))
    if search is None:
        run.reserve = Search(cells, box, seed=seed, budget=search_budget)
    return run.execute(objective, cells)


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
    names = CheckedObjective(objective).sampler_settings(searches=False).names
    sampler = FixedSample(samples, start=start, lazy=lazy, feasible=feasible, names=names)
    run = Run(tol, rtol, max_points, batch, callback, progress, checkpoint)
    return run.execute(objective, sampler)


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
    run = Run(tol, rtol, max_points, batch, callback, progress, checkpoint)
    return run.execute(objective, sampler)
