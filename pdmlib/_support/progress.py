"""One line that says what is going on, with a clock that ticks even during a long solve."""

from __future__ import annotations

import io
import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_PATIENCE = 1.0  # seconds; quicker work is not worth a line
_TICK = 0.25  # seconds; often enough for a clock that shows whole ones

_Part = Callable[[], str]
_parts: ContextVar[list[_Part] | None] = ContextVar("parts", default=None)  # of the open line


@contextmanager
def working(text: str) -> Iterator[None]:
    """Show `text` while the block runs: on the open line, or else on a line of its own."""
    parts = _parts.get()
    if parts is None:
        in_main_thread = threading.current_thread() is threading.main_thread()
        is_worker = not in_main_thread or multiprocessing.parent_process() is not None
        # Workers stay silent, or each would draw a line.
        with line(lambda: text, show=False if is_worker else None):
            yield
        return
    parts.append(lambda: text)
    try:
        yield
    finally:
        parts.pop()


@contextmanager
def line(status: _Part, show: bool | None) -> Iterator[None]:
    """Keep showing `status()`. None shows only slow work, and only in terminals and notebooks."""
    parts = [status]
    done = threading.Event()
    bar = _tqdm()(
        desc=status(),
        bar_format="{desc} [{elapsed}]",
        file=_CellOutput() if "ipykernel" in type(sys.stderr).__module__ else None,
        disable=None if show is None else not show,
        delay=0 if show else _PATIENCE,
        leave=bool(show),
        miniters=0,
    )

    def tick() -> None:
        while not done.wait(_TICK):
            bar.desc = "; ".join(part() for part in tuple(parts))  # a copy, since the list changes
            bar.update(0)

    clock = threading.Thread(target=tick, daemon=True)
    if not bar.disable:
        clock.start()
    token = _parts.set(parts)
    try:
        yield
    finally:
        _parts.reset(token)
        done.set()
        if clock.is_alive():
            clock.join()
        bar.desc = status()
        bar.close()


@cache
def _tqdm() -> Any:
    """tqdm without its watchdog, and without the lock that would fix how processes are started."""
    from tqdm import tqdm

    bar: Any = type("Line", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar


class _CellOutput(io.StringIO):
    """Where tqdm writes in a notebook. Its widget would be saved, and reopen as an error."""

    _handle: Any = None

    def isatty(self) -> bool:
        return True

    def write(self, text: str) -> int:
        from IPython.display import display

        shown = {"text/plain": text.strip()}
        if self._handle is None:
            self._handle = display(shown, raw=True, display_id=True)
        elif text.startswith("\r"):  # which is how tqdm rewrites and wipes its line
            self._handle.update(shown, raw=True)
        return len(text)
