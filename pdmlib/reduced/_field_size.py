"""Whether a field's energy is swamped, and the variation that then measures it.

`online/variation.py` defines the variation. Whether it is needed is seen from a few solutions, and
never guessed from the matrices: whatever swamps an energy, it shows in a field whose energy is far
larger than its range would explain.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pdmlib._support.arrays import Array, span_of
from pdmlib._support.progress import working
from pdmlib.linear import AffineProblem
from pdmlib.linear.iteration import iteration_pays, roughly_solved
from pdmlib.linear.system import System
from pdmlib.matrices.factorisation import Solve
from pdmlib.reduced._solutions import Solutions
from pdmlib.reduced.online.variation import LEAST_VARIATION, MOST_VARIATION, ReducedVariation
from pdmlib.reduced.stability.coercivity import Coercivity, NoCoercivity

_SWAMPED = 300  # squared; from here on, a field has a digit less than its relative error says
_POWER_STEPS = 6  # enough to come within the factor that follows
_POWER_MARGIN = 2  # the power method approaches its answer from below
_CONSTANT = 100  # times a solve's round-off; a smaller range is taken for none
_NO_DIFFERENCE = 1e-22  # times the squared norm; solutions that differ by less are the same
# A variation is compared with the squared round-off of a solve.
_THREE_DIGITS = 1e6  # a smaller one cannot have three right digits
_WITHIN_REACH = 1e12  # with this one, the usual tolerances can be met
_UNNOTICED = 1e-3  # of a variation: so much may be added to it


class Probe(NamedTuple):
    """A full solution, at the free unknowns."""

    point: Array
    solution: Array


class Variation:
    """The variation of vectors of the free unknowns. It is scaled by the `softest` error."""

    def __init__(self, system: System, softest: Array, probes: list[Probe]) -> None:
        self._system = system
        product = system.product
        self._weight = 0.0  # a single unknown has no variation
        if softest.any():
            stiffness = (product.norm(softest) / np.linalg.norm(_deviation(system, softest))) ** 2
            self._weight = MOST_VARIATION * stiffness / _POWER_MARGIN

        self._ceiling = np.inf
        if system.dirichlet.values.any():
            first = probes[0].solution
            largest = max(self._about_mean(probe.solution - first) for probe in probes)
            if largest > _NO_DIFFERENCE * product.norm(first) ** 2:
                self._ceiling = largest

        share = self._share_to_resolve(probes)
        round_off = product.round_off**2
        self.is_lost = share < _THREE_DIGITS * round_off
        self._least = min(max(LEAST_VARIATION, _WITHIN_REACH * round_off), _UNNOTICED * share)

    def of(self, vector: Array) -> float:
        least = self._least * self._system.product.norm(vector) ** 2
        return min(self._about_mean(vector), self._ceiling) + least

    def empty(self) -> ReducedVariation:
        return ReducedVariation(np.zeros((0, 0)), np.array(self._ceiling), np.array(self._least))

    def extended(self, reduced: ReducedVariation, vectors: Array) -> ReducedVariation:
        """For the orthonormal `vectors`, from that for all but the last."""
        deviation = _deviation(self._system, vectors[-1])
        column = self._weight * (vectors @ deviation.conj()).conj()
        matrix = np.pad(reduced.matrix, (0, 1)).astype(column.dtype)
        matrix[-1] = column.conj()
        matrix[:, -1] = column
        matrix[-1, -1] = self._about_mean(vectors[-1])
        return ReducedVariation(matrix, reduced.ceiling, reduced.least)

    def _share_to_resolve(self, probes: list[Probe]) -> float:
        """The smallest variation that must get its digits, over its solution's squared norm."""
        system = self._system
        solutions = [probe.solution for probe in probes if probe.solution.any()]
        varying = [solution for solution in solutions if not _is_constant(system, solution)]
        shares = [self._about_mean(each) / system.product.norm(each) ** 2 for each in varying]
        if not shares:
            return np.inf
        if len(varying) < len(solutions):  # the range falls to zero, and no run can follow it there
            return max(shares)
        return min(shares)

    def _about_mean(self, vector: Array) -> float:
        return self._weight * float(np.linalg.norm(_deviation(self._system, vector))) ** 2


def find_variation(
    problem: AffineProblem,
    coercivity: Coercivity,
    solutions: Solutions,
    relative: bool,
    in_energy: bool,
) -> Variation | None:
    """The variation, if relative errors need it. They are `in_energy`, or else in the product."""
    system = problem.system
    has_values = system.dirichlet.values.any()
    if not relative and not has_values:
        return None
    with working("solving at a few points, to see the field's range"):
        probes = _probes(problem, solutions)
        softest = _softest(problem, coercivity)
    # With boundary values, the energy of the free unknowns is not that of the field.
    if not has_values and not _is_swamped(system, probes, softest, in_energy):
        return None
    variation = Variation(system, softest, probes)
    if relative and variation.is_lost:
        raise ValueError(
            "The solution's energy is so much larger than its range explains that round-off would "
            "leave the field fewer than three right digits. If a penalty imposes boundary values, "
            "pass them as dirichlet=(indices, values). If the field holds a large constant, solve "
            "for the difference from that constant."
        )
    return variation


def _probes(problem: AffineProblem, solutions: Solutions) -> list[Probe]:
    """The solutions at the centre, at three other points, and at the two ends of the box."""
    center, *inner = problem.probes
    probes = _solved(problem, solutions, np.array([center]))
    for points in inner, [problem.box.lower, problem.box.upper]:
        with suppress(Exception), np.errstate(all="ignore"):  # they may lie where no run will go
            probes += _solved(problem, solutions, np.array(points))
    return probes


def _solved(problem: AffineProblem, solutions: Solutions, points: Array) -> list[Probe]:
    if not iteration_pays(problem):
        return list(map(Probe, points, solutions(points)))
    probes = []
    for point in points:
        solution = roughly_solved(problem.system, point)
        if solution is None:
            (solution,) = solutions(point[None])
        probes.append(Probe(point, solution))
    return probes


def _is_swamped(system: System, probes: list[Probe], softest: Array, in_energy: bool) -> bool:
    """Whether an error can be a far larger share of a field's range than of its size."""
    if all(_is_constant(system, probe.solution) for probe in probes):
        return False
    for point, solution in probes:
        field = solution[system.in_field]
        if len(system.dirichlet.fixed):
            field = np.append(field, 0)  # the value of the fixed unknowns
        norm = system.matrix(system.theta(point)) if in_energy else system.product.matrix
        size_of_field = abs(np.vdot(solution, norm @ solution).real)
        size_of_error = abs(np.vdot(softest, norm @ softest).real)  # its largest entry is 1
        if size_of_field > _SWAMPED * size_of_error * span_of(field) ** 2:
            return True
    return False


def _softest(problem: AffineProblem, coercivity: Coercivity) -> Array:
    """The error that varies most about its mean for its norm, with the largest entry 1.

    A proof must allow for any vector. An estimate need only allow for the responses of A, which
    matters where a constraint ties an unknown to others that the product makes far stiffer.
    """
    system = problem.system
    is_unproven = isinstance(coercivity, NoCoercivity) and coercivity.turned is None
    if is_unproven and problem.solver is None and system.solve_at_center:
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


def _is_constant(system: System, solution: Array) -> bool:
    noise = system.product.round_off * np.abs(solution).max()
    return span_of(solution[system.in_field]) <= _CONSTANT * noise


def _deviation(system: System, vector: Array) -> Array:
    """The field less its mean, and zero for the unknowns that are no part of the field."""
    return system.in_field * (vector - vector[system.in_field].mean())
