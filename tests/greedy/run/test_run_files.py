"""Results and checkpoints of version 2. The fixtures are never regenerated."""

import numpy as np
from helpers import FIXTURES, Distance
from numpy.testing import assert_allclose

from pdmlib import Box, Result, pdm

BOX = Box([0, 0], [1, 2], names=["depth", "width"])
OPTIONS = {"feasible": lambda points: points.sum(axis=1) < 1.2, "search": True, "tol": 0.25}


def test_result():
    stored, again = Result.load(FIXTURES / "result_v2.npz"), pdm(Distance(), BOX, **OPTIONS)
    assert (stored.method, stored.names, stored.cut_short) == ("PDM", BOX.names, False)
    assert stored.division.moved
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
