"""Greedy D-optimal experimental design as an objective."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from pdmlib._support.arrays import Array, as_point, as_points, read_only, returned
from pdmlib._support.blas import one_thread
from pdmlib._support.built_in import ObjectiveInfo
from pdmlib._support.functions import MixedRowsError
from pdmlib._support.storage import require_same_start
from pdmlib.geometry import Box
from pdmlib.objectives._batch_function import BatchFunction, FunctionObjective

_RIDGE = 1e-8  # the default ridge, over a feature's squared size
# The same for features that are nearly dependent, or not yet surveyed. Its square root is still
# far above round-off.
_FAINT_RIDGE = 1e-20
_INDEPENDENT = 1e-2  # the least singular value whose square dwarfs _RIDGE
_CHANGED = 1e-5  # of a feature's size; less may be the round-off of single precision
_MOST_SURVEYED = 256  # points that show the features' sizes; more would cost and tell no more


class OptimalDesign(FunctionObjective):
    """The predictive variance of a linear model: J = φ(p)ᵀ (ridge·I + Σ φ(p_i) φ(p_i)ᵀ)⁻¹ φ(p).

    A run at p multiplies the determinant of the information matrix by 1 + J, so the worst
    point is the D-optimal next run. A point may be chosen more than once.

    Parameters
    ----------
    features : callable
        Maps points (m, d) to the regressors φ, (m, k); for a nonlinear model, to its
        derivatives by the k coefficients at a first guess.
    ridge : float, optional
        The prior precision of each coefficient, which keeps J finite before there are k
        runs. By default each feature gets its own, which is negligible in any units.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Evaluates the features, in parts.

    Examples
    --------
    A straight line is best measured at its two ends.

    >>> import numpy as np
    >>> from pdmlib import gsm
    >>> design = OptimalDesign(lambda p: p ** [0, 1])
    >>> gsm(design, np.linspace(-1, 1, 5), max_points=4).points.ravel().tolist()
    [-1.0, 1.0, -1.0, 1.0]
    >>> round(design.d_value(), 6)
    1.0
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
        self._factor: Any = np.empty((0, 0))  # R, with RᵀR the information matrix
        self._unseen: Any = np.empty(0, dtype=bool)  # features that were zero so far: no ridge yet
        self._chosen: list[Array] = []  # the points of the matrix's last rows

    @property
    def matrix(self) -> Array:
        """The design matrix X, (runs, k), which holds the features of the chosen points."""
        return read_only(self._matrix)

    def before_run(self, box: Box | None, points: Array) -> None:
        """Learn the axes' names, and the features' sizes. A run calls this first.

        Parameters
        ----------
        box : Box or None
            The run's box, if its sampler has one.
        points : ndarray, shape (m, d)
            Feasible points, of which up to 256 are evaluated if the design has no run yet.
        """
        super().before_run(box, points)
        if len(self._matrix):
            self._require_same_features()
            return
        stride = math.ceil(len(points) / _MOST_SURVEYED)
        try:
            with np.errstate(all="ignore"):
                self._set_prior(self._function(points[::stride]), surveyed=True)
        except MixedRowsError:
            raise
        except Exception:
            pass  # the run may never go where the features fail; if it does, it reports that

    def evaluate(self, points: ArrayLike) -> Array:
        """The predictive variance J.

        Parameters
        ----------
        points : array_like, shape (m, d)
            The parameters, one point per row.

        Returns
        -------
        variances : ndarray, shape (m,)
            The variance of the prediction at each point, in units of the noise variance.
        """
        features = self._features(as_points(points, self._dim, names=self.parameter_names))
        with one_thread():
            whitened = solve_triangular(self._factor, features.T, trans="T")
        return (whitened**2).sum(axis=0)

    def extend(self, point: ArrayLike) -> bool:
        """Add a run to the design.

        Parameters
        ----------
        point : array_like, shape (d,)
            Where the run is made.

        Returns
        -------
        informative : bool
            False if all its features are zero.
        """
        point = as_point(point, self._dim, names=self.parameter_names)
        row = self._features(point[None])
        with one_thread():  # a QR factor, since XᵀX would round the ridge away
            self._factor = np.linalg.qr(np.vstack([self._factor, row]), mode="r")
        self._matrix = np.vstack([self._matrix, row])
        self._chosen.append(point)
        return bool(row.any())

    def d_value(self) -> float:
        """The D-criterion det(XᵀX / runs)^(1/k), without the ridge.

        Returns
        -------
        value : float
            It is 0 with fewer runs than features. Over the best design's value, it is the
            D-efficiency.
        """
        runs, count = self._matrix.shape
        sizes = _sizes(self._matrix)
        if not 0 < count <= runs or not sizes.all():
            return 0.0
        with np.errstate(divide="ignore"):  # scaled, or a small feature would drown in round-off
            logs = np.log(np.linalg.svdvals(self._matrix / sizes)) + np.log(sizes)
        return float(np.exp(2 * logs.mean()) / runs)

    def _require_same_features(self) -> None:
        if not self._chosen:
            return
        then = self._matrix[-len(self._chosen) :]
        now = self._function(np.array(self._chosen))
        if now.shape != then.shape or (_sizes(now - then) > _CHANGED * _sizes(then)).any():
            raise ValueError(
                "features gives other values than when the design's points were chosen, as after "
                "a change to a constant that it uses. Restore that, or start a new design."
            )

    def _features(self, points: Array) -> Array:
        """φ at `points`, (m, k). A feature gets its ridge when it first shows its size."""
        rows = self._function(points)
        if not len(self._factor):
            self._set_prior(rows, surveyed=False)
        rows = returned(rows, points, "features", (len(self._factor),))
        if self._unseen.any():
            sizes = _sizes(rows)
            newly_seen = self._unseen & (sizes > 0)
            # Such a feature has no entry in the factor but its diagonal one.
            diagonal = np.diag(np.sqrt(_FAINT_RIDGE) * sizes)
            self._factor = np.where(newly_seen, diagonal, self._factor)
            self._unseen = self._unseen & ~newly_seen
        return rows

    def _set_prior(self, rows: Array, *, surveyed: bool) -> None:
        """Start from no runs, for features like `rows`; `surveyed` ones cover the whole domain."""
        count = rows.shape[1]
        self._matrix = np.empty((0, count))
        if self._ridge is not None:
            self._unseen = np.zeros(count, dtype=bool)
            self._factor = np.sqrt(self._ridge) * np.eye(count)
            return
        self._unseen = ~rows.any(axis=0)
        sizes = np.where(self._unseen, 1, _sizes(rows))
        of_order_one = (np.abs(np.log10(sizes)) <= 1).all()
        if not (surveyed and _independent(rows / sizes)):
            self._factor = np.sqrt(_FAINT_RIDGE) * np.diag(sizes)
        elif of_order_one:
            self._factor = np.sqrt(_RIDGE) * np.eye(count)
        else:
            self._factor = np.sqrt(_RIDGE) * np.diag(sizes)

    def _info(self) -> ObjectiveInfo:
        return ObjectiveInfo(points_held=len(self._matrix), resumable=self)

    def can_restore(self, state: Mapping[str, Array]) -> bool:
        """A stored ridge that was not fitted to the features' units could swamp them."""
        return self._ridge is not None or "unseen" in state

    def checkpoint_identity(self, trials: Array) -> dict[str, Any]:
        ridge = _RIDGE if self._ridge is None else self._ridge
        return {"features": self._function(trials), "ridge": ridge}

    def checkpoint_state(self) -> dict[str, Any]:
        state = {"matrix": self._matrix, "factor": self._factor}
        if self._ridge is None:
            state["unseen"] = self._unseen
        return state

    def checkpoint_restore(self, state: Mapping[str, Array]) -> None:
        require_same_start(self._matrix, state["matrix"])
        if "unseen" in state and self._ridge is not None:
            raise ValueError("The checkpoint was made with the default ridge; leave out ridge=.")
        self._matrix = state["matrix"]
        self._chosen = []
        self._factor = state["factor"]
        self._unseen = state.get("unseen", np.zeros(len(self._factor), dtype=bool))


def _sizes(rows: Array) -> Array:
    """The largest magnitude of each feature."""
    return np.abs(rows).max(axis=0, initial=0)


@one_thread()
def _independent(rows: Array) -> bool:
    """Whether every combination of the features is, on average, far above the usual ridge."""
    values = np.linalg.svdvals(rows) / np.sqrt(len(rows))
    return len(values) == rows.shape[1] and values.min() > _INDEPENDENT
