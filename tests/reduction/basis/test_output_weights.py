"""Outputs that depend on the parameter, against direct solves."""

import numpy as np
import pytest
from helpers import FIXTURES
from linear_problems import MESH, direct_solutions, halves, strip, trial_points
from numpy.testing import assert_allclose

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, pdm

BOX = Box([1, 1, -1], [9, 9, 1])
POINTS = trial_points(BOX)
MATRICES, UNIFORM, EDGE = halves(MESH)
LOADS = np.array([UNIFORM, UNIFORM * MESH.p[1]])
TERMS = np.vstack([LOADS, np.eye(len(UNIFORM))[[0, 7]]])


def conductivities(p):
    return p[:, :2]


def sources(p):
    return np.column_stack([np.ones(len(p)), 5 * p[:, 2]])


def three_outputs(p):
    """The compliance, a flux between two nodes, and a mixture of all terms."""
    weights = np.zeros((len(p), 3, 4))
    weights[:, 0, :2] = sources(p)
    weights[:, 1, 2:] = p[:, :1] * [1, -1]
    weights[:, 2] = np.sin(p[:, 1:2] * [1, 2, 3, 4])
    return weights


def heat(value=0, outputs=TERMS, output_weights=three_outputs):
    given = {"dirichlet": (EDGE, value), "outputs": outputs, "output_weights": output_weights}
    return AffineProblem(BOX, MATRICES, LOADS, conductivities, sources, **given)


def model_of(problem, size=5):
    basis = ReducedBasis(problem, relative=False)
    pdm(basis, problem.box, max_points=size)
    return basis.model()


def exact_outputs(problem, weights, points):
    of_terms = direct_solutions(problem, points) @ problem.outputs.T
    return np.einsum("mkt,mt->mk", weights(points), of_terms)


@pytest.mark.parametrize("value", [0, 3])
def test_outputs_converge_and_stay_within_their_bounds(value):
    problem = heat(value)
    model = model_of(problem, 24)
    exact = exact_outputs(problem, three_outputs, POINTS)
    assert_allclose(model.output(POINTS), exact, atol=1e-6)
    for small in model.truncate(2), model.truncate(5):
        misses = abs(small.output(POINTS) - exact)
        assert (misses <= small.output_bound(POINTS) + 1e-13).all()


def test_the_bound_of_a_compliance_is_that_of_the_energy():
    model = model_of(heat())
    assert_allclose(model.output_bound(POINTS)[:, 0], model.error_bound(POINTS), 1e-6, 1e-13)


def test_terms_that_cancel_are_bounded_as_their_sum_is():
    summed = model_of(heat(outputs=TERMS[2] - TERMS[3], output_weights=None))
    expected = POINTS[:, 0] * summed.output_bound(POINTS)[:, 0]
    assert_allclose(model_of(heat()).output_bound(POINTS)[:, 1], expected, rtol=1e-8)


def test_one_output_needs_no_axis_of_its_own():
    single = model_of(heat(outputs=LOADS, output_weights=sources))
    several = model_of(heat())
    assert_allclose(single.output(POINTS), several.output(POINTS)[:, :1])
    assert single.output_bound(POINTS).shape == (len(POINTS), 1)
    assert several.output(np.zeros((0, 3))).shape == (0, 3)


def test_complex_weights_are_not_conjugated():
    basis, stiffness, inertia, clamped = strip()
    tip = np.eye(basis.N)[-1]
    terms = np.array([tip + 1j * np.eye(basis.N)[-9], 1j * tip])

    def sweep(omega):
        return np.column_stack([np.full(len(omega), 1 + 0.05j), -(omega**2)])

    def weights(omega):
        return np.stack([1j * omega, omega + 40j], axis=2)

    def problem(outputs, output_weights=None):
        given = {"dirichlet": (clamped, 0), "outputs": outputs, "output_weights": output_weights}
        return AffineProblem(Box(10, 3000), [stiffness, inertia], tip, sweep, **given)

    point = np.array([[700.0]])
    weighted = model_of(problem(terms, weights), 3)
    summed = model_of(problem(weights(point)[0] @ terms), 3)
    assert_allclose(weighted.output(point), summed.output(point))
    assert_allclose(weighted.output_bound(point), summed.output_bound(point))


def test_a_saved_model_asks_for_the_function_again(tmp_path):
    path = tmp_path / "model.npz"
    model = model_of(heat(3))
    model.save(path)
    loaded = ReducedModel.load(path, conductivities, sources, output_weights=three_outputs)
    assert_allclose(loaded.output(POINTS), model.output(POINTS))
    assert_allclose(loaded.output_bound(POINTS), model.output_bound(POINTS))
    with pytest.raises(ValueError, match=r"load\(path, output_weights=\.\.\.\)"):
        ReducedModel.load(path, conductivities, sources)
    with pytest.raises(ValueError, match="output_weights gives other values"):
        ReducedModel.load(
            path, conductivities, sources, output_weights=lambda p: 2 * three_outputs(p)
        )
    model_of(heat(output_weights=None)).save(path)
    with pytest.raises(ValueError, match="saved without output_weights"):
        ReducedModel.load(path, conductivities, sources, output_weights=three_outputs)


def test_a_model_of_version_5():
    path = FIXTURES / "model_outputs_v5.npz"
    model = ReducedModel.load(path, conductivities, sources, output_weights=three_outputs)
    misses = abs(model.output(POINTS) - exact_outputs(heat(3), three_outputs, POINTS))
    assert (misses <= model.output_bound(POINTS) + 1e-13).all()
    assert misses.max() < 0.02


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (lambda p: three_outputs(p).swapaxes(1, 2), r"output_weights returned .* \(4, 4, 3\)"),
        (sources, r"output_weights returned .* must return numbers of shape \(4, 4\)"),
        (lambda p: three_outputs(p) / p.max(), "mixes the rows"),
    ],
)
def test_wrong_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        heat(output_weights=weights)


def test_weights_need_outputs():
    with pytest.raises(TypeError, match="pass outputs="):
        heat(outputs=None)
