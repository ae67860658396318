"""The four errors that a reduced basis can drive down, each with all that follows from it.

Where errors are relative, that of the worst output counts if it is larger.

Three of them can grow when a vector is added, and are still evaluated lazily:

- An old bound of a symmetric problem still bounds the true error, which cannot grow. So old values
  serve for the verdict too, though they may choose other points than fresh ones would.
- Old projection errors only choose points, and so do old true errors where outputs count. The
  verdict comes from fresh ones.
- Old estimates are used in the same way in a run with the search. Without the search, every
  candidate is evaluated in every step.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.reduction.basis._residuals import sketch_steers
from pdmlib.reduction.basis._sizes import OutputSizes, size_of_solutions
from pdmlib.reduction.basis._snapshots import NewVector, Snapshot, Snapshots
from pdmlib.reduction.basis._solutions import Solutions
from pdmlib.reduction.basis._space import Space
from pdmlib.reduction.basis._truth import (
    EnergyError,
    ProductError,
    TrueError,
    not_coercive,
    true_outputs,
)
from pdmlib.reduction.basis._validation import Validation
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.matrices.factorisation import factored
from pdmlib.reduction.matrices.units import hermitian_part
from pdmlib.reduction.online.bounds import bound, estimate, is_down_to_the_problem
from pdmlib.reduction.online.projected import ProjectedProblem, ReducedSolutions
from pdmlib.reduction.stability.constant import GivenCoercivity, Stability

_GALERKIN_DISCOUNT = 10  # "projection" counts the model's own error where it is this much larger
_WELL_WITHIN = 0.25  # of a tolerance


class Error(ABC):
    """The squared error of the solutions in a space, as the greedy loop sees it."""

    meaning: str  # in words, with a place for the {error} that `truth` measures
    # Whether runs are lazy by default. Old values then give the verdict too, since they still
    # bound the true error, unless the error `can_grow`: then they only choose the points.
    monotone: bool
    can_grow = False
    steers = False  # `rough` is cheaper than `evaluate`
    reduction: float | None = None  # the share of the model's error that a snapshot may keep
    truth: TrueError  # what the error stands for, measured by full solves

    def __init__(self, space: Space, solutions: Solutions, relative: bool) -> None:
        self.space = space
        self.snapshots = Snapshots(space, solutions)
        self.relative = relative
        self._true_solutions = solutions.true
        self.outputs = None
        if relative and space.problem.outputs is not None:
            self.outputs = OutputSizes(space, solutions)
        stability = space.stability
        has_bound = space.projection.needs_energy and stability.bounds_energy
        self.validation = None
        if not has_bound and not stability.replaces_estimate:
            self.validation = Validation(space, solutions)

    def checked(self, model: ProjectedProblem) -> ProjectedProblem:
        return self.validation.checked(model) if self.validation else model

    def checked_exact_model(self) -> ProjectedProblem:
        """It also knows the resonant modes, which cost too much for the rough model."""
        model = self.checked(self.space.exact_model)
        return replace(model, modes=self.validation.modes) if self.validation else model

    def amplification(self) -> Callable[[Array], Array] | None:
        """A function whose peaks are the problem's resonances, if it may have any."""
        modes = self.validation.modes if self.validation else None
        if modes is None:
            return None
        return lambda points: 1 / modes.inf_sup(self.space.problem.matrix_weights.at(points))

    def worst_validation_point(self) -> tuple[Array | None, float]:
        """Where a full solve has shown the largest error. Only an estimate can have missed it."""
        return None, 0.0

    def is_limited_by_problem(self, point: Array) -> bool:
        """Whether the error at `point` is so much the problem's own that a snapshot is wasted."""
        fit = self.space.problem.system.fit
        if fit is None or not len(self.space):
            return False
        model = self.checked_exact_model()
        solved = model.solve(point[None], for_estimate=True)
        if self.with_bars_of_outputs(np.zeros(1), model, solved)[0] > _WELL_WITHIN * fit.tol:
            return False
        return is_down_to_the_problem(model, solved, fit.tol)[0]

    def with_bars_of_outputs(
        self, errors: Array, model: ProjectedProblem, solved: ReducedSolutions
    ) -> Array:
        """The field's `errors`, or an output's error bar where that is larger."""
        if self.outputs is None:
            return errors
        return np.maximum(errors, self.outputs.relative_bars(model, solved).max(axis=1))

    def with_true_outputs(self, errors: Array, points: Array) -> Array:
        """Likewise with the outputs' true errors."""
        if self.outputs is None or not len(points):
            return errors
        exact = true_outputs(self.space, self._true_solutions, points)
        coefficients = self.space.solving_model.solve(points).coefficients
        missed = abs(exact - self.space.model_outputs(points, coefficients))
        return np.maximum(errors, self.outputs.relative(missed, abs(exact)).max(axis=1))

    def why_outputs_stall(self, point: Array | None, tol: float) -> str:
        """For a user, if only an output misses `tol` at a `point` that has added nothing."""
        if self.outputs is None or point is None:
            return ""
        model = self.checked_exact_model()
        solved = model.solve(point[None], for_estimate=True)
        (errors,) = self.outputs.relative_bars(model, solved)
        if errors.max() <= tol or self.truth.evaluate(point[None])[0] > tol:
            return ""
        return (
            f"Round-off keeps the error bar of output {errors.argmax()} above it, though the true "
            "error may be far smaller; verify shows that. It happens to an output that is tiny "
            "beside the solution, and where A(p) is nearly singular, as for a free body at a low "
            "frequency. Leave the output out of outputs=, shrink the box, or loosen the tolerance."
        )

    def add(self, snapshot: Snapshot, new: NewVector) -> None:
        if self.validation:
            self.validation.note_snapshot(snapshot.point, snapshot.solution)
        self.space.append(new.vector, new.noise)
        if self.outputs:
            self.outputs.note_snapshots(snapshot.point)
        if self.validation and self.space.is_found_indefinite(snapshot.point):
            self.space.minimise_residual()
            self.validation.forget_factors()

    @property
    def size_name(self) -> str:
        """What errors are relative to, or "" if that is the norm or nothing."""
        size = self.space.size
        return size.name if size and self.relative else ""

    @property
    def in_words(self) -> str:
        return self.meaning.format(error=self.truth_in_words())

    def truth_in_words(self, noun: str = "error") -> str:
        words = self.truth.in_words(noun)
        return f"{words}, or of the worst output" if self.outputs else words

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """The error at each point, (m,)."""

    def rough(self, points: Array) -> Array:
        """A stand-in for `evaluate` that is good enough to choose points."""
        return self.evaluate(points)

    def snapshot(self, point: Array) -> Snapshot:
        """The solution at a chosen point, as exactly as this error needs it."""
        if self.reduction is None:
            return self.snapshots.from_solve(point)
        return self.snapshots.from_model(point, self.reduction)

    @property
    def iterates(self) -> bool:
        """Whether snapshots are not exact, so that a point may be needed again."""
        return self.reduction is not None and self.snapshots.iterates

    def prepare(self, points: Array) -> None:
        """Get ready for the snapshots at these points, where that is quicker side by side."""
        if self.reduction is not None and self.snapshots.iterates:
            self.snapshots.prepare(points, self.reduction)

    def true_errors(self, points: Array) -> Array:
        """Its true value with the first 0, ..., N vectors, (m, N + 1)."""
        return self.truth.by_size(points)

    def coercivity_values(self, trials: Array) -> Array | str:
        """For a checkpoint: the user's coercivity if the error depends on it, and else ""."""
        return ""

    def expect_steering(self, is_steered: bool) -> None:
        """Learn whether a run chooses its points by `rough`, or calls `evaluate` in each step."""
        return


