"""What must hold for every sampler with every objective."""

import copy
import gc
import pickle
import signal
import weakref
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import BUMP_BOX, SQUARE, Distance, Fixed, bump, rod_terms
from hypothesis import given
from hypothesis import strategies as st

from pdmlib import (
    AffineProblem,
    Box,
    Division,
    EmpiricalInterpolation,
    ReducedBasis,
    Result,
    ToleranceWarning,
    gsm,
    pdm,
    run_greedy,
    verify,
)
from pdmlib.greedy import Barycenters, FixedSample, Search
from pdmlib.objectives import ActiveLearning, OptimalDesign

ROD = AffineProblem(Box([1] * 9, [10] * 9), rod_terms(40, 9), np.ones(40))
HISTORY = ("points", "errors", "candidates", "evaluations", "searched")


class FreshSample:
    def __init__(self, box):
        self.box, self.start, self.step = box, box.center, 0

    def accept(self, point):
        self.step += 1

    def worst(self, evaluate, tol):
        points = self.box.sample(30, seed=self.step)
        errors = evaluate(points)
        return points[errors.argmax()], errors.max()


def label(points):
    return points.sum(axis=1)


SAMPLERS = {
    "barycenters": Barycenters,
    "fixed": lambda box: FixedSample(box.sample(40)),
    "fresh": FreshSample,
    "search": lambda box: Search(Barycenters(box), box),
    "search alone": lambda box: Search(None, box),
    "search over fresh": lambda box: Search(FreshSample(box), box),
}
OBJECTIVES = {
    "own": lambda: (Distance(), SQUARE),
    "basis": lambda: (ReducedBasis(ROD, relative=False), ROD.box),
    "interpolation": lambda: (EmpiricalInterpolation(bump), BUMP_BOX),
    "design": lambda: (OptimalDesign(bump), BUMP_BOX),
    "learner": lambda: (ActiveLearning(label), SQUARE),
}
every_sampler = pytest.mark.parametrize("sampler", SAMPLERS.values(), ids=SAMPLERS)


def assert_same_run(result, expected):
    assert np.array_equal(result.points, expected.points)
    assert result.errors == pytest.approx(expected.errors, rel=1e-6)
    assert np.array_equal(result.searched, expected.searched)


@every_sampler
@pytest.mark.parametrize("kind", OBJECTIVES)
def test_a_second_call_and_a_copy_end_as_the_unbroken_run(kind, sampler):
    (objective, box), seen = OBJECTIVES[kind](), []
    unbroken = run_greedy(OBJECTIVES[kind]()[0], sampler(box), max_points=7)
    first = run_greedy(objective, sampler(box), max_points=4, callback=seen.append)
    clone = copy.deepcopy(objective) if kind == "own" else pickle.loads(pickle.dumps(objective))
    second = run_greedy(objective, sampler(box), max_points=7, callback=seen.append)
    assert [len(result.points) for result in seen] == list(range(1, 8))
    assert len(first.points) == 4
    for result in second, run_greedy(clone, sampler(box), max_points=7):
        assert_same_run(result, unbroken)


@every_sampler
def test_one_sampler_serves_several_calls_and_counts_what_is_evaluated(sampler):
    sizes = []
    objective, one = Distance(lambda points: sizes.append(len(points)) or 1), sampler(SQUARE)
    assert run_greedy(objective, one, max_points=3).evaluations[-1] == sum(sizes)
    result = run_greedy(objective, one, max_points=6)
    assert_same_run(result, run_greedy(Distance(), sampler(SQUARE), max_points=6))
    assert np.array_equal(objective.chosen, result.points)


@every_sampler
@pytest.mark.parametrize("method", ["evaluate", "extend"])
def test_going_on_after_ctrl_c(sampler, method):
    objective, pressed = Distance(), []
    original = getattr(objective, method)

    def interrupted(argument):
        value = original(argument)
        if len(objective.chosen) == 3 and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)
        return value

    setattr(objective, method, interrupted)
    with pytest.raises(KeyboardInterrupt):
        run_greedy(objective, sampler(SQUARE), max_points=6)
    result = run_greedy(objective, sampler(SQUARE), max_points=6)
    assert_same_run(result, run_greedy(Distance(), sampler(SQUARE), max_points=6))
    assert np.array_equal(objective.chosen, result.points)


