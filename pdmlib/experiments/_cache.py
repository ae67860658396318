"""Runs that several figures need, computed once and kept as JSON files.

They are not pickles, since people pass result folders on, and a pickle can run code.
"""

from __future__ import annotations

import json
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import pandas as pd

from pdmlib._support.storage import PathLike, replacing
from pdmlib.experiments._fingerprint import fingerprint
from pdmlib.greedy import Stop

_P = ParamSpec("_P")


def stored(out: PathLike | None) -> Callable[[Callable[_P, Any]], Callable[_P, pd.DataFrame]]:
    """Decorate a function that returns a DataFrame, to keep its tables in `out/build/runs`.

    A table is computed again when the arguments change, or the function, or a variable or
    function that it uses, or pdmlib. Nothing is kept of a call that fails or is interrupted.
    The table may hold numbers and text; its index is not kept.

    Parameters
    ----------
    out
        The folder for results. With None, every call is computed and nothing is kept.

    Returns
    -------
    decorate : callable
        The decorator. The function that it returns takes the same arguments as yours.

    Examples
    --------
    >>> import tempfile
    >>> __name__ = "__main__"  # as in a notebook, whose code is compared by its content
    >>> folder = tempfile.TemporaryDirectory()
    >>> @stored(folder.name)
    ... def squares(count):
    ...     print("computing")
    ...     return pd.DataFrame({"square": [n**2 for n in range(count)]})
    >>> table = squares(3)
    computing
    >>> squares(3)["square"].tolist()
    [0, 1, 4]
    >>> folder.cleanup()
    """

    def decorate(function: Callable[_P, Any]) -> Callable[_P, pd.DataFrame]:
        @wraps(function)
        def load_or_compute(*args: _P.args, **kwargs: _P.kwargs) -> pd.DataFrame:
            path = _file_for(out, function, args, kwargs)
            if path:
                with suppress(OSError, ValueError, TypeError):  # the file is missing or damaged
                    return pd.DataFrame(dict(json.loads(path.read_bytes())))
            with _ctrl_c_ends_all():
                table = function(*args, **kwargs)
            if not isinstance(table, pd.DataFrame):
                raise TypeError(
                    "A stored function must return a DataFrame, such as result.to_frame(); "
                    f"got {type(table).__name__}."
                )
            columns = table.to_dict("list")
            interrupted = Stop.interrupted in columns.get("stop", [])
            if path and not interrupted:
                _write(path, columns)
            return pd.DataFrame(columns)  # without its index, as a later call will read it

        return load_or_compute

    return decorate


def _file_for(out: PathLike | None, *call: Any) -> Path | None:
    """The file for a function and its arguments; None if that call is not to be stored."""
    if out is None:
        return None
    try:
        key = fingerprint(*call)
    except Exception as error:  # an open file or a pool, say
        warnings.warn(
            "This run is not stored, since it uses something that cannot be compared "
            f"({type(error).__name__}: {error.args[:1]}). Create that inside the function.",
            stacklevel=3,
        )
        return None
    return Path(out, "build", "runs", f"{key}.json").expanduser()


def _write(path: Path, columns: dict[str, list[Any]]) -> None:
    """A failure only warns, so that the run's table is not lost."""
    try:
        content = json.dumps(columns).encode()
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(content)
    except (TypeError, OSError) as error:
        warnings.warn(f"This run is not stored: {error}", stacklevel=3)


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
