"""Objectives that are in use already: they go on, start afresh, or get a search."""

import copy
import pickle
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SQUARE, Distance, Fixed
from scipy.spatial.distance import cdist

from pdmlib import Box, EmpiricalInterpolation, gsm, pdm, run_greedy
from pdmlib.greedy import Barycenters
from pdmlib.objectives import ActiveLearning

LINE, FREQUENCIES = np.linspace(0, 1, 60), Box(1, 25)


def wave(points):
    return np.cos(points * LINE)


def true_error(eim):
    values = wave(np.linspace(1, 25, 2000)[:, None])
    return np.abs(eim.interpolate(values[:, eim.indices]) - values).max()


class Nearest:
    __slots__ = ()

    def evaluate(self, points):
        return cdist(points, self.chosen).min(axis=1)

    def extend(self, point):
        self.chosen.append(point.tolist())


@dataclass
class Comparable(Nearest):
    chosen: list = field(default_factory=list)


@dataclass(frozen=True)
class Frozen(Nearest):
    chosen: list = field(default_factory=list)


@dataclass(slots=True)
class Slotted(Nearest):
    chosen: list = field(default_factory=list)


@pytest.mark.parametrize("kind", [Comparable, Slotted])
def test_classes_without_a_hash_or_weak_references_go_on(kind):
    first, equal = kind(), kind()
    for tol in 0.3, 0.2, 0.1:
        result = pdm(first, SQUARE, tol=tol, search=False)
    assert first.chosen == result.points.tolist()
    assert np.array_equal(pdm(equal, SQUARE, tol=0.1, search=False).points, result.points)
    assert not result.search


@pytest.mark.parametrize("empty", [None, 1.0, 0.1])
def test_a_reset_objective_starts_afresh(empty):
    objective = Distance()
    if empty:
        measure = objective.evaluate
        objective.evaluate = lambda p: measure(p) if objective.chosen else np.full(len(p), empty)
    first = pdm(objective, SQUARE, tol=0.2, search=False)
    objective.chosen.clear()
    assert np.array_equal(
        pdm(objective, SQUARE, tol=0.2, search=False).evaluations, first.evaluations
    )
    assert np.array_equal(objective.chosen, first.points)


def test_a_landscape_that_never_changes_starts_afresh():
    objective = Fixed(lambda points: np.abs(points[:, 0] - 0.5))
    assert [len(pdm(objective, SQUARE, max_points=size).points) for size in (5, 3)] == [5, 3]


def by_hand(eim, folder):
    for point in 7, 19:
        eim.extend(point)
    return eim


def loaded(eim, folder):
    pdm(eim, FREQUENCIES, tol=0.1, search=False)
    eim.save(folder / "eim")
    return EmpiricalInterpolation.load(folder / "eim", wave)


def on_another_box(eim, folder):
    pdm(eim, Box(1, 21), tol=1e-9, search=False)
    return eim


def on_samples(eim, folder):
    gsm(eim, np.linspace(1, 25, 9), max_points=9)
    return eim


@pytest.mark.parametrize("use", [by_hand, loaded, on_another_box, on_samples])
def test_points_of_no_known_run_do_not_fake_the_tolerance(use, tmp_path):
    eim = use(EmpiricalInterpolation(wave), tmp_path)
    for tol in 1e-5, 1e-9:
        result = pdm(eim, FREQUENCIES, tol=tol, search=False)
        assert (result.stop, result.search) == ("tolerance", True)
        assert true_error(eim) <= tol


def test_nor_do_they_with_a_users_class():
    used = Distance()
    pdm(used, Box(0, 1), tol=0.2, search=False)
    used.extend([0.625])
    assert pdm(used, Box(0, 1), tol=0.03, search=False).stop == "tolerance"
    assert used.evaluate(np.linspace(0, 1, 2001)[:, None]).max() <= 0.03


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("kind", [Comparable, Frozen])
def test_a_copy_of_a_users_class_goes_on_exactly(kind, duplicate):
    original, unbroken = kind(), pdm(kind(), SQUARE, tol=0.1, search=False)
    pdm(original, SQUARE, tol=0.2, search=False)
    for objective in duplicate(original), original:
        result = pdm(objective, SQUARE, tol=0.1, search=False)
        assert objective.chosen == unbroken.points.tolist()
        assert np.array_equal(result.evaluations, unbroken.evaluations)
        assert not result.search


