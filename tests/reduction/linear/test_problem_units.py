"""The units of a field, a load or a parameter change nothing, nor do labels or a pickle."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import convection_diffusion, rod_terms
from hypothesis import given
from hypothesis import strategies as st
from linear_problems import damped_wave, pipes
from numpy.testing import assert_allclose
from scipy import sparse

from pdmlib import AffineProblem, Box, ReducedBasis, pdm

EXPONENTS = st.integers(-12, 12)


def rod():
    return AffineProblem(Box([1, 1, 2], [5, 7, 3]), rod_terms(30), np.linspace(1, 2, 30))


def two_fields():
    """The first field is symmetric and the second is convected."""
    wind = sparse.diags([-0.5, 0.5], [-1, 1], shape=(15, 15))
    terms = [sparse.block_diag([term, term + wind / 3]) for term in rod_terms(15)]
    return AffineProblem(Box([1, 1, 2], [5, 7, 3]), terms, np.ones(30))


PROBLEMS = [make() for make in (rod, two_fields, convection_diffusion, pipes, damped_wave)]


@given(st.sampled_from(PROBLEMS), EXPONENTS, EXPONENTS, EXPONENTS, EXPONENTS)
def test_units_change_neither_the_kind_of_error_nor_its_values(problem, first, second, load, axis):
    units = 10.0 ** np.where(np.arange(problem.dofs) < 0.6 * problem.dofs, first, second)
    change, box, stretch = sparse.diags(units), problem.box, 10.0**axis
    converted = AffineProblem(
        Box(box.lower * stretch, box.upper * stretch),
        [change @ matrix @ change for matrix in problem.matrices],
        problem.loads * units * 10.0**load,
        lambda p: problem.matrix_weights(p / stretch),
    )
    assert converted.symmetric == problem.symmetric
    points = box.sample(6)
    expected = np.linalg.solve(problem.matrix(points[0]).toarray(), problem.load(points[0]))
    solution = converted.solve(points[0] * stretch) * units / 10.0**load
    assert_allclose(solution, expected, atol=1e-9 * abs(expected).max())
    plain, other = (ReducedBasis(each, relative=True) for each in (problem, converted))
    for point in points[:3]:
        assert plain.extend(point)
        assert other.extend(point * stretch)
    assert other.error == plain.error
    assert_allclose(other.evaluate(points[3:] * stretch), plain.evaluate(points[3:]), rtol=1e-5)


def test_labelled_points_are_matched_by_name():
    problem = damped_wave()
    rb, table = (
        ReducedBasis(problem, relative=False),
        pd.DataFrame({"index": [1.1, 1.2], "k": [3.0, 8.0]}),
    )
    points = [[3, 1.1], [8, 1.2]]
    rb.extend({"index": 1.3, "k": 2})
    model = rb.model()
    batches = (
        rb.evaluate,
        rb.true_errors,
        model.output,
        model.error_estimate,
        problem.matrix_weights,
    )
    for method in batches:
        assert np.array_equal(method(table), method(points))
    assert np.array_equal(problem.solve(table.iloc[1]), problem.solve(points[1]))
    assert rb.evaluate([2, 1.3]) < 1e-20


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize(
    ("make", "error"), [(rod, "bound"), (rod, "residual"), (pipes, "projection"), (pipes, None)]
)
def test_a_copy_goes_on_training_without_its_executor(make, error, duplicate):
    problem = make()
    with ThreadPoolExecutor(1) as pool:
        rb = ReducedBasis(problem, error, pool, relative=False)
        rb.extend(problem.box.center)
        twin, points = duplicate(rb), problem.box.sample(3)
        rb.extend(points[0])
        expected = rb.evaluate(points[1:])
    twin.extend(points[0])
    assert_allclose(twin.evaluate(points[1:]), expected)
    assert_allclose(
        duplicate(twin.model()).error_estimate(points), rb.model().error_estimate(points)
    )


@pytest.mark.parametrize("error", ["bound", "residual"])
def test_a_checkpoint_forgives_round_off_and_nothing_more(error, tmp_path):
    problem, rng = two_fields() if error == "bound" else rod(), np.random.default_rng(0)

    def resumed(noise=0, factor=1, entry=1, size=3):
        matrices = [factor * matrix for matrix in problem.matrices]
        for matrix in matrices:
            matrix.data *= 1 + noise * rng.standard_normal(matrix.nnz)
        matrices[1].data[0] *= entry
        rb = ReducedBasis(
            AffineProblem(problem.box, matrices, problem.loads * (1 + noise)), error, relative=False
        )
        return pdm(rb, problem.box, max_points=size, checkpoint=tmp_path / "run")

    first = resumed(size=2)
    assert np.array_equal(resumed(noise=1e-15).seconds[:1], first.seconds[:1])
    for change in {"factor": 1 + 1e-6}, {"entry": 1 + 1e-6}:
        with pytest.raises(ValueError, match="another problem"):
            resumed(**change)
