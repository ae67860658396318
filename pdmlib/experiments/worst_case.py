"""Beyond the paper: the true worst error of four ways to choose points, with its error J."""

from collections.abc import Sequence

import numpy as np

from pdmlib._arrays import Array
from pdmlib.experiments.tables import _Table
from pdmlib.greedy import gsm, pdm
from pdmlib.objectives import ReducedBasis
from pdmlib.problems import AffineProblem, random_diffusion
from pdmlib.verification import verify

_METHODS = ("PDM", "PDM with search", "GSM-Random", "GSM, fresh samples")
_SIZES_MEASURED = 7


def worst_case_runs(
    problem: AffineProblem, tol: float, samples: int = 1000, fresh_samples: int = 100, seed: int = 0
) -> _Table:
    """Each method's true worst error at a few basis sizes, the last where it stopped."""
    rows = []
    for method in _METHODS:
        points, evaluations = _choose(method, problem, tol, samples, fresh_samples, seed)
        for size in np.unique(np.linspace(1, len(points), _SIZES_MEASURED).round().astype(int)):
            row = {"method": method, "basis_size": size, "evaluations": evaluations[size - 1]}
            rows.append(row | {"worst_error": _worst(problem, points[:size], seed)})
    return rows


def high_dimension_runs(
    dimensions: Sequence[int],
    dofs: int = 600,
    tol: float = 1e-8,
    budgets: Sequence[int] = (10, 20, 40),
    samples: int = 1000,
    fresh_samples: int = 100,
    seed: int = 0,
) -> _Table:
    """The true worst error on `random_diffusion`.

    Rows with the limit "tolerance" are where each method stops; those with "budget" are after
    a fixed number of points, in the largest dimension.
    """
    rows: _Table = []
    sampling = samples, fresh_samples, seed

    def measure(limit: str, method: str, points: Array) -> None:
        row = {"dimension": problem.box.dim, "limit": limit, "method": method}
        rows.append(row | {"basis_size": len(points), "worst_error": _worst(problem, points, seed)})

    for dimension in sorted(dimensions):
        problem = random_diffusion(dimension, dofs)
        for method in _METHODS:
            measure("tolerance", method, _choose(method, problem, tol, *sampling)[0])
    chosen = {m: _choose(m, problem, 0, *sampling, max(budgets))[0] for m in _METHODS}
    chosen["Random points"] = problem.box.sample(max(budgets), seed=seed)
    for method, points in chosen.items():
        for budget in budgets:
            measure("budget", method, points[:budget])
    return rows


def _choose(
    method: str,
    problem: AffineProblem,
    tol: float,
    samples: int,
    fresh_samples: int,
    seed: int,
    budget: int = 1000,
) -> tuple[Array, Array]:
    """The chosen points, and the evaluations of J up to each."""
    rb, box = ReducedBasis(problem, "residual"), problem.box
    if method == "GSM-Random":
        result = gsm(rb, box.sample(samples, seed=seed), tol, max_points=budget, progress=False)
    elif method.startswith("PDM"):
        search = method != "PDM"
        result = pdm(rb, box, tol, max_points=budget, search=search, seed=seed, progress=False)
    else:
        points: list[Array] = []
        rng, point, error = np.random.default_rng(seed), box.center, np.inf
        while error > tol and len(points) < budget and rb.extend(point):
            points.append(point)
            fresh = box.sample(fresh_samples, seed=int(rng.integers(2**32)))
            errors = rb.evaluate(fresh)
            point, error = fresh[errors.argmax()], errors.max()
        return np.array(points), fresh_samples * (np.arange(len(points)) + 1)
    return result.points, result.evaluations


def _worst(problem: AffineProblem, points: Array, seed: int) -> float:
    rb = ReducedBasis(problem, "residual")
    for point in points:
        rb.extend(point)
    return float(verify(rb, samples=100, corners=256, seed=seed).worst[-1])
