"""The note that a run leaves on its objective, from which a second call goes on."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from pdmlib._support.labels import reordered
from pdmlib.greedy.run.checked_objective import CheckedObjective
from pdmlib.greedy.run.history import History

# The attribute holds plain dicts and arrays, so a user's pickle does not come to need pdmlib.
_ATTRIBUTE = "_pdmlib_run"
_UNCHANGED = 1e-3  # an error that moves by less than this share has not changed
_ROUND_OFF = 1e-12  # of the run's largest error


def leave_note(checked: CheckedObjective, identity: dict[str, Any], history: History) -> None:
    """Beside the history, it has what is needed to tell if the objective still holds its points."""
    held = checked.info.points_held
    note: dict[str, Any] = {"identity": identity, "history": vars(history), "held": held}
    if held is None:  # a user's objective, which shows nothing but its errors
        last = history.points[-1]
        if checked.worst_seen[0] is None:  # the last step was cut short
            with suppress(Exception, KeyboardInterrupt):  # what ended the run may strike again
                checked.evaluate(last[None])
        worst, note["error"] = checked.worst_seen
        points = np.array([last, last if worst is None else worst])
        note["points"] = reordered(points, checked.order)
    if hasattr(checked.objective, "__dict__"):
        vars(checked.objective)[_ATTRIBUTE] = note


def read_note(checked: CheckedObjective) -> tuple[dict[str, Any], History] | None:
    """The identity and history of the objective's last run, if it still holds that run's points."""
    note = getattr(checked.objective, "__dict__", {}).get(_ATTRIBUTE)
    if note is None:
        return None
    history = History(**note["history"])
    if note["held"] is not None:
        is_valid = note["held"] == checked.info.points_held
        return (note["identity"], history) if is_valid else None
    try:
        at_last_point, at_worst_point = CheckedObjective(checked.objective).evaluate(note["points"])
    except Exception:  # many objectives cannot be evaluated once they are reset
        return None
    # J vanishes at chosen points. An objective for which it does not must be just as it was left.
    noise = _UNCHANGED * note["error"] + _ROUND_OFF * np.nanmax(history.errors, initial=0)
    if at_last_point <= noise or abs(at_worst_point - note["error"]) <= noise:
        return note["identity"], history
    return None
