import multiprocessing
import os
import resource
import signal
import time

import numpy as np
import pytest
from helpers import BUMP_BOX, SQUARE, Distance, bump

from pdmlib import (
    AffineProblem,
    Box,
    EmpiricalInterpolation,
    ReducedBasis,
    ToleranceWarning,
    gsm,
    pdm,
)
from pdmlib.greedy.run import _checkpoint
from pdmlib.objectives import ActiveLearning, OptimalDesign
from pdmlib.problems import thermal_block


def make(kind):
    if kind == "own":
        return Distance(), SQUARE, 0.13
    if kind == "eim":
        return EmpiricalInterpolation(bump), BUMP_BOX, 1e-11
    problem = thermal_block(2, 2, dofs=100)
    return ReducedBasis(problem, kind, relative=False), problem.box, 1e-14


def run(kind, search=False, **options):
    objective, box, tol = make(kind)
    return pdm(objective, box, **{"tol": tol, "search": search} | options)


def run_until_killed(kind, search, path, step, delay):
    """Die by SIGKILL `delay` after `step`; saving at every step makes a torn write likely."""
    _checkpoint._WORK_PER_SAVE = 0
    signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGKILL))

    def arm(result):
        if len(result.points) == step:
            signal.setitimer(signal.ITIMER_REAL, delay)

    run(kind, search, checkpoint=path, callback=arm)
    time.sleep(10)


