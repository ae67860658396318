"""What relative errors are divided by: the size of a solution, and that of each output."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.progress import working
from pdmlib.reduction.basis._solutions import Solutions
from pdmlib.reduction.basis._space import Space
from pdmlib.reduction.basis._truth import true_outputs
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.field_size import Size, find_size
from pdmlib.reduction.linear.iteration import iteration_pays, roughly_solved
from pdmlib.reduction.matrices.reading import Sparse
from pdmlib.reduction.online.bounds import output_duals, output_errors, solution_sizes
from pdmlib.reduction.online.projected import ProjectedProblem, ReducedSolutions
from pdmlib.reduction.stability.constant import Stability

_ORDINARY = 3  # random points, at which an output must be zero too in order to be left out
# A peak is so many times an output's size at the snapshots. A smaller rise must not lower the
# error, or runs would avoid the points where an output is largest.
_PEAK = 2


class OutputSizes:
    """Each output's largest value at the snapshots, as the space's model has it.

    An output that is zero but for round-off has no digits to get. Its size counts as infinite.
    """

    def __init__(self, space: Space, solutions: Solutions) -> None:
        self._space = space
        self._solutions = solutions
        self.points = np.zeros((0, space.problem.box.dim))  # at which some output may be largest
        self._ordinary_points = space.problem.trial_points[1:]
        self._sizes: Array | None = None

    def keep_to(self, samples: Array) -> None:
        """Take the ordinary points from among those of a run."""
        self._ordinary_points = samples[:_ORDINARY]
        vars(self).pop("_at_ordinary_points", None)
        self._sizes = None

    def note_snapshots(self, points: Array) -> None:
        self.points = np.vstack([self.points, points])
        self._sizes = None

    def relative(self, errors: Array, reached: Array) -> Array:
        """The squared relative errors, from the `errors` (..., outputs) in their own units.

        Each output has `reached` at least that size at its point. A resonance can be far larger
        than any snapshot, and never become one, since the basis holds its shape already.
        """
        if self._sizes is None:
            self._sizes = self._current()
        sizes = np.maximum(self._sizes, reached)
        return np.divide(errors, sizes, out=np.zeros(errors.shape), where=errors < np.inf) ** 2

    def relative_bars(self, model: ProjectedProblem, solved: ReducedSolutions) -> Array:
        """The same for the error bars of a model, (m, outputs)."""
        bars = output_errors(model, solved)
        values = self._space.model_outputs(solved.points, solved.coefficients)
        return self.relative(bars, reached=(abs(values) - bars) / _PEAK)

    def _current(self) -> Array:
        sizes, noise = self._of_model(self.points)
        if len(self.points):
            self.points = self.points[np.unique(sizes.argmax(axis=0))]
        largest = sizes.max(axis=0, initial=0)
        if (largest <= noise).any():  # snapshots may all have a symmetry that other points lack
            largest = np.maximum(largest, self._at_ordinary_points)
            noise = np.maximum(noise, self._of_model(self._ordinary_points)[1])
        return np.where(largest > noise, largest, np.inf)

    def _of_model(self, points: Array) -> tuple[Array, Array]:
        """The outputs' sizes (m, outputs), and the most that is only noise in each."""
        space = self._space
        model = space.solving_model
        solved = model.solve(points)
        values = space.model_outputs(points, solved.coefficients)
        norms = np.sqrt(solved.squared_norms())
        gains = [np.linalg.norm(each, axis=1) * norms for each in output_duals(model, points)]
        noise = space.product.resolution * np.transpose(gains)
        if model.stated_error is not None:
            noise += np.outer(np.sqrt(solution_sizes(model, solved)), model.stated_error.outputs)
        return abs(values), noise.max(axis=0, initial=0)

    @cached_property
    def _at_ordinary_points(self) -> Array:
        return abs(true_outputs(self._space, self._solutions, self._ordinary_points)).max(axis=0)


def size_of_solutions(
    problem: AffineProblem,
    stability: Stability,
    solutions: Solutions,
    relative: bool,
    in_energy: bool,
) -> Size | None:
    """The size, if relative errors need it. They are `in_energy`, or else in the product."""
    system = problem.system
    if system.fit:  # a fit has chosen the size already, and its own error is relative to that
        return system.fit.size
    # With boundary values, the energy of the free unknowns is not that of the field.
    has_values = bool(system.dirichlet.values.any())
    if not relative and not has_values:
        return None

    with working("solving at a few points, to see the fields' ranges"):
        points, fields = zip(*_trial_solutions(problem, solutions), strict=True)

        def norm_at(row: int) -> Sparse:
            if in_energy:
                return system.matrix(system.theta(points[row]))
            return system.product.matrix

        among_responses = not stability.is_proven and problem.solver is None
        size = find_size(problem, list(fields), norm_at, has_values, among_responses)
    if size and relative:
        size.require_digits()
    return size


def _trial_solutions(problem: AffineProblem, solutions: Solutions) -> list[tuple[Array, Array]]:
    """The centre, three other points and the two ends of the box, each with its solution."""
    center, *inner = problem.trial_points
    trials = _solved(problem, solutions, np.array([center]))
    for points in inner, [problem.box.lower, problem.box.upper]:
        with suppress(Exception), np.errstate(all="ignore"):  # they may lie where no run will go
            trials += _solved(problem, solutions, np.array(points))
    return trials


def _solved(
    problem: AffineProblem, solutions: Solutions, points: Array
) -> list[tuple[Array, Array]]:
    if not iteration_pays(problem):
        return list(zip(points, solutions(points), strict=True))
    trials = []
    for point in points:
        solution = roughly_solved(problem.system, point)
        if solution is None:
            (solution,) = solutions(point[None])
        trials.append((point, solution))
    return trials
