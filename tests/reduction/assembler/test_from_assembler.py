"""What `from_assembler` accepts and refuses, on systems that are small enough to solve densely."""

import sys
import time
import tracemalloc

import joblib
import numpy as np
import pytest
import scripts
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scripts import Script, places

from pdmlib import Box, ReducedBasis, from_assembler, pdm
from pdmlib.reduction.linear.polynomials import NewtonBasis, leja_nodes

BOX = Box([0, 0], [1, 1], names=["a", "b"])
SIZE = 20
X = np.linspace(0, 1, SIZE)
STEPS = np.diff(np.eye(SIZE + 1), axis=0)[:, 1:]


def rod(conductivity):
    """It is held just before its first unknown."""
    return STEPS.T @ (conductivity[:, None] * STEPS)


def smooth(p):
    return rod(np.exp(p[0] * X + p[1] * X**2)), np.cos(p[0] * X)


def worst_error(script, problem):
    points = places(script.box, 20)
    return script.errors(problem, points, [problem.solve(point) for point in points]).max()


def recorded(assemble, calls):
    def recording(p):
        calls.append(p.copy())
        return assemble(p)

    return recording


@given(st.integers(0, 2**16), st.sampled_from([1e-3, 1e-6, 1e-10]), st.booleans())
@settings(max_examples=10)
def test_a_random_smooth_problem_is_fitted_within_its_share(seed, tol, is_complex):
    rng = np.random.default_rng(seed)
    modes = rng.standard_normal((2, SIZE)) / 2
    loss = 1 + 0.3j if is_complex else 1
    load = rng.standard_normal(SIZE)
    script = Script(BOX, lambda p: (loss * rod(np.exp(p @ modes)), load + np.sin(p[1] * X)))
    assert worst_error(script, script.fitted(tol)) < tol / 2


@given(st.lists(st.tuples(*[st.integers(0, 12)] * 3), min_size=1, max_size=8, unique=True))
def test_a_polynomial_is_one_at_its_node_and_zero_at_those_of_lower_degrees(listed):
    degrees = np.array(listed)
    values = NewtonBasis(degrees, leja_nodes()).at(leja_nodes()[degrees])
    assert_allclose(values.diagonal(), 1)
    assert not values[(degrees[:, None] < degrees).any(axis=2)].any()


def test_a_weighted_sum_gives_back_its_number_of_terms():
    script = Script(BOX, lambda p: (rod(1 + p[0] * X + p[0] * p[1] * (X > 0.5)), p[1] + X))
    problem = script.fitted(1e-12)
    assert (len(problem.matrices), len(problem.loads)) == (3, 2)
    assert worst_error(script, problem) < 1e-22
    assert problem.assemblies < 80
    assert f"from {problem.assemblies} assemblies" in repr(problem)


def test_a_tiny_term_that_decides_the_solution_is_not_dropped():
    floating = STEPS[1:].T @ STEPS[1:]
    script = Script(BOX, lambda p: (floating + np.diag(1e-7 * np.exp(3 * p[0] * X)), X + p[1]))
    problem = script.fitted(1e-6)
    for point in places(BOX, 5):
        assert_allclose(problem.solve(point), script.solve(point), rtol=1e-3)


def test_a_parameter_that_acts_only_together_with_another_is_found():
    script = Script(BOX, lambda p: (rod(2 + np.prod(np.sin(np.pi * (2 * p - 1))) * X), X))
    assert worst_error(script, script.fitted(1e-6)) < 1e-6


def test_logarithmic_and_fixed_axes():
    box = Box([1e-3, 7, 0], [1e3, 7, 1], log=[True, False, False])
    calls = []
    script = Script(box, recorded(lambda p: (rod(p[1] + np.log10(p[0]) * X), X + p[2]), calls))
    problem = script.fitted(1e-10)
    assert problem.assemblies == len(calls) < 80
    assert box.contains(calls).all()
    assert worst_error(script, problem) < 1e-20


def test_the_stored_entries_may_change():
    def assemble(p):
        matrix = rod(1 + X)
        coupling = 0.1 * p[0] * (1 - p[0]) * (p[0] - 0.5) * p[1]  # zero at the centre and the ends
        matrix[2, 11] = matrix[11, 2] = coupling
        return sparse.coo_array(matrix + np.eye(SIZE)), X

    script = Script(BOX, assemble)
    problem = script.fitted(1e-10)
    assert problem.symmetric
    assert worst_error(script, problem) < 1e-10


