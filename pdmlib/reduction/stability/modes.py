"""The modes at which a problem resonates in its box, whether or not its load excites them.

A basis of solutions holds only the modes that the load excites well, so its β_N does not see the
others. One random load excites them all. Its responses at enough points span every mode whose
resonance lies near those points. This is akin to the estimator of Smetana, Zahm and Patera.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.own_solver import prepared_solve
from pdmlib.reduction.linear.trial_points import where_defined

_SOLVES = 3  # with each factorisation; each one strengthens the nearest modes
_NEW = 1e-4  # of a response; a mode is then known about so well
_FIRST_POINTS = 8  # give the softest modes roughly
_TURNED = 0.75 * np.pi  # an eigenvalue that turns by less stays away from zero
_CALM_POINTS = 8  # in a row that add nothing show that no mode is missing
_MOST_VECTORS = 200  # an estimate's cost grows with the cube of their number


def resonant_modes(problem: AffineProblem, points: Array) -> Array:
    """Orthonormal rows that span them, from as many of the `points` as that takes."""
    product = problem.system.product
    random = np.random.default_rng(0).standard_normal(problem.system.dofs)
    start = product.factor.backward(random)
    points = np.array(list(where_defined([problem.matrix_weights], points)))
    modes = np.zeros((0, len(start)))
    calm_points = 0
    for count, point in enumerate(points, 1):
        calm_points += 1
        for response in _responses(problem, point, start):
            rest = product.new_part(response, modes)
            if product.norm(rest) > _NEW:
                modes = np.vstack([modes, rest / product.norm(rest)])
                calm_points = 0
        if count == _FIRST_POINTS and len(modes) and _keeps_its_sign(problem, modes, points):
            return modes[:0]
        if calm_points == _CALM_POINTS or len(modes) >= _MOST_VECTORS:
            break
    return modes


def _keeps_its_sign(problem: AffineProblem, modes: Array, points: Array) -> bool:
    """Whether no mode turns round between the points, as one does that passes its resonance."""
    system = problem.system
    projected = np.array([modes.conj() @ (matrix @ modes.T) for matrix in system.matrices])
    values = np.linalg.eigvals(np.tensordot(system.matrix_weights.at(points), projected, 1)).ravel()
    return bool(np.ptp(np.angle(values * values[:1].conj())) < _TURNED)


def _responses(problem: AffineProblem, point: Array, vector: Array) -> list[Array]:
    """The steps of inverse iteration, with the norm 1. A point without a solution gives none."""
    product = problem.system.product
    responses: list[Array] = []
    with suppress(ValueError, RuntimeError), np.errstate(all="ignore"):
        solve = prepared_solve(problem.system, problem.solver, point, vector.dtype)
        while solve is not None and len(responses) < _SOLVES:
            vector = solve(product.matrix @ vector)
            vector = vector / product.norm(vector)
            responses.append(vector)
    return responses
