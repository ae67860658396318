"""What earlier calls did to an objective, so that the next one can go on."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from pdmlib._support import storage
from pdmlib._support.arrays import Array
from pdmlib._support.objective import BuiltInObjective
from pdmlib.greedy._checked import Checked
from pdmlib.greedy._history import History, arrays
from pdmlib.greedy._notes import notes_on
from pdmlib.greedy.domain import mask
from pdmlib.greedy.samplers import Barycenters

_WITNESSES = 16  # values by which a user's objective is known to be as it was left
_NOTHING = 1e-3  # this part of an error is too little to tell from round-off


def remember(history: History, state: Mapping[str, Any], size: int | None) -> None:
    """Keep the run's last `state`, and signs of the objective: its `size` then, or its values."""
    objective = history.objective.objective
    _notes(objective)["_last_run"] = {
        "identity": history.identity(),
        "state": arrays(state),
        "size": size,
        "witnesses": _witnesses(history) if size is None else None,
    }


def recall(history: History) -> dict[str, Array] | None:
    """The state to go on from. Without one, set `history.foreign` if the objective is in use."""
    objective = history.objective.objective
    run, size = _notes(objective).get("_last_run"), size_of(objective)
    if size is not None:
        in_use, as_left = size > 0, run is not None and run["size"] == size
    else:
        in_use, as_left = _examine(history, run) if run else (False, False)
    if run and as_left and _same(run["identity"], history.identity()):
        return dict(run["state"])
    history.foreign = in_use
    return None


def holds(history: History, point: Array) -> bool:
    """Whether the objective is known to hold `point` from an earlier call."""
    run = _notes(history.objective.objective).get("_last_run")
    if not (run and history.foreign and _same_order(run["identity"], history.identity())):
        return False
    return any(np.array_equal(point, held) for held in run["state"]["points"])


def holds_a_barycenter(history: History, tol: float) -> bool:
    """Whether a user's objective vanishes at a first barycenter and not beside it.

    That gives away a copy of a trained objective, of which nothing else is known.
    """
    source = history.source
    if not isinstance(source, Barycenters) or size_of(history.objective.objective) is not None:
        return False
    values = source.pool.values
    error = values.max(initial=0)
    suspect = (values >= 0) & (values <= max(_NOTHING**2 * error, tol))
    points, values = source.pool.points[suspect], values[suspect]
    beside = points + (source.start - points) / np.pi**2  # no barycenter, since π is irrational
    allowed = mask(source.feasible, beside)
    there = history.objective.peek(beside[allowed])
    return bool(
        (_NOTHING * there > np.maximum(values[allowed], _NOTHING**2 * max(tol, error))).any()
    )


def size_of(objective: Any) -> int | None:
    """A number that grows with each point of a built-in objective; None for any other."""
    if isinstance(objective, BuiltInObjective):
        return objective._points_held()
    return None


def _notes(objective: Any) -> dict[str, Any]:
    # A built-in objective carries its run along when it is copied; a user's is not written to.
    if size_of(objective) is None:
        return notes_on(objective, or_predecessor=True)
    own: dict[str, Any] = vars(objective)
    return own


def _witnesses(history: History) -> tuple[Array, Array]:
    """Points, and the objective's values there: from the last step, so that they cost nothing."""
    seen = history.objective.latest
    if not seen:
        points = np.vstack([history.points[-1], history.sampler.leaders(1)])
        seen = [(points[:0], np.empty(0))]
        with suppress(Exception, KeyboardInterrupt):  # whatever ended the run may strike again
            seen = [(points, history.objective.peek(points))]
    points, values = map(np.concatenate, zip(*seen, strict=True))
    ranks = np.linspace(0, len(values) - 1, min(len(values), _WITNESSES)).astype(int)
    rows = np.argsort(values)[ranks]
    return points[rows], values[rows]


def _examine(history: History, run: Mapping[str, Any]) -> tuple[bool, bool]:
    """Whether a user's objective still holds the points of `run`, and whether nothing else."""
    (witnesses, then), state = run["witnesses"], run["state"]
    points, errors = np.vstack([state["points"][[0, -1]], witnesses]), state["records"][:, 0]
    objective = Checked(history.objective.objective)
    objective.order = list(run["identity"]["axis order"]) or None
    try:
        with warnings.catch_warnings(action="ignore"):
            if not mask(history.source.feasible, points).all():
                return True, False
            first, last, *now = objective.peek(points)
    except Exception:  # many objectives cannot be evaluated while they are empty
        return False, False
    if len(errors) and last >= (1 - _NOTHING**2) * errors[-1]:
        return False, False  # the last point is as bad as before it was added
    as_left = bool((np.abs(now - then) <= _NOTHING * then.max(initial=0)).all())
    return as_left or first <= _NOTHING * (errors[0] if len(errors) else then.max()), as_left


def _same(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    return first.keys() == second.keys() and all(
        storage.agree(np.asarray(first[name]), np.asarray(second[name])) for name in first
    )


def _same_order(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    return bool(first["axis order"] == second["axis order"])
