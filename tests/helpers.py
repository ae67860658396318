"""Small objectives and problems that several test files use."""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from pdmlib import AffineProblem, Box

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
LINUX = {"python_version": "3.11", "sys_platform": "linux", "platform_machine": "x86_64"}
LINE = np.linspace(0, 1, 200)
SQUARE = Box([0, 0], [1, 1])
BUMP_BOX = Box([0, 0.2], [1, 0.6])


class Distance:
    """The distance to the nearest chosen point, times a weight."""

    monotone = True

    def __init__(self, weight=lambda points: 1):
        self.weight, self.chosen = weight, []

    def evaluate(self, points):
        return self.weight(points) * cdist(points, self.chosen).min(axis=1)

    def extend(self, point):
        self.chosen.append(point)
        return True


class Fixed:
    """A landscape that chosen points do not change."""

    def __init__(self, function):
        self.evaluate = function

    def extend(self, point):
        return True


def bump(points):
    return 1 / (1 + ((LINE - points[:, :1]) / points[:, 1:]) ** 2)


def rod_terms(size=60, pieces=3):
    """Finite differences on a rod with fixed ends: one stiffness matrix per piece."""
    gradient = sparse.csr_array(np.diff(np.eye(size + 2), axis=0)[:, 1:-1])
    piece = np.arange(size + 1) * pieces // (size + 1)
    return [gradient.T @ sparse.diags(1.0 * (piece == q)) @ gradient for q in range(pieces)]


def convection_diffusion(side=12):
    """A non-symmetric problem: two diffusion coefficients, and a wind that changes sign."""
    halves, identity = rod_terms(side, 2), sparse.identity(side)
    left = sparse.diags(1.0 * (np.arange(side) < side // 2))
    across = sum(halves)
    matrices = [
        sparse.kron(halves[0], identity) + sparse.kron(left, across),
        sparse.kron(halves[1], identity) + sparse.kron(identity - left, across),
        sparse.kron(sparse.diags([-0.5, 0.5], [-1, 1], shape=(side, side)), identity),
    ]
    return AffineProblem(Box([0.5, 0.5, -1], [4, 4, 1]), matrices, np.full(side**2, 0.01))


def direct_errors(problem, basis, points):
    """The paper's ‖f − A u_N‖² in the A⁻¹ norm, by dense linear algebra."""
    errors = []
    for point in points:
        matrix, load = problem.matrix(point).toarray(), problem.load(point)
        residual = load - matrix @ basis @ np.linalg.solve(basis.T @ matrix @ basis, load @ basis)
        errors.append(residual @ np.linalg.solve(matrix, residual))
    return np.array(errors)
