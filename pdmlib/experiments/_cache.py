"""Runs that several figures need, computed once and kept as JSON files.

They are not pickles, since people pass result folders on, and a pickle can run code.
"""

from __future__ import annotations

import json
import random
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np
import pandas as pd

from pdmlib._support.storage import PathLike, replacing
from pdmlib.experiments._fingerprint import file_digest, fingerprint, own_modules
from pdmlib.greedy import Stop

_P = ParamSpec("_P")


def stored(out: PathLike | None) -> Callable[[Callable[_P, Any]], Callable[_P, pd.DataFrame]]:
    """Decorate a function that returns a DataFrame, to keep its tables in `out/build/runs`.

    A table is computed again when the arguments or the code behind it change. It may hold numbers
    and text, and its index is not kept.

    Parameters
    ----------
    out
        The folder for results. With None, every call is computed and nothing is kept.

    Returns
    -------
    decorate : callable
        The decorator. The function that it returns takes the same arguments as yours.

    Notes
    -----
    These things are watched: the arguments and the function; the variables, functions and classes
    of other cells that its code names; any module of your own that was loaded; pdmlib's source;
    and the versions of Python, NumPy, SciPy, pandas, scikit-fem, pyDOE and the packages that it
    imports. A function's attributes, a partial function's arguments and a dictionary's order count
    too. A file is watched if its whole path is written in the code, or is held in a variable
    outside the function. Other files, environment variables, the command line, the clock and the
    network are not watched.

    A run that fails or is interrupted is never stored, and a damaged entry is computed again. Three
    kinds of run give a warning and are not stored. The first changes what it uses, as it does if it
    draws from a generator that it was given, or from the global ones of `np.random` and `random`;
    pass it a seed instead. The second uses something that cannot be compared, such as an open
    process pool. The third has a table that would not come back with the same labels, types and
    values.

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
            if out is None:
                return compute(*args, **kwargs)
            try:
                key = fingerprint(function, args, kwargs)
            except Exception as error:  # an open file or a pool, say
                _warn_not_stored(
                    "it uses something that cannot be compared "
                    f"({type(error).__name__}: {error.args[:1]}). Create that inside the function"
                )
                return compute(*args, **kwargs)
            path = Path(out, "build", "runs", key, "table.json").expanduser()
            table = _read(path)
            if table is not None:
                return table

            generators = _global_generators()
            table = compute(*args, **kwargs)
            if "stop" in table and Stop.interrupted in table["stop"].to_numpy():
                return table
            if _has_changed(key, function, args, kwargs) or _global_generators() != generators:
                _warn_not_stored(
                    "it changed something that it uses, such as a random generator or a list from "
                    "outside. Create that inside the function, with np.random.default_rng(seed) say"
                )
            else:
                _write(path, table)
            return table

        def compute(*args: _P.args, **kwargs: _P.kwargs) -> pd.DataFrame:
            table = function(*args, **kwargs)
            if not isinstance(table, pd.DataFrame):
                raise TypeError(
                    "A stored function must return a DataFrame, such as result.to_frame(); "
                    f"got {type(table).__name__}."
                )
            return table.reset_index(drop=True)  # as a later call will read it

        return load_or_compute

    return decorate


def _has_changed(key: str, *call: Any) -> bool:
    """Whether a function and its arguments no longer have the fingerprint `key`."""
    try:
        return fingerprint(*call) != key
    except Exception:  # they have come to hold an open file, say
        return True


def _global_generators() -> str:
    """A run that draws from these depends on whatever seeded or used them before."""
    return fingerprint(random.getstate(), np.random.get_state(legacy=False))  # noqa: NPY002


def _read(path: Path) -> pd.DataFrame | None:
    """None if the file is missing or damaged, or if one of the user's modules has changed."""
    with suppress(OSError, ValueError, TypeError, LookupError, AttributeError):
        entry = json.loads(path.read_bytes())
        if all(file_digest(file) == digest for file, digest in entry["modules"].items()):
            return _table(entry)
    return None


def _table(entry: dict[str, Any]) -> pd.DataFrame:
    columns = [pd.Series(values, dtype=kind) for kind, values in entry["columns"]]
    return pd.DataFrame(dict(enumerate(columns))).set_axis(entry["names"], axis="columns")


def _write(path: Path, table: pd.DataFrame) -> None:
    """A failure only warns, so that the run's table is not lost."""
    columns = [[str(column.dtype), column.tolist()] for _, column in table.items()]
    entry = {"names": table.columns.tolist(), "columns": columns, "modules": own_modules()}
    try:
        content = json.dumps(entry).encode()
        if not _table(json.loads(content)).equals(table):
            raise TypeError("it would not come back as it is")
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(content)
    except (TypeError, ValueError, OSError) as error:
        _warn_not_stored(f"its table cannot be written: {error}", depth=4)


def _warn_not_stored(reason: str, depth: int = 3) -> None:
    warnings.warn(f"This run is not stored, since {reason}.", stacklevel=depth)
