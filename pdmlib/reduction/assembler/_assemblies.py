"""Calling the user's function, and checking what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pdmlib._support.arrays import Array, blocks, describe
from pdmlib._support.workers import ParallelFunction
from pdmlib.reduction.matrices.reading import Sparse, as_matrix, as_vectors

_SAME = 1e-10  # relative; two calls may sum in different orders
_NOISE = 1e-14  # of the largest entry of a load, for those that cancel
_PER_WORKER = 2  # assemblies that are in memory at a time


@dataclass(frozen=True, eq=False)
class Assembly:
    """The user's system at one point, with all its unknowns. It may have no rows of `outputs`."""

    point: Array
    matrix: Sparse
    load: Array
    outputs: Sparse


def assembled(assemble: Callable[[Array], Any], point: Array) -> Assembly:
    try:
        answer = assemble(point.copy())
    except Exception as error:
        error.add_note(
            f"This was raised by assemble at {describe(point)}. It receives one point, and must "
            "work on the whole box; mend it there, or shrink the box."
        )
        raise
    if not isinstance(answer, tuple | list) or len(answer) not in (2, 3):
        found = f"{len(answer)} items" if isinstance(answer, tuple) else type(answer).__name__
        raise TypeError(
            f"assemble must return (A, f) or (A, f, outputs); got {found} at {describe(point)}. "
            "Return the system from before any skfem.condense, and pass the unknowns that are held "
            "as dirichlet=(indices, values)."
        )
    try:
        return _read(point, *answer)
    except (TypeError, ValueError) as error:
        raise type(error)(f"In what assemble returned at {describe(point)}, {error}") from None


def _read(point: Array, matrix: Any, load: Any, outputs: Any = None) -> Assembly:
    matrix = as_matrix(matrix, "A")
    dofs = matrix.shape[0]
    loads = as_vectors(load, "f", dofs)
    if len(loads) != 1:
        raise ValueError(f"f holds {len(loads)} vectors. Return one; a parameter may mix several.")
    rows = np.zeros((0, dofs))
    if outputs is not None:
        rows = as_vectors(outputs, "outputs", dofs)
    return Assembly(point, matrix, loads[0], sparse.csr_array(rows))


def require_shape(assembly: Assembly, shape: tuple[int, int]) -> None:
    """The numbers of outputs and of unknowns must be those at the centre."""
    outputs, dofs = assembly.outputs.shape
    where = describe(assembly.point)
    if dofs != shape[1]:
        raise ValueError(
            f"assemble returned {dofs} unknowns at {where}, but {shape[1]} at the centre of the "
            "box. The unknowns must keep their number and meaning: move the nodes of one mesh, "
            "and do not mesh anew."
        )
    if outputs != shape[0]:
        raise ValueError(
            f"assemble returned {outputs} outputs at {where}, but {shape[0]} at the centre of the "
            "box. Return the same outputs everywhere."
        )


def uncached(assemble: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """The function that `joblib.Memory` has wrapped, if it has."""
    if hasattr(assemble, "check_call_in_cache") and hasattr(assemble, "func"):
        return assemble.func
    return assemble


def require_fresh_cache(assemble: Any, point: Array) -> None:
    """joblib notices a change in a function's code, but not in the constants or files it reads."""
    if uncached(assemble) is assemble or not assemble.check_call_in_cache(point.copy()):
        return
    if _differ(assembled(assemble, point), assembled(uncached(assemble), point)):
        raise ValueError(
            f"The cache of assemble is stale: at {describe(point)} it holds another system than "
            "the function gives now. Something that it reads has changed, such as a constant or a "
            "mesh. Empty the cache with assemble.clear(), and call from_assembler again."
        )


def _differ(first: Assembly, second: Assembly) -> bool:
    """Whether they do by more than round-off, in any row of the matrix or the outputs, or in f."""
    if first.outputs.shape != second.outputs.shape:
        return True
    for ours, theirs in (first.matrix, second.matrix), (first.outputs, second.outputs):
        if (abs(ours - theirs).sum(axis=1) > _SAME * abs(ours).sum(axis=1)).any():
            return True
    gaps = abs(first.load - second.load)
    return bool((gaps > _SAME * abs(first.load) + _NOISE * abs(first.load).max()).any())


@dataclass(frozen=True)
class _Batch:
    """A worker's task."""

    assemble: Callable[[Array], Any]

    def __call__(self, points: Array) -> Array:
        return np.array([assembled(self.assemble, point) for point in points], dtype=object)


class Assemblies:
    """Called with points, the centre first of all, yields their assemblies in order."""

    def __init__(self, assemble: Callable[[Array], Any], executor: Any) -> None:
        self.assemble = assemble
        self.count = 0
        self._parallel = ParallelFunction(_Batch(assemble), executor)
        self.shape = 0, 0  # the numbers of outputs and of unknowns

    def __call__(self, points: Array) -> Iterator[Assembly]:
        at_a_time = 1
        if self._parallel.executor is not None:
            at_a_time = _PER_WORKER * self._parallel.workers
        for rows in blocks(len(points), 1, at_a_time):
            for assembly in self._parallel(points[rows]):
                if not self.count:
                    self.shape = assembly.outputs.shape
                require_shape(assembly, self.shape)
                self.count += 1
                yield assembly

    def depend_on_each_other(self, points: Array, most_calls: int) -> bool:
        """Whether calls that the executor runs at once give other results than single ones."""
        if self._parallel.executor is None or most_calls < 2 * len(points) + 1:
            return False
        together = list(self(points))
        alone = [next(self(point[None])) for point in points]
        is_noisy = _differ(alone[0], next(self(points[:1])))
        return not is_noisy and any(map(_differ, together, alone))
