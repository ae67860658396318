"""Reduced models with Dirichlet values, judged by scikit-fem's condensed solutions."""

import pickle
import shutil

import numpy as np
import pytest
import skfem
from helpers import FIXTURES
from hypothesis import given
from hypothesis import strategies as st
from linear_problems import TWO, trial_points
from numpy.testing import assert_allclose
from plates import (
    INSIDE,
    PLATE,
    SOURCE,
    TERMS,
    WALL,
    X,
    Y,
    cleared,
    condensed_solution,
    identity_rows,
    raw,
)
from scipy import sparse

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, pdm, verify

POINTS = trial_points(TWO, 8)
ERRORS = ["bound", "estimate", "residual", "projection"]
OUTPUTS = [SOURCE, np.eye(len(X))[WALL[3]]]


def built(problem, error=None, **options):
    rb = ReducedBasis(problem, error, relative=True)
    pdm(rb, problem.box, **options)
    return rb


def shares_of_range(model, values):
    """The largest error at each of POINTS, over the range of the field."""
    exact = np.array([condensed_solution(point, values) for point in POINTS])
    errors = exact - model.reconstruct(model.solve(POINTS))
    return abs(errors).max(axis=1) / np.ptp(exact, axis=1)


def declared(values):
    return cleared(values, dirichlet=(WALL, values))


@pytest.mark.parametrize("form", [raw, declared, identity_rows])
@pytest.mark.parametrize("slope", [0, 0.1])
@pytest.mark.parametrize("offset", [0, 300, -1e5])
def test_a_relative_tolerance_gives_the_digits_of_the_range(form, slope, offset):
    values = offset + slope * Y
    rb = built(form(values), tol=1e-6, search=True)
    assert rb.error == "bound"
    assert shares_of_range(rb.model(), values).max() <= 1e-3
    assert shares_of_range(rb.model().truncate(rb.model().size - 2), values).max() > 1e-5


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("unit", [1e-10, 1e11])
def test_so_does_every_error_in_any_units_and_verify_agrees(error, unit):
    rb = built(identity_rows(300 + 0 * X, unit), error, tol=1e-6, search=True)
    assert shares_of_range(rb.model(), 300 + 0 * X).max() <= 1e-3
    crude = shares_of_range(rb.model().truncate(2), 300 + 0 * X).max()
    assert verify(rb, samples=5, search=False).worst[1] >= crude**2 / 10 > 1e-3


def test_a_constant_in_one_of_two_fields_flatters_neither():
    matrices = [sparse.block_diag([term, term]) for term in TERMS]
    walls = np.append(WALL, len(X) + WALL), np.append(1e4 + 0 * X, 0 * X)
    problem = AffineProblem(TWO, matrices, np.tile(SOURCE, 2), dirichlet=walls)
    model = built(problem, tol=1e-6, search=True).model()
    exact = np.array([condensed_solution(point, 0 * X) for point in POINTS])
    errors = model.reconstruct(model.solve(POINTS)) - np.hstack([1e4 + exact, exact])
    assert (abs(errors).max(axis=1) <= 1e-3 * np.ptp(exact, axis=1)).all()


def test_a_field_that_no_parameter_changes_meets_a_tight_tolerance():
    problem = AffineProblem(Box(1, 9), sum(TERMS), 0 * SOURCE, dirichlet=(WALL, 300 + X))
    model = built(problem, tol=1e-14, search=True).model()
    assert_allclose(model.reconstruct(model.solve(2))[0], 300 + X, rtol=1e-13)


def test_zero_values_give_the_run_of_the_condensed_problem():
    free = PLATE.interior_nodes()
    condensed = AffineProblem(TWO, [term[free][:, free] for term in TERMS], SOURCE[free])
    ours, theirs = built(raw(0), tol=1e-8), built(condensed, tol=1e-8)
    assert_allclose(ours.basis[free], theirs.basis, atol=1e-7)
    assert not ours.basis[WALL].any()
    assert_allclose(ours.evaluate(POINTS), theirs.evaluate(POINTS), rtol=1e-5)


def two_walls(**options):
    """Without a source, the field is constant wherever the two temperatures agree."""
    box = Box([1, 1, 290, 290], [9, 9, 310, 310])
    walls = {"dirichlet": (WALL, [X, 1 - X]), "dirichlet_weights": temperatures}
    return AffineProblem(box, TERMS, 0 * SOURCE, conductivities, **walls, **options)


def conductivities(p):
    return p[:, :2]


def temperatures(p):
    return p[:, 2:] ** 2 / 300


def test_values_that_depend_on_the_parameters_and_a_range_that_vanishes():
    model = built(two_walls(), tol=1e-8, search=True).model()
    for point in [1, 9, 290, 310], [9, 2, 300, 300.01], [3, 1, 295, 295]:
        hot, cold = temperatures(np.array([point]))[0]
        exact = condensed_solution(point, hot * X + cold * (1 - X), 0 * SOURCE)
        solution = model.reconstruct(model.solve(point))[0]
        assert_allclose(solution, exact, rtol=1e-12, atol=1e-4 * abs(hot - cold))


