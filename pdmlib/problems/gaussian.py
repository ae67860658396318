"""The paper's heat conduction problem with a Gaussian source, which is not affine."""

from __future__ import annotations

from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import spsolve

from pdmlib._support.arrays import Array, as_point, as_points
from pdmlib.geometry import Box
from pdmlib.problems._mesh import MeshProblem, Square

_ROWS = 4  # points at a time, so that their values stay in the processor's cache


class _Interpolation(Protocol):
    @property
    def basis(self) -> Array: ...

    @property
    def indices(self) -> Array: ...


class GaussianSource:
    """−Δu = g(·, p) on (−1, 1)² with u = 0 on the boundary; made by `gaussian_source`.

    Attributes
    ----------
    box : Box
        The means μ1, μ2 in [−1, 1], the deviations σ1, σ2 in [1, 3] and the correlation ρ in
        [−0.8, 0.8].
    nodes : ndarray
        Where the mesh nodes lie, (n, 2), those of the boundary included.
    """

    def __init__(self, dofs: int) -> None:
        self.box = Box([-1, -1, 1, 1, -0.8], [1, 1, 3, 3, 0.8], names=["μ1", "μ2", "σ1", "σ2", "ρ"])
        self._square = Square(dofs, start=-1.0)
        self._stiffness = self._square.stiffness()
        self._mass = self._square.mass()
        self.nodes = self._square.nodes

    def source(self, points: ArrayLike) -> Array:
        """Evaluate the source g at every mesh node.

        Parameters
        ----------
        points : array_like
            A batch (m, 5). A DataFrame, Series or dict is matched with the box's names.

        Returns
        -------
        values : ndarray
            One row per point and one column per node, (m, n).
        """
        return _density(self.nodes, as_points(points, self.box.dim, names=self.box.names))

    def solve(self, point: ArrayLike) -> Array:
        """Solve with the source itself, not its interpolation.

        Parameters
        ----------
        point : array_like
            One point (5,). A dict, Series or one-row DataFrame is matched with the box's names.

        Returns
        -------
        solution : ndarray
            u at the interior nodes.
        """
        point = as_point(point, self.box.dim, names=self.box.names)
        load = self._mass @ self.source(point)[0]
        return np.atleast_1d(spsolve(self._stiffness, load))

    def affine(self, eim: _Interpolation) -> MeshProblem:
        """Replace the source by its empirical interpolation, which makes the problem affine.

        Parameters
        ----------
        eim : EmpiricalInterpolation
            A trained interpolation of `source`. Training it further does not change the result.

        Returns
        -------
        problem : AffineProblem
            It has one load term per basis vector, and also `coordinates` and `plot`.
        """
        if eim.basis.shape[0] != len(self.nodes) or not len(eim.indices):
            raise ValueError(
                f"The interpolation has a basis of shape {eim.basis.shape}, but this mesh has "
                f"{len(self.nodes)} nodes. Run pdm on EmpiricalInterpolation(problem.source) first."
            )
        weights = partial(_coefficients, self.nodes[eim.indices], eim.basis[eim.indices])
        loads = list((self._mass @ eim.basis).T)
        return MeshProblem(self._square, self.box, self._stiffness, loads, load_weights=weights)

    def plot(self, solution: ArrayLike, ax: Any = None) -> Any:
        """Draw a solution on the mesh, with a colour bar.

        Parameters
        ----------
        solution : array_like
            The values at the interior nodes, as `solve` returns them.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        ax : matplotlib.axes.Axes
            The Axes that were drawn in.
        """
        return self._square.plot(solution, ax)


def gaussian_source(dofs: int = 2371) -> GaussianSource:
    """The paper's heat conduction problem −Δu = g(·, p), with a source that is not affine.

    The domain is (−1, 1)², with u = 0 on its boundary. The source g is the normal density with
    the means μ1, μ2, the deviations σ1, σ2 and the correlation ρ, which are the five parameters.

    Parameters
    ----------
    dofs : int
        About how many unknowns the mesh should have.

    Returns
    -------
    problem : GaussianSource
        It has `box`, `nodes`, `source`, `solve` and `plot`, and `affine` for an affine problem.

    Examples
    --------
    >>> from pdmlib import EmpiricalInterpolation, pdm
    >>> from pdmlib.problems import gaussian_source
    >>> gaussian = gaussian_source(dofs=49)
    >>> eim = EmpiricalInterpolation(gaussian.source)
    >>> result = pdm(eim, gaussian.box, max_points=5)
    >>> gaussian.affine(eim)
    <AffineProblem: 49 unknowns, 5 parameters, 1 matrix and 5 load terms>
    """
    return GaussianSource(dofs)


def _density(nodes: Array, points: Array) -> Array:
    """The normal density (m, nodes), for each point's means, deviations and correlation."""
    x, y = np.ascontiguousarray(nodes.T)
    values = np.empty((len(points), len(nodes)))
    for start in range(0, len(points), _ROWS):
        rows = slice(start, start + _ROWS)
        mean_x, mean_y, sigma_x, sigma_y, rho = points[rows].T[:, :, None]  # each a column
        a = (x - mean_x) / sigma_x
        b = (y - mean_y) / sigma_y
        determinant = 1 - rho**2  # of the correlation matrix
        height = 1 / (2 * np.pi * sigma_x * sigma_y * np.sqrt(determinant))
        exponent = (a * (a - 2 * rho * b) + b * b) * (-0.5 / determinant)
        values[rows] = height * np.exp(exponent)
    return values


def _coefficients(nodes: Array, matrix: Array, points: Array) -> Array:
    """Only the interpolation nodes are evaluated, so the cost does not depend on the mesh."""
    return solve_triangular(matrix, _density(nodes, points).T, lower=True).T