def exit_code(target, *args):
    """The process shares no state with this one, but finds its imports done."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pdmlib.problems", "pytest", "scipy.spatial", "skfem"])
    process = context.Process(target=target, args=args)
    process.start()
    process.join()
    return process.exitcode


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("kind", ["own", "eim", "bound", "residual"])
def test_killed_runs_end_with_the_same_points(kind, search, tmp_path):
    path, unbroken = tmp_path / "run.npz", run(kind, search)
    for step, delay in (3, 0.001), (len(unbroken.points) - 4, 0.002):
        assert exit_code(run_until_killed, kind, search, path, step, delay) == -signal.SIGKILL
    steps = []
    resumed = run(kind, search, checkpoint=path, callback=steps.append)
    assert len(steps) <= 5
    for name in ("points", "errors", "candidates", "searched"):
        assert np.array_equal(getattr(resumed, name), getattr(unbroken, name))
    assert np.array_equal(resumed.evaluations[:-1], unbroken.evaluations[:-1])
    assert [name for name in os.listdir(tmp_path) if "partial" not in name] == ["run.npz"]


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("kind", ["own", "eim", "bound", "projection"])
def test_a_finished_run_is_carried_on(kind, search, tmp_path):
    path, unbroken = tmp_path / "run", run(kind, search)
    with pytest.warns(ToleranceWarning):
        run(kind, search, max_points=6, checkpoint=path)
    for _ in range(2):
        assert np.array_equal(run(kind, search, checkpoint=path).points, unbroken.points)
    tighter = run(kind, search, tol=unbroken.errors[-1] * 0.8, checkpoint=path)
    assert len(tighter.points) > len(unbroken.points)
    assert np.array_equal(tighter.points[: len(unbroken.points)], unbroken.points)


def test_gsm_resumes(tmp_path):
    samples = SQUARE.sample(50)
    gsm(Distance(), samples, max_points=4, checkpoint=tmp_path / "run")
    resumed = gsm(Distance(), samples, max_points=9, checkpoint=tmp_path / "run")
    assert np.array_equal(resumed.points, gsm(Distance(), samples, max_points=9).points)


def test_no_stored_snapshot_is_redone_and_a_failing_solver_loses_nothing(tmp_path):
    problem, solved = thermal_block(2, 2, dofs=100), []
    solve = problem.solve

    def fragile(point):
        solved.append(point)
        if len(solved) == 8:
            raise RuntimeError("licence server down")
        return solve(point)

    problem.solve = fragile
    rb = ReducedBasis(problem, relative=False)
    with pytest.raises(RuntimeError, match="licence"):
        pdm(rb, problem.box, max_points=10, checkpoint=tmp_path / "run")
    pdm(
        ReducedBasis(problem, relative=False),
        problem.box,
        max_points=10,
        checkpoint=tmp_path / "run",
    )
    assert len(solved) == 11
    pdm(rb, problem.box, max_points=12, checkpoint=tmp_path / "run")  # the first object again
    assert (len(solved), rb.basis.shape[1]) == (13, 12)


def test_the_oracle_is_not_asked_again(tmp_path):
    asked = []

    def oracle(points):
        asked.append(points)
        return points.sum(axis=1)

    for budget in (4, 7):
        pdm(ActiveLearning(oracle), SQUARE, max_points=budget, checkpoint=tmp_path / "run")
    assert len(asked) == 7


def test_labels_beyond_the_checkpoint_are_not_lost(tmp_path):
    asked = []
    learner = ActiveLearning(lambda p: asked.append(p) or p[:, 0])
    following = pdm(ActiveLearning(lambda p: p[:, 0]), SQUARE, max_points=5).points[4]
    pdm(learner, SQUARE, max_points=4, checkpoint=tmp_path / "run")
    learner.extend(following)
    with pytest.raises(ValueError, match="give the checkpoint another path"):
        pdm(learner, SQUARE, max_points=6, checkpoint=tmp_path / "run")
    assert len(learner.labels) == 5
    pdm(learner, SQUARE, max_points=2, search=True, checkpoint=tmp_path / "new")
    assert len(asked) == len(learner.labels) == 6


def test_a_design_is_carried_on_with_the_same_object(tmp_path):
    design, unbroken = OptimalDesign(bump), OptimalDesign(bump)
    for budget in (5, 8):
        pdm(design, BUMP_BOX, max_points=budget, search=True, checkpoint=tmp_path / "run")
    pdm(unbroken, BUMP_BOX, max_points=8, search=True)
    assert np.array_equal(design.matrix, unbroken.matrix)


def run_on_a_full_disk(path):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
    with pytest.warns(UserWarning, match="Could not write the checkpoint"):
        assert run("bound", checkpoint=path).stop == "tolerance"


def test_a_full_disk_loses_nothing(tmp_path):
    run("bound", tol=0, max_points=5, checkpoint=tmp_path / "run")
    before = (tmp_path / "run").read_bytes()
    assert exit_code(run_on_a_full_disk, tmp_path / "run") == 0
    assert (tmp_path / "run").read_bytes() == before


def other_basis(**change):
    given = thermal_block(2, 2, dofs=100)
    arguments = {"matrices": given.matrices, "loads": given.loads} | change
    return ReducedBasis(AffineProblem(given.box, **arguments), relative=False), given.box


@pytest.mark.parametrize(
    ("kind", "other", "options"),
    [
        ("own", lambda: (Distance(lambda p: 1 + p[:, 0]), SQUARE), {}),
        ("own", lambda: (Distance(), Box([0, 0], [1, 2])), {}),
        ("own", lambda: (Distance(), SQUARE), {"start": [0.4, 0.4]}),
        ("eim", lambda: (EmpiricalInterpolation(lambda p: bump(p) ** 2), BUMP_BOX), {}),
        ("eim", lambda: (Distance(), BUMP_BOX), {}),
        ("bound", lambda: other_basis(loads=1.001 * thermal_block(2, 2, dofs=100).loads), {}),
        ("bound", lambda: other_basis(matrix_weights=lambda p: p[:, ::-1]), {}),
        ("bound", lambda: other_basis(load_weights=lambda p: 1 + (p[:, 0] > 8)), {}),
        ("residual", other_basis, {}),
    ],
)
def test_another_problem_is_refused_and_the_file_untouched(kind, other, options, tmp_path):
    path = tmp_path / "run"
    run(kind, tol=0, max_points=5, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another problem"):
        pdm(*other(), checkpoint=path, **options)
    assert path.read_bytes() == before


def test_a_checkpoint_without_the_search_goes_on_with_it(tmp_path):
    plain = run("own", checkpoint=tmp_path / "run")
    objective = Distance()
    result = pdm(objective, SQUARE, tol=plain.tol, checkpoint=tmp_path / "run")
    assert result.earlier_points == len(plain.points) < len(result.points)
    assert objective.evaluate(SQUARE.sample(20_000)).max() <= plain.tol


def test_bad_paths(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(ValueError, match="not a pdmlib checkpoint"):
        run("own", checkpoint=tmp_path / "thesis.tex")
    assert (tmp_path / "thesis.tex").read_text() == "years of work"
    with pytest.raises(FileNotFoundError, match="Create the folder"):
        run("own", checkpoint=tmp_path / "missing" / "run")
