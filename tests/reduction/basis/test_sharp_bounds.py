"""Cases in which a bound is attained, or nearly, so that no term of it can be left out."""

import numpy as np
import pytest
from helpers import rod_terms
from hypothesis import given
from hypothesis import strategies as st
from linear_problems import direct_solutions, model_errors, trial_points, with_one
from numpy.testing import assert_allclose
from scipy import sparse

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, pdm
from pdmlib.reduction.accuracy import Fit, StatedError
from pdmlib.reduction.basis._dual_norm import ResidualBasis
from pdmlib.reduction.basis._residuals import Sketched
from pdmlib.reduction.basis._terms import Terms

STIFFNESS = sum(rod_terms(30))
X = np.linspace(0, 1, 30)
BOX = Box([0.01, -1], [1, 1])
POINTS = trial_points(BOX)


def scaled(loads, matrix=STIFFNESS, **options):
    """A(p) is a multiple of one matrix, so that the coercivity is exact."""
    return AffineProblem(
        BOX, matrix, loads, lambda p: p[:, 0], lambda p: with_one(p[:, 1]), **options
    )


def with_snapshots(problem, points, error=None, relative=True):
    rb = ReducedBasis(problem, error, relative=relative)
    for point in points:
        rb.extend(point)
    return rb


def test_with_the_exact_coercivity_the_bound_is_the_error():
    problem = scaled([np.sin(7 * X), X])
    model = with_snapshots(problem, [[1, 0.5]]).model()
    errors, norms = model_errors(problem, model, POINTS, energy=True)
    assert_allclose(model.error_bound(POINTS, relative=False), errors, rtol=1e-6)
    assert_allclose(model.error_bound(POINTS), errors / norms, rtol=1e-6)


def test_a_relative_bound_allows_for_a_solution_that_is_smaller_than_the_reduced_one():
    matrices = [np.eye(2), [[0, 1], [-1, 0]]]
    loads = [[0, 1], [1, 0]]
    box = Box([-1, -1], [1, 1])
    problem = AffineProblem(
        box, matrices[::-1], loads, lambda p: with_one(p[:, 0]), lambda p: with_one(p[:, 1])
    )
    model, points = with_snapshots(problem, [[0, 0]]).model(), trial_points(box) / 3
    bounds = model.error_bound(points, relative=False)
    least_norms = abs(model.solve(points)[:, 0]) - np.sqrt(bounds)  # by the triangle inequality
    assert (np.linalg.norm(direct_solutions(problem, points), axis=1) > least_norms - 1e-12).all()
    assert_allclose(model.error_bound(points), bounds / least_norms**2)


def test_a_bound_allows_for_a_field_that_varies_less_than_the_reduced_one():
    wave = np.cos(np.pi * X)
    matrix = sparse.identity(30)
    rb = with_snapshots(scaled([0.2 * wave, 300 + wave], matrix), [[1, 1]])
    assert "variation" in rb.error_meaning
    points = POINTS[POINTS[:, 1] < 0.9]
    ratios = rb.model().error_bound(points) / rb.true_error(points)
    assert 1 <= ratios.min() < 1.5


def test_a_constant_in_one_of_two_fields_does_not_count_as_variation():
    """The first field is held at 300, and nothing but the second one changes."""
    pieces = rod_terms(30, 4)
    matrices = [sparse.block_diag([0 * STIFFNESS, piece]) for piece in pieces]
    steps = sparse.csr_array(np.diff(np.eye(30), axis=0))
    matrices.append(sparse.block_diag([steps.T @ steps, 0 * STIFFNESS]))
    load = np.append(np.zeros(30), np.full(30, 1e-3))
    box = Box([1] * 4, [9] * 4)
    problem = AffineProblem(box, matrices, load, with_one, dirichlet=([0], 300))
    rb = ReducedBasis(problem, relative=True)
    pdm(rb, box, tol=1e-4, search=True)
    points = trial_points(box)
    exact = direct_solutions(problem, points).real[:, 30:]
    errors = exact - rb.model().reconstruct(rb.model().solve(points))[:, 30:]
    assert (errors.std(axis=1) <= 1e-2 * np.ptp(exact, axis=1)).all()
    assert (rb.true_errors(points)[:, 1] > 1e-4).any()


def test_an_output_along_the_error_attains_its_bound():
    loads = np.eye(3)[:2]
    problem = scaled(loads, np.eye(3), outputs=loads[0])
    model = with_snapshots(problem, [[1, 0]]).model()
    missed = abs(direct_solutions(problem, POINTS) @ loads[0] - model.output(POINTS)[:, 0])
    ratios = model.output_bound(POINTS)[:, 0] / missed
    assert_allclose(ratios, 1, rtol=1e-6)


