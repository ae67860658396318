"""Finding the constants of `TurnedMinTheta`, and confirming each by a factorisation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.reduction.linear.system import System, weighted_sum
from pdmlib.reduction.linear.trial_points import weights_all_over
from pdmlib.reduction.matrices.factorisation import Solver
from pdmlib.reduction.matrices.units import hermitian_part, scaled
from pdmlib.reduction.stability.definite import (
    SMALL_DEFECT,
    ZERO,
    DefiniteSum,
    largest_weights,
    least_eigenvalue,
    typical_weights,
)
from pdmlib.reduction.stability.turned import TurnedMinTheta

_SLIGHT = 1e-7  # a smaller part of a matrix may be the round-off of its export
_EXACT_FIT = 1e-10  # the share of the squared entries that it misses
_UNUSED = 1e-9  # a part with a smaller share in a fit is there by round-off
_FIRST_TRY = 0.99  # of the multiple that the diagonals allow, to leave room for round-off
_RETREAT = 0.3  # the factor on a multiple that a factorisation has refuted
_MOST_RETREATS = 6  # a smaller multiple would give a useless bound


class _Parts(NamedTuple):
    """The problem's matrix q is Σ phases[q, j]·matrices[j], of Hermitian `matrices`."""

    matrices: list[Any]
    phases: Array
    sizes: Array  # each one's largest entry, with the units taken out
    is_slight: Array  # beside the matrix that it comes from


def turned_min_theta(system: System, reason: str) -> TurnedMinTheta | None:
    """The bound of a system that lacks a coercivity for this `reason`; None if it fails too."""
    if system.matrix_weights.real and not any(map(np.iscomplexobj, system.matrices)):
        return None  # nothing damps
    try:
        trials, theta = weights_all_over(system.matrix_weights)
    except ValueError:
        return None
    parts = _signed_parts(system)
    weights = theta @ parts.phases

    # R has each part with the size of its weight at the centre, or else with its largest.
    typical = typical_weights(weights)
    reference = np.where(parts.is_slight, 0, abs(typical))
    solver = Solver(parts.matrices)
    factor = solver.cholesky(reference, reused=True)
    if factor is None:
        return None
    total = DefiniteSum(parts.matrices, reference, solver, factor)

    # The stiffness is large at all frequencies. The mass opposes it, and damping lies between.
    main = np.flatnonzero(reference)
    stiffest = main[(abs(weights).min(axis=0) * parts.sizes)[main].argmax()]
    angles = abs(np.angle(typical[main] / typical[stiffest]))
    is_stiff = angles < np.pi / 4
    is_mass = angles > 3 * np.pi / 4

    # Row j of `split` writes part j as a rest, in its own column, and multiples of the others.
    split = np.eye(len(reference))
    for j in main[~is_stiff & ~is_mass]:
        fit = _fit(parts.matrices, j, main[is_stiff], main[is_mass], system.scale)
        split[j] += _confirmed(parts.matrices, j, fit, total)
    bound = TurnedMinTheta(
        mixing=(parts.phases @ split)[:, main] / (reference @ split)[main],
        stiff=np.flatnonzero(is_stiff),
        share=np.array(total.share(main[is_stiff])),
        slack=np.zeros(len(system.matrices)),
        scale=np.array(1.0),
        reason=reason,
    )
    z = theta @ bound.mixing
    if _changes_side(z[:, is_mass], z[:, main == stiffest]) or not bound.at(trials, theta).all():
        return None

    # Only now is it worth a factorisation for each part.
    slack = _slack(parts, total, split, bound.mixing, abs(largest_weights(weights)))
    if slack is None:
        return None
    scale = least_eigenvalue(total.matrix, factor, system.product.matrix)
    bound = replace(bound, slack=slack, scale=np.array(scale))
    return bound if bound.at(trials, theta).all() else None


