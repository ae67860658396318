"""A notebook's parameters: which it has, and reading the text that is typed for them."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

_NO_LITERAL = ValueError, SyntaxError, TypeError  # what `ast.literal_eval` raises for one


def check_parameters(namespace: dict[str, Any]) -> None:
    """Turn the text that papermill hands over into numbers and lists, and refuse a misspelt name.

    Call it after a notebook's cell of parameters, which must set `out`. A parameter whose default
    is text stays text. Calling it again does no harm. The values' limits are the notebook's own
    business.

    Parameters
    ----------
    namespace
        The notebook's `globals()`, which is changed in place. In any other dict, each entry but
        `out` is read if it is text that spells a value.

    Examples
    --------
    >>> settings = {"dimensions": "[6, 8]", "tol": "1e-5"}
    >>> check_parameters(settings)
    >>> settings
    {'dimensions': [6, 8], 'tol': 1e-05}
    """
    defaults, injected = _declared_and_injected(namespace.get("In", []))
    if "In" not in namespace:
        defaults = {name: None for name in namespace if name != "out"}
    _refuse_unknown(injected, defaults)
    for name in defaults.keys() & namespace.keys():
        value = namespace[name]
        if isinstance(value, str):
            value = _typed_value(name, value, defaults[name])
        if isinstance(defaults[name], list) and isinstance(value, int | float):
            value = [value]
        if type(defaults[name]) is int and isinstance(value, float) and value.is_integer():
            value = int(value)  # such as 1e3
        namespace[name] = value


def _declared_and_injected(cells: Iterable[str]) -> tuple[dict[str, Any], list[str]]:
    """The notebook's defaults, and the names that papermill set, from the cells that have run.

    papermill puts its cell after the notebook's own, and both come before the first check.
    """
    defaults: dict[str, Any] = {}
    injected: list[str] = []
    for cell in cells:
        with suppress(SyntaxError):
            assigned = _assignments(cell)
            if not defaults and "out" in assigned:
                defaults = assigned
            elif defaults and cell.startswith("# Parameters\n"):  # papermill's heading
                injected = list(assigned)
        if defaults and "check_parameters(" in cell:
            break
    return defaults, injected


def _typed_value(name: str, text: str, default: Any) -> Any:
    """What `text` stands for, as the value of a parameter with this default. Nothing is run."""
    if isinstance(default, str):
        return text
    with suppress(*_NO_LITERAL):
        return ast.literal_eval(text.strip())
    if default is None:
        return text
    raise ValueError(f"{name} must be a plain value such as {default!r}; got {text!r}.")


def _refuse_unknown(given: Iterable[str], existing: Iterable[str]) -> None:
    unknown = sorted(set(given) - set(existing))
    if unknown:
        raise ValueError(
            f"There is no parameter {', '.join(unknown)}. "
            f"These exist: {', '.join(sorted(set(existing))) or 'none'}."
        )


def _assignments(source: str) -> dict[str, Any]:
    """The names that Python code sets, each with its value, or with None unless that is plain."""
    values: dict[str, Any] = {}
    for node in ast.parse(source).body:
        if not isinstance(node, ast.Assign | ast.AnnAssign) or node.value is None:
            continue
        for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
            names = [part.id for part in ast.walk(target) if isinstance(part, ast.Name)]
            values |= dict.fromkeys(names)
            if isinstance(target, ast.Name):
                with suppress(*_NO_LITERAL):
                    values[target.id] = ast.literal_eval(node.value)
    return values
