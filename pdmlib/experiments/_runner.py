"""Finding the paper's notebooks and running them in turn."""

from __future__ import annotations

import json
import re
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
        own = {name: value for name, value in given.items() if name in self.defaults}
        return _read(self.defaults | (self.quick if quick else {}) | own | {"out": out})


def notebooks() -> list[Notebook]:
    """Those that draw figures; the paper's come first."""
    found = []
    for path in sorted(_FOLDER.glob("*.ipynb")):
        content = json.loads(path.read_bytes())
        if about := content["metadata"].get("pdmlib"):
            (cell,) = (c for c in content["cells"] if "parameters" in c["metadata"].get("tags", []))
            defaults = _assignments("".join(cell["source"]))
            found.append(Notebook(path, about["figures"], defaults, about.get("quick", {})))
    return sorted(found, key=lambda notebook: not notebook.by_default)


def choose(names: Sequence[str]) -> list[Notebook]:
    """The notebooks whose name, or one of whose figures' names, starts with one of `names`."""
    available = notebooks()
    chosen = [] if names else [notebook for notebook in available if notebook.by_default]
    for name in names:
        start = re.sub(r"^(?:fig)?(\d+)$", lambda m: f"fig{int(m[1]):02}", Path(name).stem.lower())
        matches = [
            n for n in available if any(s.startswith(start) for s in [n.path.stem, *n.figures])
        ]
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
        if kind := {"FileNotFoundError": FileNotFoundError, "ValueError": ValueError}.get(
            failure.kind
        ):
            raise kind(failure.reason) from None  # the data is at fault, and not the notebook
        raise
    (cell,) = (cell for cell in executed.cells if "verdicts" in cell.metadata.tags)
    return str(cell.outputs[-1].data["text/markdown"])


def _keep_quick_apart(out: Path, quick: bool) -> None:
    marker = out / "build" / "only-quick-results"
    results = [*out.glob("data/fig*.csv"), *out.glob("figures/fig*"), *out.glob("figures/extra_*")]
    if quick and results and not marker.exists():
        raise ValueError(f"{out} holds full-size results; give --quick another folder with --out.")
    (out / "build" / "notebooks").mkdir(parents=True, exist_ok=True)
    if quick:
        marker.touch()
    else:
        marker.unlink(missing_ok=True)
