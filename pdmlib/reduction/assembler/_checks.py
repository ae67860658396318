"""Checking a fit against true solutions, at points that it does not interpolate."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.reduction.assembler._assemblies import Assembly
from pdmlib.reduction.assembler._compression import Expansion
from pdmlib.reduction.assembler._iterated import Iterations
from pdmlib.reduction.assembler._parts import ByPart, OutputPart, ValuePart
from pdmlib.reduction.assembler._reference import Reference
from pdmlib.reduction.matrices.factorisation import Solve
from pdmlib.reduction.matrices.reading import Sparse

_DEPTH = 1e-3  # of the box: beside a face, since on it a polynomial is exact along that axis
_STEP_DECADES = -2.5, -0.5  # of the box
_ON_FACE = 0.5  # of those points lie on it, where a coefficient may nearly vanish
_BATCH = 16  # checks that are iterated side by side
_BATCH_ENTRIES = 2**25  # of their matrices together
_CLOSE = 0.1  # a correction that is smaller leaves about two digits
_KEPT = 24  # checks; each holds a solution, and costs every later fit a solve
T = TypeVar("T")


def scattered(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Points of the unit cube, denser near its boundary, as the errors of polynomials are."""
    inside = (1 + np.cos(np.pi * rng.random((count, dim)))) / 2
    depths = _DEPTH * (rng.random((count, 1)) > _ON_FACE)
    beside_faces = abs(rng.integers(2, size=(count, dim)) - depths)
    # Each point has its own odds, so faces of every dimension are met.
    is_pushed = rng.random((count, dim)) < rng.random((count, 1))
    is_pushed[np.arange(count), rng.integers(dim, size=count)] = False  # corners are nodes
    return np.where(is_pushed, beside_faces, inside)


def survey(box: Box, count: int, rng: np.random.Generator) -> Array:
    """Points at which a script that only looks smooth gives itself away.

    A Latin hypercube leaves no gap of over 1/count along any axis. Up to as many corners follow,
    where a product of parameters has its extremes. The box's two ends are left out.
    """
    dim = len(box.free_axes)
    steps = np.array([rng.permutation(count) for _ in range(dim)]).T
    hypercube = box.from_unit((steps + rng.random(dim)) / count)
    corners = box.sample(min(count, 2**dim), "corners")
    is_end = (corners == box.lower).all(axis=1) | (corners == box.upper).all(axis=1)
    return np.vstack([hypercube, corners[~is_end]])


def varied(leads: Array, count: int, rng: np.random.Generator) -> Array:
    """Points that each differ from one of the `leads` along an axis or two.

    An error is much like a product of one function per axis, so half of the changes are jumps. The
    others are steps of all sizes, which climb a narrow peak such as a resonance.
    """
    dim = leads.shape[1]
    points = leads[np.arange(count) % len(leads)]
    jumps = scattered(count, dim, rng)
    steps = rng.choice([-1, 1], (count, dim)) * 10 ** rng.uniform(*_STEP_DECADES, (count, dim))
    stepped = np.clip(points + steps, 0, 1)
    changed = np.where(rng.random((count, dim)) < 0.5, jumps, stepped)
    is_changed = rng.random((count, dim)) < 1 / dim
    is_changed[np.arange(count), rng.integers(dim, size=count)] = True
    return np.where(is_changed, changed, points)


class Check(NamedTuple):
    """What is kept of an assembly in order to check a fit there."""

    point: Array
    solution: Array  # it may have only a few digits
    defect: Array  # the residual that it leaves
    values: Array
    outputs: Array
    error: float = 0.0  # of the latest fit


class FitError(NamedTuple):
    """The errors of a fit. They are relative, and not squared."""

    of_size: Array  # the errors of the solution and then of each output, over the solution's size
    worst: float  # the solution's over its size, or an output's own if that is larger
    backward: float  # that times the system's stability, which is about the error of A itself


