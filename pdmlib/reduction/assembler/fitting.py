"""`from_assembler`, and the outline of a fit.

1. Solve at a few points. These solutions judge what a change in A or f does (`_parts.py`).
   Then survey the box. Those assemblies are the first checks, and show how far the fit has come.
2. Interpolate the assemblies by polynomials (`_sparse_grid.py`), keeping only their span.
3. Compress the polynomials to a few terms (`_compression.py`).
4. Compare the fitted solutions with true ones all over the box, and search on (`_checks.py`).
   If that is not good enough, go back to step 2 or 3, whichever is to blame.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import numpy as np

from pdmlib._support.arrays import EPS, Array, as_count
from pdmlib._support.blas import one_thread
from pdmlib._support.progress import line, working
from pdmlib.geometry import Box
from pdmlib.reduction.accuracy import Fit, StatedError, magnification
from pdmlib.reduction.assembler._assemblies import (
    Assemblies,
    Assembly,
    require_fresh_cache,
    uncached,
)
from pdmlib.reduction.assembler._checks import FitChecks, scattered, survey, varied
from pdmlib.reduction.assembler._compression import Expansion, compressed, uncompressed_at
from pdmlib.reduction.assembler._direct import TrueSolutions
from pdmlib.reduction.assembler._parts import (
    ByPart,
    LoadPart,
    MatrixPart,
    OutputPart,
    TrialSolutions,
    ValuePart,
)
from pdmlib.reduction.assembler._reference import Reference
from pdmlib.reduction.assembler._refusal import ROUGH_OUTPUTS, SHARED_STATE, Trend, advice
from pdmlib.reduction.assembler._span import Span
from pdmlib.reduction.assembler._sparse_grid import Coordinates, SparseGrid
from pdmlib.reduction.assembler.problem import FittedProblem
from pdmlib.reduction.linear.polynomials import MOST_DEGREE, Polynomials, leja_nodes
from pdmlib.reduction.linear.trial_points import trial_points
from pdmlib.reduction.linear.weights import Function

# Shares of √tol, for what estimates will allow for the fit's error. A basis has the rest.
_WANTED = 0.625
_MOST = 0.9  # if the assemblies run out
# The worst point that a search finds is rarely the very worst. Searches with ten times the points
# found errors up to twice as large, rarely more, and over four times as large near resonances.
_MARGIN = 2.5
_MARGIN_OF_WAVES = 10
# An output's estimate ends no run, and those margins made it up to 100 times too high.
_OUTPUT_MARGIN = 1.5
_OUTPUT_MARGIN_OF_WAVES = 3

# Shares of the fit's target.
_FIRST_LEVEL = 0.2  # for the interpolation's mean error, of which the worst is a few times
_FIRST_DROP = 0.4  # for the most that compression drops anywhere
_AIM = 0.5  # for the known checks, since a search will find worse ones
_PROMISING = 0.7  # a search mostly finds 1.4 times the known error, so above this it would fail
_NEGLIGIBLE = 0.03  # what a span may miss; interpolation magnifies that
_EXACT = 0.01  # a fit that is this good everywhere needs no longer search

_LAST_AIM = 0.85  # of the most that is accepted, once the target is out of reach
_FEWEST_ASSEMBLIES = 20
_SURVEY = 32  # points of a Latin hypercube, and at most as many corners
_SCATTERED = 24  # checks that are the whole search of an exact fit
_CHECKS_PER_ROUND = 16  # of a search
_LEADS = 4  # of the worst checks are varied in a round
_CALM_ROUNDS = 3  # in a row end a search
_CALM = 1.2  # a round is calm if the largest error grows by a smaller factor
_LOCAL = 0.01  # an error that falls to this share along an axis has its cause there
_HALF_IN_SQUARES = 0.7  # the step that causes so much of an error is to blame
_MOSTLY = 10  # a part that is interpolated this much worse than the others is to blame
_CLOUD = 2000  # points at which a compression must hold
_EXACT_LOADS = 64  # a load that passes through zero stays accurate there only if none is dropped


@one_thread()
def from_assembler(
    box: Box,
    assemble: Callable[[Array], Any],
    tol: float,
    *,
    dirichlet: tuple[Any, Any] | None = None,
    dirichlet_weights: Function | None = None,
    product: Any = None,
    solver: Callable[..., Any] | None = None,
    executor: Any = None,
    max_assemblies: int = 2000,
    check: bool = True,
) -> FittedProblem:
    """Turn a function that assembles A(p) and f(p) into an `AffineProblem`, by polynomials in p.

    A reduced basis of that problem counts the fit's error in its own, and `verify` solves with
    `assemble`. Its model never assembles, and its file needs no function but `dirichlet_weights`.
    The model has an `error_estimate` and an `output_estimate`, but no bounds.

    Parameters
    ----------
    box : Box
        The parameters. Polynomials along a logarithmic axis are in its logarithm.
    assemble : callable
        Takes one point (d,), and returns `(A, f)` or `(A, f, outputs)`, as `AffineProblem` takes
        a single matrix, a single load and outputs. It must work on the whole box, and depend
        smoothly on p. The unknowns must keep their number and meaning, so move the nodes of one
        mesh. If `joblib.Memory` caches it, one point is assembled afresh to notice stale matrices.
    tol : float
        The tightest tolerance that you will ask of a model. It is squared and relative, as that
        of a `ReducedBasis` is by default. The fit's error stays below a sixteenth of it,
        or 0.13 times it if the assemblies run out.
    dirichlet : (indices, values), optional
        As for `AffineProblem`. By default, rows with nothing but a diagonal entry are read as
        such values, which may then depend on p. `([], [])` takes all rows as they are.
    dirichlet_weights, product, solver, check : optional
        As for `AffineProblem`. The default product of a wave is A at the centre of the box, with
        its diagonal raised until it is definite.
    executor : optional
        A `concurrent.futures` executor or a Dask `Client`, which assembles at several points at
        a time. It changes neither the points nor the result. Threads need an `assemble` that
        changes nothing that its calls share, such as a mesh; otherwise use processes.
    max_assemblies : int
        The most calls of `assemble`, those for checks included.

    Returns
    -------
    problem : AffineProblem
        Its `matrix`, `load` and `solve` are those of the fit. It has two more attributes.
        `fit_error` is the largest squared relative error of a field or an output that a search
        found, by true solves at points that were not interpolated. `assemblies` is the number of
        calls of `assemble`.

    Raises
    ------
    ValueError
        As soon as the trend shows that `max_assemblies` will not be enough. The message gives the
        accuracy that was reached, the axes to blame, and what helps.

    Notes
    -----
    Each check of a fit takes a factorisation, or a few iterations on a large mesh with a definite
    matrix. The executor does not spread those, so for a 3-D flow or wave they can cost more than
    the assemblies; pass a quicker `solver` then. Below `max_assemblies=160` there are fewer checks.

    Each output keeps a full vector for each of its terms. So pass dozens of outputs and not
    thousands, and compute a whole field of stress from `reconstruct`.

    Examples
    --------
    A bar of two elements is held at one end and pulled at the other. Its middle node moves.

    >>> def assemble(p):
    ...     left, right = 1 / p[0], 2 / (1 - p[0])
    ...     A = [[left, -left, 0], [-left, left + right, -right], [0, -right, right]]
    ...     return A, [0, 0, 1]
    >>> problem = from_assembler(Box(0.2, 0.8), assemble, tol=1e-10, dirichlet=([0], 0))
    >>> len(problem.matrices), problem.fit_error < 1e-11
    (2, True)
    >>> problem.solve([0.4]).round(4)
    array([0. , 0.4, 0.7])
    """
    if not isinstance(box, Box):
        raise TypeError(f"box must be a Box(lower, upper); got {type(box).__name__}.")
    if not len(box.free_axes):
        raise ValueError("The box is a single point, so there is nothing to fit; free an axis.")
    if not callable(assemble):
        raise TypeError("assemble must be a function from one point (d,) to (A, f).")
    if not (isinstance(tol, Real) and 0 < tol < 1):
        raise ValueError(f"tol must be a squared relative error between 0 and 1; got {tol!r}.")
    most = as_count(max_assemblies, "max_assemblies", _FEWEST_ASSEMBLIES)
    options = {
        "dirichlet": dirichlet,
        "dirichlet_weights": dirichlet_weights,
        "product": product,
        "solver": solver,
        "check": check,
    }
    assemblies = Assemblies(assemble, executor)
    with line(lambda: f"{assemblies.count:,} assemblies", show=None):
        fitting = _Fitting(box, assemblies, options, tol, most)
        expansions = fitting.run()
        return FittedProblem(expansions, fitting.reference, options, fitting.fit(), assemblies)


class _Fitting:
    """The state of one fit. Its errors are relative, and not squared."""

    def __init__(
        self, box: Box, assemblies: Assemblies, options: dict[str, Any], tol: float, most: int
    ) -> None:
        self._box = box
        self._dim = len(box.free_axes)
        self._assemblies = assemblies
        self._tol = tol
        self._most = most
        self._per_round = min(_CHECKS_PER_ROUND, most // 10)
        self._rng = np.random.default_rng(0)

        points = np.vstack([trial_points(box), box.lower, box.upper])
        require_fresh_cache(assemblies.assemble, points[1])
        trials = list(assemblies(points))
        self.reference = Reference(box, trials, options)
        self._margin = _MARGIN_OF_WAVES if self.reference.may_resonate else _MARGIN
        self._limit = _MOST * np.sqrt(tol) / self._margin
        solved = TrialSolutions(self.reference, trials)
        values = ValuePart(self.reference, solved)
        outputs = OutputPart(self.reference, solved)
        round_off = self.reference.product.round_off
        self._spans = ByPart(
            matrix=Span(MatrixPart(self.reference, solved), round_off),
            load=Span(LoadPart(self.reference, solved), round_off, _EXACT_LOADS),
            values=Span(values, round_off, _EXACT_LOADS),
            outputs=Span(outputs, round_off),
        )
        self._checks = FitChecks(self.reference, trials, values, outputs)
        self._grid = SparseGrid(self._dim, len(self._spans))
        self._trend = Trend(self._dim)
        self._error = np.inf  # that of the interpolation's effect, at the first checks
        self._level = _FIRST_LEVEL * self._target  # for that error
        self._dropped = _FIRST_DROP * self._target  # what compression may drop

    def run(self) -> ByPart[Expansion]:
        self._make_first_checks()
        while True:
            while self._error > self._level and self._may_reach_level():
                self._add_polynomials()
            expansions = self._compressed()
            self._checks.measure_anew(expansions)
            if self._is_worth_a_search:
                self._search(expansions)
                if self._checks.largest.worst <= self._acceptable:
                    return expansions
            self._ask_for_more(expansions)

    def _ask_for_more(self, fit: ByPart[Expansion]) -> None:
        """Lower the level of the step that is to blame. More terms cost no assembly."""
        worst = self._checks.largest.worst
        if self._compression_is_to_blame():
            self._dropped *= _AIM * self._target / worst
        elif self._is_on_course:
            self._level = self._error * _AIM * self._target / worst
        else:
            self._level = self._error * _LAST_AIM * self._limit / worst
            if not self._may_reach_level():
                raise self._refusal(fit)

    def _compression_is_to_blame(self) -> bool:
        check = self._checks.hardest[0]
        parts = [uncompressed_at(check.point, *pair) for pair in self._interpolations()]
        left = self._checks.error_at(check, ByPart(*parts))
        return left < _HALF_IN_SQUARES * self._checks.largest.worst and self._dropped > EPS

    def fit(self) -> Fit:
        """What the latest search has found."""
        assemblies = self._assemblies
        errors = self._checks.largest.of_size
        reference = self.reference
        output_margin = _OUTPUT_MARGIN_OF_WAVES if reference.may_resonate else _OUTPUT_MARGIN
        outputs = errors[1:] * output_margin
        return Fit(
            box=self._box,
            error=StatedError(
                errors[0], self._margin, self._stability, outputs, reference.least_size
            ),
            tol=self._tol,
            true_solutions=TrueSolutions(
                uncached(assemblies.assemble), assemblies.shape, self.reference.direct
            ),
            size=reference.found_size,
        )

    def _make_first_checks(self) -> None:
        """They also show the error of the interpolation, which then needs no solve."""
        points = survey(self._box, min(_SURVEY, self._most // 5), self._rng)
        self._unseen = self._box.to_unit(points)
        self._unseen_samples: list[Coordinates] = []

        def sampled(assembly: Assembly) -> Assembly:
            self._unseen_samples.append(self._sample(assembly))
            return assembly

        self._checks.add(map(sampled, self._assemblies(points)))

    def _may_reach_level(self) -> bool:
        if self._spare <= 0 or self._level < EPS:
            return False
        if self._grid.next_degrees(self._error, self._spare).max() > MOST_DEGREE:
            return False
        return self._trend.may_reach(self._level, self._spare)

    def _add_polynomials(self) -> None:
        degrees = self._grid.next_degrees(self._error, self._spare)
        with working(f"interpolating, error {self._error**2:.0e} of {self._level**2:.0e}"):
            points = self._box.from_unit(leja_nodes()[degrees])
            self._grid.add(degrees, [self._sample(each) for each in self._assemblies(points)])
        misses = np.hstack(self._grid.misses(self._unseen, self._unseen_samples))
        self._error = np.linalg.norm(misses) / np.sqrt(len(misses))
        self._trend.note(len(self._grid.basis.degrees), self._error)

    def _sample(self, assembly: Assembly) -> Coordinates:
        negligible = _NEGLIGIBLE * self._target * self.reference.least_stability
        return [span.add(span.part.entries(assembly), negligible) for span in self._spans]

    def _compressed(self) -> ByPart[Expansion]:
        cloud = scattered(_CLOUD, self._dim, np.random.default_rng(1))
        pairs = self._interpolations()
        return ByPart(*(compressed(span, whole, cloud, self._dropped) for span, whole in pairs))

    def _interpolations(self) -> Iterator[tuple[Span, Polynomials]]:
        """Each part's span, and the polynomials that give its coordinates there."""
        for span, surpluses in zip(self._spans, self._grid.surpluses, strict=True):
            yield span, Polynomials(self._box, self._grid.basis.degrees, leja_nodes(), surpluses)

    def _search(self, fit: ByPart[Expansion]) -> None:
        """Check near the worst points until those get no worse."""
        checks = self._checks
        if checks.largest.worst <= _EXACT * self._target and self._room > 0:
            # There is no worst point to start from, and the survey has few points on the faces.
            count = min(_SCATTERED, self._most // 5, self._room)
            self._check(fit, self._box.from_unit(scattered(count, self._dim, self._rng)))
        calm_rounds = 0
        while calm_rounds < _CALM_ROUNDS and self._room >= self._per_round:
            before = checks.largest.worst
            if before > self._acceptable or before <= _EXACT * self._target:
                return
            self._check(fit, self._points_to_check())
            calm_rounds += 1
            if checks.largest.worst > _CALM * before:
                calm_rounds = 0

    def _check(self, fit: ByPart[Expansion], points: Array) -> None:
        with working("searching for the fit's worst point"):
            self._checks.measure(fit, self._assemblies(points))

    def _points_to_check(self) -> Array:
        leads = self._box.to_unit(np.array([each.point for each in self._checks.hardest[:_LEADS]]))
        anywhere = scattered(self._per_round // 4, self._dim, self._rng)
        nearby = varied(leads, self._per_round - len(anywhere), self._rng)
        return self._box.from_unit(np.vstack([nearby, anywhere]))

    def _refusal(self, fit: ByPart[Expansion]) -> ValueError:
        worst = self._checks.largest.worst
        enough_for = ""
        least_tol = self._tol * (worst / self._limit) ** 2
        if least_tol < 1:
            enough_for = f", which is enough for tol={least_tol:.1e} at best"
        count = self._assemblies.count
        return ValueError(
            f"assemble cannot be fitted for tol={self._tol:g} with max_assemblies={self._most}. "
            f"After {count:,} assemblies, the squared relative error has reached "
            f"{worst**2:.1e}{enough_for}. " + self._cause(fit)
        )

    def _cause(self, fit: ByPart[Expansion]) -> str:
        """That of a refusal, with the remedies that apply to it."""
        left = self._most - self._assemblies.count
        if self._assemblies.depend_on_each_other(trial_points(self._box), left):
            return SHARED_STATE
        *of_system, of_outputs = map(
            np.linalg.norm, self._grid.misses(self._unseen, self._unseen_samples)
        )
        if of_outputs > max(_MOSTLY * max(of_system), self._level):
            return ROUGH_OUTPUTS
        point = self._checks.hardest[0].point
        sensitivity = self._sensitivity(point, self._checks.largest.worst)
        return advice(self._box, self._grid, sensitivity, point, self._axes_that_matter(fit, point))

    def _sensitivity(self, point: Array, error: float) -> float:
        """The relative `error` of the solution at a point, over that of A and f there."""
        sample = self._unseen_samples[0]
        missed = self._error
        if self._assemblies.count < self._most:
            unit = self._box.to_unit(point[None])
            (sample,) = map(self._sample, self._assemblies(point[None]))
            misses = np.hstack(self._grid.misses(unit, [sample]))
            missed = max(missed, float(np.linalg.norm(misses)))
        size = np.linalg.norm(np.hstack(sample))
        return error * size / max(missed, EPS * size)

    def _axes_that_matter(self, fit: ByPart[Expansion], point: Array) -> Array:
        """The free axes along which half the box's length takes nearly all the error away."""
        if self._most - self._assemblies.count < self._dim:
            return np.zeros(0, dtype=int)
        unit = np.tile(self._box.to_unit(point[None]), (self._dim, 1))
        np.fill_diagonal(unit, (unit.diagonal() + 0.5) % 1)
        worst = self._checks.largest.worst
        errors = self._checks.measure(fit, self._assemblies(self._box.from_unit(unit)))
        return np.flatnonzero(np.array(errors) < min(_LOCAL * worst, self._limit))

    @property
    def _stability(self) -> float:
        """The stability below which an estimate must allow for more than the checks have found.

        At each resonance, the same error of A is divided by little more than the damping.
        """
        largest = self._checks.largest
        if self.reference.peak_stability is None or largest.worst == 0:
            return self.reference.least_stability
        return max(largest.backward / largest.worst, self.reference.least_stability)

    @property
    def _target(self) -> float:
        """For the checks, so that an estimate's allowance is right even at a resonance's peak."""
        least = self.reference.peak_stability or self.reference.least_stability
        allowance = self._margin * float(magnification(self._stability, least))
        return _WANTED * np.sqrt(self._tol) / allowance

    @property
    def _room(self) -> int:
        return self._most - self._assemblies.count

    @property
    def _spare(self) -> int:
        """The assemblies that are left, besides those for a last search."""
        return self._room - _CALM_ROUNDS * self._per_round

    @property
    def _is_on_course(self) -> bool:
        """Whether the interpolation has reached its level, and could go on to a lower one."""
        return self._error <= self._level and self._level >= EPS and self._spare > 0

    @property
    def _is_worth_a_search(self) -> bool:
        return not self._is_on_course or self._checks.largest.worst <= _PROMISING * self._target

    @property
    def _acceptable(self) -> float:
        return self._target if self._is_on_course else self._limit
