"""Spreading a batch function over an executor, sending the function only where it is missing."""

from __future__ import annotations

import os
import pickle
import socket
import sys
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pdmlib._support.arrays import Array

_TASKS_PER_WORKER = 3
_MOST_RECEIVED = 4
_received: dict[str, Callable[[Array], Any]] = {}  # in a worker: its latest functions


class _Missing(NamedTuple):
    worker: str


class _Parcel:
    """A function on its way to a worker. It is packed only if it has to leave this process."""

    def __init__(self, function: Callable[[Array], Any] | None, packed: list[bytes]) -> None:
        self._function, self._packed = function, packed

    def __reduce__(self) -> Any:
        self._packed = self._packed or _pack(self._function)
        return _Parcel, (None, self._packed)

    def open(self) -> Any:
        if self._function is not None:
            return self._function
        for packed in self._packed[:-1]:
            with suppress(AttributeError, ImportError):  # the worker does not know that name
                return pickle.loads(packed)
        return pickle.loads(self._packed[-1])


def _pack(function: Any) -> list[bytes]:
    """Pickles of `function`, for a worker to try in turn."""
    import cloudpickle

    by_name = []
    with suppress(pickle.PicklingError, AttributeError, TypeError):
        by_name = [pickle.dumps(function)]
    if by_name and b"__main__" not in by_name[0]:
        return by_name
    try:
        by_value = [cloudpickle.dumps(function)]
    except Exception as error:
        if by_name:
            return by_name
        error.add_note(
            "The function cannot be sent to a worker process. Define it at the top level of a "
            "module, and let it open its files and connections itself; or use threads."
        )
        raise
    # Workers run a script themselves, but what they know of a notebook is missing or outdated.
    return by_name + by_value if hasattr(sys.modules["__main__"], "__file__") else by_value


def _work(token: str, points: Array, sent: _Parcel | None) -> Any:
    function = _received.get(token)
    if function is None:
        if sent is None:
            return _Missing(f"{socket.gethostname()}:{os.getpid()}")
        function = _received[token] = sent.open()
    for old in list(_received)[:-_MOST_RECEIVED]:
        _received.pop(old, None)
    return function(points)


class Spread:
    """`function(points)`, computed in parts by a `concurrent.futures` executor or Dask client.

    The function goes along with the first task for each worker, and later tasks carry a token
    only. A worker that does not know the token says so and is sent the function, which serves
    workers that join or restart during a run. A copy or a pickle has no executor.
    """

    def __init__(self, function: Callable[[Array], Any], executor: Any) -> None:
        self._function, self.executor = function, executor

    @property
    def executor(self) -> Any:
        return self._executor

    @executor.setter
    def executor(self, executor: Any) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(
                "executor must be a concurrent.futures executor or a Dask Client; "
                f"got {executor!r}."
            )
        self._executor, self._token = executor, uuid.uuid4().hex
        self._reached = 0  # the most workers that one call has kept busy

    def __reduce__(self) -> Any:
        return Spread, (self._function, None)

    def __call__(self, points: Array) -> Any:
        return self._run(points, most_parts=len(points))

    def in_one_part(self, points: Array) -> Any:
        """`function(points)` as a single task."""
        return self._run(points, most_parts=1)

    def _run(self, points: Array, most_parts: int) -> Any:
        executor = self._executor
        if executor is None or not len(points):
            return self._function(points)
        if hasattr(executor, "get_executor"):
            workers, executor = sum(executor.nthreads().values()), executor.get_executor(pure=False)
        else:
            workers = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        parts = np.array_split(points, min(most_parts, _TASKS_PER_WORKER * max(workers, 1)))
        busy = min(len(parts), workers)
        equipped = busy if busy > self._reached else 0
        self._reached = max(busy, self._reached)
        return np.concatenate(self._gather(executor, parts, equipped))

    def _gather(self, executor: Any, parts: list[Array], equipped: int) -> list[Array]:
        """Run the parts; the first `equipped` of them take the function along unasked."""
        results: dict[int, Array] = {}
        running: dict[Future[Any], tuple[int, str | None]] = {}  # part, worker it is to equip
        held: list[int] = []
        parcel = _Parcel(self._function, [])

        def submit(part: int, worker: str | None = None) -> None:
            sent = parcel if worker or part < equipped else None
            with warnings.catch_warnings():  # Dask fears that it is sent again and again
                warnings.filterwarnings("ignore", "Sending large graph")
                running[executor.submit(_work, self._token, parts[part], sent)] = part, worker

        try:
            for part in range(len(parts)):
                submit(part)
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    (part, _), outcome = running.pop(future), future.result()
                    if not isinstance(outcome, _Missing):
                        results[part] = outcome
                    elif any(worker == outcome.worker for _, worker in running.values()):
                        held.append(part)  # the function is on its way there
                    else:
                        submit(part, outcome.worker)
                while held and not any(worker for _, worker in running.values()):
                    submit(held.pop())
        finally:
            for future in running:
                future.cancel()
        return [results[part] for part in range(len(parts))]
