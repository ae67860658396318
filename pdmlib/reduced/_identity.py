"""Recognising a problem in a checkpoint, even if it was assembled again with other round-off."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.storage import agree
from pdmlib.problems import AffineProblem
from pdmlib.problems.units import scaled

DIGEST, FINGERPRINT = "matrices or loads", "fingerprint"
_ROUND_OFF = 1e-10


def digest(problem: AffineProblem) -> str:
    """A hash of the exact entries."""
    hashed = hashlib.sha256(problem.loads.tobytes())
    for matrix in [*problem.matrices, problem.product]:
        for array in (matrix.data, matrix.indices.astype(int), matrix.indptr.astype(int)):
            hashed.update(array.tobytes())
    return hashed.hexdigest()


def fingerprint(problem: AffineProblem) -> Array:
    """Per matrix and load, its size and a few irregular sums of its entries, free of units."""
    scale, places = problem.system.scale, np.arange(1, problem.dofs + 1)
    # Plain arithmetic, unlike a random generator, is the same in every release of NumPy.
    left, right = np.split(np.sin(places[:, None] * np.sqrt([2, 3, 5, 7, 11, 13]) * 1000), 2, 1)
    product = scaled(problem.product, np.sqrt(problem.product.diagonal().real))
    rows = [
        [np.linalg.norm(matrix.data), *(left * (matrix @ right)).sum(axis=0)]
        for matrix in [*(scaled(matrix, scale) for matrix in problem.matrices), product]
    ]
    logarithms = np.log([scale, problem.product.diagonal().real])
    rows += [[np.linalg.norm(load), *(load @ left)] for load in problem.loads / scale]
    rows += [[np.sqrt(problem.dofs), *(logarithm @ left)] for logarithm in logarithms]
    return np.array(rows)


def difference(stored: Mapping[str, Array], ours: Mapping[str, Any]) -> str | None:
    """The name of the first entry in which two identities differ."""
    stored = {"relative": np.array(False), **stored}  # version 1 knew absolute errors only
    for name, value in ours.items():
        if name == FINGERPRINT or (name in stored and agree(stored[name], np.asarray(value))):
            continue
        if name != DIGEST or not _close(stored.get(FINGERPRINT), ours[FINGERPRINT]):
            return name
    return None


def _close(stored: Array | None, ours: Array) -> bool:
    if stored is None or stored.shape != ours.shape:
        return False
    return bool((np.abs(stored - ours) <= _ROUND_OFF * np.abs(ours[:, :1])).all())
