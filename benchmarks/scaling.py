"""How time and memory grow with the mesh, and what long runs cost.

Usage: python benchmarks/scaling.py [GROUP ...]
Groups: profile geometry paper mesh checkpoints workers batches lock
"""

import cProfile
import ctypes
import inspect
import multiprocessing
import pstats
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from measure import in_fresh_process, peak_megabytes, print_table, timed
from scipy.sparse.linalg import spsolve

from pdmlib import AffineProblem, Box, Division, ReducedBasis, gsm, pdm
from pdmlib._support import storage
from pdmlib.problems import thermal_block
from pdmlib.reduction.basis._errors import Bound
from pdmlib.reduction.basis._residuals import Kept
from pdmlib.reduction.basis._resuming import ResumableBasis
from pdmlib.reduction.basis._terms import Terms

absolute_basis = partial(ReducedBasis, relative=False)
plain_pdm = partial(pdm, search=False)


def refinements():
    division, rng = Division(Box([0] * 200, [1] * 200)), np.random.default_rng(0)
    seconds, _ = timed(
        lambda: [len(division.refine(rng.integers(len(division)))) for _ in range(200)]
    )
    listing, _ = timed(lambda: division.barycenters)
    return {
        "Cells after 200 refinements, d = 200": len(division),
        "Refining s": seconds,
        "All barycenters s": listing,
        "Peak MB": peak_megabytes(),
    }


def searched_basis(dofs):
    problem = thermal_block(dofs=dofs)
    seconds, result = timed(
        lambda: pdm(absolute_basis(problem), problem.box, tol=1e-12, progress=False)
    )
    return {
        "Unknowns": problem.dofs,
        "N": len(result.points),
        "Time s": seconds,
        "Peak MB": peak_megabytes(),
    }


def geometry():
    yield in_fresh_process(refinements)


def residual_run(sampled):
    problem = thermal_block(7)
    driver, where = (gsm, problem.box.sample(2**14)) if sampled else (plain_pdm, problem.box)
    seconds, result = timed(
        driver, absolute_basis(problem, "residual"), where, 1e-12, progress=False
    )
    solves = result.candidates[-1] + len(result.points)
    floor = timed(lambda: [problem.solve(p) for p in problem.box.sample(500)])[0] * solves / 500
    return {
        "d = 14, residual": driver.__name__,
        "N": len(result.points),
        "Time s": seconds,
        "Full solves": solves,
        "Those on one core s": floor,
        "Peak MB": peak_megabytes(),
    }


def shares(columns):
    problem = thermal_block(columns)
    profiler = cProfile.Profile()
    profiler.runcall(lambda: pdm(absolute_basis(problem), problem.box, 1e-12))
    stats = pstats.Stats(profiler)

    def share(function):
        """The share of the time inside `function`, with all that it calls."""
        code = inspect.unwrap(function).__code__
        key = code.co_filename, code.co_firstlineno, code.co_name
        if key not in stats.stats:
            raise RuntimeError(f"The run never called {function.__qualname__}; mend the profile.")
        *_, seconds, _callers = stats.stats[key]
        return seconds / stats.total_tt

    # The snapshots are solved for inside `extend`, and the residual is built when it is evaluated.
    snapshots = share(AffineProblem.solve)
    residual = share(Kept.of) + share(Terms.sketch)
    parts = {
        "Snapshots": snapshots,
        "Orthogonalising, projecting": share(ReducedBasis.extend) - snapshots,
        "Residual basis": residual,
        "Evaluating bounds": share(Bound.evaluate) + share(Bound.rough) - residual,
    }
    parts["Search logic, checks, setup"] = 1 - sum(parts.values())
    return {"d": 2 * columns} | {name: f"{part:.0%}" for name, part in parts.items()}


def profile():
    for columns in (4, 7):
        yield in_fresh_process(shares, columns)


def paper():
    for sampled in (False, True):
        yield in_fresh_process(residual_run, sampled)


def mesh():
    for factor in (1, 10, 100):
        yield in_fresh_process(searched_basis, 2371 * factor)


