"""Domains that are not boxes."""

import numpy as np
import pytest
from helpers import BUMP_BOX, SQUARE, Distance, Fixed, bump
from hypothesis import given
from hypothesis import strategies as st

from pdmlib import Box, Division, EmpiricalInterpolation, Result, gsm, pdm, run_greedy, verify
from pdmlib.greedy import Domain, Search


def radius(points, center):
    return np.linalg.norm(points - center, axis=1)


DOMAINS = {  # each with a tolerance; none holds the centre
    "triangle": (lambda p: p[:, 0] < p[:, 1], 0.15),
    "ring": (lambda p: abs(radius(p, 0.5) - 0.38) < 0.08, 0.12),
    "islands": (lambda p: (radius(p, 0.15) < 0.12) | (radius(p, 0.9) < 0.06), 0.07),
    "strip": (lambda p: abs(p[:, 0] - p[:, 1] - 0.3) < 0.01, 0.06),
    "tiny corner": (lambda p: p.sum(axis=1) > 1.99, 0.004),
}


def only_inside(feasible):
    return Distance(lambda points: np.where(feasible(points), 1, np.nan))


@pytest.mark.parametrize("name", DOMAINS)
def test_the_tolerance_holds_inside_and_nothing_is_evaluated_outside(name):
    feasible, tol = DOMAINS[name]
    objective = only_inside(feasible)
    result = pdm(objective, SQUARE, tol=tol, search=True, feasible=feasible)
    points = np.vstack([SQUARE.sample(100_000), Box([0.99] * 2, [1] * 2).sample(1000)])
    assert objective.evaluate(points[feasible(points)]).max() <= tol
    assert feasible(result.points).all()


@pytest.mark.parametrize("name", ["triangle", "ring", "islands"])
def test_no_cell_is_lost_without_the_search(name):
    feasible, tol = DOMAINS[name]
    objective, points = only_inside(feasible), SQUARE.sample(20_000)
    result = pdm(objective, SQUARE, max_points=150, feasible=feasible)
    assert objective.evaluate(points[feasible(points)]).max() <= tol
    assert sum(cell.share for cell in result.division) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_a_peak_on_an_edge_of_a_thin_simplex_is_found(seed):
    objective, box = Fixed(lambda p: 4 * p[:, 2] * p[:, 7]), Box([0] * 10, [1] * 10)
    result = pdm(
        objective, box, max_points=1, search=True, seed=seed, feasible=lambda p: p.sum(axis=1) <= 1
    )
    assert 0.98 <= result.errors[0] <= 1


@given(st.integers(1, 4), st.integers(0, 50))
def test_a_cells_sample_is_spread_evenly_over_it(dim, seed):
    division = Division(Box([0] * dim, [1] * dim))
    for index in np.random.default_rng(seed).integers(2 * dim, size=3):
        division.refine(index)
    total = sum(cell.share * (cell.sample(2000) ** 2).mean(axis=0) for cell in division)
    assert total == pytest.approx(1 / 3, abs=0.02)


def test_no_constraint_changes_nothing():
    result = pdm(Distance(), SQUARE, max_points=20, feasible=lambda p: p[:, 0] >= 0)
    assert np.array_equal(result.points, pdm(Distance(), SQUARE, max_points=20).points)


@pytest.mark.parametrize("driver", ["pdm", "gsm", "search"])
def test_the_objectives_own_constraint_joins_the_one_passed(driver):
    def own(points):
        return points[:, 0] < points[:, 1]

    def passed(points):
        return points[:, 0] > 0.3

    objective = only_inside(lambda points: own(points) & passed(points))
    objective.feasible = own
    if driver == "search":
        result = run_greedy(objective, Search(None, SQUARE, feasible=passed), tol=0.2)
    elif driver == "gsm":
        result = gsm(objective, SQUARE.sample(99), tol=0.2, feasible=passed)
    else:
        result = pdm(objective, SQUARE, tol=0.2, search=True, feasible=passed)
    assert (own(result.points) & passed(result.points)).all()


