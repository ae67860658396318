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

from scipy.linalg import cython_lapack

from pdmlib._support.arrays import Array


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


def _routine_for(table: Array, name: str) -> tuple[Any, Any]:
    """The real or the complex version of a routine, as the table needs."""
    return _routine(("z" if table.dtype == complex else "d") + name)


def _row_addresses(table: Array) -> range:
    """Where each row of a table starts in memory."""
    assert table.flags.c_contiguous
    assert table.dtype in (float, complex)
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


def packed_cholesky(packed: Array, size: int) -> list[int]:
    """Factor each row's matrix as LLᴴ, in place. Returns the rows that are not positive definite.

    A row is a lower triangle in LAPACK's rectangular full packed storage.
    """
    assert packed.shape[1] == size * (size + 1) // 2
    factor, integer = _routine_for(packed, "pftrf")
    n = byref(integer(size))
    failed = integer()
    status = byref(failed)
    failures = []
    for row, matrix in enumerate(_row_addresses(packed)):
        factor(b"N", b"L", n, matrix, status)  # normal packing, lower triangle
        if failed.value:
            failures.append(row)
    return failures


def packed_solve(factors: Array, loads: Array) -> Array:
    """(LLᴴ)⁻¹·load, for each row of both."""
    solve, integer = _routine_for(factors, "pftrs")
    assert factors.shape[1] == loads.shape[1] * (loads.shape[1] + 1) // 2
    solutions = loads.astype(factors.dtype, order="C", casting="safe")  # LAPACK overwrites them
    n = byref(integer(loads.shape[1]))
    columns = byref(integer(1))
    status = byref(integer())
    for factor, solution in zip(_row_addresses(factors), _row_addresses(solutions), strict=True):
        solve(b"N", b"L", n, columns, factor, solution, n, status)
    return solutions
