"""One BLAS thread for small matrices, and the other cores across a batch.

NumPy and SciPy each bring a thread pool. Alternating small calls make the two fight for the
cores, and the thread count changes the last digits, and with them the chosen points.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array

_ROW_FLOPS, _BATCH_FLOPS = 1e5, 2e8  # less does not pay for handing over and starting threads
_MOST_ROWS = 256  # per part, which bounds the memory
_MOST_THREADS = 4  # more would queue for the interpreter lock

_lock = threading.Lock()
# Per thread inside `one_thread`: the libraries that it limited, and their counts before.
# Some limits are per thread and some per process, so only who set one may lift it.
_limited: dict[int, list[tuple[Any, int]]] = {}


@cache
def _libraries() -> list[Any]:
    """The BLAS libraries that can be steered; none with Apple's Accelerate."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread while the block runs."""
    me = threading.get_ident()
    if me in _limited:
        yield
        return
    try:
        with _lock:
            counts = [(library, library.num_threads or 1) for library in _libraries()]
            _limited[me] = [(library, count) for library, count in counts if count > 1]
            for library, _ in _limited[me]:
                library.set_num_threads(1)
        yield
    finally:
        with _lock:
            _lift(_limited.pop(me, []))


@contextmanager
def all_threads(worthwhile: bool) -> Iterator[None]:
    """Inside `one_thread`, give BLAS its threads back for a stretch of large products."""
    limits = _limited.get(threading.get_ident(), []) if worthwhile else []
    try:
        for library, count in limits:
            library.set_num_threads(count)
        yield
    finally:
        for library, _ in limits:
            library.set_num_threads(1)


def _lift(limits: list[tuple[Any, int]]) -> None:
    for library, count in limits:
        library.set_num_threads(count)
        # From threadpoolctl 3.8, a thread that has set a count shuts out all others until this.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


def _lift_in_child() -> None:
    """A forked worker never leaves the blocks that its parent was in."""
    global _lock
    _lock = threading.Lock()
    while _limited:
        _lift(_limited.popitem()[1])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_lift_in_child)


@one_thread()
def across_cores(work: Callable[[slice], Array], count: int, flops_per_row: float) -> Array:
    """Join `work(rows)` over `count` rows, on as many threads as BLAS was allowed.

    The parts do not depend on the number of threads, so neither do the last digits.
    """
    worthwhile = count >= 8 and flops_per_row > _ROW_FLOPS and count * flops_per_row > _BATCH_FLOPS
    parts = max(1, -(-count // _MOST_ROWS)) * (2 if worthwhile else 1)
    if parts == 1:
        return work(slice(0, count))
    rows = [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    allowed = min((count for _, count in _limited[threading.get_ident()]), default=1)
    threads = min(allowed, _MOST_THREADS, parts)
    if threads == 1 or not worthwhile:
        return np.concatenate([work(part) for part in rows])
    with ThreadPoolExecutor(threads - 1) as pool:  # this thread takes a share too
        others = {part: pool.submit(work, rows[part]) for part in range(parts) if part % threads}
        own = {part: work(rows[part]) for part in range(0, parts, threads)}
        done = own | {part: future.result() for part, future in others.items()}
    return np.concatenate([done[part] for part in range(parts)])
