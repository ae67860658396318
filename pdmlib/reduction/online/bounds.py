"""The bounds and the estimate of a reduced solution's error. Only those of outputs are not squared.

`finite` is for a run, which needs to compare errors: it puts huge relative values in place of inf.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib.reduction.linear.field_size import MOST_MEASURE
from pdmlib.reduction.linear.weights import per_output
from pdmlib.reduction.online.projected import ProjectedProblem, ReducedSolutions
from pdmlib.reduction.stability.constant import GivenCoercivity

_TINY = np.finfo(float).tiny
_ZERO_LOAD = 1e-14  # a load that is this much smaller than its terms is their round-off
_CEILING_ROUND_OFF = 0.01  # relative; a computed energy can be this far off, on a fine beam
# Shares of what is allowed for the error that a problem states.
_SMALL_BESIDE_STATED = 0.5  # below this, many more vectors would gain little
_TINY_BESIDE_STATED = 0.1  # such a problem leaves a basis more than this within its tolerance
# A finite error is divided by at least these shares.
_LEAST_OF_REDUCED = 1e-6  # of the reduced solution's size, so that larger bounds stay larger
_LEAST_OF_ERROR = 1e-30  # of the error itself, for a reduced solution that is nearly zero


def bound(
    model: ProjectedProblem, solved: ReducedSolutions, relative: bool, finite: bool = False
) -> Array:
    """‖r‖²/α, which is never below the energy error. A damped problem has `_damped_bound`."""
    if model.stability.replaces_estimate:
        return _damped_bound(model, solved, relative, finite)
    alpha = _constant(model, solved)
    bounds = model.projection.residual_norms(solved) ** 2 / alpha
    if not relative:
        return bounds
    energies = model.projection.energies(solved)
    if model.projection.error_is_orthogonal:
        sizes = energies + bounds  # Pythagoras, and e / (energy + e) grows with e
    else:
        sizes = _least_size(energies, bounds, finite)
    sizes = _capped_by_size(model, solved, sizes, bounds, finite, factor=alpha)
    return _relative(model, solved, bounds, sizes)


def estimate(model: ProjectedProblem, solved: ReducedSolutions, relative: bool) -> Array:
    """An estimate of the error in the product, which is a bound wherever damping proves one."""
    if not model.stability.replaces_estimate:
        return _unproven_estimate(model, solved, relative)
    estimates = _damped_bound(model, solved, relative, finite=True)
    unproven = np.isinf(estimates)  # outside the box, say
    if unproven.any():
        estimates[unproven] = _unproven_estimate(model, solved, relative)[unproven]
    return estimates


def is_down_to_the_problem(model: ProjectedProblem, solved: ReducedSolutions, tol: float) -> Array:
    """Whether the model's own error is small beside that of a problem that was made for `tol`."""
    assert model.stated_error is not None
    beta = model.inf_sup(solved)
    norms = np.sqrt(solution_sizes(model, solved))
    of_problem = model.stated_error.allowance(beta) * norms
    own = np.sqrt(_own_estimate(model, solved._replace(inf_sup=beta)))
    meets_tol = own + of_problem <= np.sqrt(tol) * norms
    return own < of_problem * np.where(meets_tol, _SMALL_BESIDE_STATED, _TINY_BESIDE_STATED)


