"""The empirical interpolation method (EIM) as an objective."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from pdmlib._support import storage
from pdmlib._support.arrays import EPS, Array, as_point, as_points, blocks, read_only, returned
from pdmlib._support.blas import one_thread
from pdmlib._support.built_in import ObjectiveInfo
from pdmlib.geometry import Box
from pdmlib.objectives._batch_function import BatchFunction, FunctionObjective

_CACHE_BYTES = 2**28  # for the values that are kept from each of two steps
_ENTRY_BYTES = 300  # what a dict and an array need for one kept value, beside the numbers
_BLOCK_BYTES = 2**25  # bounds the memory of one call of the function
_PRODUCT_BYTES = 2**19  # a product of this size stays in the processor's cache
_PRODUCT_ROWS = 32  # with fewer, a product spends its time on reading the basis
_ROUND_OFF = 64 * EPS  # of a remainder, relative to the terms that it is the sum of


class EmpiricalInterpolation(FunctionObjective):
    """Interpolation of s(p) at a few of its entries: J = max |s(p) − Q Q_I⁻¹ s_I(p)|.

    This is the empirical interpolation method (EIM). The M columns of Q are the basis, and I holds
    the indices at which s is matched. Each chosen point adds its remainder as a column, scaled to
    1 at its largest entry, and that entry as an index. J is not squared, and can grow.

    Parameters
    ----------
    function : callable
        The function s, which maps points (m, d) to real or complex values (m, n). The entries
        share one norm, so give them comparable units.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Evaluates the function, in parts. The results equal the serial ones up to round-off, which
        can change the choice between candidates that nearly tie. A copy or a pickle has no
        executor until you set this attribute.

        A worker is sent the function only if it lacks it. What a script or notebook defines goes
        with copies of the globals that it uses, as they are when a run first needs the workers. A
        pool's `initializer` from that script is run once more, on those copies. Your other modules
        are imported from each worker's disk. A function is refused if it uses an open file or a
        lock from outside, or a function that its script has wrapped in `functools.cache`.

    Examples
    --------
    Two terms are enough for sin(x + p) = cos(p) sin(x) + sin(p) cos(x).

    >>> import numpy as np
    >>> from pdmlib import Box, pdm
    >>> x = np.linspace(0, 3, 50)
    >>> eim = EmpiricalInterpolation(lambda p: np.sin(x + p))
    >>> result = pdm(eim, Box(0, 1), tol=1e-10)
    >>> eim.basis.shape
    (50, 2)
    >>> np.allclose(eim.interpolate(np.sin(x[eim.indices] + 0.3)), np.sin(x + 0.3))
    True
    """

    monotone = False

    def __init__(self, function: Callable[[Array], ArrayLike], executor: Any = None) -> None:
        if not callable(function):
            raise TypeError("function must map points (m, d) to values (m, n).")
        self._function = BatchFunction(function, "function", executor, field=True)
        self._rows: Array = np.empty((0, 0))  # the basis, one vector per row
        self._indices = np.empty(0, dtype=int)
        self._last_point = np.empty(0)
        self._last_values = np.empty(0)  # s at the last point, by which `load` knows the function
        # Most candidates return in the next step, so s is kept for them.
        self._this_step: dict[bytes, Array] = {}
        self._last_step: dict[bytes, Array] = {}
        self._prepared: dict[bytes, Array] = {}  # s at the points that are about to be added

    @property
    def basis(self) -> Array:
        """The basis Q, (n, M). `basis[indices]` is unit lower triangular."""
        return read_only(self._rows.T)

    @property
    def indices(self) -> Array:
        """The entries that are interpolated, (M,)."""
        return read_only(self._indices)

    def before_run(self, box: Box | None, points: Array) -> None:
        """Learn the axes' names, and forget the function's values, since it may have changed.

        Parameters
        ----------
        box : Box or None
            The run's box, if its sampler has one.
        points : ndarray, shape (m, d)
            Feasible points; not used.
        """
        super().before_run(box, points)
        self._this_step = {}
        self._last_step = {}
        self._prepared = {}
        self._function.parallel.send_anew()

    def prepare_batch(self, points: Array) -> None:
        """Evaluate the function side by side at points that are about to be added.

        Parameters
        ----------
        points : ndarray, shape (m, d)
            The points. Without an executor, nothing is done.
        """
        if self.executor is not None:
            keys = (point.tobytes() for point in points)
            self._prepared = dict(zip(keys, self._compute(points), strict=True))

    def coefficients(self, values: ArrayLike) -> Array:
        """The weights Q_I⁻¹ s_I of the basis vectors.

        Parameters
        ----------
        values : array_like, shape (m, M)
            The function's values at `indices`, one point per row.

        Returns
        -------
        coefficients : ndarray, shape (m, M)
            The weight of each column of `basis`.
        """
        values = np.atleast_2d(values)
        size = len(self._indices)
        if values.ndim != 2 or values.shape[1] != size:
            raise ValueError(
                f"values must have shape (m, {size}), the function at eim.indices only; "
                f"got {values.shape}."
            )
        if not values.size:
            return values
        with one_thread():
            matrix = self._rows[:, self._indices].T
            return solve_triangular(matrix, values.T, lower=True).T

    @one_thread()
    def interpolate(self, values: ArrayLike) -> Array:
        """The interpolant Q Q_I⁻¹ s_I.

        Parameters
        ----------
        values : array_like, shape (m, M)
            The function's values at `indices`, one point per row.

        Returns
        -------
        vectors : ndarray, shape (m, n)
            The whole vectors, which equal `values` at `indices`.
        """
        return self.coefficients(values) @ self._rows

    def evaluate(self, points: ArrayLike) -> Array:
        """The interpolation error J.

        Parameters
        ----------
        points : array_like, shape (m, d)
            The parameters, one point per row.

        Returns
        -------
        errors : ndarray, shape (m,)
            The largest entry of the remainder at each point, in absolute value.
        """
        points = as_points(points, self._dim, names=self.parameter_names)
        if len(points) and not self._length:
            self._compute(points[:1])  # learn n, to size the blocks
        errors = np.empty(len(points))
        for rows in self._blocks(points):
            errors[rows] = self._errors(self._values(points[rows]))
        return errors

    def extend(self, point: ArrayLike) -> bool:
        """Add the remainder at `point` to the basis, and its largest entry to the indices.

        Parameters
        ----------
        point : array_like, shape (d,)
            The chosen parameter.

        Returns
        -------
        added : bool
            False if the remainder is only round-off; nothing is added then.
        """
        point = as_point(point, self._dim, names=self.parameter_names)
        # Not a candidate's values, since the basis must not depend on the batch that it was in.
        values = self._prepared.pop(point.tobytes(), None)
        if values is None:
            (values,) = self._compute(point[None])
        remainder = values
        for term in range(len(self._indices)):
            remainder = self._eliminate(remainder, term)
        index = np.abs(remainder).argmax()
        scale = np.abs(values).max() + np.abs(self.coefficients(values[self._indices])).sum()
        if abs(remainder[index]) <= _ROUND_OFF * scale:
            return False
        vector = remainder / remainder[index]
        vector[index] = 1  # complex division can miss it by a digit
        self._rows = np.vstack([self._rows, vector])
        self._indices = np.append(self._indices, index)
        self._last_point = point
        self._last_values = values
        self._last_step = self._this_step
        self._this_step = {}
        return True

    def true_error(self, points: ArrayLike) -> Array:
        """The same as `evaluate`, which is no estimate."""
        return self.evaluate(points)

    def true_errors(self, points: ArrayLike) -> Array:
        """The interpolation error at every size of the basis.

        Parameters
        ----------
        points : array_like, shape (m, d)
            The parameters, one point per row.

        Returns
        -------
        errors : ndarray, shape (m, M)
            Column j holds J with the first j + 1 terms.
        """
        points = as_points(points, self._dim, names=self.parameter_names)
        errors = np.empty((len(points), len(self._indices)))
        for rows in self._blocks(points):
            for curve, remainder in zip(errors[rows], self._compute(points[rows]), strict=True):
                for term in range(len(curve)):
                    remainder = self._eliminate(remainder, term)
                    curve[term] = np.abs(remainder).max()
        return errors

    def save(self, path: storage.PathLike) -> None:
        """Write the basis and the indices, but not the function, to an `.npz` file.

        Parameters
        ----------
        path : str or path
            The file's exact name; no suffix is added.
        """
        storage.write(path, "interpolation", self._arrays() | {"names": self.parameter_names})

    @classmethod
    def load(
        cls, path: storage.PathLike, function: Callable[[Array], ArrayLike] | None = None
    ) -> EmpiricalInterpolation:
        """Read what `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.
        function : callable, optional
            The original function, which only evaluating and extending need. It is refused if it
            gives other values at the last chosen point.

        Returns
        -------
        eim : EmpiricalInterpolation
            The interpolation, without an executor.
        """
        eim = cls(_no_function if function is None else function)
        stored = storage.read(path, "interpolation")
        eim._adopt(stored)
        if "names" in stored:  # if a run has told them
            eim.parameter_names = tuple(stored["names"].tolist())
        if function is None or not len(eim._last_point):
            return eim
        values = eim._function(eim._last_point[None])
        if not storage.agree(eim._last_values[:, None], values.T):  # as columns, each of one unit
            raise ValueError(
                f"function gives other values than the one that {path} interpolates. "
                "Pass the original function."
            )
        return eim

    def __repr__(self) -> str:
        return f"<EmpiricalInterpolation of {len(self._indices)} terms>"

    @property
    def _dim(self) -> int | None:
        if len(self._last_point):
            return len(self._last_point)
        return super()._dim

    @property
    def _length(self) -> int:
        """The number n of the function's values at a point; 0 until it has been called."""
        return self._rows.shape[1]

    def _blocks(self, points: Array) -> Iterator[slice]:
        return blocks(len(points), np.dtype(complex).itemsize * self._length, _BLOCK_BYTES)

    def _compute(self, points: Array) -> Array:
        """Call the function, which must return as many values as before, and at least one."""
        values = self._function(points)
        if not self._length:
            self._rows = np.empty((0, values.shape[1]))
        expected = max(self._length, 1)
        if values.shape[1] != expected:  # raise the usual error
            returned(values, points, "function", (expected,), allow_complex=True)
        return values

    def _values(self, points: Array) -> list[Array]:
        """s at each point. Only what neither this step nor the last one has kept is computed."""
        keys = [point.tobytes() for point in points]
        values: list[Any] = [self._this_step.get(key, self._last_step.get(key)) for key in keys]
        missing = [row for row, kept in enumerate(values) if kept is None]
        if missing:
            for row, computed in zip(missing, self._compute(points[missing]), strict=True):
                values[row] = computed.copy()  # a view would keep the whole batch alive
        entry_bytes = values[0].nbytes + points[0].nbytes + _ENTRY_BYTES
        for key, vector in zip(keys, values, strict=True):
            if len(self._this_step) * entry_bytes < _CACHE_BYTES:
                self._this_step[key] = vector
        return values

    @one_thread()
    def _errors(self, values: list[Array]) -> Array:
        """max |s − Q Q_I⁻¹ s_I| for each vector s of `values`."""
        errors = np.empty(len(values))
        row_bytes = values[0].nbytes
        for rows in blocks(len(values), row_bytes, max(_PRODUCT_BYTES, _PRODUCT_ROWS * row_bytes)):
            exact = np.array(values[rows])
            remainders = self.interpolate(exact[:, self._indices])
            remainders -= exact
            errors[rows] = np.abs(remainders).max(axis=1)
        return errors

    def _eliminate(self, vector: Array, term: int) -> Array:
        """One step of Gaussian elimination, which leaves an exact zero at that term's index."""
        return vector - vector[self._indices[term]] * self._rows[term]

    def _arrays(self) -> dict[str, Any]:
        return {
            "basis": self.basis,
            "indices": self._indices,
            "point": self._last_point,
            "values": self._last_values,
        }

    def _adopt(self, stored: Mapping[str, Array]) -> None:
        self._rows = np.ascontiguousarray(stored["basis"].T)
        self._indices = stored["indices"]
        self._last_point = stored["point"]
        self._last_values = stored["values"]

    def _info(self) -> ObjectiveInfo:
        return ObjectiveInfo(points_held=len(self._indices), resumable=self)

    def checkpoint_identity(self, trials: Array) -> dict[str, Any]:
        return {"function": self._compute(trials).T}

    def checkpoint_state(self) -> dict[str, Any]:
        return self._arrays()

    def checkpoint_restore(self, state: Mapping[str, Array]) -> None:
        storage.require_same_start(self._rows, state["basis"].T)
        self._adopt(state)


def _no_function(points: Array) -> Array:
    raise ValueError("This interpolation was loaded without its function; pass function= to load.")
