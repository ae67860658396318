"""An orthonormal basis, and the problem's terms projected onto it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import EPS, Array, blocks, with_room
from pdmlib._support.blas import all_threads
from pdmlib._support.progress import working
from pdmlib.problems import AffineProblem
from pdmlib.problems.system import Product
from pdmlib.reduced._galerkin import Galerkin
from pdmlib.reduced._probing import probe_weights
from pdmlib.reduced._residual import ResidualBasis

_SKETCH_SIZE = 128  # random directions; a squared norm is then off by about 12%
_LONG_VECTOR = 100_000  # entries, from which BLAS gains by threads
_MILD_CONTRAST = 100  # up to this, what is dropped stays below the round-off of a snapshot
_BLOCK_TERMS = 96  # enough for fast matrix products, and few enough for a cheap Gram matrix


class Space:
    """The span of the snapshots. Projections grow by a row and a column per vector."""

    def __init__(self, problem: AffineProblem, in_blocks: bool) -> None:
        self.problem, self._in_blocks = problem, in_blocks
        self._stacked = sparse.vstack(problem.matrices, format="csr")
        self._residual = ResidualBasis(problem.dofs)
        self._vectors = np.zeros((0, problem.dofs))
        self._sketch, self._sketched = np.zeros((0, _SKETCH_SIZE)), 0
        self.noise = np.zeros(0)  # per vector: the part of it that may be round-off
        self.loads = np.zeros((len(problem.loads), 0))
        self._functionals = (
            np.zeros((0, problem.dofs)) if problem.outputs is None else problem.outputs
        )
        self.outputs = np.zeros((len(self._functionals), 0))
        self.galerkin = Galerkin(np.zeros((len(problem.matrices), 0, 0)), problem.symmetric)

    def __len__(self) -> int:
        return len(self.noise)

    @property
    def product(self) -> Product:
        return self.problem.system.product

    @property
    def vectors(self) -> Array:
        """The basis as rows, (N, dofs)."""
        return self._vectors[: len(self)]

    def terms(self, vector: Array) -> Array:
        """Each matrix times `vector`, (Q, dofs)."""
        return np.asarray(self._stacked @ vector).reshape(-1, len(vector))

    def split(self, vector: Array) -> tuple[Array, Array]:
        """The coefficients of the orthogonal projection, and what that leaves of `vector`."""
        coefficients = (self.vectors @ (self.product.matrix @ vector).conj()).conj()
        return coefficients, vector - coefficients @ self.vectors

    def append(self, vector: Array, noise: float) -> None:
        """Add an orthonormal vector."""
        size, problem = len(self), self.problem
        self._vectors = with_room(self._vectors, size + 1, problem.dofs, dtype=vector.dtype)
        self._vectors[size] = vector
        vectors = self._vectors[: size + 1]
        column = (self.terms(vector).conj() @ vectors.T).conj()
        matrices = np.empty((len(problem.matrices), size + 1, size + 1), column.dtype)
        matrices[:, :size, :size] = self.galerkin.matrices
        matrices[:, size], matrices[:, :, size] = column.conj(), column
        if not problem.symmetric:
            rows = np.array([vector.conj() @ matrix for matrix in problem.matrices])
            matrices[:, size] = rows @ vectors.T
        self.galerkin, self.loads, self.outputs, self.noise = (
            Galerkin(matrices, problem.symmetric),
            np.column_stack([self.loads, problem.loads @ vector.conj()]),
            np.column_stack([self.outputs, self._functionals @ vector]),
            np.append(self.noise, noise),
        )

    def residual(self) -> ResidualBasis:
        """The residual's terms: the loads, then each matrix times each vector in turn.

        Each costs a solve with the product, so they are added on demand. Unless `in_blocks`, that
        is done vector by vector, so that a resumed run has the digits of an unbroken one.
        """
        residual, loads, count = self._residual, self.problem.loads, len(self.problem.matrices)
        if not len(residual.slack):
            residual.add(self._whitened(loads), np.full(len(loads), 64 * EPS))
        done = (len(residual.slack) - len(loads)) // count
        vectors, noise = self.vectors[done:], np.minimum(self.noise[done:], 1e-3)
        noise = np.maximum(noise / self._strictness, 16 * EPS)
        residual.reserve(count * len(vectors))
        for rows in blocks(len(vectors), count, _BLOCK_TERMS if self._in_blocks else 1):
            large = self._in_blocks and self.problem.dofs > _LONG_VECTOR
            with working("building the exact residual"), all_threads(large):
                terms = np.vstack([self.terms(vector) for vector in vectors[rows]])
                residual.add(self._whitened(terms), np.repeat(noise[rows], count))
        return residual

    def sketch(self) -> Array:
        """The same terms along a few random directions, which keep norms roughly, at no solve."""
        loads, count = self.problem.loads, len(self.problem.matrices)
        while self._sketched < len(loads) + count * len(self):
            done = (self._sketched - len(loads)) // count
            rows = (self.terms(self.vectors[done]) if self._sketched else loads) @ self._directions
            end = self._sketched + len(rows)
            self._sketch = with_room(self._sketch, end, _SKETCH_SIZE, dtype=rows.dtype)
            self._sketch[self._sketched : end], self._sketched = rows, end
        return self._sketch[: self._sketched]

    @cached_property
    def duals(self) -> Array:
        """The loads and the conjugate outputs in coordinates that keep their dual norms.

        The last coordinate is the size of the part of an output that no load has.
        """
        loads, outputs = self._whitened(self.problem.loads), self._functionals.conj()
        if not len(outputs):
            return np.zeros((0, 0))
        both, basis = np.vstack([loads, self._whitened(outputs)]), np.linalg.qr(loads.T)[0]
        along = both @ basis.conj()
        across = np.linalg.norm(both - along @ basis.T, axis=1)
        across[: len(loads)] = 0
        return np.column_stack([along, across])

    @cached_property
    def _strictness(self) -> float:
        """A heavy weight magnifies what is dropped of its term, so a wide contrast drops less."""
        problem = self.problem
        ends = np.array([problem.box.lower, problem.box.upper])
        ratios = np.abs(probe_weights(problem, problem.probes, ends)[1])
        lasting = ratios.min(axis=0) > 1e-14 * ratios.max(axis=0)
        ratios = ratios[:, lasting] / ratios[0, lasting]
        return float(max(1, ratios.max(initial=1) / ratios.min(initial=1) / _MILD_CONTRAST))

    @cached_property
    def _directions(self) -> Array:
        random = np.random.default_rng(0).standard_normal((self.problem.dofs, _SKETCH_SIZE))
        return self.product.factor.backward(random / _SKETCH_SIZE**0.5).conj()

    def _whitened(self, rows: Array) -> Array:
        return np.ascontiguousarray(self.product.factor.forward(rows.T).T)
