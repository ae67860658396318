"""Solving by a few iterations, with the factorisation at the centre of the box as their guide."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array, span_of
from pdmlib.linear.affine import AffineProblem
from pdmlib.linear.system import System

_MOST_ITERATIONS = 40  # about the cost of a factorisation
_ROUGH_REDUCTION = 0.05  # of a round: what is left is then about this share of its change
_MOST_ROUNDS = 12  # they reach round-off


def iteration_pays(problem: AffineProblem) -> bool:
    """Whether a few iterations cost less than a full solve, as they do in 3-D."""
    return problem.solver is None and problem.system.solver.favours_iteration


def roughly_solved(system: System, point: Array) -> Array | None:
    """The solution, to a small share of its range; None if that takes too long."""
    assert system.solve_at_center is not None
    solution = system.solve_at_center(system.load(point))
    for _ in range(_MOST_ROUNDS):
        better = improved(system, point, solution, _ROUGH_REDUCTION)
        if better is None:
            return None
        if np.abs(better - solution).max() <= span_of(better):
            return better
        solution = better
    return solution


def improved(
    system: System, point: Array, guess: Array, reduction: float, round_off: float = 0.0
) -> Array | None:
    """Cut the error of `guess` by about `reduction`; None if that takes too long.

    It is None too if the error would have to fall below `round_off`, relative to `guess`.

    This is the conjugate residual method for A(centre)⁻¹A(p), in the product. SciPy's
    iterations measure in the Euclidean norm, which depends on the units.
    """
    product = system.product
    matrix = system.matrix(system.theta(point))
    precondition = system.solve_at_center
    assert precondition is not None
    residual = precondition(system.load(point) - matrix @ guess)
    goal = reduction * product.norm(residual)
    if goal < round_off * product.norm(guess):
        return None
    if goal == 0:
        return guess
    earlier: list[tuple[Array, Array, Array]] = []
    for _ in range(_MOST_ITERATIONS):
        # A step changes the residual by its effect. The effects are kept orthonormal.
        step = residual
        effect = precondition(matrix @ step)
        for old_step, old_effect, old_dual in earlier:
            overlap = np.vdot(old_dual, effect)
            step = step - overlap * old_step
            effect = effect - overlap * old_effect
        size = product.norm(effect)
        if not size > 0:
            break
        step = step / size
        effect = effect / size
        dual = product.matrix @ effect
        earlier.append((step, effect, dual))

        length = np.vdot(dual, residual)
        guess = guess + length * step
        residual = residual - length * effect
        if product.norm(residual) <= goal:
            return guess
    return None
