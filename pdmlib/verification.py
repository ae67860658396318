"""The true error of a finished basis, at points that it was not built from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_count
from pdmlib._support.labels import axis_order, reordered
from pdmlib.geometry import Box
from pdmlib.greedy import Domain, thorough_search
from pdmlib.objectives import EmpiricalInterpolation
from pdmlib.reduction import ReducedBasis

_KINDS = ("random", "corners", "searched")
_LEADS = 64  # the search looks closely around so many of the worst points seen before it


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """The largest true error with the first 1, ..., N basis vectors, and that of each output.

    Attributes
    ----------
    random, corners, searched : ndarray, (N,)
        The largest error over each kind of point; NaN for a kind that was switched off.
    worst_point : ndarray, (d,)
        Where the whole basis is worst, among all those points.
    outputs : ndarray, (outputs,)
        The largest error of each output with the whole basis, at the same points. It has the
        output's units, and is not squared.
    """

    random: Array
    corners: Array
    searched: Array
    worst_point: Array
    _meaning: str = ""  # in words, which error this is
    outputs: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def sizes(self) -> Array:
        """The basis sizes 1, ..., N."""
        return np.arange(1, len(self.random) + 1)

    @property
    def worst(self) -> Array:
        """The largest error over all three kinds of point."""
        return np.fmax.reduce([self.random, self.corners, self.searched])

    def __repr__(self) -> str:
        errors = {kind: getattr(self, kind)[-1] for kind in _KINDS}
        rows = [f"  {kind:<10}{error:.3g}" for kind, error in errors.items() if not np.isnan(error)]
        if self._meaning:
            rows.append(f"  {'which is':<10}{self._meaning}")
        if len(self.outputs):
            listed = np.array2string(
                self.outputs,
                10_000,
                separator=", ",
                formatter={"all": "{:.3g}".format},
                threshold=12,
            )
            rows.append(f"  {'outputs':<10}{listed[1:-1]}, each in its own units")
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
    objective : ReducedBasis or EmpiricalInterpolation
        A finished EIM, or a reduced basis: the squared errors of its model's solutions, in the
        norm of its `error`, and relative if it is. Then an output's error counts too, over that
        output's largest value. The printed report names the measure.
    box : Box, optional
        Where to look; a reduced basis knows its own.
    samples, corners : int
        How many random points, and at most how many corners.
    search : bool
        Also search for the worst point of the whole basis, with a few thousand more points.
        Smaller bases are measured at the same points, so their worst may be missed.
    seed : int
        Seeds all three. They are not the points that `box.sample` or `pdm` draw from it.
    feasible : callable, optional
        As in `pdm`. Corners that it refuses are moved to the boundary of what it allows.

    Returns
    -------
    report : Verification
        The largest error for each basis size and each kind of point.

    Examples
    --------
    Without the search, the error between the barycenters can exceed the tolerance:

    >>> from pdmlib import pdm
    >>> x = np.linspace(0, 1, 50)
    >>> eim = EmpiricalInterpolation(lambda p: 1 / (p + x))
    >>> result = pdm(eim, Box(0.01, 1), tol=1e-3, search=False)
    >>> print(result.stop, verify(eim, Box(0.01, 1)).worst[-1] <= 1e-3)
    tolerance False
    """
    if not isinstance(objective, ReducedBasis | EmpiricalInterpolation):
        raise TypeError(
            "verify takes a ReducedBasis or an EmpiricalInterpolation. A model cannot make full "
            "solves, so pass the ReducedBasis that it came from."
        )
    if box is None:
        if not isinstance(objective, ReducedBasis):
            raise TypeError("An interpolation does not know its box; call verify(eim, box).")
        box = objective.box
    if not objective.basis.size:
        raise ValueError("The basis is empty; run pdm or gsm on it first.")
    domain = Domain(box, feasible)
    order = axis_order(box.names, objective.parameter_names)
    own_rule = getattr(objective, "feasible", None)
    if own_rule is not None:
        allows = domain.allows
        domain = Domain(box, lambda points: allows(points) & own_rule(reordered(points, order)))

    of_outputs = []

    def errors_by_size(points: Array) -> Array:
        if not len(points):
            return np.empty((0, objective.basis.shape[1]))
        if isinstance(objective, ReducedBasis):
            errors, outputs = objective.errors_by_size(reordered(points, order))
            of_outputs.append(outputs)
            return errors
        return objective.true_errors(reordered(points, order))

    def final_errors(points: Array) -> Array:
        return objective.true_error(reordered(points, order))

    rng = np.random.default_rng([as_count(seed, "seed"), 0, 1])
    samples = as_count(samples, "samples", minimum=1)
    corners = min(as_count(corners, "corners"), 2 ** len(box.free_axes))
    at_random = domain.sample(samples, int(rng.integers(2**32)))
    at_corners = domain.nearby(box.sample(corners, "corners", int(rng.integers(2**32))))
    points = np.vstack([at_random, at_corners])
    errors = np.vstack([errors_by_size(at_random), errors_by_size(at_corners)])
    if search and len(box.free_axes):
        leads = points[np.argsort(-errors[:, -1])[:_LEADS]]
        found = thorough_search(final_errors, domain, leads, rng)
        points = np.vstack([points, found])
        errors = np.vstack([errors, errors_by_size(found)])
    kinds = np.split(errors, [samples, samples + corners])
    random, corner, searched = (np.fmax.reduce(kind, initial=np.nan) for kind in kinds)
    meaning = objective.true_error_meaning if isinstance(objective, ReducedBasis) else ""
    outputs = np.max(of_outputs, axis=0) if of_outputs else np.zeros(0)
    return Verification(random, corner, searched, points[errors[:, -1].argmax()], meaning, outputs)
