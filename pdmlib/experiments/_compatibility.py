"""KEPT FOR COMPATIBILITY with version 0.1, whose experiments were functions. Add nothing here.

The notebooks in `notebooks/paper` are the experiments, and a test holds these functions to their
numbers. A table is here a list of dicts.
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
from pdmlib.experiments._figure_notebooks import claims_table
from pdmlib.greedy import Objective
from pdmlib.problems import AffineProblem, gaussian_source, random_diffusion, thermal_block

Rows = list[dict[str, Any]]
_METHODS = ("PDM", "GSM-Random", "GSM-LHS")
_RIVALS = ("PDM", "PDM with search", "GSM-Random", "GSM, fresh samples")
_UNSEEN = 2**31  # added to the seed, so that the verification's points are not a run's samples
_VERIFIED_SIZES = 7  # per curve; few, since each takes a search of the box


def keep_module_names(package: str) -> None:
    """Let the former modules, such as `pdmlib.experiments.paper`, stand for the package."""
    module = sys.modules[package]
    for name in ("applications", "claims", "drawings", "paper", "tables", "worst_case"):
        sys.modules[f"{package}.{name}"] = module
        setattr(module, name, module)


def select(rows: Rows, **wanted: Any) -> Rows:
    """The rows that have the wanted value in each named column.

    Parameters
    ----------
    rows
        A list of dicts.
    **wanted
        A value per column, such as `method="PDM"`.

    Returns
    -------
    rows : list of dict
        The matching rows, in their order.
    """
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def final_rows(rows: Rows) -> Rows:
    """The last row of each run.

    Parameters
    ----------
    rows
        The steps of several runs, as `thermal_runs` gives them.

    Returns
    -------
    rows : list of dict
        One for each problem, dimension, stage, method and repeat.
    """
    keys = ("problem", "dimension", "stage", "method", "repeat")
    last_of_run = {tuple(map(row.get, keys)): row for row in rows}
    return list(last_of_run.values())


def show_table(rows: Rows, *columns: str) -> Any:
    """A table for a notebook to show.

    Parameters
    ----------
    rows
        A list of dicts.
    *columns
        The columns to show; all by default.

    Returns
    -------
    table : IPython.display.Markdown
        The table, with floats rounded to three digits.
    """
    from IPython.display import Markdown

    def text(value: Any) -> str:
        if isinstance(value, str):
            return value
        return format(value, ".3g" if isinstance(value, float) else ",")

    names = columns or list(rows[0])
    lines = [[name.replace("_", " ") for name in names], ["---"] * len(names)]
    lines += [[text(row[name]) for name in names] for row in rows]
    return Markdown("\n".join(f"| {' | '.join(line)} |" for line in lines))


def paper_claims(out: PathLike = ".") -> Rows:
    """Judge the paper's claims, by running `claims.ipynb`.

    Parameters
    ----------
    out
        The folder whose `data/` holds the figures' numbers.

    Returns
    -------
    rows : list of dict
        The "claim", what was "measured", and the "verdict".
    """
    lines = claims_table(Path(out)).splitlines()
    names, _rule, *rows = [line.strip("| ").split(" | ") for line in lines]
    return [dict(zip(names, row, strict=True)) for row in rows]


def draw_figure(
    number: int, dimension: int = 6, dofs: int = 2371, seed: int = 0
) -> tuple[Any, Rows]:
    """Draw one of the paper's Figures 1 to 8.

    Parameters
    ----------
    number
        Which figure.
    dimension, dofs, seed
        For Figure 8: the number of blocks, of unknowns, and the seed of the conductivities.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The picture.
    rows : list of dict
        The coordinates of what it shows.
    """
    from pdmlib.plots import drawings

    square = Division(Box([0, 0], [1, 1]))
    cube = Division(Box([0, 0, 0], [1, 1, 1]))
    match number:
        case 1:
            sheet = drawings.five_steps(square.after([0]))
        case 2:
            sheet = drawings.facets_and_vertices(square)
        case 3:
            sheet = drawings.point_and_facet(square[2])
        case 4:
            sheet = drawings.division_in_3d(cube.after([2]))
        case 5:
            sheet = drawings.facet_of_a_cube(cube, cube[1].facets()[0])
        case 6:
            angles = 0.7 - 2 * np.pi * np.arange(5) / 5
            pentagon = np.column_stack([np.cos(angles), np.sin(angles)])
            sheet = drawings.hull_identity(pentagon, np.array([2.4, 2.0]))
        case 7:
            sheet = drawings.facet_rules(cube.after([2])[-1], cube[2])
        case 8:
            block = thermal_block(dimension // 2, 2, dofs)
            point = block.box.sample(1, seed=seed)[0].round(1)
            sheet = drawings.blocks_and_temperature(block, point, block.solve(point))
        case _:
            raise ValueError(
                f"draw_figure draws Figures 1 to 8; Figure {number} has its own notebook."
            )
    return sheet.figure, sheet.rows


def thermal_runs(
    dimensions: Sequence[int], dofs: int = 2371, tol: float = 1e-12, samples: int = 0,
    seed: int = 0, repeats: int = 1, repeat_up_to: int = 10, out: PathLike | None = None,
) -> Rows:  # fmt: skip
    """The runs of Figures 9, 11 and 12: PDM and GSM on the thermal block.

    Parameters
    ----------
    dimensions
        The numbers of blocks, each even.
    dofs
        The mesh's number of unknowns, roughly.
    tol
        The tolerance for the squared error.
    samples
        The size of GSM's sample; 0 stands for 2^d.
    seed
        Seeds all that is random.
    repeats, repeat_up_to
        How often each method runs, and up to which dimension; above it, once.
    out
        The folder in which the runs are stored; None stores nothing.

    Returns
    -------
    rows : list of dict
        One for each step of each run.
    """
    rows: Rows = []
    for dimension in dimensions:
        runs = repeats if dimension <= repeat_up_to else 1
        for method in _METHODS:
            for repeat in range(runs):
                steps = stored(out)(_thermal)(dimension, dofs, tol, samples, seed, method, repeat)
                rows += steps.drop(columns="point").to_dict("records")
    return rows


def thermal_verification(
    dimension: int, dofs: int = 2371, tol: float = 1e-12, samples: int = 0,
    verification_samples: int = 5000, seed: int = 0, out: PathLike | None = None,
) -> Rows:  # fmt: skip
    """The table of Figure 10: the errors of the thermal block's bases at new points.

    Parameters
    ----------
    dimension
        The number of blocks, which is even.
    dofs, tol, samples, seed, out
        As in `thermal_runs`.
    verification_samples
        The number of new random points.

    Returns
    -------
    rows : list of dict
        The largest error for each method and basis size.
    """
    problem = thermal_block(dimension // 2, 2, dofs)
    unseen = problem.box.sample(verification_samples, seed=seed + _UNSEEN)
    rows = []
    for method in _METHODS:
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
    """The runs of Figures 13 and 14: EIM of the Gaussian source, and then a reduced basis.

    Parameters
    ----------
    dofs
        The mesh's number of unknowns, roughly.
    eim_tol, tol
        The tolerances of the two stages.
    eim_samples, samples
        The size of GSM's sample in each stage; 0 stands for PDM's last number of barycenters.
    verification_samples
        The number of new random points at which the errors are measured.
    seed
        Seeds all that is random.
    repeats
        How often each method runs.
    out
        The folder in which the runs are stored; None stores nothing.

    Returns
    -------
    rows : list of dict
        One for each step of each stage of each run.
    """
    settings = dofs, eim_tol, tol, eim_samples, samples, verification_samples, seed
    tables = [stored(out)(_gaussian)(*settings, repeat) for repeat in range(repeats)]
    return [row for table in tables for row in table.to_dict("records")]


def worst_case_runs(
    problem: AffineProblem, tol: float, samples: int = 1000, fresh_samples: int = 100, seed: int = 0
) -> Rows:
    """One problem's part of the table `extra_worst_case`: true worst errors of four methods.

    Parameters
    ----------
    problem
        A coercive affine problem.
    tol
        The tolerance for the squared error.
    samples, fresh_samples
        The size of GSM's fixed sample, and of the one that is drawn anew at each step.
    seed
        Seeds all that is random.

    Returns
    -------
    rows : list of dict
        The evaluations and the worst error of each method, at up to seven basis sizes.
    """
    rows = []
    for method in _RIVALS:
        points, evaluations = _choose(method, problem, tol, samples, fresh_samples, seed)
        sizes = np.linspace(1, len(points), _VERIFIED_SIZES).round().astype(int)
        for size in np.unique(sizes):
            row = {"method": method, "basis_size": size, "evaluations": evaluations[size - 1]}
            rows.append(row | _worst(problem, points[:size], seed))
    return rows


def high_dimension_runs(
    dimensions: Sequence[int], dofs: int = 600, tol: float = 1e-8,
    budgets: Sequence[int] = (10, 20, 40), samples: int = 1000, fresh_samples: int = 100,
    seed: int = 0,
) -> Rows:  # fmt: skip
    """The table `extra_high_dimension`: true worst errors on the random diffusion problem.

    Parameters
    ----------
    dimensions
        The numbers of parameters. At each, every method runs to its tolerance.
    dofs
        The mesh's number of unknowns, roughly.
    tol
        The tolerance for the squared error.
    budgets
        Basis sizes at which the methods are also compared, in the highest dimension.
    samples, fresh_samples
        The size of GSM's fixed sample, and of the one that is drawn anew at each step.
    seed
        Seeds all that is random.

    Returns
    -------
    rows : list of dict
        The basis size and the worst error of each run.
    """
    rows: Rows = []

    def add_row(limit: str, method: str, points: Array) -> None:
        row = {"dimension": dimension, "limit": limit, "method": method}
        rows.append(row | _worst(problem, points, seed))

    for dimension in sorted(dimensions):
        problem = random_diffusion(dimension, dofs)
        for method in _RIVALS:
            points, _ = _choose(method, problem, tol, samples, fresh_samples, seed)
            add_row("tolerance", method, points)
    # The budgets are compared on the last problem, which has the highest dimension.
    for method in (*_RIVALS, "Random points"):
        if method == "Random points":
            points = problem.box.sample(max(budgets), seed=seed)
        else:
            points, _ = _choose(method, problem, 0, samples, fresh_samples, seed, max(budgets))
        for budget in budgets:
            add_row("budget", method, points[:budget])
    return rows


def compare_samplers(
    new_objective: Callable[[], Objective], box: Box, score: Callable[[Array], float],
    budgets: Sequence[int], repeats: int = 5, samples: int = 1000,
) -> Rows:  # fmt: skip
    """Score the points of random sampling, LHS, GSM, and PDM with and without the search.

    Parameters
    ----------
    new_objective
        Makes an empty objective.
    box
        Where the parameters lie.
    score
        Maps the chosen points (n, d) to a number.
    budgets
        The numbers of points to score.
    repeats
        How many seeds to try.
    samples
        The size of GSM's sample.

    Returns
    -------
    rows : list of dict
        The score for each repeat, budget and method.
    """
    rows = []
    for seed in range(repeats):
        training = box.sample(samples, seed=seed)
        options: Any = {"max_points": max(budgets), "start": training[0], "progress": False}
        greedy = {
            "GSM-Random": gsm(new_objective(), training, **options).points,
            "PDM": pdm(new_objective(), box, **options).points,
            "PDM with search": pdm(new_objective(), box, search=True, seed=seed, **options).points,
        }
        for budget in budgets:
            blind = {
                "Random points": box.sample(budget, "random", seed),
                "LHS points": box.sample(budget, "lhs", seed),
            }
            for method, points in (blind | greedy).items():
                value = float(score(points[:budget]))
                rows.append({"method": method, "repeat": seed, "points": budget, "score": value})
    return rows


def _run(
    objective: Objective, box: Box, method: str, count: int, seed: int, repeat: int, tol: float,
    lazy: bool | None = None,
) -> Result:  # fmt: skip
    """One run of the paper. GSM gets `count` samples; PDM's further repeats start at random."""
    if method == "PDM":
        start = box.sample(1, seed=seed + repeat)[0] if repeat else None
        return pdm(objective, box, tol, start=start, lazy=lazy, progress=False)
    kind = "lhs" if method == "GSM-LHS" else "random"
    samples = box.sample(count, kind, seed + repeat)
    return gsm(objective, samples, tol, lazy=lazy, progress=False)


