"""Problems that min-theta does not cover, to a relative squared tolerance of 1e-8.

The first table judges the models by direct solves. The second times their queries, beside a full
solve and beside pyMOR's reduced model on the same basis.
"""

import sys
from pathlib import Path

import numpy as np
from measure import exit_if_missed, print_table, timed
from pymor import basic

from pdmlib import AffineProblem, Box, ReducedBasis, pdm

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from linear_problems import damped_wave, model_errors, sheared_patches, stokes, strip, trial_points

TOL = 1e-8
BATCH = 1000


def cantilever():
    """It has 2% damping and is pulled along its axis, so its bending modes are barely excited."""
    basis, stiffness, inertia, clamp = strip((100, 8))
    pull = np.isin(np.arange(basis.N), basis.nodal_dofs[0, basis.mesh.p[0] == 2])

    def weights(omega):
        return np.column_stack([np.full(len(omega), 1 + 0.02j), -(omega**2)])

    return AffineProblem(Box(0, 2e4), [stiffness, inertia], pull, weights, dirichlet=(clamp, 0))


PROBLEMS = {
    "plate whose shape varies": lambda: sheared_patches(5),
    "Stokes flow": lambda: stokes(4),
    "Stokes flow, with its natural product": lambda: stokes(4, natural=True),
    "wave with an absorbing wall": lambda: damped_wave(6, top=16),
    "the same, with the H¹ product": lambda: damped_wave(6, natural=True, top=16),
    "damped cantilever": cantilever,
}


def trained(problem):
    rb = ReducedBasis(problem)
    pdm(rb, problem.box, tol=TOL, progress=False)
    return rb, rb.model()


def accuracy(name, seconds, rb, model):
    problem = rb.problem
    points = trial_points(problem.box, 300)
    errors = np.divide(*model_errors(problem, model, points))
    ratios = (model.error_estimate(points) / errors)[errors > 1e-18]  # less is round-off
    return {
        "Problem": name,
        "Unknowns": problem.dofs,
        "Terms": len(problem.matrices),
        "Proven": "yes" if "proven" in rb.error_meaning else "no",
        "N": model.size,
        "Time s": seconds,
        "Worst/tol": errors.max() / TOL,
        "Estimate/true": f"{ratios.min():,.1f}–{ratios.max():,.0f}",
    }


def pymors_query(rb):
    """Its parameters are the sizes of our weights, so that it evaluates no function of its own."""
    problem = rb.problem
    center = problem.matrix_weights(problem.box.center)[0]
    phases = np.exp(1j * np.angle(center)) if np.iscomplexobj(center) else np.ones(len(center))
    terms = zip(phases, problem.matrices, strict=True)
    operator = basic.LincombOperator(
        [basic.NumpyMatrixOperator(phase * matrix) for phase, matrix in terms],
        [basic.ProjectionParameterFunctional("theta", len(center), q) for q in range(len(center))],
    )
    full = basic.StationaryModel(operator, basic.NumpyMatrixOperator(problem.loads.T))
    basis = operator.source.from_numpy(np.array(rb.basis))
    reduced = basic.StationaryRBReductor(full, basis, check_orthonormality=False).reduce()
    return lambda point: reduced.solve((problem.matrix_weights(point)[0] / phases).real)


def milliseconds(query, points):
    return 1000 * np.median([timed(query, point)[0] for point in points])


def speed(name, _, rb, model):
    points = rb.box.sample(BATCH, seed=1)
    pymor = pymors_query(rb)
    return {
        "Problem": name,
        "Full solve": milliseconds(rb.problem.solve, points[:30]),
        "One query": milliseconds(model.solve, points[:200]),
        "With its estimate": milliseconds(model.error_estimate, points[:200]),
        "pyMOR's query": milliseconds(pymor, points[:200]),
        "1,000 queries": 1000 * timed(model.solve, points)[0],
        "pyMOR's 1,000": 1000 * timed(lambda: [pymor(point) for point in points])[0],
    }


if __name__ == "__main__":
    basic.set_log_levels({"pymor": "ERROR"})
    runs = []
    for name, make in PROBLEMS.items():
        seconds, (rb, model) = timed(trained, make())
        runs.append((name, seconds, rb, model))
    exit_if_missed(print_table(accuracy(*run) for run in runs), "Worst/tol")
    print_table(speed(*run) for run in runs)
