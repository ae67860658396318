"""Measuring matrices so that the units of the unknowns do not matter.

Changing units turns A into DAD for a diagonal D. The `scale` of each unknown changes by the same
D, so A_ij / (scale_i · scale_j) is a pure number, which a threshold can judge.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import Array
from pdmlib.problems._inputs import Sparse


def unit_scale(matrices: list[Sparse], weights: Array) -> Array:
    """The root of each diagonal entry of the weighted sum, or a stand-in where that is too weak."""
    terms = list(zip(weights, matrices, strict=True))
    sizes = sparse.csr_array(sum(abs(weight) * abs(matrix) for weight, matrix in terms))
    pairs, diagonal = sparse.csr_array(sizes.multiply(sizes.T)), sizes.diagonal()
    # A constraint, such as a pressure, has a zero on the diagonal or the rarer sign. It is
    # measured by what eliminating its neighbours would put there.
    signs = np.sign(sum(weight * matrix.diagonal() for weight, matrix in terms).real)
    pending = (diagonal == 0) | (signs == (-1 if signs.sum() >= 0 else 1))
    while pending.any():
        filled = pairs @ np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=~pending)
        reached = pending & (filled > 0)
        if not reached.any():
            break
        diagonal[reached], pending[reached] = np.maximum(diagonal, filled)[reached], False
    largest = _row_maxima(sizes + sizes.T)
    diagonal = np.where(diagonal > 0, diagonal, np.where(largest > 0, largest, 1))
    for _ in range(8):  # a diagonal far below its row, as in pure transport, is raised to it
        excess = np.sqrt(_row_maxima(scaled(pairs, diagonal)))
        if excess.max() < 2:
            break
        diagonal = diagonal * np.maximum(excess, 1)
    return np.asarray(np.sqrt(diagonal))


def positive_version(matrices: list[Sparse], weights: Array, scale: Array) -> Sparse:
    """The weighted sum with each term's sign and phase taken out, and `scale` for constraints.

    For a wave, K − k²M + ikC becomes K + k²M + kC. For a flow, the velocities keep their
    stiffness, and the pressures get a diagonal.
    """
    total: Sparse = sparse.csr_array(matrices[0].shape)
    for weight, matrix in zip(weights, matrices, strict=True):
        for phase in (1, 1j)[: 1 + np.iscomplexobj(weight * matrix.data)]:
            part = sparse.coo_array(hermitian_part(phase * weight * matrix))
            signs = np.sign(part.diagonal().real)
            part.data *= signs[part.row] * (signs[part.row] == signs[part.col])
            total = total + part
    total = total + sparse.diags_array(np.maximum(scale**2 - total.diagonal().real, 0))
    return hermitian_part(total)


def scaled(matrix: Sparse, scale: Array) -> Sparse:
    """The entries A_ij / (scale_i · scale_j)."""
    inverse = sparse.diags_array(1 / scale)
    return sparse.csr_array(inverse @ matrix @ inverse)


def hermitian_part(matrix: Sparse) -> Sparse:
    """(A + Aᴴ) / 2: for a real matrix, its symmetric part. It is real where it can be."""
    part = sparse.csr_array((matrix + matrix.conj().T) / 2)
    return part if part.data.imag.any() or not np.iscomplexobj(part) else part.real.copy()


def is_hermitian(matrix: Sparse) -> bool:
    """Hermitian up to assembly round-off, which each entry's own row and column measure."""
    gaps = sparse.coo_array(matrix - matrix.conj().T)
    if not gaps.nnz:
        return True
    roots = np.sqrt(np.abs(matrix.diagonal()))
    entries = np.abs(np.ravel(matrix[gaps.row, gaps.col]))
    sizes = np.maximum(roots[gaps.row] * roots[gaps.col], entries)
    return bool((np.abs(gaps.data) <= 1e-13 * sizes).all())


def _row_maxima(matrix: Sparse) -> Array:
    return np.asarray(matrix.max(axis=1).toarray().ravel())
