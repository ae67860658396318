"""Checkpoints of version 2, as the release c1a208f wrote them. They are never regenerated.

Each file holds the first `STORED` points of one of the runs below.
"""

import shutil

import numpy as np
import pytest
from helpers import BUMP_BOX, FIXTURES, SQUARE, Distance, rod_terms
from numpy.testing import assert_allclose

from pdmlib import AffineProblem, Box, EmpiricalInterpolation, ReducedBasis, gsm, pdm
from pdmlib.objectives import ActiveLearning, OptimalDesign

STORED = 5
ROD = AffineProblem(Box([1] * 9, np.arange(3, 12)), rod_terms(30, 9), np.ones(30))
# Multiples of irrational numbers, unlike random ones, are the same in every release of NumPy.
SAMPLES = np.arange(1, 41)[:, None] * np.sqrt([2, 3]) % 1


def short_bump(points):
    return 1 / (1 + ((np.linspace(0, 1.3, 30) - points[:, :1]) / points[:, 1:]) ** 2)


def features(points):
    return np.column_stack([np.ones(len(points)), points, np.exp(points.prod(axis=1))])


def label(points):
    return points.sum(axis=1)


class SteeredDistance(Distance):
    def steering_errors(self, points):
        return 0.6 * self.evaluate(points)

    def prepare_batch(self, points):
        pass


RUNS = {
    "bound": lambda: (pdm, ReducedBasis(ROD, "bound", relative=False), ROD.box),
    "estimate": lambda: (pdm, ReducedBasis(ROD, "estimate", relative=True), ROD.box),
    "residual": lambda: (pdm, ReducedBasis(ROD, "residual", relative=False), ROD.box),
    "projection": lambda: (pdm, ReducedBasis(ROD, "projection", relative=False), ROD.box),
    "interpolation": lambda: (pdm, EmpiricalInterpolation(short_bump), BUMP_BOX),
    "design": lambda: (pdm, OptimalDesign(features), BUMP_BOX),
    "learner": lambda: (pdm, ActiveLearning(label), Box([0, 0], [100, 1])),
    "gsm": lambda: (gsm, Distance(), SAMPLES),
}
EXTRAS = {"search": True, "batch": 3, "seed": 4}


def copy_of(name, folder):
    path = shutil.copy(FIXTURES / f"checkpoint_{name}_v2.npz", folder)
    with np.load(path) as stored:
        assert stored["version"] == 2
        return path, stored["run.points"], stored["run.records"]


def assert_begins_with(result, points, records):
    history = [result.errors, result.candidates, result.evaluations, result.seconds]
    assert np.array_equal(result.points[: len(points)], points)
    assert np.array_equal(np.column_stack(history)[: len(records)], records)


@pytest.mark.parametrize("name", RUNS)
def test_it_goes_on_as_an_unbroken_run(name, tmp_path):
    path, points, records = copy_of(name, tmp_path)
    driver, objective, where = RUNS[name]()
    resumed = driver(objective, where, max_points=STORED + 3, checkpoint=path)
    fresh = RUNS[name]()[1]
    if name == "estimate":  # a new run would take Galerkin's model; this one goes on as it began
        fresh._space.minimise_residual()
    unbroken = driver(fresh, where, max_points=STORED + 3)
    assert len(points) == STORED
    assert_begins_with(resumed, points, records)
    assert_allclose(resumed.points, unbroken.points)
    first = STORED if name == "estimate" else 0  # the stored estimates were not validated
    assert_allclose(resumed.errors[first:], unbroken.errors[first:], rtol=1e-6)
    assert resumed.earlier_points == STORED
    assert np.array_equal(*(np.diff(run.evaluations)[-4:-1] for run in (resumed, unbroken)))


@pytest.mark.parametrize("name", [name for name in RUNS if name != "gsm"])
def test_a_built_in_objective_is_restored_and_not_extended_again(name, tmp_path):
    path, _, _ = copy_of(name, tmp_path)
    driver, objective, where = RUNS[name]()
    added = []
    extend = objective.extend
    objective.extend = lambda point: added.append(point) or extend(point)
    result = driver(objective, where, max_points=STORED + 1, checkpoint=path)
    assert np.array_equal(added, result.points[STORED:])


def test_the_argument_that_keeps_it_from_going_on_is_named_if_it_is_the_only_one(tmp_path):
    path, points, _ = copy_of("bound", tmp_path)
    with pytest.raises(ValueError, match="pass relative=False to ReducedBasis"):
        pdm(ReducedBasis(ROD), ROD.box, tol=1e-9, checkpoint=path)
    other = AffineProblem(ROD.box, ROD.matrices, np.arange(30.0))
    with pytest.raises(ValueError, match=r"differs in: matrices or loads\)"):
        pdm(ReducedBasis(other), ROD.box, tol=1e-9, checkpoint=path)
    result = pdm(ReducedBasis(ROD, relative=False), ROD.box, tol=1e-9, checkpoint=path)
    assert (result.stop, result.search) == ("tolerance", True)
    assert np.array_equal(result.points[:STORED], points)


def test_a_run_with_the_search_steering_and_batches_goes_on_to_its_tolerance(tmp_path):
    path, points, records = copy_of("extras", tmp_path)
    objective = SteeredDistance()
    result = pdm(objective, SQUARE, tol=0.12, checkpoint=path, **EXTRAS)
    assert_begins_with(result, points, records)
    assert result.searched[: len(points)].any()
    assert np.array_equal(objective.chosen, result.points)
    assert objective.evaluate(SQUARE.sample(20_000)).max() <= 0.12
