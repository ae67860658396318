"""Writing a table as CSV, and reading it back after a spreadsheet has saved it in any locale.

Text that could be taken for a number or a formula is written after an apostrophe.
"""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Mapping
from numbers import Number
from statistics import median_high

import pandas as pd

_Rows = dict[int, list[str]]  # the cells by the number of their row, as a spreadsheet counts

_NUMBER = r"[+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?"
_GROUPING_SPACE = re.compile(r"(?<=\d)[\u00a0\u202f](?=\d{3}\b)")  # the two that do not break
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # such as 7.444, whose mark may only group the digits
_WORDS = r"(?i:[+-]?inf|nan)"  # that are numbers
_TRUTH = r"(?i:true|false)"
_REAL = rf"(?:[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|{_WORDS})"
_COMPLEX = rf"{_REAL}j|\({_REAL}(?=[+-]){_REAL}j\)"
_SPELLINGS: dict[type, str] = {int: r"[+-]?\d+", float: _REAL, complex: f"{_REAL}|{_COMPLEX}"}
_NO_PLAIN_TEXT = re.compile(
    rf"'*(?:[=+\-@\s].*|.*\s|\d[\d.,\s]*|{_NUMBER}|{_COMPLEX}|{_WORDS}|{_TRUTH}|)", re.DOTALL
)


def table_as_text(table: pd.DataFrame, digits: int | None) -> str:
    """With one header row. An index that holds more than row numbers becomes columns."""

    def written(value: object) -> object:
        if isinstance(value, float) and digits is not None:
            return float(f"{value:.{digits}g}")
        if isinstance(value, Number):
            return value
        text = str(value)
        return f"'{text}" if _NO_PLAIN_TEXT.fullmatch(text) else text

    if any(table.index.names) or not pd.api.types.is_integer_dtype(table.index):
        table = table.reset_index(allow_duplicates=True)
    with io.StringIO() as buffer:
        writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(written(_joined(name)) for name in table.columns)
        for row in table.astype(object).where(table.notna(), math.nan).to_numpy():
            writer.writerow(map(written, row))
        return buffer.getvalue()


def _joined(name: object) -> object:
    """A column with several levels, such as ("error", "min"), is called error_min."""
    if isinstance(name, tuple):
        return "_".join(str(level) for level in name if level != "")
    return name


def read_table(text: str, kinds: Mapping[str, type]) -> pd.DataFrame:
    """The columns that `kinds` names, as those types; all columns if it is empty."""
    separator, rows = _split(text)
    cells = _as_frame(rows)
    spellings = {name.lower(): name for name in kinds if name not in cells}
    others = cells.columns.difference(list(kinds))
    respelt = {name: spellings.get(name.lower(), name) for name in others}
    cells = cells.rename(columns=respelt)
    missing = [name for name in kinds if list(cells).count(name) != 1]
    if missing:
        raise ValueError(f"its header lacks {', '.join(missing)}")

    unspaced = {name: cells[name].str.replace(_GROUPING_SPACE, "", regex=True) for name in cells}
    numeric = [name for name in cells if kinds.get(name) is not str and _is_numeric(unspaced[name])]
    marks = set().union(*(_decimal_marks(unspaced[name]) for name in numeric))
    if separator == ",":
        marks = {"."}
    columns = {}
    for name in kinds or cells:
        column = cells[name]
        if name in numeric:
            column = _plain(unspaced[name], marks, separator, kinds.get(name))
        columns[name] = _as(kinds[name], column) if kinds else _inferred(column)
    return pd.DataFrame(columns).reset_index(drop=True)


def _split(text: str) -> tuple[str, _Rows]:
    """The separator that makes the best table of `text`, and the rows from the header on."""
    tables = {separator: _rows(text, separator) for separator in ",;\t"}
    best = max(tables, key=lambda separator: _regularity(tables[separator]))
    return best, tables[best]


def _rows(text: str, separator: str) -> _Rows:
    """The rows that are not empty. Leading ones that are narrower than most are a title."""
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        rows = {number: list(map(_trimmed, line)) for number, line in enumerate(lines, 1)}
    except csv.Error as error:
        raise ValueError(str(error)) from None
    widths = {number: _width(row) for number, row in rows.items() if any(row)}
    if not widths:
        raise ValueError("it has no rows")
    usual = median_high(widths.values())
    header = next(number for number, width in widths.items() if width >= usual)
    return {number: rows[number] for number in widths if number >= header}


def _trimmed(cell: str) -> str:
    return cell if cell.startswith("'") else cell.strip()


