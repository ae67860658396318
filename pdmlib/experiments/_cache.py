"""Runs that several figures need, stored under a key of their arguments and of all the code."""

import hashlib
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pdmlib._storage import PathLike, replacing
from pdmlib.experiments.tables import _Table


@cache
def _code_digest() -> str:
    digest = hashlib.sha256(sys.version.encode())
    sampler = "pyDOE2" if sys.version_info < (3, 12) else "pyDOE3"
    for package in ("numpy", "scipy", "scikit-fem", sampler):
        digest.update(version(package).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


_code_digest()  # now: an edit after the import is not the code that runs


def cached(out: PathLike | None, compute: Callable[..., _Table], *arguments: Any) -> _Table:
    """`compute(*arguments)`, kept in `out/build/runs` unless `out` is None."""
    if out is None:
        return compute(*arguments)
    key = hashlib.sha256(repr((_code_digest(), compute.__name__, arguments)).encode()).hexdigest()
    path = Path(out, "build", "runs", f"{key[:32]}.json")
    with suppress(FileNotFoundError, ValueError):  # a damaged entry is computed again
        return list(json.loads(path.read_bytes()))
    content = json.dumps(compute(*arguments), default=lambda number: number.tolist())
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(content.encode())
    return list(json.loads(content))
