"""The solver, the iterations and the sketch that large meshes get, tried on small ones."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest
import skfem
from linear_problems import direct_solutions, model_errors, trial_points, with_one
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, mass, unit_load
from solve_log import recorded_solves
from threadpoolctl import threadpool_info, threadpool_limits

from pdmlib import AffineProblem, Box, ReducedBasis, gsm, pdm
from pdmlib._support import blas
from pdmlib.reduction.basis import _residuals, _terms
from pdmlib.reduction.linear import iteration
from pdmlib.reduction.matrices import factorisation


@pytest.fixture
def as_if_large(monkeypatch):
    for name in "_NARROW", "_LITTLE_WORK", "_LARGE_FRONT":
        monkeypatch.setattr(factorisation, name, 0)
    monkeypatch.setattr(_residuals, "_STEERED_ENTRIES", 0)
    monkeypatch.setattr(_residuals, "_STREAMED", 0)
    rb = ReducedBasis(cube(), relative=False)
    assert rb.replicates is True, "snapshots should be iterated"
    assert rb.steering_errors is not None, "a sketch should steer"


def cube(wind=0, shift=0):
    """Three slabs of a cube; `wind` breaks the symmetry, and `shift` the definiteness."""
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 10)] * 3)
    slab, inner = (3 * mesh.p[0, mesh.t].mean(axis=0)).astype(int), mesh.interior_nodes()
    bases = [skfem.Basis(mesh, mesh.elem(), elements=np.flatnonzero(slab == q)) for q in range(3)]
    whole = skfem.Basis(mesh, mesh.elem())
    rest = skfem.BilinearForm(lambda u, v, _: wind * u.grad[1] * v).assemble(whole)
    rest = rest - shift * mass.assemble(whole)
    matrices = [m[inner][:, inner] for m in (*map(laplace.assemble, bases), rest)]
    load = unit_load.assemble(whole)[inner] * (1 + mesh.p[2, inner])
    return AffineProblem(Box([1] * 3, [10] * 3), matrices, load, with_one)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(("wind", "shift"), [(0, 0), (20, 0), (0, 200 - 100j)])
@pytest.mark.parametrize("sampled", [False, True])
def test_iterated_snapshots_and_a_sketch_keep_the_tolerance(wind, shift, sampled):
    problem = cube(wind, shift)
    solved = recorded_solves(problem)
    points = trial_points(problem.box)
    rb, tol = ReducedBasis(problem, relative=True), 1e-3 if shift else 1e-7
    result = gsm(rb, points, tol) if sampled else pdm(rb, problem.box, tol, search=True)
    errors, norms = model_errors(problem, rb.model(), points, energy=not shift)
    assert result.stop == "tolerance"
    assert (errors / norms <= rb.model().error_estimate(points) + 1e-22).all()
    assert rb.model().error_estimate(points).max() <= tol
    assert shift or not solved
    assert_allclose(
        rb.basis.conj().T @ problem.product @ rb.basis, np.eye(rb.model().size), atol=1e-10
    )


@pytest.mark.usefixtures("as_if_large")
def test_the_verdict_does_not_rest_on_the_sketch(monkeypatch):
    sketch = _terms.Terms.sketch
    monkeypatch.setattr(_terms.Terms, "sketch", lambda *given: sketch(*given)[:, :1] / 10)
    problem = cube()
    rb, points = ReducedBasis(problem, relative=False), trial_points(problem.box)
    result = pdm(rb, problem.box, tol=1e-9, search=True)
    assert rb.steering_errors(points).max() < 0.01 * rb.evaluate(points).max()
    assert rb.model().error_bound(points).max() <= 1.001 * result.errors[-1]
    assert model_errors(problem, rb.model(), points, energy=True)[0].max() <= 1e-9


@pytest.mark.usefixtures("as_if_large")
def test_an_iteration_that_fails_gives_way_to_a_direct_solve(monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_ITERATIONS", 1)
    problem = cube()
    solved = recorded_solves(problem)
    rb = ReducedBasis(problem, relative=True)
    points = pdm(rb, problem.box, max_points=4).points
    assert np.array_equal(solved[-3:], points[1:])  # at the centre, one iteration is exact
    assert rb.evaluate(points).max() < 1e-20


@pytest.mark.usefixtures("as_if_large")
def test_a_tolerance_below_round_off_still_stagnates():
    problem = cube()
    result = pdm(ReducedBasis(problem, relative=True), Box([1, 1, 1], [9, 1, 1]))
    assert (result.stop, result.errors[-1] < 1e-22) == ("stagnated", True)


@pytest.mark.parametrize(("wind", "shift"), [(0, 0), (20, 0), (0, 200 - 100j)])
def test_a_block_of_iterations_reaches_the_direct_solutions(wind, shift):
    problem = cube(wind, shift)
    points = problem.box.sample(5)
    exact = direct_solutions(problem, points)
    guesses = np.zeros(exact.shape)
    solutions = iteration.improved(problem.system, points, guesses, 1e-6)
    assert_allclose(solutions, exact, atol=2e-5 * abs(exact).max())
    nearly = np.vstack([exact[:1] * (1 + 1e-9), guesses[1:]])
    failed = [
        row is None for row in iteration.improved(problem.system, points, nearly, 1e-3, 1e-10)
    ]
    assert failed == [True, False, False, False, False]


def recorded_batches(basis):
    sizes, prepare = [], basis.prepare_batch
    basis.prepare_batch = lambda points: sizes.append(len(points)) or prepare(points)
    return sizes


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("error", "options", "largest"),
    [
        ("bound", {"search": True}, 16),
        ("estimate", {"search": True}, 16),
        ("bound", {"search": True, "batch": 1}, 0),
        ("bound", {}, 0),
        ("bound", {"batch": 3}, 3),
        ("residual", {"search": True, "search_budget": 20}, 0),
    ],
)
def test_batches_come_by_themselves_only_with_iterations_and_the_search(error, options, largest):
    rb = ReducedBasis(cube(), error, relative=False)
    sizes = recorded_batches(rb)
    pdm(rb, rb.box, max_points=18 if largest else 4, **options)
    assert largest / 2 <= max(sizes, default=0) <= largest  # a small box has few candidates


def test_small_problems_get_no_batches_and_other_words_are_refused(block):
    rb = ReducedBasis(block, relative=False)
    sizes = recorded_batches(rb)
    pdm(rb, block.box, tol=1e-6, search=True)
    assert not sizes
    with pytest.raises((TypeError, ValueError), match='batch, unless it is "auto",'):
        pdm(rb, block.box, batch="all")


@pytest.mark.usefixtures("as_if_large")
def test_the_streamed_residual_gives_the_bound_of_a_direct_computation():
    problem = cube(wind=20)
    rb = ReducedBasis(problem, relative=False)
    pdm(rb, problem.box, tol=1e-14, search=True)
    points = trial_points(problem.box, 5)
    for model in rb.model(), rb.model().truncate(4):
        fields = model.reconstruct(model.solve(points))
        residuals = [
            problem.load(p) - problem.matrix(p) @ u for p, u in zip(points, fields, strict=True)
        ]
        squares = np.array([r @ spsolve(problem.product.tocsc(), r) for r in residuals])
        least_ratios = points.min(axis=1) / 5.5
        assert_allclose(model.error_bound(points), squares / least_ratios, rtol=1e-3, atol=1e-26)


@pytest.mark.usefixtures("as_if_large")
def test_only_a_run_that_rarely_needs_the_exact_residual_streams_it(monkeypatch):
    stream = Mock(wraps=_residuals.streamed_triangle)
    monkeypatch.setattr(_residuals, "streamed_triangle", stream)
    rb = ReducedBasis(cube(), relative=False)
    pdm(rb, rb.box, max_points=5)
    assert not stream.called
    pdm(rb, rb.box, tol=1e-9, search=True)
    streams = stream.call_count
    assert 1 <= streams <= 3
    points = trial_points(rb.box)
    assert len(gsm(rb, points, 1e-13).points) > 2  # which asks in each step, and holds many vectors
    assert stream.call_count == streams


@pytest.mark.usefixtures("as_if_large")
def test_the_sketch_errs_on_the_safe_side_once_a_streamed_verdict_has_not_been_the_last():
    problem = cube()
    points = trial_points(problem.box)
    plain, checked = ReducedBasis(problem, relative=False), ReducedBasis(problem, relative=False)
    for rb in plain, checked:
        for point in points[:3]:
            rb.extend(point)
    checked.model()
    for rb in plain, checked:
        rb.extend(points[3])
    unraised, raised = plain.steering_errors(points[4:]), checked.steering_errors(points[4:])
    exact = plain.evaluate(points[4:])
    assert (unraised < exact).any()
    assert (raised > exact).all()


@pytest.mark.usefixtures("as_if_large")
def test_a_run_with_batches_resumes_from_its_checkpoint(tmp_path):
    problem, path = cube(), tmp_path / "run.npz"
    first = pdm(
        ReducedBasis(problem, relative=False),
        problem.box,
        max_points=6,
        search=True,
        checkpoint=path,
    )
    rb = ReducedBasis(problem, relative=False)
    resumed = pdm(rb, problem.box, tol=1e-12, search=True, checkpoint=path)
    assert np.array_equal(resumed.points[:6], first.points)
    assert model_errors(problem, rb.model(), trial_points(problem.box), True)[0].max() <= 1e-12


def test_only_the_search_is_steered(block, monkeypatch):
    assert ReducedBasis(block, relative=False).steering_errors is None
    exact = pdm(ReducedBasis(block, relative=False), block.box, tol=1e-10, search=False)
    monkeypatch.setattr(_residuals, "_STEERED_ENTRIES", 0)
    assert np.array_equal(
        pdm(ReducedBasis(block, relative=False), block.box, tol=1e-10, search=False).errors,
        exact.errors,
    )
    steered = pdm(ReducedBasis(block, relative=False), block.box, tol=1e-10, search=True)
    assert steered.errors[1] != exact.errors[1] == pytest.approx(steered.errors[1], rel=0.5)


def test_batches_are_solved_side_by_side_and_once(block):
    loads, running, most = [], [], []

    def slow(matrix, load):
        running.append(None)
        time.sleep(0.02)
        most.append(len(running))
        loads.append(matrix.data.tobytes())
        running.pop()
        return spsolve(matrix, load)

    problem = AffineProblem(block.box, block.matrices, block.loads, solver=slow)
    with ThreadPoolExecutor(4) as pool:
        rb = ReducedBasis(problem, executor=pool, relative=False)
        pdm(rb, block.box, tol=1e-10, search=True, batch=4)
    assert max(most) > 1
    assert len(loads) == len(set(loads))
    assert model_errors(block, rb.model(), trial_points(block.box), energy=True)[0].max() <= 1e-10


def test_calls_with_the_same_points_share_their_solutions_and_not_their_arrays(block):
    rb, points = ReducedBasis(block, relative=False), block.box.sample(5)
    pdm(rb, block.box, max_points=6)
    model = rb.model()
    model.solve(points)[:] = 0
    assert np.array_equal(model.error_bound(points), rb.model().error_bound(points))
    points[0] = 2
    assert_allclose(
        model.solve(points), [rb.model().solve(point)[0] for point in points], atol=1e-14
    )


def blas_counts():
    return [
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    ]


def test_a_forked_worker_does_not_keep_our_blas_limit(block):
    with threadpool_limits(2), ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        pdm(ReducedBasis(block, "residual", pool, relative=False), block.box, max_points=2)
        assert pool.submit(blas_counts).result() == blas_counts()


def test_overlapping_calls_in_threads_leave_blas_as_it_was(block):
    def limited():
        with threadpool_limits(1):
            return blas_counts()

    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = blas_counts()
        block.solve(block.box.center)
        list(pool.map(block.solve, block.box.sample(60)))
        assert blas_counts() == before
        assert set(pool.submit(limited).result()) <= {1}


def test_nothing_fails_where_blas_cannot_be_steered(block, monkeypatch):
    expected = pdm(ReducedBasis(block, relative=False), block.box, tol=1e-8, search=False).points
    no_libraries = Mock(return_value=[])
    monkeypatch.setattr(blas, "_libraries", no_libraries)
    assert np.array_equal(
        pdm(ReducedBasis(block, relative=False), block.box, tol=1e-8, search=False).points, expected
    )
    assert no_libraries.called
