"""Validation points, at which the estimate ‖r‖²/β_N² is compared with the true error.

β_N is the least factor by which A(p) stretches a vector of the basis. The least factor over all
vectors would give a bound, but it can be far smaller. So the full problem is solved at a few
*validation points*, whose solutions do not join the basis. For each size of the basis, the estimate
is multiplied by three times its largest shortfall, there and at the last few snapshots. These
points likewise give each output a factor, which turns the estimate's root into its error.

A resonance can lie between all of them, so β_N is also taken over the problem's resonant modes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.progress import working
from pdmlib.geometry import Box
from pdmlib.geometry.scatter import nearest
from pdmlib.reduction.basis._residuals import sketch_width
from pdmlib.reduction.basis._solutions import Solutions
from pdmlib.reduction.basis._space import Space
from pdmlib.reduction.basis._terms import Terms
from pdmlib.reduction.linear.iteration import closely_solved, iteration_pays
from pdmlib.reduction.online.bounds import with_stated_error
from pdmlib.reduction.online.projected import (
    LeastResidual,
    Modes,
    ProjectedProblem,
    ReducedSolutions,
)
from pdmlib.reduction.stability.modes import resonant_modes

_COUNT = 16  # eight were too few for the outputs
_PLACES = 256  # for them, and for those that replace the ones that become snapshots
_LEANING = 0.2  # the least exponent of a beta distribution; 0 is on the boundary, and 1 uniform
_HEADROOM = 3  # where the estimate is too low at a few points, it is lower still elsewhere
_RECENT = 4  # snapshots; an older shortfall says nothing of the basis as it stands
_ABOVE_DEFECT = 20  # a residual within this factor of a full solution's own is round-off
_ROUND_OFF = 1e-13  # of the largest solution; where a load vanishes, there is only such noise


class _FullSolution(NamedTuple):
    solution: Array
    defect: float  # the dual norm of its residual


class _Comparison(NamedTuple):
    """A model beside some full solutions, with a row for each."""

    solved: ReducedSolutions
    errors: Array  # squared
    shortfalls: Array  # the error over the estimate, and then each output's over the root of that


class Validation:
    """Gives the models of `space` their factors. It solves only once one of them is needed."""

    def __init__(self, space: Space, solutions: Solutions) -> None:
        self._space = space
        self._solutions = solutions
        self._box = space.problem.box
        self._places = _leaning_points(self._box)
        self._spent: set[bytes] = set()  # the points of snapshots, and those without a solution
        self._solved: dict[bytes, _FullSolution] = {}
        # The shortfalls, by the size of the basis that they were found with.
        self._at_points: dict[int, Array] = {}
        self._at_snapshots: dict[int, float] = {}

    def keep_to(self, box: Box | None, samples: Array, nearby: Callable[[Array], Array]) -> None:
        """Stay in a run's box, where `nearby` moves points to feasible ones, or on its samples."""
        if box is not None:
            places = nearby(_leaning_points(box))
        elif len(samples) > 1:
            box = self._box
            unit = box.to_unit(samples.clip(box.lower, box.upper))
            places = samples[nearest(box.to_unit(_leaning_points(box)), unit)]
        else:  # a user's sampler, of which only the start is known
            return
        if not np.array_equal(places, self._places):
            self._places = places
            self.forget_factors()
            vars(self).pop("modes", None)

    @cached_property
    def modes(self) -> Modes | None:
        """Those of a problem that may resonate, as far as it does so among the places."""
        problem = self._space.problem
        if not problem.system.may_resonate:
            return None
        distinct = dict.fromkeys(place.tobytes() for place in self._places)
        with working("looking for resonances"):
            vectors = resonant_modes(problem, self._as_points(b"".join(distinct)))
        if not len(vectors):
            return None
        rows = Terms(problem).sketch(vectors, sketch_width(len(vectors)))
        return Modes(rows[len(problem.system.loads) :], len(problem.matrices))

    def forget_factors(self) -> None:
        self._at_points = {}

    def note_snapshot(self, point: Array, solution: Array) -> None:
        """Call this before the basis takes it in."""
        if len(self._space):
            full = self._with_defect(point, solution)
            found = self._compared(self._space.exact_model, point[None], [full])
            self._at_snapshots[len(self._space)] = found.shortfalls[0, 0]
        self._spent.add(point.tobytes())

    def checked(self, model: ProjectedProblem) -> ProjectedProblem:
        """One of the space's models, with the factors for the basis as it stands."""
        return replace(model, factors=self._factors(len(self._space))[None])

    def checked_at_all_sizes(self, model: ProjectedProblem) -> ProjectedProblem:
        sizes = range(len(self._space) + 1)
        factors = np.array([self._factors(size) for size in sizes])
        return replace(model, factors=factors, modes=self.modes)

    def worst(self, relative: bool) -> tuple[Array | None, float]:
        """The point with the largest true error, to which that of a fit is added."""
        points, full = self._current()
        if not full:
            return None, 0.0
        model = self._space.exact_model
        found = self._compared(model, points, full)
        errors = with_stated_error(model, found.solved, found.errors, relative)
        return points[errors.argmax()], errors.max()

    def state(self) -> dict[str, Array]:
        """For a checkpoint. The factors are left out, since the outputs may change meanwhile."""
        dofs = self._space.problem.system.dofs
        return {
            "witnesses.points": self._as_points(b"".join(self._solved)),
            "witnesses.solutions": np.reshape(
                [each.solution for each in self._solved.values()], (-1, dofs)
            ),
            "witnesses.spent": self._as_points(b"".join(sorted(self._spent))),
            "witnesses.shortfalls": np.array(
                [self._at_snapshots.get(n, 0) for n in range(len(self._space))]
            ),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self._spent = {point.tobytes() for point in state["witnesses.spent"]}
        self._at_snapshots = dict(enumerate(state["witnesses.shortfalls"]))
        for point, solution in zip(
            state["witnesses.points"], state["witnesses.solutions"], strict=True
        ):
            self._solved[point.tobytes()] = self._with_defect(point, solution)

    def _factors(self, size: int) -> Array:
        """The factor on the estimate, and then those of the outputs."""
        space = self._space
        if size not in self._at_points:
            model = space.exact_model
            if size < len(space):
                model = model.truncated(size)
            shortfalls = self._compared(model, *self._current()).shortfalls
            self._at_points[size] = shortfalls.max(axis=0, initial=0)
            if not len(shortfalls):  # nothing is known of the outputs
                self._at_points[size][1:] = np.inf
        factors = _HEADROOM * self._at_points[size]
        # The snapshot that came next is known too, unless this is the whole basis.
        recent = [self._at_snapshots.get(n, 0) for n in range(size - _RECENT, size + 1)]
        of_sketch = space.residuals.shortfall(size, space.projection is LeastResidual)
        factors[0] = max(factors[0], _HEADROOM * max(recent), of_sketch)
        return factors

    def _compared(
        self, model: ProjectedProblem, points: Array, full: list[_FullSolution]
    ) -> _Comparison:
        space = self._space
        solved = model.solve(points, for_estimate=True)
        solutions = np.reshape([each.solution for each in full], (-1, space.vectors.shape[1]))
        errors = solutions - solved.coefficients @ space.vectors[: solved.coefficients.shape[1]]
        norms = np.array([space.product.norm(error) for error in errors])
        residuals = model.projection.residual_norms(solved)
        norms[residuals <= _ABOVE_DEFECT * np.array([each.defect for each in full])] = 0

        largest = np.sqrt(solved.squared_norms().max(initial=0))
        roots = np.maximum(residuals / model.inf_sup(solved), _ROUND_OFF * largest)
        roots[roots == 0] = np.inf  # there is no load
        of_outputs = abs(space.outputs_of(points, errors))
        shortfalls = np.column_stack([(norms / roots) ** 2, of_outputs / roots[:, None]])
        return _Comparison(solved, norms**2, shortfalls)

    def _current(self) -> tuple[Array, list[_FullSolution]]:
        """The first places that are not spent, and their solutions."""
        while True:
            keys = dict.fromkeys(place.tobytes() for place in self._places)
            wanted = [key for key in keys if key not in self._spent][:_COUNT]
            missing = [key for key in wanted if key not in self._solved]
            if not missing:
                self._solved = {key: self._solved[key] for key in wanted}
                return self._as_points(b"".join(wanted)), list(self._solved.values())
            with working("solving at points that check the estimate"):
                self._solve(self._as_points(b"".join(missing)))
            self._spent |= {key for key in missing if key not in self._solved}

    def _solve(self, points: Array) -> None:
        """All at once, or else one by one in this process, since an executor may be closed by now.

        A point that still fails is passed over. It may be singular, and lie where no run will go.
        """
        problem = self._space.problem
        with suppress(Exception), np.errstate(all="ignore"):
            for point, solution in zip(points, self._full_solutions(points), strict=True):
                self._solved[point.tobytes()] = self._with_defect(point, solution)
            return
        for point in points:
            try:
                with np.errstate(all="ignore"):
                    solution = problem.system.dirichlet.free_entries(problem.solve(point))
            except MemoryError:
                raise
            except Exception:
                continue
            self._solved[point.tobytes()] = self._with_defect(point, solution)

    def _full_solutions(self, points: Array) -> list[Array]:
        problem = self._space.problem
        if self._solutions.has_workers or not iteration_pays(problem):
            return list(self._solutions(points))
        found = zip(points, closely_solved(problem.system, points), strict=True)
        return [next(self._solutions(point[None])) if u is None else u for point, u in found]

    def _with_defect(self, point: Array, solution: Array) -> _FullSolution:
        system = self._space.problem.system
        residual = system.load(point) - system.theta(point) @ self._space.terms.of(solution)
        return _FullSolution(solution, system.product.dual_norm(residual))

    def _as_points(self, keys: bytes) -> Array:
        return np.frombuffer(keys).reshape(-1, self._box.dim).copy()


def _leaning_points(box: Box) -> Array:
    """The two ends of the box, and points that lean to its boundary, each by its own degree."""
    rng = np.random.default_rng(0)
    exponents = _LEANING ** rng.random((_PLACES, 1))
    unit = rng.beta(exponents, exponents, (_PLACES, len(box.free_axes)))
    return np.vstack([box.lower, box.upper, box.from_unit(unit)])
