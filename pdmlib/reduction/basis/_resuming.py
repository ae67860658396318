"""A reduced basis in a checkpoint.

Its problem is recognised even if it was assembled again with other round-off.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.blas import one_thread
from pdmlib._support.built_in import Resumable
from pdmlib._support.storage import first_difference, require_same_start
from pdmlib.reduction.basis._errors import Error
from pdmlib.reduction.linear.dirichlet import Dirichlet
from pdmlib.reduction.linear.system import System
from pdmlib.reduction.matrices.units import scaled
from pdmlib.reduction.online.projected import LeastResidual

_DIGEST = "matrices or loads"  # its name in a checkpoint, and in the message if it differs
_ROUND_OFF = 1e-10  # relative: by so much may two assemblies of one problem differ


class ResumableBasis(Resumable):
    """The space and all else of an `error`, whose name in `ERRORS` is `name`."""

    def __init__(self, error: Error, name: str) -> None:
        self._error = error
        self._name = name
        self._space = error.space

    def checkpoint_identity(self, trials: Array) -> dict[str, Any]:
        return self._identity_of(self._space.problem.system, trials)

    def checkpoint_difference(
        self, stored: Mapping[str, Array], ours: Mapping[str, Any], trials: Array
    ) -> str | None:
        problem = self._space.problem
        difference = _difference(stored, ours)
        if difference and problem.dirichlet is not None:
            # Checkpoints of version 1 and 2 kept identity rows in the system, often with no bound.
            product = None if problem.system.given_product is None else problem.product
            terms = problem.matrices, problem.loads, problem.matrix_weights, problem.load_weights
            whole = System(*terms, product, Dirichlet.none(problem.dofs, problem.box))
            identity = self._identity_of(whole, trials)
            del identity["error"], identity["coercivity"]
            if not _difference(stored, identity):
                difference = None
        if difference is None and stored["relative"] != ours["relative"]:
            return f"relative; pass relative={stored['relative']} to ReducedBasis to go on"
        return difference

    def checkpoint_state(self) -> dict[str, Any]:
        error = self._error
        return {
            "vectors": self._space.vectors,
            "noise": self._space.noise,
            "minimal": self._space.projection is LeastResidual,
            "size": error.size_name,
            "output_points": error.outputs.points if error.outputs else np.zeros(0),
            **(error.validation.state() if error.validation else {}),
        }

    def can_restore(self, state: Mapping[str, Array]) -> bool:
        same_measure = state["size"] == self._error.size_name
        return same_measure and state["vectors"].shape[1] == self._space.problem.system.dofs

    @one_thread()
    def checkpoint_restore(self, state: Mapping[str, Array]) -> None:
        space = self._space
        require_same_start(space.vectors, state["vectors"])
        for row in range(len(space), len(state["vectors"])):
            space.append(state["vectors"][row], state["noise"][row])
        if self._error.validation:
            self._error.validation.restore(state)
        if self._error.outputs:
            points = state["output_points"].reshape(-1, space.problem.box.dim)
            self._error.outputs.note_snapshots(points)
        if state["minimal"] and not space.projection.needs_energy:
            space.minimise_residual()

    def _identity_of(self, system: System, trials: Array) -> dict[str, Any]:
        identity = {
            "error": self._name,
            "relative": self._error.relative,
            _DIGEST: _digest(system),
            "fingerprint": _fingerprint(system),
            "matrix_weights": system.matrix_weights(trials),
            "load_weights": system.load_weights(trials),
            "coercivity": self._error.coercivity_values(trials),
        }
        if system.dirichlet.values.any():  # which changes what a relative error is
            identity["dirichlet"] = system.dirichlet.weights(trials)
        return identity


def _digest(system: System) -> str:
    """A hash of the exact entries."""
    hashed = hashlib.sha256(system.loads.tobytes())
    for matrix in [*system.matrices, system.product.matrix]:
        for array in (matrix.data, matrix.indices.astype(int), matrix.indptr.astype(int)):
            hashed.update(array.tobytes())
    return hashed.hexdigest()


def _fingerprint(system: System) -> Array:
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


def _difference(stored: Mapping[str, Array], ours: Mapping[str, Any]) -> str | None:
    """The name of the first entry in which two problems differ.

    The fingerprint only gives matrices and loads a second chance, if their digests differ.
    """
    left_out = ["relative", "fingerprint"]
    if _close(stored.get("fingerprint"), ours["fingerprint"]):
        left_out.append(_DIGEST)
    return first_difference(stored, {name: ours[name] for name in ours if name not in left_out})


def _close(stored: Array | None, ours: Array) -> bool:
    if stored is None or stored.shape != ours.shape:
        return False
    sizes = np.abs(ours[:, :1])
    return (np.abs(stored - ours) <= _ROUND_OFF * sizes).all()
