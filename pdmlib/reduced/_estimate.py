"""Keeping the estimate ‖r‖²/β_N² honest, and cheap enough to steer with."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.reduced._online import Online
from pdmlib.reduced._space import Space

_HEADROOM = 2  # where the estimate was too low once, it may be lower still elsewhere
_MOST_KEPT = 1e4  # the snapshot itself lowers β_N by the whole shortfall; this is for others
_CRUDE, _ACCURATE = 1e-3, 1e-5  # relative squared errors: 3% and 0.3%
_ROWS_PER_VECTOR = 3  # in a sketch; fewer would distort β_N


class Safety(NamedTuple):
    """The factors by which the estimate has been too low at snapshots, with some headroom.

    With the first few vectors β_N means little, and the estimate itself calls the model crude.
    A shortfall from then counts until the model has become accurate; any other counts for good.
    """

    while_crude: float = 1.0
    for_good: float = 1.0

    def checked(self, space: Space, online: Online, point: Array, snapshot: Array) -> Safety:
        """Compare the estimate with the true error at a new snapshot."""
        solved, whole = online.solve(point[None]), space.product.norm(snapshot) ** 2
        assert solved.stability is not None
        error = space.product.norm(snapshot - solved.coefficients[0] @ space.vectors) ** 2
        estimate = (online.residual_norms(solved)[0] / solved.stability[0]) ** 2
        needed = min(_covering(error, estimate), _MOST_KEPT)
        if estimate > _CRUDE * whole:
            return Safety(max(self.while_crude, needed), self.for_good)
        accurate = max(error, estimate) < _ACCURATE * whole
        return Safety(1.0 if accurate else self.while_crude, max(self.for_good, needed))


def safety_at_center(space: Space, online: Online) -> float:
    """The factor needed for the errors that a few other points' residuals cause at the centre.

    This sees what the basis has never met, such as a soft part that hardly shows in the
    residual, and reuses the factorisation at the centre.
    """
    problem, product = space.problem, space.product
    solve = problem.system.solve_at_center if problem.solver is None else None
    if solve is None:
        return 1.0
    probes = problem.probes
    theta, phi = problem.matrix_weights.at(probes), problem.load_weights.at(probes)
    coefficients, stability = online.least_squares.solve(theta, phi)
    safety = 1.0
    for row in 1 + np.flatnonzero(np.isfinite(stability[1:])):
        residual = phi[row] @ problem.loads
        residual = residual - theta[row] @ space.terms(coefficients[row] @ space.vectors)
        estimate = (product.dual_norm(residual) / stability[0]) ** 2
        safety = max(safety, _covering(product.norm(solve(residual)) ** 2, estimate))
    return safety


def sketched(online: Online) -> Online:
    """A model whose least-squares problems have far fewer rows, and roughly the same answers."""
    rank, rows = online.residual.shape[1], _ROWS_PER_VECTOR * online.galerkin.size + 32
    if rank < 2 * rows:
        return online
    random = np.random.default_rng(0).standard_normal((rank, rows)) / np.sqrt(rows)
    return replace(online, residual=online.residual @ random)


def _covering(error: float, estimate: float) -> float:
    return float(_HEADROOM * error / estimate) if error > (1 + 1e-6) * estimate > 0 else 1.0
