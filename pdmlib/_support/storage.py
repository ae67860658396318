"""Versioned `.npz` files of plain arrays, written atomically. See docs/formats.md."""

from __future__ import annotations

import os
import secrets
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.migrations import upgrade

PathLike: TypeAlias = str | os.PathLike[str]
VERSIONS = {"model": 7, "result": 4, "interpolation": 2, "checkpoint": 7}

_EVERYONE = 0o666  # may read and write, less the umask, as for any new file
# A zip file's end record counts its members in two bytes, this far before the closing comment.
_COUNT_OFFSET = 12
_LARGEST_COUNT = 0xFFFF
# Another machine's round-off, relative to an entry and to the largest entry of its column.
_ENTRY_ROUND_OFF = 1e-10
_COLUMN_ROUND_OFF = 1e-13


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is whole, with its permissions."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    mode = target.stat().st_mode if target.exists() else _EVERYONE
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            with suppress(OSError, AttributeError):  # there is no old file, or it has no group
                os.fchmod(file.fileno(), target.stat().st_mode)
                os.fchown(file.fileno(), -1, target.stat().st_gid)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def write(path: PathLike, kind: str, arrays: Mapping[str, Any]) -> None:
    """Store `arrays` under exactly the name `path`, leaving out those that are None."""
    present = {name: array for name, array in arrays.items() if array is not None}
    with replacing(path) as file:
        np.savez(file, format=f"pdmlib.{kind}", version=VERSIONS[kind], **present)


class Stored(dict[str, Array]):
    """The arrays of one file; a missing one is reported as damage."""

    path: PathLike

    def __missing__(self, name: str) -> Array:
        raise ValueError(f"{self.path} is damaged: it lacks '{name}'. Restore or recompute it.")


def read(path: PathLike, kind: str) -> Stored:
    """Read a whole file that is a `kind` of a known version, and give it today's arrays."""
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                _require_intact(archive.zip, file)
                stored = Stored({name: archive[name] for name in archive.files})
        except MemoryError:
            raise
        except Exception:  # damage surfaces as almost any type, from zipfile, a codec or NumPy
            raise ValueError(
                f"{path} is not a pdmlib {kind} file, or it is truncated or damaged. "
                "Check the path, or restore the file from a copy."
            ) from None
    stored.path = path
    found = str(stored.get("format", "foreign"))
    if found != f"pdmlib.{kind}":
        raise ValueError(f"{path} is a {found} file, not a pdmlib.{kind} file. Check the path.")
    if int(stored["version"]) > VERSIONS[kind]:
        raise ValueError(
            f"{path} has format version {stored['version']}, newer than the {VERSIONS[kind]} "
            "that this pdmlib reads. Upgrade pdmlib."
        )
    upgrade(stored, kind)
    return stored


def _require_intact(archive: Any, file: IO[bytes]) -> None:
    """Check every member's CRC before NumPy trusts its header, and that none has gone missing."""
    # A damaged length in the directory hides the entries after it; the end record counts them.
    file.seek(-_COUNT_OFFSET - len(archive.comment), os.SEEK_END)
    recorded = int.from_bytes(file.read(2), "little")
    listed = len(set(archive.namelist()))
    if recorded != min(listed, _LARGEST_COUNT) or archive.testzip() is not None:
        raise zipfile.BadZipFile


def nest(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Put `prefix.` before every name."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def part(stored: Stored, prefix: str) -> Stored:
    """Undo `nest`."""
    start = f"{prefix}."
    inner = Stored(
        {name.removeprefix(start): stored[name] for name in stored if name.startswith(start)}
    )
    inner.path = stored.path
    return inner


def agree(first: Array, second: Array) -> bool:
    """Tell whether two arrays are the same, up to another machine's round-off.

    A column of a table is one quantity, whose small entries may be round-off of its largest.
    The entries of a flat array each have a unit of their own, as a box's bounds do.
    """
    if first.shape != second.shape:
        return False
    if first.dtype.kind not in "fc" or second.dtype.kind not in "fc":
        return np.array_equal(first, second)
    sizes = np.where(np.isfinite(first), np.abs(first), 0)
    tolerance = _ENTRY_ROUND_OFF * sizes
    if first.ndim > 1:
        tolerance += _COLUMN_ROUND_OFF * sizes.max(axis=0, initial=0)
    with np.errstate(invalid="ignore"):  # inf − inf is NaN; equal infinities count below
        close = abs(first - second) <= tolerance
    return bool((close | (first == second)).all())


def first_difference(stored: Mapping[str, Any], ours: Mapping[str, Any]) -> str | None:
    """The name of the first of our entries that `stored` lacks, or has with other values."""
    for name, value in ours.items():
        if name not in stored or not agree(np.asarray(stored[name]), np.asarray(value)):
            return name
    return None


def require_same_start(held: Array, stored: Array) -> None:
    """An objective may be behind a checkpoint, but not ahead of it or on another path."""
    if len(held) and not np.array_equal(held, stored[: len(held)]):
        raise ValueError(
            "The objective holds other points than the checkpoint. Pass a fresh one, or keep "
            "those points and give the checkpoint another path."
        )
