"""KEPT FOR COMPATIBILITY with version 0.1, whose experiments were functions. Add nothing here.

The notebooks in `notebooks/paper` are the experiments, and say what each argument means. A test
holds these functions to their numbers. A table is here a list of dicts.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pdmlib import Box, Division, EmpiricalInterpolation, ReducedBasis, Result, gsm, pdm, verify
from pdmlib._support.arrays import Array
from pdmlib._support.storage import PathLike
from pdmlib.experiments._cache import stored
from pdmlib.experiments._runner import claims_table
from pdmlib.greedy import Objective
from pdmlib.problems import AffineProblem, gaussian_source, random_diffusion, thermal_block

Rows = list[dict[str, Any]]
_SAMPLING = {"PDM": None, "GSM-Random": "random", "GSM-LHS": "lhs"}
_RIVALS = ("PDM", "PDM with search", "GSM-Random", "GSM, fresh samples")


def keep_module_names(package: str) -> None:
    """Let the former modules, such as `pdmlib.experiments.paper`, stand for the package."""
    for name in ("applications", "claims", "drawings", "paper", "tables", "worst_case"):
        sys.modules[f"{package}.{name}"] = vars(sys.modules[package])[name] = sys.modules[package]


def select(rows: Rows, **wanted: Any) -> Rows:
    """The rows that have the wanted value in each named column."""
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def final_rows(rows: Rows) -> Rows:
    """The last row of each run."""
    keys = ("problem", "dimension", "stage", "method", "repeat")
    return list({tuple(map(row.get, keys)): row for row in rows}.values())


def show_table(rows: Rows, *columns: str) -> Any:
    """The rows, with the named columns or all, as Markdown for a notebook."""
    from IPython.display import Markdown

    def text(value: Any) -> str:
        return format(value, ".3g" if isinstance(value, float) else "," * (type(value) is not str))

    names = columns or list(rows[0])
    lines = [[name.replace("_", " ") for name in names], ["---"] * len(names)]
    lines += [[text(row[name]) for name in names] for row in rows]
    return Markdown("\n".join(f"| {' | '.join(line)} |" for line in lines))


def paper_claims(out: PathLike = ".") -> Rows:
    """The table of `claims.ipynb` for `out/data`."""
    names, _, *rows = (line[2:-2].split(" | ") for line in claims_table(Path(out)).splitlines())
    return [dict(zip(names, row, strict=True)) for row in rows]


def draw_figure(
    number: int, dimension: int = 6, dofs: int = 2371, seed: int = 0
) -> tuple[Any, Rows]:
    """Figure 1 to 8, and its coordinates."""
    from pdmlib.plots import drawings

    if number not in range(1, 9):
        raise ValueError(f"draw_figure draws Figures 1 to 8; Figure {number} has its own notebook.")
    square, cube = Division(Box([0, 0], [1, 1])), Division(Box([0] * 3, [1] * 3))
    angles, block = 0.7 - 2 * np.pi * np.arange(5) / 5, thermal_block(dimension // 2, 2, dofs)
    pentagon, point = (
        np.c_[np.cos(angles), np.sin(angles)],
        block.box.sample(1, seed=seed)[0].round(1),
    )
    sheet = [
        lambda: drawings.five_steps(square.after([0])),
        lambda: drawings.facets_and_vertices(square),
        lambda: drawings.point_and_facet(square[2]),
        lambda: drawings.division_in_3d(cube.after([2])),
        lambda: drawings.facet_of_a_cube(cube, cube[1].facets()[0]),
        lambda: drawings.hull_identity(pentagon, np.array([2.4, 2.0])),
        lambda: drawings.facet_rules(cube.after([2])[-1], cube[2]),
        lambda: drawings.blocks_and_temperature(block, point, block.solve(point)),
    ][number - 1]()
    return sheet.figure, sheet.rows


def thermal_runs(
    dimensions: Sequence[int], dofs: int = 2371, tol: float = 1e-12, samples: int = 0,
    seed: int = 0, repeats: int = 1, repeat_up_to: int = 10, out: PathLike | None = None,
) -> Rows:  # fmt: skip
    """The steps of the runs of Figures 9, 11 and 12."""
    rows: Rows = []
    for dimension in dimensions:
        for method in _SAMPLING:
            for repeat in range(repeats if dimension <= repeat_up_to else 1):
                steps = stored(out)(_thermal)(dimension, dofs, tol, samples, seed, method, repeat)
                rows += steps.drop(columns="point").to_dict("records")
    return rows


def thermal_verification(
    dimension: int, dofs: int = 2371, tol: float = 1e-12, samples: int = 0,
    verification_samples: int = 5000, seed: int = 0, out: PathLike | None = None,
) -> Rows:  # fmt: skip
    """The table of Figure 10."""
    problem, rows = thermal_block(dimension // 2, 2, dofs), []
    unseen = problem.box.sample(verification_samples, seed=seed + 2**31)
    for method in _SAMPLING:
        steps = stored(out)(_thermal)(dimension, dofs, tol, samples, seed, method, 0)
        errors = _basis(problem, steps["point"]).true_errors(unseen).max(axis=0)
        steps = steps[["dimension", "method", "basis_size"]]
        rows += steps.assign(verification_error=pd.Series(errors)).dropna().to_dict("records")
    return rows


def gaussian_runs(
    dofs: int = 2371, eim_tol: float = 1e-6, tol: float = 1e-10, eim_samples: int = 0,
    samples: int = 0, verification_samples: int = 1000, seed: int = 0, repeats: int = 1,
    out: PathLike | None = None,
) -> Rows:  # fmt: skip
    """The steps of the runs of Figures 13 and 14."""
    settings = dofs, eim_tol, tol, eim_samples, samples, verification_samples, seed
    tables = [stored(out)(_gaussian)(*settings, repeat) for repeat in range(repeats)]
    return [row for table in tables for row in table.to_dict("records")]


def worst_case_runs(
    problem: AffineProblem, tol: float, samples: int = 1000, fresh_samples: int = 100, seed: int = 0
) -> Rows:
    """One problem's part of the table `extra_worst_case`."""
    rows = []
    for method in _RIVALS:
        points, evaluations = _choose(method, problem, tol, samples, fresh_samples, seed)
        for size in np.unique(np.linspace(1, len(points), 7).round().astype(int)):
            row = {"method": method, "basis_size": size, "evaluations": evaluations[size - 1]}
            rows.append(row | _worst(problem, points[:size], seed))
    return rows


