"""The linear system A(p) u = f(p), with A and f weighted sums of fixed terms."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pdmlib._arrays import Array, as_point, describe, read_only
from pdmlib._blas import one_thread
from pdmlib.geometry import Box
from pdmlib.problems._dirichlet import decouple_zero_rows, refuse_weighted_rows
from pdmlib.problems._inputs import (
    Sparse,
    as_matrices,
    as_matrix,
    as_vectors,
    is_one_triangle,
    is_symmetric,
)
from pdmlib.problems._solver import Solver
from pdmlib.problems._weights import Function, weights

# A solve that amplifies by more (after diagonal scaling) has no correct digits to speak of.
_SINGULAR = 1e14


class AffineProblem:
    """A(p) = Σ matrix_weights(p)[q] · matrices[q], and f(p) likewise from `loads`.

    Parameters
    ----------
    box
        The parameters.
    matrices, loads
        Real square matrices, sparse or dense, and vectors; a single one needs no list.
        They are copied.
    matrix_weights, load_weights
        Functions from points (m, d) to weights (m, terms). By default d matrices are weighted
        by p, and a single matrix or load by 1. Where d = 1 makes both apply, the matrix is
        weighted by p unless `load_weights` is given.
    product
        The symmetric positive definite inner product; by default the symmetric part of A at
        the centre of the box.
    coercivity
        A function from points to (m,) lower bounds of vᵀA(p)v / vᵀ·product·v, valid in the
        box. Without it, the min-theta bound is used where it applies.
    outputs
        Vectors ℓ, for the outputs ℓ·u.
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
    ) -> None:
        if not isinstance(box, Box):
            raise TypeError(f"box must be a Box(lower, upper); got {type(box).__name__}.")
        if coercivity is not None and not callable(coercivity):
            raise TypeError("coercivity must be a function from points (m, d) to bounds (m,).")
        self.box, self.coercivity = box, coercivity
        matrices = as_matrices(matrices)
        self.dofs: int = matrices[0].shape[0]
        self.loads = read_only(as_vectors(loads, "loads", self.dofs))
        self.matrices = decouple_zero_rows(matrices, self.loads)
        self.outputs = None if outputs is None else as_vectors(outputs, "outputs", self.dofs)
        self._product = None if product is None else as_matrix(product, "product", self.dofs)

        terms, load_terms = len(matrices), len(self.loads)
        rule = "parameters" if terms == box.dim else None
        if terms == 1 and (box.dim > 1 or load_weights is not None):
            rule = "one"
        self.matrix_weights = weights("matrix_weights", box.dim, terms, matrix_weights, rule)
        rule = "one" if load_terms == 1 else None
        self.load_weights = weights("load_weights", box.dim, load_terms, load_weights, rule)

        self.symmetric = all(map(is_symmetric, self.matrices))
        self._diagonals = np.array([matrix.diagonal() for matrix in self.matrices])
        self._solver = Solver(self.matrices, self.symmetric)
        self._check_storage()
        # A load may happen to miss the null space; a positive random vector does not.
        self._solve(box.center, np.random.default_rng(0).random(self.dofs))

    @cached_property
    def product(self) -> Sparse:
        """The inner product that a reduced basis is orthonormal in."""
        matrix = self.matrix(self.box.center) if self._product is None else self._product
        return sparse.csr_array((matrix + matrix.T) / 2)

    def matrix(self, point: ArrayLike) -> Sparse:
        """Assemble A(point)."""
        theta = self.matrix_weights(as_point(point, self.box.dim)[None])[0]
        return sum(weight * matrix for weight, matrix in zip(theta, self.matrices, strict=True))

    def load(self, point: ArrayLike) -> Array:
        """Assemble f(point)."""
        return np.asarray(self.load_weights(as_point(point, self.box.dim)[None])[0] @ self.loads)

    @one_thread()
    def solve(self, point: ArrayLike) -> Array:
        """Solve the full system at one point."""
        point = as_point(point, self.box.dim)
        return self._solve(point, self.load(point))

    def __repr__(self) -> str:
        return (
            f"<AffineProblem: {self.dofs:,} unknowns, {self.box.dim} parameters, "
            f"{len(self.matrices)} matrix and {len(self.loads)} load terms>"
        )

    def _probes(self) -> Array:
        return np.vstack([self.box.center, self.box.sample(3)])

    def _check_storage(self) -> None:
        """Catch the ways of storing a matrix that would silently give another problem."""
        probes = self._probes()
        theta, loads = self.matrix_weights(probes), self.load_weights(probes) @ self.loads
        if is_one_triangle(self.matrices):
            warnings.warn(
                "The matrices are triangular, and are used as they are. If they hold one half of "
                "symmetric matrices, pass K + K.T - scipy.sparse.diags(K.diagonal()) for each.",
                stacklevel=3,
            )
        else:
            refuse_weighted_rows(self.matrices, theta, loads)

    @one_thread()
    def _solve(self, point: Array, rhs: Array) -> Array:
        theta = self.matrix_weights(point[None])[0]
        solve = self._solver.factor(theta)
        if solve is not None:
            solution = solve(rhs)
            scale = np.sqrt(np.abs(theta @ self._diagonals))
            scale[scale == 0] = scale.max() or 1
            if np.abs(solution * scale).max() <= _SINGULAR * np.abs(rhs / scale).max():
                return solution
        raise ValueError(
            f"A(p) is singular at {describe(point)}. Were the boundary conditions forgotten? "
            "Remove the Dirichlet unknowns from the matrices and loads, and check that the "
            "weights do not vanish in the box."
        )
