"""Design and active learning beside random points, LHS and GSM: median (range) of 5 seeds."""

import numpy as np
from measure import print_table
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from pdmlib import Box
from pdmlib.experiments import compare_samplers, select
from pdmlib.objectives import ActiveLearning, OptimalDesign


def linear(points):
    return np.column_stack([np.ones(len(points)), points])


def design(features, dim, best, runs):
    def efficiency(points):
        information = features(points).T @ features(points) / len(points)
        return np.linalg.det(information) ** (1 / len(information)) / best

    box = Box([-1] * dim, [1] * dim)
    return compare_samplers(lambda: OptimalDesign(features), box, efficiency, [runs])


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

    return compare_samplers(
        lambda: ActiveLearning(oracle, regressor() if informed else None), box, error, [60]
    )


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


def summary(rows, method):
    low, middle, high = np.percentile(
        [row["score"] for row in select(rows, method=method)], [0, 50, 100]
    )
    return f"{middle:.3f} ({low:.3f}–{high:.3f})"


if __name__ == "__main__":
    print_table(
        {"Case": name}
        | {row["method"]: summary(rows, row["method"]) for row in select(rows, repeat=0)}
        for name, rows in cases()
    )
