"""pyMOR's parabolic demo: `rb_greedy` beside `from_pymor`, in CPU time at equal true error.

`pdm` goes on until its true error is that of `rb_greedy` on a uniform training set. The error is
the demo's l²-in-time, H¹-in-space one, at the worst of the test parameters.
"""

import time

import numpy as np
from measure import print_table
from pymor import basic
from pymor.models.examples import heat_equation_example

from pdmlib import pdm
from pdmlib.objectives.pymor import from_pymor

SIZE, TESTS = 20, 15


def fresh():
    fom = heat_equation_example()
    one = basic.ExpressionParameterFunctional("1.", fom.parameters)
    reductor = basic.ParabolicRBReductor(
        fom, product=fom.h1_0_semi_product, coercivity_estimator=one
    )
    return fom, reductor, fom.parameters.space(1, 100)


def true_error(reductor, solutions):
    fom, rom = reductor.fom, reductor.reduce()
    errors = (full - reductor.reconstruct(rom.solve(mu)) for mu, full in solutions.items())
    dt = fom.T / fom.time_stepper.nt
    return max(np.sqrt(dt * np.sum(fom.h1_0_semi_norm(error)[1:] ** 2)) for error in errors)


def row(method, reductor, evaluations, seconds, solutions):
    return {
        "method": method,
        "vectors": len(reductor.bases["RB"]),
        "estimates": evaluations,
        "CPU seconds": seconds,
        "true error": true_error(reductor, solutions),
    }


def until(target, search, solutions):
    """Run until the true error is within `target`; measuring it is not counted."""
    fom, reductor, space = fresh()
    measuring = 0.0

    def reached(so_far):
        nonlocal measuring
        began = time.process_time()
        done = true_error(reductor, solutions) <= target
        measuring += time.process_time() - began
        return bool(done)

    began = time.process_time()
    result = pdm(*from_pymor(fom, reductor, space), search=search, callback=reached)
    seconds = time.process_time() - began - measuring
    method = "pdm, search" if search else "pdm"
    return row(method, reductor, result.evaluations[-1], seconds, solutions), result.errors[-1]


def stopping_by_itself(tol, solutions):
    """With a tolerance, the run also pays for the thorough search that confirms it."""
    fom, reductor, space = fresh()
    began = time.process_time()
    result = pdm(*from_pymor(fom, reductor, space), tol=tol)
    seconds = time.process_time() - began
    return row("pdm, search, to a tolerance", reductor, result.evaluations[-1], seconds, solutions)


def rows():
    fom = heat_equation_example()
    solutions = {mu: fom.solve(mu) for mu in np.geomspace(1, 100, TESTS)}
    for samples in 10, 40:
        fom, reductor, space = fresh()
        began = time.process_time()
        basic.rb_greedy(fom, reductor, space.sample_uniformly(samples), max_extensions=SIZE)
        seconds = time.process_time() - began
        theirs = row(f"rb_greedy, {samples} samples", reductor, samples * SIZE, seconds, solutions)
        yield theirs
        for search in False, True:
            ours, estimate = until(theirs["true error"], search, solutions)
            yield ours
    yield stopping_by_itself(estimate, solutions)


if __name__ == "__main__":
    basic.set_log_levels({"pymor": "ERROR"})
    print_table(rows())