class FitChecks:
    """The checks at which the latest fit is worst, the worst first, and its `largest` errors."""

    def __init__(
        self, reference: Reference, trials: list[Assembly], values: ValuePart, outputs: OutputPart
    ) -> None:
        self._reference = reference
        self._values = values
        self._outputs = outputs
        self._largest_outputs = outputs.largest
        self.hardest = list(map(self._check, trials, reference.solutions))
        self.largest = self._uniform(0.0)

    def add(self, assemblies: Iterable[Assembly]) -> None:
        """Keep checks for the first fit."""
        for batch in self._batches(assemblies):
            self.hardest += [check for check, _ in self._solved(batch)]

    def measure_anew(self, fit: ByPart[Expansion]) -> None:
        """Turn to another fit."""
        checks = self.hardest
        self.hardest = []
        self.largest = self._uniform(0.0)
        for batch in self._batches(checks):
            self._note(batch, self._fit_errors(fit, [(check, None) for check in batch]))

    def measure(self, fit: ByPart[Expansion], assemblies: Iterable[Assembly]) -> list[float]:
        """Measure the same fit at more points, and give its error at each."""
        errors = []
        for batch in self._batches(assemblies):
            solved = self._solved(batch)
            found = self._fit_errors(fit, solved)
            self._note([check for check, _ in solved], found)
            errors += [error.worst for error in found]
        return errors

    def error_at(self, check: Check, other_fit: ByPart[Expansion]) -> float:
        (error,) = self._fit_errors(other_fit, [(check, None)])
        return error.worst

    def _note(self, new: list[Check], found: list[FitError]) -> None:
        by_field = zip(self.largest, *found, strict=True)
        self.largest = FitError(*(np.max(each, axis=0) for each in by_field))
        for check, error in zip(new, found, strict=True):
            self.hardest.insert(0, check._replace(error=error.worst))
        self.hardest.sort(key=lambda check: -check.error)
        del self.hardest[_KEPT:]

    @property
    def _iterations(self) -> Iterations | None:
        iterations = self._reference.iterations
        return iterations if iterations and iterations.pay else None

    def _batches(self, items: Iterable[T]) -> Iterator[list[T]]:
        """Iterations take several matrices at once. Of factors, only one is kept at a time."""
        rest = iter(items)
        fitting = _BATCH_ENTRIES // self._reference.system.center_matrix.nnz
        while batch := list(islice(rest, min(max(fitting, 1), _BATCH) if self._iterations else 1)):
            yield batch

    def _solved(self, assemblies: list[Assembly]) -> list[tuple[Check, Solve | None]]:
        """The checks, with their factors where those were needed."""
        reference = self._reference
        found: list[tuple[Array | None, float]] = [(None, 0.0)] * len(assemblies)
        if self._iterations:
            matrices = [assembly.matrix for assembly in assemblies]
            loads = [reference.direct.free_load(assembly) for assembly in assemblies]
            found = self._iterations.solutions(matrices, loads, reference.smallest)
        solved = []
        for assembly, (solution, stability) in zip(assemblies, found, strict=True):
            solve = None
            if solution is None:
                solution, solve = reference.solution(assembly)
            else:
                reference.note_mode(assembly.point, stability)
            check = self._check(assembly, solution)
            if solve is not None:  # iterations leave a small output no digits
                self._largest_outputs = np.maximum(self._largest_outputs, abs(check.outputs))
            solved.append((check, solve if len(found) == 1 else None))
        return solved

    def _check(self, assembly: Assembly, solution: Array) -> Check:
        direct = self._reference.direct
        values = direct.values(assembly)
        defect = direct.residual(assembly.matrix, assembly.load, solution, values)
        outputs = assembly.outputs @ direct.held.whole_vectors(solution, values)
        return Check(assembly.point, solution, defect, values, outputs)

    def _fit_errors(
        self, fit: ByPart[Expansion], solved: list[tuple[Check, Solve | None]]
    ) -> list[FitError]:
        """The fit's error solves the fit's system for its residual less the true one."""
        direct = self._reference.direct
        matrices = []
        values = []
        residuals = []
        for (point, solution, defect, true_values, *_), _ in solved:
            matrices.append(fit.matrix.at(point))
            values.append(fit.values.at(point) if direct.reads_rows else true_values)
            residual = direct.residual(matrices[-1], fit.load.at(point), solution, values[-1])
            residuals.append(residual - defect)

        errors: list[Array | None] = [None] * len(solved)
        if self._iterations:
            stabilities = [self._stability(check) for check, _ in solved]
            errors = self._iterations.errors(matrices, residuals, stabilities)
        found = []
        for row, (check, true_solve) in enumerate(solved):
            error = errors[row]
            if error is None:
                error = self._error(check.point, matrices[row], residuals[row], true_solve)
            found.append(self._fit_error(fit, check, error, values[row]))
        return found

    def _error(
        self, point: Array, matrix: Sparse, residual: Array, true_solve: Solve | None
    ) -> Array | None:
        """By the true matrix's factor if that is close enough, and else by the fit's own."""
        reference = self._reference
        held = reference.held
        if true_solve is not None:
            error = true_solve(residual)
            change = true_solve(residual - held.free_entries(matrix @ held.whole_vectors(error)))
            if reference.product.norm(change) <= _CLOSE * reference.product.norm(error):
                return error + change
        try:
            return reference.direct.solve(point, matrix, residual)[0]
        except ValueError:  # a crude fit can be singular
            return None

    def _fit_error(
        self, fit: ByPart[Expansion], check: Check, error: Array | None, values: Array
    ) -> FitError:
        if error is None:
            return self._uniform(1.0)
        reference = self._reference
        rows = fit.outputs.at(check.point)
        fitted = reference.held.whole_vectors(check.solution + error, values)
        errors = np.append(reference.product.norm(error), abs(rows @ fitted - check.outputs))
        size = reference.size(check.solution)
        of_size = errors / size
        of_values = abs(values - check.values).max(initial=0) / self._values.range
        of_size[0] = max(of_size[0], of_values)
        field = reference.held.whole_vectors(check.solution, check.values)
        of_rows = abs(rows @ field - check.outputs) / (self._outputs.gains * size)
        counts = self._largest_outputs > self._outputs.noise
        of_outputs = errors[1:][counts] / self._largest_outputs[counts]
        worst = max([of_size[0], *of_rows, *of_outputs])
        return FitError(of_size, worst, worst * self._stability(check))

    def _stability(self, check: Check) -> float:
        return abs(self._reference.softest_modes[check.point.tobytes()])

    def _uniform(self, error: float) -> FitError:
        return FitError(np.full(1 + len(self._outputs.gains), error), error, backward=0.0)
