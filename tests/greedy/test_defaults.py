"""What a call with no optional argument promises, and how its result reads."""

import numpy as np
import pytest
from helpers import SQUARE, Distance, direct_errors, rod_terms
from hypothesis import given
from hypothesis import strategies as st

from pdmlib import AffineProblem, Box, Division, ReducedBasis, Result, gsm, pdm, run_greedy, verify
from pdmlib.greedy import Probes, Search
from pdmlib.problems import thermal_block

HUGE = Box(np.zeros(2001), np.ones(2001))


@pytest.mark.parametrize(("stiffness", "force"), [(1, 1), (2e11, 1), (1e-9, 1e6)])
@pytest.mark.parametrize("error", [None, "residual"])
def test_a_tolerance_is_relative_and_holds_at_the_corners_in_any_units(stiffness, force, error):
    block = thermal_block(2, 2, dofs=100)
    matrices = [stiffness * matrix for matrix in block.matrices]
    problem = AffineProblem(block.box, matrices, force * block.loads)
    rb = ReducedBasis(problem, error)
    assert pdm(rb, problem.box, tol=1e-8).stop == "tolerance"
    corners = problem.box.sample(16, "corners")
    energies = [problem.load(point) @ problem.solve(point) for point in corners]
    assert (direct_errors(problem, rb.basis, corners) / energies).max() <= 1e-8


@given(st.integers(1, 5), st.integers(1, 20))
def test_a_budget_alone_takes_the_papers_points_at_the_papers_cost(dim, budget):
    box = Box([0] * dim, range(1, dim + 1))
    default, plain = (pdm(Distance(), box, max_points=budget, search=s) for s in (None, False))
    assert np.array_equal(default.points, plain.points)
    assert np.array_equal(default.evaluations, plain.evaluations)
    assert not default.search


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "(tolerance 3.2% of the solution)"),
        ({"relative": False}, "(tolerance 0.032 in the problem's units)"),
    ],
)
def test_a_result_gives_the_root_of_a_squared_tolerance(block, options, words, tmp_path):
    result = pdm(ReducedBasis(block, **options), block.box, tol=1e-3)
    result.save(tmp_path / "result")
    assert words in str(result)
    assert words in str(Result.load(tmp_path / "result"))
    shown = float(str(result).partition("its root")[2].split()[0].rstrip("%"))
    scale = 100 if result.relative_to else 1
    assert shown == pytest.approx(scale * np.sqrt(result.errors[-1]), rel=0.05)


def test_the_root_names_the_variation_where_that_counts_and_is_absent_for_other_errors():
    box = Box([1, 1, 1], [5, 5, 5])
    warm = AffineProblem(box, rod_terms(), np.ones(60), dirichlet=([0, 59], 300))
    assert "(tolerance 0.1% of the field's variation)" in str(pdm(ReducedBasis(warm), box, 1e-6))
    assert "root" not in str(pdm(Distance(), SQUARE, tol=0.3))


@pytest.mark.parametrize(
    "call",
    [
        lambda objective: pdm(objective, HUGE, max_points=2),
        lambda objective: pdm(objective, HUGE, tol=1, feasible=lambda p: 1 / 0),
        lambda objective: run_greedy(objective, Search(None, HUGE)),
        lambda objective: run_greedy(objective, Probes(HUGE)),
        lambda objective: Division(HUGE),
    ],
)
def test_too_many_parameters_are_refused_before_any_work(call):
    objective = Distance()
    with pytest.raises(ValueError, match=r"2,001 parameters.*limited to 2,000"):
        call(objective)
    assert not objective.chosen


def test_the_remedies_for_too_many_parameters_work():
    one_fixed = Box(HUGE.lower, np.append(0, HUGE.upper[1:]))
    assert len(pdm(Distance(), one_fixed, max_points=1).points) == 1
    rb = ReducedBasis(AffineProblem(HUGE, rod_terms(), np.ones(60), lambda p: 1 + p[:, :3]))
    gsm(rb, HUGE.sample(20), tol=1e-8)
    assert verify(rb, samples=5, corners=5, search=False).worst[-1] <= 1e-8
