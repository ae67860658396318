import tracemalloc
from unittest.mock import Mock, patch

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, mass

from pdmlib import AffineProblem, Box
from pdmlib.reduction.matrices import _dissection, _lu, factorisation, streaming
from pdmlib.reduction.matrices.pattern import Pattern


@given(st.integers(1, 500), st.floats(0, 6), st.booleans(), st.integers(0, 99))
def test_the_sparse_cholesky_factor_is_lapacks_on_any_graph(size, degree, is_complex, seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(size, size=(2, int(degree * size / 2)))
    values = rng.standard_normal((len(ends[0]), 2)) @ [1, 1j if is_complex else 0]
    half = sparse.csr_array((values, tuple(ends)), shape=(size, size))
    least = np.linalg.eigvalsh((half + half.conj().T).toarray())[0]
    terms = factorisation.Solver([half + half.conj().T, sparse.eye_array(size, format="csr")])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(terms, "is_quick", False)
        patch.setattr(factorisation, "band_cholesky", lambda band: pytest.fail("the band was used"))
        assert terms.cholesky(np.array([1, -least - 0.01])) is None
        factor = terms.cholesky(np.array([1, 0.01 - least]))
    loads = rng.random((size, 2)) * [1, 1j]
    expected = np.linalg.solve(
        (half + half.conj().T).toarray() + (0.01 - least) * np.eye(size), loads
    )
    assert_allclose(factor(loads), expected, atol=1e-8)
    assert np.linalg.norm(factor.forward(loads[:, 0].real)) ** 2 == pytest.approx(
        (loads[:, 0] @ expected[:, 0]).real
    )


@given(st.integers(1, 12), st.floats(0.05, 0.5), st.integers(0, 999))
def test_a_pattern_has_full_rank_if_random_entries_make_it_regular(size, density, seed):
    rng = np.random.default_rng(seed)
    matrix = (rng.random((size, size)) < density) * rng.uniform(1, 2, (size, size))
    is_regular = np.linalg.matrix_rank(matrix) == size
    assert _lu.has_full_structural_rank(sparse.csc_array(matrix)) == is_regular


@given(st.integers(1, 80), st.floats(0, 4), st.booleans(), st.integers(0, 99))
def test_the_lu_factor_solves_without_a_diagonal_and_sees_an_empty_row(
    size, degree, is_complex, seed
):
    rng = np.random.default_rng(seed)
    dense = (rng.random((size, size)) < degree / size) * rng.uniform(-1, 1, (size, size))
    dense = rng.permutation(dense + size * np.eye(size)) * (1j if is_complex else 1)
    last_row = np.arange(size)[:, None] == size - 1
    solver = factorisation.Solver(
        [sparse.csr_array(dense * rows) for rows in (~last_row, last_row)]
    )
    scale = rng.uniform(0.1, 10, size)
    assert solver.lu(np.array([1.0, 0]), scale) is None
    factor = solver.lu(np.ones(2), scale)
    loads = rng.random((size, 2)) * [1, 1j]
    assert_allclose(factor(loads), np.linalg.solve(dense, loads), atol=1e-13)
    assert_allclose(factor(loads[:, 0], refine=False), factor(loads)[:, 0], atol=1e-9)


def test_a_clamped_plate_in_mixed_form_is_solved():
    """SciPy's structural_rank does not return on this one."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 61)] * 2)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    bending = laplace.assemble(basis)[mesh.interior_nodes()]
    matrix = sparse.bmat([[mass.assemble(basis), -bending.T], [-bending, None]], "csc")
    load = -1.0 * (np.arange(matrix.shape[0]) >= basis.N) / 60**2
    deflection = AffineProblem(Box(1, 2), matrix, load).solve(1)[basis.N :]
    assert_allclose(deflection, spsolve(matrix, load)[basis.N :], rtol=1e-7)
    assert deflection.max() == pytest.approx(0.00126532, rel=0.01)  # by the series of plate theory


def scattered_terms(size, count, is_complex, rng):
    """A definite matrix on a random graph, which may fall apart, and terms on parts of it."""
    ends = rng.integers(size, size=(2, size))
    values = rng.standard_normal((size, 2)) @ [1, 1j if is_complex else 0]
    half = sparse.csr_array((values, tuple(ends)), shape=(size, size))
    product = half @ half.conj().T + sparse.eye_array(size)
    masks = [
        sparse.diags_array(1.0 * (rng.random(size) < share)) for share in rng.random(count) ** 4
    ]
    return sparse.csr_array(product), [sparse.csr_array(mask @ half) for mask in masks]


@given(
    st.integers(1, 600), st.integers(1, 4), st.integers(1, 6), st.integers(0, 7), st.integers(0, 99)
)
def test_a_streamed_triangle_keeps_the_dual_norms_of_all_sums(size, count, width, kinds, seed):
    rng = np.random.default_rng(seed)
    product, _ = scattered_terms(size, 0, kinds & 1, rng)
    _, matrices = scattered_terms(size, count, kinds & 2, rng)
    vectors = rng.standard_normal((width, size, 2)) @ [1, 1j if kinds & 4 else 0]
    loads = rng.standard_normal((2, size))
    factor = factorisation.Solver([product])._tree_cholesky(np.ones(1))
    with patch.object(streaming, "_EXTRA_ROWS", 0):
        triangle = streaming.streamed_triangle(factor, loads, matrices, vectors)
    terms = np.vstack([loads, *(matrix @ vector for vector in vectors for matrix in matrices)]).T
    gram = terms.conj().T @ np.linalg.solve(product.toarray(), terms)
    assert_allclose(triangle.conj().T @ triangle, gram, atol=1e-10 * abs(gram).max())
    assert not np.tril(triangle, -1).any()


def test_a_streamed_triangle_keeps_the_digits_of_a_tiny_residual():
    rng = np.random.default_rng(0)
    product, matrices = scattered_terms(3000, 3, False, rng)
    vector, tiny = rng.standard_normal((2, 3000)) * [[1], [1e-11]]
    load = sum(matrices) @ vector + tiny
    factor = factorisation.Solver([product])._tree_cholesky(np.ones(1))
    triangle = streaming.streamed_triangle(factor, load[None], matrices, vector[None])
    exact = np.sqrt(tiny @ spsolve(product.tocsc(), tiny))
    assert np.linalg.norm(triangle @ [1, -1, -1, -1]) == pytest.approx(exact, rel=1e-3, abs=0)


def laplacian(side):
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(sparse.kronsum(line, line), line))


def test_a_streamed_triangle_keeps_the_dual_norms_on_a_mesh_whose_tree_is_deep():
    """There, a block's border reaches beyond its parent, and smooth loads feel that most."""
    product = laplacian(14)
    load, vector = np.ones((2, 1, 14**3))
    factor = factorisation.Solver([product])._tree_cholesky(np.ones(1))
    triangle = streaming.streamed_triangle(factor, load, [product], vector)
    terms = np.column_stack([load[0], product @ vector[0]])
    assert_allclose(triangle.T @ triangle, terms.T @ spsolve(product.tocsc(), terms), rtol=1e-9)


def test_the_order_tells_the_peak_of_memory():
    matrix = laplacian(24)
    order, blocks = _dissection.dissect(matrix)
    ordered = matrix[order][:, order]
    tracemalloc.start()
    _dissection.factor_blocks(ordered, blocks)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 8 * _dissection.peak_entries(blocks) == pytest.approx(peak, rel=0.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_factor_that_cannot_fit_is_refused_with_both_figures(sign, monkeypatch):
    monkeypatch.setattr(factorisation, "_LITTLE_MEMORY", 0)
    monkeypatch.setattr("psutil.virtual_memory", lambda: Mock(available=2e6))
    monkeypatch.setattr(_dissection, "factor_blocks", None)  # no work may begin
    monkeypatch.setattr(_lu, "splu", None)
    matrix = laplacian(24)
    terms = [sign * matrix, sign * matrix]  # the negative sum needs an LU factorisation
    with pytest.raises(MemoryError, match=r"13,824 unknowns needs about 0\.0\d+ GB .* 0\.002 GB"):
        AffineProblem(Box([1, 1], [2, 2]), terms, np.ones(24**3))


def test_a_band_is_checked_too(monkeypatch):
    monkeypatch.setattr(factorisation, "_LITTLE_MEMORY", 0)
    monkeypatch.setattr("psutil.virtual_memory", lambda: Mock(available=1e5))
    monkeypatch.setattr(factorisation, "band_cholesky", None)  # no work may begin
    with pytest.raises(MemoryError, match="512 unknowns needs about"):
        factorisation.Solver([laplacian(8)]).cholesky(np.ones(1))


def test_superlus_bare_error_gets_the_remedies(monkeypatch):
    monkeypatch.setattr(_lu, "splu", Mock(side_effect=MemoryError))
    with pytest.raises(MemoryError, match=r"64 unknowns has run out of memory.*coarser mesh"):
        AffineProblem(Box(1, 2), -laplacian(4), np.ones(64))


@given(st.integers(2, 200), st.booleans(), st.integers(0, 99))
def test_matrices_of_a_growing_pattern_are_factorised_rightly(size, is_complex, seed):
    rng = np.random.default_rng(seed)
    pattern = Pattern((size, size))
    matrices = [scattered_terms(size, 0, is_complex, rng)[0] for _ in range(2)]
    for matrix in matrices:
        matrix.sum_duplicates()
        pattern.entries(matrix)
    solver, load = factorisation.PatternSolver(pattern), rng.standard_normal(size)
    for matrix in *matrices, matrices[1] * 2:
        entries = pattern.entries(matrix)
        for solve in solver.cholesky(entries), solver.lu(entries, np.ones(size)):
            assert_allclose(matrix @ solve(load), load, atol=1e-9)
