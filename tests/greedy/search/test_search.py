import itertools

import numpy as np
import pytest
from helpers import BUMP_BOX, SQUARE, Distance, Fixed, bump, convection_diffusion, direct_errors
from scipy.spatial import Voronoi

from pdmlib import Box, EmpiricalInterpolation, ReducedBasis, ToleranceWarning, gsm, pdm, verify
from pdmlib.greedy.domain import Domain
from pdmlib.greedy.search import thorough_search
from pdmlib.problems import thermal_block


def grid(box, count):
    axes = np.linspace(box.lower, box.upper, count).T
    return np.array(list(itertools.product(*axes)))


def peak(center, width):
    return lambda p: np.exp(-(((p - center) / width) ** 2).sum(axis=1))


def layer(p):
    depth = (1 - p[:, 0]) / 1e-5
    return depth * np.exp(1 - depth) * peak(0.3, 0.5)(p[:, 1:])


LANDSCAPES = {  # each has the maximum 1
    "corner": (30, lambda p: np.abs(p - np.linspace(0.1, 0.9, 30)).sum(axis=1) / CORNER),
    "edge": (6, lambda p: peak(0.37, 0.2)(p[:, :1]) * p[:, 1:].prod(axis=1)),
    "interior": (5, lambda p: np.maximum(peak(0.71, 0.25)(p), 0.6 * peak(0.1, 0.4)(p))),
    "thin layer": (3, layer),
    "zero at the barycenters": (4, lambda p: np.maximum(0, p.sum(axis=1) - 3.5) * 2),
    "slanted ridge": (2, lambda p: np.exp(-8 * abs(p[:, 0] - p[:, 1]) - abs(p.sum(axis=1) - 1.3))),
}
CORNER = (0.5 + np.abs(np.linspace(-0.4, 0.4, 30))).sum()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", LANDSCAPES)
def test_finds_the_maximum(name, seed):
    dim, landscape = LANDSCAPES[name]
    result = pdm(Fixed(landscape), Box([0] * dim, [1] * dim), max_points=1, search=True, seed=seed)
    assert result.errors[0] == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("seed", range(20))
def test_finds_a_hill_on_an_edge_beside_a_chosen_corner(seed):
    box = Box([1] * 10, [7] * 10, log=[True, False] * 5)  # with 5,120 edges
    corner = np.random.default_rng(seed).integers(2, size=10).astype(float)
    maximum = corner.copy()
    maximum[seed % 10] = abs(corner[seed % 10] - 0.12)
    widths = np.where(maximum == corner, 0.02, 0.08)

    def errors(points):
        return np.maximum(0.5, peak(maximum, widths)(box.to_unit(points)))

    chosen = np.vstack([box.from_unit(corner[None]), box.sample(100)])
    found = thorough_search(errors, Domain(box), chosen, np.random.default_rng(seed))
    assert errors(found).max() == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_covering_radius_holds_by_voronoi(seed):
    points = pdm(Distance(), SQUARE, tol=0.09, search=True, seed=seed).points
    mirrored = [
        points * s + t
        for s, t in [((-1, 1), 0), ((1, -1), 0), ((-1, 1), (2, 0)), ((1, -1), (0, 2))]
    ]
    vertices = Voronoi(np.unique(np.vstack([points, *mirrored]), axis=0)).vertices
    candidates = np.vstack([np.clip(vertices, 0, 1), grid(SQUARE, 301)])
    objective = Distance()
    objective.chosen = points
    assert objective.evaluate(candidates).max() <= 0.09


def test_interpolation_holds_with_few_more_points_than_a_dense_grid():
    plain, searched, dense = (EmpiricalInterpolation(bump) for _ in range(3))
    points = grid(BUMP_BOX, 90)
    pdm(plain, BUMP_BOX, tol=1e-6, search=False)
    result = pdm(searched, BUMP_BOX, tol=1e-6, search=True)
    assert searched.evaluate(points).max() <= 1e-6 < plain.evaluate(points).max()
    assert len(result.points) <= 1.15 * len(gsm(dense, points, tol=1e-6).points)
    assert not result.searched[0]
    assert result.searched.any()


@pytest.mark.parametrize("error", ["bound", "residual"])
@pytest.mark.parametrize("symmetric", [True, False])
def test_reduced_basis_holds(block, error, symmetric):
    problem = block if symmetric else convection_diffusion()
    rb = ReducedBasis(problem, error, relative=False)
    pdm(rb, problem.box, tol=1e-10, search=True)
    assert direct_errors(problem, rb.basis, grid(problem.box, 4)).max() <= 1e-10


def test_search_helps_on_a_budget(block):
    worst = []
    for search in (False, True):
        rb = ReducedBasis(block, relative=False)
        assert len(pdm(rb, block.box, max_points=14, search=search).points) == 14
        worst.append(direct_errors(block, rb.basis, grid(block.box, 3)).max())
    assert worst[1] < worst[0]


def test_success_needs_a_thorough_search_even_if_nothing_can_be_added():
    class Saturating(Fixed):
        added = 0

        def extend(self, point):
            self.added += 1
            return self.added <= 24

    batches = []
    objective = Saturating(
        lambda p: batches.append(len(p)) or np.full(len(p), 2.0 if objective.added < 24 else 0.5)
    )
    assert pdm(objective, SQUARE, tol=1, search=True).stop == "tolerance"
    assert max(batches) > 500


