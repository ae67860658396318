"""A short run that keeps what each of its steps looked like."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.greedy import Objective, Result, Stop, gsm, pdm
from pdmlib.plots.geometry import _landscape, _triangles

Factory = Callable[[], Objective]
METHODS = ["PDM", "GSM", "search"]
_RESOLUTION = 41
_GSM_SAMPLES = 100


def factory(objective: Objective | Factory) -> Factory:
    """Each run needs an unused objective: a new one from the caller's function, or a copy."""
    if callable(objective) and (isinstance(objective, type) or not hasattr(objective, "extend")):
        return objective

    def unused_copy() -> Objective:
        members = getattr(objective, "__dict__", {}).values()
        executors = {id(member): member for member in members if hasattr(member, "submit")}
        try:
            return cast(Objective, copy.deepcopy(objective, executors))  # those are shared
        except (TypeError, RuntimeError) as error:
            error.add_note("The objective cannot be copied; pass a function that makes a new one.")
            raise

    return unused_copy


class Recording:
    """The result of a run and, on two free axes, the errors, cells and candidates per step."""

    def __init__(
        self, objective: Objective, box: Box, method: str, steps: int, start: Array | None = None
    ) -> None:
        self.box = box
        self.errors: list[Array] = []
        self.cells: list[list[Array]] = []
        self.candidates: list[Array] = []
        samples = box.sample(_GSM_SAMPLES)

        def record(so_far: Result) -> None:
            if len(box.free_axes) != 2:
                return
            self.grid_lines, errors = _landscape(objective, box, _RESOLUTION)
            division, size = so_far.division, len(so_far.points)
            del self.errors[size - 1 :], self.cells[size - 1 :], self.candidates[size - 1 :]
            self.errors.append(errors)
            self.cells.append([] if division is None else _triangles(division))
            candidates = samples if division is None else division.barycenters
            self.candidates.append(np.array(candidates[:, box.free_axes]))

        run: dict[str, Any] = {"max_points": steps, "start": start, "progress": False}
        if method == "GSM":
            self.result = gsm(objective, samples, callback=record, **run)
        else:
            self.result = pdm(objective, box, search=method == "search", callback=record, **run)
        if self.result.stop == Stop.interrupted:
            raise KeyboardInterrupt
