"""One BLAS thread for small matrices, and the other cores across a batch.

NumPy and SciPy each bring a thread pool. Alternating small calls make the two fight for the
cores, and the thread count changes the last digits, and with them the chosen points.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from pdmlib._support.arrays import Array

# Less work does not pay for handing over and starting threads.
_LEAST_ROWS = 8
_ROW_FLOPS = 1e5
_BATCH_FLOPS = 2e8
_MOST_ROWS = 256  # per part, which bounds the memory
_MOST_THREADS = 4  # more would queue for the interpreter lock

# Per thread inside `one_thread`: the libraries that it limited, and their counts before.
# Some limits are per thread and some per process, so only who set one may lift it.
_limited: dict[int, list[tuple[Any, int]]] = {}


@cache
def _libraries() -> list[Any]:
    """The BLAS libraries that can be steered; none with Apple's Accelerate."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread while the block runs."""
    me = threading.get_ident()
    if me in _limited:
        yield
        return
    counts = [(library, library.num_threads) for library in _libraries()]
    # A library that does not tell its count gives None.
    _limited[me] = [(library, count) for library, count in counts if count and count > 1]
    try:
        for library, _ in _limited[me]:
            library.set_num_threads(1)
        yield
    finally:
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
    while _limited:
        _, limits = _limited.popitem()
        _lift(limits)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_lift_in_child)


@one_thread()
def across_cores(work: Callable[[slice], Array], count: int, flops_per_row: float) -> Array:
    """Join `work(rows)` over `count` rows, on as many threads as BLAS was allowed.

    The parts do not depend on the number of threads, so neither do the last digits.
    """
    is_heavy = flops_per_row > _ROW_FLOPS and count * flops_per_row > _BATCH_FLOPS
    worthwhile = is_heavy and count >= _LEAST_ROWS
    part_count = math.ceil(count / _MOST_ROWS)
    if worthwhile:
        part_count *= 2  # so that even a short batch is shared, and two threads share evenly
    if part_count <= 1:
        return work(slice(0, count))
    cuts = [count * part // part_count for part in range(part_count + 1)]
    parts = [slice(start, end) for start, end in pairwise(cuts)]

    allowed = min((before for _, before in _limited[threading.get_ident()]), default=1)
    threads = min(allowed, _MOST_THREADS, part_count)
    if threads == 1 or not worthwhile:
        return np.concatenate([work(part) for part in parts])
    share = math.ceil(part_count / threads)  # this thread does the first parts itself
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(work, parts[share:])
        own = [work(part) for part in parts[:share]]
        return np.concatenate([*own, *others])
