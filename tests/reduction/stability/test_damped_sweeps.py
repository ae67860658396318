"""Frequency sweeps of a steel strip, judged by direct solves at its natural frequencies."""

import numpy as np
import pytest
import skfem
from helpers import FIXTURES
from hypothesis import given
from hypothesis import strategies as st
from linear_problems import damped_wave, direct_solutions, model_errors, strip
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import eigvalsh, svdvals
from scipy.optimize import nnls
from skfem.helpers import dot
from skfem.models.elasticity import linear_elasticity

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, pdm
from pdmlib.reduction.stability.turned import hull_distance

BASIS, K, M, CLAMP = strip((12, 2))
FRONT = linear_elasticity(1.17e11, 7.93e10).assemble(BASIS.with_elements(lambda x: x[0] < 1))
DRAG = skfem.BilinearForm(lambda u, v, w: 1e5 * (1 + 3 * w.x[0]) * dot(u, v)).assemble(BASIS)
# A pull along the axis excites the bending modes only through the mesh's slight asymmetry.
PULL = 1e6 * np.isin(np.arange(BASIS.N), BASIS.nodal_dofs[0, BASIS.mesh.p[0] == 2])
FREE = BASIS.complement_dofs(CLAMP)
NATURAL = np.sqrt(eigvalsh(K.toarray()[FREE][:, FREE], M.toarray()[FREE][:, FREE])[:4])
BOX = Box(0, 1.05 * NATURAL[-1])
POINTS = np.append(NATURAL, np.linspace(0, BOX.upper, 7))[:, None]


def columns(*weights):
    return np.column_stack(np.broadcast_arrays(*weights))


def hysteretic(w):
    return columns(1 + 0.02j, -(w**2))


def viscous(w):
    return columns(1, -(w**2), 1j * w)


DAMPED = {
    "hysteretic": ([K, M], hysteretic),
    "of the other sign": ([K, M], lambda w: columns(1 - 0.005j, -(w**2))),
    "in the matrix, and turned": ([(1 + 0.02j) * K, -M], lambda w: 1j * columns(1, w**2)),
    "two loss factors": ([(1 + 0.005j) * K + 0.02j * FRONT, M], lambda w: columns(1, -(w**2))),
    "viscous in the weights": ([K, M], lambda w: columns(1, 20j * w - w**2)),
    "viscous": ([K, M, 20 * M], viscous),
    "viscous, uneven": ([K, M, -DRAG], viscous),
    "Rayleigh in the weights": ([K, M], lambda w: columns(1 + 1e-5j * w, 5j * w - w**2)),
    "Rayleigh": ([K, M, 5 * M + 1e-5 * K], viscous),
    "Rayleigh, single": ([term.astype(np.float32) for term in (K, M, 5 * M + 1e-5 * K)], viscous),
}


def sweep(matrices, weights, box=BOX, values=0, **options):
    outputs = [PULL, np.eye(BASIS.N)[-1]]
    return AffineProblem(
        box, matrices, PULL, weights, outputs=outputs, dirichlet=(CLAMP, values), **options
    )


def trained(problem, **options):
    rb = ReducedBasis(problem, relative=True)
    return rb, pdm(rb, problem.box, **options)


@pytest.mark.parametrize("name", DAMPED)
def test_the_tolerance_is_proven_and_holds_at_the_resonances(name):
    problem = sweep(*DAMPED[name])
    rb, result = trained(problem, tol=1e-6, search=True)
    assert (rb.error, result.stop) == ("estimate", "tolerance")
    assert "a proven bound" in str(result)
    assert "resonance" not in str(result)
    model = rb.model()
    assert np.divide(*model_errors(problem, model, POINTS)).max() <= 1e-6
    assert np.array_equal(model.error_bound(POINTS), model.error_estimate(POINTS))
    assert model.error_bound(POINTS).max() <= 1e-6


@pytest.mark.parametrize("name", DAMPED)
@pytest.mark.parametrize("product", [None, K])
def test_the_constant_is_below_the_least_singular_value_and_not_far(name, product):
    problem = sweep(*DAMPED[name], product=product)
    model = trained(problem, max_points=2)[0].model()
    whiten = np.linalg.inv(np.linalg.cholesky(problem.product.toarray()[FREE][:, FREE]))
    for point, solution in zip(POINTS[:5], model.reconstruct(model.solve(POINTS)), strict=False):
        matrix = problem.matrix(point).toarray()[FREE][:, FREE]
        residual = np.linalg.norm(whiten @ (PULL[FREE] - matrix @ solution[FREE]))
        best = residual / svdvals(whiten @ matrix @ whiten.T)[-1]
        looseness = np.sqrt(model.error_bound(point, relative=False)[0]) / best
        assert 1 <= looseness < (30 if product is None else 1e4)


