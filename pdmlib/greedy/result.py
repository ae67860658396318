"""What a greedy run returns."""

from __future__ import annotations

import html
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

import numpy as np

from pdmlib._support import storage
from pdmlib._support.arrays import Array
from pdmlib.geometry import Division

if TYPE_CHECKING:
    import pandas

_COLUMNS = ("points", "errors", "candidates", "evaluations", "seconds", "searched")
_SINCE_2 = ("method", "names", "cut_short")


class Stop(StrEnum):
    """Why a run ended. Members compare equal to their lower-case names."""

    tolerance = "tolerance"
    max_points = "max_points"
    exhausted = "exhausted"
    stagnated = "stagnated"
    interrupted = "interrupted"
    search_budget = "search_budget"


class ToleranceWarning(UserWarning):
    """A run ended before it reached the tolerance that was asked for."""


_EXPLANATIONS = {
    None: "still running",
    Stop.tolerance: "the largest error found is within the tolerance",
    Stop.max_points: "the budget is used up; raise max_points to go on",
    Stop.exhausted: "no candidate is left to check; give more samples, or free an axis",
    Stop.stagnated: "the worst point adds nothing but round-off; ask for a looser tolerance",
    Stop.interrupted: "stopped by Ctrl-C or by the callback",
    Stop.search_budget: "the search was cut short; raise search_budget to go on",
}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The history of a greedy run; each array has one row per chosen point.

    Attributes
    ----------
    points
        The chosen points in order, (n, d). The first is the start, even if it added nothing.
    errors
        The largest J over the candidates once that point is in; 0 if none is left. If Ctrl-C
        cut the last step short, it repeats the error before it (NaN if there is none).
    candidates
        How many candidates there were. Their running sum is the paper's "samples evaluated".
    evaluations, seconds
        The values of J really computed so far, and the time taken so far.
    searched
        True for points that the search found, False for barycenters and samples.
    stop
        Why the run ended; None while it runs.
    tol
        The tolerance in force: the larger of `tol` and `rtol` times the first error.
    search
        Whether the search was on.
    division
        The final division of a PDM run; None for other samplers.
    method
        "PDM", "GSM", "Search" for the search alone, or the class name of your own sampler.
    names
        The names of the parameters; p1, p2, ... where none are known.
    cut_short
        Whether the search ran out of its budget.
    error_meaning
        What the errors are, in the objective's words; empty if it does not say.
    """

    points: Array
    errors: Array
    candidates: Array
    evaluations: Array
    seconds: Array
    searched: Array
    stop: Stop | None
    tol: float
    search: bool
    division: Division | None
    _: KW_ONLY
    method: str = ""
    names: tuple[str, ...] = ()
    cut_short: bool = False
    error_meaning: str = ""

    def __post_init__(self) -> None:
        # These defaults are also what a file of version 1 means.
        if not self.method:
            object.__setattr__(self, "method", "GSM" if self.division is None else "PDM")
        if not self.names:
            numbered = tuple(f"p{axis + 1}" for axis in range(np.shape(self.points)[1]))
            names = numbered if self.division is None else self.division.box.names
            object.__setattr__(self, "names", names)

    def to_frame(self) -> pandas.DataFrame:
        """The history as a table: a row per chosen point, a column per parameter and array.

        The index, `size`, counts the points from 1. A parameter that shares its name with
        another column gains a trailing underscore.
        """
        import pandas

        columns: dict[str, Array] = {}
        for name, values in zip(self.names, self.points.T, strict=True):
            while name in columns or name in ("size", *_COLUMNS[1:]):
                name += "_"
            columns[name] = values
        columns |= {name: getattr(self, name) for name in _COLUMNS[1:]}
        return pandas.DataFrame(columns, pandas.RangeIndex(1, len(self.points) + 1, name="size"))

    def save(self, path: storage.PathLike) -> None:
        """Write the result, with its division, to an `.npz` file."""
        arrays = {name: getattr(self, name) for name in _COLUMNS}
        arrays |= {"stop": str(self.stop or ""), "tol": self.tol, "search": self.search}
        arrays |= {"method": self.method, "names": self.names, "cut_short": self.cut_short}
        arrays["error_meaning"] = self.error_meaning
        if self.division is not None:
            refined = np.count_nonzero(~self.searched[1:])  # a running division grows on
            arrays |= storage.box_arrays(self.division.box)
            arrays["refinements"] = np.array(self.division.history[:refined], dtype=int)
            arrays["moved"] = np.array(
                [turn in self.division.moved for turn in range(refined)], bool
            )
        storage.write(path, "result", arrays)

    @classmethod
    def load(cls, path: storage.PathLike) -> Result:
        """Read what `save` wrote."""
        stored = storage.read(path, "result")
        division = None
        if "refinements" in stored:
            box = storage.stored_box(stored)
            division, cells = Division(box, stored["points"][0]), stored["refinements"]
            moved = stored["moved"] if stored["version"] > 1 else np.zeros(len(cells), bool)
            at = stored["points"][1:][~stored["searched"][1:]]
            for cell, point, is_moved in zip(cells, at, moved, strict=True):
                division.refine(cell, at=point if is_moved else None)
        labels = {name: stored[name].tolist() for name in _SINCE_2 if stored["version"] > 1}
        return cls(
            **{name: stored[name] for name in _COLUMNS},
            stop=Stop(str(stored["stop"])) if str(stored["stop"]) else None,
            tol=float(stored["tol"]),
            search=bool(stored["search"]),
            division=division,
            method=labels.get("method", ""),
            names=tuple(labels.get("names", ())),
            cut_short=labels.get("cut_short", False),
            error_meaning=str(stored.get("error_meaning", "")),
        )

    def __repr__(self) -> str:
        title, rows = self._summary()
        return "\n".join([title, *(f"  {label:<11}{text}" for label, text in rows.items())])

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        left = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {left}>{label}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in rows.items()
        )
        return f"<table><tr><th colspan=2 {left}>{html.escape(title)}</th></tr>{body}</table>"

    def _summary(self) -> tuple[str, dict[str, str]]:
        method = self.method + " with search" * (self.search and self.method != "Search")
        title = f"{method}: {len(self.points)} point{'s' * (len(self.points) != 1)}"
        rows = {"stop": f"{self.stop or 'none'} ({_EXPLANATIONS[self.stop]})"}
        if not len(self.points):
            return title, rows
        count = f"{self.candidates[-1]:,}"
        kind = {"PDM": "barycenters", "GSM": "samples"}.get(self.method, "candidates")
        if self.division is not None and not len(self.division):
            checked = "the only point of the box"
        elif self.search:
            title += f", {self.searched.sum()} of them from the search"
            checked = f"{kind} and " * (self.method != "Search") + (
                "a search that was cut short by its budget; the error can be larger"
                if self.cut_short
                else "a search of the whole box; a search is not a proof"
            )
        elif self.division is None:
            checked = f"{count} {kind} only; between them the error can be larger"
        else:
            checked = f"{count} barycenters only; search=True looks for larger errors between them"
        return title, rows | {
            "error": f"{self.errors[-1]:.3g}" + f" (tolerance {self.tol:.3g})" * (self.tol > 0),
            **({"which is": self.error_meaning} if self.error_meaning else {}),
            "checked on": checked,
            "cost": f"{self.evaluations[-1]:,} evaluations in {self.seconds[-1]:.3g} s",
        }