@every_sampler
def test_a_checkpoint_serves_a_new_objective_and_the_old_one(sampler, tmp_path):
    old, path = Distance(), tmp_path / "run"
    for objective, size in (old, 3), (old, 4), (Distance(), 6), (old, 8):
        result = run_greedy(objective, sampler(SQUARE), max_points=size, checkpoint=path)
        assert np.array_equal(objective.chosen, result.points)
    assert_same_run(result, run_greedy(Distance(), sampler(SQUARE), max_points=8))


@every_sampler
def test_results_survive_pickle_copy_and_files(sampler, tmp_path):
    result = run_greedy(Distance(), sampler(SQUARE), tol=0.3)
    result.save(tmp_path / "result")
    loaded = Result.load(tmp_path / "result")
    for other in pickle.loads(pickle.dumps(result)), copy.deepcopy(result), loaded:
        assert all(np.array_equal(getattr(other, name), getattr(result, name)) for name in HISTORY)
        assert (str(other), other.names) == (str(result), ("p1", "p2"))
        assert repr(other.division) == repr(result.division)


@every_sampler
def test_nothing_keeps_the_objective_alive(sampler):
    objective, kept = Distance(), sampler(SQUARE)
    result, alive = run_greedy(objective, kept, max_points=3), weakref.ref(objective)
    del objective
    gc.collect()
    assert alive() is None
    assert len(result.points) == 3


@every_sampler
@pytest.mark.parametrize(("length", "error"), [(2.0**-40, 2.0**60), (2.0**30, 2.0**-80)])
def test_units_do_not_matter(sampler, length, error):
    plain = run_greedy(Distance(), sampler(SQUARE), tol=0.3)
    box, objective = Box([0, 0], [length] * 2), Distance(lambda points: error / length)
    assert np.array_equal(
        run_greedy(objective, sampler(box), tol=0.3 * error).points / length, plain.points
    )


@given(st.integers(1, 4), st.floats(0.3, 0.9), st.booleans())
def test_a_tighter_tolerance_gives_the_unbroken_run(dim, factor, sampled):
    box = Box([0] * dim, [1] * dim)
    driver, where = (gsm, box.sample(200)) if sampled else (partial(pdm, search=False), box)
    objective, unbroken = Distance(), driver(Distance(), where, tol=0.25)
    driver(objective, where, tol=0.25 / factor)
    result = driver(objective, where, tol=0.25)
    assert_same_run(result, unbroken)
    assert np.array_equal(result.candidates, unbroken.candidates)
    assert np.array_equal(result.evaluations[:-1], unbroken.evaluations[:-1])


def test_a_users_sampler_may_wrap_ours():
    class Wrapper:
        def __init__(self, inner):
            self.start, self.accept, self.worst = inner.start, inner.accept, inner.worst

    result = run_greedy(Distance(), Wrapper(Search(Barycenters(SQUARE), SQUARE)), tol=0.2)
    assert np.array_equal(
        result.points, pdm(Distance(), SQUARE, 0.2, lazy=False, search=True).points
    )
    assert (result.method, result.stop) == ("Wrapper", "tolerance")


def test_a_wrapped_search_that_is_cut_short_claims_nothing():
    inner = Search(Barycenters(SQUARE), SQUARE, budget=50)
    wrapper = SimpleNamespace(start=inner.start, accept=inner.accept, worst=inner.worst)
    with pytest.warns(ToleranceWarning):
        assert run_greedy(Distance(), wrapper, tol=0.2).stop == "search_budget"


def test_a_subclass_is_asked_through_its_own_worst():
    class Strict(Barycenters):
        def worst(self, evaluate, tol):
            point, error = super().worst(evaluate, tol)
            return point, 2 * error

    result = run_greedy(Distance(), Strict(SQUARE), tol=0.3)
    assert np.array_equal(result.points, pdm(Distance(), SQUARE, tol=0.15, search=False).points)


def test_a_users_sampler_is_asked_with_the_tolerance_that_it_is_judged_by():
    asked, sampler = [], FreshSample(SQUARE)
    sampler.worst = lambda evaluate, tol: asked.append(tol) or ([0, 0], 1.0)
    assert run_greedy(Distance(), sampler, tol=2, rtol=0.5).stop == "tolerance"
    assert asked == [0, 2]