def test_a_load_may_pass_through_zero():
    script = Script(BOX, lambda p: (smooth(p)[0], (p[1] - 0.5) * X))
    problem = script.fitted(1e-8)
    points = np.array([[0.3, 0.5 + 1e-6], [0.9, 0.1]])
    assert script.errors(problem, points, [problem.solve(p) for p in points]).max() < 1e-8


def test_a_scripts_own_boundary_rows_may_hold_values_that_vary():
    def assemble(p):
        matrix, load = smooth(p)
        matrix[-1] = (3 + p[0]) * np.eye(SIZE)[-1]
        load[-1] = 100 * np.exp(p[1])
        return matrix, load

    script = Script(BOX, assemble)
    problem = script.fitted(1e-8)
    assert problem.symmetric
    assert problem.dirichlet[0].tolist() == [SIZE - 1]
    for point in places(BOX, 5):
        assert_allclose(problem.solve(point), script.solve(point), rtol=1e-4)


def test_declared_values_may_have_weights():
    options = {"dirichlet": ([SIZE - 1], 1), "dirichlet_weights": lambda p: 50 * np.sqrt(p[:, 1])}
    problem = from_assembler(BOX, smooth, 1e-8, **options)
    for point in places(BOX, 5):
        script = Script(BOX, smooth, ([SIZE - 1], 50 * np.sqrt(point[1])))
        assert_allclose(problem.solve(point), script.solve(point), rtol=1e-4, atol=1e-4)


def test_a_product_and_a_solver_of_the_users_are_used():
    calls = []

    def solver(matrix, load):
        calls.append(matrix.shape)
        return spsolve(matrix.tocsc(), load)

    script = Script(BOX, smooth)
    problem = script.fitted(1e-6, product=np.eye(SIZE), solver=solver)
    assert set(calls) == {(SIZE, SIZE)}
    assert_array_equal(problem.product.toarray(), np.eye(SIZE))
    assert problem.solver is solver
    assert worst_error(script, problem) < 1e-6


def test_assemble_may_reuse_its_arrays_and_change_its_point():
    matrix = sparse.csr_array(rod(1 + X))
    load = np.zeros(SIZE)

    def assemble(p):
        new, load[:] = smooth(p)
        matrix.data[:] = sparse.csr_array(new).data
        p[:] = 0
        return matrix, load

    assert worst_error(Script(BOX, smooth), from_assembler(BOX, assemble, 1e-6)) < 1e-6


def test_a_cached_function_survives_a_crash(tmp_path):
    calls = []

    def crashing(p):
        if len(calls) == 50:
            calls.append(None)
            raise MemoryError
        return recorded(smooth, calls)(p)

    cached = joblib.Memory(tmp_path, verbose=0).cache(crashing)
    with pytest.raises(MemoryError):
        from_assembler(BOX, cached, 1e-8)
    problem = from_assembler(BOX, cached, 1e-8)
    assert 51 < len(calls) <= problem.assemblies + 2  # the crash, and a look at the cache
    assert_array_equal(problem.loads, from_assembler(BOX, smooth, 1e-8).loads)


def test_the_progress_line_counts_assemblies(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    calls = []

    def assemble(p):
        calls.append(p)
        if len(calls) == 10:
            time.sleep(2)  # the line comes after a second
        return smooth(p)

    from_assembler(BOX, assemble, 1e-6)
    assert "9 assemblies" in capsys.readouterr().err


def test_memory_does_not_grow_with_the_assemblies():
    size = 3000
    stiffness = sparse.diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=(size, size))
    identity = sparse.eye_array(size)

    def assemble(p):
        return stiffness + identity / (0.3 + p @ p), np.ones(size)

    peaks = {}
    for tol in 1e-2, 1e-8:
        tracemalloc.start()
        problem = from_assembler(BOX, assemble, tol)
        peaks[problem.assemblies] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    few, many = sorted(peaks)
    assert peaks[many] - peaks[few] < 0.2 * (many - few) * 3 * size * 8


def test_a_moving_feature_is_refused_early_with_its_axes():
    script = scripts.moving_disc()
    calls = []
    message = "squared relative error has reached .* blame are: left, up\\. .*move the mesh"
    with pytest.raises(ValueError, match=message):
        from_assembler(script.box, recorded(script.assemble, calls), 1e-6, dirichlet=script[2])
    assert len(calls) < 300


