"""Pickling a script's code as it stands now, since a worker's own copy may be outdated or missing.

cloudpickle does that for functions and classes. It leaves wrappers that pickle as their name.
"""

from __future__ import annotations

import io
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from cloudpickle import Pickler

from pdmlib._support.functions import pointwise

_CACHED = type(lru_cache(abs))
_LOCK = type(threading.Lock())
_REENTRANT_LOCK = type(threading.RLock())


def dumps(content: Any) -> bytes:
    """Bytes for `pickle.loads` in a worker."""
    with io.BytesIO() as buffer:
        _ByValue(buffer).dump(content)
        return buffer.getvalue()


class _ByValue(Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # A lock holds within one process, so a worker needs one of its own.
        if isinstance(value, _LOCK):
            return threading.Lock, ()
        if isinstance(value, _REENTRANT_LOCK):
            return threading.RLock, ()
        if isinstance(value, pointwise) and value.__module__ == "__main__":
            return pointwise, (value._function,)
        if isinstance(value, _CACHED) and value.__module__ == "__main__":
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**options)(function)
