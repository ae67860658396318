"""The size of a solution whose norm flatters it, which a relative error is divided by.

One norm hides whatever has little energy. So the size is the least of a few *measures*.

- With several fields, each field's own squared norm is a measure.
- A field is *swamped* if its energy is far larger than its range explains: by a constant such as
  300 K, by a penalty that holds boundary values, or by the jump from the free unknowns to the fixed
  ones. That is seen from a few solutions. Such a field's *variation* is a measure:

      variation(u) = 4λ·Σ_i |u_i − mean|²,

  where λ is a number with λ·Σ_i |v_i − mean|² ≤ ‖v‖² for all v. A range is at least twice a
  standard deviation. So if ‖e‖² ≤ tol·variation(u), then the standard deviation of e is at most
  √tol times u's range.

Strongly coupled fields count as one, and one mean cannot remove a constant from just one of them.
Such a constant does cancel when one solution is taken from another. With boundary values, a
variation is therefore never allowed above the largest that such a difference has.

Where a measure falls to zero, no run can follow it. So a small share of the squared norm is added.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from pdmlib._support.arrays import EPS, Array, span_of
from pdmlib.reduction.linear.affine import AffineProblem
from pdmlib.reduction.linear.own_solver import prepared_solve
from pdmlib.reduction.linear.system import Product, System
from pdmlib.reduction.matrices.factorisation import Solve
from pdmlib.reduction.matrices.fields import fields_of
from pdmlib.reduction.matrices.reading import Sparse

MOST_MEASURE = 4  # times the squared norm
_LEAST_SHARE = 1e-15  # likewise, unless a problem needs another share
_SWAMPED = 300  # squared; from here on, a field has a digit less than its relative error says
_POWER_STEPS = 6  # enough to come within the factor that follows
_POWER_MARGIN = 2  # the power method approaches its answer from below
_CONSTANT = 100  # times a solve's round-off; a smaller range is taken for none
_NO_DIFFERENCE = 1e-22  # times the squared norm; solutions that differ by less are the same
# A measure is compared with the squared round-off of a solve.
_THREE_DIGITS = 1e6  # a smaller one cannot have three right digits
_WITHIN_REACH = 1e12  # with this one, the usual tolerances can be met
_UNNOTICED = 1e-3  # of a measure: so much may be added to it


class Measure(ABC):
    """The quadratic form vᴴMv of one field, which counts up to its `ceiling`."""

    ceiling = np.inf
    share = np.inf  # the least of a solution's squared norm that must get its digits
    least = 0.0  # the share of the squared norm that is added

    @abstractmethod
    def times(self, vector: Array) -> Array:
        """M·vector."""

    def of(self, vector: Array) -> float:
        return float(abs(np.vdot(vector, self.times(vector))))


class FieldNorm(Measure):
    def __init__(self, product: Sparse, field: Array) -> None:
        self._product = product
        self._field = field

    def times(self, vector: Array) -> Array:
        return self._field * (self._product @ (self._field * vector))


class Variation(Measure):
    """It is scaled by the field's `softest` error, whose squared norm is `softest_size`."""

    def __init__(self, field: Array, softest: Array, softest_size: float) -> None:
        self._field = field
        self._weight = 0.0  # a single unknown has no variation
        if softest.any():
            stiffness = softest_size / np.linalg.norm(_deviation(field, softest)) ** 2
            self._weight = float(MOST_MEASURE * stiffness / _POWER_MARGIN)

    def times(self, vector: Array) -> Array:
        # The second time takes out what round-off has left of a large mean.
        return self._weight * _deviation(self._field, _deviation(self._field, vector))

    def of(self, vector: Array) -> float:
        return self._weight * float(np.linalg.norm(_deviation(self._field, vector))) ** 2


@dataclass(frozen=True, eq=False)
class Size:
    """The squared size of vectors of the free unknowns, unless their squared norm is smaller."""

    name: str  # in words
    measures: list[Measure]
    product: Sparse
    is_lost: bool  # in the round-off of a solve

    def of(self, vector: Array) -> float:
        norm = abs(np.vdot(vector, self.product @ vector))
        return min(min(each.of(vector), each.ceiling) + each.least * norm for each in self.measures)

    def require_digits(self) -> None:
        if self.is_lost:
            raise ValueError(
                f"The solution's energy is so much larger than {self.name} that round-off would "
                "leave fewer than three right digits. If a penalty imposes boundary values, pass "
                "them as dirichlet=(indices, values). If a field holds a large constant, solve for "
                "the difference from that constant. If one field has far less energy than another, "
                "multiply its equations by a large number."
            )


