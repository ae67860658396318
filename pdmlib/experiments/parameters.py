"""Notebook parameters: what each name means, and reading what papermill hands over."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from pdmlib._support.arrays import as_count

_MOST_SAMPLES = 2**20


def _number(value: Any, name: str) -> float:
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a plain number such as 500 or 1e-6; got {value!r}.")
    return float(value)


def _tolerance(value: Any, name: str) -> float:
    if not 0 < _number(value, name) < float("inf"):
        raise ValueError(f"{name} must be a positive number such as 1e-6; got {value!r}.")
    return _number(value, name)


def _whole(least: int, most: int, value: Any, name: str) -> int:
    count = as_count(_number(value, name), name, least)
    if count > most:
        raise ValueError(f"{name} = {count:,} cannot fit in time or memory; the limit is {most:,}.")
    return count


def _even(value: Any, name: str) -> int:
    if (count := _whole(2, 100, value, name)) % 2:
        raise ValueError(f"{name} must be even, since the blocks stand in two rows; got {count}.")
    return count


def _several(one: Callable[[Any, str], int], value: Any, name: str) -> list[int]:
    if isinstance(value, str):
        value = re.findall(r"[^\s,;]+", value.strip().strip("[]()"))
    items = list(value) if isinstance(value, Iterable) else [value]
    if not items:
        raise ValueError(f"{name} is empty; give a list such as [6, 8].")
    return sorted({one(item, name) for item in items})


def _folder(value: Any, name: str) -> str:
    path = Path(str(value)).expanduser()
    if value is None or path.is_file():
        raise ValueError(f"{name} must name a folder, such as '.'; got {value!r}, which is none.")
    return str(path)


_READERS: dict[str, Callable[[Any, str], Any]] = {
    "dimension": _even,
    "dimensions": partial(_several, _even),
    "diffusion_dimension": partial(_whole, 1, 1000),
    "diffusion_dimensions": partial(_several, partial(_whole, 1, 1000)),
    "dofs": partial(_whole, 1, 1_000_000),
    "tol": _tolerance,
    "eim_tol": _tolerance,
    "diffusion_tol": _tolerance,
    "samples": partial(_whole, 0, _MOST_SAMPLES),
    "eim_samples": partial(_whole, 0, _MOST_SAMPLES),
    "training_samples": partial(_whole, 2, _MOST_SAMPLES),
    "fresh_samples": partial(_whole, 1, _MOST_SAMPLES),
    "verification_samples": partial(_whole, 1, _MOST_SAMPLES),
    "budgets": partial(_several, partial(_whole, 1, 1000)),
    "sample_sizes": partial(_several, partial(_whole, 1, _MOST_SAMPLES // 16)),
    "steps": partial(_whole, 1, 1000),
    "seed": partial(_whole, 0, 2**31),
    "repeats": partial(_whole, 1, 1000),
    "repeat_up_to": partial(_whole, 0, 100),
    "out": _folder,
}


def check_parameters(namespace: dict[str, Any]) -> None:
    """Call with `globals()` right after a notebook's parameters cell.

    It turns the text that papermill hands over into numbers and lists, in place, and refuses
    sizes that cannot fit and names that the notebook does not have. It can be called again.
    """
    declared, injected = _parameter_names(namespace.get("In", []))
    if declared:
        _refuse_unknown(injected, declared)
    names = [name for name in declared or _READERS if name in namespace]
    namespace.update(_read({name: namespace[name] for name in names}))


def _parameter_names(cells: Iterable[str]) -> tuple[list[str], list[str]]:
    """Those of the notebook and those that papermill injected, from the cells run so far.

    Only IPython's record of the cells tells the two apart. Their order and number do not matter.
    """
    declared: list[str] = []
    injected: list[str] = []
    for cell in cells:
        with suppress(SyntaxError):
            names = _assignments(cell)
            if cell.startswith("# Parameters\n"):
                injected = list(names)
            elif "out" in names:
                declared += names
    return declared, injected


def _read(given: Mapping[str, Any]) -> dict[str, Any]:
    values = {name: _READERS[name](v, name) if name in _READERS else v for name, v in given.items()}
    largest = max(values.get("dimensions", [values.get("dimension", 0)]))
    if values.get("samples") == 0 and 2**largest > _MOST_SAMPLES:
        raise ValueError(
            f"Dimension {largest} asks for 2^{largest} samples, which cannot fit; the limit is "
            f"{_MOST_SAMPLES:,}. Lower the dimension, or set samples to a fixed number."
        )
    return values


def _refuse_unknown(given: Iterable[str], existing: Iterable[str]) -> None:
    if unknown := sorted(set(given) - set(existing)):
        raise ValueError(
            f"There is no parameter {', '.join(unknown)}. "
            f"These exist: {', '.join(sorted(set(existing)))}."
        )


def _assignments(source: str) -> dict[str, str]:
    """The names that a cell sets, each with its value as text. Nothing is run."""
    return {
        target.id: str(node.value.value)
        if isinstance(node.value, ast.Constant)
        else ast.unparse(node.value)
        for node in ast.parse(source).body
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value
        for target in (node.targets if isinstance(node, ast.Assign) else [node.target])
        if isinstance(target, ast.Name)
    }