@given(st.integers(0, 1000), st.integers(0, 4), st.booleans())
def test_the_bounds_hold_for_any_values_and_size(seed, size, convected):
    rng = np.random.default_rng(seed)
    values = 10.0 ** rng.integers(-3, 4) + rng.standard_normal() * X * Y
    space = skfem.Basis(PLATE, skfem.ElementTriP1())
    wind = convected * skfem.BilinearForm(lambda u, v, _: u.grad[0] * v).assemble(space)
    terms = [TERMS[0] + wind, TERMS[1]]
    problem = AffineProblem(TWO, terms, SOURCE, outputs=OUTPUTS, dirichlet=(WALL, values))
    rb = built(problem, max_points=4)
    model, point = rb.model().truncate(1 + size), TWO.sample(1, seed=seed)[0]
    matrix = point[0] * terms[0] + point[1] * terms[1]
    exact = skfem.solve(*skfem.condense(matrix, SOURCE, x=values, D=WALL))
    error = exact - model.reconstruct(model.solve(point))[0]
    energy, inside = error @ matrix @ error, INSIDE @ exact
    assert_allclose(error[WALL], 0, atol=1e-11)
    assert model.error_bound(point, relative=False) >= energy
    assert model.error_bound(point) >= rb.true_errors(point)[0, size] * (1 - 1e-6)
    assert rb.true_errors(point)[0, size] >= energy / (inside @ matrix @ inside) * (1 - 1e-6)
    assert (abs(OUTPUTS @ exact - model.output(point)) <= model.output_bound(point) + 1e-11).all()


def test_the_basis_holds_the_values_and_is_orthonormal():
    problem = two_walls()
    rb = built(problem, max_points=3)
    model, point = rb.model(), problem.box.upper
    assert rb.basis.shape == model.basis.shape == (problem.dofs, model.size) == (81, 5)
    assert model.solve(point).shape == rb.true_errors(point).shape == (1, 5)
    assert_allclose(rb.basis.T @ problem.product @ rb.basis, np.eye(5), atol=1e-12)
    assert [model.truncate(n).size for n in range(6)] == [2, 2, 2, 3, 4, 5]


@pytest.mark.parametrize("basis", [True, False])
def test_a_saved_model_asks_for_the_weights_of_its_values(basis, tmp_path):
    problem = pickle.loads(pickle.dumps(two_walls(outputs=OUTPUTS)))
    model, points = built(problem, max_points=4).model(), problem.box.sample(5)
    model.save(tmp_path / "model", basis)
    loaded = ReducedModel.load(tmp_path / "model", conductivities, dirichlet_weights=temperatures)
    for name in "solve", "output", "error_bound", "output_bound":
        assert_allclose(getattr(loaded, name)(points), getattr(model, name)(points), rtol=1e-12)
    with pytest.raises(ValueError, match=r"load\(path, dirichlet_weights=...\)"):
        ReducedModel.load(tmp_path / "model", conductivities)
    with pytest.raises(ValueError, match="dirichlet_weights gives other values"):
        ReducedModel.load(tmp_path / "model", conductivities, dirichlet_weights=conductivities)


def test_values_that_were_read_from_identity_rows_load_as_before(tmp_path):
    problem = identity_rows(300 + X)
    built(problem, tol=1e-8, search=True).model().save(tmp_path / "model")
    model = ReducedModel.load(tmp_path / "model", problem.matrix_weights)
    assert shares_of_range(model, 300 + X).max() <= 1e-4


def test_a_stored_model_of_version_3_opens():
    path = FIXTURES / "model_dirichlet_v3.npz"
    model = ReducedModel.load(path, conductivities, dirichlet_weights=temperatures)
    exact = condensed_solution([2, 7], (310**2 * X + 290**2 * (1 - X)) / 300, 0 * SOURCE)
    assert_allclose(model.reconstruct(model.solve([2, 7, 310, 290]))[0], exact, atol=4e-3)
    assert_allclose(model.output([2, 7, 310, 290])[0], OUTPUTS @ exact, atol=4e-3)
    assert model.error_bound([2, 7, 310, 290]) <= 1e-8


def test_a_checkpoint_goes_on_and_knows_its_values(tmp_path):
    built(raw(300 + X), max_points=2, checkpoint=tmp_path / "run")
    resumed = built(raw(300 + X), tol=1e-8, checkpoint=tmp_path / "run")
    assert_allclose(resumed.basis, built(raw(300 + X), tol=1e-8).basis, atol=1e-9)
    with pytest.raises(ValueError, match="another problem"):
        built(raw(301 + X), tol=1e-8, checkpoint=tmp_path / "run")


def test_a_released_checkpoint_with_identity_rows_goes_on_to_the_right_digits(tmp_path):
    """It was written when such a run stopped, far too early, as "tolerance"."""
    path = shutil.copy(FIXTURES / "checkpoint_identity_rows_v2.npz", tmp_path)
    stored = np.load(path)["run.points"]
    rb = ReducedBasis(identity_rows(300 + 0 * X), "projection", relative=True)
    result = pdm(rb, TWO, tol=1e-8, checkpoint=path, search=False)
    assert np.array_equal(result.points[: len(stored)], stored)
    assert len(result.points) > len(stored)
    assert shares_of_range(rb.model(), 300 + 0 * X).max() <= 1e-3
