"""A relative tolerance holds for each field, however little energy that has."""

import numpy as np
import pytest
import skfem
from coupled import heated_beam, two_rods, worst_field
from helpers import FIXTURES
from hypothesis import given
from hypothesis import strategies as st
from linear_problems import stokes, trial_points
from scipy import sparse
from skfem.helpers import ddot, div, grad
from skfem.models import laplace, mass

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, from_assembler, pdm, verify
from pdmlib.reduction.matrices.fields import fields_of


def trained(problem, error=None, tol=1e-6):
    rb = ReducedBasis(problem, error)
    assert pdm(rb, problem.box, tol=tol).stop == "tolerance"
    return rb


def field_sizes(matrix):
    matrix = sparse.csr_array(matrix)
    system = AffineProblem(Box(1, 2), matrix, np.ones(matrix.shape[0])).system
    return sorted(mask.sum() for mask in fields_of(system.matrices, system.center, system.scale))


@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.parametrize(
    ("length", "air"), [(1e-6, 0), (1e-4, 0), (1e-4, 300), (1e-2, 300), (1, 0)]
)
def test_a_heated_beam_has_digits_in_both_fields(length, air, fitted):
    exact, split = heated_beam(length, air)
    problem = exact
    if fitted:
        problem = from_assembler(exact.box, lambda p: (exact.matrix(p), exact.load(p)), 1e-6)
    assert worst_field(exact, trained(problem).model(), split) <= 1e-3


@pytest.mark.parametrize("error", ["bound", "estimate", "residual", "projection"])
@pytest.mark.parametrize("tie", [0, 1e-9])
def test_so_has_a_weak_symmetric_pair_with_every_error(error, tie):
    problem, split = two_rods(1e-5, 1, 2, tie)
    rb = trained(problem, error)
    assert "the weakest field" in rb.error_meaning
    assert worst_field(problem, rb.model(), split) <= 1e-3


@pytest.mark.parametrize(
    ("low", "high", "log"), [(-1, 1, False), (0, 1, False), (-1, 2, False), (1e-3, 1e3, True)]
)
def test_a_load_may_vanish_or_span_decades(low, high, log):
    problem, split = two_rods(1e-4, low, high, log=log)
    assert worst_field(problem, trained(problem).model(), split) <= 1e-3


def test_the_bound_stays_a_bound_and_verify_sees_the_weak_field():
    problem, split = two_rods(1e-5, 1, 2)
    rb, points = ReducedBasis(problem), trial_points(problem.box)
    rb.extend(problem.box.center)
    assert worst_field(problem, rb.model(), split) > 0.1
    assert verify(rb, samples=20, search=False).worst[-1] > 0.1
    for point in problem.box.sample(3):
        rb.extend(point)
        assert (rb.true_errors(points)[:, -1] <= 1.000001 * rb.model().error_bound(points)).all()


def test_a_field_that_is_only_round_off_is_not_asked_for_digits():
    """A sheared layer of fluid has no pressure."""
    mesh = skfem.MeshTri().refined(2)
    velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    pressure = velocity.with_element(skfem.ElementTriP1())
    friction = skfem.BilinearForm(lambda u, v, _: ddot(grad(u), grad(v))).assemble(velocity)
    flux = skfem.BilinearForm(lambda u, q, _: div(u) * q).assemble(velocity, pressure)
    matrix = sparse.bmat([[friction, flux.T], [flux, None]])
    shear = np.append(velocity.project(lambda x: np.array([x[1], 0 * x[1]])), np.zeros(pressure.N))
    held = np.append(velocity.get_dofs().all(), velocity.N), shear
    problem = AffineProblem(Box(1, 5), matrix, 0 * shear, dirichlet=held)
    rb = trained(problem, tol=1e-10)
    assert "weakest" not in rb.error_meaning
    assert rb.model().reconstruct(rb.model().solve(2))[0] == pytest.approx(shear, abs=1e-9)


def test_a_field_that_round_off_would_hide_is_refused():
    with pytest.raises(ValueError, match=r"weakest field.*multiply its equations"):
        ReducedBasis(two_rods(1e-13, 1, 2)[0])


def test_a_flow_has_a_velocity_and_a_pressure():
    problem = stokes()
    assert field_sizes(problem.matrix(problem.box.center)) == [24, 98]


@given(st.integers(0, 12), st.integers(0, 3), st.integers(0, 14))
def test_one_field_stays_one_whatever_its_contrast_mesh_and_penalty(contrast, flatness, penalty):
    mesh = skfem.MeshTri().refined(3).scaled([10.0**flatness, 1])
    space = skfem.Basis(mesh, skfem.ElementTriP1())
    upper = laplace.assemble(space.with_elements(lambda x: x[1] > 0.5))
    wall = mass.assemble(space.boundary(lambda x: x[0] == 0))
    matrix = laplace.assemble(space) + 10.0 ** (contrast - flatness * 2) * upper
    assert field_sizes(matrix + 10.0 ** max(penalty, contrast) * wall) == [81]


def test_a_file_keeps_each_fields_size():
    problem, _ = two_rods(1e-5, 1, 2)
    rb, points = ReducedBasis(problem), problem.box.sample(5)
    for point in problem.box.sample(3, seed=1):  # as for the file
        rb.extend(point)
    path = FIXTURES / "model_fields_v7.npz"
    model = ReducedModel.load(path, problem.matrix_weights, problem.load_weights)
    assert "relative to the weakest field" in repr(model)
    for size in 2, 3:
        expected = rb.model().truncate(size).error_bound(points)
        assert model.truncate(size).error_bound(points) == pytest.approx(expected, rel=1e-4)
