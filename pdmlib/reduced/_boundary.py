"""Dirichlet values in a reduced model.

The reduced problem is that of the free unknowns. The values come back as a few more basis vectors,
which stand first, vanish at the free unknowns, and have coefficients that need no solve.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.linear import AffineProblem
from pdmlib.linear.weights import Weights


@dataclass(frozen=True, eq=False)
class Boundary:
    """What a model needs of those vectors, of which there may be none."""

    weights: Weights
    coordinates: Array  # of each row of values, (rows, size)
    outputs: Array  # (outputs, size)

    @property
    def size(self) -> int:
        return self.coordinates.shape[1]

    def coefficients(self, points: Array) -> Array:
        return self.weights.at(points) @ self.coordinates


def boundary_of(problem: AffineProblem) -> tuple[Boundary, Array]:
    """The boundary, and its orthonormal vectors as rows."""
    dirichlet = problem.system.dirichlet
    # Without its zero rows and columns, the table's zeros stay exact.
    rows = dirichlet.values.any(axis=1)
    columns = dirichlet.values.any(axis=0)
    orthonormal, triangle = np.linalg.qr(dirichlet.values[rows][:, columns].T)
    vectors = np.zeros((len(triangle), problem.dofs), triangle.dtype)
    vectors[:, dirichlet.fixed[columns]] = orthonormal.T
    coordinates = np.zeros((len(dirichlet.values), len(triangle)), triangle.dtype)
    coordinates[rows] = triangle.T

    outputs = np.zeros((0, len(vectors)))
    if problem.outputs is not None:
        outputs = problem.outputs @ vectors.T
    return Boundary(dirichlet.weights, coordinates, outputs), vectors
