"""One BLAS thread for small matrices, and the other cores across a batch.

NumPy and SciPy each bring a thread pool. Alternating small calls make the two fight for the
cores, and the thread count changes the last digits, and with them the chosen points.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from pdmlib._arrays import Array

_ROW_FLOPS, _BATCH_FLOPS = 1e5, 1e8  # less does not pay for handing over and starting threads
_MOST_ROWS = 256  # per part, which bounds the memory
_MOST_THREADS = 4  # more would queue for the interpreter lock

_lock = threading.Lock()
_users = 0
_settings: list[int] = []  # each library's threads before the limit


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread; the last user to leave restores the setting."""
    global _users
    with _lock:
        if _users == 0:
            _settings[:] = [library.num_threads for library in _libraries()]
            for library in _libraries():
                library.set_num_threads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                for library, threads in zip(_libraries(), _settings, strict=True):
                    library.set_num_threads(threads)


@one_thread()
def across_cores(work: Callable[[slice], Array], count: int, flops_per_row: float) -> Array:
    """Join `work(rows)` over `count` rows, on as many threads as BLAS was allowed.

    The parts do not depend on the number of threads, so neither do the last digits.
    """
    worthwhile = count >= 8 and flops_per_row > _ROW_FLOPS and count * flops_per_row > _BATCH_FLOPS
    parts = max(1, -(-count // _MOST_ROWS)) * (2 if worthwhile else 1)
    rows = [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
    threads = min(min(_settings, default=1), _MOST_THREADS, parts)
    if threads == 1 or not worthwhile:
        return np.concatenate([work(part) for part in rows])
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(work, rows)))
