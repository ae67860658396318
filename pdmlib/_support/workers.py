"""Spreading a batch function over an executor, sending the function only where it is missing."""

from __future__ import annotations

import io
import os
import pickle
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import as_completed
from functools import partial
from itertools import zip_longest
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from pdmlib._support.arrays import Array

_TASKS_PER_WORKER = 3  # several, so that a worker with quick points takes over from the others
_MOST_RECEIVED = 4  # a function may hold a large problem, so a worker forgets the oldest
_received: dict[str, Callable[[Array], Any]] = {}  # in a worker: its latest functions, by token
# A thread takes the function from its owner, so that nothing is kept once that is gone.
_owners: WeakValueDictionary[tuple[int, str], ParallelFunction] = WeakValueDictionary()


class _CopiesOnly(pickle.Unpickler):
    """Refuses what cloudpickle could only name, since a worker's copy of a script is outdated."""

    def find_class(self, module: str, name: str) -> Any:
        if module == "__main__":
            raise TypeError(
                f"{name} cannot be sent to a worker process, since a wrapper such as "
                "functools.cache hides its code. Remove that, move it to a module, or use threads."
            )
        return super().find_class(module, name)


class _Message:
    """An object to or from a worker. It is pickled only if it has to leave this process.

    What a script or notebook has defined travels by value, with copies of the globals that it
    uses. A pool's `initializer` is meant to set some of those, so it is run on the copies too.
    """

    def __init__(self, content: Any, initializer: Callable[[], Any] | None = None) -> None:
        self._content = content
        self._initializer = initializer
        self._pickled: bytes | None = None

    def __getstate__(self) -> dict[str, Any]:
        if self._pickled is None:
            self._pickled = self._pickle()
        return {"_pickled": self._pickled}

    def open(self) -> Any:
        if self._pickled is None:
            return self._content
        content, initializer = _CopiesOnly(io.BytesIO(self._pickled)).load()
        if initializer is not None:
            initializer()
        return content

    def _pickle(self) -> bytes:
        from cloudpickle import dumps

        try:
            return dumps((self._content, self._initializer))
        except Exception as error:
            error.add_note(
                "The function cannot be sent to a worker process, since it holds something that "
                "cannot be copied. Let it make its own files and locks, or use threads."
            )
            raise


def _work(token: str, points: Array | None, message: _Message | None) -> Any:
    """The task of a worker. It returns values, None to ask for the function, or an exception.

    Without points, it only delivers the function.
    """
    owner = _owners.get((os.getpid(), token))
    function = _received.get(token) if owner is None else owner.function
    if function is None:
        if message is None:
            return None
        function = message.open()
        _received[token] = function
        for old in list(_received)[:-_MOST_RECEIVED]:
            _received.pop(old, None)
    if points is None:
        return None
    try:
        return function(points)
    except Exception as error:
        # A process pool sends exceptions by pickle, which cannot name our copy of a script's class.
        if type(error).__module__ == "__main__":
            return _Message(error)
        raise


class ParallelFunction:
    """`function(points)`, computed in parts by a `concurrent.futures` executor or Dask client.

    A task carries only a token for the function. A worker that does not know the token hands the
    task back, and it is sent again with the function. That serves the first tasks, and workers
    that join or restart during a run, alike. A copy or a pickle has no executor.
    """

    def __init__(self, function: Callable[[Array], Any], executor: Any) -> None:
        self.function = function
        self.executor = executor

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
        self._executor = executor
        self.send_anew()

    def send_anew(self) -> None:
        """Let the workers take a new copy of the function, with its globals as they are now."""
        self._token = uuid.uuid4().hex

    @property
    def workers(self) -> int:
        """How many tasks the executor runs at once."""
        return _pool_and_size(self._executor)[1]

    def __reduce__(self) -> Any:
        return ParallelFunction, (self.function, None)

    def __call__(self, points: Array) -> Any:
        return self._run(points, most_parts=len(points))

    def in_one_part(self, points: Array) -> Any:
        """`function(points)` as a single task."""
        return self._run(points, most_parts=1)

    def _run(self, points: Array, most_parts: int) -> Any:
        if self._executor is None or not len(points):
            return self.function(points)
        _owners[os.getpid(), self._token] = self
        pool, workers = _pool_and_size(self._executor)
        parts = np.array_split(points, min(most_parts, _TASKS_PER_WORKER * workers))
        results = self._gather(pool, parts, [])
        # One copy for each worker is enough: the tasks that queue behind these find it there. All
        # are sent even for a single task, which may not return to the worker that handed it back.
        messages = [_Message(self.function, _scripts_initializer(pool))] * workers
        while True:
            handed_back = [part for part, result in enumerate(results) if result is None]
            if not handed_back:
                return np.concatenate(results)
            again = self._gather(pool, [parts[part] for part in handed_back], messages)
            for part, result in zip(handed_back, again, strict=True):
                results[part] = result

    def _gather(self, pool: Any, parts: list[Array], messages: list[_Message]) -> list[Any]:
        """Run the parts side by side. The first ones each take one of the `messages` along."""
        futures = []
        try:
            with warnings.catch_warnings():  # Dask fears that the function is sent again and again
                warnings.filterwarnings("ignore", "Sending large graph")
                for part, message in zip_longest(parts, messages):
                    futures.append(pool.submit(_work, self._token, part, message))
            for future in as_completed(futures):  # a failure must not wait for slower parts
                if isinstance(future.result(), _Message):
                    raise future.result().open()
            return [future.result() for future in futures[: len(parts)]]
        finally:
            for future in futures:
                future.cancel()


def _pool_and_size(executor: Any) -> tuple[Any, int]:
    """The executor as one of `concurrent.futures`, and how many tasks it runs at once."""
    is_dask_client = hasattr(executor, "get_executor")
    if is_dask_client:
        threads = sum(executor.nthreads().values())  # 0 while a cluster is starting
        return executor.get_executor(pure=False), max(threads, 1)
    size = getattr(executor, "_max_workers", None)
    if not size:
        from joblib import cpu_count  # which knows the limits of containers and jobs

        size = cpu_count()
    return executor, size


def _scripts_initializer(pool: Any) -> Callable[[], Any] | None:
    """The pool's initializer with its arguments, if it may set the globals of the script."""
    initializer = getattr(pool, "_initializer", None)
    function = initializer.func if isinstance(initializer, partial) else initializer
    if initializer is None or getattr(function, "__module__", None) != "__main__":
        return None
    return partial(initializer, *getattr(pool, "_initargs", ()))
