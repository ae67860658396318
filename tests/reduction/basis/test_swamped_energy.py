"""A relative tolerance means the digits of the field's range, whatever swamps its energy."""

import shutil

import numpy as np
import pytest
import swamped
from helpers import FIXTURES
from linear_problems import (
    TWO,
    damped_wave,
    direct_solutions,
    strip,
    trial_points,
    with_one,
)
from numpy.testing import assert_allclose
from plates import ON_WALL, SOURCE, TERMS, WALL, X, raw
from scipy import sparse
from solve_log import recorded_solves
from swamped import SWAMPED

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, ToleranceWarning, pdm, verify
from pdmlib.problems import thermal_block
from pdmlib.reduction.matrices import factorisation

BY_VARIATION = "relative to the field's variation"


def trained(problem, error=None, **options):
    rb = ReducedBasis(problem, error, relative=True)
    result = pdm(rb, problem.box, **{"tol": 1e-8, "search": True} | options)
    return rb, result


def share_of_range(problem, model):
    """The largest error of the plate's field, over its range, wherever it has one."""
    points = trial_points(problem.box, 10)
    exact = direct_solutions(problem, points).real[:, : len(X)]
    errors = abs(model.reconstruct(model.solve(points))[:, : len(X)] - exact).max(axis=1)
    ranges = np.ptp(exact, axis=1)
    return (errors / ranges)[ranges > 1e-9 * abs(exact).max()].max()


@pytest.mark.parametrize("name", SWAMPED)
def test_the_field_has_three_digits_and_all_name_the_measure(name):
    problem = SWAMPED[name]()
    rb, result = trained(problem)
    report = verify(rb, samples=10, corners=10, search=False)
    assert result.stop == "tolerance"
    assert share_of_range(problem, rb.model()) <= 1e-3
    assert report.worst[-1] <= 1e-8
    words = "the weakest field's variation" if name == "multipliers" else BY_VARIATION
    assert all(words in str(printed) for printed in (result, report, rb, rb.model()))


@pytest.mark.parametrize("error", ["estimate", "residual", "projection"])
@pytest.mark.parametrize("name", ["ambient air", "penalty on edges"])
def test_so_it_has_with_the_other_errors(name, error):
    problem = SWAMPED[name]()
    rb, _ = trained(problem, error)
    assert share_of_range(problem, rb.model()) <= 1e-3


@pytest.mark.parametrize("offset", [0, 1, 3, 10, 30, 100])
def test_no_degree_of_swamping_slips_through(offset):
    problem = swamped.lifted(offset)
    assert share_of_range(problem, trained(problem)[0].model()) <= 1e-3


def test_rows_that_tie_unknowns_together():
    problem = swamped.tied()
    rb, _ = trained(problem)
    points = trial_points(TWO, 10)
    exact = np.array([problem.solve(point) for point in points])
    assert_allclose(exact[:, X == 1].sum(axis=1) - exact[:, X == 0].sum(axis=1), 9e-6)
    assert_allclose(rb.model().reconstruct(rb.model().solve(points)), exact, atol=1e-9)


def test_a_soft_mount_on_a_stiff_beam():
    _, stiffness, inertia, clamped = strip()
    size = stiffness.shape[0] + 1
    link = sparse.coo_array(([1, -1], ([0, 0], [size - 2, size - 1])))
    matrices = [sparse.block_diag([stiffness, [[0]]]) + 1e4 * link.T @ link]
    matrices.append(sparse.block_diag([inertia, [[50]]]))

    def weights(omega):
        return np.column_stack([np.full(len(omega), 1 + 0.05j), -(omega**2)])

    shaker = np.eye(size)[-1]
    problem = AffineProblem(Box(5, 900), matrices, shaker, weights, dirichlet=(clamped, 0))
    model, points = trained(problem)[0].model(), np.linspace(5, 900, 60)[:, None]
    exact = direct_solutions(problem, points)
    errors = abs(model.reconstruct(model.solve(points)) - exact).max(axis=1)
    assert (errors <= 1e-3 * abs(exact).max(axis=1)).all()


@pytest.mark.parametrize(
    "make", [lambda: thermal_block(dofs=200), lambda: swamped.cooled(0), damped_wave]
)
def test_what_nothing_swamps_is_measured_by_its_size(make):
    problem = make()
    rb, _ = trained(problem, tol=0, max_points=3, search=False)
    points = problem.box.sample(3, seed=5)
    exact = direct_solutions(problem, points)
    errors = exact - rb.model().reconstruct(rb.model().solve(points))
    last = rb.true_errors(points)[:, -1]
    for point, u, e, measured in zip(points, exact, errors, last, strict=True):
        norm = problem.matrix(point) if rb.error == "bound" else problem.product
        assert measured == pytest.approx((np.vdot(e, norm @ e) / np.vdot(u, norm @ u)).real)
    assert "variation" not in f"{rb} {rb.model()} {verify(rb, samples=1, search=False)}"


