"""The linear system A(p) u = f(p), with A and f weighted sums of fixed terms."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from pdmlib._support.arrays import Array, as_point, read_only
from pdmlib._support.blas import one_thread
from pdmlib._support.functions import require_rowwise
from pdmlib.geometry import Box
from pdmlib.problems._inputs import Sparse, as_matrices, as_matrix, as_vectors
from pdmlib.problems._own_solver import OwnSolve
from pdmlib.problems._rounding import is_singular_but_for_rounding
from pdmlib.problems._triangles import is_one_triangle, warn_of_triangles
from pdmlib.problems.dirichlet import decouple_zero_rows, refuse_weighted_rows
from pdmlib.problems.singular import singular_at, singular_but_for_rounding, singular_everywhere
from pdmlib.problems.solver import Solve
from pdmlib.problems.system import System
from pdmlib.problems.units import is_hermitian
from pdmlib.problems.weights import Function, weights


class AffineProblem:
    """A linear system A(p) u = f(p), with A(p) = Σ θ_q(p)·A_q and f(p) = Σ φ_q(p)·f_q.

    Parameters
    ----------
    box : Box
        The parameters.
    matrices : matrix or list of matrices
        The terms A_q: square, sparse or dense, real or complex. They are copied.
    loads : vector or list of vectors
        The terms f_q, also as the rows or columns of a table. They are copied.
    matrix_weights : callable, optional
        θ, from points (m, d) to weights (m, terms). By default d matrices are weighted by p,
        and a single matrix by 1. Where d = 1 makes both apply, the matrix is weighted by p
        unless `load_weights` is given.
    load_weights : callable, optional
        φ, likewise. By default a single load is weighted by 1.
    product : matrix, optional
        The symmetric positive definite inner product; by default the symmetric part of A at
        the centre of the box, with its terms made positive if it is not definite.
    coercivity : callable, optional
        A function from points to (m,) lower bounds of the real part of vᴴA(p)v / vᴴ·product·v,
        valid in the box. Without it, the min-theta bound is used where it applies.
    outputs : vector or list of vectors, optional
        Vectors ℓ, for the outputs ℓ·u.
    solver : callable, optional
        Solves the full systems in place of ours: `solver(matrix, load)` gives the solution,
        or `solver(matrix)` gives a function of the load, or an object with `solve(load)`.
        It is called again on its own residual until that is round-off.

    Attributes
    ----------
    dofs : int
        The number of unknowns.
    symmetric : bool
        Whether all matrices are symmetric (Hermitian, if complex), and their weights real.

    Notes
    -----
    The arguments are attributes too: `matrices` as a list of CSR arrays, `loads` and `outputs`
    with one vector per row, and the weights as functions, also where a default applies.

    Examples
    --------
    Two springs in a row, with the stiffnesses p, hang from a wall and carry a unit load.

    >>> from pdmlib import AffineProblem, Box
    >>> box = Box([1, 1], [10, 10], names=["upper", "lower"])
    >>> upper = [[1, 0], [0, 0]]
    >>> lower = [[1, -1], [-1, 1]]
    >>> problem = AffineProblem(box, [upper, lower], [0, 1])
    >>> problem.matrix([2, 4]).toarray()
    array([[ 6., -4.],
           [-4.,  4.]])
    >>> problem.solve({"upper": 2, "lower": 4}).round(6)
    array([0.5 , 0.75])
    """

    def __init__(
        self,
        box: Box,
        matrices: Any,
        loads: Any,
        matrix_weights: Function | None = None,
        load_weights: Function | None = None,
        product: Any = None,
        coercivity: Function | None = None,
        outputs: Any = None,
        *,
        solver: Callable[..., Any] | None = None,
    ) -> None:
        if not isinstance(box, Box):
            raise TypeError(f"box must be a Box(lower, upper); got {type(box).__name__}.")
        if coercivity is not None and not callable(coercivity):
            raise TypeError("coercivity must be a function from points (m, d) to bounds (m,).")
        if solver is not None and not callable(solver):
            raise TypeError("solver must be a function such as scipy.sparse.linalg.spsolve.")
        self.box = box
        self.coercivity = coercivity
        self.solver = solver

        matrices = as_matrices(matrices)
        self.dofs: int = matrices[0].shape[0]
        self.loads = read_only(as_vectors(loads, "loads", self.dofs))
        self.matrices = decouple_zero_rows(matrices, self.loads)
        self.outputs = None if outputs is None else as_vectors(outputs, "outputs", self.dofs)
        if product is not None:
            product = as_matrix(product, "product", self.dofs)

        probes = self.probes
        terms = len(matrices)
        default = _default_matrix_rule(terms, box.dim, load_varies=load_weights is not None)
        self.matrix_weights = weights("matrix_weights", box, terms, matrix_weights, default, probes)
        terms = len(self.loads)
        default = "one" if terms == 1 else None
        self.load_weights = weights("load_weights", box, terms, load_weights, default, probes)
        for function in (self.matrix_weights, self.load_weights):
            require_rowwise(function.at, probes, function.name)
        warn_of_triangles(self.matrices, product)
        if not is_one_triangle(self.matrices):
            loads = self.load_weights.at(probes) @ self.loads
            refuse_weighted_rows(self.matrices, self.matrix_weights.at(probes), loads)

        self.symmetric = self.matrix_weights.real and all(map(is_hermitian, self.matrices))
        center = self._theta(box.center)
        self.system = System(self.matrices, center, self.symmetric, product)
        self._require_regular_center()

    @property
    def product(self) -> Sparse:
        """The inner product that a reduced basis is orthonormal in."""
        given = self.system.given_product
        return self.system.product.matrix if given is None else given

    @property
    def probes(self) -> Array:
        """The centre, and three fixed points to try things at."""
        return np.vstack([self.box.center, self.box.sample(3)])

    def matrix(self, point: ArrayLike) -> Sparse:
        """Assemble A(p) = Σ θ_q(p)·A_q.

        Parameters
        ----------
        point : array_like
            One point (d,). A dict, Series or one-row DataFrame is matched with the box's names.

        Returns
        -------
        matrix : scipy.sparse.csr_array
            A at that point, (dofs, dofs).
        """
        return self.system.matrix(self._theta(self._point(point)))

    def load(self, point: ArrayLike) -> Array:
        """Assemble f(p) = Σ φ_q(p)·f_q.

        Parameters
        ----------
        point : array_like
            One point (d,). A dict, Series or one-row DataFrame is matched with the box's names.

        Returns
        -------
        load : ndarray
            f at that point, (dofs,).
        """
        batch = self._point(point)[None]
        return self.load_weights.at(batch)[0] @ self.loads

    @one_thread()
    def solve(self, point: ArrayLike) -> Array:
        """Solve the full system A(p) u = f(p) at one point.

        Parameters
        ----------
        point : array_like
            One point (d,). A dict, Series or one-row DataFrame is matched with the box's names.

        Returns
        -------
        solution : ndarray
            u at that point, (dofs,).

        Raises
        ------
        ValueError
            If A(p) is singular, or your own solver does not converge.
        """
        point = self._point(point)
        theta = self._theta(point)
        load = self.load(point)
        solve = self._prepared(point, theta, load.dtype)
        if solve is not None:
            solution = solve(load)
            if self.system.is_moderate(theta, load, solution):
                return solution
        raise singular_at(point, self.matrix_weights)

    def __repr__(self) -> str:
        return (
            f"<AffineProblem: {self.dofs:,} unknowns, {self.box.dim} parameters, "
            f"{len(self.matrices)} matrix and {len(self.loads)} load terms>"
        )

    def _point(self, point: ArrayLike) -> Array:
        return as_point(point, self.box.dim, names=self.box.names)

    def _theta(self, point: Array) -> Array:
        """The matrices' weights at one checked point."""
        return self.matrix_weights.at(point[None])[0]

    def _prepared(self, point: Array, theta: Array, kind: DTypeLike = float) -> Solve | None:
        """Solves with A(point) for loads of this `kind`; None if it is found singular."""
        if self.solver is None:
            return self.system.factorised(theta)
        matrix = self.system.matrix(theta)
        matrix = matrix.astype(np.promote_types(matrix.dtype, kind))
        return OwnSolve(self.solver, matrix, self.system.scale, point)

    @one_thread()
    def _require_regular_center(self) -> None:
        system = self.system
        center, other, *_ = self.probes
        solve = self._regular_solve_at_center()
        if solve is None:
            theta = self._theta(other)
            if system.is_regular(theta, system.factorised(theta)):
                raise singular_at(center, self.matrix_weights)
            raise singular_everywhere(center)
        if is_singular_but_for_rounding(self.matrices, system.center, system.scale, solve):
            raise singular_but_for_rounding(center)

    def _regular_solve_at_center(self) -> Solve | None:
        """None if A is singular there. A user's solver spares us an LU factorisation."""
        system = self.system
        is_definite = self.symmetric and system.energy_factor is not None
        if self.solver is not None and not is_definite:
            with suppress(ValueError, RuntimeError):  # ours then tells whether A is to blame
                solve = self._prepared(self.box.center, system.center)
                if system.is_regular(system.center, solve):
                    return solve
        if system.is_regular(system.center, system.solve_at_center):
            return system.solve_at_center
        return None


def _default_matrix_rule(terms: int, dim: int, load_varies: bool) -> str | None:
    """d matrices are weighted by the d parameters, and a single matrix by one.

    Where d = 1 makes both apply, the parameter goes to the matrix unless the load has it.
    """
    if terms == 1 and (dim > 1 or load_varies):
        return "one"
    return "parameters" if terms == dim else None
