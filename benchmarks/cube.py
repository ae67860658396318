"""Problems on the unit cube. The first is a 3-D thermal block, in 2 × 2 × 2 blocks."""

import numpy as np
import skfem
from skfem.helpers import dot, grad
from skfem.models import laplace, unit_load
from skfem.models.elasticity import lame_parameters, linear_elasticity

TOL = 3.6e-11  # 1e-8 of the solution's energy at the centre of [1, 10]^8


def tetrahedra(cells):
    return skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3)


def inner_nodes(mesh):
    return np.flatnonzero(((mesh.p > 0) & (mesh.p < 1)).all(axis=0))


def cube_terms(cells=32):
    """The eight stiffness matrices and the load, for (cells − 1)³ unknowns; `cells` is even."""
    mesh = tetrahedra(cells)
    blocks = [1, 2, 4] @ (mesh.p[:, mesh.t].mean(axis=1) > 0.5)
    inner = inner_nodes(mesh)
    matrices, load = [], 0
    for block in range(8):
        elements = np.flatnonzero(blocks == block)
        basis = skfem.Basis(mesh, skfem.ElementTetP1(), elements=elements, intorder=1)
        matrices.append(laplace.assemble(basis)[inner][:, inner])
        load = load + unit_load.assemble(basis)[inner]
    return matrices, load


def elastic_terms(cells=32):
    """A cube of four elastic columns that is clamped below, and pulled sideways by its weight."""
    mesh = tetrahedra(cells)
    element = skfem.ElementVector(skfem.ElementTetP1())
    columns = [1, 2] @ (mesh.p[:2, mesh.t].mean(axis=1) > 0.5)
    free = np.flatnonzero(np.repeat(mesh.p[2] > 0, 3))
    matrices, load = [], 0
    for column in range(4):
        basis = skfem.Basis(mesh, element, elements=np.flatnonzero(columns == column), intorder=1)
        matrices.append(linear_elasticity(*lame_parameters(1, 0.3)).assemble(basis)[free][:, free])
        load = load + skfem.LinearForm(lambda v, _: v[0] - v[2]).assemble(basis)[free]
    return matrices, load


def overlapping_terms(cells=40):
    """Heat flow whose conductivity is a sum of six bumps, each of which covers the whole mesh."""
    mesh = tetrahedra(cells)
    basis = skfem.Basis(mesh, skfem.ElementTetP1(), intorder=1)
    inner = inner_nodes(mesh)
    middles = mesh.p[:, mesh.t].mean(axis=1)
    diffusion = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    matrices = []
    for center in 0.5 + 0.4 * np.vstack([np.eye(3), -np.eye(3)]):
        bump = np.exp(-5 * ((middles - center[:, None]) ** 2).sum(axis=0))
        matrices.append(diffusion.assemble(basis, k=bump[:, None])[inner][:, inner])
    return matrices, unit_load.assemble(basis)[inner]
