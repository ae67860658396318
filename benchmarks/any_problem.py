"""Problems without an energy, to a relative squared tolerance of 1e-8, judged by direct solves."""

import sys
from pathlib import Path

import numpy as np
from measure import exit_if_missed, print_table, timed

from pdmlib import AffineProblem, Box, ReducedBasis, pdm

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from linear_problems import damped_wave, model_errors, stokes, strip, trial_points

TOL = 1e-8


def cantilever():
    """It has 2% damping and is pulled along its axis, so its bending modes are barely excited."""
    basis, stiffness, inertia, clamp = strip((100, 8))
    pull = np.isin(np.arange(basis.N), basis.nodal_dofs[0, basis.mesh.p[0] == 2])

    def weights(omega):
        return np.column_stack([np.full(len(omega), 1 + 0.02j), -(omega**2)])

    return AffineProblem(Box(0, 2e4), [stiffness, inertia], pull, weights, dirichlet=(clamp, 0))


def row(name, problem):
    rb = ReducedBasis(problem, relative=True)
    seconds, _ = timed(pdm, rb, problem.box, tol=TOL, search=True, progress=False)
    model, points = rb.model(), trial_points(problem.box, 300)
    errors = np.divide(*model_errors(problem, model, points))
    ratios = (model.error_estimate(points) / errors)[errors > 1e-18]  # less is round-off
    return {
        "Problem": name,
        "Unknowns": problem.dofs,
        "Proven": "yes" if "proven" in rb.error_meaning else "no",
        "N": model.size,
        "Time s": seconds,
        "Worst/tol": errors.max() / TOL,
        "Estimate/true": f"{ratios.min():,.1f}–{ratios.max():,.0f}",
    }


if __name__ == "__main__":
    problems = {
        "Stokes flow": stokes(4),
        "Stokes flow, with its natural product": stokes(4, natural=True),
        "wave with an absorbing wall": damped_wave(5),
        "the same, with the H¹ product": damped_wave(5, natural=True),
        "damped cantilever": cantilever(),
    }
    exit_if_missed(print_table(row(*item) for item in problems.items()), "Worst/tol")