@pytest.mark.parametrize("values", [0, 1e-3])
@pytest.mark.parametrize("size", [2, 4, 6])
def test_all_bounds_hold_at_every_size_also_when_the_clamp_shakes(size, values):
    problem = sweep(*DAMPED["Rayleigh"], values=values)
    rb, _ = trained(problem, max_points=size)
    model = rb.model()
    assert (
        model.error_bound(POINTS, relative=False) >= model_errors(problem, model, POINTS)[0]
    ).all()
    assert (model.error_bound(POINTS) >= rb.true_errors(POINTS)[:, -1]).all()
    missed = direct_solutions(problem, POINTS) @ problem.outputs.T - model.output(POINTS)
    assert (model.output_bound(POINTS) >= abs(missed)).all()


def test_identity_rows_in_a_term_of_their_own_do_not_spoil_the_proof():
    held = sparse.diags(1.0 * np.isin(np.arange(BASIS.N), CLAMP))
    terms = [held, *(term - held @ term for term in (K, M))]
    problem = AffineProblem(BOX, terms, PULL, lambda w: columns(1, 1 + 0.02j, -(w**2)))
    assert "a proven bound" in repr(ReducedBasis(problem, relative=False))


@given(st.integers(0, 10_000), st.integers(1, 6))
def test_the_distance_of_a_hull_is_that_of_a_least_squares_solver(seed, count):
    rng = np.random.default_rng(seed)
    corners = rng.standard_normal((count, 2)) @ [1, 1j] + rng.standard_normal(2) @ [1, 1j]
    shares, _ = nnls([corners.real, corners.imag, np.full(count, 1e5)], [0, 0, 1e5])
    distance = max(hull_distance(corners[None])[0], 0)
    assert distance == pytest.approx(abs(shares @ corners), abs=1e-5)


DASHPOT = sparse.diags(1e5 * np.eye(BASIS.N)[-1])
UNPROVEN = {
    "absorbing walls": damped_wave,
    "no damping": lambda: sweep([K, M], lambda w: columns(1, -(w**2)), Box(1, 100)),
    "one dashpot": lambda: sweep([K, M, DASHPOT], viscous),
    "damping that changes sign": lambda: sweep(
        [K, M], lambda w: columns(1 + 1e-5j * (w - 1000), -(w**2))
    ),
    "damping that feeds some modes": lambda: sweep([K, M, 20 * M - 1e-9 * FRONT], viscous),
    "an indefinite stiffness": lambda: sweep([K - 1e6 * M, M], hysteretic),
}


@pytest.mark.parametrize("name", UNPROVEN)
def test_without_a_proof_the_result_is_called_an_estimate(name):
    problem = UNPROVEN[name]()
    rb, result = trained(problem, max_points=2)
    assert "an estimate" in str(result)
    assert "verify" in str(result)
    with pytest.raises(ValueError, match="no error bound"):
        rb.model().error_bound(problem.box.center)


def test_where_a_query_has_no_damping_there_is_no_bound():
    def weights(p):
        return columns(1 + 1j * p[:, 1], -(p[:, 0] ** 2))

    rb, _ = trained(sweep([K, M], weights, Box([0, 0.01], [3000, 0.1])), tol=1e-6)
    model, points = rb.model(extrapolate=True), [[2500, 0], [2500, 0.005], [2500, 0.05]]
    answers = model.error_bound(points), model.output_bound(points), model.error_estimate(points)
    assert [np.isinf(answer).sum() for answer in answers] == [1, 2, 2]


def test_rtol_does_not_rest_on_the_huge_first_bound():
    problem = sweep(*DAMPED["hysteretic"])
    rb, result = trained(problem, rtol=1e-6, search=True)
    assert result.errors[0] > 1e3
    assert result.tol == 1e-6
    assert np.divide(*model_errors(problem, rb.model(), POINTS)).max() <= 1e-6


def test_the_proof_is_saved_and_a_stored_model_of_version_3_has_it(tmp_path):
    problem = sweep(*DAMPED["hysteretic"])
    model = trained(problem, max_points=7)[0].model()
    model.save(tmp_path / "model")
    loaded = ReducedModel.load(tmp_path / "model", hysteretic)
    assert_allclose(loaded.output_bound(POINTS), model.output_bound(POINTS), rtol=1e-9)
    stored = ReducedModel.load(FIXTURES / "model_damped_v3.npz", hysteretic)
    errors = np.divide(*model_errors(problem, stored, POINTS))
    assert (errors <= stored.error_bound(POINTS) + 1e-20).all()
    assert stored.error_bound(POINTS).max() <= 1e-6
