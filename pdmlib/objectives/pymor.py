"""A pyMOR model and reductor as an objective. Needs the `pymor` extra."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdmlib._arrays import Array, as_point, as_points
from pdmlib.geometry import Box

__all__ = ["from_pymor"]


class _Reductor:
    """The error estimate of the reductor's current reduced model."""

    monotone = False  # nothing is known of an arbitrary estimator

    def __init__(self, fom: Any, reductor: Any, box: Box, extension_params: dict[str, Any]) -> None:
        self._fom, self._reductor, self._dim = fom, reductor, box.dim
        self._extension_params = extension_params
        self._rom: Any = None

    @property
    def rom(self) -> Any:
        """pyMOR's reduced model for the points chosen so far."""
        if self._rom is None:
            self._rom = self._reductor.reduce()
        return self._rom

    def evaluate(self, points: ArrayLike) -> Array:
        if self.rom.error_estimator is None:
            raise ValueError(
                "The reductor gives no error estimator. Use one that does, such as "
                "CoerciveRBReductor or ParabolicRBReductor."
            )
        parameters = map(self._fom.parameters.parse, as_points(points, self._dim))
        return np.array([np.max(self.rom.estimate_error(mu)) for mu in parameters])

    def extend(self, point: ArrayLike) -> bool:
        from pymor.core.exceptions import ExtensionError

        snapshots = self._fom.solve(self._fom.parameters.parse(as_point(point, self._dim)))
        default = {"method": "pod"} if len(snapshots) > 1 else {}
        try:
            self._reductor.extend_basis(snapshots, **default | self._extension_params)
        except ExtensionError:
            return False
        self._rom = None
        return True

    @property
    def replicates(self) -> bool:
        """One POD mode does not exhaust a trajectory, so its parameter may be needed again."""
        return hasattr(self._fom, "time_stepper")


def from_pymor(
    fom: Any, reductor: Any, parameter_space: Any, extension_params: dict[str, Any] | None = None
) -> tuple[_Reductor, Box]:
    """Return `(objective, box)`, so that `pdm` can stand in for pyMOR's `rb_greedy`.

    The errors are pyMOR's estimates, not squared, so `tol` is its `atol`. The reductor is
    extended in place, by one POD mode per trajectory unless `extension_params` says otherwise;
    `objective.rom` is the reduced model. The box's axes follow `fom.parameters.parse`.
    """
    sizes = dict(sorted(fom.parameters.items()))
    if dict(parameter_space.parameters) != sizes:
        raise ValueError(
            f"parameter_space has the parameters {dict(parameter_space.parameters)}, but the "
            f"model has {sizes}. Use fom.parameters.space(lower, upper)."
        )
    axes = [(name, index) for name, size in sizes.items() for index in range(size)]
    lower, upper = np.array([parameter_space.ranges[name] for name, _ in axes]).T
    box = Box(lower, upper, names=[f"{name}[{index}]" for name, index in axes])
    return _Reductor(fom, reductor, box, extension_params or {}), box
