"""The fixed terms of the residual: the loads, then each matrix times each basis vector in turn."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import EPS, Array
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.matrices.units import scaled

_SKETCH_SIZE = 128  # random directions; a squared norm is then off by about 12%


class Terms:
    """The terms of a growing basis. `_residuals.py` turns them into a model's residual."""

    def __init__(self, problem: AffineProblem) -> None:
        self.problem = problem
        self._stacked = sparse.vstack(problem.system.matrices, format="csr")
        # Sets of random directions, each with the loads and then each vector's terms along them.
        self._sketches: list[tuple[Array, list[Array]]] = []

    @cached_property
    def coverage(self) -> float:
        """The share of the unknowns that a matrix touches, on average."""
        return np.count_nonzero(np.diff(self._stacked.indptr)) / self._stacked.shape[0]

    def of(self, vector: Array) -> Array:
        """Each matrix times `vector`, (Q, dofs)."""
        return (self._stacked @ vector).reshape(-1, len(vector))

    def sketch(self, vectors: Array, width: int = _SKETCH_SIZE) -> Array:
        """The same terms along `width` random directions, which keep norms roughly, at no solve."""
        system = self.problem.system
        while _SKETCH_SIZE * len(self._sketches) < width:
            rng = np.random.default_rng(len(self._sketches))
            random = rng.standard_normal((system.dofs, _SKETCH_SIZE)) / _SKETCH_SIZE**0.5
            directions = system.product.factor.backward(random).conj()
            self._sketches.append((directions, [system.loads @ directions]))
        for directions, rows in self._sketches:
            rows += [self.of(vector) @ directions for vector in vectors[len(rows) - 1 :]]
        joined = np.hstack([np.vstack(rows) for _, rows in self._sketches])
        return joined[:, :width] * np.sqrt(_SKETCH_SIZE / width)

    @cached_property
    def duals(self) -> Array:
        """The loads and the conjugate outputs in coordinates that keep their dual norms.

        The last coordinate is the size of the part of an output that no load has. Terms of outputs
        are still to be added up, so they keep that part's direction too.
        """
        if self.problem.outputs is None:
            return np.zeros((0, 0))
        loads = self.whitened(self.problem.system.loads)
        outputs = self.problem.system.dirichlet.free_entries(self.problem.outputs)
        both = np.vstack([loads, self.whitened(outputs.conj())])
        if self.problem.output_weights is not None:
            return np.asarray(np.linalg.qr(both.T, mode="r")).T
        load_basis = np.linalg.qr(loads.T).Q
        along = both @ load_basis.conj()
        across = np.linalg.norm(both - along @ load_basis.T, axis=1)
        across[: len(loads)] = 0
        return np.column_stack([along, across])

    @cached_property
    def round_off(self) -> Array:
        """For each matrix A, the most that rounding A·v adds to the dual norm, where ‖v‖ = 1.

        Each entry is off by about ε·(|A||v|). Scaled by the product's diagonal, |A| stretches no
        vector by more than its largest sum of a row or a column.
        """
        product = self.problem.system.product
        scale = np.sqrt(product.matrix.diagonal().real)
        sizes = [abs(scaled(matrix, scale)) for matrix in self.problem.system.matrices]
        stretches = [max(each.sum(axis=0).max(), each.sum(axis=1).max()) for each in sizes]
        return EPS * product.condition * np.array(stretches)

    def whitened(self, rows: Array) -> Array:
        """L⁻¹·row for the product LLᴴ, which turns the dual norm into the Euclidean one."""
        return np.ascontiguousarray(self.problem.system.product.factor.forward(rows.T).T)
