"""Why large meshes use our nested dissection: one factorisation and its solves, beside others.

A large run factorises once, and then solves thousands of times, in blocks. CHOLMOD and PARDISO are
not used, since their licences or wheels do not suit a default install; either can be a `solver=`.

PyAMG is measured if it is installed. It has no factor, so each solve is an iteration to 1e-12.
"""

import importlib.util
from unittest import mock

import numpy as np
from cube import cube_terms
from measure import print_table, timed
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from pdmlib.reduction.matrices.factorisation import Solver


def ours(matrix, band):
    solver = Solver([matrix])
    with mock.patch.object(solver, "is_quick", band):  # unlike an assignment, fails on a rename
        return solver.cholesky(np.ones(1))


def superlu(matrix):
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve


def multigrid(matrix):
    import pyamg

    levels = pyamg.smoothed_aggregation_solver(matrix)
    return lambda loads: [levels.solve(load, tol=1e-12, accel="cg") for load in loads.T]


def rows():
    matrix = sum(cube_terms()[0]).tocsr()
    loads = np.random.default_rng(0).random((matrix.shape[0], 32))
    solvers = {
        "nested dissection (ours)": lambda: ours(matrix, band=False),
        "band Cholesky": lambda: ours(matrix, band=True),
        "SciPy's splu, symmetric mode": lambda: superlu(matrix),
    }
    if importlib.util.find_spec("pyamg"):
        solvers["PyAMG"] = lambda: multigrid(matrix)
    for name, prepare in solvers.items():
        seconds, solve = timed(prepare)
        yield {
            "Cube, 29,791 unknowns": name,
            "Ordering and factorising s": seconds,
            "One solve ms": 1e3 * min(timed(solve, loads[:, :1])[0] for _ in range(3)),
            "Each of 32 solves ms": 1e3 * timed(solve, loads)[0] / 32,
        }


if __name__ == "__main__":
    with threadpool_limits(1):
        print_table(rows())
