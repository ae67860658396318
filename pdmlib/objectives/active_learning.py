"""Greedy sampling for regression (Wu, Lin and Huang, 2019) as an objective."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, as_points, blocks, describe, read_only, returned
from pdmlib._support.built_in import BuiltInObjective, ObjectiveInfo, Resumable
from pdmlib._support.functions import call, require_rowwise
from pdmlib._support.storage import require_same_start
from pdmlib.geometry import Box
from pdmlib.objectives._batch_function import learned_names

_COMPARABLE = 10  # axes whose lengths differ by more are taken to have different units
_BLOCK_BYTES = 2**25  # bounds the memory of a table of distances


class ActiveLearning(BuiltInObjective, Resumable):
    """The distance from the labelled points (p_i, y_i).

    Without a regressor J = min_i ‖p − p_i‖, the GSx of Wu, Lin and Huang (2019). With one,
    J = min_i ‖p − p_i‖ · ‖ŷ(p) − y_i‖, their iGS, once there are enough labels to fit it.

    Parameters
    ----------
    oracle : callable
        Maps points (m, d) to labels (m,) or (m, outputs). It is called for chosen points only.
        Several outputs share one norm, so give them comparable units.
    regressor : object, optional
        Any object with `fit(points, labels)` and `predict(points)`; it is refitted in place.
    box : Box, optional
        If given, distances are measured with the box scaled to the unit cube. Otherwise they
        are plain ones, unless the run's axes differ more than tenfold in length; then each is
        stretched to the longest, so that none is ignored and no distance shrinks.
    warmup : int, optional
        How many labels come from GSx before the regressor is first fitted; d + 1 by default.
        GSx also goes on while all labels are equal.

    Examples
    --------
    >>> from pdmlib import Box, pdm
    >>> learner = ActiveLearning(lambda p: p[:, 0] ** 2)
    >>> result = pdm(learner, Box(0, 4), max_points=3)
    >>> learner.points.ravel().tolist(), learner.labels.tolist()
    ([2.0, 1.0, 3.0], [4.0, 1.0, 9.0])
    """

    def __init__(
        self,
        oracle: Callable[[Array], ArrayLike],
        regressor: Any = None,
        box: Box | None = None,
        warmup: int | None = None,
    ) -> None:
        if not callable(oracle):
            raise TypeError("oracle must map points (m, d) to labels (m,).")
        if regressor is not None and not all(hasattr(regressor, m) for m in ("fit", "predict")):
            raise TypeError("regressor must have fit(points, labels) and predict(points).")
        if box is not None and not isinstance(box, Box):
            raise TypeError(f"box must be a Box(lower, upper); got {type(box).__name__}.")
        self.regressor = regressor
        self.monotone = regressor is None
        self.parameter_names = learned_names(None, box)
        self._oracle = oracle
        self._box = box
        self._warmup = warmup
        self._stretch: Array | None = None  # per axis; the first run sets it
        self._predicts_rowwise = False
        self._points = np.empty((0, 0))
        self._labels = np.empty(0)
        self._fitted = 0  # how many labels the regressor has seen

    @property
    def points(self) -> Array:
        """The labelled points, (n, d)."""
        return read_only(self._points)

    @property
    def labels(self) -> Array:
        """What the oracle said of them, (n,) or (n, outputs)."""
        return read_only(self._labels)

    def before_run(self, box: Box | None, points: Array) -> None:
        """Learn the axes' names and lengths. A run calls this first; the oracle is not asked.

        Parameters
        ----------
        box : Box or None
            The run's box, if its sampler has one.
        points : ndarray, shape (m, d)
            Feasible points, whose range stands in for a missing box.
        """
        self.parameter_names = learned_names(self.parameter_names, box)
        lengths = np.ptp(points, axis=0) if box is None else box.upper - box.lower
        if self._box is None and self._stretch is None and lengths.any():
            longest = lengths.max()
            stretch = longest / np.where(lengths > 0, lengths, longest)
            self._stretch = stretch if stretch.max() > _COMPARABLE else np.ones(len(stretch))

    def evaluate(self, points: ArrayLike) -> Array:
        """The distance J from the labelled points, of which there must be one.

        Parameters
        ----------
        points : array_like, shape (m, d)
            The parameters, one point per row.

        Returns
        -------
        distances : ndarray, shape (m,)
            J at each point.
        """
        from scipy.spatial.distance import cdist

        count, dim = self._points.shape
        if not count:
            raise ValueError("No point is labelled yet; call extend(point) first, or run pdm.")
        points = as_points(points, dim, names=self.parameter_names)
        labels = self._labels.reshape(count, -1)
        uses_regressor = self._fit() and np.ptp(labels, axis=0).any()
        if uses_regressor and not self._predicts_rowwise and len(points) > 1:
            require_rowwise(self.regressor.predict, points, "regressor.predict")
            self._predicts_rowwise = True
        values = np.empty(len(points))
        for rows in blocks(len(points), count * values.itemsize, _BLOCK_BYTES):
            distances = cdist(self._scaled(points[rows]), self._scaled(self._points))
            if uses_regressor:
                distances *= cdist(self._predict(points[rows], labels.shape[1]), labels)
            values[rows] = distances.min(axis=1)
        return values

    def extend(self, point: ArrayLike) -> bool:
        """Ask the oracle for a label.

        Parameters
        ----------
        point : array_like, shape (d,)
            The point to label.

        Returns
        -------
        added : bool
            False if the point has a label already; the oracle is not asked then.
        """
        count, dim = self._points.shape
        batch = as_point(point, dim if count else None, names=self.parameter_names)[None]
        if count and (self._points == batch).all(axis=1).any():
            return False
        answer = call(self._oracle, batch, "oracle")
        # The first answer decides whether a label is a number, or a row of some length.
        shape = self._labels.shape[1:] if count else np.shape(answer)[1:2]
        label = returned(answer, batch, "oracle", shape)
        self._points = np.vstack([self._points, batch]) if count else batch
        self._labels = np.concatenate([self._labels, label]) if count else label
        return True

    def _predict(self, points: Array, outputs: int) -> Array:
        """ŷ at `points`, (m, outputs). A regressor may return a single output flat."""
        guesses = call(self.regressor.predict, points, "regressor.predict")
        if np.size(guesses) == len(points) * outputs:
            guesses = np.reshape(guesses, (len(points), outputs))
        return returned(guesses, points, "regressor.predict", (outputs,))

    def _fit(self) -> bool:
        """Refit the regressor, and tell whether it is in use. A failed fit loses no label."""
        count, dim = self._points.shape
        warmup = dim + 1 if self._warmup is None else self._warmup
        if self.regressor is None or count < warmup:
            return False
        if self._fitted != count:
            try:
                self.regressor.fit(self._points.copy(), self._labels.copy())
            except Exception as error:
                error.add_note(
                    f"This was raised by regressor.fit for {count} labels, the last at "
                    f"{describe(self._points[-1])}. They are kept; if too few, raise warmup."
                )
                raise
            self._fitted = count
        return True

    def _scaled(self, points: Array) -> Array:
        if self._box is not None:
            return self._box.to_unit(points)
        return points if self._stretch is None else points * self._stretch

    def _info(self) -> ObjectiveInfo:
        return ObjectiveInfo(points_held=len(self._points), resumable=self)

    def checkpoint_identity(self, trials: Array) -> dict[str, Any]:
        # The oracle may be an experiment, so it is not asked just to recognise it.
        return {
            "oracle": getattr(self._oracle, "__qualname__", type(self._oracle).__qualname__),
            "regressor": type(self.regressor).__qualname__,
            "scaling": trials if self._box is None else self._scaled(trials),
            "warmup": str(self._warmup),
        }

    def checkpoint_state(self) -> dict[str, Any]:
        state = {"points": self._points, "labels": self._labels}
        if self._stretch is not None:
            state["stretch"] = self._stretch
        return state

    def checkpoint_restore(self, state: Mapping[str, Array]) -> None:
        require_same_start(self._labels, state["labels"])
        self._points = state["points"]
        self._labels = state["labels"]
        self._fitted = 0
        self._stretch = state.get("stretch", np.ones(self._points.shape[1]))