@pytest.mark.parametrize("name", [name for name in SWAMPED if name != "multipliers"])
def test_the_bound_is_never_below_what_it_names(name):
    problem = SWAMPED[name]()
    rb, _ = trained(problem, tol=0, max_points=7, search=False)
    points = trial_points(problem.box, 10)
    true = rb.true_errors(points)
    for size in range(1, 8):
        bounds = rb.model().truncate(size).error_bound(points)
        assert (bounds >= 0.999 * true[:, size - 1] - 1e-9).all()


@pytest.mark.parametrize(("penalty", "offset"), [(1e30, 0), (1e20, 300)])
def test_what_round_off_forbids_is_refused_with_the_remedy(penalty, offset):
    with pytest.raises(ValueError, match=r"round-off.*dirichlet=\(indices, values\)"):
        ReducedBasis(swamped.penalised(penalty * ON_WALL, offset), relative=True)


@pytest.mark.parametrize("penalty", 10.0 ** np.arange(15, 24, 2))
def test_near_that_limit_no_run_succeeds_with_a_wrong_field(penalty):
    problem = swamped.penalised(penalty * ON_WALL)
    try:
        share = share_of_range(problem, trained(problem)[0].model())
    except (ValueError, ToleranceWarning) as failure:
        assert "round-off" in str(failure)  # noqa: PT017
    else:
        assert share <= 1e-3


def test_a_large_mesh_is_probed_without_more_factorisations(monkeypatch):
    for name in "_NARROW", "_LITTLE_WORK", "_LARGE_FRONT":
        monkeypatch.setattr(factorisation, name, 0)
    for air in 0, 293:
        problem = swamped.cooled(air)
        solved = recorded_solves(problem)
        assert (BY_VARIATION in str(ReducedBasis(problem, relative=True))) == bool(air)
        assert not solved
    assert share_of_range(problem, trained(problem)[0].model()) <= 1e-3


def test_an_end_of_the_box_that_cannot_be_solved_is_no_obstacle():
    problem = AffineProblem(Box([0, 0], [9, 9]), TERMS, SOURCE, dirichlet=(WALL, 0))
    _, result = trained(problem, feasible=lambda p: p.min(axis=1) > 1)
    assert result.stop == "tolerance"


def test_a_stored_model_of_version_4_keeps_its_measure(tmp_path):
    problem = SWAMPED["penalty on nodes"]()
    stored = ReducedModel.load(FIXTURES / "model_swamped_v4.npz", problem.matrix_weights)
    fresh = trained(problem, tol=0, max_points=4, search=False)[0].model()
    fresh.save(tmp_path / "model")
    loaded = ReducedModel.load(tmp_path / "model", problem.matrix_weights)
    assert_allclose(stored.error_bound([2, 7]), fresh.error_bound([2, 7]), rtol=1e-4)
    assert_allclose(loaded.error_bound([2, 7]), fresh.error_bound([2, 7]), rtol=1e-12)


@pytest.mark.parametrize(("version", "solves_again"), [(3, True), (4, False)])
def test_a_stored_checkpoint_goes_on_to_the_right_digits(version, solves_again, tmp_path):
    """That of version 3 was written when this run stopped, far too early, as "tolerance"."""
    path = shutil.copy(FIXTURES / f"checkpoint_ambient_v{version}.npz", tmp_path)
    stored = np.load(path)["run.points"]
    problem = SWAMPED["ambient air"]()
    rb = ReducedBasis(problem, relative=True)
    added, extend = [], rb.extend
    rb.extend = lambda point: added.append(point) or extend(point)
    result = pdm(rb, problem.box, tol=1e-8, search=True, checkpoint=path)
    assert np.array_equal(result.points[: len(stored)], stored)
    assert (len(added) == len(result.points)) == solves_again
    assert share_of_range(problem, rb.model()) <= 1e-3


def test_boundary_values_always_name_the_variation():
    assert BY_VARIATION in ReducedBasis(raw(X), relative=True).error_meaning
    assert (
        ReducedBasis(raw(X), relative=False).error_meaning
        == "a bound of the absolute squared energy error"
    )


def test_a_field_that_its_constraints_determine():
    halves = [np.diag([1.0, 0, 0, 0]), np.diag([0.0, 1, 0, 0])]
    equilibrium = np.kron([[0, 1], [1, 0]], np.eye(2))
    problem = AffineProblem(TWO, [*halves, equilibrium], [0, 0, 1, 2], with_one)
    model = trained(problem)[0].model()
    assert_allclose(model.reconstruct(model.solve([3, 5]))[0], [1, 2, -3, -10])


def test_a_constant_that_weak_cooling_makes_swamps_no_estimate():
    """The estimate grows as the film weakens, which already makes up for the constant."""
    problem = AffineProblem(Box([1, 1, 0.1], [2, 2, 9]), [*TERMS, swamped.RIM], SOURCE)
    rb, _ = trained(problem, "estimate")
    assert "variation" not in rb.error_meaning
    assert share_of_range(problem, rb.model()) <= 1e-3
