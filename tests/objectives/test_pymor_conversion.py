"""A converted model has pyMOR's solutions and outputs."""

import pickle
import shutil

import numpy as np
import pytest
from helpers import FIXTURES
from numpy.testing import assert_allclose
from pymor import basic
from pymor.core.logger import set_log_levels
from pymor.operators.block import BlockColumnOperator, BlockOperator
from pymor.operators.constructions import AdjointOperator, LowRankOperator
from pymor.parameters.functionals import GenericParameterFunctional

from pdmlib import ReducedBasis, ReducedModel, pdm
from pdmlib.objectives.pymor import to_affine_problem

set_log_levels({"pymor": "ERROR"})
SIZES = {"k": 2, "c": 1}
K0, K1 = (basic.ProjectionParameterFunctional("k", 2, index) for index in range(2))
C = basic.ProjectionParameterFunctional("c")


def field(expression):
    return basic.ExpressionFunction(expression, 2)


def plate(unit=1.0, **changes):
    """Two materials, with boundary values that depend on a parameter."""
    halves = [field(f"(x[0] < 0.5) * {unit}"), field(f"(x[0] >= 0.5) * {unit}")]
    parts = {
        "diffusion": basic.LincombFunction(halves, [K0, K1]),
        "rhs": field(f"x[1] * {unit}"),
        "dirichlet_data": basic.LincombFunction([field("x[0]"), field("x[1]**2")], [1.0, C]),
        "outputs": [("l2", field("x[0]")), ("l2_boundary", field("x[1]"))],
    }
    problem = basic.StationaryProblem(basic.RectDomain(top="neumann"), **parts | changes)
    return basic.discretize_stationary_cg(problem, diameter=1 / 6)[0]


def algebraic(imaginary=0):
    """Every kind of functional, in nested sums, products, adjoints and blocks."""
    rng = np.random.default_rng(0)

    def matrix(*shape):
        values = rng.normal(size=shape) + imaginary * rng.normal(size=shape)
        return basic.NumpyMatrixOperator(values / 100)

    def expression(text):
        return basic.ExpressionParameterFunctional(text, SIZES)

    identity = basic.NumpyMatrixOperator(np.eye(5))
    nested = (matrix(5, 5) * (2 * K0 * K1 - C) + matrix(5, 5)) * expression("min(k) + sin(c[0])")
    chained = (matrix(5, 3) * expression("k[0] * sum(k)")) @ (matrix(3, 5) * (1 + imaginary * K1))
    generic = matrix(5, 5) * GenericParameterFunctional(larger, SIZES)
    blocks = [[identity * C + nested, AdjointOperator(chained)], [generic, identity * 3]]
    rhs = BlockColumnOperator([matrix(5, 1) * expression("(k[0] > 1) * 1."), matrix(5, 1)])
    return basic.StationaryModel(
        BlockOperator(blocks), rhs, BlockColumnOperator([matrix(5, 2)] * 2).H
    )


def larger(mu):
    return mu["k"].max()


MODELS = {
    "boundary values": plate,
    "zero boundary values": lambda: plate(dirichlet_data=field("0 * x[0]"), rhs=field("x[1]") * C),
    "wind": lambda: plate(advection=basic.ConstantFunction(np.array([1.0, 0.5]), 2) * C),
    "algebraic": algebraic,
    "complex": lambda: algebraic(1j),
}


@pytest.mark.parametrize("name", MODELS)
def test_solutions_and_outputs_are_pymors(name):
    fom = MODELS[name]()
    problem = pickle.loads(pickle.dumps(to_affine_problem(fom, fom.parameters.space(0.5, 2))))
    assert problem.box.names == ("c[0]", "k[0]", "k[1]")
    for point in problem.box.sample(4, seed=1):
        mu = fom.parameters.parse(point)
        assert np.array_equal(problem.box.to_unit(mu), problem.box.to_unit(point))
        solution = problem.solve(point)
        assert_allclose(solution, fom.solve(mu).to_numpy().ravel(), atol=1e-12)
        assert_allclose(problem.outputs @ solution, fom.output(mu).ravel(), atol=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1, 2e11])
