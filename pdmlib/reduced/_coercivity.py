"""Lower bounds for the coercivity of A(p) relative to the product, by the min-theta argument.

The symmetric part of A(p) is a sum of terms with real weights. If each term is positive
semidefinite, it is at least the smallest ratio of a weight to its reference value, times the
sum at the reference weights. Those are the centre's, unless one vanishes there.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib._support.functions import require_rowwise
from pdmlib._support.progress import working
from pdmlib.problems import AffineProblem
from pdmlib.problems.dirichlet import identity_row_hint
from pdmlib.problems.solver import Solver
from pdmlib.problems.units import hermitian_part, scaled
from pdmlib.problems.weights import Weights
from pdmlib.reduced._definite import DefiniteSum, least_eigenvalue

REMEDY = (
    'Use ReducedBasis(problem, error="estimate"), which needs no constant. Or pass coercivity= '
    'to AffineProblem, a function that bounds it from below, or use error="residual".'
)
_ZERO = 1e-14  # relative: round-off in a weight or in a matrix entry
_SLIGHT = 1e-5  # a smaller symmetric part may be the round-off of an exported skew term


class _NoMinTheta(ValueError):
    """The min-theta bound does not apply."""


@dataclass(frozen=True)
class MinTheta:
    """Maps matrix weights to a coercivity bound. R stands for the sum at the reference weights."""

    terms: Array  # the semidefinite ones, as columns of `real_weights`
    reference: Array
    defects: Array  # each term is only known to be ⪰ −defect · R, which is taken off again
    scale: Array  # R ⪰ scale · product
    # Where some weights fade to zero, the `lasting` terms alone add up to ⪰ lasting_scale · R.
    lasting: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    lasting_scale: Array = field(default_factory=lambda: np.zeros(()))
    # The other terms lie within ± size · R, per unit of weight.
    others: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    other_sizes: Array = field(default_factory=lambda: np.zeros(0))

    def __call__(self, theta: Array) -> Array:
        weights = real_weights(theta)
        ratios = weights[:, self.terms] / self.reference
        least = ratios.min(axis=1)
        bound = least - (ratios - least[:, None]) @ self.defects
        if len(self.lasting):
            surplus = ratios[:, self.lasting].min(axis=1) - least
            bound += self.lasting_scale * surplus * (least >= -_ZERO)
        if len(self.others):
            present = np.abs(weights[:, self.others])
            bound -= (present * np.where(present > 0, self.other_sizes, 0)).sum(axis=1)
        return np.asarray(self.scale * bound)


def real_weights(theta: Array) -> Array:
    """The symmetric part of θ·A is Re θ times that of A, plus Im θ times that of iA."""
    return np.hstack([theta.real, theta.imag]) if theta.dtype == complex else theta


def find_coercivity(problem: AffineProblem) -> Weights | MinTheta | str:
    """The user's bound, the min-theta bound, or the reason why there is none."""
    if problem.system.energy_factor is None:
        return (
            "The symmetric part of A at the centre of the box is not positive definite, so the "
            'problem is not coercive. Use ReducedBasis(problem, error="estimate"), or check the '
            f"signs and boundary conditions.{identity_row_hint(problem.matrices)}"
        )
    if problem.coercivity is not None:
        given = Weights("coercivity", problem.box, 1, problem.coercivity)
        require_rowwise(given.at, problem.probes, given.name)
        return given
    try:
        with working("checking that each term is semidefinite"):
            return _min_theta(problem)
    except _NoMinTheta as reason:
        return f"{reason} {REMEDY}{identity_row_hint(problem.matrices)}"


