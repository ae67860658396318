"""Barycenters that show no error at all do not end a run, unless the search is switched off."""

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
@pytest.mark.parametrize("limit", [{}, {"tol": 1e-6}, {"rtol": 1e-9}, {"max_points": 30}])
def test_the_search_finds_what_they_hide(make, constant, limit):
    objective, seen = make(constant), []
    result = pdm(objective, BOX, callback=seen.append, **limit)
    assert objective.evaluate(BOX.sample(50)).max() <= max(result.tol, 1e-12)
    assert (result.search, result.earlier_points) == (True, 0)
    assert not [step for step in seen if step.stop == "tolerance" and not step.search]


def test_a_budget_of_one_point_does_not_end_as_tolerance_either():
    assert pdm(interpolation(0), BOX, max_points=1).stop == "max_points"


def test_without_the_search_the_result_says_where_it_looked():
    result = pdm(interpolation(1), BOX, tol=1e-6, search=False)
    assert (result.stop, len(result.points)) == ("tolerance", 1)
    assert "4 barycenters only" in str(result)


def test_samples_that_show_nothing_warn():
    with pytest.warns(UserWarning, match="the result is empty"):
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
    assert warned[0].filename == __file__
