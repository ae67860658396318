"""Recognising a problem in a checkpoint, even if it was assembled again with other round-off."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.storage import first_difference
from pdmlib.reduction.linear.system import System
from pdmlib.reduction.matrices.units import scaled

DIGEST = "matrices or loads"  # its name in a checkpoint, and in the message if it differs
FINGERPRINT = "fingerprint"
_ROUND_OFF = 1e-10  # relative: by so much may two assemblies of one problem differ


def digest(system: System) -> str:
    """A hash of the exact entries."""
    hashed = hashlib.sha256(system.loads.tobytes())
    for matrix in [*system.matrices, system.product.matrix]:
        for array in (matrix.data, matrix.indices.astype(int), matrix.indptr.astype(int)):
            hashed.update(array.tobytes())
    return hashed.hexdigest()


def fingerprint(system: System) -> Array:
    """Per matrix and load, its size and a few irregular sums of its entries, free of units."""
    # Six irregular vectors. Unlike a random generator, sines are the same in every NumPy release.
    places = np.arange(1, system.dofs + 1)
    irregular = np.sin(places[:, None] * np.sqrt([2, 3, 5, 7, 11, 13]) * 1000)
    left, right = np.split(irregular, 2, axis=1)

    scale = system.scale
    product_diagonal = system.product.matrix.diagonal().real
    matrices = [scaled(matrix, scale) for matrix in system.matrices]
    matrices.append(scaled(system.product.matrix, np.sqrt(product_diagonal)))
    rows = []
    for matrix in matrices:
        sums = (left * (matrix @ right)).sum(axis=0)
        rows.append([np.linalg.norm(matrix.data), *sums])
    for load in system.loads / scale:
        rows.append([np.linalg.norm(load), *(load @ left)])
    # The scales that were taken out belong to the problem too.
    for logarithm in np.log([scale, product_diagonal]):
        rows.append([np.sqrt(system.dofs), *(logarithm @ left)])
    return np.array(rows)


def difference(stored: Mapping[str, Array], ours: Mapping[str, Any]) -> str | None:
    """The name of the first entry in which two identities differ.

    The fingerprint only gives matrices and loads a second chance, if their digests differ.
    """
    left_out = [FINGERPRINT]
    if _close(stored.get(FINGERPRINT), ours[FINGERPRINT]):
        left_out.append(DIGEST)
    return first_difference(stored, {name: ours[name] for name in ours if name not in left_out})


def _close(stored: Array | None, ours: Array) -> bool:
    if stored is None or stored.shape != ours.shape:
        return False
    sizes = np.abs(ours[:, :1])
    return (np.abs(stored - ours) <= _ROUND_OFF * sizes).all()
