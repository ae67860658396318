"""A figure's files: its pictures in `figures/`, and its numbers in `data/`."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdmlib._support.storage import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without a version or a date in it, a picture's file changes only when the picture does.
_NO_STAMPS = {"png": {"Software": None}, "pdf": {"CreationDate": None}}
# A comma is a decimal one after a lone 0, before an exponent, or before other than three digits.
_DECIMAL_COMMA = re.compile(r"\b0,\d|,\d+[eE]|\d,(\d\d?|\d{4,})\b")


def save_figure(
    figure: Figure,
    name: str,
    rows: pd.DataFrame | Iterable[Mapping[str, Any]],
    out: PathLike = ".",
) -> None:
    """Write `out/figures/name.png` and `.pdf`, and the figure's numbers to `out/data/name.csv`.

    Parameters
    ----------
    figure
        A Matplotlib figure, such as `ax.figure`.
    name
        The files' name, without a suffix. Files of that name are replaced.
    rows
        A DataFrame or a list of dicts. Floats get 7 digits, and only a named index is written.
    out
        The folder for results; it is created if need be.
    """
    contents = {}
    for kind, metadata in _NO_STAMPS.items():
        with io.BytesIO() as buffer:
            figure.savefig(buffer, format=kind, metadata=metadata)
            contents[Path(out, "figures", f"{name}.{kind}")] = buffer.getvalue()
    table = pd.DataFrame(rows)
    named_index = any(table.index.names)  # as after a groupby, where it holds data
    text = table.to_csv(index=named_index, float_format="%.7g", lineterminator="\n")
    contents[Path(out, "data", f"{name}.csv")] = text.encode()
    for path, content in contents.items():  # only now, so that a failure above changes no file
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(content)


def load_table(name: str, out: PathLike = ".", **columns: type) -> pd.DataFrame:
    """Read `out/data/name.csv`, also after a spreadsheet has saved it.

    Parameters
    ----------
    name, out
        As they were given to `save_figure`.
    **columns
        Keywords such as `method=str, seconds=float` choose the columns, which must then be there
        and be full of such values.

    Returns
    -------
    table : pandas.DataFrame
        The chosen columns, or all if none are named.

    Examples
    --------
    >>> import tempfile
    >>> from matplotlib.figure import Figure
    >>> with tempfile.TemporaryDirectory() as out:
    ...     save_figure(Figure(), "errors", [{"size": 1, "error": 0.5}], out)
    ...     table = load_table("errors", out, error=float)
    >>> table.to_dict("list")
    {'error': [0.5]}
    """
    path = Path(out, "data", f"{name}.csv")
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist; run `pdmlib figures {name}`.")
    try:
        texts = [column for column, kind in columns.items() if kind is str]
        table = _parse(path.read_bytes(), texts)
        spellings = {column.lower(): column for column in columns}
        table = table.rename(columns=lambda found: spellings.get(found.lower(), found))
        missing = [column for column in columns if column not in table]
        if missing:
            raise ValueError(f"its first line lacks {', '.join(missing)}")
        typed = {column: _as(kind, table[column]) for column, kind in columns.items()}
    except ValueError as error:
        raise ValueError(
            f"{path} is not as pdmlib wrote it: {str(error).strip()}. Perhaps a spreadsheet saved "
            f"it; restore it, or run `pdmlib figures {name}` again."
        ) from None
    return pd.DataFrame(typed) if columns else table


def _parse(content: bytes, texts: list[str]) -> pd.DataFrame:
    """The columns that are named in `texts` stay text, even where that looks like a number."""
    is_utf_16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf_16 else "utf-8-sig")
    except UnicodeError:
        raise ValueError("it is not text in UTF-8") from None
    header = text.strip().partition("\n")[0]
    separator = max(",;\t", key=header.count)
    decimal = "," if separator != "," and _DECIMAL_COMMA.search(text) else "."
    read = partial(pd.read_csv, sep=separator, decimal=decimal, skipinitialspace=True)
    wanted = {name.lower() for name in texts}
    kinds = {name: str for name in read(io.StringIO(header)) if name.strip().lower() in wanted}
    # Only an empty cell is missing; "None" and "NA" may be names.
    table = read(io.StringIO(text), dtype=kinds, keep_default_na=False, na_values=[""])
    if not isinstance(table.index, pd.RangeIndex):
        raise ValueError("row 2 has more values than the first line has names")
    table = table.rename(columns=str.strip).dropna(how="all")
    if table.empty:
        raise ValueError("it has no rows")
    return table


def _as(kind: type, column: pd.Series) -> pd.Series:
    """The column as `kind`; an error names the first row that is empty or of another kind."""
    values = column.astype(str).str.strip() if kind is str else pd.to_numeric(column, "coerce")
    wrong = column.isna() | values.isna()
    if kind is int:
        wrong |= values % 1 != 0
    if wrong.any():
        row = wrong.idxmax()
        found = "no value" if pd.isna(column[row]) else f"'{column[row]}'"
        # A spreadsheet counts from 1, and the header is its first row.
        raise ValueError(f"row {row + 2} has {found} for {column.name}")
    return values.astype(kind)
