"""Probes: a few points per step in PDM's cells, which never claim a tolerance by themselves."""

import shutil

import numpy as np
import pytest
from helpers import BUMP_BOX, FIXTURES, SQUARE, Distance, bump, direct_errors
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from pdmlib import (
    Box,
    Division,
    EmpiricalInterpolation,
    ReducedBasis,
    Result,
    ToleranceWarning,
    pdm,
    run_greedy,
)
from pdmlib.geometry.cell import leaning_point
from pdmlib.greedy import Probes, Search


class Watched(Distance):
    """It keeps every point that it is asked for."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def evaluate(self, points):
        self.seen.extend(points)
        return super().evaluate(points)


def holds(cell, points):
    return (Delaunay(cell.vertices()).find_simplex(points, tol=1e-9) >= 0).all()


@given(st.integers(2, 4), st.integers(1, 5), st.integers(0, 99))
def test_each_point_lies_in_the_cell_that_it_divides_at_its_barycenter(dim, size, seed):
    box = Box([0] * dim, [2] * dim)
    result = run_greedy(Distance(), Probes(box, size, seed=seed), max_points=12)
    division = Division(box)
    for point, cell in zip(result.points[1:], result.division.history, strict=True):
        assert holds(division[cell], [point])
        division.refine(cell)
    assert np.array_equal(division.barycenters, result.division.barycenters)
    assert result.candidates.max() <= size


def test_the_seed_decides_the_points():
    first, same, other = (
        run_greedy(Distance(), Probes(SQUARE, seed=seed), max_points=8).points for seed in (1, 1, 2)
    )
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


def test_a_cells_sample_follows_its_seed_and_a_leaning_point_is_nearer_to_the_face():
    cell = Division(Box([0] * 3, [1] * 3))[0]  # on the side x = 0
    assert np.array_equal(cell.sample(5), cell.sample(5, seed=0))
    even = cell.sample(300, seed=1)
    assert not np.array_equal(even, cell.sample(300))
    rng = np.random.default_rng(0)
    leaning = np.array([leaning_point(cell, rng) for _ in range(300)])
    assert holds(cell, even)
    assert holds(cell, leaning)
    assert even[:, 0].mean() == pytest.approx(1 / 8, rel=0.15)  # a pyramid's centre of mass
    assert leaning[:, 0].mean() < even[:, 0].mean() / 2


def test_alone_they_never_claim_the_tolerance(tmp_path):
    with pytest.warns(ToleranceWarning, match="checks no tolerance; wrap them in Search"):
        result = run_greedy(EmpiricalInterpolation(bump), Probes(BUMP_BOX), tol=1e-3)
    assert result.stop == "search_budget"
    assert result.errors[-1] <= 1e-3
    result.save(tmp_path / "run.npz")
    loaded = Result.load(tmp_path / "run.npz")
    assert "probes only; the error can be far larger" in str(loaded)
    assert np.array_equal(loaded.division.barycenters, result.division.barycenters)


@pytest.mark.parametrize("error", ["bound", "residual", "estimate"])
def test_inside_the_search_the_tolerance_holds(block, error):
    rb = ReducedBasis(block, error, relative=False)
    result = run_greedy(rb, Search(Probes(block.box), block.box), tol=1e-7)
    points = np.vstack([block.box.sample(50), block.box.sample(16, "corners")])
    assert result.stop == "tolerance"
    assert direct_errors(block, rb.basis, points).max() <= (2e-7 if error == "estimate" else 1e-7)
    assert len(result.division.history) == (~result.searched[1:]).sum() > 0


def test_each_step_costs_its_size_where_plain_pdm_pays_for_all_cells():
    probed = run_greedy(EmpiricalInterpolation(bump), Probes(BUMP_BOX, 3), max_points=15)
    assert probed.evaluations.tolist() == list(range(3, 46, 3))
    assert pdm(EmpiricalInterpolation(bump), BUMP_BOX, max_points=15).evaluations[-1] > 5 * 45


def later_probes(weight):
    objective = Watched()
    objective.weight = weight
    run_greedy(objective, Probes(SQUARE), max_points=40)
    return np.array(objective.seen[80:])


@pytest.mark.parametrize("peak", [[0.3, 0.65], [1.0, 1.0]])
def test_the_probes_gather_where_the_error_is(peak):
    def distances(points):
        return np.linalg.norm(points - peak, axis=1)

    probes = later_probes(lambda points: np.exp(-12 * distances(points)))
    assert np.median(distances(probes)) < 0.6 * np.median(distances(SQUARE.sample(999)))


def test_they_lean_to_the_boundary_only_while_that_pays():
    def depth(points):
        return np.minimum(points, 1 - points).min(axis=1)

    if_shallow_is_bad = later_probes(lambda points: np.exp(-30 * depth(points)))
    if_deep_is_bad = later_probes(depth)
    assert (depth(if_shallow_is_bad) < 0.01).mean() > 0.3
    assert (depth(if_deep_is_bad) < 0.01).mean() < 0.1


@pytest.mark.parametrize("searches", [False, True])
def test_the_objective_sees_only_feasible_points(searches):
    def ring(points):
        return abs(np.linalg.norm(points - 0.5, axis=1) - 0.35) < 0.1

    objective, sampler = Watched(), Probes(SQUARE, feasible=ring)
    if searches:
        sampler = Search(sampler, SQUARE)
    result = run_greedy(objective, sampler, max_points=20)
    assert ring(np.vstack([objective.seen, result.points])).all()
    assert len(np.unique(result.points > 0.5, axis=0)) == 4  # it has gone round the ring


def test_a_logarithmic_and_a_fixed_axis_change_only_the_coordinates():
    class InLogarithms(Distance):
        def evaluate(self, points):
            return super().evaluate(np.log10(points[:, [0, 2]]))

        def extend(self, point):
            return super().extend(np.log10(point[[0, 2]]))

    box = Box([1, 7, 1], [10, 7, 10], log=[True, False, True])
    points = run_greedy(InLogarithms(), Probes(box), max_points=15).points
    expected = run_greedy(Distance(), Probes(SQUARE), max_points=15).points
    assert (points[:, 1] == 7).all()
    assert np.log10(points[:, [0, 2]]) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("box", [Box(0, 1), Box([0] * 100, [1] * 100)])
def test_one_axis_and_a_hundred(box):
    result = run_greedy(Distance(), Probes(box), max_points=20)
    assert len(np.unique(result.points, axis=0)) == 20
    assert box.contains(result.points).all()
    assert result.evaluations[-1] <= 80


def test_a_box_of_one_point_has_nothing_to_probe():
    assert run_greedy(Distance(), Probes(Box([1, 2], [1, 2])), tol=0.1).stop == "exhausted"


def test_a_point_that_adds_nothing_ends_the_run():
    eim = EmpiricalInterpolation(lambda p: np.sin(p + np.arange(9)))
    assert run_greedy(eim, Probes(Box(0, 1))).stop == "stagnated"
    assert len(eim.indices) == 2


@pytest.mark.parametrize("searches", [False, True])
def test_a_checkpoint_and_a_second_call_go_on_as_an_unbroken_run(searches, tmp_path):
    def run(objective, count, **options):
        sampler = Probes(BUMP_BOX, seed=3)
        if searches:
            sampler = Search(sampler, BUMP_BOX)
        return run_greedy(objective, sampler, max_points=count, **options)

    unbroken = run(EmpiricalInterpolation(bump), 14)
    first = EmpiricalInterpolation(bump)
    run(first, 6, checkpoint=tmp_path / "run.npz")
    resumed = run(EmpiricalInterpolation(bump), 14, checkpoint=tmp_path / "run.npz")
    for result in resumed, run(first, 14):
        assert np.array_equal(result.points, unbroken.points)
        assert result.division.history == unbroken.division.history
    with pytest.raises(ValueError, match="differs in: method"):
        pdm(EmpiricalInterpolation(bump), BUMP_BOX, checkpoint=tmp_path / "run.npz")


def test_a_stored_checkpoint_goes_on(tmp_path):
    path = shutil.copy(FIXTURES / "checkpoint_v4_probes.npz", tmp_path)
    with np.load(path) as stored:
        points, cells = stored["run.points"], stored["run.origins"][1:]
    result = run_greedy(Distance(), Probes(SQUARE), max_points=9, checkpoint=path)
    assert len(result.points) == 9
    assert np.array_equal(result.points[:6], points)
    assert result.division.history[:5] == cells.tolist()


def test_each_point_of_a_batch_divides_a_cell(tmp_path):
    class Batched(Distance):
        def prepare_batch(self, points):
            sizes.append(len(points))

    sizes = []
    result = run_greedy(Batched(), Probes(SQUARE, 6), max_points=25, batch=3)
    assert max(sizes) == 3
    assert not result.searched.any()
    assert len(result.division.history) == 24


@pytest.mark.parametrize("size", [0, 2.5, None])
def test_a_size_must_be_a_count(size):
    with pytest.raises((TypeError, ValueError), match="size"):
        Probes(SQUARE, size)
