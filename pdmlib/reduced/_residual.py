"""The residual's dual norm, without the cancellation of the usual Gram expansion.

With the product X = LLᴴ, the dual norm of r is the Euclidean norm of L⁻¹r. The residual is a
weighted sum of fixed terms, so it is enough to know those in some orthonormal coordinates.
"""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import EPS, Array, with_room


class ResidualBasis:
    """An orthonormal basis of vectors L⁻¹·term.

    Row i of `coordinates` is term i in that basis, but for a dropped part of norm at most
    `slack[i]`. Hence ‖Σ z_i term_i‖ ≤ ‖z @ coordinates‖ + |z| @ slack.
    """

    def __init__(self, dofs: int) -> None:
        self._vectors: Array | None = np.zeros((0, dofs))  # None: the unit vectors
        self._coordinates = np.zeros((0, 0))
        self._rank = 0
        self.slack = np.zeros(0)

    def __len__(self) -> int:
        return len(self.slack)

    @property
    def coordinates(self) -> Array:
        return self._coordinates[: len(self.slack), : self._rank]

    def reserve(self, count: int) -> None:
        """Make room for `count` more terms at once, which spares copies of a large basis."""
        if self._vectors is not None:
            dofs = self._vectors.shape[1]
            self._vectors = with_room(self._vectors, min(self._rank + count, dofs), dofs)
        self._coordinates = with_room(self._coordinates, len(self.slack) + count, self._rank)

    def add(self, terms: Array, noise: Array) -> None:
        """Add the rows of `terms`, dropping directions below `noise` relative to each."""
        norms, first = np.linalg.norm(terms, axis=1), len(self.slack)
        if self._vectors is not None and 3 * self._rank > terms.shape[1]:
            # The basis saves little any more, so the terms become their own coordinates.
            whole = np.zeros((len(self._coordinates), terms.shape[1]), self._vectors.dtype)
            whole[:first] = self.coordinates @ self._vectors[: self._rank]
            self._coordinates, self._vectors, self._rank = whole, None, terms.shape[1]
        slack = 16 * EPS * norms
        if self._vectors is not None:
            floors = np.where(norms > 0, noise * norms, 1)[:, None]
            terms, dropped = self._expand(terms / floors)
            terms, slack = terms * floors, slack + dropped * floors[:, 0]
        shape = first + len(norms), self._rank
        self._coordinates = with_room(self._coordinates, *shape, dtype=terms.dtype)
        self._coordinates[first : shape[0], : self._rank] = terms
        self.slack = np.append(self.slack, slack)

    def _expand(self, rest: Array) -> tuple[Array, Array]:
        """Grow the basis until what it misses of `rest` is below 1: coordinates, missed norms."""
        assert self._vectors is not None
        rest, start, parts = rest.astype(np.result_type(rest, self._vectors), copy=False), 0, []
        while True:
            new = self._vectors[start : self._rank]
            parts.append(_overlaps(rest, new))
            rest -= parts[-1] @ new
            gram = _overlaps(rest, rest)
            squares, directions = np.linalg.eigh(gram)
            # A Gram matrix resolves only its large directions; the next pass finds the others.
            large = squares > max(1, 1e-10 * squares[-1])
            block = (directions[:, large] / squares[large] ** 0.5).conj().T @ rest
            if not len(block) or not len(block := self._orthonormal(block)):
                return np.hstack(parts), np.sqrt(np.abs(gram.diagonal()))
            start, rank = self._rank, self._rank + len(block)
            self._vectors = with_room(self._vectors, rank, rest.shape[1], dtype=rest.dtype)
            self._vectors[start:rank], self._rank = block, rank

    def _orthonormal(self, block: Array) -> Array:
        """The second orthogonalisation, which also drops what was only round-off of the first."""
        assert self._vectors is not None
        known = self._vectors[: self._rank]
        block -= _overlaps(block, known) @ known
        squares, directions = np.linalg.eigh(_overlaps(block, block))
        kept = squares > 0.01
        return np.asarray((directions[:, kept] / np.sqrt(squares[kept])).conj().T @ block)


def _overlaps(rows: Array, basis: Array) -> Array:
    """rows @ basisᴴ, without a copy of the basis."""
    return np.asarray((basis @ rows.conj().T).conj().T)
