"""Cholesky factorisations that let other threads run.

`scipy.linalg.lapack` holds the interpreter lock, and NumPy's batched routines take twice as long.
So routines of SciPy's Cython interface to LAPACK are called through ctypes, which releases it.
That gains nothing on one core. On two, a batch of queries takes little over half the time.
"""

from __future__ import annotations

import ctypes
from ctypes import byref
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

from pdmlib._support.arrays import Array

_ONE = byref(ctypes.c_double(1))  # what dtfsm multiplies the load by


@cache
def _routine(name: str) -> tuple[Any, Any]:
    """The function, whose arguments are all pointers, and the ctypes type of its integers."""
    # Cython exports each function as a capsule, whose name is the function's C signature.
    capsule = cython_lapack.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    arguments = [ctypes.c_void_p] * signature.count(b"*")
    integer = ctypes.c_int if b" int *" in signature else ctypes.c_int64
    return ctypes.CFUNCTYPE(None, *arguments)(address), integer


def _row_addresses(table: Array) -> range:
    """Where each row of a table of floats starts in memory."""
    assert table.flags.c_contiguous
    assert table.dtype == float
    first = table.ctypes.data
    return range(first, first + table.nbytes, table.shape[1] * table.itemsize)


def band_cholesky(band: Array) -> bool:
    """Factor in place; row j holds column j from the diagonal down. False if not definite."""
    factor, integer = _routine("dpbtrf")
    size, width = band.shape
    n = byref(integer(size))
    subdiagonals = byref(integer(width - 1))
    stride = byref(integer(width))
    failed = integer()
    factor(b"L", n, subdiagonals, _row_addresses(band).start, stride, byref(failed))
    return not failed.value


def cholesky_solve(
    packed: Array, loads: Array, halves: Array | None, solutions: Array | None
) -> None:
    """Per row, factor A = LLᵀ in place; write L⁻¹·load to `halves` and A⁻¹·load to `solutions`.

    Each row of `packed` is a lower triangle in LAPACK's rectangular full packed storage. Either
    target may be None. A matrix that is not positive definite gives NaN.
    """
    if not loads.size:
        return
    factor, integer = _routine("dpftrf")
    forward, _ = _routine("dtfsm")
    solve, _ = _routine("dpftrs")
    count, size = loads.shape
    assert packed.shape == (count, size * (size + 1) // 2)
    targets = [target for target in (halves, solutions) if target is not None]
    for target in targets:  # LAPACK overwrites a load with its answer
        assert target.shape == loads.shape
        target[:] = loads

    half_rows = None if halves is None else _row_addresses(halves)
    solution_rows = None if solutions is None else _row_addresses(solutions)
    n = byref(integer(size))
    columns = byref(integer(1))
    failed = integer()
    status = byref(failed)
    for row, matrix in enumerate(_row_addresses(packed)):
        factor(b"N", b"L", n, matrix, status)  # normal packing, lower triangle
        if failed.value:
            for target in targets:
                target[row] = np.nan
            continue
        if half_rows:  # L is on the left, lower, not transposed, and has no unit diagonal
            forward(b"N", b"L", b"L", b"N", b"N", n, columns, _ONE, matrix, half_rows[row], n)
        if solution_rows:
            solve(b"N", b"L", n, columns, matrix, solution_rows[row], n, status)
