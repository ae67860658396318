import numpy as np
import pytest
from helpers import SQUARE
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

from pdmlib import Box, gsm, pdm
from pdmlib.objectives import ActiveLearning, OptimalDesign


def quadratic(points):
    return points ** [0, 1, 2]


def linear(points):
    return np.column_stack([np.ones(len(points)), points])


def test_variance_is_the_textbook_formula():
    design, points = OptimalDesign(quadratic), np.linspace(-1, 1, 7)[:, None]
    runs = quadratic(pdm(design, Box(-1, 1), max_points=6).points)
    covariance = quadratic(points) @ np.linalg.inv(runs.T @ runs) @ quadratic(points).T
    assert_allclose(design.evaluate(points), covariance.diagonal(), rtol=1e-6)
    assert design.d_value() == pytest.approx(np.linalg.det(runs.T @ runs / 6) ** (1 / 3))
    assert np.array_equal(design.matrix, runs)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_quadratic_settles_on_three_replicated_levels(sampled):
    design = OptimalDesign(quadratic)
    if sampled:
        result = gsm(design, np.linspace(-1, 1, 21), max_points=30)
    else:
        result = pdm(design, Box(-1, 1), max_points=30, search=True)
    near = np.abs(result.points - [-1, 0, 1]) < 0.02
    assert near.sum(axis=0).tolist() == [10, 10, 10]


@pytest.mark.parametrize("seed", range(5))
def test_ten_factors_in_44_runs(seed):
    box = Box([-1] * 10, [1] * 10)
    runs = linear(pdm(OptimalDesign(linear), box, max_points=44, search=True, seed=seed).points)
    assert np.linalg.det(runs.T @ runs / 44) ** (1 / 11) >= 0.95  # an orthogonal design has 1


def test_features_that_vanish_at_the_start():
    result = pdm(OptimalDesign(lambda p: p), Box(-1, 1), max_points=4, search=True)
    assert np.abs(result.points).ravel().tolist() == [0, 1, 1, 1]


def step(points):
    return np.tanh(30 * (points[:, 0] - 0.3))


@pytest.mark.parametrize("regressor", [None, LinearRegression()])
def test_distances_and_oracle_calls(regressor):
    asked = []
    learner = ActiveLearning(lambda p: asked.append(p) or step(p), regressor)
    chosen, points = pdm(learner, SQUARE, max_points=12, search=True).points, SQUARE.sample(9)
    assert np.array_equal(np.vstack(asked), chosen)
    assert np.array_equal(learner.labels, step(chosen))
    expected = cdist(points, chosen)
    if regressor:
        guesses = LinearRegression().fit(chosen, step(chosen)).predict(points)
        expected *= np.abs(guesses[:, None] - step(chosen))
    assert_allclose(learner.evaluate(points), expected.min(axis=1))


def test_a_regressor_draws_points_to_where_the_labels_change():
    def near_the_step(regressor):
        points = pdm(ActiveLearning(step, regressor), SQUARE, max_points=40, search=True).points
        return (np.abs(points[:, 0] - 0.3) < 0.1).sum()

    assert near_the_step(KNeighborsRegressor(3, weights="distance")) > 1.5 * near_the_step(None)


def test_equal_labels_do_not_end_the_run_and_units_do_not_matter():
    wide = Box([0, 0], [1000, 1])
    flat = ActiveLearning(lambda p: np.zeros((len(p), 2)), LinearRegression(), box=wide)
    expected = pdm(ActiveLearning(step), SQUARE, max_points=9).points * [1000, 1]
    assert_allclose(pdm(flat, wide, max_points=9).points, expected)


def test_bad_functions_name_the_parameter():
    for objective in ActiveLearning(lambda p: p[:, 0] * np.nan), OptimalDesign(lambda p: p[:, 0]):
        with pytest.raises(ValueError, match=r"parameter \[0.5, 0.5\]"):
            pdm(objective, SQUARE)
