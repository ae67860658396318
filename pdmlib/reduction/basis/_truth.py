"""The squared errors of a reduced basis that need the full solution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib.reduction.basis._solutions import Solutions, entry_bytes
from pdmlib.reduction.basis._space import Space

_CANCELLED = 1e-11  # a difference keeps about three digits down to this, relative
_MEASURED_BYTES = 2**26  # for the errors that were measured; others are measured again
_NO_ENERGY = 1e-15  # relative to the energy at the centre: less is round-off of zero


class TrueError(ABC):
    """The squared error of the model's solutions, in some norm."""

    def __init__(self, space: Space, solutions: Solutions, relative: bool) -> None:
        self._space = space
        self._solutions = solutions
        self._relative = relative

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """The error with the whole basis, (m,)."""

    @abstractmethod
    def by_size(self, points: Array) -> Array:
        """The error with the first 0, ..., N vectors, (m, N + 1)."""

    def in_words(self, noun: str = "error") -> str:
        """Which error this is, and what it is divided by."""
        error = self._with_norm(noun)
        if not self._relative:
            return f"the absolute squared {error}"
        if self._space.size:
            return f"the squared {error}, relative to {self._space.size.name}"
        return f"the relative squared {error}"

    @abstractmethod
    def _with_norm(self, noun: str) -> str:
        """`noun`, with the name of the norm."""

    def state(self) -> dict[str, Array]:
        """What it has learnt, for a checkpoint."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Undo `state`."""
        return


class ProductError(TrueError):
    """‖u − u_N‖² in the product: the projection error ‖u − Pu‖², plus ‖Pu − u_N‖²."""

    def evaluate(self, points: Array, discount: float = 1) -> Array:
        """The model's error over `discount`, or the projection error if that is larger."""
        reduced = self._space.solving_model.solve(points).coefficients
        errors = np.empty(len(points))
        for row, solution in enumerate(self._solutions(points)):
            best, projection_error, divisor = self._project(solution)
            model_error = projection_error + _squared_norms(best - reduced[row])
            errors[row] = max(projection_error, model_error / discount) / divisor
        return errors

    def by_size(self, points: Array) -> Array:
        model = self._space.solving_model
        theta = model.matrix_weights.at(points)
        phi = model.load_weights.at(points)
        curves = np.empty((len(points), len(self._space) + 1))
        for row, solution in enumerate(self._solutions(points)):
            best, projection_error, divisor = self._project(solution)
            reduced = model.projection.by_size(theta[row], phi[row])
            curves[row] = (projection_error + _squared_norms(best - reduced)) / divisor
        return curves

    def projection_by_size(self, points: Array) -> Array:
        """The projection error alone with the first 0, ..., N vectors, (m, N + 1)."""
        curves = np.empty((len(points), len(self._space) + 1))
        for row, solution in enumerate(self._solutions(points)):
            best, projection_error, divisor = self._project(solution)
            curves[row] = _curve(projection_error, abs(best) ** 2) / divisor
        return curves

    def _with_norm(self, noun: str) -> str:
        return f"{noun} in {self._space.product.name}"

    def _project(self, solution: Array) -> tuple[Array, float, float]:
        """The projection's coefficients, its error, and what errors are divided by."""
        best, rest = self._space.split(solution)
        error = self._space.product.norm(rest) ** 2
        if not self._relative:
            return best, error, 1
        size = error + _squared_norms(best)
        if self._space.size:
            size = min(size, self._space.size.of(solution))
        if self._space.stated_error:
            size = max(size, self._space.stated_error.least_size**2)
        return best, error, _divisor(size)


class _Measured(NamedTuple):
    """An energy error that was computed from the error vector."""

    size: int  # of the basis at the time
    error: float
    divisor: float = 1


