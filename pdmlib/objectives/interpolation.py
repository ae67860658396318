"""The empirical interpolation method (EIM) as an objective."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from pdmlib._support import storage
from pdmlib._support.arrays import EPS, Array, as_point, as_points, blocks, read_only, returned
from pdmlib._support.blas import one_thread
from pdmlib._support.functions import MIXING
from pdmlib.objectives._inputs import BatchFunction, FunctionObjective

_CACHE_BYTES = 2**28
_BLOCK_BYTES = 2**25


class EmpiricalInterpolation(FunctionObjective):
    """Interpolation of s(p) at a few of its entries: J = max |s(p) − Q Q_I⁻¹ s_I(p)|.

    Parameters
    ----------
    function
        Maps points (m, d) to real or complex values (m, n).
    executor
        A `concurrent.futures` executor or a Dask `Client` that evaluates the function.
    """

    monotone = False

    def __init__(self, function: Callable[[Array], ArrayLike], executor: Any = None) -> None:
        if not callable(function):
            raise TypeError("function must map points (m, d) to values (m, n).")
        self._function = BatchFunction(function, "function", executor, field=True)
        self._rows: Array = np.empty((0, 0))  # the basis, one vector per row
        self._indices = np.empty(0, dtype=int)
        self._witness = np.empty(0), np.empty(0)  # the last chosen point, and s there
        # Per point: how many basis vectors are subtracted, and the remainder (None: not yet known).
        self._previous: dict[bytes, tuple[int, Array] | None] = {}  # asked for in the last step
        self._current: dict[bytes, tuple[int, Array]] = {}
        self._prepared: dict[bytes, Array] = {}  # s at the points that are about to be added

    @property
    def basis(self) -> Array:
        """The basis Q, (n, M). `basis[indices]` is unit lower triangular."""
        return read_only(self._rows.T)

    @property
    def indices(self) -> Array:
        """The entries that are interpolated, (M,)."""
        return read_only(self._indices)

    def prepare_batch(self, points: Array) -> None:
        """Evaluate the function side by side at points that are about to be added."""
        if self.executor is not None:
            keys = (point.tobytes() for point in points)
            self._prepared = dict(zip(keys, self._values(points), strict=True))

    def coefficients(self, values: ArrayLike) -> Array:
        """The weights (m, M) of the basis vectors, from the values (m, M) at the indices."""
        values, size = np.atleast_2d(values), len(self._indices)
        if values.ndim != 2 or values.shape[1] != size:
            raise ValueError(
                f"values must have shape (m, {size}), the function at eim.indices only; "
                f"got {values.shape}."
            )
        if not values.size:
            return values
        with one_thread():
            matrix = self._rows[:, self._indices].T
            return np.asarray(solve_triangular(matrix, values.T, lower=True).T)

    @one_thread()
    def interpolate(self, values: ArrayLike) -> Array:
        """The whole vectors (m, n), from the values (m, M) at the indices."""
        return np.asarray(self.coefficients(values) @ self._rows)

    def evaluate(self, points: ArrayLike) -> Array:
        """The interpolation error in the maximum norm, (m,)."""
        points = as_points(points, self._dim, names=self.parameter_names)
        if len(points) and not self._rows.shape[1]:
            self._values(points[:1])  # learn n, to size the blocks
        parts = blocks(len(points), 16 * self._rows.shape[1], _BLOCK_BYTES)
        return np.concatenate([np.empty(0), *(self._errors(points[rows]) for rows in parts)])

    def extend(self, point: ArrayLike) -> bool:
        """Add the remainder at `point`. Returns False if it is only round-off."""
        point = as_point(point, self._dim, names=self.parameter_names)
        prepared = self._prepared.pop(point.tobytes(), None)
        values = self._values(point[None])[0] if prepared is None else prepared
        remainder = self._subtract(values, 0)
        self._compare_with_batch(point, values, remainder)
        index = int(np.abs(remainder).argmax())
        scale = np.abs(values).max() + np.abs(self.coefficients(values[self._indices])).sum()
        if abs(remainder[index]) <= 64 * EPS * scale:
            return False
        vector = remainder / remainder[index]
        vector[index] = 1  # complex division can miss it by a digit
        self._current.pop(point.tobytes(), None)
        self._rows, self._indices = np.vstack([self._rows, vector]), np.append(self._indices, index)
        self._previous, self._current, self._witness = dict(self._current), {}, (point, values)
        return True

    def true_error(self, points: ArrayLike) -> Array:
        """The same as `evaluate`, which is no estimate."""
        return self.evaluate(points)

    _true_error = true_error

    def true_errors(self, points: ArrayLike) -> Array:
        """The error with the first 1, ..., M terms, (m, M)."""
        points = as_points(points, self._dim, names=self.parameter_names)
        errors = np.empty((len(points), len(self._indices)))
        for rows in blocks(len(points), 16 * self._rows.shape[1], _BLOCK_BYTES):
            for curve, remainder in zip(errors[rows], self._values(points[rows]), strict=True):
                for term in range(len(curve)):
                    remainder = self._subtract(remainder, term, term + 1)
                    curve[term] = np.abs(remainder).max()
        return errors

    def save(self, path: storage.PathLike) -> None:
        """Write the basis and the indices to an `.npz` file."""
        storage.write(path, "interpolation", self._arrays() | {"names": self.parameter_names})

    @classmethod
    def load(
        cls, path: storage.PathLike, function: Callable[[Array], ArrayLike] | None = None
    ) -> EmpiricalInterpolation:
        """Read what `save` wrote. Only evaluating or extending needs `function`; it is checked."""
        eim = cls(function or _no_function)
        stored = storage.read(path, "interpolation")
        eim._adopt(stored)
        if "names" in stored:  # since version 2
            eim.parameter_names = tuple(stored["names"].tolist())
        point, values = eim._witness
        if (
            function
            and len(point)
            and not storage.agree(values[:, None], eim._function(point[None]).T)
        ):
            raise ValueError(
                f"function gives other values than the one that {path} interpolates. "
                "Pass the original function."
            )
        return eim

    def __repr__(self) -> str:
        return f"<EmpiricalInterpolation of {len(self._indices)} terms>"

    @property
    def _dim(self) -> int | None:
        return len(self._witness[0]) or len(self.parameter_names or ()) or None

    def _compare_with_batch(self, point: Array, values: Array, remainder: Array) -> None:
        """A candidate was evaluated in a batch and now alone: a free test for mixed rows."""
        if entry := self._current.get(point.tobytes()):
            gap = np.abs(self._subtract(entry[1], entry[0]) - remainder).max()
            if gap > MIXING * np.abs(values).max():
                others = [np.frombuffer(key) for key in islice(self._current, 3)]
                self._function.require_rowwise(np.array([point, *others]))

    def _values(self, points: Array) -> Array:
        values, n = self._function(points), self._rows.shape[1]
        if not n:
            self._rows = np.empty((0, values.shape[1]))
        if values.shape[1] == 0 or n not in (0, values.shape[1]):
            returned(values, points, "function", (n or 1,), allow_complex=True)
        return np.asarray(values)

    def _subtract(self, remainder: Array, start: int, stop: int | None = None) -> Array:
        """One rank-one update per basis vector."""
        for index, vector in zip(self._indices[start:stop], self._rows[start:stop], strict=True):
            remainder = remainder - remainder[index] * vector
        return remainder

    def _errors(self, points: Array) -> Array:
        """Candidates that return are updated by rank one; newcomers take one matrix product.

        The two differ in the last digits, so checkpoints record which points are returning.
        """
        keys, size = [point.tobytes() for point in points], len(self._indices)
        entries = [self._current.get(key) or self._previous.get(key) for key in keys]
        missing = [row for row, entry in enumerate(entries) if entry is None]
        computed: Iterator[Array] = iter(self._values(points[missing]) if missing else [])
        errors, newcomers = np.empty(len(points)), {}
        for row, (key, entry) in enumerate(zip(keys, entries, strict=True)):
            done, vector = entry or (0, next(computed).copy())
            if key in self._previous:
                done, vector = size, self._subtract(vector, done)
                errors[row], self._previous[key] = np.abs(vector).max(), (done, vector)
            else:
                newcomers[row] = vector
            if len(self._current) * (vector.nbytes + len(key) + 300) < _CACHE_BYTES:
                self._current[key] = done, vector
        if newcomers:
            values = np.array(list(newcomers.values()))
            remainders = self.interpolate(values[:, self._indices])
            remainders -= values
            errors[list(newcomers)] = np.abs(remainders).max(axis=1)
        return errors

    def _arrays(self) -> dict[str, Any]:
        point, values = self._witness
        return {"basis": self.basis, "indices": self._indices, "point": point, "values": values}

    def _adopt(self, stored: Mapping[str, Array]) -> None:
        self._rows, self._indices = np.ascontiguousarray(stored["basis"].T), stored["indices"]
        self._witness = stored["point"], stored["values"]

    def _points_held(self) -> int:
        return len(self._indices)

    def checkpoint_identity(self, probes: Array) -> dict[str, Any]:
        return {"function": self._values(probes).T}

    def checkpoint_state(self) -> dict[str, Any]:
        return self._arrays() | {"returning": np.array([np.frombuffer(k) for k in self._previous])}

    def checkpoint_restore(self, state: Mapping[str, Array]) -> None:
        storage.require_same_start(self._rows, state["basis"].T)
        self._adopt(state)
        self._previous, self._current = dict.fromkeys(p.tobytes() for p in state["returning"]), {}


def _no_function(points: Array) -> Array:
    raise ValueError("This interpolation was loaded without its function; pass function= to load.")
