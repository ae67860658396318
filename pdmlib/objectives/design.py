"""Greedy D-optimal experimental design as an objective."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from pdmlib._support.arrays import Array, as_point, as_points, read_only, returned
from pdmlib._support.blas import one_thread
from pdmlib._support.functions import MixedRowsError
from pdmlib._support.storage import require_same_start
from pdmlib.geometry import Box
from pdmlib.objectives._inputs import BatchFunction, FunctionObjective

# The default ridge, over a feature's squared size. The faint one is for features that are nearly
# dependent, or not yet surveyed; its square root is still far above round-off.
_RIDGE, _FAINT_RIDGE = 1e-8, 1e-20
_INDEPENDENT = 1e-2  # the least singular value whose square dwarfs _RIDGE
_MOST_SURVEYED = 256


class OptimalDesign(FunctionObjective):
    """The predictive variance of a linear model: J = φ(p)ᵀ (ridge·I + Σ φ(p_i) φ(p_i)ᵀ)⁻¹ φ(p).

    A run at p multiplies the determinant of the information matrix by 1 + J, so the worst
    point is the D-optimal next run. A point may be chosen more than once.

    Parameters
    ----------
    features
        Maps points (m, d) to the regressors φ, (m, k); for a nonlinear model, to its
        derivatives by the k coefficients at a first guess.
    ridge
        The prior precision of each coefficient, which keeps J finite before there are k
        runs. By default each feature gets its own, which is negligible in any units.
    executor
        A `concurrent.futures` executor or a Dask `Client` that evaluates the features.
    """

    monotone = True
    replicates = True

    def __init__(
        self,
        features: Callable[[Array], ArrayLike],
        ridge: float | None = None,
        executor: Any = None,
    ) -> None:
        if not callable(features):
            raise TypeError("features must map points (m, d) to regressors (m, k).")
        if ridge is not None and not 0 < ridge < np.inf:
            raise ValueError(f"ridge must be a small positive number; got {ridge!r}.")
        self._function = BatchFunction(features, "features", executor, field=False)
        self._ridge = ridge
        self._matrix: Array = np.empty((0, 0))
        self._factor: Array = np.empty((0, 0))
        self._unseen: Any = np.empty(0, dtype=bool)  # features that were zero so far: no ridge yet

    @property
    def matrix(self) -> Array:
        """The design matrix X, (runs, k): the features of the chosen points."""
        return read_only(self._matrix)

    def before_run(self, box: Box | None, points: Array) -> None:
        """Learn the axes' names, and the features' sizes at `points`."""
        super().before_run(box, points)
        if len(self._matrix):
            return
        try:
            with np.errstate(all="ignore"):
                step = -(-len(points) // _MOST_SURVEYED)
                self._start(self._function(points[::step]), surveyed=True)
        except MixedRowsError:
            raise
        except Exception:
            pass  # the run may never go where the features fail; if it does, it reports that

    def evaluate(self, points: ArrayLike) -> Array:
        """The variance of the prediction at each point, in units of the noise variance."""
        features = self._rows(as_points(points, self._dim, names=self.parameter_names))
        with one_thread():
            return np.asarray((solve_triangular(self._factor, features.T, "T") ** 2).sum(axis=0))

    def extend(self, point: ArrayLike) -> bool:
        """Add a run. Returns False if all its features are zero."""
        row = self._rows(as_point(point, self._dim, names=self.parameter_names)[None])
        with one_thread():  # a QR factor, since XᵀX would round the ridge away
            self._factor = np.asarray(np.linalg.qr(np.vstack([self._factor, row]), mode="r"))
        self._matrix = np.vstack([self._matrix, row])
        return bool(row.any())

    def d_value(self) -> float:
        """det(XᵀX / runs)^(1/k). Over the best design's value, it is the D-efficiency."""
        runs, count = self._matrix.shape
        sizes = np.abs(self._matrix).max(axis=0, initial=0)
        if not 0 < count <= runs or not sizes.all():
            return 0.0
        with np.errstate(divide="ignore"):  # scaled, or a small feature would drown in round-off
            logs = np.log(np.linalg.svdvals(self._matrix / sizes)) + np.log(sizes)
        return float(np.exp(2 * logs.mean()) / runs)

    def _rows(self, points: Array) -> Array:
        count = len(self._factor)
        rows = returned(self._function(points), points, "features", (count or None,))
        if not count:
            self._start(rows)
        if self._unseen.any():
            sizes = np.abs(rows).max(axis=0, initial=0)
            seen = self._unseen & (sizes > 0)
            # Such a feature has no entry in the factor but its diagonal one.
            diagonal = np.diag(np.sqrt(_FAINT_RIDGE) * sizes)
            self._factor = np.where(seen, diagonal, self._factor)
            self._unseen = self._unseen & ~seen
        return rows

    def _start(self, rows: Array, surveyed: bool = False) -> None:
        """Set the prior, for features like `rows`."""
        sizes, ridge = np.ones(rows.shape[1]), self._ridge
        self._matrix, self._unseen = rows[:0], np.zeros(len(sizes), dtype=bool)
        if ridge is None:
            self._unseen = ~rows.any(axis=0)
            sizes = np.where(self._unseen, 1, np.abs(rows).max(axis=0, initial=0))
            ridge = _RIDGE if surveyed and _independent(rows / sizes) else _FAINT_RIDGE
            if ridge == _RIDGE and (np.abs(np.log10(sizes)) <= 1).all():
                sizes = np.ones(len(sizes))  # features of order one need no scaling
        self._factor = np.diag(np.sqrt(ridge) * sizes)

    def _points_held(self) -> int:
        return len(self._matrix)

    def checkpoint_identity(self, probes: Array) -> dict[str, Any]:
        return {"features": self._function(probes), "ridge": self._ridge or _RIDGE}

    def checkpoint_state(self) -> dict[str, Any]:
        state = {"matrix": self._matrix, "factor": self._factor}
        return state | {"unseen": self._unseen} if self._ridge is None else state

    def checkpoint_restore(self, state: Mapping[str, Array]) -> None:
        require_same_start(self._matrix, state["matrix"])
        if self._ridge is not None and "unseen" in state:
            raise ValueError("The checkpoint was made with the default ridge; leave out ridge=.")
        sizes = np.abs(state["matrix"]).max(axis=0, initial=0)
        small = ((sizes > 0) & (sizes < _INDEPENDENT)).any()
        if self._ridge is None and "unseen" not in state and small:
            warnings.warn(
                f"The checkpoint goes on with its ridge of {_RIDGE:g}, which may swamp features "
                "this small. Start a new one to get a ridge that suits their units.",
                stacklevel=2,
            )
        self._matrix, self._factor = state["matrix"], state["factor"]
        self._unseen = state.get("unseen", np.zeros(len(self._factor), dtype=bool))


@one_thread()
def _independent(rows: Array) -> bool:
    """Whether every combination of the features is, on average, far above the usual ridge."""
    values = np.linalg.svdvals(rows) / np.sqrt(len(rows))
    return len(values) == rows.shape[1] and bool(values.min() > _INDEPENDENT)
