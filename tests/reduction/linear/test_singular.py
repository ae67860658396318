"""A singular problem is refused with its cause, and an ill-conditioned one is not."""

import numpy as np
import pytest
import skfem
from helpers import rod_terms
from linear_problems import MESH, TWO, halves, strip, with_one
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import cg, factorized, gmres, minres, splu, spsolve

from pdmlib import AffineProblem, Box, ReducedBasis, pdm

FORGOTTEN = r"singular.*boundary conditions"
LINE = skfem.MeshLine().refined(3)


@pytest.mark.parametrize("mesh", [MESH, skfem.MeshTri().refined(7), LINE])
def test_forgotten_boundary_conditions(mesh):
    matrices, load, _ = halves(mesh)
    with pytest.raises(ValueError, match=FORGOTTEN):
        AffineProblem(TWO, matrices, load - load.mean())


@pytest.mark.filterwarnings("ignore")  # SciPy's, about the singular matrix
@pytest.mark.parametrize("solver", [spsolve, splu, factorized, cg, minres, gmres])
@pytest.mark.parametrize("mesh", [MESH, LINE])
def test_no_solver_lets_them_through_even_with_a_balanced_load(mesh, solver):
    matrices, load, _ = halves(mesh)
    with pytest.raises(ValueError, match=FORGOTTEN):
        AffineProblem(TWO, matrices, load - load.mean(), solver=solver)


def rounded(matrix, digits):
    if digits == "single":
        return matrix.astype(np.float32).astype(float)
    copy = sparse.csr_array(matrix, copy=True)
    copy.data = np.array([float(f"{entry:.{digits}g}") for entry in copy.data])
    return copy


@pytest.mark.parametrize("digits", ["single", 7, 9, 11])
@pytest.mark.parametrize("jitter", [0, 0.01])
@pytest.mark.parametrize("solver", [None, splu])
def test_rounding_hides_no_missing_support_and_refuses_no_clamped_strip(digits, jitter, solver):
    basis, stiffness, _, clamp = strip(jitter=jitter)

    def held_at(fixed, matrix):
        free = basis.complement_dofs(fixed)
        return AffineProblem(Box(1, 2), matrix[free][:, free], np.ones(len(free)), solver=solver)

    for too_few in clamp[:0], basis.nodal_dofs[:, 0]:  # it floats, or turns about a pin
        with pytest.raises(ValueError, match=FORGOTTEN):
            held_at(too_few, rounded(stiffness, digits))
    exact = held_at(clamp, stiffness).solve(1)
    solution = held_at(clamp, rounded(stiffness, digits)).solve(1)
    assert_allclose(solution, exact, atol=0.1 * abs(exact).max())


@pytest.mark.parametrize("spring", [1, 1234.567, np.float32(0.7), np.pi])
def test_a_long_chain_with_exact_entries_is_not_taken_for_a_rounded_one(spring):
    size = 50_000
    chain = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(size, size)) * float(spring)
    places = np.arange(1, size + 1)
    exact = places * (size + 1 - places) / 2 / float(spring)
    assert_allclose(AffineProblem(Box(1, 2), chain, np.ones(size)).solve(1), exact, rtol=1e-6)


def test_a_matrix_with_too_few_entries_is_singular():
    pattern = sparse.random(40, 40, density=0.2, random_state=0).tolil()
    pattern[:3] = 0
    pattern[:3, 7] = 1
    with pytest.raises(ValueError, match="singular"):
        AffineProblem(Box(1, 2), pattern, np.ones(40))


STIFFNESS, MASS = sum(rod_terms(20)), sparse.identity(20)
POLE = eigvalsh(STIFFNESS.toarray())[0]


@pytest.mark.parametrize("solver", [None, splu])
@pytest.mark.parametrize("box", [Box(0, 3 * POLE), Box(0, 2 * POLE)])  # it is the second's centre
def test_a_pole_asks_for_damping(box, solver):
    def weights(p):
        return with_one(-p)

    with pytest.raises(ValueError, match=r"resonance.*smaller box.*add damping") as refusal:
        AffineProblem(box, [MASS, STIFFNESS], np.ones(20), weights, solver=solver).solve(POLE)
    assert "boundary" not in str(refusal.value)


def test_a_free_body_swept_from_zero_asks_for_a_higher_lower_bound():
    _, stiffness, inertia, _ = strip((6, 1))
    load = np.eye(stiffness.shape[0])[0]

    def weights(omega):
        return with_one(20j * omega - omega**2)

    problem = AffineProblem(Box(0, 900), [inertia, stiffness], load, weights)
    with pytest.raises(
        ValueError, match=r"matrices\[0\] vanishes.*0 Hz.*higher lower bound.*dirichlet="
    ):
        pdm(ReducedBasis(problem, relative=True), problem.box, tol=1e-6, search=True)


def test_too_few_held_unknowns_are_not_told_to_pass_dirichlet():
    basis, stiffness, _, _ = strip()
    with pytest.raises(ValueError, match=f"{FORGOTTEN}.*hold more") as refusal:
        AffineProblem(Box(1, 2), stiffness, np.ones(basis.N), dirichlet=(basis.nodal_dofs[:, 0], 0))
    assert "dirichlet=" not in str(refusal.value)
