"""From a function that assembles to a model, at relative squared tolerances of 1e-6 and 1e-12.

The table judges each model by assembling and solving with SciPy, at random points, near faces and
at corners. It also races the model's outputs against a polynomial that took as long to make.
With the argument `memory`, it measures the peak of large fits instead, and with `large`, it makes
a model of 100,000 unknowns in three dimensions.
"""

import sys
from pathlib import Path

import numpy as np
from measure import exit_if_missed, in_fresh_process, peak_megabytes, print_table, timed
from polynomial import least_error
from scipy import sparse

from pdmlib import Box, ReducedBasis, from_assembler, pdm, verify

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import scripts

TOL = 1e-6
TIGHT_TOL = 1e-12  # a polynomial has no stop, so it also meets a model that stops late
STRIP = 10_000, 20  # nodes; a narrow strip keeps the fit's checks quick
PROBLEMS = {
    "tapered fin": (scripts.fin, 24),
    "curved wall": (scripts.wall, 16),
    "sound in a horn": (scripts.horn, 20),
    "elastic arm in 3-D": (scripts.arm, 2),
    "heat in a flow": (scripts.stream, 16),
    "flow in a channel": (scripts.channel, 6),
    "bent hook in 3-D": (scripts.hook, 2),
    "bent bracket in 3-D": (scripts.bracket, 2),
}


def two_outputs(size):
    """For a problem that has none: the mean of its unknowns, and one of them."""
    return np.array([np.full(size, 1 / size), np.arange(size) == size // 3])


def with_outputs(script):
    def assemble(p):
        matrix, load, *outputs = script.assemble(p)
        return matrix, load, np.atleast_2d(outputs[0]) if outputs else two_outputs(len(load))

    return script._replace(assemble=assemble)


def race(script, model, solves, points):
    """The largest errors of the model's outputs and a polynomial's, over each output's range."""

    def outputs_at(point):
        assembly = script.assemble(point)
        return assembly[2] @ script._replace(assemble=lambda _: assembly).solve(point)

    true = np.array([outputs_at(point) for point in points])
    ranges = np.hypot(np.ptp(true.real, axis=0), np.ptp(true.imag, axis=0))

    def error_of(outputs):
        return (abs(outputs - true).max(axis=0) / ranges).max()

    rival = least_error(script.box, outputs_at, solves, points, error_of)
    return {
        "Outputs' error": f"{error_of(model.output(points)):.0e}",
        "Polynomial's": f"{rival:.0e}",
    }


def seconds_per_point(function, points):
    return np.median([timed(function, point)[0] for point in points])


def true_errors(script, problem, model, points):
    """A field near 300 K has a huge norm, so there the error is judged by the field's range."""
    if "variation" not in repr(model):
        return script.model_errors(problem, model, points)
    exact = np.array([script.solve(point) for point in points])
    errors = exact - model.reconstruct(model.solve(points))
    return errors.var(axis=1) / np.ptp(exact, axis=1) ** 2


def judged(name, script, tol):
    fit_seconds, problem = timed(script.fitted, tol)
    rb = ReducedBasis(problem)
    run_seconds, result = timed(pdm, rb, script.box, tol=tol, progress=False)
    model = rb.model()
    points = scripts.places(script.box, 100)
    full = seconds_per_point(script.solve, points[:20])
    solves = round((fit_seconds + run_seconds) / full)
    return {
        "Problem": name,
        "Tolerance": f"{tol:.0e}",
        "Stop": str(result.stop),
        "Unknowns": problem.dofs,
        "d": script.box.dim,
        "Assemblies": problem.assemblies,
        "Terms": len(problem.matrices),
        "N": model.size,
        "Time s": fit_seconds + run_seconds,
        "In full solves": solves,
        "Worst/tol": true_errors(script, problem, model, points).max() / tol,
        "Speed-up": full / seconds_per_point(model.solve, points),
        **race(script, model, solves, points),
    }


def at_both_tolerances(name):
    make, cells = PROBLEMS[name]
    script = with_outputs(make(cells))
    yield judged(name, script, TOL)
    yield judged(name, script, TIGHT_TOL)


def graded_line(count, rate):
    """The stiffness and the mass of a line whose conductivity grows exponentially."""
    steps = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(count + 1, count))
    between = sparse.diags_array(np.exp(rate * np.linspace(0, 1, count + 1)))
    return steps.T @ between @ steps, sparse.diags_array(np.exp(rate * np.linspace(0, 1, count)))


def graded_strip(p):
    """No finite number of terms is exact."""
    along, along_mass = graded_line(STRIP[0], p[0])
    across, across_mass = graded_line(STRIP[1], p[1])
    matrix = sparse.kron(along, across_mass, "csr") + sparse.kron(along_mass, across, "csr")
    return matrix, np.ones(matrix.shape[0])


def cooled_strip(p):
    """Two terms are exact, but the weight of the second needs many polynomials."""
    matrix, load = graded_strip([0, 0])
    return matrix + sparse.eye_array(len(load)) / (20 + 20 * p @ p), load


def memory(assemble, tol):
    problem = from_assembler(Box([0, 0], [2, 1]), assemble, tol)
    matrix, load = assemble(problem.box.center)
    arrays = matrix.data, matrix.indices, matrix.indptr, load
    return {
        "Problem": assemble.__name__.replace("_", " "),
        "Tolerance": f"{tol:g}",
        "Assemblies": problem.assemblies,
        "Terms": len(problem.matrices),
        "Peak MB": peak_megabytes(),
        "All assemblies MB": problem.assemblies * sum(array.nbytes for array in arrays) / 2**20,
    }


def graded_cube(p, side=47):
    """Heat in a block whose length and whose grading along each axis vary."""
    stiffnesses, masses = zip(*(graded_line(side, rate) for rate in p[1:]), strict=True)
    matrix = 0
    for axis, weight in enumerate([1 / p[0], p[0], p[0]]):
        first, second, third = (stiffnesses[k] if k == axis else masses[k] for k in range(3))
        matrix = matrix + weight * sparse.kron(sparse.kron(first, second), third, "csr")
    return matrix, np.full(side**3, p[0]), np.full(side**3, 1 / side**3)


def large():
    box = Box([1, 0, 0, 0], [1.5, 0.5, 0.5, 0.5])
    fit_seconds, problem = timed(from_assembler, box, graded_cube, TOL)
    rb = ReducedBasis(problem)
    run_seconds, _ = timed(pdm, rb, box, tol=TOL, progress=False)
    model = rb.model()
    peak = peak_megabytes()
    return {
        "Unknowns": problem.dofs,
        "Assemblies": problem.assemblies,
        "Terms": len(problem.matrices),
        "N": model.size,
        "Fit s": fit_seconds,
        "Run s": run_seconds,
        "Peak MB": peak,
        "Worst/tol": verify(rb, samples=4, corners=4, search=False).worst[-1] / TOL,
    }


if __name__ == "__main__":
    if sys.argv[1:] == ["memory"]:
        cases = (cooled_strip, 1e-3), (cooled_strip, 1e-12), (graded_strip, 1e-3)
        print_table(in_fresh_process(memory, *case) for case in cases)
    elif sys.argv[1:] == ["large"]:
        exit_if_missed(print_table([large()]), "Worst/tol")
    else:
        rows = (row for name in PROBLEMS for row in at_both_tolerances(name))
        exit_if_missed(print_table(rows), "Worst/tol")
