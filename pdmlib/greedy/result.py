"""What a greedy run returns."""

from __future__ import annotations

import html
from dataclasses import KW_ONLY, dataclass, fields
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from pdmlib._support import storage
from pdmlib._support.arrays import Array
from pdmlib.geometry import Division
from pdmlib.geometry.box import box_arrays, stored_box

if TYPE_CHECKING:
    import pandas

_PER_POINT = ("errors", "candidates", "evaluations", "seconds", "searched")
_PER_RUN = ("tol", "search", "method", "cut_short", "earlier_points")
_OF_ERRORS = ("error_meaning", "squared", "relative_to")


class Stop(StrEnum):
    """Why a run ended. Members compare equal to their lower-case names.

    Attributes
    ----------
    tolerance
        The largest error found is within the tolerance.
    max_points
        The run has as many points as it may.
    exhausted
        No candidate is left.
    stagnated
        The worst point adds nothing to the objective.
    interrupted
        The callback stopped the run.
    search_budget
        No larger error than the tolerance was found, but the search was cut short, or `Probes`
        ran without one.
    """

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
    Stop.stagnated: (
        "the worst point adds nothing beyond round-off or a fit's error; ask for a looser tolerance"
    ),
    Stop.interrupted: "the run was told to stop early",
    Stop.search_budget: "the search was cut short; raise search_budget to go on",
}
_PROBES_GAVE_UP = "the probes found nothing more, which checks no tolerance; wrap them in Search"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The history of a greedy run; each array has one row per chosen point.

    Attributes
    ----------
    points : ndarray, (n, d)
        The chosen points in order. The first is the start, even if it added nothing.
    errors : ndarray, (n,)
        The largest J over the candidates once that point is in; 0 if none is left.
    candidates : ndarray, (n,)
        How many candidates there were. Their running sum is the paper's "samples evaluated".
    evaluations, seconds : ndarray, (n,)
        The values of J really computed so far, and the time taken so far. A step that a later call
        makes again counts its evaluations only once.
    searched : ndarray of bool, (n,)
        True for points that the search found, False for barycenters and samples.
    stop : Stop or None
        Why the run ended; None while it runs.
    tol : float
        The tolerance in force: the larger of `tol` and `rtol` times the first error.
    search : bool
        Whether the search was on.
    division : Division or None
        The division of a run with PDM or `Probes` after its last point; None for other samplers.
    method : str
        "PDM", "GSM", "Probes", "Search" for the search alone, or the name of your own class.
    names : tuple of str
        The names of the parameters; p1, p2, ... where none are known.
    cut_short : bool
        Whether the search ran out of its budget.
    error_meaning : str
        What the errors are, in the objective's words; empty if it does not say.
    squared, relative_to : bool, str
        Whether they are a reduced basis's squared errors, and what they are relative to, if at all.
    earlier_points : int
        How many points came from an earlier call or a checkpoint; 0 for a new run.
    shortlist : int or None
        The size of the shortlist, if this call or an earlier one used one. The errors before the
        last are then the largest among the barycenters that were evaluated.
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
    method: str
    names: tuple[str, ...]
    cut_short: bool
    error_meaning: str
    squared: bool
    relative_to: str
    earlier_points: int
    shortlist: int | None = None

    def to_frame(self) -> pandas.DataFrame:
        """Lay out the history as a table.

        Returns
        -------
        table : pandas.DataFrame
            A row per chosen point, and a column per parameter and per array. The index, `size`,
            counts the points from 1. A parameter that shares its name with another column gains
            a trailing underscore.
        """
        import pandas

        columns: dict[str, Array] = {}
        for name, values in zip(self.names, self.points.T, strict=True):
            while name in columns or name in ("size", *_PER_POINT):
                name += "_"
            columns[name] = values
        columns |= {name: getattr(self, name) for name in _PER_POINT}
        return pandas.DataFrame(columns, pandas.RangeIndex(1, len(self.points) + 1, name="size"))

    def save(self, path: storage.PathLike) -> None:
        """Write the result, with its division, to an `.npz` file.

        Parameters
        ----------
        path : str or path
            The file's exact name. An existing file is replaced only once the new one is whole.
        """
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays["stop"] = str(self.stop or "")
        division = arrays.pop("division")
        if division is not None:
            count = np.count_nonzero(~self.searched[1:])  # the user may have refined it further
            arrays |= box_arrays(division.box)
            arrays["refinements"] = np.array(division.history[:count], dtype=int)
            arrays["moved"] = np.array(division.moved[:count], dtype=bool)
        storage.write(path, "result", arrays)

    @classmethod
    def load(cls, path: storage.PathLike) -> Result:
        """Read what `save` wrote.

        Parameters
        ----------
        path : str or path
            A file of this or any earlier release.

        Returns
        -------
        result : Result
            The result, with its division rebuilt.
        """
        stored = storage.read(path, "result")
        values: dict[str, Any] = {name: stored[name] for name in ("points", *_PER_POINT)}
        values |= {name: stored[name].item() for name in (*_PER_RUN, *_OF_ERRORS)}
        stop = stored["stop"].item()
        return cls(
            **values,
            stop=Stop(stop) if stop else None,
            division=_stored_division(stored) if "refinements" in stored else None,
            names=tuple(stored["names"].tolist()),
            shortlist=stored["shortlist"].item() if "shortlist" in stored else None,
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
        """A title, and labelled lines."""
        title = self.method
        if self.search and self.method != "Search":
            title += " with search"
        title += ": 1 point" if len(self.points) == 1 else f": {len(self.points)} points"
        explanation = _EXPLANATIONS[self.stop]
        if self.stop == Stop.search_budget and not self.search and self._has_probes:
            explanation = _PROBES_GAVE_UP
        rows = {"stop": f"{self.stop or 'none'} ({explanation})"}
        if not len(self.points):
            return title, rows
        if self.search:
            title += f", {self.searched.sum()} of them from the search"
        rows["error"] = f"{self.errors[-1]:.3g}"
        if self.tol > 0:
            rows["error"] += f" (tolerance {self.tol:.3g})"
        if self.error_meaning:
            rows["which is"] = self.error_meaning
        if self.squared:
            rows["its root"] = self._root(self.errors[-1])
            if self.tol > 0:
                rows["its root"] += f" (tolerance {self._root(self.tol)})"
        if self.earlier_points:
            rows["went on"] = f"from an earlier call, at point {self.earlier_points}"
        if self.shortlist:
            rows["shortlist"] = f"about {self.shortlist} barycenters were evaluated in each step"
        rows["checked on"] = self._checked_on()
        rows["cost"] = f"{self.evaluations[-1]:,} evaluations in {self.seconds[-1]:.3g} s"
        if self.earlier_points:
            rows["cost"] += ", those of earlier calls included"
        return title, rows

    def _root(self, error: float) -> str:
        if not self.relative_to:
            return f"{np.sqrt(error):.2g} in the problem's units"
        percent = float(f"{100 * np.sqrt(error):.2g}")  # two digits, but 120 and not 1.2e+02
        return f"{percent:g}% of {self.relative_to}"

    @property
    def _has_probes(self) -> bool:
        return self.method == "Probes" and self.division is not None  # a user's class has none

    def _checked_on(self) -> str:
        """Where the last error was looked for, and what that leaves open."""
        kind = {"PDM": "barycenters", "GSM": "samples"}.get(self.method, "candidates")
        if self.division is not None and not len(self.division):
            return "the only point of the box"
        if self._has_probes:
            kind = "some probes"
            if not self.search:
                return f"{self.candidates[-1]:,} probes only; the error can be far larger elsewhere"
        if self.shortlist and self.search:
            kind = "some barycenters"
        if self.shortlist and not self.search and self.stop in (None, Stop.interrupted):
            return "a shortlist of barycenters only; the error can be larger elsewhere"
        if not self.search:
            return f"{self.candidates[-1]:,} {kind} only; between them the error can be larger"
        search = "a search of the whole box; a search is not a proof"
        if self.cut_short:
            search = "a search that was cut short by its budget; the error can be larger"
        return search if self.method == "Search" else f"{kind} and {search}"


def _stored_division(stored: storage.Stored) -> Division:
    division = Division(stored_box(stored), stored["points"][0])
    candidates = stored["points"][1:][~stored["searched"][1:]]
    for turn, cell in enumerate(stored["refinements"]):
        division.refine(cell, at=candidates[turn] if stored["moved"][turn] else None)
    return division
