import numpy as np
import pytest
from helpers import BUMP_BOX, LINE, bump
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pdmlib import Box, EmpiricalInterpolation, ToleranceWarning, gsm, pdm, verify
from pdmlib.objectives import interpolation


def wave(points):
    return np.exp((20j * points[:, :1] - 1) * LINE / (1 + points[:, 1:]))


@given(st.sampled_from([bump, wave]), st.integers(1, 12), st.integers(0, 100))
def test_exact_at_its_indices_with_a_unit_lower_triangular_matrix(function, size, seed):
    eim = EmpiricalInterpolation(function)
    gsm(eim, BUMP_BOX.sample(40, seed=seed), max_points=size)
    matrix, points = eim.basis[eim.indices], BUMP_BOX.sample(60, seed=seed)
    assert np.array_equal(np.triu(matrix), np.eye(size))
    assert np.abs(matrix).max() <= 1 + 1e-12
    values = function(points)
    approximation = eim.interpolate(values[:, eim.indices])
    assert_allclose(approximation[:, eim.indices], values[:, eim.indices], atol=1e-13)
    assert_allclose(approximation.T, eim.basis @ np.linalg.solve(matrix, values.T[eim.indices]))
    errors = np.abs(values - approximation).max(axis=1)
    assert_allclose(eim.evaluate(points), errors, atol=1e-13)
    assert_allclose(eim.true_errors(points)[:, -1], errors, atol=1e-13)


def test_same_indices_as_pymor():
    from pymor.algorithms.ei import ei_greedy
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    samples = BUMP_BOX.sample(200)
    values = bump(samples)
    snapshots = NumpyVectorSpace.from_numpy(values.T)
    indices, basis, _ = ei_greedy(snapshots, error_norm="sup", max_interpolation_dofs=20)
    eim = EmpiricalInterpolation(bump)
    gsm(eim, samples, max_points=20, start=samples[values.max(axis=1).argmax()])
    assert eim.indices.tolist() == indices.tolist()
    assert_allclose(eim.basis, basis.to_numpy(), atol=1e-8)


@pytest.mark.parametrize("search", [False, True])
def test_rank_two_and_zero_at_the_start(search):
    eim = EmpiricalInterpolation(lambda p: p * np.sin(LINE) + p**2 * np.exp(LINE))
    assert pdm(eim, Box(-1, 1), search=search).stop in ("stagnated", "tolerance")
    assert eim.basis.shape == (200, 2)


def test_zero_function():
    eim = EmpiricalInterpolation(lambda p: 0 * p * LINE)
    with pytest.warns(UserWarning, match="not zero everywhere"):
        assert pdm(eim, Box(0, 1)).errors.tolist() == [0]
    assert not eim.interpolate(np.empty((3, 0))).any()


def test_tolerance_below_round_off():
    with pytest.warns(ToleranceWarning):
        result = pdm(EmpiricalInterpolation(bump), BUMP_BOX, tol=1e-30, search=False)
    assert result.stop == "stagnated"
    assert result.errors[-1] < 1e-12


def test_real_at_the_start_and_complex_elsewhere():
    eim = EmpiricalInterpolation(lambda p: np.emath.sqrt(p + 0.1) * np.cos(p * LINE))
    pdm(eim, Box(-1, 1), tol=1e-9, search=False)
    assert eim.evaluate([[-0.9], [0.7]]).max() < 1e-7


def test_candidates_are_evaluated_once_up_to_the_memory_cap(monkeypatch):
    def run():
        counted = []
        eim = EmpiricalInterpolation(lambda p: counted.append(len(p)) or bump(p))
        return gsm(eim, BUMP_BOX.sample(100), max_points=15).points, sum(counted)

    points, calls = run()
    assert calls <= 100 + 15 + 8  # each chosen point again, and the trial for mixed rows
    monkeypatch.setattr(interpolation, "_CACHE_BYTES", 20_000)
    capped_points, capped_calls = run()
    assert np.array_equal(capped_points, points)
    assert capped_calls > 1000


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p: np.where(p > 0.7, np.nan, LINE), r"nan at parameter \[0.75\]"),
        (lambda p: LINE, r"shape \(200,\).*parameter \[0.5\]"),
        (lambda p: np.ones((len(p), len(p))), r"must return numbers of shape \(2, 1\)"),
    ],
)
def test_bad_functions(function, message):
    with pytest.raises(ValueError, match=message):
        pdm(EmpiricalInterpolation(function), Box(0, 1))


@pytest.mark.parametrize("options", [{}, {"lazy": True}, {"search": True}])
@pytest.mark.parametrize("stopped_at", [3, 17])
def test_a_resumed_run_has_the_errors_of_an_unbroken_one(options, stopped_at, tmp_path):
    def run(**more):
        return pdm(EmpiricalInterpolation(bump), BUMP_BOX, tol=1e-6, **options, **more)

    with pytest.warns(ToleranceWarning):
        run(checkpoint=tmp_path / "run", max_points=stopped_at)
    resumed, unbroken = run(checkpoint=tmp_path / "run"), run()
    assert np.array_equal(resumed.points, unbroken.points)
    assert np.array_equal(resumed.errors, unbroken.errors)


def test_the_basis_does_not_depend_on_round_off_that_varies_with_the_batch(tmp_path):
    def function(points):
        return bump(points) * (1 + 1e-9 * np.log(len(points)))

    eim, by_hand = EmpiricalInterpolation(function), EmpiricalInterpolation(function)
    for point in pdm(eim, BUMP_BOX, max_points=8).points:
        by_hand.extend(point)
    assert np.array_equal(eim.basis, by_hand.basis)
    eim.save(tmp_path / "eim")
    assert np.array_equal(EmpiricalInterpolation.load(tmp_path / "eim", function).basis, eim.basis)


def test_a_complex_interpolation_is_verified_saved_and_resumed(tmp_path):
    eim, unbroken = EmpiricalInterpolation(wave), EmpiricalInterpolation(wave)
    pdm(EmpiricalInterpolation(wave), BUMP_BOX, max_points=4, checkpoint=tmp_path / "run")
    pdm(eim, BUMP_BOX, tol=1e-6, checkpoint=tmp_path / "run", search=False)
    pdm(unbroken, BUMP_BOX, tol=1e-6, search=False)
    assert np.array_equal(eim.basis, unbroken.basis)
    eim.save(tmp_path / "eim")
    loaded = EmpiricalInterpolation.load(tmp_path / "eim", wave)
    report = verify(loaded, BUMP_BOX, samples=20, search=False)
    values = wave(report.worst_point[None])
    weights = loaded.coefficients(values[:, loaded.indices])
    assert report.worst[-1] == pytest.approx(np.abs(weights @ eim.basis.T - values).max())
    with pytest.raises(ValueError, match="other values"):
        EmpiricalInterpolation.load(tmp_path / "eim", lambda p: wave(p).conj())


def test_a_field_with_several_axes_is_to_be_flattened():
    with pytest.raises(ValueError, match=r"shape \(1, 9, 2\).*Flatten") as refusal:
        EmpiricalInterpolation(lambda p: np.ones((len(p), 9, 2))).extend([1])
    assert "pointwise" not in str(refusal.value)
