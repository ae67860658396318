"""Checks by iterations with the factor at the centre, where a factorisation costs far more.

A check needs few digits. A fit's error comes from the difference of two residuals at one vector,
in which that vector's own error nearly cancels.
"""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.reduction.linear.iteration import iterated
from pdmlib.reduction.linear.system import System
from pdmlib.reduction.matrices.reading import Sparse

_MOST_KEPT = 24  # solutions; each costs a product with every matrix, and saves less than the last
_MOST_FAILURES = 24  # beyond the successes; each costs about as much as a factorisation
_NEW = 1e-8  # of a solution's norm; less is no direction worth keeping
_SOLUTION = 1e-3  # the error of a true solution, over its size
_ERROR = 0.01  # the share of its residual that a fit's error may leave
_SOFTEST = 0.01  # of the centre's diagonal; a softer part could hide its error in a small residual


class Iterations:
    """Solves with whole matrices like the `system`'s, which is definite. None means failure.

    It starts from the projection onto earlier solutions, which also shows how soft a matrix is.
    """

    def __init__(self, system: System, solutions: list[Array]) -> None:
        self._system = system
        self._kept = np.zeros((0, system.dofs))  # orthonormal in the product
        self._failures = 0  # less the successes
        for solution in solutions:
            self._keep(solution)

    @property
    def pay(self) -> bool:
        return self._failures < _MOST_FAILURES

    def solutions(
        self, matrices: list[Sparse], loads: list[Array], least_size: float
    ) -> list[tuple[Array | None, float]]:
        """For loads on the free unknowns: each solution, and the stability of its matrix."""
        kept = self._kept
        columns = np.ascontiguousarray(self._system.dirichlet.whole_vectors(kept).T)
        guesses = []
        stabilities = []
        for matrix, load in zip(matrices, loads, strict=True):
            projected = columns.conj().T @ (matrix @ columns)
            guesses.append(np.linalg.lstsq(projected, kept.conj() @ load)[0] @ kept)
            stabilities.append(np.linalg.svdvals(projected)[-1])
        enough = _SOLUTION * least_size * np.minimum(stabilities, 1)
        solutions = self._solved(matrices, loads, np.array(guesses), 0, enough)
        for solution in solutions:
            if solution is not None:
                self._keep(solution)
        return list(zip(solutions, stabilities, strict=True))

    def errors(
        self, matrices: list[Sparse], residuals: list[Array], stabilities: list[float]
    ) -> list[Array | None]:
        """What causes these residuals, to about two digits."""
        zeros = np.zeros((len(matrices), self._system.dofs))
        reduction = _ERROR * np.sqrt(np.minimum(stabilities, 1))
        return self._solved(matrices, residuals, zeros, reduction, 0)

    def _solved(
        self,
        matrices: list[Sparse],
        loads: list[Array],
        guesses: Array,
        reduction: Array | float,
        enough: Array | float,
    ) -> list[Array | None]:
        system = self._system
        held = system.dirichlet

        def times(columns: Array) -> Array:
            pairs = zip(matrices, held.whole_vectors(columns.T), strict=True)
            return held.free_entries(np.array([matrix @ vector for matrix, vector in pairs])).T

        found = iterated(system, times, np.transpose(loads), guesses, reduction, enough=enough)
        at_center = system.center_matrix.diagonal().real
        for row, matrix in enumerate(matrices):
            if (held.free_entries(matrix.diagonal()).real < _SOFTEST * at_center).any():
                found[row] = None
            self._failures += 1 if found[row] is None else -1
        return found

    def _keep(self, solution: Array) -> None:
        if len(self._kept) == _MOST_KEPT:
            return
        product = self._system.product
        rest = product.new_part(solution, self._kept)
        if product.norm(rest) > _NEW * product.norm(solution):
            self._kept = np.vstack([self._kept, rest / product.norm(rest)])
