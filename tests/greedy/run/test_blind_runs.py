"""A run that met no error at all does not claim its tolerance without a warning."""

import numpy as np
import pytest
from helpers import LINE, rod_terms

from pdmlib import AffineProblem, Box, EmpiricalInterpolation, ReducedBasis, gsm, pdm

BOX = Box([-1, -2], [1, 2])  # its centre and first barycenters lie on the axes


def basis(constant):
    def weights(p):
        return np.column_stack([np.full(len(p), constant), p.prod(axis=1)])

    loads = [np.ones(60), np.arange(60.0)]
    return ReducedBasis(
        AffineProblem(BOX, sum(rod_terms()), loads, load_weights=weights), relative=False
    )


def interpolation(constant):
    return EmpiricalInterpolation(lambda p: constant + np.sin(p[:, :1] * p[:, 1:] * LINE))


@pytest.mark.parametrize("make", [basis, interpolation])
@pytest.mark.parametrize("constant", [0, 1])
def test_it_warns_and_the_search_that_it_names_mends_it(make, constant):
    objective = make(constant)
    with pytest.warns(UserWarning, match="say nothing.*search=True") as warned:
        result = pdm(objective, BOX, tol=1e-6, search=False)
    assert warned[0].filename == __file__
    assert (result.stop, len(result.points), result.search) == ("tolerance", 1, False)
    pdm(objective, BOX, tol=1e-6, search=True)
    assert objective.evaluate(BOX.sample(50)).max() <= 1e-6


def test_samples_that_show_nothing_warn_too():
    with pytest.warns(UserWarning, match="say nothing"):
        gsm(interpolation(0), [[0, 1], [1, 0]], tol=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_problem_that_needs_only_one_vector_does_not():
    problem = AffineProblem(Box(1, 5), sum(rod_terms()), np.ones(60))
    assert (
        len(pdm(ReducedBasis(problem, relative=False), problem.box, tol=1e-6, search=False).points)
        == 1
    )


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("error", ["bound", "estimate", "residual", "projection"])
def test_a_load_that_is_zero_everywhere_warns(error, relative, search):
    problem = AffineProblem(BOX, sum(rod_terms()), np.zeros(60))
    with pytest.warns(UserWarning, match="not zero everywhere") as warned:
        pdm(ReducedBasis(problem, error, relative=relative), BOX, tol=1e-6, search=search)
    assert ("search=True" in str(warned[0].message)) != search