def _text(cell: str) -> str:
    """Without the apostrophe that was put before it."""
    return cell.removeprefix("'") if _NO_PLAIN_TEXT.fullmatch(cell) else cell


def _width(row: list[str]) -> int:
    """The number of cells up to the last one that is not empty."""
    return max(place for place, cell in enumerate(row, start=1) if cell)


def _regularity(rows: _Rows) -> tuple[int, int]:
    """How many rows are split as the header is, and then how finely."""
    header, *_ = rows.values()
    if len(header) == 1:
        return 0, 0
    return sum(len(row) == len(header) for row in rows.values()), len(header)


def _as_frame(rows: _Rows) -> pd.DataFrame:
    """The cells as text."""
    (_, header), *body = rows.items()
    if not body:
        raise ValueError("it has no rows")
    names: list[str] = []
    for place, name in enumerate(map(_text, header[: _width(header)])):
        is_usable = name and name not in names
        names.append(name if is_usable else f"{name or 'Unnamed'}: {place}")
    records = {}
    for number, row in body:
        if _width(row) > len(names):
            raise ValueError(f"row {number} has more values than the header has names")
        records[number] = dict.fromkeys(names, "") | dict(zip(names, row, strict=False))
    return pd.DataFrame(records.values(), list(records), names, dtype=object)


def _is_numeric(column: pd.Series) -> bool:
    return bool(column.str.fullmatch(rf"{_NUMBER}|{_WORDS}|").all())


def _decimal_marks(column: pd.Series) -> set[str]:
    """The marks that some cell can only use as its decimal one."""
    clear = column[~column.str.fullmatch(_EITHER)]
    last_marks = clear.str.extract(r"([.,])[^.,]*$")[0].dropna()
    return {mark for row, mark in last_marks.items() if clear[row].count(mark) == 1}


def _plain(column: pd.Series, marks: set[str], separator: str, kind: type | None) -> pd.Series:
    """The numbers as Python writes them, given the decimal `marks` that the file shows."""
    decimal = "," if marks == {","} else "."
    grouping = "." if decimal == "," else ","
    is_either = column.str.fullmatch(_EITHER)
    has_decimal = column.str.contains(decimal, regex=False)
    has_grouping = column.str.contains(grouping, regex=False)

    grouped = rf"[+-]?[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+(?:[{decimal}]\d*)?"
    if (has_grouping & ~column.str.fullmatch(grouped)).any():  # text, such as "3,2"
        return column
    # In a file with commas, a quoted one can be a decimal comma whatever the rest shows.
    doubtful = has_grouping & (separator == ",")
    if len(marks) != 1:
        doubtful |= is_either
    # Semicolons belong to locales that group digits by points, so the column itself must tell.
    may_be_count = separator == ";" and decimal == "." and not _decimal_marks(column)
    if kind is int or (kind is None and may_be_count):
        doubtful |= is_either & has_decimal
    if doubtful.any():
        row = doubtful.idxmax()
        raise ValueError(
            f"row {row} has '{column[row]}' for {column.name}, and it is not clear whether that "
            "is a decimal fraction or has its digits grouped; save it without grouping"
        )
    return column.str.replace(grouping, "", regex=False).str.replace(decimal, ".", regex=False)


def _inferred(column: pd.Series) -> pd.Series:
    """The column as truth values, as numbers, or else as text. "None" and "NA" may be names."""
    if column.str.fullmatch(_TRUTH).all():
        return column.str.lower() == "true"
    column = column.mask(column == "", "nan")
    for kind, spelling in _SPELLINGS.items():
        if column.str.fullmatch(spelling).all():
            return column.map(kind)  # Python reads all digits, unlike pandas
    return column.mask(column == "nan").map(_text, na_action="ignore")


def _as(kind: type, column: pd.Series) -> pd.Series:
    """The column as `kind`; an error names the first row that is empty or of another kind."""
    wrong = column.isin(["", "nan"])
    if kind is not str:
        spelling = _SPELLINGS[complex if kind is complex else float]
        wrong |= ~column.str.fullmatch(f"{spelling}|{_TRUTH}")
    if not wrong.any():
        values = column.map(_text) if kind is str else _inferred(column)
        if kind is int:
            wrong = values % 1 != 0
    if wrong.any():
        row = wrong.idxmax()
        found = f"'{column[row]}'" if column[row] else "no value"
        raise ValueError(f"row {row} has {found} for {column.name}")
    return values.astype(kind)
