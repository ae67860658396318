"""Problems as users bring them, assembled by scikit-fem, and a judge by direct solves."""

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem.helpers import ddot, div, dot, grad
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import linear_elasticity

from pdmlib import AffineProblem, Box

TWO = Box([1, 1], [9, 9])
MESH = skfem.MeshTri.init_circle(3).translated([0.4, 0])


def halves(mesh):
    """Stiffness matrices of the two halves of a mesh, without boundary conditions."""
    left = mesh.p[0, mesh.t].mean(axis=0) < 0.5
    bases = [skfem.Basis(mesh, mesh.elem(), elements=np.flatnonzero(s)) for s in (left, ~left)]
    load = unit_load.assemble(skfem.Basis(mesh, mesh.elem()))
    return [laplace.assemble(basis) for basis in bases], load, mesh.boundary_nodes()


def strip(cells=(20, 3), jitter=0.0):
    """A steel strip of 2 m by 15 cm: its basis, stiffness and mass, and the unknowns at x = 0."""
    mesh = skfem.MeshTri.init_tensor(
        np.linspace(0, 2, cells[0] + 1), np.linspace(0, 0.15, cells[1] + 1)
    )
    shifts = jitter * np.random.default_rng(0).random(mesh.p.shape) * (mesh.p[0] > 0)
    basis = skfem.Basis(
        skfem.MeshTri(mesh.p + shifts, mesh.t), skfem.ElementVector(skfem.ElementTriP1())
    )
    stiffness = linear_elasticity(1.17e11, 7.93e10).assemble(basis)
    inertia = skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v)).assemble(basis)
    return basis, stiffness, inertia, basis.get_dofs(lambda x: x[0] == 0).flatten()


def with_one(points):
    return np.column_stack([points, np.ones(len(points))])


def stokes(refinements=2, natural=False):
    """A stirred cavity with two viscosities and a drag, by Taylor-Hood elements."""
    mesh = skfem.MeshTri().refined(refinements)
    velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    pressure = velocity.with_element(skfem.ElementTriP1())
    free = velocity.complement_dofs(velocity.get_dofs())
    forms = [
        lambda u, v, w: (w.x[0] < 0.5) * ddot(grad(u), grad(v)),
        lambda u, v, w: (w.x[0] > 0.5) * ddot(grad(u), grad(v)),
        lambda u, v, w: (w.x[1] < 0.5) * dot(u, v),
    ]
    blocks = [skfem.BilinearForm(form).assemble(velocity)[free][:, free] for form in forms]
    divergence = skfem.BilinearForm(lambda u, q, _: -div(u) * q).assemble(velocity, pressure)
    divergence, zero = divergence[1:][:, free], sparse.csr_array((pressure.N - 1,) * 2)
    matrices = [sparse.block_diag([block, zero]) for block in blocks]
    matrices.append(sparse.bmat([[None, divergence.T], [divergence, None]]))
    force = skfem.LinearForm(lambda v, w: w.x[1] ** 2 * v[0]).assemble(velocity)[free]
    product = sparse.block_diag([blocks[0] + blocks[1], mass.assemble(pressure)[1:, 1:]])
    box = Box([0.1, 0.1, 0.1], [10, 10, 100], log=True)
    load = np.append(force, np.zeros(pressure.N - 1))
    return AffineProblem(box, matrices, load, with_one, product=product if natural else None)


def wave_weights(points):
    k, index = points.T
    return np.column_stack([np.ones(len(k)), -(k**2), -((k * index) ** 2), 1j * k])


def damped_wave(refinements=3, natural=False, damping=0.5, top=10):
    """The Helmholtz equation in two materials, with a wall that absorbs a little."""
    mesh = skfem.MeshTri().refined(refinements)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    left = skfem.BilinearForm(lambda u, v, w: (w.x[0] < 0.5) * u * v).assemble(basis)
    wall = skfem.FacetBasis(mesh, basis.elem, facets=mesh.facets_satisfying(lambda x: x[1] == 1))
    stiffness, whole = laplace.assemble(basis), mass.assemble(basis)
    matrices = [stiffness, left, whole - left, damping * mass.assemble(wall)]
    source = skfem.LinearForm(lambda v, w: np.exp(-30 * ((w.x - 0.3) ** 2).sum(axis=0)) * v)
    load, box = source.assemble(basis), Box([1, 1], [top, 1.3], names=["k", "index"])
    product = stiffness + whole if natural else None
    return AffineProblem(box, matrices, load, wave_weights, product=product, outputs=1j * load)


