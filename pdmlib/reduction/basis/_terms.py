"""The fixed terms of the residual: the loads, then each matrix times each basis vector in turn."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import EPS, Array, with_room
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.system import System
from pdmlib.reduction.matrices.units import scaled

_SKETCH_SIZE = 128  # random directions; a squared norm is then off by about 12%


class Terms:
    """The terms of a growing basis. `_residuals.py` turns them into a model's residual."""

    def __init__(self, problem: AffineProblem) -> None:
        self.problem = problem
        self._stacked = sparse.vstack(problem.system.matrices, format="csr")
        self._sketches: list[_Sketch] = []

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
            self._sketches.append(_Sketch(system, seed=len(self._sketches)))
        for number in range(min(each.vectors for each in self._sketches), len(vectors)):
            terms = self.of(vectors[number])
            for sketch in self._sketches:
                if sketch.vectors == number:
                    sketch.add_vector(terms)
        if width == _SKETCH_SIZE:
            return self._sketches[0].rows
        joined = np.hstack([sketch.rows for sketch in self._sketches])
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


class _Sketch:
    """Terms along one set of random directions. It begins with the loads."""

    def __init__(self, system: System, seed: int) -> None:
        random = np.random.default_rng(seed).standard_normal((system.dofs, _SKETCH_SIZE))
        self._directions = system.product.factor.backward(random / _SKETCH_SIZE**0.5).conj()
        self._rows = np.zeros((0, _SKETCH_SIZE))  # a row per term, with room to grow
        self._used = 0
        self._add(system.loads)
        self.vectors = 0  # of the basis, whose terms it has

    @property
    def rows(self) -> Array:
        return self._rows[: self._used]

    def add_vector(self, terms: Array) -> None:
        self._add(terms)
        self.vectors += 1

    def _add(self, terms: Array) -> None:
        rows = terms @ self._directions
        end = self._used + len(rows)
        self._rows = with_room(self._rows, end, _SKETCH_SIZE, dtype=rows.dtype)
        self._rows[self._used : end] = rows
        self._used = end
