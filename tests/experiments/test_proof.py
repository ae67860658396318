"""The notebook `extra_proof`: its bounds hold against direct solves, and it can refuse."""

from itertools import product

import numpy as np
import pytest
from helpers import direct_errors
from hypothesis import given, settings
from hypothesis import strategies as st
from notebook_cells import run
from numpy.polynomial.chebyshev import chebval, chebval2d
from threadpoolctl import threadpool_limits

from pdmlib import ReducedBasis, pdm
from pdmlib.experiments import load_table
from pdmlib.problems import random_diffusion

SMALL = {"dofs": 50, "largest_dimension": 3, "dimension": 2, "tol": 1e-7, "sweep_tol": 1e-4}


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    with threadpool_limits(1):  # and restore the threads, which the notebook does not
        yield run("extra_proof", out=str(tmp_path_factory.mktemp("proof")), **SMALL)


def dense(lower, upper, count):
    return np.array(list(product(*np.linspace(lower, upper, count).T)))


def basis_of(case, size):
    basis = ReducedBasis(case.problem, relative=False)
    pdm(basis, case.problem.box, max_points=size)
    return basis


def sweep_errors(cells, model, points):
    stiffness, mass, errors = cells["K"].toarray(), cells["M"].toarray(), []
    for (hertz,), reduced in zip(points, model.reconstruct(model.solve(points)), strict=True):
        matrix = (1 + 0.02j) * stiffness - (2 * np.pi * hertz) ** 2 * mass
        error = np.linalg.solve(matrix, cells["push"]) - reduced
        errors.append(np.vdot(error, stiffness @ error).real)
    return np.array(errors)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(0, 2**16))
def test_the_ceiling_is_above_the_squared_norm_of_any_polynomial(cells, degree, seed):
    coefficients = np.random.default_rng(seed).normal(size=(degree + 1, degree + 1, 2))

    def squares(points):
        return (chebval2d(*points.T, coefficients) ** 2).sum(axis=0)

    ceiling, _ = cells["ceiling"](squares(cells["grid"]([-1, -1], [1, 1], 2 * degree)), 2, degree)
    assert squares(dense([-1, -1], [1, 1], 101)).max() <= ceiling


def test_the_ceiling_is_sharp_for_a_peak_between_its_points(cells):
    # 1 − x² peaks at 0, but the finer grid is ±1 and ±1/2, where it is at most 3/4.
    squares = chebval(cells["grid"]([-1], [1], 2)[:, 0], [0.5, 0, -0.5])
    assert cells["ceiling"](squares, 1, 1)[0] == pytest.approx(1)


@pytest.mark.parametrize(("dim", "size", "count"), [(2, 2, 31), (3, 4, 11), (4, 9, 6)])
@pytest.mark.parametrize("degree", [1, 3, 6])
def test_a_bound_is_never_below_the_true_error_on_a_dense_grid(cells, dim, size, count, degree):
    case = cells["block"](dim)
    basis = basis_of(case, size)
    drawn = np.sort(case.problem.box.sample(2, seed=degree), axis=0)
    for lower, upper in (case.problem.box.lower, case.problem.box.upper), drawn:
        bound, _, _ = cells["bound_on"](case, basis.model(), lower, upper, degree)
        assert direct_errors(case.problem, basis.basis, dense(lower, upper, count)).max() <= bound


def test_on_a_small_sub_box_the_bound_is_the_true_error(cells):
    case, lower = cells["block"](3), np.array([1.0, 7, 2])
    basis = basis_of(case, 4)
    bound, _, _ = cells["bound_on"](case, basis.model(), lower, lower * 1.0001, 2)
    (true,) = direct_errors(case.problem, basis.basis, [lower])
    assert true <= bound <= 1.01 * true


