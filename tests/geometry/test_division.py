import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from pdmlib import Box, Division


def refined(dim, steps, seed):
    rng = np.random.default_rng(seed)
    box = Box(-rng.random(dim), 1 + rng.random(dim))
    division = Division(box, rng.uniform(0.2, 0.8, dim))
    for _ in range(steps):
        # Favour new cells, so that deep ones and plain simplices appear.
        division.refine(-1 - min(rng.geometric(0.2), len(division) - 1))
    return division


def rows(vertices):
    return frozenset(map(tuple, vertices.round(12)))


@pytest.mark.parametrize("dim", [2, 3, 4, 5])
def test_cells_agree_with_qhull(dim):
    division = refined(dim, 16, seed=dim)
    samples, homes = division.box.sample(500), 0
    for cell, barycenter in zip(division, division.barycenters, strict=True):
        vertices = cell.vertices()
        hull = ConvexHull(vertices)
        heights = np.abs(vertices @ hull.equations[:, :-1].T + hull.equations[:, -1])
        facets = {rows(vertices[on_plane]) for on_plane in (heights < 1e-11).T}
        assert len(hull.vertices) == len(vertices)
        assert {rows(facet.vertices()) for facet in cell.facets()} == facets
        assert len(cell.facets()) == len(facets) <= 2 * dim
        assert barycenter == pytest.approx(vertices.mean(axis=0))
        assert cell.barycenter == pytest.approx(barycenter)
        assert cell.volume == pytest.approx(hull.volume, rel=1e-8, abs=0)
        assert cell.is_simplex == (len(vertices) == dim + 1)
        homes += (samples @ hull.equations[:, :-1].T + hull.equations[:, -1] < 0).all(axis=1)
    assert (homes == 1).all()


@given(st.integers(1, 9), st.integers(0, 25), st.integers(0, 1000))
def test_cells_fill_the_box(dim, steps, seed):
    division = refined(dim, steps, seed)
    box = division.box
    assert sum(cell.volume for cell in division) == pytest.approx(np.prod(box.upper - box.lower))
    assert len(division) <= 2 * dim + steps * (2 * dim - 1)
    assert box.contains(division.barycenters).all()


def test_one_dimension_is_bisection():
    division = Division(Box(0, 8))
    assert division.refine(0).ravel().tolist() == [1, 3]
    assert division.barycenters.ravel().tolist() == [6, 1, 3]


@pytest.mark.parametrize("dim", [1000, 1200])
def test_high_dimension_without_overflow(dim):
    division = Division(Box([1] * dim, [10] * dim))
    division.refine(0)
    assert division.box.contains(division.barycenters).all()
    assert sum(cell.share for cell in division) == pytest.approx(1)
    with pytest.raises(ValueError, match="too many"):
        division[0].vertices()


def test_log_and_fixed_axes():
    division = Division(Box([1, 5], [1e4, 5], log=[True, False]))
    assert division.barycenters == pytest.approx(np.array([[10, 5], [1000, 5]]))
    assert len(Division(Box([1, 2], [1, 2]))) == 0


@pytest.mark.parametrize(
    ("start", "message"),
    [([2, 0.5], "outside"), ([1, 0.5], "boundary"), ([0.5], "shape"), ([np.nan, 0.5], "finite")],
)
def test_bad_start(start, message):
    with pytest.raises(ValueError, match=message):
        Division(Box([0, 0], [1, 1]), start)


@given(st.integers(2, 4), st.integers(0, 99))
def test_a_cell_is_refined_only_at_points_that_qhull_finds_inside(dim, seed):
    box, rng = Box([1] * dim, range(2, dim + 2)), np.random.default_rng(seed)
    division = Division(box)
    for back in rng.integers(1, dim + 2, size=seed % 7):
        division.refine(-back)
    index = rng.integers(len(division))
    cell = division[index]
    planes = ConvexHull(cell.vertices()).equations
    points = cell.barycenter + 1.5 * (cell.sample(30) - cell.barycenter)
    for point in np.vstack([points, box.sample(5, seed=seed)]):
        height, trial = (planes @ np.append(point, 1)).max(), copy.copy(division)
        if height < 0:
            trial.refine(index, at=point)
            assert sum(part.share for part in trial) == pytest.approx(1)
        elif height > 1e-3:
            with pytest.raises(ValueError, match="outside the cell"):
                trial.refine(index, at=point)
            assert (len(trial), trial.history, trial.moved) == (
                len(division),
                division.history,
                division.moved,
            )


def test_a_facet_without_chosen_points_can_be_sampled():
    points = Division(Box([0, 0], [1, 1]))[0].facets()[0].sample(500)
    assert points.mean(axis=0) == pytest.approx([0, 0.5], abs=0.05)
