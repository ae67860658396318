"""A short run that keeps what each of its steps looked like."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.greedy import Objective, Probes, Result, Stop, gsm, pdm, run_greedy
from pdmlib.plots.geometry import _landscape, _outlines

Factory = Callable[[], Objective]
METHODS = ["PDM", "GSM", "search", "probes"]
_RESOLUTION = 41  # grid lines per axis; few, since the grid is evaluated at every step
_GSM_SAMPLES = 100  # few enough to be told apart in a panel


def own_objective(objective: Any) -> Objective:
    """An objective that a run may change: a new one from the caller's function, or a copy."""
    is_instance = hasattr(objective, "extend") and not isinstance(objective, type)
    if callable(objective) and not is_instance:
        return objective()
    # An executor cannot be copied, so the copy shares it.
    members = getattr(objective, "__dict__", {}).values()
    shared = {id(member): member for member in members if hasattr(member, "submit")}
    try:
        return copy.deepcopy(objective, shared)
    except (TypeError, RuntimeError) as error:
        error.add_note("The objective cannot be copied; pass a function that makes a new one.")
        raise


class Scene(NamedTuple):
    """One step of a run over two free axes."""

    errors: Array  # on the grid
    cells: list[Array]
    candidates: Array


class Recording:
    """A run that adds `steps` points to `objective`.

    `sizes` has the run's number of points at each step. It begins above 1 if the run goes on
    from an earlier one. Over two free axes, `scenes` has each size's picture.
    """

    def __init__(
        self, objective: Objective, box: Box, method: str, steps: int, start: Array | None = None
    ) -> None:
        self.box = box
        self.sizes: list[int] = []
        self.scenes: dict[int, Scene] = {}
        self._objective = objective
        self._samples = box.sample(_GSM_SAMPLES)
        self._probes = Probes(box) if method == "probes" else None
        if self._probes:
            driver = partial(run_greedy, objective, self._probes)  # they take no start
        elif method == "GSM":
            driver = partial(gsm, objective, self._samples, start=start)
        else:
            driver = partial(pdm, objective, box, search=method == "search", start=start)
        run = partial(driver, callback=self._record, progress=False)

        self.result = run(max_points=steps)
        # max_points counts the points of an earlier run too, and only a result tells how many.
        missing = steps - len(self.sizes)
        if missing and self.result.stop == Stop.max_points:
            self.result = run(max_points=len(self.result.points) + missing)
        if not self.sizes:  # the earlier run left nothing to add, so show where it ended
            self._record(self.result)

    def _record(self, so_far: Result) -> None:
        size = len(so_far.points)
        self.sizes.append(size)
        if len(self.box.free_axes) != 2:
            return
        self.grid_lines, errors = _landscape(self._objective, self.box, _RESOLUTION)
        if so_far.division is None:
            cells = []
            candidates = self._samples
        else:
            cells = _outlines(so_far.division)
            candidates = self._probes.pool.points if self._probes else so_far.division.barycenters
        self.scenes[size] = Scene(errors, cells, candidates[:, self.box.free_axes])
