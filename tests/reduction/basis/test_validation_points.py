"""Full solutions outside the basis set the estimate's factor, and those of the outputs."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from threading import current_thread, main_thread

import numpy as np
import pytest
from helpers import FIXTURES, rod_terms
from linear_problems import (
    damped_wave,
    direct_solutions,
    model_errors,
    sheared_patches,
    trial_points,
    wave_weights,
    with_one,
)
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve
from scripts import places
from solve_log import recorded_solves

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, gsm, pdm, verify
from pdmlib.reduction.stability.constant import Unproven

PIECES = rod_terms(90, 9)


def soft_insert(**options):
    """A rod whose last piece is up to 10,000 times softer, and has a small load of its own."""
    matrices = [
        PIECES[8] + PIECES[7],
        PIECES[1],
        PIECES[4],
        sum(PIECES[q] for q in (0, 2, 3, 5, 6)),
    ]
    load = np.eye(90)[30] + 1e-4 * (np.arange(90) > 72)
    box = Box([1e-4, 0.5, 0.5], [1, 2, 2], log=[True, False, False], names=["soft", "a", "b"])
    options = {"outputs": np.eye(90)[[30, 80]]} | options
    return AffineProblem(box, matrices, load, with_one, **options)


def trained(problem, error="estimate", box=None, **options):
    rb = ReducedBasis(problem, error, relative=True)
    return rb, pdm(rb, box or problem.box, **options)


def relative_errors(problem, model, points):
    return np.divide(*model_errors(problem, model, points))


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("solver", [None, spsolve])
def test_a_soft_part_that_no_run_would_visit_is_within_the_tolerance(search, solver):
    problem = soft_insert(solver=solver)
    rb, result = trained(problem, tol=1e-4, search=search)
    assert result.stop == "tolerance"
    assert relative_errors(problem, rb.model(), places(problem.box, 30)).max() <= 1e-4


def test_without_the_search_a_bad_validation_point_is_added_and_the_run_goes_on_as_it_was():
    problem = sheared_patches(2)
    rb, result = trained(problem, tol=1e-6)
    ends = np.array([problem.box.lower, problem.box.upper])
    assert result.searched.any()
    assert relative_errors(problem, rb.model(), ends).max() <= 1e-6
    assert not pdm(rb, problem.box, tol=1e-7, search=False).search


@pytest.mark.parametrize("make", [soft_insert, damped_wave, sheared_patches])
@pytest.mark.parametrize("error", ["estimate", "projection"])
def test_the_estimate_is_honest_at_every_size(make, error, monkeypatch):
    problem = make()
    if make is soft_insert and error == "projection":
        no_bound = Unproven("so that its model has to estimate")
        monkeypatch.setattr("pdmlib.reduction.basis.basis.find_coercivity", lambda _: no_bound)
    rb, _ = trained(
        problem,
        error,
        max_points=12,
        search=True,
        search_budget=2000 if error == "projection" else None,
    )
    points = places(problem.box, 20)
    for size in range(2, rb.model().size + 1):
        model = rb.model().truncate(size)
        errors, norms = model_errors(problem, model, points)
        estimates = model.error_estimate(points, relative=False)
        assert (errors <= estimates + 1e-20 * norms).mean() >= 0.95
        assert (errors <= 3 * estimates + 1e-20 * norms).all()


def test_an_early_shortfall_does_not_stay():
    problem = soft_insert(outputs=None)
    rb, _ = trained(problem, max_points=3)
    early = rb.model()
    pdm(rb, problem.box, tol=1e-6, search=True)
    for point in problem.box.sample(5):
        rb.extend(point)
    point = problem.box.lower * [1, 1.5, 2.5]
    assert early.error_estimate(point) >= relative_errors(problem, early, point[None]) > 1e-4
    factors = rb.model()._online.factors[:, 0]
    assert factors[-1] < factors.max() / 100


@pytest.mark.parametrize("make", [damped_wave, sheared_patches])
def test_an_outputs_estimate_covers_its_error_without_being_far_off(make):
    problem = make()
    rb, _ = trained(problem, tol=1e-5, search=True)
    points = places(problem.box, 50)
    exact = direct_solutions(problem, points) @ problem.outputs.T
    for model in rb.model(), rb.model().truncate(8):
        missed = abs(exact - model.output(points))
        estimates = model.output_estimate(points)
        assert estimates.shape == missed.shape
        assert (estimates + 1e-12 < missed).mean() <= 0.02
        assert estimates.ravel()[missed.argmax()] >= missed.max()
        assert np.median(estimates / missed) < 100


@pytest.mark.parametrize("error", ["bound", "estimate"])
def test_where_there_is_a_proof_an_outputs_estimate_is_its_bound(error):
    problem = soft_insert()
    model, points = trained(problem, error, max_points=3)[0].model(), problem.box.sample(5)
    assert np.array_equal(model.output_estimate(points), model.output_bound(points))


def test_verify_reports_each_outputs_largest_error():
    problem = soft_insert()
    rb, _ = trained(problem, max_points=3)
    solved = recorded_solves(problem)
    report = verify(rb, samples=10, search=False)
    assert len(solved) <= 18
    points = np.vstack([solved, problem.box.sample(8, "corners")])
    missed = abs(direct_solutions(problem, points) @ problem.outputs.T - rb.model().output(points))
    assert_allclose(report.outputs, missed.max(axis=0), rtol=1e-8)
    assert f"outputs   {report.outputs[0]:.3g}, {report.outputs[1]:.3g}" in str(report)


@pytest.mark.parametrize("error", ["bound", "residual"])
def test_a_model_with_a_bound_pays_for_no_validation_point(error):
    problem = soft_insert()
    rb = ReducedBasis(problem, error, relative=False)
    solved = recorded_solves(problem)
    for point in problem.box.sample(3):
        rb.extend(point)
    rb.model().error_estimate(problem.box.center)
    assert len(solved) == 3


def test_validation_points_keep_to_a_smaller_box_with_shuffled_axes_and_to_feasible():
    problem = soft_insert()
    rb = ReducedBasis(problem, "estimate", relative=False)
    solved = recorded_solves(problem)
    box = Box([0.5, 0.01, 1], [2, 1, 2], [False, True, False], ["a", "soft", "b"])
    pdm(rb, box, tol=1e-8, feasible=lambda p: p[:, 0] + p[:, 2] < 3.2, search=False)
    rb.model()
    soft, a, b = np.transpose(solved)
    assert len(solved) > 16
    assert (soft.min(), b.min()) == pytest.approx((0.01, 1))
    assert (a + b < 3.2).all()


def test_the_validation_points_of_a_fixed_sample_are_samples():
    problem = soft_insert()
    rb, samples = ReducedBasis(problem, "estimate", relative=False), problem.box.sample(60)
    solved = recorded_solves(problem)
    gsm(rb, samples, max_points=3)
    assert len(solved) > 16
    assert {tuple(point) for point in solved} <= {tuple(point) for point in samples}


def test_a_validation_point_without_a_solution_is_passed_over():
    problem = AffineProblem(Box([0, 1], [1, 2]), [-PIECES[0], -sum(PIECES[1:])], np.ones(90))
    assert trained(problem, tol=1e-2, search=False)[1].stop == "tolerance"


def test_the_executor_solves_them_while_it_is_open():
    threads = []

    def solver(matrix, load):
        threads.append(current_thread())
        return spsolve(matrix, load)

    problem = soft_insert(solver=solver)
    threads.clear()
    with ThreadPoolExecutor(2) as pool:
        rb, late = (ReducedBasis(problem, "estimate", pool, relative=False) for _ in range(2))
        rb.evaluate(problem.box.center)
    assert len(threads) >= 16
    assert main_thread() not in threads
    assert_allclose(late.evaluate(problem.box.lower), rb.evaluate(problem.box.lower))


def test_a_resumed_run_takes_its_validation_points_from_the_checkpoint(tmp_path):
    problem, path = damped_wave(1), tmp_path / "run.npz"
    unbroken = trained(problem, max_points=7)[1]
    trained(problem, max_points=5, checkpoint=path)
    stored = shutil.copy(FIXTURES / "checkpoint_witnesses_v5.npz", tmp_path)
    solved = recorded_solves(problem)
    for checkpoint in path, stored:
        rb = ReducedBasis(problem, relative=True)
        solved.clear()
        resumed = pdm(rb, problem.box, max_points=7, checkpoint=checkpoint)
        assert len(resumed.points) == 7
        assert len(solved) <= 2 + 16 * (checkpoint == stored)  # another machine may round otherwise
        if checkpoint == path:
            assert_allclose(resumed.errors, unbroken.errors, rtol=1e-6)


def test_the_factors_are_saved(tmp_path):
    problem = damped_wave(1)
    model, points = trained(problem, max_points=7)[0].model(), trial_points(problem.box)
    model.save(tmp_path / "model.npz")
    loaded = ReducedModel.load(tmp_path / "model.npz", wave_weights)
    for size in 3, 7:
        for name in "error_estimate", "output_estimate":
            ours, theirs = (getattr(each.truncate(size), name) for each in (model, loaded))
            assert_allclose(theirs(points), ours(points), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("size", [3, 7])
def test_a_stored_model_of_version_6_keeps_its_estimate(size):
    problem, path = damped_wave(1), FIXTURES / "model_wave_v6.npz"
    model, point = ReducedModel.load(path, wave_weights).truncate(size), problem.box.sample(1)[0]
    root = np.linalg.cholesky(problem.product.toarray())
    matrix = np.linalg.solve(root, problem.matrix(point) @ model.basis)
    _, square, _, stretches = np.linalg.lstsq(matrix, np.linalg.solve(root, problem.load(point)))
    expected = np.load(path)["factors"][size, 0] * square / stretches[-1] ** 2
    assert_allclose(model.error_estimate(point, relative=False), expected, rtol=1e-5)


@pytest.mark.parametrize("version", [3, 4])
def test_an_older_model_says_to_build_it_anew_also_when_it_is_saved_again(version, tmp_path):
    problem = sheared_patches(1)
    old = ReducedModel.load(FIXTURES / f"model_shape_v{version}.npz", problem.matrix_weights)
    old.save(tmp_path / "again.npz")
    again = ReducedModel.load(tmp_path / "again.npz", problem.matrix_weights)
    assert again.error_estimate(problem.box.lower) == old.error_estimate(problem.box.lower)
    for model in old, again:
        with pytest.raises(ValueError, match="build it anew"):
            model.output_estimate(problem.box.center)
