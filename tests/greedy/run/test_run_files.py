"""Stored results and checkpoints. The fixtures are never regenerated."""

import shutil

import numpy as np
from helpers import FIXTURES, Distance, direct_errors, rod_terms
from numpy.testing import assert_allclose

from pdmlib import AffineProblem, Box, ReducedBasis, Result, pdm

BOX = Box([0, 0], [1, 2], names=["depth", "width"])
OPTIONS = {"feasible": lambda points: points.sum(axis=1) < 1.2, "search": True, "tol": 0.25}


def test_result():
    stored, again = Result.load(FIXTURES / "result_v2.npz"), pdm(Distance(), BOX, **OPTIONS)
    assert (stored.method, stored.names, stored.cut_short) == ("PDM", BOX.names, False)
    assert any(stored.division.moved)
    assert_allclose(stored.division.points[:3], again.points[:3])


def test_checkpoint(tmp_path):
    path, objective = tmp_path / "run", Distance()
    path.write_bytes((FIXTURES / "checkpoint_own_v2.npz").read_bytes())
    with np.load(path) as stored:
        points, seconds = stored["run.points"], stored["run.records"][:, 3]
    result = pdm(objective, BOX, checkpoint=path, **OPTIONS | {"tol": 0.15})
    assert np.array_equal(result.points[: len(points)], points)
    assert np.array_equal(result.seconds[: len(seconds)], seconds)
    grid = BOX.sample(5000)
    assert objective.evaluate(grid[OPTIONS["feasible"](grid)]).max() <= 0.15


def test_a_result_of_version_1_gets_its_method_and_names():
    stored = Result.load(FIXTURES / "result_v1.npz")
    assert (stored.method, stored.names) == ("PDM", ("p1", "p2"))


def test_a_result_of_version_4():
    stored = Result.load(FIXTURES / "result_v4.npz")
    assert (stored.squared, stored.relative_to) == (True, "the solution")
    assert 0 < stored.earlier_points < len(stored.points)
    assert "(tolerance 3.2% of the solution)" in str(stored)


def test_a_checkpoint_of_version_6(tmp_path):
    path = shutil.copy(FIXTURES / "checkpoint_hints_v6.npz", tmp_path)
    rod = AffineProblem(Box([1] * 4, [3, 4, 5, 6]), rod_terms(12, 4), np.ones(12))
    rb = ReducedBasis(rod)
    result = pdm(rb, rod.box, tol=1e-10, checkpoint=path)
    earlier = Result.load(FIXTURES / "result_v4.npz").points  # of the same run
    assert np.array_equal(result.points[: result.earlier_points], earlier)
    assert direct_errors(rod, rb.basis, rod.box.sample(16, "corners")).max() <= 1e-10