def test_log_and_fixed_axes_and_no_repeats():
    box = Box([1e-3, 2], [1, 2], log=[True, False])
    result = pdm(Fixed(lambda p: p[:, 0]), box, max_points=6, search=True)
    assert result.points[1].tolist() == [1, 2]
    assert len(np.unique(result.points, axis=0)) == 6


def test_verify_finds_what_plain_pdm_missed(block):
    rb = ReducedBasis(block, relative=False)
    pdm(rb, block.box, tol=1e-9, search=False)
    report = verify(rb, samples=50)
    for size in (1, 5, len(report.sizes)):
        at_corners = direct_errors(block, rb.basis[:, :size], grid(block.box, 2)).max()
        assert report.corners[size - 1] == pytest.approx(at_corners, rel=1e-6, abs=0)
    at_worst = direct_errors(block, rb.basis, [report.worst_point])[0]
    assert report.worst[-1] == pytest.approx(at_worst, rel=1e-6, abs=0)
    assert at_worst >= 0.999 * direct_errors(block, rb.basis, grid(block.box, 4)).max()
    assert "searched" in str(report)


def test_verify_an_interpolation():
    eim = EmpiricalInterpolation(bump)
    with pytest.raises(ValueError, match="empty"):
        verify(eim, BUMP_BOX)
    pdm(eim, BUMP_BOX, max_points=12)
    dense = eim.evaluate(grid(BUMP_BOX, 200)).max()
    assert verify(eim, BUMP_BOX).worst[-1] == pytest.approx(dense, rel=0.01)
    assert np.isnan(verify(eim, BUMP_BOX, corners=0, search=False).searched).all()
    with pytest.raises(TypeError, match="box"):
        verify(eim)


def test_barycenters_choose_while_one_is_above_the_tolerance():
    problem = thermal_block(3, 2, dofs=300)
    plain, searched = (
        pdm(ReducedBasis(problem, relative=False), problem.box, 1e-12, search=s, shortlist=None)
        for s in (0, 1)
    )
    assert np.array_equal(searched.points[: len(plain.points)], plain.points)
    assert 0 < searched.searched.mean() <= 0.3


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("lower", "upper", "place"),
    [(1, 1e9, 300), (1e-20, 1e-2, 1e-17), (-1e9, -1, -50), (0, 1e9, 0.1), (-1, 3, -1e-10)],
)
def test_every_scale_of_a_linear_axis_is_searched(lower, upper, place, seed):
    def landscape(points):
        ratios = np.maximum(points[:, :2] / place, 1e-99)
        return np.maximum(0.1, peak(0, 1.5)(np.log10(ratios)) * peak(0.3, 1)(points[:, 2:]))

    box = Box([lower, lower, 0], [upper, upper, 1])
    result = pdm(Fixed(landscape), box, max_points=1, search=True, seed=seed)
    assert result.errors[0] == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("budget", [0, 50, 1500])
def test_a_search_that_is_cut_short_does_not_claim_the_tolerance(budget):
    objective, plain = Distance(), pdm(Distance(), SQUARE, tol=0.15, search=False)
    with pytest.warns(ToleranceWarning, match="raise search_budget"):
        result = pdm(objective, SQUARE, tol=0.15, search=True, search_budget=budget)
    assert (result.stop, result.cut_short) == ("search_budget", True)
    assert result.errors[-1] >= objective.evaluate(result.division.barycenters).max()
    assert result.evaluations[-1] <= budget + 2 * plain.evaluations[-1]
    assert pdm(objective, SQUARE, tol=0.15, search=True).stop == "tolerance"


def test_without_a_tolerance_the_barycenters_go_on_when_the_budget_is_spent():
    result = pdm(Distance(), SQUARE, max_points=20, search=True, search_budget=300)
    assert (len(result.points), result.searched[1], result.searched[-1]) == (20, True, False)
    assert "cut short" in str(result)


@pytest.mark.parametrize("options", [{"tol": 0.8}, {"rtol": 1.0}])
def test_even_the_first_step_ends_with_a_thorough_search(options):
    result = pdm(Distance(), SQUARE, search=True, **options)
    assert (result.stop, len(result.points)) == ("tolerance", 1)
    assert result.evaluations[0] > 500


def test_a_first_error_from_a_search_that_was_cut_short_meets_no_rtol():
    with pytest.warns(ToleranceWarning):
        result = pdm(Distance(), SQUARE, rtol=2, search=True, search_budget=10)
    assert result.stop == "search_budget"


def test_an_error_that_stays_at_a_chosen_corner_is_no_success():
    objective = Fixed(lambda points: np.where((points == 1).all(axis=1), 1.0, 0.1))
    with pytest.warns(ToleranceWarning):
        result = pdm(objective, SQUARE, tol=0.5, search=True)
    assert (result.stop, result.errors[-1]) == ("stagnated", 1)
    assert result.points.tolist() == [[0.5, 0.5], [1, 1]]


def test_the_last_error_counts_a_known_maximum_that_has_grown():
    objective = Distance()

    def evaluate(points):
        errors = 0.5 * np.isin(points, [0, 1]).all(axis=1)  # these hide a lower old value
        is_first_step = len(objective.chosen) == 1
        errors[(points == 1).all(axis=1)] = 2 if is_first_step else 0
        errors[(points == 0).all(axis=1)] = 0.1 if is_first_step else 0.9
        return errors

    objective.evaluate = evaluate
    result = pdm(objective, Box([0] * 3, [1] * 3), tol=1, search=True)
    assert (result.stop, result.errors[-1]) == ("tolerance", 0.9)
