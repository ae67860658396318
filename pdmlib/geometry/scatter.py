"""Scattering points over the unit cube, and telling which of them lie on hills of their own."""

from __future__ import annotations

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib._support.blas import one_thread

_LAYER_DECADES = 7  # and one more per axis: layers at depths down to 1e-8 of the box
_FEWEST_CLOSE = 2  # neighbours that a local maximum must exceed, plus one per axis,
_MOST_CLOSE = 6  # but more than this would merge hills
_BLOCK = 64  # points whose neighbours are found at once; a few blocks give enough maxima


def scatter(count: int, chosen: Array, rng: np.random.Generator) -> Array:
    """Up to `count` distinct points, a fifth for each kind of place where maxima hide."""
    share = count // 5
    dim = chosen.shape[1]
    shape = share, dim

    def even() -> Array:
        """A Latin hypercube."""
        strata = rng.permuted(np.tile(np.arange(share)[:, None], dim), axis=0)
        return (strata + rng.random(shape)) / share

    def corners() -> Array:
        return rng.integers(2, size=shape).astype(float)

    def pushed_to(boundary: Array) -> Array:
        # Each point has its own odds, so faces of every dimension are met.
        is_pushed = rng.random(shape) < np.sqrt(rng.random((share, 1)))
        return np.where(is_pushed, boundary, even())

    depths = 10 ** -(_LAYER_DECADES * rng.random((share, 1)) + rng.random(shape))
    layers = pushed_to(np.abs(corners() - depths))
    kinds = [even(), corners(), pushed_to(corners()), layers, _between(share, chosen, rng)]
    return distinct(np.vstack(kinds))


def _between(count: int, chosen: Array, rng: np.random.Generator) -> Array:
    """Points around the chosen ones, at the local spacing: crowded regions get a finer look."""
    near = min(2 * chosen.shape[1] + 1, len(chosen))
    neighbours = np.argsort(_distances(chosen, chosen), axis=1, kind="stable")
    rows = rng.integers(len(chosen), size=count)
    first = chosen[rows]
    second = chosen[neighbours[rows, rng.integers(near, size=count)]]
    spread = np.abs(second - first) * rng.standard_normal(first.shape) / 2
    return np.clip((first + second) / 2 + spread, 0, 1)


def beside(count: int, chosen: Array, rng: np.random.Generator) -> Array:
    """Points on the faces next to those chosen points that lie on the boundary; else none.

    Where the error was largest at a corner, the corner becomes a valley, and what is left of its
    hill moves onto the edges that meet there. So each point keeps all but one of the bounds that
    a chosen point lies on, and is random along the other axes.
    """
    at_bound = (chosen == 0) | (chosen == 1)
    on_boundary = np.flatnonzero(at_bound.any(axis=1))
    if not len(on_boundary):
        return chosen[:0]
    rows = rng.choice(on_boundary, count)
    stays = at_bound[rows]
    released_axes = rng.integers(chosen.shape[1], size=count)
    stays[np.arange(count), released_axes] = False
    return np.where(stays, chosen[rows], rng.random(stays.shape))


def local_maxima(points: Array, values: Array, count: int) -> Array:
    """The rows of up to `count` high points that no close neighbour exceeds: one per hill."""
    order = np.argsort(-values, kind="stable")
    # Ranks stretch each axis where the points crowd, so thin layers count as hills of their own.
    ranks = np.array([np.searchsorted(np.sort(axis), axis[order]) for axis in points.T], float).T
    close = min(_FEWEST_CLOSE + points.shape[1], _MOST_CLOSE)
    found: list[int] = []
    for first in range(0, len(points), _BLOCK):
        distances = _distances(ranks[first : first + _BLOCK], ranks)
        # The points are sorted, so those before one are the higher ones.
        end = first + len(distances)
        is_higher = np.tri(len(distances), end, first - 1, dtype=bool)
        to_higher = np.where(is_higher, distances[:, :end], np.inf).min(axis=1)
        nearer = np.count_nonzero(distances < to_higher[:, None], axis=1)
        found.extend(first + np.flatnonzero((nearer > close) | np.isinf(to_higher)))
        if len(found) >= count:
            break
    return order[found[:count]]


def distinct(points: Array) -> Array:
    """Drop repeated rows, keeping the order."""
    rows = {point.tobytes(): row for row, point in enumerate(points)}
    return points[list(rows.values())]


def nearest(queries: Array, points: Array) -> Array:
    """For each query, the row of the nearest of `points`."""
    return _distances(queries, points).argmin(axis=1)


@one_thread()
def _distances(queries: Array, points: Array) -> Array:
    """Squared distances, less a constant per query."""
    return np.einsum("ij,ij->i", points, points) - 2 * queries @ points.T
