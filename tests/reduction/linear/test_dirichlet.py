"""Boundary values in every exported form give scikit-fem's condensed solution."""

import ast
import re

import numpy as np
import pytest
import skfem
from linear_problems import TWO, with_one
from numpy.testing import assert_allclose
from plates import (
    INSIDE,
    ON_WALL,
    PLATE,
    SOURCE,
    TERMS,
    WALL,
    X,
    cleared,
    condensed_solution,
    identity_rows,
    penalty,
    raw,
    weighted_rows,
)
from scipy import sparse
from scipy.sparse.linalg import cg, spsolve

from pdmlib import AffineProblem, Box, ReducedBasis, from_assembler

POINT, VALUES = [2, 7], 300 + 50 * X
SOLUTION = condensed_solution(POINT, VALUES)


@pytest.mark.parametrize("form", [weighted_rows, cleared, penalty, identity_rows])
def test_one_rule_serves_every_form(form):
    for problem in raw(VALUES), form(VALUES, dirichlet=(WALL, VALUES)):
        assert problem.symmetric
        assert_allclose(problem.solve(POINT), SOLUTION, rtol=1e-13)
        assert np.array_equal(problem.solve(POINT)[WALL], VALUES[WALL])
        assert_allclose(spsolve(problem.matrix(POINT), problem.load(POINT)), SOLUTION, rtol=1e-13)


@pytest.mark.parametrize(
    "given",
    [
        (WALL.tolist(), VALUES[WALL].tolist()),
        [WALL[::-1], VALUES[WALL][::-1]],
        (WALL - len(X), VALUES[WALL]),
        (WALL[:, None].astype(float), VALUES[WALL][:, None]),
        (ON_WALL.diagonal() > 0, VALUES[WALL]),
        (np.tile(WALL, 2), np.tile(VALUES[WALL], 2)),
        (skfem.Basis(PLATE, skfem.ElementTriP1()).get_dofs(), VALUES),
    ],
)
def test_indices_and_values_in_the_usual_forms(given):
    assert_allclose(AffineProblem(TWO, TERMS, SOURCE, dirichlet=given).solve(POINT), SOLUTION)


def test_one_number_complex_values_and_weighted_rows_of_values():
    assert_allclose(raw(300).solve(POINT), condensed_solution(POINT, 300 + 0 * X))
    imaginary = condensed_solution(POINT, X, 0 * SOURCE)
    assert_allclose(raw(VALUES + 1j * X).solve(POINT), SOLUTION + 1j * imaginary)
    problem = raw([X, 1 - X], dirichlet_weights=lambda p: p**2)
    assert_allclose(problem.solve(POINT), condensed_solution(POINT, 4 * X + 49 * (1 - X)))


