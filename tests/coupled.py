"""Problems with a field that one norm would hide, and a judge that looks at each field alone."""

import numpy as np
import skfem
from helpers import rod_terms
from linear_problems import direct_solutions, trial_points, with_one
from scipy import sparse
from skfem.helpers import div
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import lame_parameters, linear_elasticity

from pdmlib import AffineProblem, Box

RAMP = np.linspace(0, 1, 60)


def heated_beam(length, air=0):
    """Silicon in SI units, clamped and cooled at its root. Each half has its own stiffness.

    The result is the problem, and the number of displacements, which come first.
    """
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, length, 17), np.linspace(0, length / 4, 5))
    moves = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
    heat = moves.with_element(skfem.ElementTriP1())
    root = heat.boundary(lambda x: x[0] == 0)
    film = 1e3 / length
    no_moves, no_heat = (sparse.csr_array((each.N, each.N)) for each in (moves, heat))
    terms = []
    for half in (lambda x: x[0] < length / 2), (lambda x: x[0] > length / 2):
        part = moves.with_elements(half)
        expansion = skfem.BilinearForm(lambda t, v, _: -7.8e5 * t * div(v))
        stiffness = linear_elasticity(*lame_parameters(1.7e11, 0.28)).assemble(part)
        coupling = expansion.assemble(part.with_element(heat.elem), part)
        terms.append(sparse.bmat([[stiffness, coupling], [None, no_heat]]))
    terms.append(sparse.block_diag([no_moves, 150 * laplace.assemble(heat)]))
    terms.append(sparse.block_diag([no_moves, film * mass.assemble(root)]))
    weight = skfem.LinearForm(lambda v, _: 1e4 / length * v[1]).assemble(moves)
    source = 100 / length**2 * unit_load.assemble(heat) + film * air * unit_load.assemble(root)
    clamp = moves.get_dofs(lambda x: x[0] == 0), 0
    box = Box([0.2] * 3, [5] * 3, log=True)
    return AffineProblem(box, terms, np.append(weight, source), with_one, dirichlet=clamp), moves.N


def two_rods(second_load, low, high, tie=0.0, log=False):
    """Two symmetric fields. The first hardly changes, and p[3] weights the load of the second."""
    first = sum(rod_terms())
    terms = [sparse.block_diag([0 * piece, piece]) for piece in rod_terms()]
    exchange = sparse.kron([[1, -1], [-1, 1]], sparse.identity(60))
    terms.append(sparse.block_diag([first, 0 * first]) + tie * exchange)
    loads = [np.append(1 + RAMP, 0 * RAMP), np.append(0 * RAMP, second_load * np.cos(5 * RAMP))]
    box = Box([0.1, 0.1, 0.1, low], [10, 10, 10, high], log=[True, True, True, log])
    weights = (lambda p: with_one(p[:, :3])), (lambda p: with_one(p[:, 3:])[:, ::-1])
    return AffineProblem(box, terms, loads, *weights), 60


def worst_field(problem, model, split, points=None):
    """The largest error of either field over its range, wherever that field is not zero."""
    points = trial_points(problem.box, 10) if points is None else points
    exact = direct_solutions(problem, points).real
    errors = abs(exact - model.reconstruct(model.solve(points)))
    worst = 0
    for field in slice(split), slice(split, None):
        ranges = np.ptp(exact[:, field], axis=1)
        worst = max(worst, (errors[:, field].max(axis=1)[ranges > 0] / ranges[ranges > 0]).max())
    return worst
