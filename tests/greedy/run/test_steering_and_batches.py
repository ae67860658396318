"""The optional members of an objective that a run makes use of."""

import io
import time
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SQUARE, Distance, direct_errors

from pdmlib import Box, ReducedBasis, gsm, pdm, run_greedy
from pdmlib._support.progress import working
from pdmlib.greedy import Search
from pdmlib.problems import thermal_block

STEERING = {
    "noisy": lambda p: 1 + 0.3 * np.sin(1e6 * p.sum(axis=1)),
    "wavy": lambda p: 1 + 0.4 * np.sin(3 * p.sum(axis=1)),
    "too low": lambda p: 0.1,
    "blind": lambda p: 0,
}


class Wrapped:
    """A reduced basis with only the members that a test gives it."""

    monotone = True

    def __init__(self, problem):
        self.rb, self.exact = ReducedBasis(problem, "bound", relative=False), 0
        self.extend = self.rb.extend

    def evaluate(self, points):
        self.exact += len(points)
        return self.rb.evaluate(points)


@pytest.fixture(scope="module")
def six_blocks():
    return thermal_block(3, 2, dofs=150)


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("name", STEERING)
def test_steering_never_gives_the_verdict(six_blocks, name, search):
    objective, box = Wrapped(six_blocks), six_blocks.box
    objective.steering_errors = lambda p: objective.rb.evaluate(p) * STEERING[name](p)
    result = pdm(objective, box, tol=1e-8, search=search)
    exact_share, points = objective.exact / result.evaluations[-1], result.division.barycenters
    if search:
        points = np.vstack([points, box.sample(64, "corners"), box.sample(1000)])
    assert objective.rb.evaluate(points).max() <= result.errors[-1] * 1.001 <= 1e-8
    plain = pdm(Wrapped(six_blocks), box, tol=1e-8, search=search)
    assert result.errors[0] == plain.errors[0]
    assert len(result.points) <= 1.15 * len(plain.points)
    assert exact_share < 0.7 or name == "blind"


@pytest.mark.parametrize("options", [{"max_points": 5}, {"callback": lambda r: len(r.points) == 5}])
def test_the_last_error_is_exact_whatever_the_stop(options):
    objective, samples = Distance(), SQUARE.sample(50)
    objective.steering_errors = lambda points: 3 * objective.evaluate(points)
    assert gsm(objective, samples, **options).errors[-1] == objective.evaluate(samples).max()


def test_kept_values_do_not_hide_an_estimate_that_has_grown():
    objective = Distance(
        lambda p: np.where(p[:, 0] < 0.5, 1, 30 if len(objective.chosen) > 4 else 0.1)
    )
    objective.steering_errors = objective.evaluate
    result = pdm(objective, SQUARE, tol=0.2, max_points=5000, search=False)
    assert objective.evaluate(result.division.barycenters).max() <= 0.2


def test_before_run_sees_the_domain_first():
    seen, objective = [], Distance()
    objective.before_run = lambda box, points: seen.append((box, points, len(objective.chosen)))
    pdm(objective, SQUARE, max_points=2, feasible=lambda p: p[:, 0] < 0.6)
    gsm(objective, SQUARE.sample(99), max_points=2)
    (box, points, size), (no_box, samples, _) = seen
    assert (box, size, no_box) == (SQUARE, 0, None)
    assert 0.5 < points[:, 0].max() < 0.6
    assert np.array_equal(samples, SQUARE.sample(99))


@pytest.mark.parametrize("search", [False, True])
def test_batches_save_rounds_and_cost_few_points(six_blocks, search):
    objective, batches, box = Wrapped(six_blocks), [], six_blocks.box
    objective.prepare_batch = batches.append
    result = pdm(objective, box, tol=1e-11, search=search, batch=8)
    single = len(pdm(Wrapped(six_blocks), box, tol=1e-11, search=search).points)
    assert 1 + len(batches) <= single / 4
    assert len(result.points) <= 1.25 * single
    assert all(len(np.unique(batch, axis=0)) == len(batch) <= 8 for batch in batches)
    assert {*map(tuple, result.points[1:])} <= {*map(tuple, np.vstack(batches))}
    points = box.sample(64, "corners") if search else result.division.barycenters[::9]
    assert direct_errors(six_blocks, objective.rb.basis, points).max() <= 1e-11


def test_a_batch_is_saved_before_the_next_and_keeps_to_the_budget(tmp_path):
    objective, path, prepared = Distance(), tmp_path / "run", []

    def prepare(points):
        with np.load(path) as stored:
            assert np.array_equal(stored["run.points"], objective.chosen)
        prepared.append(len(points))

    objective.prepare_batch = prepare
    run_greedy(objective, Search(None, SQUARE), max_points=11, batch=4, checkpoint=path)
    assert prepared == [4, 4, 2]
    resumed = Distance()
    run_greedy(resumed, Search(None, SQUARE), max_points=12, checkpoint=path)
    assert np.array_equal(resumed.chosen[:11], objective.chosen)


def test_a_leftover_that_adds_nothing_does_not_end_the_run():
    objective, samples, refused = Distance(), SQUARE.sample(60), []

    def only_the_worst(point):
        errors = objective.evaluate(np.vstack([point, samples])) if objective.chosen else [0]
        return refused.append(point) or False if errors[0] < max(errors) else extend(point)

    extend, objective.extend = objective.extend, only_the_worst
    objective.prepare_batch = lambda points: None
    result = gsm(objective, samples, tol=0.15, batch=3)
    assert refused
    assert np.array_equal(result.points, gsm(Distance(), samples, tol=0.15).points)


def test_progress_shows_during_the_first_extension(monkeypatch):
    objective, screen = Distance(), io.StringIO()
    monkeypatch.setattr("sys.stderr", screen)

    def extend_once_seen(point):
        with working("factorising"):
            for _ in range(3000):
                if "0 points, 0 evaluations; factorising" in screen.getvalue():
                    return Distance.extend(objective, point)
                time.sleep(0.01)
        raise AssertionError(screen.getvalue())

    objective.extend = extend_once_seen
    assert len(pdm(objective, Box(0, 1), max_points=1, progress=True).points) == 1


@pytest.mark.parametrize("progress", [False, True])
def test_stderr_may_be_an_object_that_only_writes(progress, monkeypatch):
    written = []
    monkeypatch.setattr("sys.stderr", SimpleNamespace(write=written.append, flush=lambda: None))
    problem = thermal_block(2, 1, dofs=20)
    assert (
        pdm(
            ReducedBasis(problem, relative=False),
            problem.box,
            tol=1e-4,
            progress=progress,
            search=False,
        ).stop
        == "tolerance"
    )
    assert ("points" in "".join(written)) == bool(progress)