def test_boundary_values_keep_the_problem_symmetric_and_bounded(unit):
    fom = plate(unit)
    problem = to_affine_problem(fom, fom.parameters.space(0.5, 2), log=True)
    rb = ReducedBasis(problem, "bound", relative=False)
    pdm(rb, problem.box, tol=1e-10 * unit, search=True)
    model, point = rb.model(), [0.6, 1.9, 0.7]
    assert problem.symmetric
    assert_allclose(model.reconstruct(model.solve(point))[0], problem.solve(point), atol=1e-4)


@pytest.mark.parametrize("wall", ["300 + 0 * x[0]", "1e5 + x[0]"])
def test_a_relative_tolerance_ignores_a_constant_in_the_boundary_values(wall):
    fom = plate(dirichlet_data=field(wall))
    problem = to_affine_problem(fom, fom.parameters.space(0.1, 2), "h1_0_semi")
    rb = ReducedBasis(problem, relative=True)
    pdm(rb, problem.box, tol=1e-8, search=True)
    model = rb.model()
    for point in problem.box.sample(4, "corners"):
        exact, solution = fom.solve(point).to_numpy().ravel(), model.solve(point)
        assert abs(model.reconstruct(solution)[0] - exact).max() <= 1e-4 * np.ptp(exact)
        assert_allclose(model.output(point)[0], fom.output(point).ravel(), rtol=1e-6)


def test_released_files_of_a_model_with_boundary_values_open(tmp_path):
    fom, point = plate(), [0.6, 1.9, 0.7]
    problem = to_affine_problem(fom, fom.parameters.space(0.5, 2))
    weights = problem.matrix_weights, problem.load_weights
    rb, path = (
        ReducedBasis(problem, relative=False),
        shutil.copy(FIXTURES / "checkpoint_pymor_v2.npz", tmp_path),
    )
    stored = np.load(path)["run.points"]
    result = pdm(rb, problem.box, tol=1e-12, checkpoint=path, search=False)
    assert np.array_equal(result.points[: len(stored)], stored)
    rb.model().save(tmp_path / "new")
    for file in FIXTURES / "model_pymor_v2.npz", tmp_path / "new":
        model = ReducedModel.load(file, *weights)
        solution = model.reconstruct(model.solve(point))[0]
        assert_allclose(solution, fom.solve(point).to_numpy().ravel(), atol=1e-3)


def test_a_released_checkpoint_of_version_3_goes_on(tmp_path):
    fom = plate()
    problem = to_affine_problem(fom, fom.parameters.space(0.5, 2))
    rb, path = (
        ReducedBasis(problem, relative=False),
        shutil.copy(FIXTURES / "checkpoint_pymor_v3.npz", tmp_path),
    )
    vectors = np.load(path)["objective.vectors"]
    assert pdm(rb, problem.box, tol=1e-12, checkpoint=path, search=False).stop == "tolerance"
    free = np.setdiff1d(np.arange(problem.dofs), problem.dirichlet[0])
    assert np.array_equal(rb.basis[free, 2 : 2 + len(vectors)].T, vectors)


def test_a_released_checkpoint_with_zero_boundary_values_goes_on(tmp_path):
    fom = MODELS["zero boundary values"]()
    problem = to_affine_problem(fom, fom.parameters.space(0.5, 2))
    path = shutil.copy(FIXTURES / "checkpoint_pymor_zero_v2.npz", tmp_path)
    stored = np.load(path)["run.points"]
    result = pdm(
        ReducedBasis(problem, relative=False), problem.box, tol=1e-12, checkpoint=path, search=False
    )
    assert np.array_equal(result.points[: len(stored)], stored)


@pytest.mark.filterwarnings("error::UserWarning")
def test_boundary_values_are_declared_and_all_other_rows_are_meant():
    fom = plate()
    problem = to_affine_problem(fom, fom.parameters.space(0.5, 2))
    (indices, values), point = problem.dirichlet, [0.6, 1.9, 0.7]
    exact = fom.solve(point).to_numpy().ravel()
    assert len(indices) == 3 * 7 - 2  # three walls of seven nodes
    assert_allclose(problem.dirichlet_weights(point) @ values, [exact[indices]], atol=1e-14)

    rod = basic.NumpyMatrixOperator(np.array([[1.0, 0, 0], [-1, 2, -1], [0, -1, 2]]))
    weighted = basic.StationaryModel(rod * C, rod.range.ones())
    problem = to_affine_problem(weighted, weighted.parameters.space(1, 3))
    assert_allclose(problem.solve(2), weighted.solve(2).to_numpy().ravel())


