import copy
import sys

import numpy as np
import pytest
import skfem
from helpers import direct_errors, rod_terms
from linear_problems import MESH, TWO, damped_wave, halves, model_errors, stokes
from numpy.testing import assert_allclose
from scipy import io, sparse
from scipy.sparse.linalg import splu, spsolve
from skfem.models import laplace, mass

from pdmlib import AffineProblem, Box, ReducedBasis, from_assembler, pdm

BOX, POINT = Box([1] * 3, [5] * 3), [1, 2, 4]
MATRICES, LOAD = rod_terms(20), np.arange(20.0)
SOLUTION = spsolve(sum(p * m for p, m in zip(POINT, MATRICES, strict=True)).tocsc(), LOAD)


def with_duplicates(matrix):
    entries = matrix.tocoo()
    where = np.tile(entries.row, 2), np.tile(entries.col, 2)
    return sparse.coo_array((np.tile(entries.data / 2, 2), where), shape=matrix.shape)


def dense(array):
    return array.toarray() if sparse.issparse(array) else np.asarray(array)


FORMATS = ["coo", "csr", "csc", "lil", "dok", "dia", "bsr"]


@pytest.mark.parametrize(
    "convert",
    [
        *(getattr(sparse, f"{form}_{kind}") for form in FORMATS for kind in ("matrix", "array")),
        dense,
        with_duplicates,
        lambda m: sparse.csr_matrix(m).todense(),
        lambda m: m.toarray().tolist(),
        lambda m: m.astype(np.float32),
        lambda m: m.astype(np.int8),
    ],
)
def test_matrix_forms(convert):
    given = [convert(matrix) for matrix in MATRICES]
    before = copy.deepcopy(given)
    assert_allclose(AffineProblem(BOX, given, LOAD).solve(POINT), SOLUTION)
    for matrix, original in zip(given, before, strict=True):
        assert np.array_equal(dense(matrix), dense(original))
        assert getattr(matrix, "nnz", 0) == getattr(original, "nnz", 0)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(
    "load",
    [
        LOAD.astype(int),
        LOAD.tolist(),
        LOAD[:, None],
        LOAD[:, None].tolist(),
        LOAD[None],
        sparse.coo_matrix(LOAD[:, None]),
        sparse.csr_matrix(LOAD[None]).todense(),
        sparse.coo_array(LOAD),
    ],
)
def test_load_forms(load, listed):
    assert_allclose(AffineProblem(BOX, MATRICES, [load] if listed else load).solve(POINT), SOLUTION)


def test_matrix_market_and_matlab_files(tmp_path):
    for q, matrix in enumerate([*MATRICES, LOAD[:, None]]):
        io.mmwrite(tmp_path / f"{q}.mtx", matrix)
    *matrices, load = (io.mmread(tmp_path / f"{q}.mtx") for q in range(4))
    assert_allclose(AffineProblem(BOX, matrices, load).solve(POINT), SOLUTION)
    cells = np.empty(3, dtype=object)
    cells[:] = [sparse.csc_matrix(matrix) for matrix in MATRICES]
    io.savemat(tmp_path / "all.mat", {"A": cells, "f": LOAD})
    stored = io.loadmat(tmp_path / "all.mat")
    assert_allclose(AffineProblem(BOX, stored["A"], stored["f"]).solve(POINT), SOLUTION)


def test_default_weights():
    matrix = sum(MATRICES)
    base = spsolve(matrix.tocsc(), LOAD)
    assert_allclose(AffineProblem(BOX, matrix, LOAD).solve(POINT), base)
    assert_allclose(AffineProblem(Box(1, 5), matrix, LOAD).solve(4), base / 4)
    assert_allclose(AffineProblem(Box(1, 5), matrix, LOAD, None, lambda p: p).solve(4), base * 4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrices": [*MATRICES[:2], sparse.identity(7)]}, r"matrices\[2\].*one size"),
        ({"matrices": [m * np.nan for m in MATRICES]}, "finite"),
        ({"matrices": [m[:5] for m in MATRICES]}, "square"),
        ({"matrices": MATRICES[:2]}, "pass matrix_weights"),
        ({"loads": LOAD[1:]}, "20 entries"),
        ({"loads": [LOAD, LOAD]}, "pass load_weights"),
        ({"matrix_weights": lambda p: p * np.nan}, r"matrix_weights returned nan at parameter \[3"),
        ({"matrix_weights": lambda p: p.T}, r"parameter \[3.*shape \(4, 3\)"),
        ({"load_weights": lambda p: p[:, 0] * np.inf}, "load_weights returned inf at parameter"),
        ({"matrix_weights": lambda p: p / np.linalg.norm(p)}, "mixes the rows"),
        ({"coercivity": lambda p: np.full(len(p), p.min() / 3)}, "coercivity mixes the rows"),
        ({"matrix_weights": lambda p: [1, p[:, 0], p[:, 1]]}, "column_stack"),
        ({"matrix_weights": lambda p: np.stack([p[:, 0], 1])}, "one point per row"),
        ({"product": -sum(MATRICES)}, "product is not positive definite"),
    ],
)
def test_bad_problems(change, message):
    with pytest.raises(ValueError, match=message):
        ReducedBasis(
            AffineProblem(BOX, **{"matrices": MATRICES, "loads": LOAD} | change), relative=False
        )


