"""A lower bound for the coercivity of A(p) relative to the product, by the min-theta argument.

The symmetric part of A(p) is a sum of terms with real weights. If each term is positive
semidefinite, it is at least the smallest ratio of a weight to its reference value, times the
sum R at the reference weights. Those are the centre's, unless one vanishes there.

Round-off can leave a term slightly negative. So a Cholesky factorisation only confirms that the
term plus a small multiple of R, its *defect*, is definite, and the defects are taken off the bound.
A skew term has no energy, and may have any weight. A weight may reach zero if the other terms are
definite without it. The signs of the weights are tried at about 770 points of the box, and again
at every query.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.trial_points import weights_all_over
from pdmlib.reduction.matrices.factorisation import Solver
from pdmlib.reduction.matrices.units import hermitian_part, scaled
from pdmlib.reduction.stability.constant import Coercivity
from pdmlib.reduction.stability.definite import (
    ZERO,
    DefiniteSum,
    largest_weights,
    least_eigenvalue,
    typical_weights,
)

_SLIGHT = 1e-5  # a smaller symmetric part may be the round-off of an exported skew term
_HARMLESS_LOSS = 1e-3  # defects that take less than this share off the bound need not be smaller
_DEEP_DIP = 0.01  # a weight that falls so far below its corner values may vanish unseen


class NoMinTheta(ValueError):
    """The min-theta argument does not apply."""


@dataclass(frozen=True)
class MinTheta(Coercivity):
    """The constants of the bound. Their names are those of a model's file."""

    terms: Array  # the semidefinite ones, as columns of `_real_weights`
    reference: Array  # their weights in R
    defects: Array  # each term is only known to be ⪰ −defect · R, which is taken off again
    scale: Array  # R ⪰ scale · product
    lasting: Array  # if some weights reach zero: the places in `terms` of those that do not
    lasting_scale: Array  # those terms alone add up to ⪰ lasting_scale · R
    others: Array  # the terms that are nearly skew, or had the weight zero at every trial point
    other_sizes: Array  # each lies within ± size · R, per unit of weight

    def at(self, points: Array, theta: Array) -> Array:
        weights = _real_weights(theta)
        ratios = weights[:, self.terms] / self.reference
        least = ratios.min(axis=1)
        bound = least - (ratios - least[:, None]) @ self.defects
        if len(self.lasting):
            surplus = ratios[:, self.lasting].min(axis=1) - least
            bound += np.where(least >= -ZERO, self.lasting_scale * surplus, 0)
        if len(self.others):
            magnitudes = np.abs(weights[:, self.others])
            sizes = np.where(magnitudes > 0, self.other_sizes, 0)  # a size may be inf
            bound -= (magnitudes * sizes).sum(axis=1)
        return self.scale * bound


