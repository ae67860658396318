"""An output's error bar holds where round-off is most of the error, and for a truncated model."""

import numpy as np
import pytest
from linear_problems import direct_solutions
from scipy import sparse

from pdmlib import AffineProblem, Box, ReducedBasis, ReducedModel, pdm

STIFFNESSES = Box([1, 1], [10, 10])


def cantilever(count, **options):
    """Hermite elements, which are exact at the nodes. Each half has its own stiffness."""
    h = 1 / count
    element = np.array([[6, 3, -6, 3], [3, 2, -3, 1], [-6, -3, 6, -3], [3, 1, -3, 2]]) * 2 / h**3
    element *= np.outer([1, h, 1, h], [1, h, 1, h])
    rows = np.arange(4 * count)
    gather = sparse.csr_array((np.ones(len(rows)), (rows, rows - 2 * (rows // 4))))[:, 2:]
    halves = np.eye(2).repeat(count // 2, axis=1)
    terms = [gather.T @ sparse.kron(sparse.diags(half), element) @ gather for half in halves]
    tip = np.eye(2 * count)[-2]
    return AffineProblem(STIFFNESSES, terms, tip, outputs=tip, **options)


def deflections(points):
    return (7 / points[:, 0] + 1 / points[:, 1]) / 24


@pytest.mark.parametrize("count", [16, 128, 512])
def test_the_bound_of_an_output_covers_round_off(count, tmp_path):
    rb, points = ReducedBasis(cantilever(count)), STIFFNESSES.sample(50)
    pdm(rb, STIFFNESSES, tol=1e-8)
    rb.model().save(tmp_path / "model")
    for model in rb.model(), ReducedModel.load(tmp_path / "model"):
        bounds = model.output_bound(points)[:, 0]
        assert (abs(model.output(points)[:, 0] - deflections(points)) <= bounds).all()
        assert (bounds < 1e-13 * count**4 * deflections(points)).all()


@pytest.mark.parametrize("coercivity", [None, lambda p: p.min(axis=1) / 5.5])
def test_round_off_in_a_fine_beam_is_not_blamed_on_its_coercivity(coercivity):
    rb, points = ReducedBasis(cantilever(1000, coercivity=coercivity)), STIFFNESSES.sample(50)
    pdm(rb, STIFFNESSES, tol=1e-6)
    assert rb.model().output(points)[:, 0] == pytest.approx(deflections(points), rel=1e-3)


def test_an_outputs_estimate_holds_at_every_size_of_a_truncated_wave():
    count = 80
    tension = sparse.diags([-1.0, 2, -1], [-1, 0, 1], shape=(count, count)) * count**2
    terms = [tension, sparse.identity(count), sparse.diags(600 * np.eye(count)[-1])]
    problem = AffineProblem(
        Box(1, 24),
        terms,
        np.linspace(1, 2, count),
        lambda k: np.hstack([k**0, -(k**2), 1j * k]),
        outputs=np.eye(count)[25],
    )
    rb, points = ReducedBasis(problem), np.linspace(1, 24, 400)[:, None]
    pdm(rb, problem.box, tol=1e-6)
    exact = direct_solutions(problem, points) @ problem.outputs.T
    for size in range(1, rb.model().size + 1):
        model = rb.model().truncate(size)
        assert (abs(model.output(points) - exact) <= model.output_estimate(points)).all()
