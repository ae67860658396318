"""How time and memory grow with the dimension and the mesh, and what long runs cost.

Usage: python benchmarks/scaling.py [GROUP ...]
Groups: profile geometry paper dimension mesh numbering checkpoints workers
"""

import cProfile
import multiprocessing
import pstats
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from measure import in_fresh_process, peak_megabytes, print_table, timed

from pdmlib import AffineProblem, Box, Division, ReducedBasis, gsm, pdm
from pdmlib.greedy._checkpoint import Checkpoint
from pdmlib.problems import random_diffusion, thermal_block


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


def searched_basis(make, size, dofs, tol):
    problem = make(size, dofs=dofs)
    seconds, result = timed(
        lambda: pdm(ReducedBasis(problem), problem.box, tol=tol, search=True, progress=False)
    )
    floor, _ = timed(lambda: [len(problem.solve(point)) for point in result.points])
    return {
        "Problem": make.__name__,
        "d": problem.box.dim,
        "Unknowns": problem.dofs,
        "N": len(result.points),
        "Time s": seconds,
        "Snapshots s": floor,
        "Ratio": seconds / floor,
        "Peak MB": peak_megabytes(),
    }


def geometry():
    yield in_fresh_process(refinements)


def dimension():
    for dim in (25, 100):
        yield in_fresh_process(searched_basis, random_diffusion, dim, 2371, 1e-8)


def residual_run(sampled):
    problem = thermal_block(7)
    driver, where = (gsm, problem.box.sample(2**14)) if sampled else (pdm, problem.box)
    seconds, result = timed(driver, ReducedBasis(problem, "residual"), where, 1e-12, progress=False)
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
    problem, profiler = thermal_block(columns), cProfile.Profile()
    profiler.runcall(lambda: pdm(ReducedBasis(problem), problem.box, 1e-12, search=True))
    stats = pstats.Stats(profiler)

    def share(module, function):
        spent = [v[3] for k, v in stats.stats.items() if module in k[0] and k[2] == function]
        return sum(spent) / stats.total_tt

    parts = {
        "Snapshots": share("affine", "solve"),
        "Orthogonalising, projecting": share("_space", "extend"),
        "Residual basis": share("_residual", "add"),
        "Evaluating bounds": share("reduced_model", "_bound"),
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
        yield in_fresh_process(searched_basis, thermal_block, 3, 2371 * factor, 1e-12)


def numbering():
    import skfem
    from scipy.sparse.linalg import splu
    from skfem.models import laplace

    for name, grid in {
        "2-D": skfem.MeshTri().refined(8),
        "3-D": skfem.MeshHex().refined(5),
    }.items():
        order = np.random.default_rng(0).permutation(grid.interior_nodes())
        matrix = laplace.assemble(skfem.Basis(grid, grid.elem(), intorder=2))[order][:, order]
        setup, problem = timed(AffineProblem, Box(1, 2), matrix, np.ones(len(order)))
        solve, reference = timed(problem.solve, 1)[0], timed(splu, matrix.tocsc())[0]
        yield {
            "Scrambled mesh": name,
            "Unknowns": len(order),
            "Setup s": setup,
            "Solve s": solve,
            "SciPy splu s": reference,
            "Ratio": solve / reference,
        }


def checkpoint_share(problem, error, search):
    """The time inside the checkpoint code: a difference of two runs would drown in noise."""
    spent = []

    def counted(method):
        return lambda *args: spent.append(timed(method, *args)[0])

    Checkpoint.note, Checkpoint.__exit__ = counted(Checkpoint.note), counted(Checkpoint.__exit__)
    with tempfile.TemporaryDirectory() as folder:
        options = {"search": search, "checkpoint": Path(folder, "run.npz"), "progress": False}
        seconds, _ = timed(pdm, ReducedBasis(problem, error), problem.box, 1e-12, **options)
    return f"{sum(spent) / (seconds - sum(spent)):.1%} of {seconds:.1f} s"


def checkpoints():
    for columns, error, search in (3, "bound", True), (7, "bound", True), (7, "residual", False):
        share = in_fresh_process(checkpoint_share, thermal_block(columns), error, search)
        yield {"d": 2 * columns, "Error": error, "Search": str(search), "Checkpoints": share}


def workers():
    from distributed import Client, LocalCluster

    problem = thermal_block(3, dofs=50_000)

    def run(executor):
        rb = ReducedBasis(problem, "residual", executor)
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


if __name__ == "__main__":
    groups = {
        group.__name__: group
        for group in (profile, geometry, paper, dimension, mesh, numbering, checkpoints, workers)
    }
    for name in sys.argv[1:] or groups:
        print_table(groups[name]())