def test_without_symmetry_the_load_as_an_output_gains_nothing():
    """The residual is tiny, but that of the transposed system is not."""
    problem = AffineProblem(
        Box(0, 1),
        [[[0, 1], [0.01, 0]], np.eye(2)],
        [1, 0],
        with_one,
        product=np.eye(2),
        coercivity=lambda p: 1 - 0.51 * p[:, 0],
        outputs=[1, 0],
    )
    model, points = with_snapshots(problem, [[0]]).model(), problem.box.sample(20)
    missed = abs(direct_solutions(problem, points)[:, 0] - model.output(points)[:, 0])
    assert (model.output_bound(points)[:, 0] >= missed).all()


def test_complex_output_weights_attain_the_bound():
    loads = np.eye(3)[:2]
    terms = [loads[0], 1j * loads[0]]  # whose sum is 2 with these weights, and 0 with conjugates
    problem = scaled(
        loads, np.eye(3), outputs=terms, output_weights=lambda p: np.tile([1, -1j], (len(p), 1))
    )
    model = with_snapshots(problem, [[1, 0]]).model()
    missed = abs(2 * direct_solutions(problem, POINTS) @ loads[0] - model.output(POINTS)[:, 0])
    assert_allclose(model.output_bound(POINTS)[:, 0], missed, rtol=1e-6)


def test_what_was_dropped_from_the_residual_still_counts(tmp_path):
    problem = scaled([np.sin(7 * X), X])
    model = with_snapshots(problem, [[1, 0.5]]).model()
    model.save(tmp_path / "whole.npz")
    arrays = dict(np.load(tmp_path / "whole.npz"))
    arrays["slack"] += np.linalg.norm(arrays["residual"][:, 1:], axis=1)
    arrays["residual"] = arrays["residual"][:, :1]
    np.savez(tmp_path / "cut.npz", **arrays)
    cut = ReducedModel.load(tmp_path / "cut.npz", problem.matrix_weights, problem.load_weights)
    errors, _ = model_errors(problem, cut, POINTS, energy=True)
    assert (cut.error_bound(POINTS, relative=False) >= errors).all()


@given(st.floats(-12, -2), st.integers(0, 99))
def test_coordinates_and_slack_together_keep_every_norm(decades, seed):
    rng = np.random.default_rng(seed)
    term, nudge = rng.standard_normal((2, 50))
    terms = np.array([term, term + 0.1 * 10**decades * nudge])
    basis = ResidualBasis(50)
    for row in terms:
        basis.add(row[None].copy(), np.array([10**decades]))
    kept = np.linalg.norm([1, -1] @ basis.coordinates)
    assert kept < np.linalg.norm([1, -1] @ terms) / 2 < (kept + basis.slack.sum()) / 2 * 1.001


def test_a_residual_that_was_minimised_in_a_sketch_is_raised_to_the_true_one():
    rng = np.random.default_rng(0)
    matrix, size = sparse.identity(2000), 150
    problem = AffineProblem(Box(1, 2), matrix, rng.standard_normal((20, 2000)), None, ones(20))
    vectors = np.linalg.qr(rng.standard_normal((2000, size))).Q.T
    sketched = Sketched(Terms(problem))
    loads, terms = np.split(sketched.of(vectors, np.zeros(size)).coordinates, [20])
    coefficients, squares, *_ = np.linalg.lstsq(terms.T, loads.T, rcond=None)
    true = np.linalg.norm(problem.loads - coefficients.T @ vectors, axis=1) ** 2
    ratios = sketched.shortfall(size, is_minimised=True) * squares / true
    assert 1 <= ratios.min() <= ratios.max() < 2


def ones(count):
    return lambda points: np.ones((len(points), count))


def test_a_problems_own_error_is_added_to_the_norm_and_grows_where_it_is_less_stable():
    exact, inexact = (scaled([np.sin(7 * X), X]) for _ in range(2))
    # Its errors were seen where the matrix was three times that at the centre.
    error = StatedError(found=0.01, margin=2, stability=3, outputs=np.zeros(0), least_size=0)
    inexact.system.fit = Fit(BOX, 0.0, error, size=None, true_solutions=np.asarray)
    plain, wary = (
        with_snapshots(problem, [[1, 0.5]], "estimate", relative=False).model()
        for problem in (exact, inexact)
    )
    added = np.sqrt(wary.error_estimate(POINTS)) - np.sqrt(plain.error_estimate(POINTS))
    softer = np.maximum(BOX.center[0] / POINTS[:, 0], 1)
    assert added == pytest.approx(0.02 * softer * abs(plain.solve(POINTS)[:, 0]))
