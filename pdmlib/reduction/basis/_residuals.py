"""The residual's terms in coordinates that keep their dual norms: kept, streamed or sketched.

Exact coordinates cost Q solves for each new vector. So on a large problem, a run with the search
steers by a *sketch*, the terms' components along a few random directions, and needs the exact ones
only at its end. It then *streams* them (`matrices/streaming.py`), so that their Q·N full vectors
never exist. A stream starts anew each time. So the full vectors are *kept* where the residual is
needed at every step, and also, up to 2 GB, where each matrix covers most of the mesh, since
streaming those saves no time.

A model without a bound and with many matrices rests on a sketch for good, of about 3N directions.
This keeps its queries quick and its file small.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmlib._support.arrays import EPS, Array, blocks
from pdmlib._support.blas import all_threads
from pdmlib._support.progress import working
from pdmlib.reduction.basis._dual_norm import ROUND_OFF, ResidualBasis
from pdmlib.reduction.basis._terms import Terms
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.trial_points import weights_at
from pdmlib.reduction.matrices.streaming import streamed_triangle
from pdmlib.reduction.online.projected import ProjectedProblem
from pdmlib.reduction.stability.constant import Stability

# A sketch steers above both of these. With fewer matrices, exact solves cost less than a sketch.
_STEERED_MATRICES = 2
_STEERED_ENTRIES = 18_000  # matrices times unknowns
# A model rests on a sketch above both of these. Otherwise it would not halve the residual.
_SKETCHED_MATRICES = 6
_SKETCHED_UNKNOWNS = 256
_ROWS_PER_VECTOR = 3  # in such a sketch; fewer would distort β_N
_EXTRA_ROWS = 32  # so that the sketch of a small basis is reliable too
_LEAST_ROWS = 128  # a squared norm is then off by about 12%
_DEVIATIONS = 4  # standard deviations of that, which a search of the box might meet
# If a run goes on after a streamed verdict, its sketch is raised by this factor, so that a few more
# vectors make the next verdict the last.
_CAUTION = 1.2
_LONG_VECTOR = 100_000  # entries, from which BLAS gains by threads
_BLOCK_TERMS = 96  # enough for fast matrix products, and few enough for a cheap Gram matrix
# Streaming is the quicker way for matrices that each cover a small share of the mesh.
_LOCAL = 0.5
_STREAMED = 2**24  # entries of full vectors; with fewer, keeping them is as quick
_STREAMED_FOR_MEMORY = 2**28  # likewise for other matrices, where it saves nothing but memory
_FOLDING = 64 * EPS  # relative: the round-off of a term in all the QR factorisations of a stream
# Directions below a term's noise are dropped. The noise is relative to the term.
_LOAD_NOISE = 64 * EPS  # that of a solve with the product
_LEAST_NOISE = 16 * EPS  # that of the orthogonalisation
_MOST_NOISE = 1e-3  # dropping more would loosen the bound
_MILD_CONTRAST = 100  # up to this, what is dropped stays below the round-off of a snapshot
_ZERO_WEIGHT = 1e-14  # relative to its largest value; such a weight magnifies nothing


def sketch_steers(problem: AffineProblem) -> bool:
    """Whether a bound from a sketch is so much cheaper that it should choose the points."""
    matrices = len(problem.matrices)
    return matrices > _STEERED_MATRICES and matrices * problem.system.dofs > _STEERED_ENTRIES


def residuals_for(
    terms: Terms, stability: Stability, at_each_step: bool, keeps_noise: bool
) -> Residuals:
    """The way that suits a residual that is needed `at_each_step`, or else only now and then."""
    system = terms.problem.system
    is_large = len(system.matrices) > _SKETCHED_MATRICES and system.dofs > _SKETCHED_UNKNOWNS
    if is_large and not stability.is_proven:
        return Sketched(terms)
    if at_each_step:
        return Kept(terms, keeps_noise)
    return Streamed(terms, keeps_noise)


def sketch_width(size: int) -> int:
    """How many random directions a basis of `size` vectors needs for its least squares."""
    return max(_ROWS_PER_VECTOR * size + _EXTRA_ROWS, _LEAST_ROWS)


def sketched(model: ProjectedProblem) -> ProjectedProblem:
    """A model whose least-squares problems have far fewer rows, and roughly the same answers."""
    residual = model.projection.residual
    rank = residual.shape[1]
    rows = sketch_width(model.projection.galerkin.size)
    if rank < 2 * rows:  # too little to gain
        return model
    random = np.random.default_rng(0).standard_normal((rank, rows)) / np.sqrt(rows)
    return replace(model, projection=replace(model.projection, residual=residual @ random))


class Residual(NamedTuple):
    """A row per term, such that ‖Σ z_i·term_i‖ ≤ ‖z @ coordinates‖ + |z| @ slack."""

    coordinates: Array
    slack: Array


class Residuals(ABC):
    """Gives the residual of a growing basis."""

    is_asked_each_step = False  # by a run that could be steered, and is not

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._problem = terms.problem
        self._caution = 1.0

    @abstractmethod
    def of(self, vectors: Array, noise: Array) -> Residual:
        """That of the basis `vectors`, of which the shares `noise` may be round-off."""

    def rough(self, vectors: Array) -> Residual:
        """One to steer by."""
        sketch = self._caution * self._terms.sketch(vectors)
        return Residual(sketch, np.zeros(len(sketch)))

    def shortfall(self, size: int, is_minimised: bool) -> float:
        """The factor by which the squared norms that `of` gives may be too small."""
        return 1.0


class Sketched(Residuals):
    """Along as many random directions as the basis needs, at no solve."""

    def of(self, vectors: Array, noise: Array) -> Residual:
        sketch = self._terms.sketch(vectors, sketch_width(len(vectors)))
        return Residual(sketch, ROUND_OFF * np.linalg.norm(sketch, axis=1))

    def shortfall(self, size: int, is_minimised: bool) -> float:
        width = sketch_width(size)
        noise = 1 + _DEVIATIONS * np.sqrt(2 / width)
        if not is_minimised:
            return noise
        # Least squares fit the sketch too well, and the residual too badly, each by this share.
        return noise / (1 - size / width) ** 2


class Kept(Residuals):
    """In an orthonormal basis of full vectors, at one solve with the product for each term.

    What may be a snapshot's round-off is dropped from the terms, and its norm counts as error.
    `keeps_noise` is for errors that would magnify this far beyond the round-off itself.
    """

    _block_terms = 1  # one vector at a time, so that a resumed run has an unbroken one's digits

    def __init__(self, terms: Terms, keeps_noise: bool) -> None:
        super().__init__(terms)
        self._most_noise = 0 if keeps_noise else _MOST_NOISE
        self._basis = ResidualBasis(self._problem.system.dofs)

    def of(self, vectors: Array, noise: Array) -> Residual:
        basis = self._basis
        system = self._problem.system
        count = len(system.matrices)
        if not len(basis):
            basis.add(self._terms.whitened(system.loads), np.full(len(system.loads), _LOAD_NOISE))

        done = (len(basis) - len(system.loads)) // count
        vectors = vectors[done:]
        noise = np.minimum(noise[done:], self._most_noise)
        noise = np.maximum(noise / self._strictness, _LEAST_NOISE)
        # Room that is never written to takes no memory, and spares a copy if the run goes on.
        basis.reserve(count * (len(vectors) + len(vectors) // 4))
        use_threads = self._block_terms > 1 and system.dofs > _LONG_VECTOR
        for rows in blocks(len(vectors), count, self._block_terms):
            with working("building the exact residual"), all_threads(use_threads):
                terms = np.vstack([self._terms.of(vector) for vector in vectors[rows]])
                basis.add(self._terms.whitened(terms), np.repeat(noise[rows], count))
        return Residual(basis.coordinates, basis.slack)

    @cached_property
    def _strictness(self) -> float:
        """A heavy weight magnifies what is dropped of its term, so a wide contrast drops less."""
        box = self._problem.box
        _, theta = weights_at(
            self._problem.matrix_weights,
            self._problem.trial_points,
            np.array([box.lower, box.upper]),
        )
        sizes = np.abs(theta)
        never_zero = sizes.min(axis=0) > _ZERO_WEIGHT * sizes.max(axis=0)
        ratios = sizes[:, never_zero] / sizes[0, never_zero]  # the first point is the centre
        contrast = ratios.max(initial=1) / ratios.min(initial=1)
        return max(1, contrast / _MILD_CONTRAST)


class Streamed(Kept):
    """Streamed if many full vectors are missing, and else kept, in blocks of several vectors."""

    _block_terms = _BLOCK_TERMS

    def of(self, vectors: Array, noise: Array) -> Residual:
        if self.is_asked_each_step or not self._streaming_pays(len(vectors)):
            return super().of(vectors, noise)
        system = self._problem.system
        with working("building the exact residual"):
            triangle = streamed_triangle(
                system.product.factor, system.loads, system.matrices, vectors
            )
        self._caution = _CAUTION
        coordinates = np.ascontiguousarray(triangle.T)
        return Residual(coordinates, _FOLDING * np.linalg.norm(coordinates, axis=1))

    def _streaming_pays(self, size: int) -> bool:
        system = self._problem.system
        missing = size * len(system.matrices) - len(self._basis)
        if missing <= len(system.matrices) or system.product.factor.tree is None:
            return False
        if self._terms.coverage > _LOCAL:
            return missing * system.dofs > _STREAMED_FOR_MEMORY
        return missing * system.dofs > _STREAMED
