"""Functions that mix the rows of a batch are refused, and exceptions say where they arose."""

import pickle

import numpy as np
import pytest
from helpers import LINE, SQUARE
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from sklearn.linear_model import LinearRegression

from pdmlib import Box, EmpiricalInterpolation, gsm, pdm, pointwise
from pdmlib._support.functions import require_rowwise
from pdmlib.objectives import ActiveLearning, OptimalDesign

BOX = Box(1, 3)
MIXING = {
    "norm": lambda wave: wave / np.linalg.norm(wave),
    "max": lambda wave: wave / wave.max(),
    "min": lambda wave: wave / wave.min(),
    "mean": lambda wave: wave - wave.mean(),
    "offset": lambda wave: 1e4 + wave / wave.sum(),
}


@pytest.mark.parametrize("kind", [EmpiricalInterpolation, OptimalDesign])
@pytest.mark.parametrize("mix", MIXING)
@given(exponent=st.integers(-15, 15), sampled=st.booleans())
def test_mixed_rows_are_refused_in_any_units(kind, mix, exponent, sampled):
    objective = kind(lambda p: 10.0**exponent * MIXING[mix](np.exp(p * (LINE[::40] + 0.5))))
    with pytest.raises(ValueError, match=r"mixes the rows.*pointwise"):
        gsm(objective, BOX.sample(50), max_points=4) if sampled else pdm(
            objective, BOX, 0, 0, 4, search=False
        )


def test_a_tiny_feature_that_mixes_beside_a_huge_one():
    design = OptimalDesign(lambda p: np.column_stack([1e11 * p, 1e-9 * p**2 / p.max()]))
    with pytest.raises(ValueError, match="mixes the rows"):
        pdm(design, BOX, max_points=4)


@pytest.mark.parametrize("kind", [EmpiricalInterpolation, OptimalDesign])
def test_mixing_that_the_first_mirrored_candidates_hide(kind):
    objective = kind(lambda p: np.cos(p * LINE[::40] * 5) / (1 + p**2).max())
    with pytest.raises(ValueError, match="mixes the rows"):
        pdm(objective, Box(-1, 1), max_points=6)


@pytest.mark.parametrize("dim", [2, 3, 6])
def test_mixing_that_only_the_start_gives_away(dim):
    def function(points):
        squares = (points**2).sum(axis=1)
        return np.cos(points @ np.arange(1, dim + 1)[:, None] * LINE) / (1 + squares.max())

    with pytest.raises(ValueError, match="mixes the rows"):
        pdm(EmpiricalInterpolation(function), Box([-1] * dim, [1] * dim), max_points=2)


def test_the_trial_costs_eight_evaluations_once():
    asked = []
    eim = EmpiricalInterpolation(lambda p: asked.extend(p.tolist()) or np.sin(p @ WEIGHTS[:2]))
    eim.extend([0.5, 0.5])
    for seed in range(3):
        eim.evaluate(SQUARE.sample(10, seed=seed))
    assert len(asked) == 1 + 30 + 8


def decay(points):
    rates = points[:, 0]
    return solve_ivp(
        lambda t, y: -rates * y, (0, 1), np.ones(len(rates)), t_eval=LINE, rtol=1e-6, atol=1e-9
    ).y


RNG = np.random.default_rng(0)
WEIGHTS = RNG.normal(size=(200, 30))
HONEST = {
    "single precision": lambda p: np.sin(p * LINE, dtype="f4") @ WEIGHTS.astype("f4"),
    "a column of round-off": lambda p: np.column_stack(
        [p, np.sin(p * LINE) @ WEIGHTS[:, :2] - np.sin(p * LINE)[:, ::-1] @ WEIGHTS[::-1, :2]]
    ),
    "one solve for the batch": decay,
    "random": lambda p: p * LINE + RNG.normal(0, 0.1, (len(p), len(LINE))),
    "zero": lambda p: 0 * p,
    "norm per row": lambda p: np.exp(p * LINE) / np.exp(p * LINE).max(axis=1, keepdims=True),
}


@pytest.mark.parametrize("name", HONEST)
@given(seed=st.integers(0, 1000), one_unit=st.booleans())
def test_honest_functions_pass(name, seed, one_unit):
    sizes = []
    points = BOX.sample(9, seed=seed)
    require_rowwise(
        lambda p: sizes.append(len(p)) or HONEST[name](p), points, "f", one_unit=one_unit
    )
    assert sizes[:5] == [4, 1, 1, 1, 1]


@pointwise
def waveform(point):
    return MIXING["norm"](np.sin(point[0] * LINE))


def test_pointwise_gives_the_function_of_one_point():
    eim, samples = EmpiricalInterpolation(pickle.loads(pickle.dumps(waveform))), BOX.sample(50)
    gsm(eim, samples, tol=1e-6)
    waves = np.sin(samples * LINE)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    assert np.abs(eim.interpolate(waves[:, eim.indices]) - waves).max() <= 1e-6
    assert pickle.loads(pickle.dumps(pointwise(np.sum)))([[1, 2], [3, 4]]).tolist() == [3, 7]


def test_a_regressor_that_mixes_rows_is_refused_at_no_cost_in_labels():
    class Normalising(LinearRegression):
        def predict(self, points):
            return super().predict(points / points.max())

    asked = []
    learner = ActiveLearning(lambda p: asked.append(p) or p.sum(axis=1), Normalising())
    with pytest.raises(ValueError, match=r"regressor\.predict mixes"):
        pdm(learner, SQUARE, max_points=9)
    assert len(asked) == len(learner.labels) == 3


@pytest.mark.parametrize("kind", [EmpiricalInterpolation, OptimalDesign])
def test_an_exception_keeps_its_type_and_names_the_parameter(kind):
    def solver(points):
        if (points == 37).any():
            raise ArithmeticError("no convergence")
        return points ** [0, 1]

    with pytest.raises(ArithmeticError) as caught:
        gsm(kind(solver), np.arange(100))
    (note,) = caught.value.__notes__
    assert "at parameter [37.0]" in note


def test_a_failing_oracle_is_asked_once():
    asked = []
    with pytest.raises(IndexError, match=r"oracle at parameter \[0.5, 0.5\].*pointwise"):
        pdm(ActiveLearning(lambda p: asked.append(p) or p[1]), SQUARE)
    assert len(asked) == 1
