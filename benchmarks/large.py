"""Problems with many parameters or many unknowns, each run in a fresh process.

Usage: python benchmarks/large.py [CASE ...]
The cases are the keys of CASES. `million` runs only if it is named, since it needs 16 GB.
A run is timed from the problem's matrices to a model that has answered one error_bound.
pdmlib is imported late, so that `against_release.py` can choose which one.
"""

import sys

import cube
import numpy as np
from measure import exit_if_missed, in_fresh_process, peak_megabytes, print_table, timed
from scipy import sparse
from scipy.sparse.linalg import cg

COLUMNS = "Time s", "N", "Peak MB", "Bound/tol", "Error/tol"


def trained(make_problem, tol):
    from pdmlib import ReducedBasis, pdm

    problem = make_problem()
    rb = ReducedBasis(problem, relative=False)
    pdm(rb, problem.box, tol=tol, search=True, progress=False)
    model = rb.model()
    model.error_bound(problem.box.center)
    return problem, model


def iterated_solution(problem, point):
    """By SciPy's conjugate gradients, which share nothing with pdmlib's solvers."""
    matrix = problem.matrix(point)
    jacobi = sparse.diags_array(1 / matrix.diagonal())
    solution, failed = cg(matrix, problem.load(point), rtol=1e-11, M=jacobi)
    assert not failed
    return solution


def offline(make_problem, tol, checks):
    """`checks` full solves judge the model, where its bound is largest among 4,000 points."""
    seconds, (problem, model) = timed(trained, make_problem, tol)
    memory, box = peak_megabytes(), problem.box
    points = np.vstack([box.sample(2000, seed=1), box.sample(2000, "corners", seed=1)])
    points = np.unique(points, axis=0)
    bounds, errors = model.error_bound(points), []
    for point in points[np.argsort(-bounds)[:checks]]:
        error = iterated_solution(problem, point) - model.reconstruct(model.solve(point))[0]
        errors.append(error @ (problem.matrix(point) @ error))
    return [seconds, model.size, memory, bounds.max() / tol, max(errors) / tol]


def example(name, size, tol):
    from pdmlib import AffineProblem, problems

    given = getattr(problems, name)(size)
    terms = given.box, given.matrices, given.loads, given.matrix_weights
    return offline(lambda: AffineProblem(*terms, coercivity=given.coercivity), tol, checks=200)


def solid(name, cells, tol, checks=3):
    from pdmlib import AffineProblem, Box

    matrices, load = getattr(cube, name)(cells)
    box = Box([1] * len(matrices), [10] * len(matrices))
    return offline(lambda: AffineProblem(box, matrices, load), tol, checks)


# The tolerances of the solids are about 1e-8 of the solution's energy at the centre of the box.
CASES = {
    "diffusion": (example, "random_diffusion", 100, 1e-8),
    "cube": (solid, "cube_terms", 32, cube.TOL, 10),
    "middle_cube": (solid, "cube_terms", 48, cube.TOL),
    "large_cube": (solid, "cube_terms", 64, cube.TOL),
    "elastic": (solid, "elastic_terms", 32, 3.5e-9),
    "overlapping": (solid, "overlapping_terms", 40, 2.7e-11),
}
MILLION = {"million": (solid, "cube_terms", 102, cube.TOL)}


def row(case):
    figures = in_fresh_process(*(CASES | MILLION)[case])
    return {"Case": case, **dict(zip(COLUMNS, figures, strict=True))}


if __name__ == "__main__":
    exit_if_missed(print_table(map(row, sys.argv[1:] or CASES)), "Error/tol")
