"""The tolerance of a fitted problem's model is about the user's own system."""

from functools import cache

import numpy as np
import pytest
import scripts
from helpers import FIXTURES
from numpy.testing import assert_allclose
from scripts import places

from pdmlib import (
    AffineProblem,
    Box,
    ReducedBasis,
    ReducedModel,
    ToleranceWarning,
    from_assembler,
    gsm,
    pdm,
    verify,
)

TOL = 1e-5


@cache
def trained(name):
    script = getattr(scripts, name)()
    problem = script.fitted(TOL)
    basis = ReducedBasis(problem, relative=True)
    assert pdm(basis, script.box, tol=TOL, search=True).stop == "tolerance"
    return script, problem, basis


@pytest.mark.parametrize("name", ["fin", "horn", "arm", "stream", "channel"])
def test_the_true_error_is_below_the_estimate_and_the_tolerance(name):
    script, problem, basis = trained(name)
    model = basis.model()
    points = places(script.box, 15)
    errors = script.model_errors(problem, model, points)
    assert (errors <= model.error_estimate(points)).all()
    assert errors.max() <= TOL
    if name != "channel":  # whose error is relative to the weaker of its two fields
        assert_allclose(basis.true_errors(points)[:, -1], errors, rtol=1e-5, atol=1e-20)
    assert (errors <= 1.001 * basis.true_error(points) + 1e-20).all()
    assert basis.true_error(points).max() <= TOL
    assert problem.fit_error <= TOL / 16
    assert problem.assemblies <= 400


@pytest.mark.parametrize("name", ["fin", "horn"])
def test_fit_error_is_close_to_the_worst_error_of_the_fit(name):
    script, problem, _ = trained(name)
    points = places(script.box, 60)
    errors = script.errors(problem, points, [problem.solve(point) for point in points])
    assert 0.1 < errors.max() / problem.fit_error < 4


def test_boundary_values_are_exact_and_the_error_is_relative_to_the_range():
    script, _, basis = trained("wall")
    model = basis.model()
    points = places(script.box, 10)
    fields = model.reconstruct(model.solve(points))
    fixed, values = script.dirichlet
    assert "variation, with the fit's error included" in basis.error_meaning
    assert abs(fields[:, fixed] - values).max() < 1e-10
    assert abs(fields - [script.solve(point) for point in points]).max() < 50 * np.sqrt(TOL)


@pytest.mark.parametrize("name", ["fin", "arm"])
def test_outputs_follow_the_parameter(name):
    script, _, basis = trained(name)
    points = places(script.box, 5)
    exact = [[script.assemble(point)[2] @ script.solve(point)] for point in points]
    assert_allclose(basis.model().output(points), exact, rtol=np.sqrt(TOL))
    missed = abs(basis.model().output(points) - exact)
    assert (missed <= basis.model().output_estimate(points)).all()
    assert missed.max() > basis.model().output_estimate(points).max() / 100


def test_verify_compares_the_outputs_with_those_of_the_script():
    script = scripts.Script(Box([0, 0], [2, 1]), stretched_bar)
    calls = []
    noisy = script._replace(assemble=lambda p: calls.append(p) or stretched_bar(p))
    basis = ReducedBasis(noisy.fitted(1e-3), relative=True)
    pdm(basis, script.box, max_points=2)
    calls.clear()
    report = verify(basis, samples=10, search=False)
    exact = [np.dot(stretched_bar(point)[2], script.solve(point)) for point in calls]
    assert_allclose(report.outputs, abs(basis.model().output(calls) - exact).max(axis=0))


@pytest.mark.parametrize(
    ("name", "symmetric"), [("arm", True), ("channel", True), ("stream", False), ("horn", False)]
)
def test_symmetry_survives(name, symmetric):
    assert trained(name)[1].symmetric == symmetric


def test_a_wave_stays_complex_symmetric():
    _, problem, _ = trained("horn")
    matrix = problem.matrix(problem.trial_points[1])
    assert abs(matrix - matrix.T).max() < 1e-10 * abs(matrix).max()


@pytest.mark.parametrize("relative", [True, False])
@pytest.mark.parametrize("error", ["estimate", "projection"])
def test_a_tolerance_below_the_fits_error_is_never_reported_as_met(error, relative):
    script = scripts.stream()
    problem = script.fitted(1e-2)
    basis = ReducedBasis(problem, error, relative=relative)
    with pytest.warns(ToleranceWarning, match="fit_error is .* from_assembler with a smaller tol"):
        result = gsm(basis, script.box.sample(60), tol=1e-12)
    assert result.stop == "stagnated"
    assert result.errors[-1] >= basis.true_error(script.box.sample(60)).max()
    assert len(result.points) < 25


def test_a_run_that_ends_early_names_the_fit_only_if_that_is_in_the_way():
    _, problem, _ = trained("stream")
    with pytest.warns(ToleranceWarning, match="fit_error"):
        pdm(
            ReducedBasis(problem, relative=True), problem.box, tol=1e-12, max_points=2, search=False
        )
    with pytest.warns(ToleranceWarning) as caught:
        pdm(ReducedBasis(problem, relative=True), problem.box, tol=TOL, max_points=2, search=False)
    assert "fit_error" not in str(caught[0].message)


def test_verify_assembles_but_runs_and_queries_do_not():
    script = scripts.stream()
    calls = []
    noisy = script._replace(assemble=lambda p: calls.append(p) or script.assemble(p))
    problem = noisy.fitted(1e-3)
    basis = ReducedBasis(problem, relative=True)
    pdm(basis, script.box, tol=1e-3, search=True)
    basis.model().error_estimate(problem.trial_points)
    assert len(calls) == problem.assemblies

    report = verify(basis, samples=10, search=False)
    (error,) = script.model_errors(problem, basis.model(), report.worst_point[None])
    assert len(calls) == problem.assemblies + 14
    assert report.worst[-1] == pytest.approx(error)


