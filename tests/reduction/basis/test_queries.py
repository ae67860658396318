"""A model answers only what it was trained for."""

from functools import partial

import numpy as np
import pytest
from helpers import FIXTURES, rod_terms
from scipy.optimize import approx_fprime

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, gsm, pdm

STIFFNESS, MASS = sum(rod_terms(100)) * 101**2, np.eye(100)
LOAD, SENSOR = 1 + np.linspace(0, 1, 100), MASS[30]


def trained(problem, **options):
    rb = ReducedBasis(problem)
    pdm(rb, problem.box, tol=1e-8, **options)
    return rb


def wave(box):
    def weights(p):
        return np.column_stack([p[:, 0], -(p[:, 1] ** 2)])

    return AffineProblem(box, [STIFFNESS, MASS], LOAD, weights, outputs=SENSOR)


def rod(box):
    return AffineProblem(box, [STIFFNESS, MASS], LOAD, outputs=SENSOR)


def slow(p):
    return p[:, 1] < 2.5


QUERIES = "solve", "output", "error_estimate", "output_estimate"


@pytest.mark.parametrize("make", [wave, rod])
def test_a_point_outside_the_box_is_refused_by_its_axis_or_gets_infinite_estimates(make, tmp_path):
    problem = make(Box([1, 0.5], [2, 2.5], names=["c", "k"]))
    rb, points = trained(problem), [[1.5, 2], [1, 6.28]]
    rb.model().save(tmp_path / "model")
    load = partial(ReducedModel.load, tmp_path / "model", problem.matrix_weights)
    for made in rb.model, load:
        for query in QUERIES:
            with pytest.raises(ValueError, match=r"k = 6.28 lies outside \[0.5, 2.5\].*extrapol"):
                getattr(made(), query)(points)
        free = made(extrapolate=True)
        assert np.isinf(free.error_estimate(points)).tolist() == [False, True]
        assert np.isinf(free.output_estimate(points)).tolist() == [[False], [True]]
        assert free.output(points)[0] == pytest.approx(problem.solve(points[0])[30], rel=1e-4)


@pytest.mark.parametrize("log", [False, True])
def test_a_difference_step_over_any_edge_is_answered(log):
    problem = rod(Box([1, 1e-3], [1, 1e3], log=log))
    model = trained(problem, feasible=lambda p: p[:, 1] <= 500).model()
    for point, step in ([1, 1e-3], -1.5e-8), ([1, 500], 1.5e-8), ([1, 500], [1e-8, 3e-3]):
        found = approx_fprime(point, lambda p: model.output(p).item(), step)
        exact = approx_fprime(point, lambda p: problem.solve(p)[30], 1e-6 * np.maximum(point, 1))
        assert found[1] == pytest.approx(exact[1], rel=0.02)
        assert model.output_estimate(np.add(point, step)) < 1e-5
    for point in [1.001, 1], [1, 505], [1, 5e-4 if log else -1]:
        with pytest.raises(ValueError, match="not trained for"):
            model.output(point)


@pytest.mark.parametrize("run", ["pdm", "gsm", "shuffled"])
def test_a_point_that_feasible_kept_out_is_refused(run, tmp_path):
    box = Box([1, 0.5], [2, 10], names=["c", "k"])
    rb = ReducedBasis(wave(box))
    if run == "pdm":
        pdm(rb, box, tol=1e-8, feasible=slow)
    elif run == "gsm":
        gsm(rb, box.sample(500), tol=1e-8, feasible=slow)
    else:
        shuffled = Box([0.5, 1], [10, 2], names=["k", "c"])
        pdm(rb, shuffled, tol=1e-8, feasible=lambda p: slow(p[:, ::-1]))
    rb.model().save(tmp_path / "model")
    load = partial(ReducedModel.load, tmp_path / "model", rb.problem.matrix_weights, feasible=slow)
    for made in rb.model, load:
        assert made().output([1, 2]) == pytest.approx(rb.problem.solve([1, 2])[30], rel=1e-4)
        with pytest.raises(ValueError, match="not trained for"):
            made().output([[1, 2], [1, 6.28]])
        assert made(extrapolate=True).output_estimate([1, 6.28]) == np.inf


def test_a_file_needs_the_same_feasible_again():
    path = FIXTURES / "model_feasible_v7.npz"  # `rod` on [1, 10]², trained with `slow`
    with pytest.raises(ValueError, match="feasible="):
        ReducedModel.load(path)
    with pytest.raises(ValueError, match="allows other points"):
        ReducedModel.load(path, feasible=lambda p: p[:, 1] < 3)
    model = ReducedModel.load(path, feasible=slow)
    exact = rod(model.box).solve([7, 2])[30]
    assert abs(model.output([7, 2]) - exact) <= model.output_bound([7, 2]) < 1e-4 * exact
    with pytest.raises(ValueError, match="`feasible` does not allow"):
        model.output([7, 3])


def test_a_later_run_widens_the_domain_and_a_changed_feasible_does_not():
    box, top = Box([1, 1], [10, 10]), 3
    rb = trained(rod(box), feasible=lambda p: p[:, 1] < top)
    model, top = rb.model(), 4
    with pytest.raises(ValueError, match="feasible gives other values"):
        model.output([2, 3.5])
    pdm(rb, box, tol=1e-8)
    pdm(rb, box, tol=1e-10, feasible=slow)
    assert rb.model().error_estimate([2, 9]) <= 1e-8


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
    before = models[0].output([2, 8])
    h = 50
    for model in *models, rb.model():
        with pytest.raises(ValueError, match=f"{name} gives other values"):
            model.output([1, 9]) + model.output_bound([1, 9])
    with pytest.raises(ValueError, match=f"{name} gives other values"):
        models[0].save(tmp_path / "model")
    h = 1
    for model in models:
        assert np.array_equal(model.output([2, 8]), before)


def test_so_it_does_if_only_an_end_of_the_box_is_affected():
    cap = 100
    box = Box([1, 1], [10, 10])
    rb = trained(AffineProblem(box, [STIFFNESS, MASS], LOAD, lambda p: np.minimum(p, cap)))
    cap = 9.99
    with pytest.raises(ValueError, match="gives other values"):
        rb.model().solve([10, 10])
