"""A model answers only what it was trained for."""

import numpy as np
import pytest
from helpers import rod_terms

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, pdm

STIFFNESS, MASS = sum(rod_terms(100)) * 101**2, np.eye(100)
LOAD, SENSOR = 1 + np.linspace(0, 1, 100), MASS[30]


def trained(problem, **options):
    rb = ReducedBasis(problem)
    pdm(rb, problem.box, tol=1e-8, **options)
    return rb


@pytest.mark.parametrize(
    "name", ["matrix_weights", "load_weights", "dirichlet_weights", "output_weights", "coercivity"]
)
def test_a_model_refuses_once_a_constant_in_its_function_has_moved_on(name, tmp_path):
    h = 1

    def weights(p):
        return p * [1, h] if name == "matrix_weights" else h * p.min(axis=1) / 6

    options = {"outputs": SENSOR, "dirichlet": ([0], 1), name: weights}
    problem = AffineProblem(Box([1, 1], [10, 10]), [STIFFNESS, MASS], LOAD, **options)
    rb = trained(problem)
    rb.model().save(tmp_path / "model")
    models = [rb.model(), ReducedModel.load(tmp_path / "model", **{name: weights})]
    h = 50
    for model in *models, rb.model():
        with pytest.raises(ValueError, match=f"{name} gives other values"):
            model.output([1, 9]) + model.output_bound([1, 9])
    with pytest.raises(ValueError, match=f"{name} gives other values"):
        models[0].save(tmp_path / "model")
    h = 1
    for model in models:
        assert model.output([1, 9]) == pytest.approx(problem.solve([1, 9])[30], rel=1e-4)


def test_so_it_does_if_only_an_end_of_the_box_is_affected():
    cap = 100
    box = Box([1, 1], [10, 10])
    rb = trained(AffineProblem(box, [STIFFNESS, MASS], LOAD, lambda p: np.minimum(p, cap)))
    cap = 9.99
    with pytest.raises(ValueError, match="gives other values"):
        rb.model().solve([10, 10])
