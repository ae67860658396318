"""Tutorial 10's POD-greedy objective agrees with pyMOR's ParabolicRBReductor."""

import numpy as np
import pytest
from heat import in_pymor, tutorial
from numpy.testing import assert_allclose

POINTS = np.array([[5, 5, 5, 5, 5, 5], [1, 9, 2, 8, 3, 7], [1, 9, 2, 8, 3, 7], [9, 1, 1, 2, 9, 1]])


@pytest.fixture(scope="module")
def heat():
    return tutorial()


@pytest.fixture(scope="module")
def greedy(heat):
    objective = heat.PodGreedy()
    assert all(map(objective.extend, POINTS))
    return objective


def test_the_same_points_give_the_same_modes(heat, greedy):
    fom, reductor = in_pymor(heat)
    for point in POINTS:
        trajectory = fom.solve({"p": point})
        assert_allclose(trajectory.to_numpy().T[1:], heat.simulate(point), atol=1e-12)
        reductor.extend_basis(trajectory, method="pod", pod_modes=2)
    overlaps = greedy.basis @ heat.X @ reductor.bases["RB"].to_numpy()
    assert_allclose(abs(overlaps), np.eye(8), atol=1e-6)


def test_the_same_basis_gives_the_same_states_and_bounds(heat, greedy):
    rom = in_pymor(heat, greedy.basis)[1].reduce()
    for point in np.vstack([heat.box.sample(2), heat.box.sample(2, "corners")]):
        states, estimates = rom.solve({"p": point}, return_error_estimate=True)
        states = states.to_numpy().T[1:]
        bounds = np.ravel(estimates)[1:] ** 2 * point.min() / 5.5
        assert_allclose(greedy.model.solve(point), states, atol=1e-11)
        assert_allclose(greedy.model.bound(point, states), bounds, rtol=1e-6)
        assert_allclose(greedy.evaluate([point]), bounds[-1] / heat.dt / (states**2).sum(), 1e-6)