def output_bound(model: ProjectedProblem, solved: ReducedSolutions) -> Array:
    """|ℓ·e| ≤ ‖ℓ‖‖r‖/α. The part t·f of ℓ along the load costs only |t|‖r‖²/α, if symmetric.

    Round-off in the products of the matrices with the basis acts as one more residual. Nothing
    makes that orthogonal to the basis, so it is never squared.
    """
    alpha = _constant(model, solved)
    if not len(model.outputs.duals):
        raise ValueError("This model was saved without its outputs' norms. Build it anew.")
    norms = model.projection.residual_norms(solved)
    round_off = abs(solved.theta) @ model.outputs.round_off * np.sqrt(solved.squared_norms())
    load = solved.phi @ model.outputs.duals[: len(model.projection.loads)]
    squares = np.maximum((np.abs(load) ** 2).sum(axis=1), _TINY)
    columns = []
    for output in output_duals(model, solved.points):
        whole = np.linalg.norm(output, axis=1)
        factors = whole
        if model.projection.error_is_orthogonal:
            along = (load.conj() * output).sum(axis=1) / squares
            across = np.linalg.norm(output - along[:, None] * load, axis=1)
            factors = np.minimum(whole, abs(along) * norms + across)
        columns.append(factors * norms + whole * round_off)
    bounds = np.column_stack(columns) / np.where(alpha > 0, alpha, 1)[:, None]
    bounds[alpha == 0] = np.inf
    return bounds


def output_errors(model: ProjectedProblem, solved: ReducedSolutions) -> Array:
    """The part of each output's error bar that more basis vectors would lower."""
    if not model.stability.is_proven:
        return output_estimate(replace(model, stated_error=None), solved)
    return output_bound(model, solved)


def output_duals(model: ProjectedProblem, points: Array) -> Iterator[Array]:
    """Each conjugate output in turn, in the coordinates of `duals`: a row, or one per point."""
    rows = model.outputs.duals[len(model.projection.loads) :]
    if model.outputs.weights is None:
        yield from rows[:, None]
        return
    for weights in per_output(model.outputs.weights, points).swapaxes(0, 1):
        yield weights.conj() @ rows


def _damped_bound(
    model: ProjectedProblem, solved: ReducedSolutions, relative: bool, finite: bool
) -> Array:
    """‖r‖²/α², which is never below the error in the product; inf where no α is proved."""
    alpha = _constant(model, solved)
    bounds = (model.projection.residual_norms(solved) / np.where(alpha > 0, alpha, 1)) ** 2
    if relative:
        sizes = _least_size(solved.squared_norms(), bounds, finite)
        sizes = _capped_by_size(model, solved, sizes, bounds, finite)
        bounds = _relative(model, solved, bounds, sizes)
    bounds[alpha == 0] = np.inf
    return bounds


def _unproven_estimate(model: ProjectedProblem, solved: ReducedSolutions, relative: bool) -> Array:
    solved = solved._replace(inf_sup=model.inf_sup(solved))
    return with_stated_error(model, solved, _own_estimate(model, solved), relative)


def with_stated_error(
    model: ProjectedProblem, solved: ReducedSolutions, errors: Array, relative: bool
) -> Array:
    """The model's own squared `errors`, with the problem's added to their roots."""
    if not relative and model.stated_error is None:
        return errors
    sizes = solution_sizes(model, solved)
    if model.stated_error is not None:
        of_problem = model.stated_error.allowance(model.inf_sup(solved)) * np.sqrt(sizes)
        errors = (np.sqrt(errors) + of_problem) ** 2
    if not relative:
        return errors
    return _relative(model, solved, errors, np.maximum(sizes, _LEAST_OF_ERROR * errors))


def output_estimate(model: ProjectedProblem, solved: ReducedSolutions) -> Array:
    """A multiple of ‖r‖/β_N for each output, and what the problem's own error does to it."""
    beta = model.inf_sup(solved)
    roots = model.projection.residual_norms(solved) / beta
    estimates = np.outer(np.maximum(roots, _TINY), model.factors[-1, 1:])
    stated = model.stated_error
    if stated is not None:
        sizes = np.sqrt(solution_sizes(model, solved))
        estimates += sizes[:, None] * stated.allowances_of_outputs(beta)
    return estimates