@pytest.mark.parametrize("half", [sparse.triu, sparse.tril])
def test_a_stored_triangle_is_refused_by_name(half):
    spring = sparse.coo_array(([1, -1, -1, 1], ([2, 2, 9, 9], [2, 9, 2, 9])), shape=(20, 20))
    cases = {
        r"matrices\[0\], matrices\[1\], matrices\[2\]": {
            "matrices": [half(matrix) for matrix in MATRICES]
        },
        r"matrices\[1\]": {"matrices": [MATRICES[0], half(MATRICES[1]), MATRICES[2]]},
        r"matrices\[2\]": {"matrices": [sum(MATRICES), MATRICES[0], half(spring)]},
        "product": {"matrices": MATRICES, "product": half(sum(MATRICES))},
    }
    for name, arguments in cases.items():
        with pytest.raises(ValueError, match=f"triangular.*: {name}\\. "):
            AffineProblem(BOX, loads=LOAD, **arguments)


@pytest.mark.parametrize("half", [sparse.triu, sparse.tril])
@pytest.mark.parametrize("element", [skfem.ElementTriP1(), skfem.ElementTriP2()])
def test_a_script_that_returns_a_triangle_is_refused_unless_that_is_meant(half, element):
    space = skfem.Basis(skfem.MeshTri().refined(3), element)
    stiffness, inertia = half(laplace.assemble(space)), half(mass.assemble(space))

    def wave(k):
        return stiffness - k[0] ** 2 * inertia, np.ones(space.N)

    with pytest.raises(ValueError, match=r"triangular.*check=False"):
        from_assembler(Box(1, 3), wave, 1e-8)
    matrix, load = wave([2])
    meant = from_assembler(Box(1, 3), wave, 1e-8, check=False)
    assert_allclose(meant.solve(2), spsolve(matrix.tocsc(), load), rtol=1e-3)


@pytest.mark.parametrize("stencil", [[-1, 1], [0.5, -2, 1.5]])
def test_transport_with_a_lumped_mass_and_no_diffusion_is_solved_as_it_is(stencil):
    upwind = 20 * sparse.diags(stencil, range(1 - len(stencil), 1), shape=(20, 20), dtype=float)
    lumped, load = sparse.diags(np.linspace(0.5, 1, 20)), np.ones(20)

    def assemble(p):
        return sparse.csc_array(p[0] * upwind + p[1] * lumped), load

    for problem in AffineProblem(TWO, [upwind, lumped], load), from_assembler(TWO, assemble, 1e-10):
        assert_allclose(problem.solve([2, 7]), spsolve(*assemble([2, 7])), rtol=1e-4)

    # Beside a field that diffuses, the row of its inflow is still no boundary value.
    terms = [sparse.block_diag([upwind, 0 * lumped]), sparse.block_diag([lumped, sum(MATRICES)])]
    beside = AffineProblem(TWO, terms, np.ones(40))
    assert_allclose(beside.solve([2, 7])[:20], spsolve(*assemble([2, 7])))

    # An identity row in its place is one, and the speed would divide it.
    held = sparse.lil_array(upwind)
    held[0, 0] = 1
    with pytest.raises(ValueError, match="would divide"):
        AffineProblem(TWO, [held, lumped], load)


def test_upwind_transport_and_a_coupling_block_are_no_stored_triangles():
    upwind = sparse.diags([-1.0, 1.0], [-1, 0], shape=(20, 20))
    speeds = sparse.diags(np.linspace(1, 2, 20))
    for term in speeds @ upwind, upwind @ speeds, sparse.eye(20, k=12) / 50:
        assert not AffineProblem(BOX, [sum(MATRICES), MATRICES[0], term], LOAD).symmetric


def test_single_precision_terms_keep_a_true_bound():
    matrices, load, _ = halves(MESH)
    matrices[0] = matrices[0] + mass.assemble(skfem.Basis(MESH, MESH.elem()))
    problem = AffineProblem(TWO, [m.astype(np.float32) for m in matrices], load)
    rb, points = ReducedBasis(problem, relative=False), TWO.sample(4, "corners")
    pdm(rb, TWO, max_points=3)
    assert (rb.evaluate(points) >= direct_errors(problem, rb.basis, points)).all()


@pytest.mark.parametrize("mesh", [skfem.MeshTri().refined(8), skfem.MeshTet().refined(4)])
@pytest.mark.parametrize("has_metis", [True, False])
def test_scrambled_numbering_fills_no_more_than_a_sparse_factorisation(
    mesh, has_metis, monkeypatch
):
    if not has_metis:
        monkeypatch.setitem(sys.modules, "pymetis", None)  # which makes its import fail
    matrices, load, _ = halves(mesh)
    order = np.random.default_rng(0).permutation(mesh.interior_nodes())
    problem = AffineProblem(TWO, [m[order][:, order] for m in matrices], load[order])
    reference = splu(problem.matrix([2, 7]).tocsc())
    assert_allclose(problem.solve([2, 7]), reference.solve(load[order]))
    blocks = problem.system.solver._tree[1]
    sizes = [(block.own.stop - block.own.start, len(block.border)) for block in blocks]
    assert sum(own * (own + border) for own, border in sizes) < 2 * reference.nnz


@pytest.mark.parametrize("make", [stokes, damped_wave])
def test_indefinite_and_complex_problems_need_no_metis(make, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    problem = make()
    rb = ReducedBasis(problem, relative=True)
    pdm(rb, problem.box, tol=1e-4, search=True)
    assert np.divide(*model_errors(problem, rb.model(), problem.box.sample(9))).max() <= 1e-4


def test_a_matrix_that_does_not_vary_is_factorised_once(monkeypatch):
    matrix = sparse.diags([-1.0, 2.5, -1], [-1, 0, 1], shape=(40, 40))
    loads = np.eye(40)[[3, 30]]
    problem = AffineProblem(Box([1, 1], [2, 2]), matrix, loads, load_weights=lambda p: p)
    problem.solve([1, 1])
    monkeypatch.setattr(problem.system, "solver", None)
    assert matrix @ problem.solve([1.5, 2]) == pytest.approx([1.5, 2] @ loads)