class Bound(Error):
    """‖r‖²/α, which is never below the energy error of Galerkin's model."""

    meaning = "a bound of {error}"
    reduction = 0.02  # the bound holds however a vector was found

    def __init__(
        self, problem: AffineProblem, stability: Stability, solutions: Solutions, relative: bool
    ) -> None:
        if not stability.bounds_energy:
            raise _needs_coercivity(problem, stability)
        self.steers = sketch_steers(problem)
        size = size_of_solutions(problem, stability, solutions, relative, in_energy=True)
        space = Space(
            problem, stability, size, need_energy=True, exact_at_each_step=not self.steers
        )
        super().__init__(space, solutions, relative)
        self.monotone = problem.symmetric
        self.truth = EnergyError(space, solutions, relative)

    def evaluate(self, points: Array) -> Array:
        return self._bounds(self.space.exact_model, points)

    def rough(self, points: Array) -> Array:
        return self._bounds(self.space.rough_model, points)

    def _bounds(self, model: ProjectedProblem, points: Array) -> Array:
        solved = model.solve_for_errors(points, for_estimate=False)
        bounds = bound(model, solved, self.relative, finite=True)
        return self.with_bars_of_outputs(bounds, model, solved)

    def coercivity_values(self, trials: Array) -> Array | str:
        stability = self.space.stability
        return stability.function(trials) if isinstance(stability, GivenCoercivity) else ""

    def expect_steering(self, is_steered: bool) -> None:
        self.space.residuals.is_asked_each_step = not is_steered


