"""Fits of what users' scripts do: large meshes, caches, multipliers, sensors and shared state."""

import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import scripts
from scipy import sparse
from scipy.sparse.linalg import splu
from scripts import Script, places

from pdmlib import Box, ReducedBasis, from_assembler, pdm, verify
from pdmlib.reduction.assembler import fitting
from pdmlib.reduction.matrices import factorisation

SIZE = 30
X = np.linspace(0, 1, SIZE)
STEPS = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIZE - 1, SIZE), format="csr")
BOX = Box([1, 0], [2, 1])
HELD = [0], 0


def rod(p, factor=1.0):
    return sparse.csr_array(
        STEPS.T @ sparse.diags_array(factor * p[0] * np.exp(p[1] * X[1:])) @ STEPS
    )


@pytest.fixture
def factorisations(monkeypatch):
    """Counts them, on a small mesh that is treated as a large one."""
    for name in "_NARROW", "_LITTLE_WORK":
        monkeypatch.setattr(factorisation, name, 0)
    counts = {"dissect": 0, "factor_blocks": 0}
    for name in counts:
        real = getattr(factorisation._dissection, name)

        def counted(*given, name=name, real=real):
            counts[name] += 1
            return real(*given)

        monkeypatch.setattr(factorisation._dissection, name, counted)
    return counts


@pytest.mark.parametrize("name", ["fin", "wall", "hook"])
def test_iterations_find_the_error_that_direct_solves_do(name, factorisations):
    script = getattr(scripts, name)()
    problem = script.fitted(1e-3)
    assert factorisations["dissect"] < 8
    if name != "hook":  # which bends, so that iterations are given up
        assert factorisations["factor_blocks"] < 30
    points = places(script.box, 30)
    errors = script.errors(problem, points, [problem.solve(point) for point in points])
    assert errors.max() < 4 * problem.fit_error
    assert name == "wall" or errors.max() > problem.fit_error / 10


def test_a_soft_part_without_a_load_does_not_hide_from_the_iterations(factorisations):
    def assemble(p):
        conductivity = np.where(X[1:] > 0.8, 1e-6 + p[0] - 1, 1) * np.exp(p[1] * X[1:])
        return STEPS.T @ sparse.diags_array(conductivity) @ STEPS + 1e-7 * sparse.eye_array(
            SIZE
        ), X < 0.5

    script = Script(BOX, lambda p: (assemble(p)[0], 1.0 * assemble(p)[1]), HELD)
    problem = script.fitted(1e-6)
    face = np.column_stack([np.ones(9), np.linspace(0.05, 0.95, 9)])
    assert script.errors(problem, face, [problem.solve(point) for point in face]).max() < 1e-6


def test_a_wave_is_factorised_about_once_for_each_check_and_in_one_order(
    factorisations, monkeypatch
):
    calls = []
    monkeypatch.setattr(factorisation._lu, "splu", lambda *a, **k: calls.append(0) or splu(*a, **k))
    problem = scripts.horn().fitted(1e-4)
    assert len(calls) < 1.3 * problem.assemblies
    assert factorisations["dissect"] < 40  # most are for the norm


def test_a_fit_with_too_few_terms_gets_more_without_assembling(monkeypatch):
    script = scripts.wall()
    usual = script.fitted(1e-6)
    monkeypatch.setattr(fitting, "_FIRST_DROP", 1000)
    mended = script.fitted(1e-6)
    assert mended.matrix_weights(script.box.center[None]).shape[1] > 8
    assert mended.fit_error < 1e-6 / 16
    assert mended.assemblies <= usual.assemblies + 2 * fitting._CHECKS_PER_ROUND


def test_the_survey_comes_first_and_an_exact_fit_is_still_checked_on_the_faces():
    box = Box([1, 0, 0], [2, 1, 1])
    calls = []
    from_assembler(box, lambda p: calls.append(p) or (rod([p[0], 0]), X), 1e-6, dirichlet=HELD)
    first = box.to_unit(np.array(calls[:44]))
    assert len(np.unique(first[np.isin(first, (0, 1)).all(axis=1)], axis=0)) == 8
    assert np.diff(np.sort(first, axis=0), axis=0).max() < 1.001 / 32
    assert len(calls) < 80
    assert np.isin(box.to_unit(np.array(calls[-24:])), (0, 1)).any(axis=1).sum() > 4


