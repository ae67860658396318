import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from pdmlib.matrices import factorisation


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
