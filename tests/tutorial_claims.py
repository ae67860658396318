"""What each tutorial's text says of its shipped numbers.

These stand here and not in the notebooks, where a student changes the numbers. Each function gets
the variables of its tutorial, after its cells and its solutions have run.
"""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal


def the_greedy_idea(t):
    assert_array_equal(t.result.points, t.by_hand.stations)
    assert t.result.candidates[-1] == 180
    assert t.TOL < t.loss <= t.TOL + t.h
    assert_allclose(t.ratios[[0, 1, 3, 7, 15, 31]], t.ratios.max())
    assert_allclose(t.ratios.max(), 2)
    assert_array_equal(t.lazy.points, t.result.points)
    assert t.lazy.evaluations[-1] < t.result.evaluations[-1]


def polytope_division(t):
    assert_allclose(t.mine.points, t.result.points)
    assert t.candidates[-1] == 60 + 49 * 58
    for dim in 2, 3, 10:
        barycenter = t.Division(t.Box([0] * dim, [1] * dim)).barycenters[0]
        assert_allclose(barycenter[0], 0.5 / (1 + 2 ** (dim - 1)))
    assert {len(cell.facets()) for cell in t.refined} <= set(range(9, 16))
    assert_allclose(sum(cell.volume for cell in t.refined), 1)
    assert len(t.first.facets()) == 199


def reduced_bases(t):
    assert np.allclose(t.model.solve(t.point)[0], t.c)
    assert (t.true <= t.bound).all()
    assert (t.bound <= t.contrast * t.true).all()
    assert_allclose(t.output_error, t.true, rtol=1e-3, atol=1e-15)
    assert (t.output_error <= t.model.output_bound(t.points)[:, 0]).all()
    assert t.largest_bound < 1e4 * t.TOL
    assert t.size < t.model.size
    assert t.first_bounds[:2].max() < 1e-15 < t.first_bounds[2]
    assert t.solves["residual"] >= t.run.candidates[-1] > 5 * t.solves["bound"]


def empirical_interpolation(t):
    assert np.allclose(t.problem.solve(t.point), t.example.affine(t.eim).solve(t.point))
    assert np.allclose(np.triu(t.Q_I), np.eye(len(t.Q_I)))
    assert abs(t.Q_I).max() <= 1 + 1e-12
    assert t.outside < 1e-12
    assert t.model.size <= len(t.loads)
    assert t.level < 1e-3 * t.worst(t.exact - t.interpolated)


def when_the_tolerance_misleads(t):
    assert [run.stop for run in t.runs.values()] == ["tolerance"] * 3
    assert t.on_the_block <= 2
    assert t.on_the_potential > 10
    assert 0 < t.let_through <= t.TOL
    assert t.doubtful[t.extreme == 0].mean() < t.doubtful[t.extreme == 8].mean()
    assert t.fooled.stop == "tolerance"
    assert t.at_the_needle == 1


def your_own_problem(t):
    assert t.ratio.min() >= 1
    assert abs(t.value - t.heat @ t.field) <= t.margin + 1e-10
    assert t.is_kept
    assert len(t.more.points) > len(t.result.points)
    assert abs(t.slim.output(t.box.center) - t.total) <= t.slim.output_bound(t.box.center)
    assert t.difference <= 1e-7


def design_and_active_learning(t):
    assert set(t.times.round(1).ravel()) == {0, 0.5}
    assert sum(t.calls) == 10


def explorer(t):
    assert t.overlooked["search"] < 1.1 < t.overlooked["probes"] < 3
    assert min(t.overlooked["PDM"], t.overlooked["GSM"]) > 30
    assert np.median(t.dampings) < 2.5


