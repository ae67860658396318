"""Greedy sampling for regression (Wu, Lin and Huang, 2019) as an objective."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._support.arrays import Array, as_point, as_points, blocks, describe, read_only, returned
from pdmlib._support.functions import call, require_rowwise
from pdmlib._support.objective import BuiltInObjective
from pdmlib._support.storage import require_same_start
from pdmlib.geometry import Box
from pdmlib.objectives._inputs import learned_names

_COMPARABLE = 10  # axes whose lengths differ by more are taken to have different units


class ActiveLearning(BuiltInObjective):
    """The distance from the labelled points (p_i, y_i).

    Without a regressor J = min_i ‖p − p_i‖ (their GSx). With one,
    J = min_i ‖p − p_i‖ · ‖ŷ(p) − y_i‖ (their iGS), once there are enough labels to fit it.

    Parameters
    ----------
    oracle
        Maps points (m, d) to labels (m,) or (m, outputs). It is called for chosen points only.
    regressor
        Any object with `fit(points, labels)` and `predict(points)`; it is refitted in place.
    box
        If given, distances are measured with the box scaled to the unit cube. Otherwise they
        are plain ones, unless the run's axes differ more than tenfold in length; then each is
        stretched to the longest, so that none is ignored and no distance shrinks.
    warmup
        How many labels come from GSx before the regressor is first fitted; d + 1 by default.
        GSx also goes on while all labels are equal.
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
        self._oracle, self.regressor, self._box, self._warmup = oracle, regressor, box, warmup
        self.monotone = regressor is None
        self.parameter_names = learned_names(None, box)
        self._stretch: Array | None = None  # per axis; the first run sets it
        self._predicts_rowwise = False
        self._points, self._labels = np.empty((0, 0)), np.empty(0)
        self._fitted = 0  # how many labels the regressor has seen
        self._spare: dict[bytes, Array] = {}  # labels from beyond a checkpoint that was resumed

    @property
    def points(self) -> Array:
        """The labelled points, (n, d)."""
        return read_only(self._points)

    @property
    def labels(self) -> Array:
        """What the oracle said of them."""
        return read_only(self._labels)

    def before_run(self, box: Box | None, points: Array) -> None:
        """Learn the axes' names and lengths. The oracle is not asked."""
        self.parameter_names = learned_names(self.parameter_names, box)
        lengths = np.ptp(points, axis=0) if box is None else box.upper - box.lower
        if self._box is None and self._stretch is None and lengths.any():
            stretch = lengths.max() / np.where(lengths > 0, lengths, lengths.max())
            self._stretch = stretch if stretch.max() > _COMPARABLE else np.ones(len(stretch))

    def evaluate(self, points: ArrayLike) -> Array:
        """The distance of each point from the labelled ones, (m,)."""
        from scipy.spatial.distance import cdist

        count = len(self._points)
        if not count:
            raise ValueError("No point is labelled yet; call extend(point) first, or run pdm.")
        points = as_points(points, self._points.shape[1], names=self.parameter_names)
        labels = self._labels.reshape(count, -1)
        informed = self._fit() and np.ptp(labels, axis=0).any()
        if informed and not self._predicts_rowwise and len(points) > 1:
            require_rowwise(self.regressor.predict, points, "regressor.predict")
            self._predicts_rowwise = True
        values = np.empty(len(points))
        for rows in blocks(len(points), 8 * count, 2**25):
            distances = cdist(self._scaled(points[rows]), self._scaled(self._points))
            if informed:
                guesses = call(self.regressor.predict, points[rows], "regressor.predict")
                if np.size(guesses) == len(distances) * labels.shape[1]:
                    guesses = np.reshape(guesses, (len(distances), -1))
                guesses = returned(guesses, points[rows], "regressor.predict", labels.shape[1:])
                distances *= cdist(guesses, labels)
            values[rows] = distances.min(axis=1)
        return values

    def extend(self, point: ArrayLike) -> bool:
        """Ask the oracle for the label at `point`. Returns False if it has one already."""
        dim = self._points.shape[1] or None
        point = as_point(point, dim, names=self.parameter_names)[None]
        if len(self._points) and (self._points == point).all(axis=1).any():
            return False
        answer: Any = self._spare.get(point.tobytes())
        answer = call(self._oracle, point, "oracle") if answer is None else answer
        shape = self._labels.shape[1:] if len(self._labels) else np.shape(answer)[1:2]
        label = returned(answer, point, "oracle", shape)
        self._points = np.concatenate([self._points.reshape(-1, point.shape[1]), point])
        self._labels = np.concatenate([self._labels.reshape(-1, *shape), label])
        return True

    def _fit(self) -> bool:
        """Bring the regressor up to date, if it is in use. A failed fit loses no label."""
        count, dim = self._points.shape
        if self.regressor is None or count < (dim + 1 if self._warmup is None else self._warmup):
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

    def _points_held(self) -> int:
        return len(self._points)

    def checkpoint_identity(self, probes: Array) -> dict[str, Any]:
        # The oracle may be an experiment, so it is not asked just to recognise it.
        return {
            "oracle": getattr(self._oracle, "__qualname__", type(self._oracle).__qualname__),
            "regressor": type(self.regressor).__qualname__,
            "scaling": probes if self._box is None else self._scaled(probes),
            "warmup": str(self._warmup),
        }

    def checkpoint_state(self) -> dict[str, Any]:
        state = {"points": self._points, "labels": self._labels}
        return state if self._stretch is None else state | {"stretch": self._stretch}

    def checkpoint_restore(self, state: Mapping[str, Array]) -> None:
        require_same_start(self._labels, state["labels"])
        shared = len(state["labels"])
        ahead = zip(self._points[shared:], self._labels[shared:, None], strict=True)
        self._spare |= {point.tobytes(): label for point, label in ahead}
        self._points, self._labels, self._fitted = state["points"], state["labels"], 0
        self._stretch = state.get("stretch", np.ones(self._points.shape[1]))
