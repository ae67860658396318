"""Objectives that are in use already: they go on, start afresh, or are refused."""

import copy
import multiprocessing
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SQUARE, Distance, rod_terms
from scipy.spatial.distance import cdist

from pdmlib import (
    AffineProblem,
    Box,
    EmpiricalInterpolation,
    ReducedBasis,
    Result,
    gsm,
    pdm,
)
from pdmlib.objectives import ActiveLearning, OptimalDesign

LINE, FREQUENCIES = np.linspace(0, 1, 60), Box(1, 25)
GRID = np.linspace(1, 5, 999)[:, None]


def wave(points):
    return np.cos(points * LINE)


class Wave:
    frequency = 1

    def __call__(self, points):
        return wave(self.frequency * points)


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


def test_a_class_without_a_hash_goes_on_and_the_result_says_so(tmp_path):
    first, equal, sizes = Comparable(), Comparable(), [0]
    for tol in 0.3, 0.2, 0.1:
        result = pdm(first, SQUARE, tol=tol, search=False)
        assert result.earlier_points == sizes[-1]
        assert ("went on" in str(result)) == (tol < 0.3)
        sizes.append(len(result.points))
    assert first.chosen == result.points.tolist()
    assert np.array_equal(pdm(equal, SQUARE, tol=0.1, search=False).points, result.points)
    result.save(tmp_path / "result")
    assert f"earlier call, at point {sizes[-2]}" in str(Result.load(tmp_path / "result"))


@pytest.mark.parametrize("search", [None, False])
@pytest.mark.parametrize("make", [Distance, lambda: EmpiricalInterpolation(wave)])
def test_the_same_call_again_adds_nothing(make, search):
    objective = make()
    first, again = (pdm(objective, FREQUENCIES, tol=0.3, search=search) for _ in range(2))
    assert np.array_equal(first.points, again.points)
    assert (again.stop, again.earlier_points) == ("tolerance", len(first.points))


@pytest.mark.parametrize("interrupted", [False, True])
def test_an_error_that_stays_at_chosen_points_is_no_sign_of_a_reset(interrupted):
    class Floored(Distance):
        def evaluate(self, points):
            return 1 + super().evaluate(points)

        def extend(self, point):
            super().extend(point)
            if interrupted and len(self.chosen) == 4:
                signal.raise_signal(signal.SIGINT)

    objective = Floored()
    with suppress(KeyboardInterrupt):
        pdm(objective, SQUARE, max_points=4)
    assert pdm(objective, SQUARE, max_points=7).earlier_points == 4
    assert len(objective.chosen) == 7


@pytest.mark.parametrize("empty", [None, 1.0, 0.1, 0.01])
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
    size = len(eim.indices)
    with pytest.raises(ValueError, match=r"points from elsewhere.*leave out search=False"):
        pdm(eim, FREQUENCIES, tol=1e-5, search=False)
    assert len(eim.indices) == size
    for tol in 1e-5, 1e-9:
        assert pdm(eim, FREQUENCIES, tol=tol).stop == "tolerance"
        assert true_error(eim) <= tol


def test_nor_do_they_stall_a_run_on_a_budget(tmp_path):
    eim = EmpiricalInterpolation(wave)
    pdm(eim, FREQUENCIES, max_points=8)
    eim.save(tmp_path / "eim")
    eim = EmpiricalInterpolation.load(tmp_path / "eim", wave)
    assert pdm(eim, FREQUENCIES, max_points=4).stop == "max_points"
    assert len(eim.indices) == 8 + 3


def extended_by_hand(used):
    used.extend(np.array([0.625]))
    return used


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        (Comparable, extended_by_hand),
        (Comparable, lambda used: Comparable(used.chosen)),
        (Comparable, lambda used: SimpleNamespace(evaluate=used.evaluate, extend=used.extend)),
        (Slotted, lambda used: used),
    ],
)
def test_nor_do_they_with_a_users_class(kind, change):
    used = kind()
    pdm(used, Box(0, 1), tol=0.2)
    assert pdm(change(used), Box(0, 1), tol=0.03).stop == "tolerance"
    assert used.evaluate(np.linspace(0, 1, 2001)[:, None]).max() <= 0.03


