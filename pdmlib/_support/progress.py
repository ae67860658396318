"""One line that says what is going on, with a clock that ticks even during a long solve."""

from __future__ import annotations

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PATIENCE = 1.0  # seconds; quicker work is not worth a line
_TICK = 0.25

_Part = Callable[[], str]
_parts: ContextVar[list[_Part] | None] = ContextVar("parts", default=None)  # of the open line


@contextmanager
def working(text: str) -> Iterator[None]:
    """Show `text` while the block runs: on the open line, or else on a line of its own."""
    parts = _parts.get()
    if parts is None:
        # Workers stay silent, or each would draw a line.
        main = threading.current_thread() is threading.main_thread()
        with line(lambda: text, None if main and not multiprocessing.parent_process() else False):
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
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    parts, done, clock = [status], threading.Event(), None
    if watched if show is None else show:
        clock = threading.Thread(target=_tick, args=(parts, done, bool(show)), daemon=True)
        clock.start()
    token = _parts.set(parts)
    try:
        yield
    finally:
        _parts.reset(token)
        if clock:
            done.set()
            clock.join()


def _tick(parts: list[_Part], done: threading.Event, always: bool) -> None:
    began = time.monotonic()
    if not always and done.wait(_PATIENCE):
        return
    from tqdm.auto import tqdm

    def text() -> str:
        doing = "; ".join(part() for part in tuple(parts))
        return f"{doing} [{tqdm.format_interval(time.monotonic() - began)}]"

    with tqdm(desc=text(), bar_format="{desc}", leave=always) as bar:
        while not done.wait(_TICK):
            bar.set_description_str(text())
        bar.set_description_str(text())
