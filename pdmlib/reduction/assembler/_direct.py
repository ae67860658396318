"""Solving one assembled system as it is, with the unknowns that are held."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib._support.blas import one_thread
from pdmlib.reduction.assembler._assemblies import Assembly, assembled, require_shape
from pdmlib.reduction.linear.diagonal_rows import diagonal_rows
from pdmlib.reduction.linear.own_solver import own_solve
from pdmlib.reduction.linear.singular import singular_at
from pdmlib.reduction.linear.system import System
from pdmlib.reduction.matrices.factorisation import PatternSolver, Solve
from pdmlib.reduction.matrices.pattern import Pattern
from pdmlib.reduction.matrices.reading import Sparse
from pdmlib.reduction.matrices.units import acts_hermitian


def cleared_rows(assemblies: list[Assembly]) -> Array:
    """The rows that hold nothing but a diagonal entry, as a script's own boundary rows do."""
    is_cleared = diagonal_rows([assembly.matrix for assembly in assemblies])
    is_cleared &= assemblies[0].matrix.diagonal() != 0
    if is_cleared.all():  # a diagonal system has no boundary
        return np.zeros(0, dtype=int)
    return np.flatnonzero(is_cleared)


def values_of_rows(assembly: Assembly, rows: Array) -> Array:
    """The values that the cleared `rows` impose."""
    if not len(rows):
        return assembly.load[:0]
    diagonal = assembly.matrix.diagonal()[rows]
    if assembly.matrix[rows].nnz > len(rows) or not diagonal.all():
        raise ValueError(
            "Some rows of A held nothing but a diagonal entry at the first points, and were read "
            f"as boundary values, but they are not such rows at {describe(assembly.point)}. Pass "
            "the unknowns that are held as dirichlet=(indices, values), or ([], []) for none."
        )
    return assembly.load[rows] / diagonal


class DirectSolver:
    """Factorises matrices like that of `system`, which is the centre's, and all in one order.

    The unknowns that it holds take its values, or else those that each assembly's rows impose.
    """

    def __init__(self, system: System, reads_rows: bool, solver: Callable[..., Any] | None) -> None:
        self.held = system.dirichlet
        self.reads_rows = reads_rows
        self._system = copy.copy(system)  # a copy has no factors, so those can be freed
        self._own = solver
        self._random = np.random.default_rng(0).uniform(0.5, 1, system.dofs)
        self._pattern = Pattern((system.dofs, system.dofs))
        self._solver: PatternSolver | None = None
        self._lock = threading.Lock()  # for the pattern and its solver, as `verify` has threads

    def __reduce__(self) -> Any:
        return DirectSolver, (self._system, self.reads_rows, self._own)

    def values(self, assembly: Assembly) -> Array:
        if self.reads_rows:
            return values_of_rows(assembly, self.held.fixed)
        return self.held.values_at(assembly.point)

    def residual(self, matrix: Sparse, load: Array, solution: Array, values: Array) -> Array:
        """That of the free rows of a whole matrix and load."""
        return self.held.free_entries(load - matrix @ self.held.whole_vectors(solution, values))

    def free_load(self, assembly: Assembly) -> Array:
        zeros = np.zeros(self._system.dofs)
        return self.residual(assembly.matrix, assembly.load, zeros, self.values(assembly))

    def is_symmetric(self, matrix: Sparse) -> bool:
        """Whether the free block of a whole matrix is."""
        return acts_hermitian(matrix, self.held.whole_vectors(self._random / self._system.scale))

    def solution(self, assembly: Assembly) -> tuple[Array, Solve]:
        """That of the free unknowns, and a function that solves roughly for other loads."""
        return self.solve(assembly.point, assembly.matrix, self.free_load(assembly))

    def solve(self, point: Array, matrix: Sparse, free_load: Array) -> tuple[Array, Solve]:
        system = self._system
        block = self.held.free_block(matrix)
        if self._own is None:
            solve, rough = self._solves(point, block, self.is_symmetric(matrix))
        else:
            solve = rough = own_solve(system, self._own, block, point, free_load.dtype)
        solution = solve(free_load)
        if not system.is_moderate(abs(block.diagonal()), free_load, solution):
            raise singular_at(point, system.matrix_weights)
        return solution, rough

    def _solves(self, point: Array, block: Sparse, is_symmetric: bool) -> tuple[Solve, Solve]:
        """An exact and a rough one. A check's further solves are most of its cost."""
        with self._lock:
            entries = self._pattern.entries(block)
            if self._solver is None or self._solver.count < len(entries):
                self._solver = PatternSolver(self._pattern)
            solver = self._solver
        diagonal = block.diagonal()
        if is_symmetric and (diagonal.real > 0).all():
            factor = solver.cholesky(entries)
            if factor is not None:
                return factor, factor
        lu = solver.lu(entries, self._system.scale)
        if lu is not None:
            rough = partial(lu, refine=False)
            if self._system.is_regular(rough, abs(diagonal)):
                return lu, rough
        raise singular_at(point, self._system.matrix_weights)


@dataclass(frozen=True, eq=False)
class TrueSolutions:
    """Called with points, gives the user's own solutions at the free unknowns, and outputs."""

    assemble: Callable[[Array], Any]
    shape: tuple[int, int]  # the numbers of outputs and of unknowns
    direct: DirectSolver

    @one_thread()
    def __call__(self, points: Array) -> Array:
        rows = []
        for point in points:
            assembly = assembled(self.assemble, point)
            require_shape(assembly, self.shape)
            solution, _ = self.direct.solution(assembly)
            field = self.direct.held.whole_vectors(solution, self.direct.values(assembly))
            rows.append(np.append(solution, assembly.outputs @ field))
        return np.array(rows)
