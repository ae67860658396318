"""What a fit is measured with: a norm, and the solutions at a few points.

It decides what errors are relative to. The problem passes that on to its basis.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.reduction.assembler._assemblies import Assembly
from pdmlib.reduction.assembler._direct import DirectSolver, cleared_rows, values_of_rows
from pdmlib.reduction.assembler._iterated import Iterations
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.field_size import find_size
from pdmlib.reduction.linear.system import Product, System
from pdmlib.reduction.matrices.factorisation import Solve, factored
from pdmlib.reduction.matrices.reading import Sparse
from pdmlib.reduction.matrices.units import positive_version

_LEAST_SHIFT = -48  # as a power of two; less is round-off of the diagonal
_MOST_SHIFT = 16  # likewise; more than any row has entries
_SEMIDEFINITE = -36  # likewise; a matrix that needs a smaller shift has no negative part
_POWER_STEPS = 4
# Nothing can be relative to a solution that vanishes, so a size counts as at least these shares.
_BESIDE_ZERO = 1e-3  # of a typical one, if a trial solution's is zero
_BESIDE_ROUND_OFF = 1e-9  # of the least one, since a load may pass through zero elsewhere
_SHARPEST_PEAK = 1e-3  # of the least stability that was met; a sharper one counts as undamped


class Reference:
    """Made from the assemblies at the trial points, the centre first, and the user's options."""

    def __init__(self, box: Box, trials: list[Assembly], options: dict[str, Any]) -> None:
        center = trials[0]
        reads_rows = options["dirichlet"] is None and options["dirichlet_weights"] is None
        if reads_rows:
            rows = cleared_rows(trials)
            options = options | {"dirichlet": (rows, values_of_rows(center, rows))}
        # The problem at the centre checks the options, and says what is missing if it is singular.
        problem = AffineProblem(box, center.matrix, center.load, _one, **options)
        self.system = problem.system
        self.system.product = _product(self.system)
        self.product = self.system.product
        self.held = self.system.dirichlet
        self.direct = DirectSolver(self.system, reads_rows, problem.solver)
        is_complex = any(np.iscomplexobj(trial.matrix.data) for trial in trials)
        self.may_resonate = is_complex or self.system.energy_factor is None

        random = np.random.default_rng(0).standard_normal(self.system.dofs)
        self.rough = self._normalised(self.product.factor.backward(random))
        self.smooth = self._normalised(self.product.factor(random * self.system.scale))
        self.least_stability = 1.0  # of all the systems that were solved
        self.softest_modes: dict[bytes, complex] = {}  # by point: the eigenvalue nearest to zero
        self.solutions = [self.solution(trial)[0] for trial in trials]

        has_values = any(self.direct.values(trial).any() for trial in trials)

        def norm_at(row: int) -> Sparse:
            if self.system.is_definite_at_center:
                return self.held.free_block(trials[row].matrix)
            return self.product.matrix

        among_responses = problem.solver is None
        self.found_size = find_size(problem, self.solutions, norm_at, has_values, among_responses)
        if self.found_size:
            self.found_size.require_digits()

        self.least_size = 0.0
        sizes = [self.size(each) for each in self.solutions if each.any()]
        if len(sizes) == len(trials):
            self.least_size = _BESIDE_ROUND_OFF * min(sizes)
        elif sizes:
            self.least_size = _BESIDE_ZERO * float(np.median(sizes))

        self.iterations = None
        may_iterate = problem.solver is None and self.system.is_definite_at_center
        if may_iterate and sizes and not self.system.solver.is_quick:
            self.iterations = Iterations(self.system, self.solutions)
        self.smallest = min(sizes, default=0.0)  # of those sizes that are not zero

    def solution(self, assembly: Assembly) -> tuple[Array, Solve]:
        """As for a `DirectSolver`. The system's stability is noted on the way."""
        solution, solve = self.direct.solution(assembly)
        self._note_stability(assembly.point, solve)
        return solution, solve

    def note_mode(self, point: Array, eigenvalue: complex) -> None:
        self.softest_modes[point.tobytes()] = eigenvalue
        self.least_stability = min(self.least_stability, abs(eigenvalue))

    def size(self, solution: Array) -> float:
        """What the norm of an error is divided by."""
        size = self.product.norm(solution)
        if self.found_size:
            size = min(size, np.sqrt(self.found_size.of(solution)))
        return max(size, self.least_size)

    @property
    def peak_stability(self) -> float | None:
        """That at a damped resonance, which no check is likely to hit; None if there is none.

        Where an eigenvalue passes zero, only its damping is left.
        """
        modes = np.array(list(self.softest_modes.values()))
        damping = abs(modes.imag).min()
        passes_zero = modes.real.min() < 0 < modes.real.max()
        if passes_zero and damping > _SHARPEST_PEAK * self.least_stability:
            return min(damping, self.least_stability)
        return None

    def _note_stability(self, point: Array, solve: Solve) -> None:
        """Roughly the least factor by which A stretches a vector, by inverse iteration."""
        vector = self.smooth
        for _ in range(_POWER_STEPS):
            load = self.product.matrix @ vector
            response = solve(load)
            growth = self.product.norm(response)
            self.least_stability = min(self.least_stability, 1 / growth)
            vector = response / growth
        self.softest_modes[point.tobytes()] = np.vdot(response, load) / growth**2

    def _normalised(self, vector: Array) -> Array:
        return vector / self.product.norm(vector)


def _one(points: Array) -> Array:
    return np.ones(len(points))


def _product(system: System) -> Product:
    """The system's own product, unless that is its last resort, a diagonal matrix.

    A wave's matrix K − k²M comes in one piece, so the sign of M cannot be turned. Adding twice the
    least share of the diagonal that makes it definite gives much the same as K + k²M.

    A body that only multipliers hold needs next to none, and gets A's least eigenvalue instead.
    """
    is_diagonal = system.product.matrix.nnz == system.dofs
    if system.given_product is not None or system.energy_factor or not is_diagonal:
        return system.product
    matrix = positive_version(system.matrices, system.center, system.scale)
    diagonal = sparse.diags_array(system.scale**2, format="csr")
    too_small = _LEAST_SHIFT
    enough = _MOST_SHIFT
    while enough - too_small > 1:
        middle = (too_small + enough) // 2
        if factored(matrix + 2.0**middle * diagonal) is None:
            too_small = middle
        else:
            enough = middle
    shift = 2.0 ** (enough + 1)
    if enough < _SEMIDEFINITE:
        shift = max(shift, _least_eigenvalue(system))
    matrix = matrix + shift * diagonal
    factor = factored(matrix)
    assert factor is not None
    return Product("a norm made of A and a multiple of its diagonal", matrix, factor)


def _least_eigenvalue(system: System) -> float:
    """Roughly the least in size, of A at the centre with the units taken out."""
    solve = system.solve_at_center
    assert solve is not None
    vector = np.random.default_rng(0).standard_normal(system.dofs)
    for _ in range(_POWER_STEPS):
        vector = system.scale * solve(system.scale * vector / np.linalg.norm(vector))
    return float(1 / np.linalg.norm(vector))
