"""How right the estimates of the field and of the outputs are, on problems without a proof.

Each problem of `any_problem.py` and `assembler.py` is trained with five seeds, and judged by direct
solves at random points, near faces and at corners. A problem without outputs is given two: the mean
of its unknowns, and one of them. An output's error is taken over its largest value. Names of
problems may be given as arguments.
"""

import sys
from functools import partial

import numpy as np
from any_problem import PROBLEMS as MATRICES
from any_problem import TOL as TOL_OF_MATRICES
from assembler import PROBLEMS as SCRIPTS
from assembler import TOL as TOL_OF_SCRIPTS
from assembler import two_outputs, with_outputs
from linear_problems import direct_solutions
from measure import exit_if_missed, print_table
from scripts import places

from pdmlib import AffineProblem, ReducedBasis, pdm

SEEDS = 5
POINTS = 150
ROUND_OFF = 1e-12  # of a solution or an output, unless two direct solvers differ by more


def of_matrices(make):
    """The problem, its tolerance, some points, the true solutions and outputs, and their noise."""
    problem = make()
    if problem.outputs is None:
        terms = problem.matrices, problem.loads, problem.matrix_weights, problem.load_weights
        options = {"product": problem.system.given_product, "dirichlet": problem.dirichlet}
        problem = AffineProblem(problem.box, *terms, outputs=two_outputs(problem.dofs), **options)
    points = places(problem.box, POINTS)
    solutions = direct_solutions(problem, points)
    ours = np.array([problem.solve(point) for point in points])
    noise = (np.linalg.norm(ours - solutions, axis=1) / np.linalg.norm(ours, axis=1)).max()
    outputs = solutions @ problem.outputs.T
    return problem, TOL_OF_MATRICES, points, solutions, outputs, max(10 * noise, ROUND_OFF)


def of_script(make, cells):
    script = with_outputs(make(cells))
    points = places(script.box, POINTS)
    solutions = np.array([script.solve(point) for point in points])
    outputs = [script.assemble(p)[2] @ u for p, u in zip(points, solutions, strict=True)]
    problem = script.fitted(TOL_OF_SCRIPTS)
    return problem, TOL_OF_SCRIPTS, points, solutions, np.array(outputs), ROUND_OFF


def one_run(seed, problem, tol, points, solutions, outputs, noise):
    rb = ReducedBasis(problem)
    pdm(rb, problem.box, tol=tol, seed=seed, progress=False)
    model = rb.model()
    differences = solutions - model.reconstruct(model.solve(points))
    held = problem.system.dirichlet
    errors, sizes = (
        np.array([problem.system.product.norm(row) for row in held.free_entries(vectors)]) ** 2
        for vectors in (differences, solutions)
    )
    relative = errors / sizes
    if "variation" in repr(model):
        relative = differences.var(axis=1) / np.ptp(solutions, axis=1) ** 2
    is_low = errors > model.error_estimate(points, relative=False) + noise**2 * sizes

    missed = abs(outputs - model.output(points))
    estimates = model.output_estimate(points)
    sizes_of_outputs = abs(outputs).max(axis=0)
    counts = missed > noise * sizes_of_outputs
    ratios = np.ma.masked_where(~counts, estimates / np.where(counts, missed, 1))
    at_largest = ratios[missed.argmax(axis=0), range(missed.shape[1])]
    return {
        "N": model.size,
        "worst": relative.real.max() / tol,
        "worst output": (missed.max(axis=0) / sizes_of_outputs).max() / np.sqrt(tol),
        "field": is_low.mean(),
        "outputs": (ratios.filled(np.inf) < 1).sum(axis=0).max() / len(points),
        "largest": np.ma.filled(at_largest.min(), np.nan),
        "median": np.ma.filled(np.ma.median(ratios, axis=0).max(), np.nan),
    }


def judged(name, case):
    runs = [one_run(seed, *case) for seed in range(SEEDS)]
    over_seeds = {key: np.array([run[key] for run in runs], dtype=float) for key in runs[0]}
    return {
        "Problem": name,
        "N": np.median(over_seeds["N"]),
        "Worst/tol": over_seeds["worst"].max(),
        "Worst output/√tol": over_seeds["worst output"].max(),
        "Field too low": f"{over_seeds['field'].mean():.1%}",
        "Output too low": f"{over_seeds['outputs'].mean():.1%}",
        "At its largest error": over_seeds["largest"].min(),
        "In the median": np.median(over_seeds["median"]),
    }


if __name__ == "__main__":
    cases = {name: partial(of_matrices, make) for name, make in MATRICES.items()}
    cases |= {name: partial(of_script, *recipe) for name, recipe in SCRIPTS.items()}
    rows = print_table(judged(name, cases[name]()) for name in sys.argv[1:] or cases)
    exit_if_missed(rows, "Worst/tol")
    exit_if_missed(rows, "Worst output/√tol")
