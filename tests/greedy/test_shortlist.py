"""PDM that evaluates only a few barycenters in each step."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import BUMP_BOX, FIXTURES, SQUARE, Distance, Fixed, bump, direct_errors
from hypothesis import given
from hypothesis import strategies as st

from pdmlib import Box, EmpiricalInterpolation, ReducedBasis, Result, pdm, run_greedy
from pdmlib.greedy import Barycenters
from pdmlib.objectives import OptimalDesign
from pdmlib.problems import thermal_block

HISTORY = ("points", "errors", "candidates", "searched")


def assert_same(first, second):
    for name in HISTORY:
        assert np.array_equal(getattr(first, name), getattr(second, name))
    # A run that goes on checks the tolerance afresh in its last step.
    assert np.array_equal(first.evaluations[:-1], second.evaluations[:-1])


def ring(points):
    return np.linalg.norm(points - 0.5, axis=1) > 0.2


@given(st.integers(1, 4), st.integers(1, 20), st.integers(0, 99), st.booleans())
def test_the_tolerance_holds_at_every_barycenter(dim, size, seed, lazy):
    objective, box = Distance(lambda p: 0.2 + p[:, 0]), Box([0] * dim, [1] * dim)
    result = pdm(objective, box, tol=0.06 * dim, lazy=lazy, shortlist=size, seed=seed, search=False)
    assert (result.stop, result.shortlist) == ("tolerance", size)
    assert result.errors[-1] == objective.evaluate(result.division.barycenters).max()
    assert result.errors[-1] <= 0.06 * dim < result.errors[:-1].min(initial=1)
    assert np.allclose(result.division.points, result.points)


def test_it_also_holds_for_an_error_that_can_grow():
    eim = EmpiricalInterpolation(bump)
    result = pdm(eim, BUMP_BOX, tol=1e-8, shortlist=4, search=False)
    values = bump(result.division.barycenters)
    assert np.abs(eim.interpolate(values[:, eim.indices]) - values).max() <= 1e-8


def test_a_single_bad_barycenter_among_many_is_found():
    box = Box([0] * 30, [1] * 30)
    result = pdm(Fixed(lambda p: 1.0 * (p[:, 17] > 0.9)), box, max_points=2, shortlist=2)
    assert result.points[1, 17] > 0.9


def test_a_step_evaluates_its_shortlist_and_the_basis_hardly_grows():
    problem = thermal_block(3, 2, dofs=150)
    plain = pdm(
        ReducedBasis(problem, relative=False), problem.box, tol=1e-10, lazy=False, search=False
    )
    short = pdm(
        ReducedBasis(problem, relative=False),
        problem.box,
        tol=1e-10,
        lazy=False,
        shortlist=8,
        search=False,
    )
    assert np.median(np.diff(short.evaluations)) == 8
    assert short.evaluations[-1] < plain.evaluations[-1] / 4
    assert len(short.points) <= 1.1 * len(plain.points)


def test_a_shortlist_of_all_is_the_papers_algorithm():
    short = pdm(EmpiricalInterpolation(bump), BUMP_BOX, tol=1e-6, shortlist=1000, search=False)
    assert np.array_equal(
        short.points, pdm(EmpiricalInterpolation(bump), BUMP_BOX, 1e-6, search=False).points
    )


def test_the_default_is_a_shortlist_only_with_the_search():
    assert pdm(Distance(), SQUARE, tol=0.3, search=False).shortlist is None
    assert pdm(Distance(), SQUARE, tol=0.3, search=True, shortlist=None).shortlist is None
    result = pdm(Distance(), SQUARE, tol=0.3, search=True)
    assert f"about {result.shortlist} barycenters" in str(result)
    assert_same(result, pdm(Distance(), SQUARE, 0.3, search=True, shortlist=result.shortlist))


def test_with_the_search_it_saves_evaluations_and_the_tolerance_holds():
    problem = thermal_block(5, 2, dofs=200)
    rb, box = ReducedBasis(problem, relative=False), problem.box
    short = pdm(rb, box, tol=1e-10, search=True)
    whole = pdm(ReducedBasis(problem, relative=False), box, tol=1e-10, search=True, shortlist=None)
    assert direct_errors(problem, rb.basis, box.sample(1024, "corners")).max() <= 1e-10
    assert short.evaluations[-1] < whole.evaluations[-1]
    assert short.searched.mean() <= 0.3


def test_the_last_error_on_a_budget_is_that_of_all_barycenters():
    design = OptimalDesign(bump)
    result = pdm(design, BUMP_BOX, max_points=15, shortlist=2)
    assert result.errors[-1] == pytest.approx(design.evaluate(result.division.barycenters).max())


def test_a_useless_point_of_the_shortlist_does_not_end_the_run():
    objective = Distance()

    def only_the_worst(point):
        if objective.chosen:
            errors = objective.evaluate(np.vstack([point, sampler.division.barycenters]))
            if errors[0] < 0.999 * errors.max():
                return False
        return Distance.extend(objective, point)

    objective.extend, sampler = only_the_worst, Barycenters(SQUARE, shortlist=1)
    assert run_greedy(objective, sampler, tol=0.15).stop == "tolerance"


@pytest.mark.parametrize("search", [False, True])
def test_with_a_domain_batches_and_steering(search):
    objective = Distance(lambda points: np.where(ring(points), 1, np.nan))
    objective.steering_errors = lambda points: 0.5 * objective.evaluate(points)
    objective.prepare_batch = (batches := []).append
    result = pdm(objective, SQUARE, 0.1, search=search, feasible=ring, batch=4, shortlist=6)
    points = SQUARE.sample(20_000) if search else result.division.barycenters
    assert objective.evaluate(points[ring(points)]).max() <= 0.1
    assert len(batches) < len(result.points) / 2


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("make", [Distance, lambda: EmpiricalInterpolation(bump)])
def test_second_calls_and_checkpoints_go_on_exactly(make, search, tmp_path):
    options = {"tol": 0.05 if make is Distance else 1e-8, "search": search, "shortlist": 4}
    first, unbroken = make(), pdm(make(), BUMP_BOX, **options)
    for size in 6, len(unbroken.points) - 2:
        with pytest.warns(UserWarning, match="not reached"):
            pdm(first, BUMP_BOX, max_points=size, checkpoint=tmp_path / "run", **options)
    assert_same(pdm(make(), BUMP_BOX, checkpoint=tmp_path / "run", **options), unbroken)
    assert_same(pdm(first, BUMP_BOX, **options), unbroken)


@pytest.mark.parametrize("sizes", [(None, 4), (4, None)])
def test_it_can_be_switched_between_calls(sizes):
    objective = Distance()
    pdm(objective, SQUARE, tol=0.2, shortlist=sizes[0], search=False)
    result = pdm(objective, SQUARE, tol=0.08, shortlist=sizes[1], search=False)
    assert objective.evaluate(result.division.barycenters).max() <= 0.08
    assert np.array_equal(objective.chosen, result.points)
    assert result.shortlist == 4


def test_a_seed_gives_the_same_points_in_a_new_process():
    code = (
        "import pdmlib as p; print(p.pdm(p.objectives.ActiveLearning(lambda x: x[:, 0]),"
        " p.Box([0] * 5, [1] * 5), max_points=12, shortlist=4, seed={}).points.tolist())"
    )
    first, again, other = (
        subprocess.check_output([sys.executable, "-c", code.format(seed)]) for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("bad", [0, -3, 2.5, True, "all"])
def test_a_bad_size_is_refused(bad):
    with pytest.raises(ValueError, match="shortlist must be"):
        pdm(Distance(), SQUARE, shortlist=bad)


class TestFiles:
    """The fixtures hold eight points of this run. They are never regenerated."""

    def run(self, **options):
        return pdm(Distance(), BUMP_BOX, shortlist=3, **options)

    def test_a_result_of_version_3(self):
        stored = Result.load(FIXTURES / "result_v3.npz")
        assert (stored.shortlist, len(stored.points), len(stored.division)) == (3, 8, 18)
        assert Result.load(FIXTURES / "result_v2.npz").shortlist is None

    @pytest.mark.parametrize("name", ["shortlist_v3", "own_v1"])
    def test_a_checkpoint(self, name, tmp_path):
        path = shutil.copy(FIXTURES / f"checkpoint_{name}.npz", tmp_path)
        with np.load(path) as stored:
            points = stored["run.points"]
        result = self.run(tol=0.06, search=name == "own_v1", checkpoint=path)
        assert np.array_equal(result.points[: len(points)], points)
        assert (result.stop, result.shortlist) == ("tolerance", 3)