def _steps(run: Result, **labels: Any) -> pd.DataFrame:
    columns = {
        "basis_size": np.arange(len(run.points)) + 1,
        "training_error": run.errors,
        "candidates": run.candidates,
        "samples_evaluated": run.candidates.cumsum(),
    }
    return pd.DataFrame(labels | columns)


def _thermal(
    dimension: int, dofs: int, tol: float, samples: int, seed: int, method: str, repeat: int
) -> pd.DataFrame:
    problem = thermal_block(dimension // 2, 2, dofs)
    if samples == 0:
        samples = 2**dimension
    run = _run(_basis(problem), problem.box, method, samples, seed, repeat, tol)
    steps = _steps(run, dimension=dimension, method=method, repeat=repeat, stop=str(run.stop))
    return steps.assign(computed_lazily=run.evaluations, point=run.points.tolist())


def _gaussian(
    dofs: int, eim_tol: float, tol: float, eim_samples: int, samples: int,
    verification_samples: int, seed: int, repeat: int,
) -> pd.DataFrame:  # fmt: skip
    source = gaussian_source(dofs)
    unseen = source.box.sample(verification_samples, seed=seed + _UNSEEN)
    counts = {"EIM": eim_samples, "basis": samples}

    def train(objective: Any, method: str, stage: str, tol: float) -> pd.DataFrame:
        with threadpool_limits(1):
            run = _run(objective, source.box, method, counts[stage], seed, repeat, tol, lazy=False)
        if not counts[stage]:  # PDM runs first, and GSM gets as many samples as it ends with
            counts[stage] = run.candidates[-1]
        steps = _steps(run, stage=stage, method=method, repeat=repeat)
        errors = objective.true_errors(unseen).max(axis=0)
        return steps.assign(seconds=run.seconds, verification_error=errors)

    tables = []
    for method in ("PDM", "GSM-Random"):
        eim = EmpiricalInterpolation(source.source)
        first = train(eim, method, "EIM", eim_tol)
        second = train(_basis(source.affine(eim)), method, "basis", tol)
        for cost in ("samples_evaluated", "seconds"):  # they add up over both stages
            second[cost] += first[cost].iloc[-1]
        tables += [first, second]
    return pd.concat(tables)


def _basis(problem: AffineProblem, points: Any = ()) -> ReducedBasis:
    """A basis with the paper's error, and the snapshots at `points`."""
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
    """The points of one of the rivals, and its evaluations up to each."""
    rb = _basis(problem)
    box = problem.box
    if method == "GSM, fresh samples":
        points = _from_fresh_samples(rb, box, tol, fresh, seed, budget)
        return points, fresh * (np.arange(len(points)) + 1)
    if method == "GSM-Random":
        run = gsm(rb, box.sample(samples, seed=seed), tol, max_points=budget, progress=False)
    else:
        search = method == "PDM with search"
        run = pdm(rb, box, tol, max_points=budget, search=search, seed=seed, progress=False)
    return run.points, run.evaluations


def _from_fresh_samples(
    rb: ReducedBasis, box: Box, tol: float, count: int, seed: int, budget: int
) -> Array:
    """The points of a greedy run that draws `count` new candidates at each step."""
    rng = np.random.default_rng(seed)
    points: list[Array] = []
    point = box.center
    while len(points) < budget and rb.extend(point):
        points.append(point)
        candidates = box.sample(count, seed=int(rng.integers(2**32)))
        errors = rb.evaluate(candidates)
        if errors.max() <= tol:
            break
        point = candidates[errors.argmax()]
    return np.array(points)