class EnergyError(TrueError):
    """eᴴA(p)e for the Galerkin error e = u − u_N, which equals ‖f − A(p)u_N‖² in the A(p)⁻¹ norm.

    For real symmetric A it is measured once per point. Later values subtract what each new basis
    vector gains, until that cancels and the error is measured again.
    """

    def __init__(self, space: Space, solutions: Solutions, relative: bool) -> None:
        super().__init__(space, solutions, relative)
        self._measured: dict[bytes, _Measured] = {}
        self._most_measured = _MEASURED_BYTES // entry_bytes(space.problem)

    def evaluate(self, points: Array) -> Array:
        galerkin = self._space.galerkin
        theta, loads = self._systems(points)
        keys = [point.tobytes() for point in points]
        has_gains = galerkin.has_gains(loads)
        # Solve for the whole batch, so that a value does not depend on which others were known.
        if has_gains and any(key in self._measured for key in keys):
            gains, coefficients = galerkin.gains(theta, loads)
            errors = self._by_subtraction(keys, theta, loads, gains)
        else:
            coefficients = galerkin.solve(theta, loads)
            errors = np.full(len(points), np.nan)

        unknown = np.flatnonzero(np.isnan(errors)).tolist()
        for row, solution in zip(unknown, self._solutions(points[unknown]), strict=True):
            measured = self._measure(points[row], theta[row], solution, coefficients[row])
            errors[row] = measured.error / measured.divisor
            has_room = keys[row] in self._measured or len(self._measured) < self._most_measured
            if has_gains and has_room:
                self._measured[keys[row]] = measured
        return errors

    def by_size(self, points: Array) -> Array:
        theta, loads = self._systems(points)
        curves = np.empty((len(points), len(self._space) + 1))
        if self._space.galerkin.has_gains(loads):
            gains, coefficients = self._space.galerkin.gains(theta, loads)
            for row, solution in enumerate(self._solutions(points)):
                last = self._measure(points[row], theta[row], solution, coefficients[row])
                curves[row] = _curve(last.error, gains[row]) / last.divisor
        else:
            for row, solution in enumerate(self._solutions(points)):
                curves[row] = self._curve_without_gains(
                    points[row], theta[row], loads[row], solution
                )
        return curves

    def state(self) -> dict[str, Array]:
        points = np.frombuffer(b"".join(self._measured)).reshape(-1, self._space.problem.box.dim)
        return {"measured_at": points, "measured": np.array(list(self._measured.values()))}

    def restore(self, state: Mapping[str, Array]) -> None:
        rows = zip(state["measured_at"], state["measured"], strict=True)
        self._measured = {
            point.tobytes(): _Measured(int(size), *values) for point, (size, *values) in rows
        }

    def _with_norm(self, noun: str) -> str:
        return f"energy {noun}"

    def _systems(self, points: Array) -> tuple[Array, Array]:
        """The matrix weights and the projected loads."""
        system = self._space.problem.system
        loads = system.load_weights.at(points) @ self._space.loads
        return system.matrix_weights.at(points), loads

    def _measure(self, point: Array, theta: Array, solution: Array, reduced: Array) -> _Measured:
        space = self._space
        error = solution - reduced @ space.vectors
        energy_per_term = space.terms.of(error) @ error.conj()
        energy = (theta * energy_per_term).real.sum()
        energy_at_center = abs((space.problem.system.center @ energy_per_term).real)
        if not energy >= _NO_ENERGY * energy_at_center:
            raise not_coercive(point)
        if not self._relative:
            return _Measured(len(space), energy)
        size = np.abs(np.vdot(solution, space.problem.system.load(point)).real)
        if space.size:
            size = min(size, self._softest(point, theta) * space.size.of(solution))
        return _Measured(len(space), energy, _divisor(size))

    def _softest(self, point: Array, theta: Array) -> float:
        """The coercivity, or where none is known, the least energy of a single unknown."""
        space = self._space
        if not space.stability.bounds_energy:
            diagonal = space.problem.system.matrix(theta).diagonal()
            return (diagonal / space.product.matrix.diagonal()).real.min()
        return space.stability.at(point[None], theta[None])[0]

    def _by_subtraction(self, keys: list[bytes], theta: Array, loads: Array, gains: Array) -> Array:
        """Each measured error less the gains since; NaN if there is none, or if that cancels."""
        # A difference is trusted above _CANCELLED·κ·√(energy of u_N)·√(measured error), where the
        # condition κ of the reduced matrix is its largest diagonal entry over ‖f_N‖²/energy.
        energies = gains.sum(axis=1)
        stiffest = (theta @ self._space.galerkin.diagonals).max(axis=1, initial=0)
        squares = (loads**2).sum(axis=1)
        condition = stiffest * energies / np.where(squares > 0, squares, 1)  # roughly
        noise = _CANCELLED * np.maximum(condition, 1) * np.sqrt(energies)

        errors = np.full(len(keys), np.nan)
        for row, key in enumerate(keys):
            if key in self._measured:
                size, then, divisor = self._measured[key]
                now = then - gains[row, size:].sum()
                if size == len(self._space) or now > noise[row] * np.sqrt(then):
                    errors[row] = now / divisor
        return errors

    def _curve_without_gains(
        self, point: Array, theta: Array, load: Array, solution: Array
    ) -> Array:
        """The errors e_n = e_N + Vδ have the energies e_NᴴAe_N + e_NᴴAVδ + δᴴVᴴAVδ.

        The fourth term vanishes, since VᴴAe_N = 0.
        """
        space = self._space
        reduced = space.galerkin.by_size(theta, load)
        last = self._measure(point, theta, solution, reduced[-1])
        error = solution - reduced[-1] @ space.vectors
        deltas = reduced[-1] - reduced
        mixed = deltas @ (space.vectors @ (error.conj() @ space.problem.system.matrix(theta)))
        matrix = np.tensordot(theta, space.galerkin.matrices, 1)
        quadratic = ((deltas.conj() @ matrix) * deltas).sum(axis=1)
        return np.abs(last.error + (mixed + quadratic).real) / last.divisor


