"""Cholesky factorisations that let other threads run.

`scipy.linalg.lapack` holds the interpreter lock, and NumPy's batched routines take twice as long.
So routines of SciPy's Cython interface to LAPACK are called through ctypes, which releases it.
"""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

from pdmlib._support.arrays import Array


@cache
def _routine(name: str) -> tuple[Any, type]:
    """The function, whose arguments are all pointers, and the type of its integers."""
    capsule, pointer = cython_lapack.__pyx_capi__[name], ctypes.c_void_p
    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(pointer, ctypes.py_object, ctypes.c_char_p)
    signature = signature_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    function = ctypes.CFUNCTYPE(None, *[pointer] * signature.count(b"*"))(address)
    return function, np.intc if b" int *" in signature else np.int64


def _pointers(integers: Array) -> list[int]:
    first = integers.ctypes.data
    return list(range(first, first + integers.nbytes, integers.itemsize))


def band_cholesky(band: Array) -> bool:
    """Factor in place; row j holds column j from the diagonal down. False if not definite."""
    factor, integer = _routine("dpbtrf")
    assert band.flags.c_contiguous
    assert band.dtype == float
    integers: Array = np.array([len(band), band.shape[1] - 1, band.shape[1], 0], dtype=integer)
    n, below, stride, status = _pointers(integers)
    factor(b"L", n, below, band.ctypes.data, stride, status)
    return not integers[3]


def cholesky_solve(
    packed: Array, loads: Array, halves: Array | None, solutions: Array | None
) -> None:
    """Per row, factor `packed` (RFP storage) in place; write L⁻¹·load and the solution if asked.

    A matrix that is not positive definite gives NaN.
    """
    (factor, integer), (solve, _) = _routine("dpftrf"), _routine("dpftrs")
    (forward, _), unit = _routine("dtfsm"), ctypes.byref(ctypes.c_double(1))
    count, size = loads.shape
    targets = [array for array in (halves, solutions) if array is not None]
    assert packed.shape == (count, size * (size + 1) // 2)
    assert all(array.flags.c_contiguous and array.dtype == float for array in (packed, *targets))
    for target in targets:
        assert target.shape == loads.shape
        target[:] = loads
    integers: Array = np.array([size, 1, 0], dtype=integer)
    n, one, status = _pointers(integers)
    matrix, half, whole = (0 if a is None else a.ctypes.data for a in (packed, halves, solutions))
    for row in range(count):
        factor(b"N", b"L", n, matrix, status)
        if integers[2]:
            for target in targets:
                target[row] = np.nan
        else:
            offset = 8 * size * row
            if half:
                forward(b"N", b"L", b"L", b"N", b"N", n, one, unit, matrix, half + offset, n)
            if whole:
                solve(b"N", b"L", n, one, matrix, whole + offset, n, status)
        matrix += 8 * packed.shape[1]
