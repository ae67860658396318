"""The four parts of an assembly that are fitted, and how a change in each is judged.

A matrix is never judged by its entries: a fin's cooling is a tiny part of them, and still decides
the temperature. Each part has an *effect* instead, a linear function of its entries whose Euclidean
norm is about the relative change that they cause in a solution.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import Array, span_of
from pdmlib.reduction.assembler._assemblies import Assembly
from pdmlib.reduction.assembler._reference import Reference
from pdmlib.reduction.matrices.pattern import Pattern
from pdmlib.reduction.matrices.reading import Sparse
from pdmlib.reduction.matrices.units import hermitian_part

_LEAST_SPREAD = 1e-3  # of a quantity's size; one that varies by less is judged by this
_CANCELLED = 1e-9  # of an output's summands; a smaller output is their round-off
T = TypeVar("T")


class Part(ABC):
    """One part of an assembly, as a flat array of entries."""

    @abstractmethod
    def entries(self, assembly: Assembly) -> Array:
        """Its entries in this assembly."""

    @abstractmethod
    def effect(self, entries: Array) -> Array:
        """What those entries do to solutions."""

    @abstractmethod
    def built(self, entries: Array) -> Any:
        """The matrix or vector that has these entries."""

    def term(self, entries: Array) -> Any:
        """The same, as a term of the problem."""
        return self.built(entries)


class TrialSolutions:
    """The solutions at the trial points that are not zero, as whole vectors of size 1."""

    def __init__(self, reference: Reference, trials: list[Assembly]) -> None:
        self.trials = []
        self.fields = []
        sizes = []
        for trial, solution in zip(trials, reference.solutions, strict=True):
            if solution.any():
                self.trials.append(trial)
                values = reference.direct.values(trial)
                self.fields.append(reference.held.whole_vectors(solution, values))
                sizes.append(reference.size(solution))
        if not sizes:
            raise ValueError(
                f"The solution is zero at the first {len(trials)} points, so a relative tolerance "
                "means nothing. Check the load and the boundary values."
            )
        self.typical_size = np.median(sizes)
        self.vectors = np.array(self.fields) / np.array(sizes)[:, None]


class MatrixPart(Part):
    """Its effect is the residual that it gives the trial solutions and two random vectors.

    The random ones keep A(p) right for other vectors than solutions, and so keep it stable.
    """

    def __init__(self, reference: Reference, solved: TrialSolutions) -> None:
        self._held = reference.held
        self._factor = reference.product.factor
        self._pattern = Pattern((self._held.dofs, self._held.dofs))
        random = self._held.whole_vectors(np.array([reference.rough, reference.smooth]))
        vectors = np.vstack([solved.vectors, random])
        self._vectors = np.ascontiguousarray(vectors.T) / np.sqrt(len(vectors))
        self._is_free = self._held.whole_vectors(np.ones(reference.system.dofs))
        self._direct = reference.direct
        self._is_symmetric = True  # as every matrix so far has been

    def entries(self, assembly: Assembly) -> Array:
        matrix = assembly.matrix
        self._is_symmetric = self._is_symmetric and self._direct.is_symmetric(matrix)
        in_free_row = np.repeat(self._is_free, np.diff(matrix.indptr))  # the others are ignored
        arrays = matrix.data * in_free_row, matrix.indices, matrix.indptr
        return self._pattern.entries(sparse.csr_array(arrays, matrix.shape))

    def effect(self, entries: Array) -> Array:
        residuals = self._pattern.matrix(entries) @ self._vectors
        return self._factor.forward(residuals[self._held.free]).ravel()

    def built(self, entries: Array) -> Sparse:
        return self._pattern.matrix(entries)

    def term(self, entries: Array) -> Sparse:
        matrix = self.built(entries)
        if not self._is_symmetric:
            return matrix
        # A small term is a difference of large matrices, which magnifies their round-off.
        block = matrix @ sparse.diags_array(self._is_free, format="csr")
        to_fixed = matrix - block
        return hermitian_part(block) + to_fixed + to_fixed.conj().T


class LoadPart(Part):
    """Its effect is itself, as a residual."""

    def __init__(self, reference: Reference, solved: TrialSolutions) -> None:
        self._held = reference.held
        self._factor = reference.product.factor
        self._typical_size = solved.typical_size

    def entries(self, assembly: Assembly) -> Array:
        return self._held.free_entries(assembly.load)

    def effect(self, entries: Array) -> Array:
        return self._factor.forward(entries) / self._typical_size

    def built(self, entries: Array) -> Array:
        return self._held.whole_vectors(entries)


class ValuePart(Part):
    """The values that cleared rows impose. They are a part of the field, and load the rest."""

    def __init__(self, reference: Reference, solved: TrialSolutions) -> None:
        self._direct = reference.direct
        self._as_load = LoadPart(reference, solved)
        held = reference.held
        self._columns = solved.trials[0].matrix[held.free][:, held.fixed]
        self.range = np.median([_spread(field) for field in solved.fields])

    def entries(self, assembly: Assembly) -> Array:
        if not self._direct.reads_rows:  # declared values need no fit
            return np.zeros(self._columns.shape[1])
        return self._direct.values(assembly)

    def effect(self, entries: Array) -> Array:
        return np.append(self._as_load.effect(self._columns @ entries), entries / self.range)

    def built(self, entries: Array) -> Array:
        return entries


class OutputPart(Part):
    """Its effect is its values for the trial solutions, and its entries for all other vectors."""

    def __init__(self, reference: Reference, solved: TrialSolutions) -> None:
        rows = [trial.outputs for trial in solved.trials]
        self._pattern = Pattern(rows[0].shape)
        self._vectors = solved.vectors.T / np.sqrt(len(rows))
        self._per_unknown = reference.held.whole_vectors(1 / reference.system.scale)
        squares = [abs(each).power(2) @ self._per_unknown**2 for each in rows]
        self._row_norms = _or_one(np.sqrt(np.mean(squares, axis=0)))

        # How large each output is for a solution of size 1. An offset, such as 300 K, is left out.
        outputs = np.array([each @ u for each, u in zip(rows, solved.fields, strict=True)])
        shares = [_spread(column) / _or_one(abs(column).max()) for column in outputs.T]
        pairs = list(zip(rows, solved.vectors, strict=True))
        gains = np.mean([abs(each @ vector) for each, vector in pairs], axis=0)
        summands = np.mean([abs(each) @ abs(vector) for each, vector in pairs], axis=0)
        self.gains = _or_one(np.maximum(np.minimum(shares, 1) * gains, _CANCELLED * summands))

        # The largest value of each at the trial points, and the most that may be round-off.
        self.largest = abs(outputs).max(axis=0)
        product = reference.product
        self.noise = np.zeros(len(self.largest))
        for each, field in zip(rows, solved.fields, strict=True):
            free_rows = reference.held.free_entries(each.toarray())
            norms = np.array([product.dual_norm(row) for row in free_rows])
            norm = product.norm(reference.held.free_entries(field))
            self.noise = np.maximum(self.noise, product.resolution * norm * norms)

    def entries(self, assembly: Assembly) -> Array:
        return self._pattern.entries(assembly.outputs)

    def effect(self, entries: Array) -> Array:
        rows, columns = self._pattern.rows_and_columns()
        values = self.built(entries) @ self._vectors / self.gains[:, None]
        scaled = entries * self._per_unknown[columns] / self._row_norms[rows]
        return np.append(values, scaled) / np.sqrt(max(len(self.gains), 1))

    def built(self, entries: Array) -> Sparse:
        return self._pattern.matrix(entries)


class ByPart(NamedTuple, Generic[T]):
    """One thing for each part."""

    matrix: T
    load: T
    values: T
    outputs: T


def _spread(values: Array) -> float:
    return max(span_of(values), _LEAST_SPREAD * abs(values).max())


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1)
