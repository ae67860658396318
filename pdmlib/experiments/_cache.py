"""Runs that several figures need, computed once and kept by `joblib.Memory`."""

from __future__ import annotations

import json
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec

import joblib
import pandas as pd
from joblib.memory import FileSystemStoreBackend

from pdmlib._support.storage import PathLike, replacing
from pdmlib.experiments._fingerprint import fingerprint
from pdmlib.greedy import Stop

_P = ParamSpec("_P")
_Columns = dict[str, list[Any]]


def stored(out: PathLike | None) -> Callable[[Callable[_P, Any]], Callable[_P, pd.DataFrame]]:
    """Decorate a function that returns a DataFrame, to keep its tables in `out/build/runs`.

    A table is computed again when the arguments change, or the function, or a variable or
    function that it uses, or pdmlib. Nothing is kept of a call that fails or is interrupted,
    or if `out` is None. The table may hold numbers and text; its index is not kept.
    """

    def decorate(function: Callable[_P, Any]) -> Callable[_P, pd.DataFrame]:
        @wraps(function)
        def load_or_compute(*args: _P.args, **kwargs: _P.kwargs) -> pd.DataFrame:
            key = None if out is None else _key(function, args, kwargs)
            folder = None if key is None else str(Path(out or ".", "build", "runs").expanduser())
            table = joblib.Memory(folder, "pdmlib-json", verbose=0).cache(_table, ignore=["call"])
            with _ctrl_c_ends_all():
                return pd.DataFrame(table(key, partial(function, *args, **kwargs)))

        return load_or_compute

    return decorate


def _key(function: Callable[..., Any], *arguments: Any) -> str | None:
    try:
        return fingerprint(function, *arguments)
    except Exception as error:  # an open file or a pool, say: then compute, but do not store
        cause = f"{type(error).__name__}: {error.args[:1]}"
        warnings.warn(
            f"This run is not stored, since it uses something that cannot be compared ({cause}). "
            "Create that inside the function.",
            stacklevel=3,
        )
        return None


def _table(key: str | None, call: Callable[[], Any]) -> _Columns:
    """The call's table as plain lists. joblib files it under `key`."""
    table = call()
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"A stored function must return a DataFrame, such as result.to_frame(); "
            f"got {type(table).__name__}."
        )
    return dict(table.to_dict("list"))


class _JsonStore(FileSystemStoreBackend):  # type: ignore[misc]
    """joblib's store without pickles: people pass result folders on, and a pickle can run code."""

    def contains_item(self, call_id: list[str]) -> bool:
        return self._file(call_id).is_file()

    def load_item(self, call_id: list[str], *_: Any, **__: Any) -> _Columns:
        return dict(json.loads(self._file(call_id).read_bytes()))  # if damaged, joblib recomputes

    def dump_item(self, call_id: list[str], columns: _Columns, *_: Any, **__: Any) -> None:
        if Stop.interrupted in columns.get("stop", []):
            return
        try:
            content = json.dumps(columns).encode()
            self._file(call_id).parent.mkdir(parents=True, exist_ok=True)
            with replacing(self._file(call_id)) as file:
                file.write(content)
        except (TypeError, OSError) as error:
            warnings.warn(f"This run is not stored: {error}", stacklevel=1)

    def _file(self, call_id: list[str]) -> Path:
        return Path(self.location, *call_id, "table.json")


joblib.register_store_backend("pdmlib-json", _JsonStore)


class _Abandoned(BaseException):
    """Ctrl-C, under a name that the greedy loop does not catch."""


@contextmanager
def _ctrl_c_ends_all() -> Iterator[None]:
    """On Ctrl-C a run returns what it has so far, which must be neither stored nor drawn."""

    def abandon(*_: object) -> None:
        raise _Abandoned

    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, abandon)
    try:
        yield
    except _Abandoned:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