def pipes(product=None):
    """Flows and pressures in a ladder of pipes with two resistances: a small saddle point."""
    steps = np.diff(np.eye(8), axis=0)
    incidence = np.vstack([np.kron(steps, np.eye(2)), np.kron(np.eye(8), [[-1, 1]])])[:, 1:]
    (count, nodes), rails = incidence.shape, np.arange(22) < 14
    matrices = [np.diag(np.append(chosen, np.zeros(nodes))) for chosen in (rails, ~rails)]
    matrices.append(sparse.bmat([[None, incidence], [sparse.csr_array(incidence.T), None]]))
    pump = np.eye(count + nodes)[5]
    return AffineProblem(Box([0.1, 0.1], [10, 10]), matrices, pump, with_one, product=product)


def trial_points(box, count=40):
    return np.vstack([box.sample(count, seed=7), box.sample(2**box.dim, "corners")])


def direct_solutions(problem, points):
    solutions = [spsolve(problem.matrix(p).tocsc() + 0j, problem.load(p) + 0j) for p in points]
    return np.array(solutions)


def model_errors(problem, model, points, energy=False):
    """The squared errors and the solutions' squared norms, in the product or the energy."""
    exact = direct_solutions(problem, points)
    errors = exact - model.reconstruct(model.solve(points))
    norms = [problem.matrix(point) if energy else problem.product for point in points]
    return tuple(
        np.array([np.vdot(v, norm @ v).real for v, norm in zip(vectors, norms, strict=True)])
        for vectors in (errors, exact)
    )


def sheared_patches(refinements=3, side=2):
    """Heat in a plate whose inner corners move: side² patches of two triangles, three terms each.

    The parameters are the shifts of one inner corner and the height of the plate. The terms for
    mixed derivatives have no sign, so min-theta does not apply.
    """
    coarse = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, side + 1)] * 2)
    mesh = coarse.refined(refinements)
    patch = coarse.element_finder()(*mesh.p[:, mesh.t].mean(axis=1))
    forms = [
        lambda u, v, _: u.grad[0] * v.grad[0],
        lambda u, v, _: u.grad[1] * v.grad[1],
        lambda u, v, _: u.grad[0] * v.grad[1] + u.grad[1] * v.grad[0],
    ]
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    parts = [basis.with_elements(np.flatnonzero(patch == k)) for k in range(coarse.nelements)]
    matrices = [skfem.BilinearForm(form).assemble(part) for part in parts for form in forms]
    moved = coarse.interior_nodes()[0]

    def edges(nodes):
        corners = nodes[..., coarse.t]
        return np.moveaxis(corners[..., 1:, :] - corners[..., :1, :], -1, -3)

    to_reference = np.linalg.inv(edges(coarse.p))

    def weights(p):
        nodes = np.tile(coarse.p, (len(p), 1, 1))
        nodes[:, :, moved] += p[:, :2] / side
        nodes[:, 1] *= p[:, 2:]
        (a, b), (c, d) = np.moveaxis(edges(nodes) @ to_reference, (2, 3), (0, 1))
        tensor = np.stack([b**2 + d**2, a**2 + c**2, -a * b - c * d], axis=2)
        return (tensor / (a * d - b * c)[:, :, None]).reshape(len(p), -1)

    box = Box([-0.3, -0.3, 0.5], [0.3, 0.3, 2], names=["right", "up", "height"])
    base = mesh.nodes_satisfying(lambda x: x[1] == 0)
    left = mesh.facets_satisfying(lambda x: x[0] == 0)
    flux = unit_load.assemble(skfem.FacetBasis(mesh, basis.elem, facets=left))
    return AffineProblem(box, matrices, flux, weights, outputs=flux, dirichlet=(base, 0))