def test_a_users_pickle_does_not_come_to_need_pdmlib():
    objective = Comparable()
    pdm(objective, SQUARE, tol=0.2, search=True)
    assert b"pdmlib." not in pickle.dumps(objective)


def test_a_trained_objective_that_no_run_knows_is_warned_of():
    trained = Slotted()
    pdm(trained, SQUARE, tol=0.1, search=False)
    with pytest.warns(UserWarning, match="pass search=True"):
        pdm(Comparable(trained.chosen), SQUARE, tol=0.05, search=False)


def test_so_is_a_new_wrapper_of_one():
    eim = EmpiricalInterpolation(wave)
    pdm(eim, FREQUENCIES, max_points=2)
    with pytest.warns(UserWarning, match="pass search=True"):
        pdm(
            SimpleNamespace(evaluate=eim.evaluate, extend=eim.extend),
            FREQUENCIES,
            tol=1e-3,
            search=False,
        )


def test_rough_values_of_an_earlier_call_give_no_verdict():
    objective = Distance()
    objective.steering_errors = lambda points: 0.3 * objective.evaluate(points)
    pdm(objective, SQUARE, max_points=12)
    del objective.steering_errors
    result = pdm(objective, SQUARE, tol=0.1, search=False)
    assert objective.evaluate(result.division.barycenters).max() <= 0.1


def test_a_users_sampler_is_warned_of_them(tmp_path):
    class Cells:
        def __init__(self):
            inner = Barycenters(FREQUENCIES)
            self.start, self.accept, self.worst = inner.start, inner.accept, inner.worst

    with pytest.warns(UserWarning, match="wrap the sampler in Search"):
        run_greedy(loaded(EmpiricalInterpolation(wave), tmp_path), Cells(), tol=1e-9)


def test_the_search_can_be_switched_on_later():
    objective = Distance()
    pdm(objective, SQUARE, tol=0.15, search=False)
    options = {"tol": 0.15, "search": True, "shortlist": None}
    result = pdm(objective, SQUARE, **options)
    assert np.array_equal(result.points, pdm(Distance(), SQUARE, **options).points)


def test_a_tighter_tolerance_after_a_search_keeps_its_points_and_holds():
    eim = EmpiricalInterpolation(wave)
    first = pdm(eim, FREQUENCIES, tol=1e-3, search=True)
    second = pdm(eim, FREQUENCIES, tol=1e-9, search=True)
    assert np.array_equal(second.points[: len(first.points)], first.points)
    assert true_error(eim) <= 1e-9


def test_labels_given_by_hand_leave_a_run_on_a_budget_to_the_barycenters():
    asked = []
    learner = ActiveLearning(lambda points: asked.extend(points.tolist()) or points[:, 0])
    learner.extend([0.1, 0.2])
    assert not pdm(learner, SQUARE, max_points=5).search
    pdm(learner, Box([0, 0], [1, 1.5]), start=[0.5, 0.5], max_points=5)
    assert len(asked) == len(np.unique(asked, axis=0)) == 10


def test_a_failing_solver_loses_nothing():
    objective, unbroken = Distance(), pdm(Distance(), SQUARE, max_points=6)
    objective.extend = lambda p: (
        Distance.extend(objective, p) if len(objective.chosen) < 4 else 1 / 0
    )
    with pytest.raises(ZeroDivisionError):
        pdm(objective, SQUARE, max_points=6)
    del objective.extend
    pdm(objective, SQUARE, max_points=6)
    assert np.array_equal(objective.chosen, unbroken.points)
