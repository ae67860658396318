import copy
import pickle

import numpy as np
import pytest
from helpers import convection_diffusion, direct_errors, rod_terms
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from solve_log import recorded_solves
from threadpoolctl import threadpool_info, threadpool_limits

from pdmlib import AffineProblem, Box, ReducedBasis, ToleranceWarning, gsm, pdm
from pdmlib.problems import random_diffusion, thermal_block
from pdmlib.reduction.basis import _solutions

ERRORS = ["bound", "residual", "projection"]


@pytest.fixture(scope="module", params=["thermal", "convection", "diffusion", "own product"])
def problem(request, block):
    if request.param == "own product":
        return AffineProblem(block.box, block.matrices, block.loads, product=sum(block.matrices))
    return {
        "thermal": lambda: block,
        "convection": convection_diffusion,
        "diffusion": lambda: random_diffusion(8, dofs=150),
    }[request.param]()


def built(problem, error="bound", size=8):
    rb = ReducedBasis(problem, error, relative=False)
    pdm(rb, problem.box, max_points=size)
    return rb


def test_residual_is_the_papers_formula_as_the_basis_grows(problem):
    rb, points = ReducedBasis(problem, "residual", relative=False), problem.box.sample(10)
    history = []
    for snapshot in problem.box.sample(8, seed=1):
        rb.extend(snapshot)
        history.append(direct_errors(problem, rb.basis, points))
        assert_allclose(rb.evaluate(points), history[-1], rtol=1e-6)
    assert_allclose(rb.true_errors(points), np.transpose(history), rtol=1e-6)


def test_projection_error(problem):
    rb, points = built(problem, "projection"), problem.box.sample(10)
    root = np.linalg.cholesky(problem.product.toarray()).T
    solutions = root @ np.array([problem.solve(point) for point in points]).T
    expected = [np.linalg.lstsq(root @ rb.basis[:, :n], solutions)[1] for n in range(1, 9)]
    assert_allclose(rb.evaluate(points), expected[-1], rtol=1e-6)
    assert_allclose(rb.true_errors(points), np.transpose(expected), rtol=1e-6)


def test_bound_is_above_the_error_and_close_to_it(problem):
    rb = built(problem)
    points = np.vstack([problem.box.sample(20), problem.box.sample(8, "corners")])
    effectivity = rb.evaluate(points) / direct_errors(problem, rb.basis, points)
    assert 1 <= effectivity.min() <= effectivity.max() < 40
    assert_allclose(rb.model().error_bound(points), rb.evaluate(points))


@pytest.mark.parametrize("error", ["bound", "residual"])
def test_errors_still_track_the_truth_at_1e_minus_20(error):
    problem = thermal_block(3, 2, dofs=600)
    rb = ReducedBasis(problem, error, relative=False)
    result = pdm(rb, problem.box, tol=1e-20, search=False)
    points = result.division.barycenters[::5]
    truth = direct_errors(problem, rb.basis, points)
    ratios = (rb.evaluate(points) / truth)[truth > 1e-23]
    assert truth.max() < 1.01e-20
    assert ratios.min() >= (1 if error == "bound" else 0.99)
    assert ratios.max() <= (15 if error == "bound" else 1.01)


def test_residual_survives_a_contrast_of_1e8():
    given = thermal_block(3, 2, dofs=200)
    problem = AffineProblem(Box([1e-4] * 6, [1e4] * 6, log=True), given.matrices, given.loads)
    rb, corners = (
        ReducedBasis(problem, "residual", relative=False),
        problem.box.sample(64, "corners"),
    )
    assert gsm(rb, corners, tol=1e-8).stop == "tolerance"
    assert_allclose(rb.evaluate(corners), rb.true_errors(corners)[:, -1], rtol=1e-3, atol=1e-11)


def test_fifty_nearly_dependent_snapshots_stay_orthonormal():
    problem = thermal_block(4, 2, dofs=600)
    rb = ReducedBasis(problem, relative=False)
    for point in Box([5] * 8, [5.5] * 8).sample(50):
        rb.extend(point)
    gram = rb.basis.T @ problem.product @ rb.basis
    assert len(gram) >= 40
    assert np.abs(gram - np.eye(len(gram))).max() < 1e-12