def test_a_kink_is_refused_with_its_axis():
    with pytest.raises(ValueError, match=r"blame are: b\. .*split the box"):
        from_assembler(BOX, lambda p: (rod(1 + p[0] + abs(p[1] - 0.3) * X), X), 1e-8)


def test_noise_is_refused_with_the_tolerance_that_it_allows():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"enough for tol=\d\.\de-0[5-8] at best"):
        from_assembler(BOX, lambda p: (rod(1 + p[0] + 1e-4 * rng.random(SIZE)), X), 1e-12)


def test_an_undamped_resonance_is_never_called_converged():
    def assemble(p):
        return rod(1 + np.sqrt(1 + p[0]) * X) - 0.1 * np.exp(p[1]) * np.eye(SIZE), X

    problem = from_assembler(BOX, assemble, 1e-6)
    basis = ReducedBasis(problem, relative=True)
    pdm(basis, BOX, max_points=SIZE)
    eigenvalues = np.linalg.eigvalsh(assemble([0.3, 0])[0]) + 0.1
    (resonance,) = np.log(eigenvalues[(eigenvalues > 0.1) & (eigenvalues < 0.27)] / 0.1)
    points = np.array([[0.3, resonance + gap] for gap in (1e-2, 1e-4, 1e-6, 1e-8)])
    errors = Script(BOX, assemble).model_errors(problem, basis.model(), points)
    assert errors.max() > 1e-6
    assert (errors <= basis.evaluate(points)).all()


@pytest.mark.parametrize("most", [20, 45, 70])
def test_max_assemblies_is_never_exceeded(most):
    calls = []
    with pytest.raises(ValueError, match=f"with max_assemblies={most}\\. After"):
        from_assembler(BOX, recorded(smooth, calls), 1e-16, max_assemblies=most)
    assert len(calls) <= most


def test_a_few_assemblies_suffice_for_a_simple_function():
    script = Script(BOX, lambda p: (rod(1 + p[0] * X), X + p[1]))
    assert worst_error(script, script.fitted(1e-8, max_assemblies=25)) < 1e-8


def raising(matrix, load):
    raise RuntimeError("inverted element")


@pytest.mark.parametrize(
    ("spoil", "kind", "message"),
    [
        (raising, RuntimeError, "inverted element\n.*raised by assemble at"),
        (lambda A, f: (A * np.nan, f), ValueError, "A holds NaN"),
        (lambda A, f: (A, f + np.inf), ValueError, r"f\[0\] holds NaN or infinite"),
        (lambda A, f: (A[1:, 1:], f[1:]), ValueError, "19 unknowns .* do not mesh anew"),
        (lambda A, f: (A, f[1:]), ValueError, "In what assemble returned"),
        (lambda A, f: (A, f, X), ValueError, "1 outputs .* but 0"),
        (lambda A, f: A, TypeError, r"must return \(A, f\)"),
        (lambda A, f: (0 * A, f), ValueError, "singular"),
    ],
)
def test_a_bad_assembly_names_its_point(spoil, kind, message):
    def assemble(p):
        return spoil(*smooth(p)) if (p == 1).all() else smooth(p)

    with pytest.raises(kind, match=message) as caught:
        from_assembler(BOX, assemble, 1e-6)
    caught.match(r"at parameter \[1\.0, 1\.0\]")


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        (([0, 1], smooth, 1e-6), TypeError, "box must be a Box"),
        ((Box([1, 1], [1, 1]), smooth, 1e-6), ValueError, "free an axis"),
        ((BOX, np.eye(2), 1e-6), TypeError, "assemble must be a function"),
        ((BOX, smooth, 0), ValueError, "between 0 and 1"),
        ((BOX, smooth, np.nan), ValueError, "between 0 and 1"),
        ((BOX, lambda p: (rod(1 + X), 0 * X), 1e-6), ValueError, "Check the load"),
        ((BOX, lambda p: (STEPS[1:].T @ STEPS[1:], X), 1e-6), ValueError, "dirichlet="),
    ],
)
def test_bad_arguments_are_refused(arguments, kind, message):
    with pytest.raises(kind, match=message):
        from_assembler(*arguments)


def test_a_basis_points_to_from_assembler():
    with pytest.raises(TypeError, match="from_assembler makes one"):
        ReducedBasis(smooth, relative=False)