def test_loading_says_where_the_weights_are():
    with pytest.raises(ValueError, match=r"problem\.matrix_weights.*to_affine_problem"):
        ReducedModel.load(FIXTURES / "model_pymor_v2.npz")


def test_a_reduced_complex_model_gives_pymors_outputs():
    fom = algebraic(1j)
    problem, mu = (
        to_affine_problem(fom, fom.parameters.space(0.5, 2)),
        fom.parameters.parse([1, 2, 0.7]),
    )
    rb = ReducedBasis(problem, relative=True)
    pdm(rb, problem.box, tol=1e-12, search=True)
    assert_allclose(rb.model().output(mu)[0], fom.output(mu).ravel(), rtol=1e-5)


def test_constraints_are_obeyed():
    fom = plate()
    space = fom.parameters.space(0.5, 2, constraints=lambda mu: mu["k"][0] <= mu["k"][1])
    problem = to_affine_problem(fom, space)
    run = pdm(ReducedBasis(problem, relative=False), problem.box, max_points=5)
    assert (run.points[:, 1] <= run.points[:, 2]).all()


def test_a_product_by_name_or_as_an_operator():
    fom = plate()
    for product in "h1_0_semi", fom.h1_0_semi_product:
        problem = to_affine_problem(fom, fom.parameters.space(0.5, 2), product)
        expected = fom.h1_0_semi_product.assemble().matrix.toarray()
        assert_allclose(problem.product.toarray(), expected)


def test_log_may_be_passed_by_position():
    fom = plate()
    problem = to_affine_problem(fom, fom.parameters.space(0.5, 2), None, [True, False, True])
    assert_allclose(problem.box.center, [1, 1.25, 1])


def test_projections_and_expressions_are_not_evaluated_point_by_point(monkeypatch):
    fom = plate(reaction=field("x[0]") * basic.ExpressionParameterFunctional("k[0]*c[0]", SIZES))
    problem = to_affine_problem(fom, fom.parameters.space(0.5, 2))
    for kind in basic.ProjectionParameterFunctional, GenericParameterFunctional:
        monkeypatch.setattr(kind, "evaluate", None)
    assert problem.matrix_weights(np.array([[2.0, 3, 5]])).tolist() == [[1, 3, 5, 6]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diffusion": basic.ExpressionFunction("1 + x[0] * c[0]", 2, SIZES)}, "not affine"),
        ({"outputs": [("quadratic", field("x[0]"))]}, "output_functional=None"),
        ({"outputs": [("l2", field("x[0]") * C)]}, "output_functional=None"),
    ],
)
def test_what_cannot_be_converted(changes, message):
    fom = plate(**changes)
    with pytest.raises(ValueError, match=message):
        to_affine_problem(fom, fom.parameters.space(0.5, 2))


def test_an_operator_that_differs_from_its_matrix_is_refused():
    def model(vector):
        stiffness = basic.NumpyMatrixOperator(np.diag(np.arange(1.0, 7)))
        column = stiffness.source.from_numpy(vector)
        update = LowRankOperator(column, np.eye(1), column)
        return basic.StationaryModel(stiffness * C + update, stiffness.range.ones())

    real = model(np.arange(6.0))
    space = real.parameters.space(1, 2)
    assert_allclose(to_affine_problem(real, space).solve(2), real.solve(2).to_numpy().ravel())
    with pytest.raises(ValueError, match=r"LowRankOperator, which acts otherwise.*from_pymor"):
        to_affine_problem(model(np.arange(6.0) + 1j), space)


def test_bad_arguments():
    fom = plate()
    with pytest.raises(ValueError, match="h1_0_semi"):
        to_affine_problem(fom, fom.parameters.space(0.5, 2), "energy")
    with pytest.raises(TypeError, match="StationaryModel"):
        to_affine_problem(fom.operator, fom.parameters.space(0.5, 2))