def checkpoint_share(problem, error, search):
    """The time to gather a basis's arrays and write the files.

    It is measured inside those two calls, since a difference of two runs would drown in noise.
    """
    gathering = []
    writing = []
    with (
        timing(ResumableBasis, "checkpoint_state", gathering),
        timing(storage, "write", writing),
        tempfile.TemporaryDirectory() as folder,
    ):
        options = {"search": search, "checkpoint": Path(folder, "run.npz"), "progress": False}
        seconds, _ = timed(pdm, absolute_basis(problem, error), problem.box, 1e-12, **options)
    if not gathering or not writing:
        raise RuntimeError("The checkpoints went past the timed calls; mend the benchmark.")
    spent = sum(gathering) + sum(writing)
    return f"{spent / (seconds - spent):.1%} of {seconds:.1f} s"


def timing(owner, name, durations):
    """A context in which each call of `owner.name` adds its seconds to `durations`."""
    function = getattr(owner, name)

    def measured(*args, **kwargs):
        seconds, value = timed(function, *args, **kwargs)
        durations.append(seconds)
        return value

    return mock.patch.object(owner, name, measured)


def checkpoints():
    for columns, error, search in (3, "bound", True), (7, "bound", True), (7, "residual", False):
        share = in_fresh_process(checkpoint_share, thermal_block(columns), error, search)
        yield {"d": 2 * columns, "Error": error, "Search": str(search), "Checkpoints": share}


def workers():
    from distributed import Client, LocalCluster

    problem = thermal_block(3, dofs=50_000)

    def run(executor):
        rb = absolute_basis(problem, "residual", executor)
        return timed(pdm, rb, problem.box, max_points=30, progress=False)[0]

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        ThreadPoolExecutor(2) as threads,
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes,
    ):
        serial = run(None)
        times = {"threads": run(threads), "processes": run(processes)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        times["Dask"] = run(client)
    serial = (serial + run(None)) / 2
    for name, seconds in times.items():
        yield {
            "2 workers": name,
            "Serial s": serial,
            "Time s": seconds,
            "Speed-up": serial / seconds,
        }


def sleepy_solver(matrix, load):
    """Sleeps for a second in place of a large solve, so that 8 workers fit on any machine."""
    time.sleep(1)
    return spsolve(matrix, load)


def batches():
    from distributed import Client, LocalCluster

    given = thermal_block(3, dofs=600)
    problem = AffineProblem(given.box, given.matrices, given.loads, solver=sleepy_solver)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=8, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        for batch in 1, 8:
            rb = absolute_basis(problem, executor=client)
            seconds, _ = timed(pdm, rb, problem.box, 1e-12, batch=batch, progress=False)
            bounds = rb.model().error_bound(problem.box.sample(64, "corners"))
            yield {
                "batch": batch,
                "Time s": seconds,
                "N": rb.model().size,
                "Bound/tol": bounds.max() / 1e-12,
            }


def run_with_lock(held, sampled):
    """With `held`, the same LAPACK calls keep the interpreter lock, as SciPy's wrappers do."""
    if held:
        ctypes.CFUNCTYPE = ctypes.PYFUNCTYPE
    problem = thermal_block(5)
    if sampled:
        return timed(gsm, absolute_basis(problem, "residual"), problem.box.sample(1024), 1e-12)[0]
    return timed(pdm, absolute_basis(problem), problem.box, 1e-12)[0]


def lock():
    for name, sampled in {"gsm, residual": True, "pdm with search, bound": False}.items():
        turns = [in_fresh_process(run_with_lock, turn % 2, sampled) for turn in range(6)]
        free, held = np.median(turns[::2]), np.median(turns[1::2])
        yield {"d = 10": name, "With ctypes s": free, "Lock held s": held, "Ratio": held / free}


if __name__ == "__main__":
    groups = {
        group.__name__: group
        for group in (profile, geometry, paper, mesh, checkpoints, workers, batches, lock)
    }
    for name in sys.argv[1:] or groups:
        print_table(groups[name]())