@pytest.mark.parametrize("answer", [None, ([0, 0], np.nan), ([0, 0], -1), ([0, 0, 0], 1.0)])
def test_a_bad_answer_of_a_sampler_is_named(answer):
    sampler = FreshSample(SQUARE)
    sampler.worst = lambda evaluate, tol: answer
    with pytest.raises(ValueError, match="worst"):
        run_greedy(Distance(), sampler)
    with pytest.raises(TypeError, match="accept"):
        run_greedy(Distance(), SQUARE)


def test_the_table_has_a_column_per_parameter():
    result = pdm(Distance(), Box([0, 0], [1, 2], names=["speed", "errors"]), max_points=4)
    table = result.to_frame()
    assert np.array_equal(table[["speed", "errors_"]], result.points)
    assert table["errors"].to_dict() == dict(enumerate(result.errors, 1))


class TestNames:
    box = Box([1, 2], [3, 9], names=["left", "right"])
    swapped = Box([2, 1], [9, 3], names=["right", "left"])
    problem = AffineProblem(box, rod_terms(20, 2), np.ones(20))

    def named(self):
        objective = Distance(lambda points: np.where(self.box.contains(points), 1, np.nan))
        objective.parameter_names = self.box.names
        return objective

    def test_start(self):
        start = {"right": 8, "left": 2}
        assert Division(self.box, pd.Series(start)).start.tolist() == [2, 8]
        assert pdm(Distance(), self.box, start=start, max_points=1).points.tolist() == [[2, 8]]

    @pytest.mark.parametrize(
        "form", [pd.DataFrame, dict, lambda c: pd.DataFrame(c).to_dict("records")]
    )
    def test_samples(self, form):
        samples = self.box.sample(20)
        table = form({"note": ["x"] * 20, "right": samples[:, 1], "left": samples[:, 0]})
        result = gsm(self.named(), table, max_points=5)
        assert np.array_equal(result.points, gsm(Distance(), samples, max_points=5).points)
        assert result.names == self.box.names
        with pytest.raises(ValueError, match=r"lacks \['left'\]"):
            gsm(self.named(), form({"right": [2, 3], "lift": [1, 2]}))

    def test_samples_name_the_result_if_the_objective_does_not(self):
        result = gsm(Distance(), {"b": [1, 2], "a": [3, 5]}, start={"a": 5, "b": 2})
        assert result.to_frame()[["a", "b"]].to_numpy().tolist() == [[5, 2], [3, 1]]

    def test_a_box_in_another_order(self):
        objective = self.named()
        result = pdm(objective, self.swapped, tol=1, search=True)
        assert np.array_equal(result.to_frame()[["left", "right"]], objective.chosen)

    def test_verify(self):
        rb = ReducedBasis(self.problem, relative=False)
        rb.parameter_names = self.box.names
        pdm(rb, self.box, max_points=1)
        report, expected = verify(rb, self.swapped, samples=20), verify(rb, samples=20)
        assert report.worst == pytest.approx(expected.worst, rel=1e-3)
        assert report.worst_point[::-1] == pytest.approx(expected.worst_point)


@pytest.mark.parametrize("where", ["evaluate", "extend", "feasible"])
def test_exceptions_name_the_parameter_once(where):
    def fragile(points):
        if (points == 0.75).any():
            raise KeyError("no licence")
        return np.atleast_2d(points)[:, 0] > 0

    objective = Fixed(fragile if where == "evaluate" else lambda points: points[:, 0])
    if where == "extend":
        objective.extend = fragile
    with pytest.raises(KeyError) as caught:
        pdm(objective, Box(0, 1), feasible=fragile if where == "feasible" else None)
    (note,) = caught.value.__notes__
    assert "parameter [0.75]" in note


def test_a_users_sampler_is_asked_once_in_each_step_of_a_second_call_too():
    objective, sampler = Distance(), FreshSample(SQUARE)
    for size in 3, 6:
        result = run_greedy(objective, sampler, max_points=size)
    assert result.evaluations.tolist() == list(range(30, 181, 30))