class Estimate(Error):
    """‖r‖²/β_N², an estimate of the model's error in the product.

    A damped problem has a proven constant in place of β_N, so its estimate is a bound.
    """

    monotone = False
    can_grow = True
    steers = True
    reduction = 1e-4  # the estimate is checked against a snapshot, which must be nearly exact

    def __init__(
        self, problem: AffineProblem, stability: Stability, solutions: Solutions, relative: bool
    ) -> None:
        # Where there is an energy, this estimate is at least as strict as the error in that.
        has_energy = problem.system.is_definite_at_center
        size = size_of_solutions(problem, stability, solutions, relative, in_energy=has_energy)
        space = Space(problem, stability, size, need_energy=False, exact_at_each_step=True)
        super().__init__(space, solutions, relative)
        self.meaning = _meaning_of_estimate(problem, stability)
        self.truth = ProductError(space, solutions.true, relative)

    def evaluate(self, points: Array) -> Array:
        return self._estimates(self.checked_exact_model(), points)

    def rough(self, points: Array) -> Array:
        return self._estimates(self.checked(self.space.rough_model), points)

    def _estimates(self, model: ProjectedProblem, points: Array) -> Array:
        solved = model.solve_for_errors(points, for_estimate=True)
        return self.with_bars_of_outputs(estimate(model, solved, self.relative), model, solved)

    def worst_validation_point(self) -> tuple[Array | None, float]:
        """An output's bar is at least three times its error there, so that needs no check."""
        return self.validation.worst(self.relative) if self.validation else (None, 0.0)


class Residual(Error):
    """The paper's ‖r‖² in the norm of A(p)⁻¹, which is the energy error of Galerkin's model."""

    meaning = "{error}"

    def __init__(
        self, problem: AffineProblem, stability: Stability, solutions: Solutions, relative: bool
    ) -> None:
        # This error needs no coercivity constant, but it does need an energy.
        if not stability.bounds_energy and not _has_known_energy(problem):
            raise _needs_coercivity(problem, stability)
        size = size_of_solutions(problem, stability, solutions, relative, in_energy=True)
        space = Space(problem, stability, size, need_energy=True, exact_at_each_step=False)
        super().__init__(space, solutions, relative)
        self.monotone = problem.symmetric
        self.can_grow = self.outputs is not None
        self.truth = EnergyError(space, solutions, relative)

    def evaluate(self, points: Array) -> Array:
        return self.with_true_outputs(self.truth.evaluate(points), points)

    def snapshot(self, point: Array) -> Snapshot:
        snapshot = super().snapshot(point)
        if not self.space.stability.bounds_energy:  # nothing proves A(p) coercive
            system = self.space.problem.system
            symmetric_part = hermitian_part(system.matrix(system.theta(point)))
            if factored(symmetric_part) is None:
                raise not_coercive(point)
        return snapshot


class Distance(Error):
    """‖u − Pu‖² in the product. A good basis is not yet a good model, so that counts too.

    With a coercivity the model's error counts where it is far larger. Without one, it all counts.
    """

    monotone = True
    can_grow = True
    truth: ProductError

    def __init__(
        self, problem: AffineProblem, stability: Stability, solutions: Solutions, relative: bool
    ) -> None:
        has_energy = stability.bounds_energy
        size = size_of_solutions(problem, stability, solutions, relative, in_energy=False)
        space = Space(
            problem, stability, size, need_energy=has_energy, exact_at_each_step=not has_energy
        )
        super().__init__(space, solutions, relative)
        self.truth = ProductError(space, solutions.true, relative)

    @property
    def in_words(self) -> str:
        return self.truth_in_words("projection error")

    def evaluate(self, points: Array) -> Array:
        discount = _GALERKIN_DISCOUNT if self.space.stability.bounds_energy else 1
        return self.with_true_outputs(self.truth.evaluate(points, discount), points)

    def true_errors(self, points: Array) -> Array:
        if self.space.stability.bounds_energy:
            return self.truth.projection_by_size(points)
        return self.truth.by_size(points)


def _needs_coercivity(problem: AffineProblem, stability: Stability) -> ValueError:
    others = 'error="estimate"'
    if _has_known_energy(problem):
        others += ', or error="residual" at one full solve per candidate'
    return ValueError(f"{stability.reason} Otherwise use {others}.")


def _meaning_of_estimate(problem: AffineProblem, stability: Stability) -> str:
    if stability.replaces_estimate:
        return "a proven bound of {error}"
    meaning = "an estimate of {error}"
    if problem.system.fit:
        meaning += ", with the fit's error included"
    return f"{meaning}; it is no proof, so check the model with verify"


def _has_known_energy(problem: AffineProblem) -> bool:
    """Terms that only stand in for a system have an energy of their own, which is not its."""
    system = problem.system
    return system.energy_factor is not None and system.fit is None


ERRORS: dict[str, Callable[..., Error]] = {
    "bound": Bound,
    "estimate": Estimate,
    "residual": Residual,
    "projection": Distance,
}
