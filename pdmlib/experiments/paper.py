"""The paper's two experiments, with its error and its algorithms.

Repeat 0 starts PDM at the centre, and further repeats at random points. GSM draws its samples
from `seed + repeat`. With `out`, runs are kept in `out/build/runs` for the next figure.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pdmlib._arrays import Array
from pdmlib._storage import PathLike
from pdmlib.experiments._cache import cached
from pdmlib.experiments.tables import _rows, _Table
from pdmlib.geometry import Box
from pdmlib.greedy import Objective, Result, gsm, pdm
from pdmlib.objectives import EmpiricalInterpolation, ReducedBasis
from pdmlib.problems import gaussian_source, thermal_block

_SAMPLING = {"PDM": None, "GSM-Random": "random", "GSM-LHS": "lhs"}
_UNSEEN = 2**31  # added to the seed, so that no verification sample is a training sample


def thermal_runs(
    dimensions: Sequence[int],
    dofs: int = 2371,
    tol: float = 1e-12,
    samples: int = 0,
    seed: int = 0,
    repeats: int = 1,
    repeat_up_to: int = 10,
    out: PathLike | None = None,
) -> _Table:
    """One row per step of PDM, GSM-Random and GSM-LHS on the thermal block.

    GSM gets `samples` samples, or 2^d for 0. Dimensions above `repeat_up_to` run once.
    """
    return [
        {name: value for name, value in row.items() if name != "point"}
        for dimension in dimensions
        for method in _SAMPLING
        for repeat in range(repeats if dimension <= repeat_up_to else 1)
        for row in cached(out, _thermal_run, dimension, dofs, tol, samples, seed, method, repeat)
    ]


def thermal_verification(
    dimension: int,
    dofs: int = 2371,
    tol: float = 1e-12,
    samples: int = 0,
    verification_samples: int = 5000,
    seed: int = 0,
    out: PathLike | None = None,
) -> _Table:
    """Each method's largest error on the same random samples, per basis size."""
    problem, rows = thermal_block(dimension // 2, 2, dofs), []
    points = problem.box.sample(verification_samples, seed=seed + _UNSEEN)
    for method in _SAMPLING:
        rb = ReducedBasis(problem, "residual")
        for row in cached(out, _thermal_run, dimension, dofs, tol, samples, seed, method, 0):
            rb.extend(row["point"])
        errors = rb.true_errors(points).max(axis=0)
        fixed = {"dimension": dimension, "method": method}
        rows += _rows(fixed, basis_size=range(1, len(errors) + 1), verification_error=errors)
    return rows


def gaussian_runs(
    dofs: int = 2371,
    eim_tol: float = 1e-6,
    tol: float = 1e-10,
    eim_samples: int = 0,
    samples: int = 0,
    verification_samples: int = 1000,
    seed: int = 0,
    repeats: int = 1,
    out: PathLike | None = None,
) -> _Table:
    """One row per step of both stages, "EIM" and "basis", for PDM and GSM-Random.

    For a sample count of 0, GSM gets as many samples as PDM ended that stage with barycenters.
    Both run eagerly and serially. Seconds and counts of the basis stage include those of EIM.
    """
    settings = dofs, eim_tol, tol, eim_samples, samples, verification_samples, seed
    return [
        row for repeat in range(repeats) for row in cached(out, _gaussian_run, *settings, repeat)
    ]


def _greedy(
    objective: Objective, box: Box, method: str, count: int, seed: int, repeat: int, **options: Any
) -> Result:
    if sampling := _SAMPLING[method]:
        return gsm(objective, box.sample(count, sampling, seed + repeat), progress=False, **options)
    start = box.sample(1, seed=seed + repeat)[0] if repeat else None
    return pdm(objective, box, start=start, progress=False, **options)


def _steps(result: Result) -> dict[str, Array]:
    return {
        "basis_size": np.arange(len(result.points)) + 1,
        "training_error": result.errors,
        "candidates": result.candidates,
        "samples_evaluated": result.candidates.cumsum(),
    }


def _thermal_run(
    dimension: int, dofs: int, tol: float, samples: int, seed: int, method: str, repeat: int
) -> _Table:
    problem = thermal_block(dimension // 2, 2, dofs)
    rb = ReducedBasis(problem, "residual")
    result = _greedy(rb, problem.box, method, samples or 2**dimension, seed, repeat, tol=tol)
    fixed = {"dimension": dimension, "method": method, "repeat": repeat, "stop": str(result.stop)}
    return _rows(fixed, **_steps(result), computed_lazily=result.evaluations, point=result.points)


def _gaussian_run(
    dofs: int,
    eim_tol: float,
    tol: float,
    eim_samples: int,
    samples: int,
    verification_samples: int,
    seed: int,
    repeat: int,
) -> _Table:
    source, rows = gaussian_source(dofs), []
    points = source.box.sample(verification_samples, seed=seed + _UNSEEN)
    counts = {"EIM": eim_samples, "basis": samples}
    for method in ("PDM", "GSM-Random"):
        eim, seconds, evaluated = EmpiricalInterpolation(source.source), 0.0, 0
        for stage, goal in {"EIM": eim_tol, "basis": tol}.items():
            objective = eim if stage == "EIM" else ReducedBasis(source.affine(eim), "residual")
            run = objective, source.box, method, counts[stage], seed, repeat
            with threadpool_limits(1):  # more cores would favour GSM's larger batches
                result = _greedy(*run, tol=goal, lazy=False)
            counts[stage] = counts[stage] or int(result.candidates[-1])
            steps = _steps(result)
            steps["samples_evaluated"] += evaluated
            steps["seconds"] = seconds + result.seconds
            steps["verification_error"] = objective.true_errors(points).max(axis=0)
            seconds, evaluated = steps["seconds"][-1], steps["samples_evaluated"][-1]
            rows += _rows({"stage": stage, "method": method, "repeat": repeat}, **steps)
    return rows
