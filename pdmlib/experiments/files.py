"""A figure's files: its pictures in `figures/`, and its numbers in `data/`."""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdmlib._support.storage import PathLike, replacing
from pdmlib.experiments._spreadsheet import read_table, table_as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without a version or a date in it, a picture's file changes only when the picture does.
_NO_STAMPS = {"png": {"Software": None}, "pdf": {"CreationDate": None}}


def save_figure(
    figure: Figure,
    name: str,
    rows: pd.DataFrame | Iterable[Mapping[str, Any]],
    out: PathLike = ".",
    *,
    digits: int | None = None,
) -> None:
    """Write `out/figures/name.png` and `.pdf`, and the figure's numbers to `out/data/name.csv`.

    It prints where each file is, and whether it replaced one.

    Parameters
    ----------
    figure
        A Matplotlib figure, such as `ax.figure`.
    name
        The files' name, without a suffix. Files of that name are replaced.
    rows
        A DataFrame or a list of dicts. An index is written unless it only numbers the rows, and
        a column with several levels gets a name such as `error_min`. Text that a spreadsheet could
        take for a number or a formula gets an apostrophe, which `load_table` takes off again.
    out
        The folder for results; it is created if need be.
    digits
        Round to so many significant digits, so that round-off does not change a file that is under
        version control. By default all digits are kept.
    """
    contents = {}
    for kind, metadata in _NO_STAMPS.items():
        with io.BytesIO() as buffer:
            figure.savefig(buffer, format=kind, metadata=metadata)
            contents[Path(out, "figures", f"{name}.{kind}")] = buffer.getvalue()
    text = table_as_text(pd.DataFrame(rows), digits)
    contents[Path(out, "data", f"{name}.csv")] = text.encode()
    for path, content in contents.items():  # only now, so that a failure above changes no file
        path.parent.mkdir(parents=True, exist_ok=True)
        verb = "Replaced" if path.exists() else "Wrote"
        with replacing(path) as file:
            file.write(content)
        print(verb, path.resolve())


def load_table(name: str, out: PathLike = ".", **columns: type) -> pd.DataFrame:
    """Read `out/data/name.csv`, also after a spreadsheet has saved it as CSV in UTF-8.

    A title above the header is passed over. A number such as 7.444 between semicolons, whose point
    may only group its digits, is refused unless other numbers in the file settle that.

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
    Wrote ...errors.png
    Wrote ...errors.pdf
    Wrote ...errors.csv
    >>> table.to_dict("list")
    {'error': [0.5]}
    """
    path = Path(out, "data", f"{name}.csv")
    if not path.is_file():
        raise FileNotFoundError(
            f"{path} does not exist; run its notebook, or choose another `out`."
        )
    try:
        return read_table(path.read_bytes().decode("utf-8-sig"), columns)
    except ValueError as error:
        raise ValueError(
            f"{path} is not as pdmlib wrote it: {str(error).strip()}. Perhaps a spreadsheet saved "
            "it; save it as CSV in UTF-8 with plain numbers, or run its notebook again."
        ) from None
