import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from pdmlib import EmpiricalInterpolation, pdm
from pdmlib.problems import gaussian, gaussian_source, random_diffusion, thermal_block


def rate(sizes, errors):
    """The order in the mesh width, which is about 1/√unknowns."""
    return -np.polyfit(np.log(np.sqrt(sizes) + 1), np.log(errors), 1)[0]


def sine_series(source, x, y, start=0.0):
    """Solve −Δu = source on (start, 1)² by a sine series, with Gauss quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(300)
    nodes, length, k = (nodes + 1) / 2, 1 - start, np.pi * np.arange(1, 151)
    transform = np.sin(np.outer(k, nodes)) * weights
    values = source(*np.meshgrid(*[start + length * nodes] * 2, indexing="ij"))
    modes = transform @ values @ transform.T * length**2 / (k[:, None] ** 2 + k**2)
    along_x, along_y = (np.sin(np.outer((z - start) / length, k)) for z in (x, y))
    return ((along_x @ modes) * along_y).sum(axis=1)


def test_thermal_block_converges_to_the_series_solution():
    problems = [thermal_block(2, 2, dofs) for dofs in (49, 225, 961)]
    errors = [
        np.abs(3 * p.solve([3] * 4) - sine_series(lambda x, y: x**0, *p.coordinates.T)).max()
        for p in problems
    ]
    assert rate([p.dofs for p in problems], errors) == pytest.approx(2, abs=0.15)


def test_gaussian_source_converges_to_the_series_solution():
    point, sizes, errors = [0.3, -0.6, 1.2, 2, 0.7], [49, 225, 961], []
    density = multivariate_normal([0.3, -0.6], [[1.44, 1.68], [1.68, 4]]).pdf
    for problem in map(gaussian_source, sizes):
        assert_allclose(problem.source([point])[0], density(problem.nodes))
        inner = problem.nodes[np.abs(problem.nodes).max(axis=1) < 1]
        exact = sine_series(lambda x, y: density(np.dstack([x, y])), *inner.T, start=-1)
        errors.append(np.abs(problem.solve(point) - exact).max())
    assert rate(sizes, errors) == pytest.approx(2, abs=0.15)


def test_random_diffusion_converges_to_the_energy_of_a_given_field():
    point, modes = [0.9, -0.8, 0.3, 1, -1], [(1, 1), (1, 2), (2, 1), (2, 2), (1, 3)]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    x, y = np.meshgrid(*[(nodes + 1) / 2] * 2)
    kappa = 1 + sum(
        p * 0.5 / j**2 * np.sin(np.pi * k * x) * np.sin(np.pi * m * y)
        for j, (p, (k, m)) in enumerate(zip(point, modes, strict=True), start=1)
    )
    # The field is x²(1 − x) · y(1 − y), which tells x from y.
    slopes = ((2 * x - 3 * x**2) * y * (1 - y)) ** 2 + (x**2 * (1 - x) * (1 - 2 * y)) ** 2
    exact, sizes, errors = weights @ (kappa * slopes) @ weights / 4, [225, 961, 3969], []
    for problem in (random_diffusion(5, dofs) for dofs in sizes):
        x, y = problem.coordinates.T
        field = x**2 * (1 - x) * y * (1 - y)
        errors.append(abs(field @ problem.matrix(point) @ field - exact))
    assert rate(sizes, errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("columns", range(1, 8))
def test_blocks_are_numbered_like_text_on_a_conforming_mesh(columns):
    problem = thermal_block(columns)
    assert problem.dofs == pytest.approx(2371, rel=0.05)
    for block, matrix in enumerate(problem.matrices):
        row, column = divmod(block, columns)
        x, y = problem.coordinates[matrix.diagonal() > 0].T
        assert x.min() >= column / columns - 1e-12
        assert x.max() <= (column + 1) / columns + 1e-12
        assert (y.max() if row else y.min()) == pytest.approx(0.5)


def test_gaussian_online_stage_evaluates_the_chosen_nodes_only(monkeypatch):
    source = gaussian_source(400)
    eim = EmpiricalInterpolation(source.source)
    with pytest.raises(ValueError, match="Run pdm"):
        source.affine(eim)
    pdm(eim, source.box, tol=1e-6, search=False)
    problem, point = source.affine(eim), source.box.sample(1)[0]
    assert_allclose(problem.solve(point), source.solve(point), atol=1e-6)
    sizes, density = [], gaussian._density
    monkeypatch.setattr(gaussian, "_density", lambda x, p: sizes.append(len(x)) or density(x, p))
    problem.load_weights([point])
    assert set(sizes) == {len(eim.indices)}


@pytest.mark.parametrize("make", [thermal_block, gaussian_source, random_diffusion])
def test_plot_shows_the_solution(make):
    problem = make(dofs=60)
    solution = problem.solve(problem.box.center)
    assert problem.plot(solution).collections[0].get_array().max() == solution.max()
    with pytest.raises(ValueError, match="one solution"):
        problem.plot(problem.box.center)
