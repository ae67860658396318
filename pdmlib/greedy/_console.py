"""The person at the keyboard: a progress bar, and Ctrl-C at a safe moment."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pdmlib.greedy.result import Result


@contextmanager
def progress_bar(show: bool | None) -> Iterator[Callable[[Result], None]]:
    """Yield a function that displays a run. None shows slow runs in terminals and notebooks."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show):
        yield lambda result: None
        return
    from tqdm.auto import tqdm

    with tqdm(unit=" points", leave=bool(show), delay=0 if show else 1) as bar:

        def display(result: Result) -> None:
            goal = f" of {result.tol:.1e}" if result.tol else ""
            bar.set_postfix_str(f"error {result.errors[-1]:.1e}{goal}", refresh=False)
            bar.update(len(result.points) - bar.n)

        yield display


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back one Ctrl-C until the block ends; a second one gets through at once."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    held = False

    def hold(*_: object) -> None:
        nonlocal held
        held = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if held:
        raise KeyboardInterrupt
