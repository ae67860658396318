"""Greedy and blind ways to spend the same budget of points, side by side."""

from collections.abc import Callable, Sequence

from pdmlib._arrays import Array
from pdmlib.experiments.tables import _Table
from pdmlib.geometry import Box
from pdmlib.greedy import Objective, gsm, pdm


def compare_samplers(
    new_objective: Callable[[], Objective],
    box: Box,
    score: Callable[[Array], float],
    budgets: Sequence[int],
    repeats: int = 5,
    samples: int = 1000,
) -> _Table:
    """`score(points)` for random points, LHS, GSM and PDM with and without search, per budget.

    Each repeat has its own seed, and starts all greedy methods at the same random point.
    """
    rows = []
    for seed in range(repeats):
        training, most = box.sample(samples, seed=seed), max(budgets)
        greedy = {"GSM-Random": gsm(new_objective(), training, max_points=most, progress=False)}
        for method, search in {"PDM": False, "PDM with search": True}.items():
            greedy[method] = pdm(
                new_objective(),
                box,
                0,
                0,
                most,
                training[0],
                search=search,
                seed=seed,
                progress=False,
            )
        for budget in budgets:
            designs = {
                "Random points": box.sample(budget, "random", seed),
                "LHS points": box.sample(budget, "lhs", seed),
                **{method: result.points[:budget] for method, result in greedy.items()},
            }
            rows += [
                {"method": method, "repeat": seed, "points": budget, "score": float(score(points))}
                for method, points in designs.items()
            ]
    return rows