def _own_estimate(model: ProjectedProblem, solved: ReducedSolutions) -> Array:
    """factor·‖r‖²/β_N²."""
    norms = model.projection.residual_norms(solved)
    # Round-off hides no error, so the factor spares it. It is about as large as the
    # dropped parts, which the norms hold as well.
    above_round_off = np.maximum(norms - 2 * model.projection.dropped(solved), 0)
    return (norms**2 + (model.factors[-1, 0] - 1) * above_round_off**2) / model.inf_sup(solved) ** 2


def solution_sizes(model: ProjectedProblem, solved: ReducedSolutions) -> Array:
    """The squared norms of the reduced solutions, or their sizes where those are smaller."""
    sizes = solved.squared_norms()
    if model.size is not None:
        sizes = np.minimum(sizes, model.size.of(solved.coefficients))
    if model.stated_error is not None:
        sizes = np.maximum(sizes, model.stated_error.least_size**2)
    return sizes


def _least_size(of_reduced: Array, of_error: Array, finite: bool) -> Array:
    """A lower bound of the solution's squared size, by the triangle inequality."""
    least = np.maximum(np.sqrt(of_reduced) - np.sqrt(of_error), 0) ** 2
    if not finite:
        return least
    return np.maximum(least, np.maximum(_LEAST_OF_REDUCED * of_reduced, _LEAST_OF_ERROR * of_error))


def _capped_by_size(
    model: ProjectedProblem,
    solved: ReducedSolutions,
    sizes: Array,
    bounds: Array,
    finite: bool,
    factor: Array | float = 1.0,
) -> Array:
    """The `sizes`, or the solution's least size where that is smaller.

    A size goes with the product's norm. The `factor` α turns it into an energy.
    """
    if model.size is None:
        return sizes
    of_reduced = factor * model.size.of(solved.coefficients)
    return np.minimum(sizes, _least_size(of_reduced, MOST_MEASURE * bounds, finite))


def _relative(
    model: ProjectedProblem, solved: ReducedSolutions, errors: Array, sizes: Array
) -> Array:
    """errors / sizes, and 0 where the load is."""
    ratios = np.divide(errors, sizes, out=np.full(len(errors), np.inf), where=sizes > 0)
    if model.size is None:  # where the reduced solution is zero, the error is the solution
        ratios[~solved.coefficients.any(axis=1)] = 1
    load_terms = model.projection.residual[: len(model.projection.loads)]
    load_norms = np.linalg.norm(solved.phi @ load_terms, axis=1)
    round_off = _ZERO_LOAD * np.abs(solved.phi) @ np.linalg.norm(load_terms, axis=1)
    ratios[load_norms <= round_off] = 0
    return ratios


def _constant(model: ProjectedProblem, solved: ReducedSolutions) -> Array:
    """The coercivity α, unless it is plainly wrong. That of a damped problem may be zero."""
    alpha = model.stability.at(solved.points, solved.theta)
    if not model.stability.bounds_energy:
        return alpha
    too_low = np.flatnonzero(alpha <= 0)
    if len(too_low):
        row = too_low[0]
        instead = ""
        if model.projection.needs_energy:
            instead = ', or use error="estimate", which needs none'
        raise ValueError(
            f"The coercivity, a lower bound of the energy, is {alpha[row]:g} at "
            f"{describe(solved.points[row])}, so no error bound holds there. Keep to parameters "
            f"where it is positive{instead}."
        )
    if not isinstance(model.stability, GivenCoercivity):  # a computed one is proven
        return alpha
    # Each basis vector has norm 1, so its energy is a ceiling for the coercivity.
    ceiling = (solved.theta @ model.projection.galerkin.diagonals).real.min(axis=1, initial=np.inf)
    too_high = np.flatnonzero(alpha > ceiling * (1 + _CEILING_ROUND_OFF))
    if len(too_high):
        row = too_high[0]
        raise ValueError(
            f"coercivity returned {alpha[row]:g} at {describe(solved.points[row])}, but the "
            f"true value is at most {ceiling[row]:g}. It must be a lower bound relative to "
            "product, which by default is A at the centre of the box."
        )
    return alpha