@given(st.integers(0, 10_000))
def test_bound_holds_on_random_coercive_problems(seed):
    rng = np.random.default_rng(seed)
    factors, skew = rng.standard_normal((3, 12, 7)), rng.standard_normal((12, 12))
    matrices = [f @ f.T + seed % 2 * (skew - skew.T) for f in factors]
    problem = AffineProblem(Box([0.1] * 3, [10] * 3, log=True), matrices, rng.random(12))
    rb, points = built(problem, size=4), problem.box.sample(10, seed=seed)
    assert (rb.evaluate(points) >= direct_errors(problem, rb.basis, points)).all()


def test_model_solves_outputs_and_truncates(block):
    rb = built(block, size=20)
    model, points = rb.model(), block.box.sample(6)
    solutions = np.array([block.solve(point) for point in points])
    assert_allclose(model.reconstruct(model.solve(points)), solutions, atol=1e-7)
    assert_allclose(model.output(points), solutions @ block.outputs.T, rtol=1e-8)
    small, same = model.truncate(5), built(block, size=5).model()
    assert_allclose(small.solve(points), same.solve(points))
    assert_allclose(small.error_bound(points), same.error_bound(points))
    before = model.error_bound(points)
    rb.extend(points[0])
    assert np.array_equal(model.error_bound(points), before)
    assert model.solve(points[0]).shape == (1, 20)
    assert model.solve(np.empty((0, 4))).shape == (0, 20)
    with pytest.raises(ValueError, match="at most 20"):
        model.truncate(21)


@pytest.mark.parametrize("error", [*ERRORS, "estimate"])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda rb: pickle.loads(pickle.dumps(rb))])
def test_a_copy_grows_alone_and_as_the_original_would(block, error, clone):
    points = block.box.sample(5)
    rb = built(block, error, size=3)
    before = rb.evaluate(points)
    twin = clone(rb)
    assert twin.extend(points[0])
    assert twin.evaluate(points)[0] < 1e-12 * before[0]
    assert np.array_equal(rb.evaluate(points), before)
    assert rb.extend(points[0])
    assert np.array_equal(rb.evaluate(points), twin.evaluate(points))


def test_bounds_outside_the_box(block):
    model = built(block).model(extrapolate=True)
    bound = model.error_bound([0.1, 20, 1, 1])
    assert np.inf > bound >= direct_errors(block, model.basis, [[0.1, 20, 1, 1]])
    with pytest.raises(ValueError, match="coerciv"):
        model.error_bound([-0.01, 1, 1, 1])
    given = built(random_diffusion(2, 50), size=2).model(extrapolate=True)
    bounds = given.error_bound([[0, 1], [0, 1.1]])
    assert np.isinf(bounds).tolist() == [False, True]


def test_without_min_theta_the_message_offers_both_remedies():
    given = random_diffusion(3, dofs=50)
    for box, reason in [(given.box, "weight"), (Box([0.1] * 3, [1] * 3), "semidefinite")]:
        problem = AffineProblem(box, given.matrices, given.loads, given.matrix_weights)
        with pytest.raises(ValueError, match=f'{reason}.*coercivity=.*error="residual"'):
            ReducedBasis(problem, "bound", relative=False)
        model = built(problem, "residual", size=3).model()
        assert model.solve(box.center).shape == (1, 3)
        with pytest.raises(ValueError, match="coercivity="):
            model.error_bound(box.center)


@pytest.mark.parametrize("error", ["estimate", "residual"])
def test_a_heat_problem_hears_neither_of_resonances_nor_of_the_error_in_use(error):
    given = random_diffusion(3, dofs=50)
    problem = AffineProblem(given.box, given.matrices, given.loads, given.matrix_weights)
    rb = built(problem, error, size=3)
    with pytest.raises(ValueError, match="coercivity=") as refusal:
        rb.model().error_bound(given.box.center)
    assert f'error="{error}"' not in str(refusal.value)
    assert "resonance" not in rb.error_meaning


def test_a_coercivity_that_is_too_large_is_caught(block):
    problem = AffineProblem(block.box, block.matrices, block.loads, coercivity=lambda p: p.min(1))
    with pytest.raises(ValueError, match="relative to product"):
        built(problem)


