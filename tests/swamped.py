"""A plate of two materials whose energy is swamped in the ways that users' matrices do it."""

import numpy as np
import skfem
from linear_problems import TWO, with_one
from plates import ON_WALL, PLATE, SOURCE, TERMS, WALL, X, Y
from scipy import sparse
from skfem.models import mass

from pdmlib import AffineProblem, Box

RIM = mass.assemble(skfem.FacetBasis(PLATE, skfem.ElementTriP1()))
FREE = PLATE.interior_nodes()
RAMP = X * Y


def cooled(air, least_heat=1.0):
    """Convection to the air; the parameters are two conductivities, the film and the heat."""
    box = Box([1, 1, 0.1, least_heat], [9, 9, 2, 2])
    loads = [air * RIM.sum(axis=1).A1, 0.01 * SOURCE]
    return AffineProblem(box, [*TERMS, RIM], loads, first_three, after_two)


def first_three(p):
    return p[:, :3]


def after_two(p):
    return p[:, 2:]


def lifted(offset):
    """The free unknowns alone, with the boundary values moved into the loads by hand."""
    values = ON_WALL @ (offset + RAMP)
    loads = [-(term @ values)[FREE] for term in TERMS]
    return AffineProblem(TWO, [term[FREE][:, FREE] for term in TERMS], loads, None, lambda p: p)


def penalised(penalty, offset=0):
    return AffineProblem(TWO, [*TERMS, penalty], SOURCE + penalty @ (offset + RAMP), with_one)


def penalised_by_parameters():
    """The values of four walls are parameters, so that no few solutions span the penalty's part."""
    box = Box([1, 1, 290, 290, 290, 290], [9, 9, 310, 310, 310, 310])
    loads = [1e10 * RIM @ (x * y) for x in (X, 1 - X) for y in (Y, 1 - Y)]
    return AffineProblem(box, [*TERMS, 1e10 * RIM], loads, lambda p: with_one(p[:, :2]), after_two)


def with_multipliers(offset):
    picks = sparse.identity(len(X), format="csr")[WALL]
    nothing = sparse.csr_array((len(WALL), len(WALL)))
    matrices = [sparse.block_diag([term, nothing]) for term in TERMS]
    matrices.append(sparse.bmat([[None, picks.T], [picks, nothing]]))
    return AffineProblem(TWO, matrices, np.append(SOURCE, offset + RAMP[WALL]), with_one)


def tied():
    """In SI units, with rows that say: the right side is the left one plus a micrometre."""
    left, right = (np.flatnonzero(side == X) for side in (0, 1))
    left, right = (side[np.argsort(Y[side])] for side in (left, right))
    gather = sparse.identity(len(X), format="lil")
    gather[right, right], gather[left, right] = 0, 1
    ties = sparse.lil_matrix(gather.shape)
    ties[right, right], ties[right, left] = 1, -1
    matrices = [*(1e11 * gather @ term for term in TERMS), ties]
    return AffineProblem(TWO, matrices, 1e-6 * (X == 1), with_one, dirichlet=([FREE[5]], 0))


SWAMPED = {
    "ambient air": lambda: cooled(293),
    "ambient air, with no heat at one end": lambda: cooled(293, least_heat=0),
    "lifted by hand": lambda: lifted(1e4),
    "penalty on nodes": lambda: penalised(1e14 * ON_WALL),
    "penalty on nodes at 300 K": lambda: penalised(1e9 * ON_WALL, 300),
    "penalty on edges": lambda: penalised(1e10 * RIM),
    "penalty with parameters": penalised_by_parameters,
    "multipliers": lambda: with_multipliers(1e4),
}
