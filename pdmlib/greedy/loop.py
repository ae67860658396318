"""The greedy loop: the paper's Algorithm 1 over a fixed sample, and 2 over barycenters."""

from __future__ import annotations

from pdmlib._support.storage import PathLike
from pdmlib.greedy._run import Callback, Run
from pdmlib.greedy.protocols import Objective, Sampler
from pdmlib.greedy.result import Result, Stop


def run_greedy(
    objective: Objective,
    sampler: Sampler,
    *,
    tol: float = 0.0,
    rtol: float = 0.0,
    max_points: int = 1000,
    batch: int = 1,
    callback: Callback | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Add the sampler's worst point to the objective, until its error is within the tolerance.

    A second call with the same objective goes on where the first one ended. The keywords are
    explained in `pdm`.
    """
    run = Run(objective, sampler, tol, rtol, max_points, batch, callback, progress, checkpoint)
    with run:  # it keeps the books: counts, progress, Ctrl-C, checkpoints and earlier calls
        if not run.size:
            run.add(sampler.start)  # objective.extend(point), then sampler.accept(point)
        while not run.stop:
            point, error = run.worst()  # sampler.worst(objective.evaluate, tol)
            if point is None:
                run.end(Stop.exhausted)  # every `end` may first ask for a closer look
            elif error <= run.tol:
                run.end(Stop.tolerance)
            elif run.size >= max_points:
                run.end(Stop.max_points)
            elif not run.add(point):
                run.end(Stop.stagnated)
    return run.result()