def _signed_parts(system: System) -> _Parts:
    """Split each matrix as H + iS, with the signs that give H and S a positive diagonal."""
    found = []
    for matrix, row in zip(system.matrices, np.eye(len(system.matrices)), strict=True):
        whole = abs(scaled(matrix, system.scale)).max()
        for phase in 1, 1j:
            part = hermitian_part(matrix / phase)
            size = abs(scaled(part, system.scale)).max()
            sign = 1 if part.diagonal().real.sum() >= 0 else -1
            if size > ZERO * whole:
                found.append((sign * part, sign * phase * row, size, size < _SLIGHT * whole))
    matrices, phases, sizes, is_slight = zip(*found, strict=True)
    return _Parts(list(matrices), np.array(phases).T, np.array(sizes), np.array(is_slight))


def _fit(parts: list[Any], j: int, stiffness: Array, mass: Array, scale: Array) -> Array:
    """Numbers c ≥ 0 for which Σ c·parts is close to the damping parts[j], entry by entry.

    Rayleigh damping fits exactly. Any other is compared with the stiffness or the mass alone,
    since a misfit that is small in the entries can be large for a smooth mode.
    """
    from scipy.optimize import nnls  # only here, since it is slow to import

    unitless = [scaled(part, scale) for part in parts]
    gram = np.array([[a.conj().multiply(b).sum().real for a in unitless] for b in unitless])
    norms = np.sqrt(gram.diagonal())
    cosines = gram / np.outer(norms, norms)

    def by(group: Array) -> Array:
        shares = np.zeros(len(parts))
        if len(group):
            shares[group], _ = nnls(cosines[group][:, group], cosines[group, j])
        return np.where(shares > _UNUSED, shares, 0)

    def misfit(shares: Array) -> float:
        return 1 - 2 * shares @ cosines[j] + shares @ cosines @ shares

    shares = by(np.append(stiffness, mass))
    if misfit(shares) > _EXACT_FIT:
        shares = min(by(stiffness), by(mass), key=misfit)
    return shares * norms[j] / norms


def _confirmed(parts: list[Any], j: int, fit: Array, total: DefiniteSum) -> Array:
    """A large multiple of `fit` whose sum parts[j] exceeds, or else zeros."""
    fitted = weighted_sum(parts, fit).diagonal().real
    allowed = np.min(parts[j].diagonal().real[fitted > 0] / fitted[fitted > 0], initial=1)
    if allowed > 0 and fit.any():
        for retreats in range(_MOST_RETREATS):
            tried = _FIRST_TRY * allowed * _RETREAT**retreats * fit
            rest = np.eye(len(parts))[j] - tried
            if total.is_semidefinite(total.weights[j] * rest, SMALL_DEFECT):
                return tried
    return np.zeros(len(parts))


def _changes_side(masses: Array, stiffness: Array) -> bool:
    """Whether the damping has both signs, and so passes through zero between trial points."""
    products = masses * stiffness.conj()
    above = products.imag > ZERO * abs(products)
    below = products.imag < -ZERO * abs(products)
    return bool((above.any(axis=0) & below.any(axis=0)).any())


def _slack(
    parts: _Parts, total: DefiniteSum, split: Array, mixing: Array, largest: Array
) -> Array | None:
    """What round-off in each matrix can take off the distance. None if a part is indefinite."""
    slack = np.zeros(len(mixing))
    for j, weight in enumerate(total.weights @ split):
        if weight == 0:  # it is slight, or its weight is zero at every trial point
            size = total.size(j, max(largest[j], ZERO / parts.sizes[j]))
            if size is None:
                return None
            slack += abs(parts.phases[:, j]) * size
            continue
        is_rest = np.count_nonzero(split[j]) > 1  # which has been confirmed already
        defect = SMALL_DEFECT if is_rest else total.defect(j, weight, SMALL_DEFECT)
        if defect is None:
            return None
        # Its share of the average can fall so far below zero, and another's can grow as much.
        slack += 2 * defect * abs(mixing).max(axis=1)
    return slack