def min_theta(problem: AffineProblem) -> MinTheta:
    """Check that the argument applies, and find its constants. Raises NoMinTheta if not."""
    try:
        trials, theta = weights_all_over(problem.matrix_weights)
    except ValueError:
        raise NoMinTheta("The matrix weights are not finite on the whole box.") from None
    weights = _real_weights(theta)
    center = weights[0]
    largest = largest_weights(weights)

    # Tell the terms that must be semidefinite from those that are only bounded.
    parts, solver, shares = _symmetric_parts(problem)
    is_term = (shares >= _SLIGHT) & (largest != 0)
    terms = np.flatnonzero(is_term)
    others = np.flatnonzero((shares > ZERO) & ~is_term)

    # Each weight must keep the sign of its reference value.
    reference = typical_weights(weights)
    reference[~is_term] = 0
    ratios = weights[:, terms] / reference[terms]
    for q, ratio in zip(terms.tolist(), ratios.T, strict=True):
        if ratio.min() < -ZERO:
            raise NoMinTheta(
                f"The weight of {_name(problem, q)} has changed sign at "
                f"{describe(trials[ratio.argmin()])}, which a smaller box could leave out."
            )

    # R must be definite. Usually it is the symmetric part of A at the centre, factorised already.
    is_center = not len(others) and np.array_equal(reference[terms], center[terms])
    factor = problem.system.energy_factor if is_center else solver.cholesky(reference)
    if factor is None:
        raise NoMinTheta("The symmetric terms together give some vector no positive energy.")
    total = DefiniteSum(parts, reference, solver, factor)

    # Compare each term, the product, and the terms that never vanish with R.
    harmless = _HARMLESS_LOSS * max(ratios.min(), 0) / ratios.max() / len(terms)
    defects = [_defect(problem, total, q, harmless) for q in terms.tolist()]
    scale = 1.0
    if problem.system.given_product is not None or not is_center:
        scale = least_eigenvalue(total.matrix, factor, problem.system.product.matrix)
    lasting = np.flatnonzero(~_may_vanish(problem, trials, ratios))
    lasting_scale = 0.0
    if 0 < len(lasting) < len(terms):
        lasting_scale = total.share(terms[lasting])
    if lasting_scale == 0:
        lasting = np.zeros(0, dtype=int)

    bound = MinTheta(
        terms,
        reference[terms],
        np.array(defects),
        np.array(scale),
        lasting,
        np.array(lasting_scale),
        others,
        np.array([_size(problem, total, q, abs(largest[q])) for q in others.tolist()]),
    )
    failures = trials[bound.at(trials, theta) <= 0]
    if len(failures):
        raise NoMinTheta(
            f"A weight vanishes at {describe(failures[0])}, or nearly, which a smaller box could "
            "leave out. Without its term, some vector has no energy."
        )
    return bound


def _real_weights(theta: Array) -> Array:
    """The symmetric part of θ·A is Re θ times that of A, plus Im θ times that of iA."""
    return np.hstack([theta.real, theta.imag]) if theta.dtype == complex else theta


def _symmetric_parts(problem: AffineProblem) -> tuple[list[Any], Solver, Array]:
    """The matrices of `_real_weights`, their solver, and each one's share of its whole term."""
    matrices = problem.system.matrices
    if problem.symmetric:
        return matrices, problem.system.solver, np.sign([matrix.nnz for matrix in matrices])
    if not problem.matrix_weights.real:
        matrices = matrices + [1j * matrix for matrix in matrices]
    parts = [hermitian_part(matrix) for matrix in matrices]

    def sizes(group: list[Any]) -> Array:
        return np.array([abs(scaled(matrix, problem.system.scale)).max() for matrix in group])

    wholes = sizes(matrices)
    return parts, Solver(parts), sizes(parts) / np.where(wholes > 0, wholes, 1)


def _defect(problem: AffineProblem, total: DefiniteSum, q: int, wanted: float) -> float:
    defect = total.defect(q, total.weights[q], wanted)
    if defect is None:
        raise _not_semidefinite(problem, q)
    return defect


def _size(problem: AffineProblem, total: DefiniteSum, q: int, weight: float) -> float:
    """The size of a nearly skew term, found at its largest weight; inf if that is zero."""
    size = total.size(q, weight) if weight else np.inf
    if size is None:
        raise _not_semidefinite(problem, q)
    return size


def _not_semidefinite(problem: AffineProblem, q: int) -> NoMinTheta:
    return NoMinTheta(
        f"With its weight, {_name(problem, q)} gives some vector v a negative energy vᴴAv: its "
        "symmetric part is not positive semidefinite."
    )


def _may_vanish(problem: AffineProblem, trials: Array, ratios: Array) -> Array:
    """Which weights reach zero, or dip so low inside the box that they may between trial points."""
    is_corner = ((trials == problem.box.lower) | (trials == problem.box.upper)).all(axis=1)
    lowest = ratios.min(axis=0)
    return (lowest <= ZERO) | (lowest < _DEEP_DIP * ratios[is_corner].min(axis=0))


def _name(problem: AffineProblem, q: int) -> str:
    """The user's matrix behind column q of `_real_weights`."""
    return f"matrices[{q % len(problem.matrices)}]"
