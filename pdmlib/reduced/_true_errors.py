"""The squared errors of a reduced basis that need the full solution.

`evaluate` gives the error of the reduced solution, and `by_size` that of each smaller basis too.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pdmlib._support.arrays import Array, describe
from pdmlib.reduced import _solutions
from pdmlib.reduced._online import Online
from pdmlib.reduced._solutions import Solutions
from pdmlib.reduced._space import Space

_CANCELLED = 1e-11  # a difference keeps about three digits down to this, relative


class ProductError:
    """‖u − u_N‖² in the product: the projection error ‖u − Pu‖², plus ‖Pu − u_N‖²."""

    def __init__(self, space: Space, solutions: Solutions, relative: bool) -> None:
        self._space, self._solutions, self._relative = space, solutions, relative

    def evaluate(self, online: Online, points: Array, excuse: float = 1) -> Array:
        """The model's error over `excuse`, or the projection error if that is larger."""
        errors = np.empty(len(points))
        pairs = zip(self._solutions(points), online.solve(points).coefficients, strict=True)
        for row, (solution, reduced) in enumerate(pairs):
            best, missed, whole = self._split(solution)
            errors[row] = max(missed, (missed + float(_squares(best - reduced))) / excuse) / whole
        return errors

    def by_size(self, online: Online, points: Array) -> Array:
        theta, phi = online.matrix_weights.at(points), online.load_weights.at(points)
        curves = np.empty((len(points), len(self._space)))
        for row, solution in enumerate(self._solutions(points)):
            best, missed, whole = self._split(solution)
            curves[row] = (missed + _squares(best - online.by_size(theta[row], phi[row]))) / whole
        return curves

    def projection_by_size(self, points: Array) -> Array:
        splits = map(self._split, self._solutions(points))
        curves = [_backwards(missed, abs(best) ** 2) / whole for best, missed, whole in splits]
        return np.reshape(curves, (len(points), len(self._space)))

    def _split(self, solution: Array) -> tuple[Array, float, float]:
        """The projection's coefficients, its error, and what errors are divided by."""
        best, rest = self._space.split(solution)
        missed = self._space.product.norm(rest) ** 2
        return best, missed, (missed + float(_squares(best))) * self._relative or 1


