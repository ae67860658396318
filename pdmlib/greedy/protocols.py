"""The two parts of a greedy run. Neither knows the other; any class with these members will do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array

Evaluate: TypeAlias = Callable[[Array], Array]  # points (m, d) to errors (m,)
Feasible: TypeAlias = Callable[[Array], ArrayLike]  # points (m, d) to booleans (m,)
Worst: TypeAlias = tuple[Array | None, float]  # a point and its error


class Objective(Protocol):
    """An error J(p, γ) ≥ 0 of a parameter p, given the configuration γ of chosen points.

    Only `evaluate` and `extend` are needed. A run leaves a note in the attribute `_pdmlib_run`,
    from which a second call goes on; a class with `__slots__` cannot take it. That call evaluates
    the objective at two points of the earlier run, which are not counted, to see if it was reset.

    Attributes
    ----------
    monotone : bool, optional
        An earlier value still bounds the error from above, which allows lazy evaluation.
    replicates : bool, optional
        The search may choose a point more than once.
    parameter_names : sequence of str, optional
        Its axes' names. Tables, and a box with these names in another order, are matched to them.
        A result keeps its box's order.
    error_meaning : str, optional
        A few words on what its errors are, which a printed result repeats.
    feasible : callable, optional
        A constraint that holds beside any that is passed. Your own sampler gets the error 0
        outside it.
    before_run : callable, optional
        Is called first in every run, with the box (None if the sampler has none) and feasible
        points: 64 of the box, all samples, or your sampler's start.
    steering_errors : callable, optional
        A cheap, rough stand-in for `evaluate`, which chooses points but never stops a run. Give
        it the same scale: while it is below the tolerance, each step also calls `evaluate`.
        `Result.errors` holds its values for the steps in between.
    steers_only_with_search : bool, optional
        Runs without the search ignore `steering_errors`.
    prepare_batch : callable, optional
        Does and keeps the costly part of `extend` for several points side by side. Without it,
        `batch` has no effect.

    Examples
    --------
    >>> from pdmlib import Box, pdm
    >>> class Distance:
    ...     def __init__(self):
    ...         self.chosen = []
    ...
    ...     def evaluate(self, points):
    ...         return abs(points - self.chosen).min(axis=1)
    ...
    ...     def extend(self, point):
    ...         self.chosen.append(point[0])
    >>> pdm(Distance(), Box(0, 8), max_points=3).points.ravel()
    array([4., 2., 6.])
    """

    def evaluate(self, points: Array, /) -> ArrayLike:
        """Measure how badly the chosen points serve these ones.

        Parameters
        ----------
        points : ndarray, (m, d)
            One parameter p per row.

        Returns
        -------
        errors : array_like, (m,)
            J(p, γ) for each.
        """

    def extend(self, point: Array, /) -> bool | None:
        """Add a point to γ.

        Parameters
        ----------
        point : ndarray, (d,)
            The chosen parameter.

        Returns
        -------
        added : bool or None
            False if the point adds nothing; None counts as True.
        """


class Sampler(Protocol):
    """Where a greedy run looks for its next point.

    A checkpoint or an earlier call is replayed to a new sampler through `accept`. For your own
    sampler, `Result.candidates` counts the points that it evaluated in each step.

    Attributes
    ----------
    start : ndarray, (d,)
        The first point.
    """

    start: Array

    def accept(self, point: Array, /) -> None:
        """Learn that a point was added to the objective.

        Parameters
        ----------
        point : ndarray, (d,)
            The start, one of this sampler's candidates, or a point that came from elsewhere.
        """

    def worst(self, evaluate: Evaluate, tol: float, /) -> Worst:
        """Find the candidate with the largest error.

        Before a run stops, it may ask once more with a more exact `evaluate`, so do not answer
        from values that another function gave.

        Parameters
        ----------
        evaluate : callable
            Maps points (m, d) to their errors (m,).
        tol : float
            The run stops if the returned error is at most this.

        Returns
        -------
        point : ndarray, (d,), or None
            The worst candidate; None if no candidate is left.
        error : float
            Its error; 0.0 if no candidate is left.
        """