def test_a_start_that_a_users_class_holds_is_not_added_twice():
    objective = Distance()
    pdm(objective, Box(-1, 1), tol=0.3)
    pdm(objective, Box(-2, 2), tol=0.3)
    assert len(np.unique(objective.chosen)) == len(objective.chosen)


@pytest.mark.parametrize("options", [{}, {"search": False}, {"search": False, "shortlist": 3}])
def test_no_error_of_the_earlier_call_gives_the_verdict(options):
    objective = Distance()
    pdm(objective, SQUARE, tol=0.15, **options)
    objective.weight = lambda points: np.where(points[:, 0] < 0.3, 3, 1)
    result = pdm(objective, SQUARE, tol=0.15, **options)
    assert result.earlier_points
    assert objective.evaluate(result.division.barycenters).max() <= 0.15


@pytest.mark.parametrize("search", [None, False])
def test_an_interpolation_forgets_the_values_of_a_function_that_has_changed(search):
    frequency = [1]
    eim = EmpiricalInterpolation(lambda p: wave(frequency[0] * p))
    pdm(eim, Box(1, 5), tol=1e-6, search=search)
    frequency[0] = 5
    result = pdm(eim, Box(1, 5), tol=1e-6, search=search)
    values = wave(5 * (result.division.barycenters if search is False else GRID))
    assert np.abs(eim.interpolate(values[:, eim.indices]) - values).max() <= 1e-6


def test_so_do_its_workers():
    function = Wave()
    eim = EmpiricalInterpolation(function)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as eim.executor:
        pdm(eim, Box(1, 5), tol=1e-6)
        function.frequency = 5
        pdm(eim, Box(1, 5), tol=1e-6)
    values = wave(5 * GRID)
    assert np.abs(eim.interpolate(values[:, eim.indices]) - values).max() <= 1e-6


@pytest.mark.parametrize("name", ["matrix_weights", "load_weights"])
@pytest.mark.parametrize("error", ["bound", "estimate", "residual", "projection"])
def test_a_basis_whose_weights_have_changed_is_refused_until_they_are_restored(error, name):
    power = [1]
    weights = {"matrix_weights": lambda p: p, "load_weights": lambda p: p}
    weights[name] = lambda p: p ** power[0]
    box = Box([1, 1], [5, 5])
    rb = ReducedBasis(AffineProblem(box, rod_terms(20, 2), np.eye(20)[[3, 15]], **weights), error)
    pdm(rb, box, max_points=2)
    power[0] = 2
    with pytest.raises(ValueError, match=f"{name} gives other values"):
        pdm(rb, box, tol=1e-6)
    power[0] = 1
    assert pdm(rb, box, max_points=3).earlier_points == 2


def test_so_is_a_design_whose_features_have_changed():
    powers = [0, 1, 2]
    design = OptimalDesign(lambda p: p**powers)
    pdm(design, Box(1, 2), max_points=4)
    powers[2] = 3
    with pytest.raises(ValueError, match="features gives other values"):
        pdm(design, Box(1, 2), max_points=6)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("kind", [Comparable, Frozen])
def test_a_copy_of_a_users_class_goes_on_exactly(kind, duplicate):
    original, unbroken = kind(), pdm(kind(), SQUARE, tol=0.1, search=False)
    pdm(original, SQUARE, tol=0.2, search=False)
    for objective in duplicate(original), original:
        result = pdm(objective, SQUARE, tol=0.1, search=False)
        assert objective.chosen == unbroken.points.tolist()
        assert np.array_equal(result.errors, unbroken.errors)
        assert not result.search


def test_a_users_pickle_does_not_come_to_need_pdmlib():
    objective = Comparable()
    pdm(objective, SQUARE, tol=0.2, search=True)
    assert b"pdmlib." not in pickle.dumps(objective)


def test_rough_values_of_an_earlier_call_give_no_verdict():
    objective = Distance()
    objective.steering_errors = lambda points: 0.3 * objective.evaluate(points)
    pdm(objective, SQUARE, max_points=12)
    del objective.steering_errors
    result = pdm(objective, SQUARE, tol=0.1, search=False)
    assert objective.evaluate(result.division.barycenters).max() <= 0.1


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