def test_a_single_parameter_goes_to_the_values_if_they_have_weights():
    given = {"dirichlet": (WALL, X), "dirichlet_weights": lambda p: p}
    problem = AffineProblem(Box(1, 5), sum(TERMS), SOURCE, **given)
    assert_allclose(problem.solve(3), condensed_solution([1, 1], 3 * X))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dirichlet": WALL}, r"a pair \(indices, values\)"),
        ({"dirichlet": ([0, 81], 1)}, "index 81.*Count from 0"),
        ({"dirichlet": ([0.5], 1)}, "whole numbers"),
        ({"dirichlet": ([True, False], 1)}, "mask of 81 booleans"),
        ({"dirichlet": ([0, 1, 2], [1, 2])}, r"3 indices, but values of shape \(2,\)"),
        ({"dirichlet": ([0, 1], [1, np.nan])}, "finite"),
        ({"dirichlet": ([4, 1, 4], [1, 2, 3])}, "unknown 4 two different values"),
        ({"dirichlet": (range(81), 0)}, "every unknown"),
        ({"dirichlet": (WALL, [X, X])}, "pass dirichlet_weights"),
        ({"dirichlet_weights": lambda p: p}, "needs the values"),
    ],
)
def test_bad_values(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        AffineProblem(TWO, TERMS, SOURCE, **given)


@pytest.mark.parametrize("unit", [1e-10, 1, 1e11])
def test_unweighted_identity_rows_are_read_by_themselves(unit):
    problem = identity_rows(VALUES, unit)
    indices, values = problem.dirichlet
    assert np.array_equal(indices, WALL)
    assert_allclose(problem.dirichlet_weights(POINT) @ values, [VALUES[WALL]])
    assert problem.symmetric
    assert_allclose(problem.solve(POINT), SOLUTION, rtol=1e-13)
    assert_allclose(problem.matrix(POINT) @ SOLUTION, problem.load(POINT), atol=1e-10 * unit)


def test_weighted_rows_whose_load_makes_up_for_it_are_read_too():
    matrices = [skfem.enforce(term, D=WALL) for term in TERMS]
    loads = [ON_WALL @ VALUES, ON_WALL @ VALUES, INSIDE @ SOURCE]
    problem = AffineProblem(TWO, matrices, loads, load_weights=with_one)
    assert problem.symmetric
    assert_allclose(problem.solve(POINT), SOLUTION)


def test_a_weight_that_is_constant_near_the_centre_only_is_no_constant():
    def weights(p):
        return np.column_stack([p, np.maximum(1, p.sum(axis=1) - 16)])

    matrices = [*(INSIDE @ term for term in TERMS), ON_WALL]
    with pytest.raises(ValueError, match="would divide the values"):
        AffineProblem(TWO, matrices, ON_WALL @ VALUES, weights)


@pytest.mark.parametrize("impose", [skfem.enforce, skfem.penalize])
def test_rows_that_hold_zero_need_nothing_whatever_their_weights(impose):
    options = {"epsilon": 1e-30} if impose is skfem.penalize else {}
    matrices = [impose(term, D=WALL, **options) for term in TERMS]
    problem = AffineProblem(TWO, matrices, INSIDE @ SOURCE)
    assert ReducedBasis(problem, relative=False).error == "bound"
    assert_allclose(problem.solve(POINT), condensed_solution(POINT, 0 * X), atol=1e-15)


@pytest.mark.parametrize("form", [weighted_rows, cleared])
def test_unclear_rows_are_refused_with_their_indices_and_values(form):
    shown = re.escape(f"dirichlet=({WALL[:8].tolist()}"[:-1] + ", ...], [300, 350, ")
    with pytest.raises(ValueError, match=f"non-zero Dirichlet values.*{shown}"):
        ReducedBasis(form(VALUES), relative=False)


def test_the_call_in_the_refusal_mends_the_problem():
    rod = [[1, 0, 0, 0], [-1, 2, -1, 0], [0, -1, 2, -1], [0, 0, 0, 1]]
    with pytest.raises(ValueError, match="would divide") as refusal:
        AffineProblem(Box(2, 9), rod, [0, 0, 0, 300])
    mended, as_it_is = map(ast.literal_eval, re.findall(r"dirichlet=(\(.*?\))", str(refusal.value)))
    problem = AffineProblem(Box(2, 9), rod, [0, 0, 0, 300], dirichlet=mended)
    assert_allclose(problem.solve(3), [0, 100, 200, 300])
    problem = AffineProblem(Box(2, 9), rod, [0, 0, 0, 300], dirichlet=as_it_is)
    assert_allclose(problem.solve(3), np.linspace(0, 100, 4))


def test_weighted_rows_that_the_list_leaves_out_are_still_refused():
    with pytest.raises(ValueError, match="2 identity rows"):
        weighted_rows(VALUES, dirichlet=(WALL[2:], VALUES))


@pytest.mark.filterwarnings("error")
def test_an_isolated_node_of_a_network_is_no_identity_row():
    network = sparse.coo_array([[1, -1, 0], [-1, 1, 0], [0, 0, 0]])
    problem = AffineProblem(TWO, [network, sparse.identity(3)], [1, 1, 1])
    assert problem.dirichlet is None
    assert_allclose(problem.solve(POINT), 1 / 7)


def test_a_users_solver_sees_the_users_numbering():
    jacobi = sparse.diags(1 / sum(TERMS).diagonal())
    for form in raw, identity_rows:
        problem = form(VALUES, solver=lambda matrix, load: cg(matrix, load, M=jacobi))
        assert_allclose(problem.solve(POINT), SOLUTION, rtol=1e-12)


@pytest.mark.parametrize("kind", [np.uint8, int, float, np.float32, sparse.csr_array])
def test_zeros_and_ones_are_a_mask_whatever_their_type(kind):
    mask = ON_WALL.diagonal()[:, None]
    mask = kind(mask) if kind is sparse.csr_array else mask.astype(kind)
    assert_allclose(
        AffineProblem(TWO, TERMS, SOURCE, dirichlet=(mask, VALUES)).solve(POINT), SOLUTION
    )


def test_a_mask_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match=r"80 zeros and ones.*each of the 81"):
        AffineProblem(TWO, TERMS, SOURCE, dirichlet=(ON_WALL.diagonal()[1:], 0))


