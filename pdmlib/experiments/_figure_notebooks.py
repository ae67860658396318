"""The notebooks that ship with pdmlib, or a user's own, and the values that a run gives them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from IPython.core.inputtransformer2 import TransformerManager

from pdmlib.experiments.parameters import _assignments, _typed_value

_IN_WHEEL = Path(__file__).with_name("_notebooks")  # a checkout has its own folder
FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "notebooks" / "paper"
# Each with about the minutes that it takes, so that the long ones can begin first.
SHIPPED = {
    "fig01_to_07_geometry": 0.2,
    "fig08_thermal_block": 0.1,
    "fig09_samples_vs_dimension": 3,
    "fig10_thermal_verification": 2,
    "fig11_thermal_convergence": 1.5,
    "fig12_thermal_samples": 1,
    "fig13_gaussian_convergence": 0.7,
    "fig14_gaussian_cost": 2.5,
    "extra_animation": 0.2,
    "extra_proof": 4,
    "extra_samplers": 15,
    "extra_shape": 0.2,
    "extra_worst_case": 6,
}


@dataclass(frozen=True)
class Notebook:
    path: Path
    figures: list[str]
    defaults: dict[str, Any]
    quick: dict[str, Any]  # small sizes, from the notebook's metadata

    @classmethod
    def read(cls, path: Path) -> Notebook:
        try:
            content = json.loads(path.read_bytes())
            about = content["metadata"].get("pdmlib", {})
            source = "\n".join("".join(cell["source"]) for cell in tagged(content, "parameters"))
            # papermill's own reading misses any line with a second "=", even in its comment.
            defaults = _assignments(TransformerManager().transform_cell(source))
        except (ValueError, LookupError, TypeError, SyntaxError) as error:
            raise ValueError(
                f"{path} is no notebook, or its cell of parameters is broken ({error!r}). "
                "Open it in Jupyter, mend it and save it."
            ) from None
        if tagged(content, "injected-parameters"):
            raise ValueError(
                f"{path} is the log of a run, whose cell '# Parameters' overrides the notebook's "
                "own. Delete that cell, or take a clean notebook with `pdmlib copy`."
            )
        return cls(path.resolve(), about.get("figures", []), defaults, about.get("quick", {}))

    @property
    def is_shipped(self) -> bool:
        return self.path.stem in SHIPPED and self.path.parent == FOLDER.resolve()

    def values(self, typed: Mapping[str, str], quick: bool) -> dict[str, Any]:
        """Those that differ from the notebook's own cell."""
        values = self.quick.copy() if quick else {}
        for name, text in typed.items():
            if name in self.defaults:
                values[name] = _typed_value(name, text, self.defaults[name])
        return values


def shipped() -> list[Notebook]:
    return [Notebook.read(FOLDER / f"{name}.ipynb") for name in SHIPPED]


def choose(names: Sequence[str]) -> list[Notebook]:
    """The notebooks that `names` stand for, each once."""
    chosen: dict[str, Notebook] = {}
    for name in names:
        for notebook in _named(name):
            if chosen.setdefault(notebook.path.name, notebook) != notebook:
                raise ValueError(f"Two notebooks are called {notebook.path.name}; run each alone.")
    return list(chosen.values())


def _named(name: str) -> list[Notebook]:
    """The file, if `name` is a notebook's path, and else those of ours that begin with it."""
    path = Path(name).expanduser()
    if path.suffix.lower() == ".ipynb":
        if path.is_file():
            return [Notebook.read(path)]
        if name != path.name:  # a bare name may still be that of one of ours
            raise FileNotFoundError(f"There is no notebook {name}; check the path.")
    prefix = path.stem.lower()
    number = prefix.removeprefix("fig")
    if number.isdecimal():  # 9 and fig9 mean fig09
        prefix = f"fig{int(number):02}"
    available = shipped()
    matches = [
        notebook
        for notebook in available
        if any(each.startswith(prefix) for each in [notebook.path.stem, *notebook.figures])
    ]
    if not matches:
        figures = ", ".join(figure for notebook in available for figure in notebook.figures)
        raise ValueError(f"There is no figure or file {name!r}. These exist: {figures}.")
    return matches


def tagged(notebook: Mapping[str, Any], tag: str) -> list[Any]:
    return [cell for cell in notebook["cells"] if tag in cell["metadata"].get("tags", [])]