def test_a_stale_cache_is_refused_and_verify_never_reads_it(tmp_path):
    constants = {"conductivity": 45.0}
    cached = joblib.Memory(tmp_path, verbose=0).cache(
        lambda p: (rod(p, constants["conductivity"]), X)
    )
    basis = ReducedBasis(from_assembler(BOX, cached, 1e-6, dirichlet=HELD), relative=True)
    pdm(basis, BOX, tol=1e-6, search=True)
    assert verify(basis, samples=3, search=False).worst[-1] < 1e-6
    constants["conductivity"] = 45.1
    assert verify(fresh_copy(basis), samples=3, search=False).worst[-1] > 1e-6
    with pytest.raises(ValueError, match=r"cache of assemble is stale.*assemble\.clear\(\)"):
        from_assembler(BOX, cached, 1e-6, dirichlet=HELD)
    cached.clear(warn=False)
    assert from_assembler(BOX, cached, 1e-6, dirichlet=HELD).fit_error < 1e-7


def fresh_copy(basis):
    """One with as many vectors, which has kept no true solution."""
    fresh = ReducedBasis(basis.problem, relative=True)
    pdm(fresh, BOX, tol=1e-6, search=True)
    return fresh


@pytest.mark.parametrize("unit", [1, 1e9])
def test_a_body_that_only_a_multiplier_holds_is_fitted(unit):
    def assemble(p):
        mean = sparse.csr_array((1 + p[1] * X)[None])
        return sparse.bmat([[rod(p, unit), mean.T], [mean, None]]), np.append(X - 0.5, 0)

    script = Script(BOX, assemble)
    basis = ReducedBasis(script.fitted(1e-6), relative=True)
    assert pdm(basis, BOX, tol=1e-6, search=True).stop == "tolerance"
    points = places(BOX, 10)
    exact = np.array([script.solve(point) for point in points])[:, :SIZE]
    fields = basis.model().reconstruct(basis.model().solve(points))[:, :SIZE]
    assert (abs(fields - exact).max(axis=1) < 3e-3 * np.ptp(exact, axis=1)).all()


def test_a_sensor_that_the_mesh_moves_past_is_blamed_on_the_outputs():
    def assemble(p):
        hat = np.maximum(1 - abs(p[0] * X - 0.7) * (SIZE - 1) / p[0], 0)
        return rod(p), X, hat

    with pytest.raises(ValueError, match=r"outputs are to blame.*sensor") as refusal:
        from_assembler(BOX, assemble, 1e-8, dirichlet=HELD)
    assert "max_assemblies." not in str(refusal.value)


def test_threads_that_share_a_mesh_are_blamed_and_a_kink_under_threads_is_not():
    shared = np.zeros(2)

    def in_place(p):
        shared[:] = p
        time.sleep(0.002)
        return rod(shared), X

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(ValueError, match=r"threads move one mesh in place.*use processes"):
            from_assembler(BOX, in_place, 1e-6, dirichlet=HELD, executor=pool)
        with pytest.raises(ValueError, match="axes to blame are: p2"):
            from_assembler(
                BOX,
                lambda p: (rod([p[0], abs(p[1] - 0.3)]), X),
                1e-9,
                dirichlet=HELD,
                executor=pool,
            )


def test_a_solver_gets_short_indices():
    seen = set()

    def solver(matrix):
        seen.update([matrix.indices.dtype, matrix.indptr.dtype])
        return splu(matrix)

    from_assembler(BOX, lambda p: (rod(p), X), 1e-4, dirichlet=HELD, solver=solver).solve([1, 1])
    assert seen == {np.dtype(np.int32)}


def test_many_outputs_of_a_large_batch_are_those_of_single_points():
    basis = ReducedBasis(
        from_assembler(BOX, lambda p: (rod(p), X, rod(p)[:20]), 1e-6, dirichlet=HELD),
        relative=False,
    )
    pdm(basis, BOX, max_points=4)
    model, points = basis.model(), BOX.sample(20_000)
    singles = [model.output(point)[0] for point in points[::999]]
    np.testing.assert_allclose(model.output(points)[::999], singles, atol=1e-10)
