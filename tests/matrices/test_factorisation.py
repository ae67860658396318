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
from pdmlib.matrices import _matching, factorisation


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
    assert _matching.has_full_structural_rank(sparse.csc_array(matrix)) == is_regular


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


@pytest.mark.parametrize("has_more_entries", [False, True])
def test_an_order_is_borrowed_only_if_it_covers_the_entries(has_more_entries, monkeypatch):
    monkeypatch.setattr(factorisation, "_NARROW", 0)
    monkeypatch.setattr(factorisation, "_LITTLE_WORK", 0)
    line = sparse.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(30, 30))
    grid = sparse.csr_array(sparse.kronsum(line, line))
    matrix = grid @ grid if has_more_entries else 2 * grid
    lender, solver = factorisation.Solver([grid]), factorisation.Solver([matrix])
    solver.borrow_order(lender)
    factor = solver.cholesky(np.ones(1))
    assert (factor.order is lender.cholesky(np.ones(1)).order) != has_more_entries
    assert np.allclose(matrix @ factor(np.ones(900)), 1)
