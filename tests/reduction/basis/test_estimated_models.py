"""Models without a bound: Galerkin's where that is safe, and what a query pays for."""

import numpy as np
import pytest
from helpers import FIXTURES, rod_terms
from hypothesis import given
from hypothesis import strategies as st
from linear_problems import (
    damped_wave,
    direct_solutions,
    model_errors,
    sheared_patches,
    stokes,
    trial_points,
)
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import eigvalsh

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, gsm, pdm
from pdmlib.reduction.online import _minimal_residual, _small_cholesky

PIECES = rod_terms(300, 8)
POLES = eigvalsh(sum(PIECES).toarray())
LOAD = np.linspace(0, 1, 300) ** 2


@pytest.fixture(scope="module")
def shape():
    return sheared_patches()


def trained(problem, error=None, **options):
    rb = ReducedBasis(problem, error, relative=True)
    pdm(rb, problem.box, **options)
    return rb


def sweep(top, pieces=1):
    """An undamped rod, which is definite below its first pole."""
    stiffnesses = [sum(PIECES[first::pieces]) for first in range(pieces)]

    def weights(p):
        return np.column_stack([-p, np.ones((len(p), pieces))])

    return AffineProblem(Box(0, top), [sparse.identity(300), *stiffnesses], LOAD, weights)


def whitened(problem, vectors):
    return np.linalg.solve(np.linalg.cholesky(problem.product.toarray()), vectors)


def galerkins(problem, basis, point):
    """The coefficients, the squared residual and the least eigenvalue, by dense algebra."""
    matrix, load = problem.matrix(point) @ basis, problem.load(point)
    projected = basis.conj().T @ matrix
    coefficients = np.linalg.solve(projected, basis.conj().T @ load)
    residual = np.linalg.norm(whitened(problem, load - matrix @ coefficients))
    return coefficients, residual**2, eigvalsh(projected)[0]


@pytest.mark.parametrize("phase", [1, 1j])
def test_a_definite_problem_gets_galerkins_model_and_the_least_eigenvalue(phase):
    problem = AffineProblem(Box([1] * 3, [9] * 3), rod_terms(300), LOAD + phase * LOAD[::-1] ** 3)
    rb = ReducedBasis(problem, "estimate", relative=False)
    pdm(rb, problem.box, max_points=4)
    factors = []
    for point in problem.box.sample(4, seed=2):
        coefficients, residual, least = galerkins(problem, rb.basis, point)
        assert_allclose(rb.model().solve(point)[0], coefficients, rtol=1e-8)
        factors.append(rb.model().error_estimate(point)[0] / (residual / least**2))
    assert_allclose(factors, factors[0], rtol=1e-6)
    assert 1 - 1e-6 < factors[0] < 10


def test_a_sketched_estimate_is_a_little_above_the_exact_one(shape):
    rb = ReducedBasis(shape, relative=False)
    pdm(rb, shape.box, max_points=40)
    points = trial_points(shape.box, 20)
    coefficients, residuals, least = zip(
        *(galerkins(shape, rb.basis, p) for p in points), strict=True
    )
    ratios = rb.model().error_estimate(points) / (np.array(residuals) / np.array(least) ** 2)
    assert_allclose(rb.model().solve(points), coefficients, atol=1e-10)
    assert 1 < ratios.min() < ratios.max() < 2.5 * ratios.min() < 10


@pytest.mark.parametrize(("error", "tol"), [(None, 1e-8), (None, 1e-11), ("projection", 1e-4)])
def test_the_tolerance_of_a_shape_holds(shape, error, tol):
    rb = trained(shape, error, tol=tol, search=True)
    errors = np.divide(*model_errors(shape, rb.model(), trial_points(shape.box)))
    assert errors.max() <= tol
    assert "no proof" in rb.error_meaning or error == "projection"


@pytest.mark.parametrize("pieces", [1, 8])
@pytest.mark.parametrize("top", [1.5 * POLES[0], 1.99 * POLES[0], 1.3 * POLES[5]])
def test_a_sweep_through_poles_holds_whether_or_not_its_centre_is_definite(top, pieces):
    problem = sweep(top, pieces)
    rb = ReducedBasis(problem, relative=True)
    near = np.outer(POLES[:6], [1 - 1e-5, 1 + 1e-5]).ravel()
    points = np.append(np.linspace(0, top, 101), near[near < top])[:, None]
    assert gsm(rb, points, tol=1e-10, start=problem.box.center).stop == "tolerance"
    assert np.divide(*model_errors(problem, rb.model(), points)).max() <= 1e-10


def least_squares(problem, basis, point):
    matrix = whitened(problem, problem.matrix(point) @ basis)
    return np.linalg.lstsq(matrix, whitened(problem, problem.load(point)), rcond=None)[0]


def test_a_run_that_meets_an_indefinite_point_goes_on_with_the_minimal_residual(tmp_path):
    problem, below = sweep(1.9 * POLES[0]), [0.3 * POLES[0]]
    rb = trained(problem, max_points=2, search=True, checkpoint=tmp_path / "run")
    resumed = trained(problem, max_points=2, search=True, checkpoint=tmp_path / "run")
    best = least_squares(problem, rb.basis, below)
    assert not np.allclose(galerkins(problem, rb.basis, below)[0], best, rtol=1e-7, atol=0)
    for model in rb.model(), resumed.model():
        assert_allclose(model.solve(below)[0], best, rtol=1e-9)


