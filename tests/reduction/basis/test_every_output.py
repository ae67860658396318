"""A relative tolerance holds for each declared output, over that output's largest value."""

import shutil

import numpy as np
import pytest
from helpers import FIXTURES, rod_terms
from linear_problems import direct_solutions, trial_points
from scipy import sparse

from pdmlib import (
    AffineProblem,
    Box,
    ReducedBasis,
    ToleranceWarning,
    from_assembler,
    gsm,
    pdm,
    verify,
)

UNIT = np.eye(80)
BOX = Box([0.5] * 4, [2] * 4)


def cooled_rod(loss=0.02, **options):
    """It is heated near one end and loses heat all along, so little reaches the far sensor."""
    losses = [loss * sparse.diags(part) for part in np.eye(3)[:, np.arange(80) * 3 // 80]]
    options = {"outputs": UNIT[[3, 78]]} | options
    return AffineProblem(BOX, [sum(rod_terms(80)), *losses], UNIT[3], **options)


def worst_output(problem, model, weights=lambda p: 1):
    points = trial_points(problem.box)
    exact = direct_solutions(problem, points) @ problem.outputs.T * weights(points)
    return (abs(model.output(points) - exact).max(axis=0) / abs(exact).max(axis=0)).max()


@pytest.mark.parametrize("error", ["bound", "estimate", "residual", "projection"])
def test_a_far_sensor_has_its_digits(error):
    rb = ReducedBasis(cooled_rod(), error)
    assert "worst output" in str(pdm(rb, BOX, tol=1e-6))
    assert worst_output(rb.problem, rb.model()) <= 1e-3
    assert verify(rb, samples=50, search=False).worst[-1] <= 1e-6


def test_so_it_has_with_a_script_that_is_not_affine():
    exact = cooled_rod(
        matrix_weights=lambda p: p / (1 + p.mean(axis=1, keepdims=True)) ** [0, 1, 0, 1]
    )
    problem = from_assembler(BOX, lambda p: (exact.matrix(p), exact.load(p), exact.outputs), 1e-6)
    rb = ReducedBasis(problem)
    pdm(rb, BOX, tol=1e-6)
    assert worst_output(exact, rb.model()) <= 1e-3


def test_verify_reports_the_worst_output_at_every_size():
    rb = ReducedBasis(cooled_rod())
    corners = BOX.sample(16, "corners")
    chosen = gsm(rb, corners, max_points=6).points
    report = verify(rb, samples=1, search=False)
    exact = direct_solutions(rb.problem, corners)[:, 78]
    largest = abs(direct_solutions(rb.problem, chosen)[:, 78]).max()
    for size in 4, 6:
        errors = abs(rb.model().truncate(size).output(corners)[:, 1] - exact)
        assert report.corners[size - 1] == pytest.approx((errors.max() / largest) ** 2)


def test_an_output_whose_weight_vanishes_at_the_first_points_counts():
    def weights(p):
        return np.maximum(p[:, 1:2] - 1.3, 0)

    rb = ReducedBasis(cooled_rod(outputs=UNIT[78], output_weights=weights))
    pdm(rb, BOX, tol=1e-6)
    assert worst_output(rb.problem, rb.model(), weights) <= 1e-3


def test_a_held_unknown_adds_nothing_to_the_estimate_of_an_output():
    estimates = []
    for output in UNIT[40], UNIT[40] + UNIT[0]:
        rb = ReducedBasis(cooled_rod(-1e-3, outputs=output, dirichlet=([0], 300)))  # no bound
        for point in BOX.sample(4):
            rb.extend(point)
        estimates.append(rb.model().output_estimate(BOX.center))
    assert estimates[0] == pytest.approx(estimates[1])


def bridge(imbalance):
    """The output is the difference of two mirrored nodes, and p[1] tilts the load a little."""
    loads = [np.ones(80), imbalance * np.linspace(-1, 1, 80)]
    terms = [sum(rod_terms(80)), 1e-3 * UNIT]
    weights = (lambda p: p[:, :1] ** [0, 1]), (lambda p: p[:, 1:] ** [0, 1])
    return AffineProblem(Box([1, -1], [2, 1]), terms, loads, *weights, outputs=UNIT[20] - UNIT[59])


@pytest.mark.parametrize("error", ["bound", "estimate"])
def test_an_output_that_is_zero_only_at_the_centre_counts(error):
    rb = ReducedBasis(bridge(1e-5), error)
    pdm(rb, rb.box, tol=1e-2)
    assert worst_output(rb.problem, rb.model()) <= 0.1


@pytest.mark.parametrize("fitted", [False, True])
def test_an_output_that_is_zero_by_symmetry_costs_no_vector(fitted):
    exact, sizes = bridge(0), []
    for outputs in [], [exact.outputs]:
        terms = exact.matrices, exact.loads, exact.matrix_weights, exact.load_weights
        problem = AffineProblem(exact.box, *terms, None, None, *outputs)
        if fitted:
            problem = from_assembler(
                exact.box, lambda p, more=outputs: (exact.matrix(p), exact.load(p), *more), 1e-6
            )
        rb = ReducedBasis(problem)
        sizes.append(len(pdm(rb, rb.box, tol=1e-6).points))
        assert verify(rb, samples=10, search=False).worst[-1] <= 1e-6
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize(("damping", "tol"), [(1e-3, 1e-8), (1e-4, 1e-6)])
@pytest.mark.parametrize("error", ["estimate", "projection"])
def test_a_resonance_counts_as_the_largest_value_of_an_output(damping, tol, error):
    """A few snapshots of this hinged beam hold its resonant shapes, so none is taken at a peak."""
    curvature = sum(rod_terms(80))
    numbers = np.arange(1, 81)
    frequencies = 4 * np.sin(numbers * np.pi / 162) ** 2
    amplitudes = 2 / 81 * np.sin(numbers * np.pi * 31 / 81) ** 2
    box = Box(0.1 * frequencies[0], 10 * frequencies[0])

    def weights(omega):
        return np.column_stack([np.full(len(omega), 1 + 1j * damping), -(omega**2)])

    terms = [curvature @ curvature, UNIT]
    rb = ReducedBasis(AffineProblem(box, terms, UNIT[30], weights, outputs=UNIT[30]), error)
    assert pdm(rb, box, tol=tol).stop == "tolerance"

    points = np.vstack([frequencies[:3, None], box.sample(500)])
    exact = (amplitudes / (frequencies**2 * (1 + 1j * damping) - points**2)).sum(axis=1)
    errors = abs(rb.model().output(points)[:, 0] - exact)
    # A peak excuses no error elsewhere, where the static response sets the scale.
    static = (amplitudes / frequencies**2).sum()
    assert (errors <= np.sqrt(tol) * np.maximum(abs(exact), static)).all()
    assert verify(rb, samples=20).worst[-1] <= tol


def test_an_output_that_round_off_keeps_from_its_digits_is_named():
    rb = ReducedBasis(cooled_rod(loss=0.25))
    with pytest.warns(ToleranceWarning, match="error bar of output 1 above"):
        assert pdm(rb, BOX, tol=1e-12).stop == "stagnated"


def test_a_resumed_run_chooses_the_points_of_an_unbroken_one(tmp_path):
    path = tmp_path / "run"
    shutil.copy(FIXTURES / "checkpoint_outputs_v7.npz", path)  # after 5 points
    whole = pdm(ReducedBasis(cooled_rod()), BOX, max_points=12, search=False)
    resumed = pdm(ReducedBasis(cooled_rod()), BOX, max_points=12, search=False, checkpoint=path)
    assert resumed.earlier_points == 5
    assert np.array_equal(resumed.points, whole.points)
    assert resumed.errors == pytest.approx(whole.errors)
