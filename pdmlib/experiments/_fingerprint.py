"""A digest of a function and of everything that it uses.

A notebook's run depends on its arguments, on the notebook's variables, on the functions of other
cells, and on the library. joblib's hasher digests the data; this module shows it the code.
"""

from __future__ import annotations

import dis
import hashlib
import importlib
import os
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

from joblib.hashing import NumpyHasher


def _library_digest() -> str:
    digest = hashlib.sha256(sys.version.encode())
    sampler = "pyDOE2" if sys.version_info < (3, 12) else "pyDOE3"
    for package in ("numpy", "scipy", "scikit-fem", "pandas", sampler):
        digest.update(version(package).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


_LIBRARY = _library_digest()  # now: an edit after the import is not the code that runs
# What Python adds to a class by itself; it can differ between two equal classes.
_BOOKKEEPING = {"__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}


def fingerprint(*values: Any) -> str:
    """A text that changes with the values, with any code that they reach, and with pdmlib."""
    return _Hasher().hash((_LIBRARY, values))


class _Hasher(NumpyHasher):  # type: ignore[misc]
    """Takes the user's own code by its content, where a pickler takes all code by its name."""

    def reducer_override(self, value: Any) -> Any:
        content = _content(value)
        if content is None:
            return NotImplemented
        # Given as the state, the content may refer back to `value`, as in a recursive function.
        return list, (), content


def _content(value: Any) -> list[Any] | None:
    """What stands for `value` in the digest; None for a value that stands for itself."""
    if type(value) is dict:
        return list(value.items())  # joblib would sort them, but their order can matter
    if isinstance(value, str | PurePath) and os.path.isfile(value):
        with open(value, "rb") as file:
            return [os.fsencode(value), hashlib.file_digest(file, "sha256").digest()]
    if isinstance(value, CodeType):
        arguments = value.co_varnames, value.co_argcount, value.co_kwonlyargcount
        return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, arguments]
    if isinstance(value, ModuleType):
        if not _is_installed(value.__name__):
            return [item for item in vars(value).items() if not item[0].startswith("__")]
        package = sys.modules[value.__name__.partition(".")[0]]
        return [value.__name__, str(vars(package).get("__version__"))]
    if isinstance(value, FunctionType) and not _is_installed(value.__globals__.get("__name__")):
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        used = list(_used(value.__code__, value.__globals__))
        return [value.__code__, value.__defaults__, value.__kwdefaults__, enclosed, used]
    if isinstance(value, type):
        if _is_installed(value.__module__):
            return None
        members = [item for item in vars(value).items() if item[0] not in _BOOKKEEPING]
        return [value.__bases__, members]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if callable(value) and "__wrapped__" in getattr(value, "__dict__", {}):
        return [value.__wrapped__]  # decorated by a library
    return None


def _used(code: CodeType, variables: dict[str, Any]) -> Iterator[Any]:
    """The global variables that `code` reads, and the modules that it imports."""
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in variables:
            yield variables[step.argval]
        elif step.opname == "IMPORT_NAME":
            yield importlib.import_module(step.argval)
        elif isinstance(step.argval, CodeType):
            yield from _used(step.argval, variables)


@cache
def _is_installed(module: str | None) -> bool:
    """Whether a module is Python's, pdmlib's or an installed package's, and not the user's."""
    package = (module or "__main__").partition(".")[0]
    if package == "__main__":
        return False
    if package == "pdmlib" or package in sys.stdlib_module_names:
        return True
    place = Path(getattr(sys.modules.get(package), "__file__", None) or "")
    return "site-packages" in place.parts or place.is_relative_to(sysconfig.get_path("purelib"))
