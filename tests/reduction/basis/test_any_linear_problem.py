"""Complex, indefinite and barely coercive problems, judged by direct solves."""

import re

import numpy as np
import pytest
from helpers import FIXTURES, convection_diffusion, rod_terms
from hypothesis import given
from hypothesis import strategies as st
from linear_problems import (
    damped_wave,
    direct_solutions,
    model_errors,
    pipes,
    stokes,
    strip,
    trial_points,
    wave_weights,
    with_one,
)
from numpy.testing import assert_allclose
from scipy import sparse
from skfem.models.elasticity import linear_elasticity

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, gsm, pdm, verify

ERRORS = ["bound", "estimate", "residual", "projection"]
STIFFNESS, ONE, LOAD = sum(rod_terms(30)), sparse.identity(30), np.linspace(1, 2, 30)
SKEW = sparse.diags([-1.0, 1.0], [-1, 1], shape=(30, 30))


def built(problem, error=None, size=4, relative=False):
    rb = ReducedBasis(problem, error, relative=relative)
    pdm(rb, problem.box, max_points=size)
    return rb


def frequency_response():
    box = Box([0.5, 1e-3], [2, 1], log=True)
    return AffineProblem(box, [STIFFNESS, 1j * ONE], LOAD, outputs=[LOAD, 1j * LOAD[::-1]])


def hermitian():
    matrices = [STIFFNESS + 0.3j * SKEW + ONE, rod_terms(30)[0]]
    load = LOAD + 1j * LOAD**2
    return AffineProblem(Box([1, 0.1], [3, 9]), matrices, load, outputs=[load.conj(), LOAD])


def moving_phase():
    """Real matrices, and complex load weights."""
    loads, box = [LOAD, np.sin(9 * LOAD)], Box([1] * 3, [5] * 3)
    return AffineProblem(
        box, rod_terms(30), loads, None, lambda p: np.exp(1j * p[:, :2]), outputs=LOAD
    )


def negative_definite():
    return AffineProblem(Box([1] * 3, [5] * 3), [-term for term in rod_terms(30)], LOAD)


def no_diagonal():
    shift = sparse.eye(30, k=1) + sparse.eye(30, k=-29)
    return AffineProblem(Box([2, 0], [3, 1]), [shift, shift @ shift], LOAD)


NOT_COERCIVE = [stokes, damped_wave, pipes, negative_definite, no_diagonal]
COERCIVE = [frequency_response, hermitian, moving_phase, convection_diffusion]


@pytest.mark.parametrize("make", NOT_COERCIVE + COERCIVE)
def test_a_relative_tolerance_holds_with_no_constant_given(make):
    problem = make()
    rb = ReducedBasis(problem, relative=True)
    result = pdm(rb, problem.box, tol=1e-8, search=True)
    assert (result.stop, rb.error) == ("tolerance", "bound" if make in COERCIVE else "estimate")
    assert rb.error in repr(rb)
    assert re.search(f"{rb.error} of the (relative squared|squared .* weakest field)", str(result))
    model, points = rb.model(), trial_points(problem.box)
    errors, norms = model_errors(problem, model, points, energy=make in COERCIVE)
    assert (errors / norms <= model.error_estimate(points) + 1e-20).all()
    assert model.error_estimate(points).max() <= 1e-8
    assert_allclose(problem.solve(points[0]), direct_solutions(problem, points[:1])[0], atol=1e-9)


@pytest.mark.parametrize("make", [pipes, damped_wave, frequency_response])
def test_the_estimate_is_the_least_residual_over_the_least_singular_value(make):
    problem = make()
    rb, points = built(problem, "estimate", size=5), problem.box.sample(5)
    model, root = rb.model(), np.linalg.cholesky(problem.product.toarray())
    expected = []
    for point, coefficients in zip(points, model.solve(points), strict=True):
        matrix = np.linalg.solve(root, problem.matrix(point) @ rb.basis)
        best, square, _, values = np.linalg.lstsq(
            matrix, np.linalg.solve(root, problem.load(point))
        )
        assert_allclose(coefficients, best, rtol=1e-6, atol=1e-9 * abs(best).max())
        expected.append(square[0] / values[-1] ** 2)
    factors = model.error_estimate(points) / expected
    if make is not damped_wave:  # whose resonant modes count beside the basis
        assert factors == pytest.approx(factors[0], rel=1e-5)
    assert factors.min() > 1 - 1e-5
    assert_allclose(rb.evaluate(points), model.error_estimate(points))


