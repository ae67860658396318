"""Problems with many parameters or many unknowns, each run in a fresh process.

Usage: python benchmarks/large.py [diffusion] [cube] [large_cube]
A run is timed from the problem's matrices to a model that has answered one error_bound.
pdmlib is imported late, so that `against_release.py` can choose which one.
"""

import sys

import numpy as np
from measure import exit_if_missed, in_fresh_process, peak_megabytes, print_table, timed

COLUMNS = "Time s", "N", "Peak MB", "Bound/tol", "Error/tol"


def trained(make_problem, tol):
    from pdmlib import ReducedBasis, pdm

    problem = make_problem()
    rb = ReducedBasis(problem)
    pdm(rb, problem.box, tol=tol, search=True, progress=False)
    model = rb.model()
    model.error_bound(problem.box.center)
    return problem, model


def offline(make_problem, tol, checks):
    """`checks` direct solves judge the model, where its bound is largest among 4,000 points."""
    seconds, (problem, model) = timed(trained, make_problem, tol)
    memory, box = peak_megabytes(), problem.box
    points = np.vstack([box.sample(2000, seed=1), box.sample(2000, "corners", seed=1)])
    points = np.unique(points, axis=0)
    bounds, errors = model.error_bound(points), []
    for point in points[np.argsort(-bounds)[:checks]]:
        error = problem.solve(point) - model.reconstruct(model.solve(point))[0]
        errors.append(error @ (problem.matrix(point) @ error))
    return [seconds, model.size, memory, bounds.max() / tol, max(errors) / tol]


def example(name, size, tol):
    from pdmlib import AffineProblem, problems

    given = getattr(problems, name)(size)
    terms = given.box, given.matrices, given.loads, given.matrix_weights
    return offline(lambda: AffineProblem(*terms, coercivity=given.coercivity), tol, checks=200)


def cube(cells, checks):
    from cube import TOL, cube_terms

    from pdmlib import AffineProblem, Box

    terms = cube_terms(cells)
    return offline(lambda: AffineProblem(Box([1] * 8, [10] * 8), *terms), TOL, checks)


CASES = {
    "diffusion": (example, "random_diffusion", 100, 1e-8),
    "cube": (cube, 32, 10),
    "large_cube": (cube, 64, 1),
}

if __name__ == "__main__":
    table = print_table(
        {"Case": case, **dict(zip(COLUMNS, in_fresh_process(*CASES[case]), strict=True))}
        for case in sys.argv[1:] or CASES
    )
    exit_if_missed(table, "Error/tol")