def test_files_and_second_calls_keep_the_division(tmp_path):
    ring, path = DOMAINS["ring"][0], tmp_path / "run"
    unbroken, objective = pdm(Distance(), SQUARE, max_points=15, feasible=ring), Distance()
    for used, size in (Distance(), 5), (objective, 10), (objective, 15):
        pdm(used, SQUARE, max_points=size, feasible=ring, checkpoint=path).save(tmp_path / "result")
    division = Result.load(tmp_path / "result").division
    assert np.array_equal(division.barycenters, unbroken.division.barycenters)
    with pytest.raises(ValueError, match="differs in: feasible"):
        pdm(Distance(), SQUARE, start=unbroken.points[0], checkpoint=path)


def test_verify_keeps_to_the_domain():
    def feasible(points):
        return points[:, 0] + points[:, 1] < 0.8

    eim = EmpiricalInterpolation(lambda p: bump(p) / np.where(feasible(p), 1, np.nan)[:, None])
    pdm(eim, BUMP_BOX, max_points=8, feasible=feasible)
    points = np.vstack([BUMP_BOX.sample(20_000), Box([0, 0.2], [1, 0.2]).sample(2000)])
    dense = eim.evaluate(points[feasible(points)]).max()
    assert 0.999 * dense <= verify(eim, BUMP_BOX, feasible=feasible).worst[-1] <= 1.1 * dense


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feasible": lambda p: p[:, 0] > 2}, "empty"),
        ({"feasible": lambda p: p[:, 0] - 0.3}, "one boolean per row"),
        ({"feasible": lambda p: p[0] < p[1]}, "one boolean per row"),
        ({"feasible": lambda p: p[:, 0] < 0.3, "start": [0.6, 0.5]}, "not feasible"),
        ({"feasible": lambda p: p[:, 0] < p[:, 0].mean()}, "mixes the rows"),
    ],
)
def test_bad_domains(options, message):
    with pytest.raises(ValueError, match=message):
        pdm(Distance(), SQUARE, **options)


FLAT = {
    "whole": lambda p: p[:, 0] == p[:, 0].round(),
    "nearly whole": lambda p: np.isclose(p[:, 0], p[:, 0].round()),
    "listed": lambda p: np.isin(p[:, 1], [2, 3, 7]),
    "a line": lambda p: p[:, 0] == p[:, 1] + 4,
}


@pytest.mark.parametrize("name", FLAT)
@pytest.mark.parametrize(("upper", "start"), [(12, None), (13, None), (12, [7, 3])])
def test_a_domain_without_a_volume_is_refused(name, upper, start):
    with pytest.raises(ValueError, match=r"needs a volume.*round the parameter.*gsm"):
        pdm(Distance(), Box([1, 1], [upper, 5]), start=start, feasible=FLAT[name])


def test_both_remedies_for_whole_numbers_meet_the_tolerance():
    def mode(p):
        return np.cos(p[:, :1].round() * np.linspace(0, 3, 90)) * np.exp(-p[:, 1:])

    allowed = np.array([[k, s] for k in range(1, 14) for s in (1, 2, 5)])
    rounding, listing = EmpiricalInterpolation(mode), EmpiricalInterpolation(mode)
    pdm(rounding, Box([1, 1], [13, 5]), tol=1e-6, search=True)
    gsm(listing, allowed, tol=1e-6)
    assert max(rounding.evaluate(allowed).max(), listing.evaluate(allowed).max()) <= 1e-6


@pytest.mark.parametrize(
    "feasible",
    [
        lambda p: np.hypot(*(p - 0.3).T) <= 2e-4,
        lambda p: abs(p[:, 0] - p[:, 1]) <= 1e-4,
        lambda p: (abs(p[:, 0] - p[:, 1]) <= (p[:, 0] - 0.3) / 2) & (p[:, 0] <= 0.303),
    ],
)
def test_a_tiny_ball_a_thin_band_and_the_tip_of_a_cone_have_a_volume(feasible):
    assert Domain(SQUARE, feasible, start=[0.3, 0.3]).start.tolist() == [0.3, 0.3]


@pytest.mark.parametrize(
    "points", [[[0, 1], [2, 2]], np.array([[0, 1], [2, 2]]), {"b": [1, 2], "a": [0, 2]}]
)
def test_a_domain_takes_lists_integers_and_names(points):
    domain = Domain(Box([0, 0], [2, 2], names=["a", "b"]), lambda p: p.sum(axis=1) <= 1.5)
    inside, moved = domain.nearby(points)
    assert domain.allows(points).tolist() == [True, False]
    assert inside.tolist() == [0, 1]
    assert moved.sum() == pytest.approx(1.5, abs=1e-3)
