"""Designs, active learning, EIM and the comparison of stored arrays do not depend on units."""

import shutil

import numpy as np
import pytest
from helpers import BUMP_BOX, FIXTURES, SQUARE, bump
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from pdmlib import Box, EmpiricalInterpolation, gsm, pdm
from pdmlib._support.storage import agree
from pdmlib.objectives import ActiveLearning, OptimalDesign

UNIT = st.floats(-12, 12).map(lambda exponent: 10**exponent)


def units(count):
    return st.lists(UNIT, min_size=count, max_size=count).map(np.array)


def quadratic(points):
    return points ** [0, 1, 2]


def efficiency(unit_runs):
    """Of a quadratic design on [0, 1], against a third of the runs at 0, 1/2 and 1."""
    runs, best = quadratic(unit_runs), quadratic(np.array([[0], [0.5], [1]]))
    return (np.linalg.det(runs.T @ runs / len(runs)) / np.linalg.det(best.T @ best / 3)) ** (1 / 3)


@given(UNIT, units(3), st.sampled_from([0, 300]), st.booleans())
def test_a_design_is_optimal_in_any_units(length, scales, offset, sampled):
    box = Box(offset * length, (offset + 1) * length)
    design = OptimalDesign(lambda p: quadratic(p) * scales)
    if sampled:
        result = gsm(design, np.linspace(box.lower, box.upper, 21), max_points=12)
    else:
        result = pdm(design, box, max_points=12, search=True)
    quality = efficiency(box.to_unit(result.points))
    assert quality > 0.97
    best = (1 / 432) ** (1 / 3) * length**2 * scales.prod() ** (2 / 3)
    assert design.d_value() / best == pytest.approx(quality, 1e-4)


@given(UNIT, units(3))
def test_a_design_made_by_hand_has_the_textbook_variance(length, scales):
    design, runs = OptimalDesign(lambda p: quadratic(p) * scales), np.c_[[0, 1, 0.4, 0.9]]
    for run in runs:
        design.extend(run * length)
    grid, matrix = np.linspace([0], [1], 7), quadratic(runs)
    covariance = quadratic(grid) @ np.linalg.inv(matrix.T @ matrix) @ quadratic(grid).T
    assert_allclose(design.evaluate(grid * length), covariance.diagonal(), rtol=1e-8)


def test_an_explicit_ridge_is_absolute():
    design = OptimalDesign(lambda p: p, ridge=1e-6)
    pdm(design, Box(0, 2e-3), max_points=1)
    assert design.evaluate(2e-3) == pytest.approx(4e-6 / (1e-6 + 1e-6))


def test_features_of_order_one_get_the_plain_ridge():
    box = Box([-1] * 3, [1] * 3)
    runs = [pdm(OptimalDesign(lambda p: p, ridge), box, max_points=8) for ridge in (None, 1e-8)]
    assert np.array_equal(runs[0].errors, runs[1].errors)


def total(points):
    return points.sum(axis=1)


@given(UNIT, st.floats(1.1, 12))
def test_a_learner_ignores_no_axis_and_keeps_its_tolerance(length, decades):
    box = Box(0, [length, length * 10**decades])
    result = pdm(ActiveLearning(total), box, tol=0.25 * box.upper[1], search=False)
    expected = pdm(ActiveLearning(total), SQUARE, tol=0.25, search=False)
    assert_allclose(box.to_unit(result.points), expected.points)


def test_comparable_axes_keep_plain_distances():
    learner, points = ActiveLearning(total), BUMP_BOX.sample(5)
    chosen = pdm(learner, BUMP_BOX, max_points=5).points
    assert_allclose(learner.evaluate(points), cdist(points, chosen).min(axis=1))


@given(units(2), UNIT)
def test_an_interpolation_chooses_the_same_points_in_any_units(lengths, scale):
    box = Box(BUMP_BOX.lower * lengths, BUMP_BOX.upper * lengths)
    result = pdm(
        EmpiricalInterpolation(lambda p: scale * bump(p / lengths)), box, 0, 1e-2, search=False
    )
    expected = pdm(EmpiricalInterpolation(bump), BUMP_BOX, 0, 1e-2, search=False)
    assert box.contains(result.points).all()
    assert not box.contains(box.upper * [1, 1 + 1e-9]).any()
    assert_allclose(result.errors[:3] / scale, expected.errors[:3])
    assert abs(len(result.points) - len(expected.points)) <= 2  # mirror images tie


@given(units(2), st.sampled_from([(2,), (3, 2)]))
def test_stored_arrays_agree_up_to_round_off_only(scales, shape):
    stored = np.ones(shape) * scales
    assert agree(stored, stored * (1 + 1e-13))
    assert not agree(stored, stored * [1, 1.001])


@pytest.mark.parametrize("name", ["design", "learner"])
def test_checkpoints_of_version_1_go_on_as_they_began(name, tmp_path):
    wide, path = (
        Box([0, 0], [1000, 1]),
        shutil.copy(FIXTURES / f"checkpoint_{name}_v1.npz", tmp_path),
    )
    objective, as_then, box = {
        "design": (OptimalDesign(quadratic), OptimalDesign(quadratic, 1e-8), Box(-1, 1)),
        "learner": (ActiveLearning(total), ActiveLearning(total, box=SQUARE), wide),
    }[name]
    resumed = pdm(objective, box, max_points=7, checkpoint=path)
    assert_allclose(resumed.errors, pdm(as_then, box, max_points=7).errors)


def test_a_checkpoint_whose_ridge_swamps_the_features_goes_on_with_one_that_suits_them(tmp_path):
    path = shutil.copy(FIXTURES / "checkpoint_small_design_v1.npz", tmp_path)
    design, new = OptimalDesign(quadratic), np.array([[2e-4], [9e-4]])
    rows = quadratic(1e3 * pdm(design, Box(0, 1e-3), max_points=5, checkpoint=path).points)
    variances = np.diag(
        quadratic(1e3 * new) @ np.linalg.solve(rows.T @ rows, quadratic(1e3 * new).T)
    )
    assert_allclose(design.evaluate(new), variances, rtol=1e-4)
