"""Tidy tables: choosing rows, showing them, and saving them beside their figure."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pdmlib._storage import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Table: TypeAlias = list[dict[str, Any]]


def select(rows: _Table, **wanted: Any) -> _Table:
    """The rows that have the wanted value in each named column."""
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def final_rows(rows: _Table) -> _Table:
    """The last row of each run. Runs differ in problem, dimension, stage, method or repeat."""
    keys = ("problem", "dimension", "stage", "method", "repeat")
    return list({tuple(map(row.get, keys)): row for row in rows}.values())


def show_table(rows: _Table, *columns: str) -> Any:
    """The rows, with the named columns or all, as a table for a notebook."""
    from IPython.display import Markdown

    return Markdown(_markdown(rows, columns or list(rows[0])))


def save_figure(figure: "Figure", name: str, rows: _Table, out: PathLike = ".") -> None:
    """Write `out/figures/name.png` and `.pdf`, and the rows to `out/data/name.csv`."""
    contents = {}
    for kind, metadata in {"png": {"Software": None}, "pdf": {"CreationDate": None}}.items():
        with io.BytesIO() as buffer:
            figure.savefig(buffer, format=kind, metadata=metadata)
            contents[Path(out, "figures", f"{name}.{kind}")] = buffer.getvalue()
    with io.StringIO() as text:
        writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _rounded(value) for key, value in row.items()} for row in rows)
        contents[Path(out, "data", f"{name}.csv")] = text.getvalue().encode()
    for path, content in contents.items():  # only now, so that a failure above changes no file
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(content)


def _rounded(value: Any) -> Any:
    return f"{value:.7g}" if isinstance(value, float) else value


def _read(path: Path) -> _Table:
    def typed(text: str) -> Any:
        for kind in (int, float):
            try:
                return kind(text)
            except ValueError:
                continue
        return text

    with path.open(encoding="utf-8-sig", newline="") as file:
        return [{key: typed(text) for key, text in row.items()} for row in csv.DictReader(file)]


def _rows(fixed: dict[str, Any], **columns: Iterable[Any]) -> _Table:
    """One row per entry of the columns, each starting with the `fixed` values."""
    return [
        fixed | dict(zip(columns, values, strict=True))
        for values in zip(*columns.values(), strict=True)
    ]


def _markdown(rows: _Table, columns: Sequence[str]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.3g}"
        return value if isinstance(value, str) else f"{value:,}"

    lines = [[name.replace("_", " ") for name in columns], ["---"] * len(columns)]
    lines += [[text(row[name]) for name in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