def test_there_is_no_bound_and_the_message_says_why():
    _, problem, basis = trained("fin")
    why = "fitted to a function that assembles.*exact terms"
    for query in basis.model().error_bound, basis.model().output_bound:
        with pytest.raises(ValueError, match=why):
            query(problem.trial_points)
    for error in "bound", "residual":
        with pytest.raises(ValueError, match=why + '.*use error="estimate"\\.$'):
            ReducedBasis(problem, error, relative=False)


def test_nothing_is_promised_outside_the_box_of_the_fit():
    _, problem, basis = trained("stream")
    outside = [[25, 1]]
    assert basis.model(extrapolate=True).error_estimate(outside) == np.inf
    assert trained("fin")[2].model(extrapolate=True).output_estimate([3, 0.2, 0.1, 1]) == np.inf
    fresh = ReducedBasis(problem, relative=False)
    for attempt in (
        lambda: problem.solve(outside[0]),
        lambda: pdm(fresh, Box([1, 0], [25, 1]), tol=TOL, search=False),
        lambda: fresh.evaluate(outside),
        lambda: fresh.extend(outside[0]),
    ):
        with pytest.raises(ValueError, match="call from_assembler with a larger one"):
            attempt()


@pytest.mark.parametrize("name", ["fin", "wall", "horn"])
def test_a_saved_model_needs_no_function(name, tmp_path):
    _, problem, basis = trained(name)
    model = basis.model()
    model.save(tmp_path / "model.npz", basis=False)
    loaded = ReducedModel.load(tmp_path / "model.npz")
    points = places(problem.box, 5)
    assert_allclose(loaded.solve(points), model.solve(points), rtol=1e-9, atol=1e-12)
    assert_allclose(loaded.error_estimate(points), model.error_estimate(points))
    if name == "fin":
        assert_allclose(loaded.output(points), model.output(points))
        assert_allclose(loaded.output_estimate(points), model.output_estimate(points))
    with pytest.raises(ValueError, match="fitted to a function that assembles"):
        loaded.error_bound(points)


def test_weights_that_are_passed_all_the_same_are_checked(tmp_path):
    _, problem, basis = trained("stream")
    path = tmp_path / "model.npz"
    basis.model().save(path)
    assert ReducedModel.load(path, problem.matrix_weights).size == basis.model().size
    with pytest.raises(ValueError, match="matrix_weights gives other values"):
        ReducedModel.load(path, lambda p: 2 * problem.matrix_weights(p))


def test_polynomials_keep_their_box_in_another_problem(tmp_path):
    _, fitted, _ = trained("stream")
    terms = fitted.matrices, fitted.loads, fitted.matrix_weights, fitted.load_weights
    problem = AffineProblem(Box([2, 0.5], [5, 1]), *terms, dirichlet=fitted.dirichlet)
    basis = ReducedBasis(problem, relative=False)
    pdm(basis, problem.box, max_points=3)
    basis.model().save(tmp_path / "model.npz")
    loaded = ReducedModel.load(tmp_path / "model.npz")
    assert_allclose(loaded.solve(problem.trial_points), basis.model().solve(problem.trial_points))


def test_a_run_resumes_from_its_checkpoint_after_the_fit_is_made_again(tmp_path):
    script, problem, _ = trained("stream")
    path = tmp_path / "run.npz"
    pdm(ReducedBasis(problem, relative=False), script.box, max_points=3, checkpoint=path)
    resumed = pdm(
        ReducedBasis(script.fitted(TOL), relative=False), script.box, max_points=6, checkpoint=path
    )
    assert_allclose(
        resumed.points, pdm(ReducedBasis(problem, relative=False), script.box, max_points=6).points
    )


def stretched_bar(p):
    """Both ends are held, by rows of its own; the far one moves. It gives the middle's stress."""
    stiffness = np.exp(p[0] * np.linspace(0, 1, 8))
    steps = np.diff(np.eye(9), axis=0)
    matrix = steps.T @ (stiffness[:, None] * steps)
    matrix[[0, -1]] = np.eye(9)[[0, -1]]
    load = np.append(np.zeros(8), np.sin(p[1]))
    return matrix, load, [stiffness[4] * steps[4], np.eye(9)[-1]]


def test_a_fitted_model_of_version_5():
    model = ReducedModel.load(FIXTURES / "model_fitted_v5.npz")
    points = model.box.sample(20)
    compliance = np.exp(-points[:, :1] * np.linspace(0, 1, 8)).sum(axis=1)
    end = np.sin(points[:, 1])
    assert_allclose(model.output(points), np.column_stack([end / compliance, end]), rtol=1e-4)
    assert 1e-12 < model.error_estimate(points).min() < model.error_estimate(points).max() < 1e-8
    problem = from_assembler(model.box, stretched_bar, 1e-8)
    exact = [problem.solve(point) for point in points]
    assert_allclose(model.reconstruct(model.solve(points)), exact, atol=1e-4)
    with pytest.raises(ValueError, match="build it anew"):
        model.output_estimate(points)


def test_a_fitted_model_of_version_6_knows_how_right_its_outputs_are():
    model = ReducedModel.load(FIXTURES / "model_fitted_v6.npz")
    points = model.box.sample(20)
    compliance = np.exp(-points[:, :1] * np.linspace(0, 1, 8)).sum(axis=1)
    end = np.sin(points[:, 1])
    missed = abs(model.output(points) - np.column_stack([end / compliance, end]))
    assert (missed <= model.output_estimate(points)).all()
    assert model.output_estimate(points).max() < 1e-3
