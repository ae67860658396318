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
    budget: int = 20,
    samples: int = 1000,
    fresh_samples: int = 100,
    seed: int = 0,
) -> _Table:
    """On `random_diffusion`: the true worst error at the stop, and after `budget` points."""
    rows = []
    for dimension in dimensions:
        problem = random_diffusion(dimension, dofs)
        runs = {m: _choose(m, problem, tol, samples, fresh_samples, seed)[0] for m in _METHODS}
        budgeted = {
            m: _choose(m, problem, 0, samples, fresh_samples, seed, budget)[0] for m in runs
        }
        budgeted["Random points"] = problem.box.sample(budget, seed=seed)
        for limit, chosen in {"tolerance": runs, "budget": budgeted}.items():
            for method, points in chosen.items():
                row = {"dimension": dimension, "limit": limit, "method": method}
                rows.append(
                    row | {"basis_size": len(points), "worst_error": _worst(problem, points, seed)}
                )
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
