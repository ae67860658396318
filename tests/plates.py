"""A plate of two materials with given wall temperatures, in the forms that codes export."""

import numpy as np
import skfem
from linear_problems import TWO, halves, with_one
from scipy import sparse

from pdmlib import AffineProblem

PLATE = skfem.MeshTri().refined(3).scaled([1.6, 1])
TERMS, SOURCE, WALL = halves(PLATE)
X, Y = PLATE.p / [[1.6], [1]]
ON_WALL = sparse.diags(1.0 * np.isin(np.arange(len(X)), WALL))
INSIDE = sparse.identity(len(X)) - ON_WALL


def condensed_solution(point, values, source=SOURCE):
    """By scikit-fem's own elimination; `values` has an entry for each node."""
    matrix = point[0] * TERMS[0] + point[1] * TERMS[1]
    return skfem.solve(*skfem.condense(matrix, source, x=values, D=WALL))


def raw(values, **options):
    return AffineProblem(TWO, TERMS, SOURCE, dirichlet=(WALL, values), **options)


def weighted_rows(values, **options):
    matrices = [skfem.enforce(term, D=WALL) for term in TERMS]
    return AffineProblem(TWO, matrices, INSIDE @ SOURCE + ON_WALL @ values, **options)


def cleared(values, **options):
    """Rows and columns are cleared in each term, and the load is lifted."""
    matrices = [INSIDE @ term @ INSIDE + ON_WALL for term in TERMS]
    lifted = [-INSIDE @ term @ ON_WALL @ values for term in TERMS]
    loads = [*lifted, INSIDE @ SOURCE + ON_WALL @ values]
    return AffineProblem(TWO, matrices, loads, load_weights=with_one, **options)


def penalty(values, **options):
    matrices = [*TERMS, 1e20 * ON_WALL]
    return AffineProblem(TWO, matrices, SOURCE + 1e20 * ON_WALL @ values, with_one, **options)


def identity_rows(values, unit=1.0, **options):
    matrices = [*(unit * INSIDE @ term for term in TERMS), ON_WALL]
    load = unit * INSIDE @ SOURCE + ON_WALL @ values
    return AffineProblem(TWO, matrices, load, with_one, **options)