@pytest.mark.parametrize("pieces", [1, 8])
def test_a_query_where_galerkins_matrix_is_not_definite_is_answered_rightly(pieces, tmp_path):
    problem = sweep(1.9 * POLES[0], pieces)
    rb = ReducedBasis(problem, relative=True)
    for share in 0, 0.5, 0.9:
        rb.extend([share * POLES[0]])
    rb.model().save(tmp_path / "model")
    model = ReducedModel.load(tmp_path / "model", problem.matrix_weights)
    points = np.array([[0.2], [1.001], [0.7], [1.8]]) * POLES[0]
    errors = np.divide(*model_errors(problem, model, points))
    assert_allclose(model.solve(points[2])[0], galerkins(problem, rb.basis, points[2])[0])
    assert_allclose(model.solve(points), [model.solve(point)[0] for point in points])
    assert (errors <= model.error_estimate(points)).all()
    assert errors.max() <= 1e-3
    assert_allclose(rb.true_errors(points)[:, -1], errors, rtol=1e-4)
    if pieces == 1:
        assert_allclose(model.solve(points[3])[0], least_squares(problem, rb.basis, points[3]))


@pytest.mark.parametrize("make", [sheared_patches, damped_wave, stokes])
def test_solutions_need_no_stability_constant_and_no_qr(make, monkeypatch):
    problem = make()
    model, points = trained(problem, max_points=20).model(), problem.box.sample(9, seed=4)
    expected = model.truncate(20).solve(points)
    monkeypatch.setattr(_small_cholesky.Factors, "least_eigenvalues", None)
    monkeypatch.setattr(_minimal_residual, "_by_qr", None)
    assert_allclose(model.solve(points), expected)
    with pytest.raises(TypeError, match="not callable"):
        model.error_estimate(points)


@pytest.mark.parametrize("points", [1, 2])
@pytest.mark.parametrize("count", [1, 3, 9])
@given(st.integers(1, 40), st.floats(0, 13), st.floats(0, 6), st.booleans(), st.integers(0, 99))
def test_least_squares_keep_the_digits_of_a_qr_factorisation(
    points, count, size, decades, cancelled, is_complex, seed
):
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.standard_normal((*shape, 2)) @ [1, 1j if is_complex else 0]

    least = 10**-decades
    left, right = (np.linalg.qr(normal(rows, size))[0] for rows in (3 * size, size))
    matrix = (left * np.geomspace(least, 1, size)) @ right.conj().T
    theta = np.append(1, normal(count - 1))
    others = 10 ** min(cancelled, 13 - decades) * normal(count - 1, 3 * size, size) / size**0.5
    terms = np.array([matrix - np.tensordot(theta[1:], others, 1), *others])
    exact = rng.standard_normal(size)
    coordinates = np.vstack([matrix @ exact, *terms.transpose(2, 0, 1)])
    problem = _minimal_residual.MinimalResidual(coordinates, 1, count)
    solutions, stabilities = problem.solve(np.tile(theta, (points, 1)), np.ones((points, 1)), True)
    condition = max(1, np.abs(terms).max()) / least
    errors = np.linalg.norm(solutions - exact, axis=1)
    assert errors.max() <= 1e-13 * condition * np.linalg.norm(exact)
    assert 0.99 * least <= stabilities.min() <= stabilities.max() <= 1.5 * least


@pytest.mark.parametrize("size", [1, 2, 7, 16, 90])
@pytest.mark.parametrize("phase", [0, 1j])
def test_packed_factors_agree_with_dense_algebra_and_mark_what_is_not_definite(size, phase):
    rng = np.random.default_rng(1)
    directions = np.linalg.qr(rng.standard_normal((size, size, 2)) @ [1, phase])[0]
    values = np.append(1e-3, np.linspace(1, 9, size - 1))
    matrix = (directions * values) @ directions.conj().T
    loads = rng.standard_normal((2, size))
    factors = _small_cholesky.Factors(_small_cholesky.pack(np.array([-matrix, matrix])), size)
    for answers, expected in [
        (factors.solve(loads), np.linalg.solve(matrix, loads[1])),
        (factors.least_eigenvalues(), 1e-3),
    ]:
        assert np.isnan(answers[0]).all()
        assert_allclose(answers[1], expected, rtol=1e-8)


def test_fifty_terms_and_fifty_vectors_make_a_small_file(tmp_path):
    problem = sheared_patches(4, side=3)
    model = trained(problem, max_points=50).model()
    model.save(tmp_path / "model", basis=False)
    assert (len(problem.matrices), model.size) == (54, 50)
    assert (tmp_path / "model").stat().st_size < 6e6


def test_a_bound_never_rests_on_a_sketch():
    problem = AffineProblem(Box([1] * 8, [9] * 8), PIECES, LOAD)
    rb = ReducedBasis(problem, "estimate", relative=False)
    pdm(rb, problem.box, max_points=4)
    point = problem.box.sample(1, seed=3)[0]
    _, residual, _ = galerkins(problem, rb.basis, point)
    assert_allclose(rb.model().error_bound(point), residual / (point.min() / 5), rtol=1e-6)


@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_model_of_a_shape_opens(version):
    problem = sheared_patches(1)
    model = ReducedModel.load(FIXTURES / f"model_shape_v{version}.npz", problem.matrix_weights)
    points = trial_points(problem.box, 5)
    errors = np.divide(*model_errors(problem, model, points))
    assert (errors <= model.error_estimate(points)).all()
    assert model.error_estimate(points).max() <= 1e-2
    exact = direct_solutions(problem, points).real @ problem.outputs.T
    assert_allclose(model.output(points), exact, rtol=0.02)
