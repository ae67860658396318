"""Design and active learning beside random points, LHS and GSM: median (range) of 5 seeds."""

import numpy as np
import pandas as pd
from measure import print_table
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from pdmlib import Box, gsm, pdm
from pdmlib.objectives import ActiveLearning, OptimalDesign


def linear(points):
    return np.column_stack([np.ones(len(points)), points])


def designs(new_objective, box, count, seed):
    """`count` points by each method. The greedy ones all start at the same random point."""
    training = box.sample(1000, seed=seed)
    run = {"max_points": count, "start": training[0], "seed": seed, "progress": False}
    yield "Random points", box.sample(count, "random", seed)
    yield "LHS points", box.sample(count, "lhs", seed)
    yield "GSM-Random", gsm(new_objective(), training, **run).points
    yield "PDM", pdm(new_objective(), box, search=False, **run).points
    yield "PDM with search", pdm(new_objective(), box, search=True, **run).points


def scores(new_objective, box, score, count):
    """A row per seed, and a column per method."""
    return pd.DataFrame(
        {method: score(points) for method, points in designs(new_objective, box, count, seed)}
        for seed in range(5)
    )


def design(features, dim, best, runs):
    def efficiency(points):
        information = features(points).T @ features(points) / len(points)
        return np.linalg.det(information) ** (1 / len(information)) / best

    box = Box([-1] * dim, [1] * dim)
    return scores(lambda: OptimalDesign(features), box, efficiency, runs)


def learning(oracle, dim, informed):
    box = Box([0] * dim, [1] * dim)
    test = box.sample(2000, seed=99)

    def regressor():
        return GaussianProcessRegressor(Matern(dim**0.5 / 4), optimizer=None, normalize_y=True)

    def error(points):
        return (
            np.mean((regressor().fit(points, oracle(points)).predict(test) - oracle(test)) ** 2)
            ** 0.5
        )

    return scores(lambda: ActiveLearning(oracle, regressor() if informed else None), box, error, 60)


def front(points):
    return np.tanh(20 * (points[:, 0] + 0.4 * points[:, 1] - 0.6))


def bowl(points):
    return np.exp(-4 * ((points - 0.5) ** 2).mean(axis=1))


def cases():
    yield (
        "D-efficiency: parabola, 12 runs",
        design(lambda p: p ** [0, 1, 2], 1, (4 / 27) ** (1 / 3), 12),
    )
    yield "D-efficiency: linear, d = 10, 44 runs", design(linear, 10, 1, 44)
    for oracle, dim in (front, 2), (bowl, 8):
        for space, informed in ("input", False), ("input and output", True):
            yield f"RMSE: {oracle.__name__}, d = {dim}, {space}", learning(oracle, dim, informed)


def summary(values):
    return f"{values.median():.3f} ({values.min():.3f}–{values.max():.3f})"


if __name__ == "__main__":
    print_table({"Case": name} | table.apply(summary).to_dict() for name, table in cases())