def high_dimension_runs(
    dimensions: Sequence[int], dofs: int = 600, tol: float = 1e-8,
    budgets: Sequence[int] = (10, 20, 40), samples: int = 1000, fresh_samples: int = 100,
    seed: int = 0,
) -> Rows:  # fmt: skip
    """The table `extra_high_dimension`."""
    sampling, runs = (samples, fresh_samples, seed), []
    for dimension in sorted(dimensions):
        problem = random_diffusion(dimension, dofs)
        runs += [(problem, "tolerance", m, _choose(m, problem, tol, *sampling)[0]) for m in _RIVALS]
    chosen = {m: _choose(m, problem, 0, *sampling, max(budgets))[0] for m in _RIVALS}
    chosen["Random points"] = problem.box.sample(max(budgets), seed=seed)
    runs += [(problem, "budget", m, chosen[m][:budget]) for m in chosen for budget in budgets]
    return [
        {"dimension": of.box.dim, "limit": limit, "method": method} | _worst(of, points, seed)
        for of, limit, method, points in runs
    ]


def compare_samplers(
    new_objective: Callable[[], Objective], box: Box, score: Callable[[Array], float],
    budgets: Sequence[int], repeats: int = 5, samples: int = 1000,
) -> Rows:  # fmt: skip
    """`score(points)` for random points, LHS, GSM and PDM with and without search, per budget."""
    rows = []
    for seed in range(repeats):
        training = box.sample(samples, seed=seed)
        run: Any = {
            "max_points": max(budgets),
            "start": training[0],
            "seed": seed,
            "progress": False,
        }
        greedy = {
            "GSM-Random": gsm(new_objective(), training, **run).points,
            "PDM": pdm(new_objective(), box, **run).points,
            "PDM with search": pdm(new_objective(), box, search=True, **run).points,
        }
        for n in budgets:
            blind = {
                f"{kind} points": box.sample(n, kind.lower(), seed) for kind in ("Random", "LHS")
            }
            rows += [
                {"method": method, "repeat": seed, "points": n, "score": float(score(points[:n]))}
                for method, points in (blind | greedy).items()
            ]
    return rows


