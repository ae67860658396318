"""pdmlib beside pyMOR: the same matrices, product, coercivity bound, tolerance and threads.

Usage: python benchmarks/against_pymor.py [DIMENSION ...]    (even numbers)
Without arguments it takes 8 and 14, and draws figures/against_pymor.png.
The dimension "cube" stands for the 3-D block with 8 parameters, which takes pyMOR a long time.
"""

import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import cube
import numpy as np
from measure import exit_if_missed, in_fresh_process, peak_megabytes, print_table, timed

from pdmlib import AffineProblem, Box, ReducedBasis, pdm
from pdmlib.problems import thermal_block

TOLS = 1e-6, 1e-9, 1e-12
QUERIES = 10_000
MOST_ADAPTIVE_DIMENSION = 8  # its grid starts with 2^d corners, and each refinement adds ~3^d


class Run(NamedTuple):
    """A basis that was built to the tolerance `tol`."""

    method: str
    tol: float
    seconds: float
    basis: np.ndarray
    memory: float = np.nan
    online: float = np.nan  # seconds for all the queries


def ours(dim, seed):
    problem, runs = thermal_block(dim // 2), []

    def build(tol):
        anew = AffineProblem(problem.box, problem.matrices, problem.loads)
        rb = ReducedBasis(anew, relative=False)
        pdm(rb, problem.box, tol=tol, seed=seed, progress=False)
        model = rb.model()
        model.error_bound(problem.box.center)
        return model

    for tol in TOLS:
        seconds, model = timed(build, tol)
        runs.append(Run("pdm, search", tol, seconds, model.basis))
    memory, points = peak_megabytes(), problem.box.sample(QUERIES, seed=1)
    online, _ = timed(lambda: (model.solve(points), model.error_bound(points)))
    return [*runs[:-1], runs[-1]._replace(memory=memory, online=online)]


def pymor_parts(problem):
    from pymor import basic
    from pymor.core.logger import set_log_levels

    set_log_levels({"pymor": "ERROR"})
    dim = problem.box.dim
    weights = [basic.ProjectionParameterFunctional("p", dim, q) for q in range(dim)]
    terms = [basic.NumpyMatrixOperator(matrix.tocsc()) for matrix in problem.matrices]
    load = basic.NumpyMatrixOperator(problem.loads.T.copy())
    fom = basic.StationaryModel(basic.LincombOperator(terms, weights), load)
    # pyMOR divides the residual norm by this, so the root makes its estimate the root of ours.
    coercivity = basic.ExpressionParameterFunctional("sqrt(min(p) / 5.5)", fom.parameters)
    product = basic.NumpyMatrixOperator(problem.product.tocsc())
    return basic, fom, product, coercivity


def theirs(dim, samples):
    """One run to the last tolerance. A looser one would have stopped on its way."""
    problem = thermal_block(dim // 2)
    basic, fom, product, coercivity = pymor_parts(problem)
    method = f"rb_greedy, {samples:,} samples" if samples else "rb_adaptive_greedy"
    began, moments, solve = time.perf_counter(), [], type(fom).solve

    def noting(model, *args, **kwargs):
        if model is fom:  # the sweep before this snapshot has just ended
            moments.append(time.perf_counter() - began)
        return solve(model, *args, **kwargs)

    reductor = basic.CoerciveRBReductor(fom, product=product, coercivity_estimator=coercivity)
    with mock.patch.object(type(fom), "solve", noting):
        if samples:
            training = [fom.parameters.parse(point) for point in problem.box.sample(samples)]
            data = basic.rb_greedy(fom, reductor, training, atol=TOLS[-1] ** 0.5)
        else:
            space = fom.parameters.space(1, 10)
            data = basic.rb_adaptive_greedy(fom, reductor, space, target_error=TOLS[-1] ** 0.5)
    seconds, memory = time.perf_counter() - began, peak_megabytes()
    basis, runs = reductor.bases["RB"].to_numpy(), []
    assert len(moments) == basis.shape[1], "pyMOR solves otherwise now; mend the benchmark"
    for tol in TOLS[:-1]:
        size = np.argmax(np.append(data["max_errs"][: len(moments)], 0) <= tol**0.5)
        runs.append(Run(method, tol, [*moments, seconds][size], basis[:, :size]))
    queries = [fom.parameters.parse(point) for point in problem.box.sample(QUERIES, seed=1)]
    online, _ = timed(lambda: [data["rom"].solve(mu, return_error_estimate=True) for mu in queries])
    return [*runs, Run(method, TOLS[-1], seconds, basis, memory, online)]


def true_worst(dim, bases):
    from judge import EnergyJudge

    judge = EnergyJudge(thermal_block(dim // 2))
    return [judge.worst(basis) for basis in bases]


def rows(dim):
    # Ours is timed before and after pyMOR, since a machine's speed drifts.
    own = [in_fresh_process(ours, dim, seed) for seed in (0, 1)]
    runs = in_fresh_process(theirs, dim, min(2**dim, 1000))
    own += [in_fresh_process(ours, dim, seed) for seed in (2, 3, 4)]
    if dim <= MOST_ADAPTIVE_DIMENSION:
        runs += in_fresh_process(theirs, dim, 0)
    medians = [sorted(seeds, key=lambda run: run.seconds)[2] for seeds in zip(*own, strict=True)]
    runs = medians + runs
    worst = in_fresh_process(true_worst, dim, [run.basis for run in runs])
    for run, error in zip(runs, worst, strict=True):
        yield {
            "d": dim,
            "Method": run.method,
            "Tolerance": run.tol,
            "Offline s": run.seconds,
            "× ours": run.seconds / medians[TOLS.index(run.tol)].seconds,
            "N": run.basis.shape[1],
            "Worst/tol": error / run.tol,
            "Peak MB": run.memory,
            "Online s": run.online,
        }


def draw(rows):
    """Time against true error, with a panel for each dimension."""
    import matplotlib.pyplot as plt
    import pandas as pd

    from pdmlib.experiments import save_figure
    from pdmlib.plots import use_style

    use_style()
    table = pd.DataFrame(rows)
    figure, axes = plt.subplots(1, table["d"].nunique(), figsize=(9, 3.6), sharey=True)
    for ax, (dim, panel) in zip(axes, table.groupby("d"), strict=True):
        for (method, curve), marker in zip(
            panel.groupby("Method", sort=False), "os^", strict=False
        ):
            owner = "pdmlib" if method.startswith("pdm") else "pyMOR"
            errors = curve["Worst/tol"] * curve["Tolerance"]
            ax.loglog(curve["Offline s"], errors, marker=marker, label=f"{owner}: {method}")
        for tol in TOLS:
            ax.axhline(tol, color="0.5", linestyle=":", linewidth=1)
        ax.set(title=f"{dim} parameters", xlabel="seconds to build the model", ylim=(1e-14, 1e-1))
        ax.legend(loc="upper left", handlelength=2)
    axes[0].set_ylabel("true worst squared error")
    save_figure(figure, "against_pymor", table, Path(__file__).parents[1])


def cube_run(with_pymor):
    """Both are judged by direct solves at the same 16 corners and 4 random points."""
    box, terms = Box([1] * 8, [10] * 8), cube.cube_terms()
    setup, problem = timed(AffineProblem, box, *terms)

    def ours():
        rb = ReducedBasis(problem, relative=False)
        pdm(rb, box, tol=cube.TOL, progress=False)
        return rb.model().basis

    def theirs():
        basic, fom, product, coercivity = pymor_parts(problem)
        reductor = basic.CoerciveRBReductor(fom, product=product, coercivity_estimator=coercivity)
        training = [fom.parameters.parse(point) for point in box.sample(256)]
        basic.rb_greedy(fom, reductor, training, atol=cube.TOL**0.5)
        return reductor.bases["RB"].to_numpy()

    seconds, basis = timed(theirs if with_pymor else ours)
    errors = []
    for point in np.vstack([box.sample(16, "corners", seed=1), box.sample(4, seed=1)]):
        matrix = problem.matrix(point)
        reduced = np.linalg.solve(basis.T @ (matrix @ basis), problem.load(point) @ basis)
        error = problem.solve(point) - basis @ reduced
        errors.append(error @ (matrix @ error))
    return {
        "Cube": "rb_greedy, 256 samples" if with_pymor else "pdm, search",
        "Offline s": seconds + setup * (not with_pymor),
        "N": basis.shape[1],
        "Error/tol": max(errors) / cube.TOL,
    }


if __name__ == "__main__" and sys.argv[1:] == ["cube"]:
    own_row, _ = print_table(in_fresh_process(cube_run, with_pymor) for with_pymor in (False, True))
    exit_if_missed([own_row], "Error/tol")
elif __name__ == "__main__":
    table = print_table(row for dim in map(int, sys.argv[1:] or [8, 14]) for row in rows(dim))
    if not sys.argv[1:]:
        draw(table)
    exit_if_missed([row for row in table if row["Method"].startswith("pdm")], "Worst/tol")