def test_a_soft_part_that_hides_in_the_residual_is_not_missed():
    matrices = [np.diag([1.0, 0, 0]), np.diag([0, 1e-6, 0]), np.diag([0, 0, -1e-6])]
    weights = lambda p: np.column_stack([p[:, 0] ** 0, p])  # noqa: E731
    problem = AffineProblem(
        Box([1, 1], [9, 9]), matrices, [1, 1e-7, 1e-7], weights, product=np.eye(3)
    )
    rb = ReducedBasis(problem, relative=True)
    pdm(rb, problem.box, tol=1e-8, search=True)
    errors, norms = model_errors(problem, rb.model(), trial_points(problem.box))
    assert (errors / norms).max() <= 1e-8


@pytest.mark.parametrize("shortlist", [None, "auto"])
def test_the_estimate_of_an_ill_conditioned_problem_follows_its_error_down(shortlist):
    basis, stiffness, inertia, clamp = strip()
    held = 1e11 * sparse.identity(basis.N, format="csr")[[*clamp, basis.N - 1]]
    nothing = sparse.csr_array((held.shape[0],) * 2)
    fronts = (basis.with_elements(lambda x, end=end: x[0] < end) for end in (0.7, 1.3))
    terms = [stiffness, *(linear_elasticity(1.17e11, 7.93e10).assemble(part) for part in fronts)]
    matrices = [sparse.block_diag([term, nothing]) for term in terms]
    matrices.append(sparse.bmat([[None, held.T], [held, None]]))
    weight = np.append(inertia @ np.tile([0, -9.81], basis.N // 2), np.zeros(held.shape[0]))
    box = Box([0.01] * 3, [3] * 3, log=True)
    problem = AffineProblem(box, matrices, weight, with_one)
    rb = ReducedBasis(problem, relative=True)
    assert pdm(rb, box, tol=1e-13, search=True, shortlist=shortlist).stop == "tolerance"
    assert np.divide(*model_errors(problem, rb.model(), trial_points(box))).max() <= 1e-13


def squared_norms(product, vectors):
    return np.array([np.vdot(vector, product @ vector).real for vector in vectors])


@pytest.mark.parametrize("make", [pipes, damped_wave, *COERCIVE])
@pytest.mark.parametrize("error", ERRORS)
def test_true_errors_are_those_of_the_models_solutions(make, error):
    problem, energy = make(), error in ("bound", "residual")
    if energy and make in NOT_COERCIVE:
        with pytest.raises(ValueError, match=r'not coercive.*error="estimate"'):
            ReducedBasis(problem, error, relative=False)
        return
    rb, points = ReducedBasis(problem, error), problem.box.sample(4)
    chosen = problem.box.sample(3, seed=1)
    for point in chosen:
        rb.extend(point)
    models = [rb.model().truncate(n) for n in (1, 2, 3)]
    errors, sizes = np.swapaxes([model_errors(problem, m, points, energy) for m in models], 0, 1)
    exact = direct_solutions(problem, points)
    if make is pipes:  # the flows and the pressures
        fields = np.arange(problem.dofs) < 22, np.arange(problem.dofs) >= 22
        sizes = np.min([squared_norms(problem.product, exact * each) for each in fields], axis=0)
    expected = errors / sizes
    if problem.outputs is not None:
        outputs = exact @ problem.outputs.T
        at_snapshots = abs(direct_solutions(problem, chosen) @ problem.outputs.T).max(axis=0)
        largest = np.maximum(at_snapshots, abs(outputs))
        missed = [abs(outputs - model.output(points)) for model in models]
        expected = np.maximum(expected, (missed / largest).max(axis=2) ** 2)
    assert_allclose(rb.errors_by_size(points)[0], np.transpose(expected), rtol=1e-6)
    assert_allclose(rb.true_error(points), expected[-1], rtol=1e-6)
    if error != "estimate":
        allowed = 10 if error == "projection" else 1 + 1e-6
        assert (expected[-1] <= allowed * rb.evaluate(points)).all()


def test_projection_gives_right_solutions_of_a_saddle_point_and_verify_sees_them():
    problem = pipes(product=np.eye(37))
    rb = ReducedBasis(problem, "projection", relative=False)
    pdm(rb, problem.box, tol=1e-6, search=True)
    report = verify(rb, samples=30, search=False)
    assert model_errors(problem, rb.model(), trial_points(problem.box))[0].max() <= 1e-6
    corners = problem.box.sample(4, "corners")
    real = model_errors(problem, rb.model().truncate(3), corners)[0].max()
    assert report.corners[2] == pytest.approx(real, rel=1e-6)


def test_verify_reports_the_galerkin_error_not_the_projections():
    problem = convection_diffusion()
    rb = built(problem, "projection")
    real = model_errors(problem, rb.model(), problem.box.sample(8, "corners"))[0].max()
    assert verify(rb, samples=1, search=False).corners[-1] == pytest.approx(real, rel=1e-6)


@pytest.mark.parametrize("error", ERRORS)
def test_relative_errors_ignore_the_loads_size_and_a_zero_solution(error):
    box, points = Box([1, 1, -1], [5, 5, 1]), [[2, 4, 0.5], [2, 4, 1e-9], [2, 4, 0]]
    problem = AffineProblem(
        box, rod_terms(30), LOAD, lambda p: with_one(p[:, :2]), lambda p: p[:, 2]
    )
    rb = ReducedBasis(problem, error, relative=True)
    assert rb.evaluate(points).tolist() == pytest.approx([1, 1, 0])
    rb.extend([1, 1, 1])
    large, small, zero = rb.evaluate(points)
    assert large == pytest.approx(small)
    assert zero == 0 < large
    assert pdm(rb, box, tol=1e-8, search=True).stop == "tolerance"


@given(st.integers(0, 10_000), st.booleans(), st.sampled_from(["bound", "estimate"]))
def test_bounds_hold_on_random_complex_problems(seed, symmetric, error):
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((3, 10, 6, 2)) @ [1, 1j]
    matrices = [factor @ factor.conj().T for factor in factors]
    load, output = rng.standard_normal((2, 10, 2)) @ [1, 1j]
    weights = None if symmetric else lambda p: p * [1, 1 + 1j, 1 - 3j]
    box, outputs = Box([0.3] * 3, [3] * 3), [output, load.conj()]
    problem = AffineProblem(box, matrices, load, weights, outputs=outputs)
    model, points = built(problem, error, relative=True).model(), box.sample(8, seed=seed)
    errors, norms = model_errors(problem, model, points, energy=True)
    assert (model.error_bound(points, relative=False) >= errors).all()
    assert (model.error_bound(points) >= errors / norms).all()
    missed = np.abs(direct_solutions(problem, points) @ problem.outputs.T - model.output(points))
    assert (model.output_bound(points) >= missed).all()


def test_the_output_bound_is_sharp_where_the_output_is_the_load(block):
    model, points = built(block, size=8).model(), block.box.sample(10)
    assert_allclose(model.output_bound(points)[:, 0], model.error_bound(points), rtol=1e-6)
    missed = direct_solutions(block, points).real @ block.outputs[0] - model.output(points)[:, 0]
    assert (missed <= model.output_bound(points)[:, 0]).all()


def test_a_model_without_a_bound_never_returns_one():
    model = built(damped_wave()).model()
    for method in model.error_bound, model.output_bound:
        with pytest.raises(ValueError, match="no error bound, only error_estimate"):
            method([2, 1])


def exported(matrix):
    noise = np.random.default_rng(0).standard_normal(matrix.nnz)
    rounded = sparse.csr_array(matrix)
    rounded.data *= 1 + 1e-11 * noise
    return rounded


@pytest.mark.parametrize(
    ("term", "lower", "weight"),
    [
        (ONE, 0, lambda p: p),
        (ONE, -1, lambda p: p**2),
        (ONE, -1, lambda p: (p - 0.3) ** 2),
        (-ONE, 0, lambda p: -np.sin(np.pi * p)),
        (exported(SKEW), -1, lambda p: p),
        (exported(SKEW), 0, lambda p: p),
        (ONE, -1, lambda p: 1j * p),
    ],
)
def test_min_theta_needs_only_one_definite_term(term, lower, weight):
    problem = AffineProblem(Box(lower, 1), [term, STIFFNESS], LOAD, lambda p: with_one(weight(p)))
    model, points = built(problem, "bound", size=2).model(), np.linspace(lower, 1, 21)[:, None]
    points = np.vstack([points, [0.3]])
    errors, norms = model_errors(problem, model, points, energy=True)
    assert (model.error_bound(points) >= errors - 1e-20 * norms).all()
    assert (
        pdm(ReducedBasis(problem, relative=True), problem.box, 1e-8, search=True).stop
        == "tolerance"
    )


def test_no_bound_is_claimed_where_the_definite_term_vanishes():
    problem = AffineProblem(Box(0, 1), [STIFFNESS, SKEW], LOAD, with_one)
    assert ReducedBasis(problem, relative=False).error == "estimate"
    with pytest.raises(ValueError, match=r"vanishes at parameter \[0.0\]"):
        ReducedBasis(problem, "bound", relative=False)


def test_a_singular_matrix_is_named():
    problem = AffineProblem(Box(0, 1), [np.diag([0.0, 1]), np.diag([-1.0, 0])], [1, 1], with_one)
    with pytest.raises(ValueError, match=r"singular at parameter \[0.0\]"):
        pdm(ReducedBasis(problem, relative=False), problem.box, tol=1e-8, search=True)
    consistent = AffineProblem(problem.box, problem.matrices, [1, 0], with_one)
    with pytest.raises(ValueError, match=r"singular at parameter \[0.0\]"):
        consistent.solve(0)


def test_the_fallback_product_is_the_natural_one_of_a_wave_and_is_named():
    problem = damped_wave()
    weights = np.abs(wave_weights(problem.box.center[None])[0])
    expected = sum(w * matrix for w, matrix in zip(weights, problem.matrices, strict=True))
    assert_allclose(problem.product.toarray(), expected.toarray(), atol=1e-12)
    assert "adds up the sizes of the terms" in repr(ReducedBasis(problem, relative=False))


def test_a_model_knows_the_part_of_the_box_that_it_was_trained_on(block, tmp_path):
    part = Box([1, 1, 1, 1], [3, 10, 10, 10])
    for train in (
        lambda rb: pdm(rb, part, 1e-6, search=False),
        lambda rb: gsm(rb, part.sample(100), 1e-6),
    ):
        rb = ReducedBasis(block, relative=False)
        train(rb)
        rb.model().save(tmp_path / "model")
        for model in rb.model(), ReducedModel.load(tmp_path / "model"):
            assert model.box.upper.tolist() == pytest.approx([3, 10, 10, 10], rel=0.02)
            with pytest.raises(ValueError, match="lies outside"):
                model.error_bound([9, 1, 1, 1])
    pdm(rb, block.box, 1e-6)
    assert rb.model().box.upper.tolist() == [10] * 4


@pytest.mark.parametrize("make", [damped_wave, frequency_response, hermitian])
def test_new_kinds_of_model_save_load_and_resume(make, tmp_path):
    problem = make()
    for size in 3, 6:
        rb = ReducedBasis(problem, relative=True)
        pdm(rb, problem.box, max_points=size, checkpoint=tmp_path / "run")
    model, points = rb.model(), problem.box.sample(5)
    assert_allclose(model.basis, built(problem, size=6, relative=True).basis, atol=1e-9)
    model.save(tmp_path / "model")
    loaded = ReducedModel.load(tmp_path / "model", problem.matrix_weights)
    for name in "solve", "output", "error_estimate", *["output_bound"] * (rb.error == "bound"):
        assert_allclose(getattr(loaded, name)(points), getattr(model, name)(points), rtol=1e-12)
    with pytest.raises(ValueError, match="differs in: relative"):
        pdm(ReducedBasis(problem, relative=False), problem.box, checkpoint=tmp_path / "run")


def test_stored_models_of_each_version_open():
    fixtures, problem = FIXTURES, damped_wave(1)
    model = ReducedModel.load(fixtures / "model_v2.npz", wave_weights)
    errors, norms = model_errors(problem, model, points := trial_points(problem.box))
    assert model.relative
    assert max((errors / norms).max(), model.error_estimate(points).max()) <= 1e-12
    first = ReducedModel.load(fixtures / "model_v1.npz").truncate(2)
    assert first.error_estimate([1, 2, 4]) == first.error_bound([1, 2, 4]) > 0
    with pytest.raises(ValueError, match="Build it anew"):
        first.output_bound([1, 2, 4])
