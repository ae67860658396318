"""Does the tolerance hold? True worst error over tolerance, with and without the search.

Usage: python benchmarks/tolerance.py [families] [gaussian] [thermal] [diffusion]
It fails if a run with the search misses its tolerance; plain PDM is expected to.
"""

import sys

import numpy as np
from families import FAMILIES
from judge import EnergyJudge, interpolation_errors, worst
from measure import exit_if_missed, print_table

from pdmlib import EmpiricalInterpolation, ReducedBasis, gsm, pdm
from pdmlib.problems import gaussian_source, random_diffusion, thermal_block

SEEDS = 20  # a miss is rare, so few seeds would hide it
FEW_SEEDS = 5  # where a run and its judge take long


def row(name, new_objective, box, tol, judge, grid_points="–"):
    seeds = SEEDS if box.dim <= 6 else FEW_SEEDS

    def run(**options):
        objective = new_objective()
        result = pdm(objective, box, tol=tol, progress=False, **options)
        return (
            len(result.points),
            judge(objective) / tol,
            result.evaluations[-1],
            np.mean(~result.searched),
        )

    plain = run(search=False)
    points, ratios, evaluations, shares = np.array([run(seed=seed) for seed in range(seeds)]).T
    return {
        "Problem": name,
        "d": box.dim,
        "Tolerance": f"{tol:g}",
        "Plain: points": plain[0],
        "Plain: worst/tol": plain[1],
        "Search: points": f"{points.min():.0f}–{points.max():.0f}",
        "Search: worst/tol": ratios,
        "Misses": f"{np.count_nonzero(~(ratios <= 1))} of {seeds}",
        "From barycenters": f"{shares.min():.0%}–{shares.max():.0%}",
        "Evaluations": np.median(evaluations),
        "Dense grid: points": grid_points,
    }


def interpolation_row(name, function, box, tol):
    def judge(eim):
        return worst(interpolation_errors(function, eim.basis, eim.indices), box, 50_000, 150)

    grid_points = "–"
    if box.dim <= 2:
        axes = np.linspace(box.lower, box.upper, {1: 20_000, 2: 150}[box.dim]).T
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, box.dim)
        eim = EmpiricalInterpolation(function)
        grid_points = len(gsm(eim, grid, tol=tol, start=box.center, progress=False).points)
    return row(name, lambda: EmpiricalInterpolation(function), box, tol, judge, grid_points)


def basis_rows(name, problem, tol, errors=("bound", "residual")):
    judge = EnergyJudge(problem)
    for error in errors:
        yield row(
            f"{name}, {error}",
            lambda error=error: ReducedBasis(problem, error, relative=False),
            problem.box,
            tol,
            lambda rb: judge.worst(rb.basis),
        )


def families():
    for name, case in FAMILIES.items():
        yield interpolation_row(f"EIM, {name}", *case)


def gaussian():
    coarse = gaussian_source(300)
    yield interpolation_row("Gaussian source, coarse, EIM", coarse.source, coarse.box, 1e-6)
    source = gaussian_source()
    yield interpolation_row("Gaussian source, EIM", source.source, source.box, 1e-6)
    eim = EmpiricalInterpolation(source.source)
    pdm(eim, source.box, tol=1e-6, progress=False)
    yield from basis_rows("Gaussian source", source.affine(eim), 1e-10)


def thermal():
    for columns in (3, 7):
        yield from basis_rows("thermal block", thermal_block(columns), 1e-12)


def diffusion():
    for dim in (25, 100):
        yield from basis_rows("random diffusion", random_diffusion(dim), 1e-8)


if __name__ == "__main__":
    groups = {group.__name__: group for group in (families, gaussian, thermal, diffusion)}
    table = print_table(line for name in sys.argv[1:] or groups for line in groups[name]())
    exit_if_missed(table, "Search: worst/tol")
