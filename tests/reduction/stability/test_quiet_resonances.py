"""A mode that the load barely excites is right, or the estimate says that it is not."""

import numpy as np
import pytest
from helpers import FIXTURES
from linear_problems import model_errors
from scipy import linalg, sparse

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, from_assembler, gsm, pdm, verify

TOL = 1e-6


def tension(count):
    return sparse.diags([-1.0, 2, -1], [-1, 0, 1], shape=(count, count)) * (count + 1) ** 2


def weights(p):
    """The first parameter is the wave number. Any other stiffens the whole, and keeps its modes."""
    return np.column_stack([p[:, 1:].prod(axis=1), -(p[:, 0] ** 2), 1e-4j * p[:, 0]])


def sweep(stiffness, box, **options):
    """The load is nearly symmetric, so it hardly moves the modes that are not."""
    count = stiffness.shape[0]
    dashpot = sparse.diags(30 * np.eye(count)[int(0.43 * count)])
    load = 1 + 1e-5 * np.linspace(0, 1, count) ** 2
    return AffineProblem(
        box, [stiffness, sparse.identity(count), dashpot], load, weights, **options
    )


def string():
    return sweep(tension(60), Box(4, 8.5))


def membrane():
    return sweep(sparse.kronsum(tension(9), 1.7 * tension(8)), Box(6, 11))


def tuned_string():
    return sweep(tension(60), Box([4.5, 0.9, 0.95], [8, 1.1, 1.05]))


def resonances(problem):
    """From the dense eigenvalues, for some values of the other parameters."""
    numbers = np.sqrt(linalg.eigvalsh(problem.matrices[0].toarray()))
    others = problem.box.sample(8)[:, 1:]
    points = np.array([[k * np.sqrt(rest.prod()), *rest] for k in numbers for rest in others])
    inside = (problem.box.lower[0] <= points[:, 0]) & (points[:, 0] <= problem.box.upper[0])
    assert inside.any()
    return np.unique(points[inside], axis=0)


def errors_at(points, problem, model):
    return np.divide(*model_errors(problem, model, points))


@pytest.mark.parametrize("make", [string, membrane, tuned_string])
def test_the_tolerance_holds_at_each_resonance(make):
    problem = make()
    rb = ReducedBasis(problem)
    assert pdm(rb, problem.box, tol=TOL).stop == "tolerance"
    assert errors_at(resonances(problem), problem, rb.model()).max() <= TOL


def test_so_it_does_for_a_fitted_script():
    exact = membrane()
    problem = from_assembler(exact.box, lambda p: (exact.matrix(p), exact.load(p)), tol=TOL)
    rb, points = ReducedBasis(problem), resonances(exact)
    assert pdm(rb, exact.box, tol=TOL).stop == "tolerance"
    model = rb.model()
    for point, field in zip(points, model.reconstruct(model.solve(points)), strict=True):
        solution = np.linalg.solve(exact.matrix(point).toarray(), exact.load(point))
        assert linalg.norm(field - solution) <= 3 * np.sqrt(TOL) * linalg.norm(solution)


def trained_off_the_resonance():
    problem = string()
    rb = ReducedBasis(problem)
    assert gsm(rb, np.linspace(4, 8.5, 30)[:, None], tol=TOL).stop == "tolerance"
    return problem, rb


def test_where_no_sample_has_met_the_resonance_the_estimate_tells(tmp_path):
    problem, rb = trained_off_the_resonance()
    rb.model().save(tmp_path / "model")
    points = resonances(problem)
    for path in tmp_path / "model", FIXTURES / "model_modes_v7.npz":
        model = ReducedModel.load(path, weights)
        assert (errors_at(points, problem, model) > 1e-2).all()
        assert (errors_at(points, problem, model) <= model.error_estimate(points)).all()


def test_verify_finds_that_resonance():
    problem, rb = trained_off_the_resonance()
    report = verify(rb, samples=20)
    assert report.worst[-1] > 1e-2
    assert report.worst_point == pytest.approx(resonances(problem)[0], rel=1e-3)


@pytest.mark.filterwarnings("ignore::pdmlib.ToleranceWarning")
@pytest.mark.parametrize("max_points", range(3, 10))
def test_a_run_that_is_out_of_points_claims_no_tolerance_too_early(max_points):
    problem = membrane()
    rb = ReducedBasis(problem)
    result = pdm(rb, problem.box, tol=1e-2, max_points=max_points)
    holds = errors_at(resonances(problem), problem, rb.model()).max() <= 1e-2
    assert result.stop == ("tolerance" if holds and result.errors[-1] <= 1e-2 else "max_points")


@pytest.mark.filterwarnings("ignore:invalid value")
def test_weights_need_not_be_defined_where_no_point_is_taken():
    def partly_defined(p):
        return np.column_stack([np.sqrt(3 + p[:, 0] - p[:, 1]) + 0j, -(p[:, 0] ** 2)])

    terms = [tension(60), sparse.identity(60)]
    problem = AffineProblem(Box([4, 4], [8, 7.5]), terms, np.ones(60), partly_defined)
    rb = ReducedBasis(problem)
    rb.extend([7, 5])
    assert rb.evaluate([7, 5]) < 1e-12 < rb.evaluate([7, 6])
