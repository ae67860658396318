"""The true worst error, by a search that shares no code with pdmlib's and costs far more.

Reduced-basis errors come from the error vector and SciPy's own solvers; ascents are L-BFGS-B.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits


def start_points(dim, count):
    """Corners (all, up to 16,384), uniform, boundary-heavy and face points of the unit cube."""
    rng = np.random.default_rng(2**31)
    shape = count, dim
    corners = (
        list(itertools.product([0, 1], repeat=dim)) if dim <= 14 else rng.integers(2, size=shape)
    )
    faces = np.where(rng.random(shape) < 0.7, rng.integers(2, size=shape), rng.random(shape))
    return np.vstack([corners, rng.random(shape), rng.beta(0.2, 0.2, shape), faces])


@threadpool_limits.wrap(1)
def worst(errors, box, count, ascents, slope=None):
    """The largest of `errors(points)`; `slope(point)` gives the error and its gradient."""
    width = box.upper - box.lower

    def at(unit):
        return errors(box.lower + width * np.atleast_2d(unit))

    def downhill(unit):
        if slope:
            value, gradient = slope(box.lower + width * unit)
            return -value / scale, -gradient * width / scale
        steps = np.where(unit > 0.5, -1e-5, 1e-5)
        value, *moved = at(np.vstack([unit, unit + np.diag(steps)]))
        return -value / scale, -(np.array(moved) - value) / steps / scale

    starts = start_points(box.dim, count)
    values = np.concatenate([at(part) for part in np.array_split(starts, len(starts) // 200 + 1)])
    best = scale = values.max()
    order = np.argsort(-values)
    for unit in starts[[*order[:ascents], *order[ascents::20][:ascents]]]:
        options = {"maxfun": 60}
        top = minimize(downhill, unit, jac=True, bounds=[(0, 1)] * box.dim, options=options)
        best = max(best, -top.fun * scale)
    return best


def interpolation_errors(function, basis, indices):
    lagrange = np.linalg.solve(basis[indices].T, basis.T)

    def errors(points):
        values = function(points)
        return np.abs(values - values[:, indices] @ lagrange).max(axis=1)

    return errors


class EnergyJudge:
    """Judges bases of one symmetric, banded problem; the start points are solved once for all."""

    def __init__(self, problem, count=2000, ascents=30):
        self.problem, self.count, self.ascents = problem, count, ascents
        entries = sum(map(abs, problem.matrices)).tocoo()
        self.offsets = np.unique(np.abs(entries.row - entries.col))
        self.diagonals = np.array(
            [[np.pad(m.diagonal(-k), (0, k)) for k in self.offsets] for m in problem.matrices]
        )
        self.solved = {}

    def worst(self, basis):
        problem, stacked = self.problem, sparse.vstack(self.problem.matrices, format="csr")
        basis = np.linalg.qr(basis)[0]
        projected = np.array([basis.T @ (matrix @ basis) for matrix in problem.matrices])

        def parts(point):
            weights, load = problem.matrix_weights(point)[0], problem.load(point)
            reduced = basis @ np.linalg.solve(np.tensordot(weights, projected, 1), load @ basis)
            error = self.solve(point, weights, load) - reduced
            return weights, error, reduced, (stacked @ error).reshape(len(weights), -1)

        def errors(points):
            return np.array([w @ terms @ error for w, error, _, terms in map(parts, points)])

        def slope(point):
            weights, error, reduced, terms = parts(point)
            moved = point + 1e-6 * np.eye(len(point))
            by_weight = -terms @ (error + 2 * reduced)
            by_load = 2 * problem.loads @ error
            gradient = (problem.matrix_weights(moved) - weights) @ by_weight
            gradient += (problem.load_weights(moved) - problem.load_weights(point)) @ by_load
            return weights @ terms @ error, gradient / 1e-6

        return worst(errors, problem.box, self.count, self.ascents, slope)

    def solve(self, point, weights, load):
        if point.tobytes() not in self.solved:
            band = np.zeros((self.offsets[-1] + 1, len(load)))
            band[self.offsets] = np.tensordot(weights, self.diagonals, 1)
            self.solved[point.tobytes()] = solveh_banded(band, load, lower=True)
        return self.solved[point.tobytes()]