def your_own_sampler(t):
    short, whole = t.by_shortlist[8], t.by_shortlist[None]
    assert short.evaluations[-1] < whole.evaluations[-1] / 2
    assert len(short.points) <= 1.1 * len(whole.points)
    plain, *probed = t.probed.to_dict("records")
    for row in probed:
        assert row["evaluations"] < plain["evaluations"] / 9
        poorer = row["worst error / tol"] > plain["worst error / tol"]
        assert poorer == (row["vectors"] == plain["vectors"])
    assert t.in_cells["evaluations"].is_monotonic_increasing
    assert (t.in_cells["worst error / tol"] > 1).all()
    assert t.share <= t.promise
    assert t.rescued["worst error / tol"] <= 1
    remembering, rb = t.Remembering(t.box, 20), t.ReducedBasis(t.problem, relative=False)
    assert t.run_greedy(rb, remembering, tol=t.TOL).stop == "tolerance"
    assert rb.model().error_bound(remembering.kept).max() <= t.TOL

    def in_cells(count, checkpoint=None):
        objective, sampler = t.ReducedBasis(t.problem), t.RandomInCells(t.box)
        return t.run_greedy(objective, sampler, max_points=count, checkpoint=checkpoint).points

    in_cells(4, "in_cells.npz")
    assert_array_equal(in_cells(8, "in_cells.npz"), in_cells(8))


def time_dependent_problems(t):
    assert t.result.stop == "tolerance"
    assert (t.true <= t.bound).all()
    assert (t.bound <= 10 * t.true).all()
    assert t.bound.max() <= t.TOL
    assert len(np.unique(t.run.points, axis=0)) < len(t.run.points)
    assert (t.missed <= t.margin).all()
    assert (t.swapped_true <= t.swapped_bound).all()
    assert t.swapped_bound[-1] < 10 * t.TOL


def nonlinear_problems(t):
    worst, errors = t.worst_error(t.bases), t.errors
    assert worst < 2e-3
    assert errors.loc[30, 14] > 5 * errors.loc[30, 30]  # too few nodes waste the vectors
    assert errors.loc[4, 30] > 0.5 * errors.loc[4, 14]  # and too few vectors waste the nodes
    shortlist, *by_gsm = t.race["worst error"]
    assert shortlist < min(by_gsm[0] / 3, by_gsm[1])
    assert t.theirs < by_gsm[0] / 2
    assert t.theirs < 3 * t.ours
    assert 0 < t.difference < 2 * worst
    assert t.outside_error > 5 * worst


def when_min_theta_fails(t):
    lower, upper = t.scm.lower(t.trials), t.scm.upper(t.trials)
    assert t.ReducedBasis(t.plain, relative=False).error == "estimate"
    assert t.result.stop == "tolerance"
    assert (0.5 * t.alpha <= lower).all()
    assert (lower <= t.alpha).all()
    assert (t.alpha <= upper * (1 + 1e-9)).all()
    assert (t.rb.error, t.run.stop) == ("bound", "tolerance")
    assert (t.true <= t.bound).all()
    assert t.bound.max() <= 1e-4
    assert (t.formula <= t.alpha * (1 + 1e-9)).all()
    assert (t.formula >= 0.5 * t.alpha).all()
    assert (t.early_bounds <= t.alpha).all()
    assert t.early_bounds.min() < 0
    assert t.difference < 1e-6


def shapes_and_design(t):
    assert t.result.stop == "tolerance"
    assert t.report.worst[-1] <= t.TOL
    assert t.covered > 0.98
    assert abs(t.peak - t.predicted.max()) < t.bar[t.predicted.argmax()] < 0.01 * t.LIMIT
    assert abs(t.peak - t.LIMIT) < 0.01 * t.LIMIT
    shapes = t.box.sample(50_000, seed=5)
    allowed = shapes[abs(t.model.output(shapes)).max(axis=1) <= t.LIMIT]
    assert t.grams(t.best) <= t.grams(allowed.T).min()  # it is no mere local minimum
    assert (abs(t.stresses - t.true) <= t.bounds).all()
    assert t.masses[81] > t.masses[90] > t.masses[1.1 * 90]
    assert t.tighter.stop == "stagnated"
    assert "fit_error" in str(t.caught[0].message)
    assert "move the mesh" in t.answer


def natural_frequencies(t):
    assert t.result.stop == t.half_run.stop == "tolerance"
    assert t.errors.min() > -1e-9  # upper bounds, but for round-off
    assert t.errors.max() <= t.TOL
    assert set(t.kinds.ravel()) == {"symmetric", "antisymmetric"}
    assert t.counts["whole frame"] == [0, 1, 2, 3, 4]
    assert t.counts["half frame"][-1] > 4
    assert t.is_telling.any()
    assert (t.estimates[t.is_telling] > t.errors[t.is_telling]).all()
    assert t.sampled[:, -1].min() > 55
    assert 0.1 < t.share < 0.9
