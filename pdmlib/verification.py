"""The true error of a finished basis, at points that it was not built from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_count
from pdmlib.geometry import Box
from pdmlib.greedy import Domain, thorough_search
from pdmlib.objectives import EmpiricalInterpolation
from pdmlib.reduced import ReducedBasis

_KINDS = ("random", "corners", "searched")
_LEADS = 64  # the search looks closely around so many of the worst points seen before it


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """The largest true error with the first 1, ..., N basis vectors; each array is (N,).

    Attributes
    ----------
    random, corners, searched
        The largest error over each kind of point; NaN for a kind that was switched off.
    worst_point
        Where the whole basis is worst, among all those points.
    """

    random: Array
    corners: Array
    searched: Array
    worst_point: Array

    @property
    def sizes(self) -> Array:
        """The basis sizes 1, ..., N."""
        return np.arange(1, len(self.random) + 1)

    @property
    def worst(self) -> Array:
        """The largest error over all three kinds of point."""
        return np.asarray(np.fmax.reduce([getattr(self, kind) for kind in _KINDS]))

    def __repr__(self) -> str:
        errors = {kind: getattr(self, kind)[-1] for kind in _KINDS}
        rows = [f"  {kind:<10}{error:.3g}" for kind, error in errors.items() if error >= 0]
        return "\n".join([f"Largest true error with {len(self.sizes)} basis vectors", *rows])


def verify(
    objective: ReducedBasis | EmpiricalInterpolation,
    box: Box | None = None,
    samples: int = 1000,
    corners: int = 1000,
    search: bool = True,
    seed: int = 0,
    *,
    feasible: Callable[[Array], ArrayLike] | None = None,
) -> Verification:
    """Measure the true error per basis size. Each point costs a full solve or evaluation.

    Parameters
    ----------
    objective
        A finished EIM, or a reduced basis: the squared errors of its model's solutions, in the
        norm of its `error`, and relative if it is.
    box
        Where to look; a reduced basis knows its own.
    samples, corners
        How many random points, and at most how many corners.
    search
        Also search for the worst point of the whole basis, with a few thousand more points.
        Smaller bases are measured at the same points, so their worst may be missed.
    seed
        Seeds all three. They are not the points that `box.sample` or `pdm` draw from it.
    feasible
        As in `pdm`. Corners that it refuses are moved to the boundary of what it allows.
    """
    if not isinstance(objective, ReducedBasis | EmpiricalInterpolation):
        raise TypeError("verify takes a ReducedBasis or an EmpiricalInterpolation.")
    if box is None:
        if not isinstance(objective, ReducedBasis):
            raise TypeError("An interpolation does not know its box; call verify(eim, box).")
        box = objective.box
    if not objective.basis.size:
        raise ValueError("The basis is empty; run pdm or gsm on it first.")
    domain, own = Domain(box, feasible), _own_order(objective, box)
    if (rule := getattr(objective, "feasible", None)) is not None:
        allows = domain.allows
        domain = Domain(box, lambda points: allows(points) & np.asarray(rule(points[:, own])))
    rng = np.random.default_rng([as_count(seed, "seed"), 0, 1])
    count = min(as_count(corners, "corners"), 2 ** len(box.free_axes))
    points = {
        "random": domain.sample(as_count(samples, "samples", minimum=1), int(rng.integers(2**32))),
        "corners": domain.nearby(box.sample(count, "corners", seed=int(rng.integers(2**32)))),
    }
    by_size = (
        objective.solution_errors if isinstance(objective, ReducedBasis) else objective.true_errors
    )
    curves = {kind: by_size(at[:, own]) for kind, at in points.items() if len(at)}

    def worst_points(count: int) -> Array:
        last = np.concatenate([errors[:, -1] for errors in curves.values()])
        return np.asarray(np.vstack([points[kind] for kind in curves])[np.argsort(-last)[:count]])

    if search and len(box.free_axes):
        points["searched"] = thorough_search(
            lambda at: objective.true_error(at[:, own]), domain, worst_points(_LEADS), rng
        )
        curves["searched"] = by_size(points["searched"][:, own])
    absent = np.full((1, objective.basis.shape[1]), np.nan)
    random, at_corners, searched = (curves.get(kind, absent).max(axis=0) for kind in _KINDS)
    return Verification(random, at_corners, searched, worst_points(1)[0])


def _own_order(objective: object, box: Box) -> list[int]:
    """The box's axes in the objective's order, which differs if they have its names shuffled."""
    names = list(getattr(objective, "parameter_names", None) or ())
    shuffled = sorted(set(names)) == sorted(box.names)
    return [box.names.index(name) for name in names] if shuffled else list(range(box.dim))