class EnergyError:
    """eᴴA(p)e for e = u − u_N, which equals ‖f − A(p)u_N‖² in the A(p)⁻¹ norm.

    For real symmetric A it is measured once per point. Later values subtract what each new basis
    vector gains, until that cancels and the error is measured again.
    """

    def __init__(self, space: Space, solutions: Solutions, relative: bool) -> None:
        self._space, self._solutions, self._relative = space, solutions, relative
        # The basis size, the error then, and what it is divided by.
        self._measured: dict[bytes, tuple[int, float, float]] = {}

    def evaluate(self, online: Online, points: Array) -> Array:
        space, (weights, loads) = self._space, self._systems(points)
        values, keys = np.full(len(points), np.nan), [point.tobytes() for point in points]
        has_gains, coefficients = self._has_gains(loads), None
        if has_gains and any(key in self._measured for key in keys):
            gains, coefficients = space.galerkin.gains(weights, loads, solve=True)
            noise = self._cancellation(weights, loads, gains.sum(axis=1))
            for row, key in enumerate(keys):
                size, then, whole = self._measured.get(key, (0, np.nan, 1))
                now = then - gains[row, size:].sum()
                if size == len(space) or now > noise[row] * np.sqrt(then):
                    values[row] = now / whole
        unknown = np.flatnonzero(np.isnan(values)).tolist()
        if unknown and coefficients is None:
            # The whole batch: a value must not depend on which other rows were known.
            coefficients = space.galerkin.solve(weights, loads)
        most = _solutions.CACHE_BYTES // 8 // (8 * points.shape[1] + 200)
        for row, solution in zip(unknown, self._solutions(points[unknown]), strict=True):
            assert coefficients is not None
            error, whole = self._measure(points[row], weights[row], solution, coefficients[row])
            values[row] = error / whole
            if has_gains and (keys[row] in self._measured or len(self._measured) < most):
                self._measured[keys[row]] = len(space), error, whole
        return values

    def by_size(self, online: Online, points: Array) -> Array:
        space, (weights, loads) = self._space, self._systems(points)
        galerkin, curves = space.galerkin, np.empty(loads.shape)
        if self._has_gains(loads):
            gains, coefficients = galerkin.gains(weights, loads, solve=True)
            for row, solution in enumerate(self._solutions(points)):
                last, whole = self._measure(points[row], weights[row], solution, coefficients[row])
                curves[row] = _backwards(last, gains[row]) / whole
            return curves
        for row, solution in enumerate(self._solutions(points) if len(space) else []):
            # e_n = e_N + Vδ, and VᴴA e_N = 0.
            reduced = galerkin.by_size(weights[row], loads[row])
            last, whole = self._measure(points[row], weights[row], solution, reduced[-1])
            error, deltas = solution - reduced[-1] @ space.vectors, reduced[-1] - reduced
            cross = space.vectors @ (error.conj() @ space.problem.matrix(points[row]))
            matrix = np.tensordot(weights[row], galerkin.matrices, 1)
            changes = deltas @ cross + ((deltas.conj() @ matrix) * deltas).sum(axis=1)
            curves[row] = np.abs(last + changes.real) / whole
        return curves

    def state(self) -> dict[str, Array]:
        points = np.frombuffer(b"".join(self._measured)).reshape(-1, self._space.problem.box.dim)
        return {"measured_at": points, "measured": np.array(list(self._measured.values()))}

    def restore(self, state: Mapping[str, Array]) -> None:
        rows = zip(state["measured_at"], state["measured"], strict=True)
        # Version 1 has no divisor.
        self._measured = {at.tobytes(): (int(row[0]), row[1], [*row, 1][2]) for at, row in rows}

    def _has_gains(self, loads: Array) -> bool:
        return bool(self._space.galerkin.has_gains and loads.dtype == float)

    def _cancellation(self, weights: Array, loads: Array, energies: Array) -> Array:
        """Times the root of a measured error, the least that can be told by subtracting from it."""
        stiffest = (weights @ self._space.galerkin.diagonals).max(axis=1, initial=0)
        squares = (loads**2).sum(axis=1)
        condition = stiffest * energies / np.where(squares > 0, squares, 1)  # roughly
        return np.asarray(_CANCELLED * np.maximum(condition, 1) * np.sqrt(energies))

    def _systems(self, points: Array) -> tuple[Array, Array]:
        problem = self._space.problem
        loads = problem.load_weights.at(points) @ self._space.loads
        return problem.matrix_weights.at(points), loads

    def _measure(
        self, point: Array, weights: Array, solution: Array, reduced: Array
    ) -> tuple[float, float]:
        """The error, and what it is divided by."""
        problem, error = self._space.problem, solution - reduced @ self._space.vectors
        parts = self._space.terms(error) @ error.conj()
        energy = (weights * parts).real.sum()
        if not energy >= 1e-15 * abs((problem.system.center @ parts).real):
            raise not_coercive(point)
        whole = abs(np.vdot(solution, problem.load(point)).real) if self._relative else 1
        return float(energy), float(whole or 1)


def not_coercive(point: Array) -> ValueError:
    return ValueError(
        f"A(p) is not coercive at {describe(point)}, so it has no energy norm there. "
        'Use error="estimate", or shrink the box.'
    )


def _squares(vectors: Array) -> Array:
    return np.asarray((np.abs(vectors) ** 2).sum(axis=-1))


def _backwards(last: float, gains: Array) -> Array:
    """The error at each basis size, summed from the small end so that nothing cancels."""
    return np.cumsum(np.append(gains[1:], last)[::-1])[::-1][: len(gains)]
