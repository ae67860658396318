"""The default `pdm` chooses the points of the paper's Algorithm 2, for every kind of objective."""

import numpy as np
import pytest
from helpers import BUMP_BOX, SQUARE, Distance, bump, convection_diffusion
from linear_problems import damped_wave
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from pdmlib import Box, Division, EmpiricalInterpolation, ReducedBasis, pdm
from pdmlib.objectives import ActiveLearning, OptimalDesign
from pdmlib.problems import random_diffusion, thermal_block

SIZE = 12


def algorithm_2(objective, box, size):
    """The paper's steps, with every barycenter evaluated each time. The oldest cell wins a tie."""
    points = [box.center]
    errors = []
    objective.extend(box.center)
    division = Division(box)
    while len(points) < size:
        barycenters = division.barycenters
        values = objective.evaluate(barycenters)
        cell = np.flatnonzero(values >= (1 - 1e-9) * values.max())[0]
        errors.append(values[cell])
        points.append(barycenters[cell])
        objective.extend(barycenters[cell])
        division.refine(cell)
    return points, errors


def basis(problem, error=None, relative=False, **options):
    return ReducedBasis(problem, error, relative=relative, **options), problem.box


def pymor_reductor():
    from pymor import basic

    from pdmlib.objectives.pymor import from_pymor

    fom, _ = basic.discretize_stationary_cg(basic.thermal_block_problem((2, 2)), diameter=1 / 12)
    reductor = basic.CoerciveRBReductor(fom, product=fom.h1_0_semi_product)
    return from_pymor(fom, reductor, fom.parameters.space(0.1, 1))


def quadratic(points):
    return np.column_stack([np.ones(len(points)), points, points**2])


def front(points):
    return np.tanh(5 * (points[:, 0] - points[:, 1] ** 2))


OBJECTIVES = {
    "bound": lambda: basis(thermal_block(3, 2, 200), "bound"),
    "relative bound": lambda: basis(thermal_block(3, 2, 200), relative=True),
    "bound, not symmetric": lambda: basis(convection_diffusion()),
    "estimate": lambda: basis(thermal_block(3, 2, 200), "estimate"),
    "estimate, many terms": lambda: basis(random_diffusion(10, 200), "estimate"),
    "bound, large": lambda: basis(random_diffusion(12, 8000)),
    "estimate, complex": lambda: basis(damped_wave()),
    "residual": lambda: basis(thermal_block(3, 2, 200), "residual"),
    "projection": lambda: basis(thermal_block(3, 2, 200), "projection"),
    "interpolation": lambda: (EmpiricalInterpolation(bump), BUMP_BOX),
    "design": lambda: (OptimalDesign(quadratic, ridge=1e-3), Box([-1, 0], [2, 1])),
    "learner": lambda: (ActiveLearning(front), SQUARE),
    "learner with a regressor": lambda: (ActiveLearning(front, LinearRegression()), SQUARE),
    "pyMOR": pymor_reductor,
    "an error that vanishes at a barycenter": lambda: (
        Distance(lambda points: abs(points[:, 0] - 0.75)),
        Box(0, 1),
    ),
    "a user's class": lambda: (Distance(), SQUARE),
}


@pytest.mark.parametrize("lazy", [None, False])
@pytest.mark.parametrize("kind", OBJECTIVES)
def test_pdm_is_algorithm_2(kind, lazy):
    points, errors = algorithm_2(*OBJECTIVES[kind](), SIZE)
    result = pdm(*OBJECTIVES[kind](), max_points=SIZE, lazy=lazy)
    assert not result.search
    assert np.array_equal(result.points, points)
    assert_allclose(result.errors[:-1], errors, rtol=1e-5)
