"""Notes on other people's objects, which neither change them nor keep them alive."""

from __future__ import annotations

import weakref
from typing import Any

_MOST_UNSURE = 16  # nothing tells when these may go, so only the latest are kept

# By identity: a WeakKeyDictionary would refuse unhashable objects, and confuse equal ones.
_notes: dict[int, dict[str, Any]] = {}
_unsure: dict[tuple[int, int], dict[str, Any]] = {}


def notes_on(thing: object, *, or_predecessor: bool = False) -> dict[str, Any]:
    """A dict that lasts as long as `thing`.

    An object without weak references cannot be told from an earlier one at its address. It gets
    a new dict each time, unless the caller checks the notes and so allows `or_predecessor`.
    """
    if id(thing) in _notes:
        return _notes[id(thing)]
    try:
        weakref.finalize(thing, _notes.pop, id(thing), None)
    except TypeError:
        if not or_predecessor:
            return {}
        key = id(thing), id(type(thing))
        notes = _unsure[key] = _unsure.pop(key, {})
        for old in list(_unsure)[:-_MOST_UNSURE]:
            _unsure.pop(old, None)
        return notes
    return _notes.setdefault(id(thing), {})
