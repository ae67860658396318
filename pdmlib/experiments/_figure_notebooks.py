"""Finding the paper's notebooks and running them in turn."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdmlib.experiments._execution import NotebookFailed, execute
from pdmlib.experiments.parameters import _assignments, _read, _refuse_unknown

_SHIPPED = Path(__file__).with_name("_notebooks")  # in a wheel; a checkout has its own folder
_FOLDER = _SHIPPED if _SHIPPED.is_dir() else Path(__file__).parents[2] / "notebooks" / "paper"


@dataclass(frozen=True)
class Notebook:
    path: Path
    figures: list[str]
    defaults: dict[str, Any]
    quick: dict[str, Any]  # small sizes, from the notebook's metadata

    @property
    def by_default(self) -> bool:
        return self.path.stem.startswith("fig")

    def settings(self, given: Mapping[str, str], quick: bool, out: Path) -> dict[str, Any]:
        """The checked parameters of one run."""
        values = self.defaults.copy()
        if quick:
            values |= self.quick
        values |= {name: value for name, value in given.items() if name in self.defaults}
        values["out"] = out
        return _read(values)

    def matches(self, prefix: str) -> bool:
        """Whether its name, or that of one of its figures, starts with `prefix`."""
        return any(name.startswith(prefix) for name in [self.path.stem, *self.figures])


def notebooks() -> list[Notebook]:
    """Those that draw figures; the paper's come first."""
    found = []
    for path in sorted(_FOLDER.glob("*.ipynb")):
        content = json.loads(path.read_bytes())
        about = content["metadata"].get("pdmlib")
        if about:
            defaults = _assignments("".join(_tagged_cell(content, "parameters")["source"]))
            found.append(Notebook(path, about["figures"], defaults, about.get("quick", {})))
    return sorted(found, key=lambda notebook: not notebook.by_default)


def choose(names: Sequence[str]) -> list[Notebook]:
    """The notebooks that match one of `names`; those of the paper if there are no names."""
    available = notebooks()
    if not names:
        return [notebook for notebook in available if notebook.by_default]
    chosen: list[Notebook] = []
    for name in names:
        prefix = Path(name).stem.lower()
        number = prefix.removeprefix("fig")
        if number.isdecimal():  # 9 and fig9 mean fig09
            prefix = f"fig{int(number):02}"
        matches = [notebook for notebook in available if notebook.matches(prefix)]
        if not matches:
            figures = ", ".join(figure for notebook in available for figure in notebook.figures)
            raise ValueError(f"There is no figure {name!r}. These exist: {figures}.")
        chosen += [notebook for notebook in matches if notebook not in chosen]
    return chosen


def run(chosen: Sequence[Notebook], given: Mapping[str, str], quick: bool, out: Path) -> None:
    """Check every parameter first, then execute the notebooks in turn."""
    _refuse_unknown(given, [name for notebook in chosen for name in notebook.defaults])
    settings = [notebook.settings(given, quick, out.resolve()) for notebook in chosen]
    _keep_quick_apart(out, quick)
    for number, (notebook, parameters) in enumerate(zip(chosen, settings, strict=True), start=1):
        print(f"[{number}/{len(chosen)}] {notebook.path.stem}", flush=True)
        began = time.perf_counter()
        execute(notebook.path, parameters, out / "build" / "notebooks" / notebook.path.name)
        print(f"      done in {time.perf_counter() - began:.0f} s", flush=True)
    print(f"Figures are in {out / 'figures'}, and their numbers in {out / 'data'}.")


def claims_table(out: Path) -> str:
    """The Markdown table that the notebook `claims.ipynb` makes of `out/data`."""
    try:
        executed = execute(_FOLDER / "claims.ipynb", _read({"out": out.resolve()}), None)
    except NotebookFailed as failure:
        # With these two errors the data is at fault, and not the notebook.
        if failure.kind == "FileNotFoundError":
            raise FileNotFoundError(failure.reason) from None
        if failure.kind == "ValueError":
            raise ValueError(failure.reason) from None
        raise
    return _tagged_cell(executed, "verdicts").outputs[-1].data["text/markdown"]


def _tagged_cell(notebook: Mapping[str, Any], tag: str) -> Any:
    (cell,) = [cell for cell in notebook["cells"] if tag in cell["metadata"].get("tags", [])]
    return cell


def _keep_quick_apart(out: Path, quick: bool) -> None:
    """Refuse a quick run over full-size results. A marker file tells which kind `out` holds."""
    marker = out / "build" / "only-quick-results"
    results = [*out.glob("data/fig*.csv"), *out.glob("figures/fig*"), *out.glob("figures/extra_*")]
    if quick and results and not marker.exists():
        raise ValueError(f"{out} holds full-size results; give --quick another folder with --out.")
    (out / "build" / "notebooks").mkdir(parents=True, exist_ok=True)
    if quick:
        marker.touch()
    else:
        marker.unlink(missing_ok=True)