def _min_theta(problem: AffineProblem) -> MinTheta:
    system, count = problem.system, len(problem.matrices)
    probes, theta = _probed_weights(problem)
    weights = real_weights(theta)
    largest = weights[np.abs(weights).argmax(axis=0), np.arange(weights.shape[1])]
    if problem.symmetric:
        parts, solver, shares = (
            problem.matrices,
            system.solver,
            np.sign([m.nnz for m in problem.matrices]),
        )
    else:
        wholes = [unit * m for unit in (1, 1j) for m in problem.matrices][: len(largest)]
        parts = [hermitian_part(whole) for whole in wholes]
        sizes = [[abs(scaled(m, system.scale)).max() for m in group] for group in (parts, wholes)]
        solver, shares = Solver(parts), np.divide(sizes[0], np.maximum(sizes[1], 1e-300))
    others = np.flatnonzero((shares > _ZERO) & ((shares < _SLIGHT) | (largest == 0)))
    terms = np.flatnonzero((shares >= _SLIGHT) & (largest != 0))
    reference = np.zeros(len(parts))
    reference[terms] = np.where(abs(weights[0]) > _ZERO * abs(largest), weights[0], largest)[terms]
    ratios = weights[:, terms] / reference[terms]
    for column in np.flatnonzero(ratios.min(axis=0) < -_ZERO):
        raise _NoMinTheta(
            f"The weight of matrices[{terms[column] % count}] has changed sign at "
            f"{describe(probes[ratios[:, column].argmin()])}, so the min-theta coercivity bound "
            "applies only to a smaller box."
        )

    as_at_center = not len(others) and (reference == weights[0])[terms].all()
    factor = system.energy_factor if as_at_center else solver.cholesky(reference)
    if factor is None:
        raise _NoMinTheta("The terms that are symmetric do not add up to a definite matrix.")
    total = DefiniteSum(parts, reference, solver, factor)

    def defect(q: int, weight: float, wanted: float = 1e-9) -> float:
        found = total.defect(q, weight, wanted)
        if found is None:
            raise _NoMinTheta(
                f"The symmetric part of matrices[{q % count}], with its weight, is not positive "
                "semidefinite, so the min-theta coercivity bound does not apply."
            )
        return found

    def size(q: int) -> float:
        weight = abs(largest[q])
        return max(defect(q, weight), defect(q, -weight)) / weight if weight else np.inf

    harmless = 1e-3 * max(ratios.min(), 0) / ratios.max() / len(terms)
    defects = np.array([defect(q, reference[q], harmless) for q in terms.tolist()])
    scale = 1.0
    if system.given_product is not None or not as_at_center:
        scale = least_eigenvalue(total.matrix, factor, problem.product)
    lasting, lasting_scale = np.flatnonzero(~_fading(ratios, probes, problem)), 0.0
    if 0 < len(lasting) < len(terms):
        lasting_scale = total.share(terms[lasting])
    bound = MinTheta(
        terms,
        reference[terms],
        defects,
        np.array(scale),
        lasting if lasting_scale else lasting[:0],
        np.array(lasting_scale),
        others,
        np.array([size(q) for q in others.tolist()]),
    )
    for point in probes[bound(theta) <= 0]:
        raise _NoMinTheta(
            f"A weight vanishes at {describe(point)}, or nearly, and the other terms are not "
            "definite without it, so the min-theta coercivity bound applies only to a smaller box."
        )
    return bound


def _probed_weights(problem: AffineProblem) -> tuple[Array, Array]:
    """Points all over the box, the centre first, and the matrix weights there."""
    box = problem.box
    few = np.vstack([box.center, box.lower, box.upper])
    for probes in np.vstack([few, box.sample(256, "corners"), box.sample(512)]), few:
        with suppress(ValueError):  # they may be undefined where the parameters are infeasible
            return probes, problem.matrix_weights.at(probes)
    raise _NoMinTheta("The matrix weights are not finite on the whole box.")


def _fading(ratios: Array, probes: Array, problem: AffineProblem) -> Array:
    """The weights that reach zero, or dip so low inside the box that they may between probes."""
    corners = ((probes == problem.box.lower) | (probes == problem.box.upper)).all(axis=1)
    lowest = ratios.min(axis=0)
    return np.asarray((lowest <= _ZERO) | (lowest < 0.01 * ratios[corners].min(axis=0)))