def _run(
    objective: Objective, box: Box, method: str, count: int, seed: int, repeat: int, tol: float,
    lazy: bool | None = None,
) -> Result:  # fmt: skip
    if kind := _SAMPLING[method]:
        return gsm(
            objective, box.sample(count, kind, seed + repeat), tol, lazy=lazy, progress=False
        )
    start = box.sample(1, seed=seed + repeat)[0] if repeat else None
    return pdm(objective, box, tol, start=start, lazy=lazy, progress=False)


def _steps(run: Result, **labels: Any) -> pd.DataFrame:
    steps = {"basis_size": np.arange(len(run.points)) + 1, "training_error": run.errors}
    counts = {"candidates": run.candidates, "samples_evaluated": run.candidates.cumsum()}
    return pd.DataFrame(labels | steps | counts)


def _thermal(
    dimension: int, dofs: int, tol: float, samples: int, seed: int, method: str, repeat: int
) -> pd.DataFrame:
    rb = _basis(thermal_block(dimension // 2, 2, dofs), [])
    run = _run(rb, rb.problem.box, method, samples or 2**dimension, seed, repeat, tol)
    steps = _steps(run, dimension=dimension, method=method, repeat=repeat, stop=str(run.stop))
    return steps.assign(computed_lazily=run.evaluations, point=run.points.tolist())


def _gaussian(
    dofs: int, eim_tol: float, tol: float, eim_samples: int, samples: int,
    verification_samples: int, seed: int, repeat: int,
) -> pd.DataFrame:  # fmt: skip
    source, tables, counts = gaussian_source(dofs), [], {"EIM": eim_samples, "basis": samples}
    unseen = source.box.sample(verification_samples, seed=seed + 2**31)
    for method in ("PDM", "GSM-Random"):
        eim, spent = EmpiricalInterpolation(source.source), {"samples_evaluated": 0, "seconds": 0}
        for stage, goal in {"EIM": eim_tol, "basis": tol}.items():
            objective = eim if stage == "EIM" else ReducedBasis(source.affine(eim), "residual")
            with threadpool_limits(1):
                run = _run(objective, source.box, method, counts[stage], seed, repeat, goal, False)
            counts[stage] = counts[stage] or int(run.candidates[-1])
            steps = _steps(run, stage=stage, method=method, repeat=repeat).assign(
                seconds=run.seconds, verification_error=objective.true_errors(unseen).max(axis=0)
            )
            tables.append(steps.assign(**{name: steps[name] + spent[name] for name in spent}))
            spent = {name: steps[name].iloc[-1] for name in spent}
    return pd.concat(tables)


def _basis(problem: AffineProblem, points: Any) -> ReducedBasis:
    rb = ReducedBasis(problem, "residual")
    for point in points:
        rb.extend(point)
    return rb


def _worst(problem: AffineProblem, points: Array, seed: int) -> dict[str, Any]:
    report = verify(_basis(problem, points), samples=100, corners=256, seed=seed)
    return {"basis_size": len(points), "worst_error": float(report.worst[-1])}


def _choose(
    method: str, problem: AffineProblem, tol: float, samples: int, fresh: int, seed: int,
    budget: int = 1000,
) -> tuple[Array, Array]:  # fmt: skip
    rb, box = _basis(problem, []), problem.box
    if method == "GSM-Random":
        run = gsm(rb, box.sample(samples, seed=seed), tol, 0, budget, progress=False)
    elif method.startswith("PDM"):
        run = pdm(rb, box, tol, 0, budget, search=method != "PDM", seed=seed, progress=False)
    else:
        points: list[Array] = []
        rng, point, error = np.random.default_rng(seed), box.center, np.inf
        while error > tol and len(points) < budget and rb.extend(point):
            points.append(point)
            candidates = box.sample(fresh, seed=int(rng.integers(2**32)))
            errors = rb.evaluate(candidates)
            point, error = candidates[errors.argmax()], errors.max()
        return np.array(points), fresh * (np.arange(len(points)) + 1)
    return run.points, run.evaluations