def test_indefinite_problem_works_with_the_projection_error():
    stiffness, mass = sum(rod_terms()), sparse.identity(60)
    problem = AffineProblem(
        Box(0.004, 0.009),
        [stiffness, mass],
        np.linspace(0, 1, 60),
        lambda p: np.hstack([p**0, -p]),
        product=stiffness,
    )
    model = built(problem, "projection", size=7).model()
    assert_allclose(model.reconstruct(model.solve([0.005]))[0], problem.solve(0.005), atol=1e-5)
    with pytest.raises(ValueError, match="not coercive"):
        built(problem, "residual")


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("search", [False, True])
class TestDegenerateFamilies:
    def test_zero_load(self, error, search):
        problem = AffineProblem(Box([1] * 3, [2] * 3), rod_terms(), np.zeros(60))
        rb = ReducedBasis(problem, error, relative=False)
        with pytest.warns(UserWarning, match="not zero everywhere"):
            assert pdm(rb, problem.box, search=search).errors.tolist() == [0]
        assert rb.model().error_bound([1, 1, 1]).tolist() == [0]
        assert not rb.model().reconstruct(rb.model().solve([1, 1, 1])).any()

    @pytest.mark.parametrize("size", [60, pytest.param(3000, marks=pytest.mark.slow)])
    def test_rank_two_and_zero_at_the_start(self, error, search, size):
        loads = [np.ones(size), np.linspace(0, 1, size) ** 2]
        matrix = sparse.diags([-1.0, 2, -1], [-1, 0, 1], shape=(size, size))
        problem = AffineProblem(Box([-1, -1], [1, 1]), matrix, loads, load_weights=np.sin)
        rb = ReducedBasis(problem, error, relative=False)
        assert pdm(rb, problem.box, search=search).stop in ("stagnated", "tolerance")
        assert rb.basis.shape == (size, 2)

    def test_tolerance_below_round_off(self, block, error, search):
        with pytest.warns(ToleranceWarning, match="looser"):
            result = pdm(
                ReducedBasis(block, error, relative=False),
                block.box,
                tol=1e-60,
                search=search,
                shortlist=None,
            )
        assert result.stop == "stagnated"
        assert result.errors[-1] < 1e-24

    @pytest.mark.slow
    def test_a_shortlist_also_reaches_the_stated_round_off(self, block, error, search):
        rb = ReducedBasis(block, error, relative=True)
        with pytest.warns(ToleranceWarning, match="looser"):
            result = pdm(rb, block.box, tol=1e-60, search=search, shortlist=12)
        assert result.stop == "stagnated"
        assert result.errors[-1] < 1e-21


@pytest.mark.parametrize("error", ERRORS)
def test_full_solves_are_never_repeated(error):
    problem = thermal_block(2, 2, dofs=100)
    solved = recorded_solves(problem)
    result = gsm(
        ReducedBasis(problem, error, relative=False), problem.box.sample(60), tol=1e-18, lazy=False
    )
    assert len(solved) == len(set(solved)) == (len(result.points) if error == "bound" else 60)


@pytest.mark.parametrize("error", ["residual", "projection"])
def test_beyond_the_memory_cap_values_are_recomputed(block, error, monkeypatch):
    expected = pdm(ReducedBasis(block, error, relative=False), block.box, tol=1e-10, search=False)
    monkeypatch.setattr(_solutions, "_CACHE_BYTES", 20_000)
    problem = AffineProblem(block.box, block.matrices, block.loads)
    solved = recorded_solves(problem)
    rb = ReducedBasis(problem, error, relative=False)
    assert np.array_equal(pdm(rb, block.box, tol=1e-10, search=False).points, expected.points)
    points = np.unique(solved, axis=0)
    assert len(solved) > len(points)
    solved.clear()
    rb.true_errors(points)
    still_kept = len(points) - len(solved)
    assert 0 < still_kept < 10


@pytest.mark.parametrize("error", ["bound", "residual"])
def test_threads_do_not_change_a_digit(error):
    problem, values = thermal_block(4, 2, dofs=1100), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            rb = ReducedBasis(problem, error, relative=False)
            values.append(gsm(rb, problem.box.sample(600), max_points=58, lazy=False).errors)
    assert np.array_equal(*values)


def test_blas_threads_are_restored(block):
    with threadpool_limits(2):
        before = threadpool_info()
        built(block)
        assert threadpool_info() == before