def true_outputs(space: Space, solutions: Solutions, points: Array) -> Array:
    """The outputs of the full `solutions`, (m, outputs)."""
    outputs = []
    for point, row in zip(points[:, None], solutions.with_outputs(points), strict=True):
        solution, given = np.split(row, [space.problem.system.dofs])
        if not len(given):  # then the problem's own outputs are the true ones
            (given,) = space.outputs_of(point, solution[None]) + space.held_outputs(point)
        outputs.append(given)
    return np.array(outputs)


def true_output_errors(space: Space, solutions: Solutions, points: Array) -> Array:
    """How far the model's outputs are from those, (m, outputs)."""
    coefficients = space.solving_model.solve(points).coefficients
    reduced = space.reduced_outputs(points, coefficients) + space.held_outputs(points)
    return abs(true_outputs(space, solutions, points) - reduced)


def output_errors_by_size(space: Space, solutions: Solutions, points: Array) -> Array:
    """The same with the first 0, ..., N vectors, (m, N + 1, outputs)."""
    model = space.solving_model
    theta = model.matrix_weights.at(points)
    phi = model.load_weights.at(points)
    wanted = true_outputs(space, solutions, points) - space.held_outputs(points)
    errors = []
    for row, point in enumerate(points):
        coefficients = model.projection.by_size(theta[row], phi[row])
        repeated = np.tile(point, (len(coefficients), 1))
        errors.append(abs(wanted[row] - space.reduced_outputs(repeated, coefficients)))
    return np.array(errors)


def not_coercive(point: Array) -> ValueError:
    return ValueError(
        f"A(p) is not coercive at {describe(point)}, so its energy is no norm there. "
        'Use error="estimate", or shrink the box.'
    )


def _divisor(squared_norm: float) -> float:
    """What a relative error is divided by. The error of a zero solution stays absolute."""
    return squared_norm if squared_norm > 0 else 1


def _squared_norms(vectors: Array) -> Any:
    return (np.abs(vectors) ** 2).sum(axis=-1)


def _curve(last: float, gains: Array) -> Array:
    """The error at each basis size: the last one plus the gains of all later vectors.

    It is summed from the small end, so that nothing cancels.
    """
    small_first = np.append(gains, last)[::-1]
    return np.cumsum(small_first)[::-1]
