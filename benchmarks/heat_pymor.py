"""Tutorial 10's POD-greedy beside pyMOR's ParabolicRBReductor, on the same matrices.

pyMOR's greedy builds a basis of the same size, two modes at a time, from 64 random samples. Both
are judged by full simulations at all 64 corners and 16 random points, and have one thread.
"""

import sys
from pathlib import Path

import matplotlib
import numpy as np
from measure import exit_if_missed, print_table, timed
from pymor import basic
from threadpoolctl import threadpool_limits

from pdmlib import pdm

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from heat import in_pymor, tutorial

TOL, SAMPLES, QUERIES = 1e-4, 64, 100


def worst_error(heat, basis):
    """The tutorial's relative E at the last step."""
    model, errors = heat.ReducedHeat(basis), []
    for p in np.vstack([heat.box.sample(64, "corners"), heat.box.sample(16, seed=1)]):
        states = model.solve(p)
        missed = heat.simulate(p) - states @ basis
        energy = heat.dt * np.vdot(missed @ heat.stiffness(p), missed)
        errors.append((missed[-1] @ heat.M @ missed[-1] + energy) / (heat.dt * (states**2).sum()))
    return max(errors)


def rows():
    heat = tutorial()
    queries = heat.box.sample(QUERIES, seed=2)

    def row(method, offline, basis, query):
        return {
            "Method": method,
            "Offline s": offline,
            "N": len(basis),
            "Worst/tol": worst_error(heat, basis) / TOL,
            "Query ms": 1e3 * timed(lambda: [query(p) for p in queries])[0] / QUERIES,
        }

    ours = heat.PodGreedy()
    seconds, result = timed(pdm, ours, heat.box, tol=TOL, progress=False)
    yield row(
        "pdm, search", seconds, ours.basis, lambda p: ours.model.bound(p, ours.model.solve(p))
    )

    fom, reductor = in_pymor(heat)
    training = [fom.parameters.parse(p) for p in heat.box.sample(SAMPLES)]
    options = {"max_extensions": len(result.points)}
    modes = {"method": "pod", "pod_modes": ours.modes}
    seconds, data = timed(
        basic.rb_greedy, fom, reductor, training, extension_params=modes, **options
    )
    yield row(
        f"rb_greedy, {SAMPLES} samples",
        seconds,
        reductor.bases["RB"].to_numpy().T,
        lambda p: data["rom"].solve({"p": p}, return_error_estimate=True),
    )


if __name__ == "__main__":
    matplotlib.use("Agg")
    with threadpool_limits(1):
        ours, _ = print_table(rows())
    exit_if_missed([ours], "Worst/tol")
