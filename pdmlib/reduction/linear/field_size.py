"""The size of a field whose energy flatters it, for its relative error.

An energy grows with whatever is added to a field without changing its range: a constant such as
300 K, a penalty that holds boundary values, or the jump from the free unknowns to the fixed ones.
The *variation* sees none of them:

    variation(u) = 4λ·Σ_i |u_i − mean|²,

where λ is a number with λ·Σ_i |v_i − mean|² ≤ ‖v‖² for all v. A range is at least twice a
standard deviation. So if ‖e‖² ≤ tol·variation(u), then the standard deviation of e is at most
√tol times u's range. The sums leave out unknowns without a diagonal entry, such as multipliers.

A solution may hold several fields, such as a displacement and an absolute temperature. One mean
cannot remove a constant from just one of them, so the variation would be too large. Such a constant
does cancel when one solution is taken from another. With boundary values, the variation is
therefore never allowed above the largest that such a difference has, among a few solutions.

A constant field has no variation but round-off, which no run can beat. So a small share of the
squared norm is always added.

Whether the variation is needed is seen from a few solutions, and never guessed from the matrices:
whatever swamps an energy, it shows in a field whose energy is far larger than its range explains.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pdmlib._support.arrays import Array, span_of
from pdmlib.reduction.linear.system import System
from pdmlib.reduction.matrices.factorisation import Solve
from pdmlib.reduction.matrices.reading import Sparse

MOST_VARIATION = 4  # times the squared norm
_LEAST_VARIATION = 1e-15  # likewise, unless a problem needs another share
_SWAMPED = 300  # squared; from here on, a field has a digit less than its relative error says
_POWER_STEPS = 6  # enough to come within the factor that follows
_POWER_MARGIN = 2  # the power method approaches its answer from below
_CONSTANT = 100  # times a solve's round-off; a smaller range is taken for none
_NO_DIFFERENCE = 1e-22  # times the squared norm; solutions that differ by less are the same
# A variation is compared with the squared round-off of a solve.
_THREE_DIGITS = 1e6  # a smaller one cannot have three right digits
_WITHIN_REACH = 1e12  # with this one, the usual tolerances can be met
_UNNOTICED = 1e-3  # of a variation: so much may be added to it


class Variation:
    """The variation of vectors of the free unknowns. It is scaled by the `softest` error.

    The `solutions` are those at a few points, the centre first.
    """

    def __init__(
        self, system: System, softest: Array, solutions: list[Array], has_values: bool
    ) -> None:
        self._system = system
        product = system.product
        self._weight = 0.0  # a single unknown has no variation
        if softest.any():
            stiffness = (product.norm(softest) / np.linalg.norm(_deviation(system, softest))) ** 2
            self._weight = MOST_VARIATION * stiffness / _POWER_MARGIN

        self.ceiling = np.inf
        if has_values:
            first = solutions[0]
            largest = max(self._about_mean(solution - first) for solution in solutions)
            if largest > _NO_DIFFERENCE * product.norm(first) ** 2:
                self.ceiling = largest

        share = self._share_to_resolve(solutions)
        round_off = product.round_off**2
        self._is_lost = share < _THREE_DIGITS * round_off
        self.least = min(max(_LEAST_VARIATION, _WITHIN_REACH * round_off), _UNNOTICED * share)

    def of(self, vector: Array) -> float:
        least = self.least * self._system.product.norm(vector) ** 2
        return min(self._about_mean(vector), self.ceiling) + least

    def last_column(self, vectors: Array) -> Array:
        """That of the matrix which gives the variation from coefficients of the `vectors`."""
        deviation = _deviation(self._system, vectors[-1])
        column = self._weight * (vectors @ deviation.conj()).conj()
        column[-1] = self._about_mean(vectors[-1])
        return column

    def require_digits(self) -> None:
        """Refuse a field whose range is lost in the round-off of a solve."""
        if self._is_lost:
            raise ValueError(
                "The solution's energy is so much larger than its range explains that round-off "
                "would leave the field fewer than three right digits. If a penalty imposes "
                "boundary values, pass them as dirichlet=(indices, values). If the field holds a "
                "large constant, solve for the difference from that constant."
            )

    def _share_to_resolve(self, solutions: list[Array]) -> float:
        """The smallest variation that must get its digits, over its solution's squared norm."""
        system = self._system
        solutions = [solution for solution in solutions if solution.any()]
        varying = [solution for solution in solutions if not is_constant(system, solution)]
        shares = [self._about_mean(each) / system.product.norm(each) ** 2 for each in varying]
        if not shares:
            return np.inf
        if len(varying) < len(solutions):  # the range falls to zero, and no run can follow it there
            return max(shares)
        return min(shares)

    def _about_mean(self, vector: Array) -> float:
        return self._weight * float(np.linalg.norm(_deviation(self._system, vector))) ** 2


def is_swamped(
    system: System, solutions: list[Array], norms: Iterable[Sparse], softest: Array
) -> bool:
    """Whether an error can be a far larger share of a field's range than of its size in its norm.

    Fields that are all constant have no range to get digits of.
    """
    if all(is_constant(system, solution) for solution in solutions):
        return False
    for solution, norm in zip(solutions, norms, strict=False):
        field = solution[system.in_field]
        if len(system.dirichlet.fixed):
            field = np.append(field, 0)  # the value of the fixed unknowns
        size_of_field = abs(np.vdot(solution, norm @ solution).real)
        size_of_error = abs(np.vdot(softest, norm @ softest).real)  # its largest entry is 1
        if size_of_field > _SWAMPED * size_of_error * span_of(field) ** 2:
            return True
    return False


def softest_error(system: System, among_responses: bool) -> Array:
    """The error that varies most about its mean for its norm, with the largest entry 1.

    A proof must allow for any vector. An estimate need only look `among_responses` of A, which
    matters where a constraint ties an unknown to others that the product makes far stiffer.
    """
    if among_responses and system.solve_at_center:
        response = _largest_response(system, system.solve_at_center)
        if response.any():  # it is not if constraints leave the field no freedom
            return response
    return _largest_response(system, system.product.factor)


def _largest_response(system: System, solve: Solve) -> Array:
    """The power method, for loads on the field that add up to zero. Zero if there is none."""
    vector = np.random.default_rng(0).random(system.dofs)
    for _ in range(_POWER_STEPS):
        vector = solve(_deviation(system, vector))
        largest = np.abs(vector[system.in_field]).max()
        if largest == 0:
            return np.zeros(system.dofs)
        vector /= largest
    return vector


def is_constant(system: System, solution: Array) -> bool:
    noise = system.product.round_off * np.abs(solution).max()
    return span_of(solution[system.in_field]) <= _CONSTANT * noise


def _deviation(system: System, vector: Array) -> Array:
    """The field less its mean, and zero for the unknowns that are no part of the field."""
    return system.in_field * (vector - vector[system.in_field].mean())
