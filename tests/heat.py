"""The classes of tutorial 10, and its problem as a pyMOR model."""

from types import SimpleNamespace

import matplotlib
import nbformat
import numpy as np
from helpers import ROOT
from pymor import basic
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.parameters.functionals import GenericParameterFunctional
from threadpoolctl import threadpool_limits

TUTORIAL = ROOT / "notebooks" / "tutorials" / "10_time_dependent_problems.ipynb"


def tutorial():
    """What the tutorial has defined once it has its objective."""
    variables = {}
    for cell in nbformat.read(TUTORIAL, as_version=4).cells:
        if cell.cell_type == "code" and "PodGreedy" not in variables:
            with matplotlib.rc_context(), threadpool_limits():  # it sets both
                exec(cell.source, variables)
    return SimpleNamespace(**variables)


def in_pymor(heat, basis=None):
    """The model and its reductor. That gives the root of Δ/α, for the tutorial's bound Δ."""
    basic.set_log_levels({"pymor": "ERROR"})

    def signal(column):
        def at(mu):
            return heat.signals[round(mu["t"][0] / heat.dt) - 1, column]

        return GenericParameterFunctional(at, {"t": 1})

    weights = [basic.ProjectionParameterFunctional("p", 6, q) for q in range(6)]
    terms = [basic.NumpyMatrixOperator(term.tocsc()) for term in heat.terms]
    loads = [basic.NumpyMatrixOperator(load[:, None]) for load in heat.heaters]
    mass = basic.NumpyMatrixOperator(heat.M.tocsc())
    fom = basic.InstationaryModel(
        heat.times[-1],
        mass.source.zeros(),
        basic.LincombOperator(terms, weights),
        basic.LincombOperator(loads, [signal(0), signal(1)]),
        mass=mass,
        time_stepper=ImplicitEulerTimeStepper(len(heat.times)),
        products={"l2": mass},
    )
    reductor = basic.ParabolicRBReductor(
        fom,
        None if basis is None else fom.solution_space.from_numpy(np.array(basis.T)),
        product=basic.NumpyMatrixOperator(heat.X),
        coercivity_estimator=basic.ExpressionParameterFunctional("min(p) / 5.5", {"p": 6}),
    )
    return fom, reductor