def find_size(
    problem: AffineProblem,
    solutions: list[Array],
    norm_at: Callable[[int], Sparse],
    has_values: bool,
    among_responses: bool,
) -> Size | None:
    """The size, from the `solutions` at a few points, the centre first; None if the norm will do.

    `norm_at` gives the matrix that measures errors there. With boundary values, every field counts
    as swamped. `_softest_error` explains the last argument.
    """
    system = problem.system
    product = system.product
    fields = _loaded_fields(problem, solutions)
    measures: list[Measure] = []
    for field, rows in fields:
        loaded = [solutions[row] for row in rows]
        norm = FieldNorm(product.matrix, field)
        may_vanish = False
        if len(fields) > 1:
            may_vanish = len(rows) < len(solutions) or _changes_sign(norm, loaded)
            _set_shares(norm, product, loaded, may_vanish)
            measures.append(norm)

        entries = field & system.in_field
        if not entries.any():  # a constant in a constraint makes the other fields the weakest
            continue
        softest = field * _softest_error(system, entries, among_responses)
        varying = [each for each in loaded if not _is_constant(product, each[entries])]
        holds_zero = len(fields) == 1 and len(system.dirichlet.fixed) > 0
        is_swamped = any(
            _is_swamped(field * solutions[row], entries, norm_at(row), softest, holds_zero)
            for row in rows
        )
        if has_values or (varying and is_swamped):
            variation = Variation(entries, softest, product.norm(softest) ** 2)
            if has_values:
                variation.ceiling = _largest_difference(variation, norm, solutions)
            if varying and len(varying) < len(loaded):  # the range falls to zero
                varying = [max(varying, key=partial(_share, variation, product))]
            _set_shares(variation, product, varying, may_vanish)
            measures.append(variation)
    if not measures:
        return None

    name = "the weakest field" if len(fields) > 1 else "the field"
    if any(isinstance(measure, Variation) for measure in measures):
        name += "'s variation"
    is_lost = min(measure.share for measure in measures) < _THREE_DIGITS * product.round_off**2
    return Size(name, measures, product.matrix, is_lost)


def _set_shares(
    measure: Measure, product: Product, solutions: list[Array], may_vanish: bool
) -> None:
    """A measure is followed as far down as a run can go, unless its field is known to vanish."""
    measure.share = min((_share(measure, product, each) for each in solutions), default=np.inf)
    measure.least = _UNNOTICED * measure.share
    if not may_vanish or not solutions:
        within_reach = max(_LEAST_SHARE, _WITHIN_REACH * product.round_off**2)
        measure.least = min(measure.least, within_reach)


def _share(measure: Measure, product: Product, solution: Array) -> float:
    return measure.of(solution) / product.norm(solution) ** 2


def _loaded_fields(problem: AffineProblem, solutions: list[Array]) -> list[tuple[Array, list[int]]]:
    """Each field that is more than round-off in some of the solutions, with the numbers of those.

    No share of the norm can tell that, since a true field may be far below another one's noise. So
    the round-off in the equations is solved for.
    """
    system = problem.system
    fields = fields_of(system.matrices, system.center, system.scale)
    if len(fields) == 1:
        return [(fields[0], [row for row, each in enumerate(solutions) if each.any()])]
    if problem.solver is None:
        solve = system.solve_at_center
    else:
        kind = np.result_type(*solutions)
        solve = prepared_solve(system, problem.solver, problem.box.center, kind)
    assert solve is not None
    random = np.random.default_rng(0).standard_normal(system.dofs)
    sizes = abs(system.center_matrix)
    noises = [solve(EPS * random * (sizes @ abs(each))) for each in solutions]

    loaded = []
    for field in fields:
        norm = FieldNorm(system.product.matrix, field)
        pairs = enumerate(zip(solutions, noises, strict=True))
        rows = [row for row, (u, noise) in pairs if norm.of(u) > _THREE_DIGITS * norm.of(noise)]
        if rows:
            loaded.append((field, rows))
    return loaded


def _changes_sign(norm: FieldNorm, solutions: list[Array]) -> bool:
    return any(np.vdot(u, norm.times(v)).real < 0 for u, v in combinations(solutions, 2))


def _largest_difference(variation: Variation, norm: FieldNorm, solutions: list[Array]) -> float:
    largest = max(variation.of(solution - solutions[0]) for solution in solutions)
    return largest if largest > _NO_DIFFERENCE * norm.of(solutions[0]) else np.inf


def _is_swamped(
    solution: Array, entries: Array, norm: Sparse, softest: Array, holds_zero: bool
) -> bool:
    """Whether an error can be a far larger share of a field's range than of its size in `norm`."""
    values = solution[entries]
    if holds_zero:
        values = np.append(values, 0)
    size_of_field = abs(np.vdot(solution, norm @ solution).real)
    size_of_error = abs(np.vdot(softest, norm @ softest).real)  # its largest entry is 1
    return bool(size_of_field > _SWAMPED * size_of_error * span_of(values) ** 2)


def _softest_error(system: System, field: Array, among_responses: bool) -> Array:
    """The error that varies most about the field's mean for its norm, with the largest entry 1.

    A proof must allow for any vector. An estimate need only look `among_responses` of A, which
    matters where a constraint ties an unknown to others that the product makes far stiffer.
    """
    if among_responses and system.solve_at_center:
        response = _largest_response(field, system.solve_at_center)
        if response.any():  # it is not if constraints leave the field no freedom
            return response
    return _largest_response(field, system.product.factor)


def _largest_response(field: Array, solve: Solve) -> Array:
    """The power method, for loads on the field that add up to zero. Zero if there is none."""
    vector = np.random.default_rng(0).random(len(field))
    for _ in range(_POWER_STEPS):
        vector = solve(_deviation(field, vector))
        largest = np.abs(vector[field]).max()
        if largest == 0:
            return np.zeros(len(field))
        vector /= largest
    return vector


def _is_constant(product: Product, values: Array) -> bool:
    return span_of(values) <= _CONSTANT * product.round_off * np.abs(values).max()


def _deviation(field: Array, vector: Array) -> Array:
    """The field less its mean, and zero for all other unknowns."""
    return field * (vector - vector[field].mean())