def test_a_list_of_two_integers_is_refused_with_both_meanings():
    with pytest.raises(TypeError, match=r"\(\[3, 60\], 0\).*\(\[3\], 60\)"):
        AffineProblem(TWO, TERMS, SOURCE, dirichlet=[3, 60])
    for meant in (3, 60), ([3], 60), [[3], 60], [3, 60.0]:
        assert AffineProblem(TWO, TERMS, SOURCE, dirichlet=meant).solve(POINT)[3] == 60


def test_dofs_of_scikit_fem_are_refused_for_a_condensed_system():
    left = skfem.Basis(PLATE, PLATE.elem()).get_dofs(lambda x: x[0] == 0)
    condensed = [skfem.condense(term, SOURCE, D=left, expand=False) for term in TERMS]
    matrices, load = [matrix for matrix, _ in condensed], condensed[0][1]
    with pytest.raises(ValueError, match=r"larger space.*leave dirichlet out"):
        AffineProblem(TWO, matrices, load, dirichlet=(left, 0))
    with pytest.raises(ValueError, match=r"larger space.*leave dirichlet out"):
        from_assembler(TWO, lambda p: (p[0] * sum(matrices), load), 1e-6, dirichlet=(left, 0))

    # The first block of a larger system is counted in the same way.
    doubled = [sparse.block_diag([term, term + sparse.identity(81)]) for term in TERMS]
    both = AffineProblem(TWO, doubled, np.append(SOURCE, SOURCE), dirichlet=(left, 0))
    alone = AffineProblem(TWO, matrices, load).solve(POINT)
    assert_allclose(np.delete(both.solve(POINT)[:81], left.all()), alone)


@pytest.mark.parametrize("held", [True, False])
def test_unused_nodes_are_named_and_the_remedy_works(held):
    matrices = [sparse.block_diag([term, sparse.csr_array((2, 2))]) for term in TERMS]
    load, walls = np.append(SOURCE, [0, 0]), (WALL, 0) if held else None
    with pytest.raises(ValueError, match=r"unknowns \[81, 82\] have an empty row.*dirichlet="):
        AffineProblem(TWO, matrices, load, dirichlet=walls)
    problem = AffineProblem(TWO, matrices, load, dirichlet=([*WALL, 81, 82], 0))
    assert_allclose(problem.solve(POINT)[:81], condensed_solution(POINT, 0 * X), atol=1e-15)


@pytest.mark.parametrize("entry", [80, 1e-3, -2])
@pytest.mark.parametrize("columns", [sparse.identity(81), INSIDE])
def test_scaled_rows_that_the_weights_divide_are_refused_with_their_values(entry, columns):
    matrices = [INSIDE @ term @ columns + entry * ON_WALL for term in TERMS]
    load = INSIDE @ SOURCE + entry * ON_WALL @ VALUES
    with pytest.raises(ValueError, match=r"divide.*dirichlet=\(\[0, 1, .*\[300, 350, "):
        AffineProblem(TWO, matrices, load)
    as_they_are = spsolve(sparse.csc_array(2 * matrices[0] + 7 * matrices[1]), load)
    for options in {"check": False}, {"dirichlet": ([], [])}:
        assert_allclose(AffineProblem(TWO, matrices, load, **options).solve(POINT), as_they_are)


@pytest.mark.parametrize("source", [0, 1])
@pytest.mark.parametrize("constant_term", [False, True])
def test_values_whose_columns_were_cleared_are_refused(source, constant_term):
    matrices = [INSIDE @ term @ INSIDE + ON_WALL for term in [*TERMS, sum(TERMS)]]
    given = (
        (matrices, source * SOURCE, with_one) if constant_term else (matrices[:2], source * SOURCE)
    )
    with pytest.raises(ValueError, match=r"reach no other unknown.*columns \[0, 1, "):
        AffineProblem(TWO, *given, dirichlet=(WALL, VALUES))
    meant = AffineProblem(TWO, *given, dirichlet=(WALL, VALUES), check=False)
    assert_allclose(meant.solve(POINT)[WALL], VALUES[WALL])


def test_no_form_that_says_what_it_means_is_refused():
    for form in weighted_rows, cleared, penalty, identity_rows:
        assert_allclose(form(VALUES, dirichlet=(WALL, VALUES)).solve(POINT), SOLUTION)
    assert_allclose(identity_rows(VALUES).solve(POINT), SOLUTION)


def test_ones_that_add_up_are_refused_under_constant_weights_too():
    matrices = [skfem.enforce(term, D=WALL) for term in TERMS]
    with pytest.raises(ValueError, match="would divide the values"):
        AffineProblem(TWO, matrices, ON_WALL @ VALUES, np.ones_like)