def test_the_sweep_is_proved_on_its_whole_band(cells):
    intervals = cells["ordered"][["lower_1", "upper_1", "bound"]]
    edges = [*intervals["lower_1"], 8000]
    assert edges == [50, *intervals["upper_1"]]
    for lower, upper, bound in intervals.itertuples(index=False):
        errors = sweep_errors(cells, cells["sweep_basis"].model(), dense([lower], [upper], 15))
        assert errors.max() <= bound <= SMALL["sweep_tol"]


def test_a_resonance_that_the_basis_lacks_is_refused(cells):
    sweep = cells["sweep"]
    basis = basis_of(sweep, 5)
    assert cells["prove"](sweep, basis).verdict == "refused"
    for lower, upper in ([150.0], [250.0]), ([50.0], [8000.0]):
        bound, _, _ = cells["bound_on"](sweep, basis.model(), np.array(lower), np.array(upper), 8)
        assert sweep_errors(cells, basis.model(), dense(lower, upper, 2000)).max() <= bound


def test_plain_pdm_is_refused_and_its_witnesses_mend_it(cells):
    case = cells["block"](4)
    basis, result = cells["train"](case, "residual", search=False)
    refusal = cells["prove"](case, basis, k=5)
    assert result.stop == "tolerance"
    assert refusal.verdict == "refused"
    assert direct_errors(case.problem, basis.basis, [refusal.witness]) > case.tol

    proof = cells["prove"](case, basis, k=5, grow=True)
    sides = np.stack(proof.sub_boxes["upper"] - proof.sub_boxes["lower"])
    assert proof.verdict == "proved"
    assert sides.prod(axis=1).sum() == pytest.approx(9**4)
    assert direct_errors(case.problem, basis.basis, dense([1] * 4, [10] * 4, 7)).max() <= case.tol


def test_a_tolerance_within_round_off_is_refused(cells):
    case = cells["block"](2)
    basis = basis_of(case, 3)  # which is exact
    case.tol = 1e-29
    assert direct_errors(case.problem, basis.basis, [[2, 9]]) < case.tol
    assert cells["prove"](case, basis, grow=True).verdict == "refused"


@pytest.mark.parametrize("options", [{}, {"error": "projection", "relative": False}])
def test_a_basis_that_means_another_error_gets_no_verdict(cells, options):
    case = cells["block"](3)
    basis = ReducedBasis(case.problem, **options)
    pdm(basis, case.problem.box, tol=case.tol, search=False)
    with pytest.raises(ValueError, match="about the absolute squared energy error, but this basis"):
        cells["prove"](case, basis)


def test_the_basis_of_another_problem_gets_no_verdict(cells):
    with pytest.raises(ValueError, match="another problem"):
        cells["prove"](cells["block"](2), cells["square_basis"])


def test_a_proof_that_runs_out_of_time_is_no_proof(cells, monkeypatch):
    monkeypatch.setitem(cells, "minutes", -1)
    assert cells["prove"](cells["square"], cells["square_basis"]).verdict == "out of time"


def test_weights_of_a_higher_degree_than_stated_are_refused(cells):
    with pytest.raises(ValueError, match="no polynomials of degree 1"):
        cells["Case"]("sweep", cells["beam"], 1e-4, 1, None)


def test_a_box_that_cannot_be_cut_by_ratios_is_refused(cells):
    with pytest.raises(ValueError, match="above zero"):
        cells["Case"]("diffusion", random_diffusion(2, dofs=20), 1e-4, 1, None)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"largest_dimension": "6"}, "gigabytes"),
        ({"dofs": 10**5}, "dense"),
        ({"damping": 0}, "positive"),
    ],
)
def test_what_cannot_be_proved_is_refused_at_once(parameters, message):
    with threadpool_limits(1), pytest.raises(ValueError, match=message):
        run("extra_proof", **parameters)


def test_the_table_has_a_proof_for_each_dimension(cells):
    costs = load_table("extra_proof", cells["out"]).query("part == 'costs'")
    assert costs["dimension"].tolist() == [2, 3]
    assert costs["verdict"].tolist() == ["proved"] * 2
