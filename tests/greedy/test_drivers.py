import signal
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from helpers import SQUARE, Distance, Fixed
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from pdmlib import Box, ReducedBasis, Stop, ToleranceWarning, gsm, pdm


def constant(value):
    return Fixed(lambda points: np.full(len(points), value))


def test_first_steps_are_the_papers_figure_1():
    result = pdm(Distance(), SQUARE, max_points=2)
    assert result.points == pytest.approx(np.array([[1 / 2, 1 / 2], [1 / 6, 1 / 2]]))
    expected = [(15, 9), (9, 3), (9, 15), (1, 9), (4, 6), (4, 12)]  # in eighteenths
    assert sorted(map(tuple, (18 * result.division.barycenters).round(9))) == sorted(expected)


def test_gsm_is_the_farthest_point_traversal():
    samples, chosen = SQUARE.sample(80), [0]
    for _ in range(14):
        chosen.append(cdist(samples, samples[chosen]).min(axis=1).argmax())
    result = gsm(Distance(), samples, max_points=15)
    assert np.array_equal(result.points, samples[chosen])
    assert result.candidates.tolist() == list(range(79, 64, -1))
    assert result.division is None


@given(st.integers(1, 6), st.integers(0, 100), st.booleans())
def test_lazy_chooses_the_eager_points(dim, seed, sampled):
    box = Box([0] * dim, range(1, dim + 1))
    driver, where = (gsm, box.sample(100, seed=seed)) if sampled else (pdm, box)
    lazy, eager = (driver(Distance(), where, max_points=25, lazy=z) for z in (True, False))
    assert np.array_equal(lazy.points, eager.points)
    assert np.array_equal(lazy.errors, eager.errors)
    assert np.array_equal(eager.evaluations, eager.candidates.cumsum())
    assert lazy.evaluations[-1] < eager.evaluations[-1]


@pytest.mark.parametrize("error", ["residual", "projection"])
def test_lazy_chooses_the_eager_points_despite_mirror_symmetry(block, error):
    lazy, eager = (
        pdm(ReducedBasis(block, error, relative=False), block.box, 1e-12, lazy=z, search=False)
        for z in (None, False)
    )
    assert np.array_equal(lazy.points, eager.points)


def test_stops_before_the_point_that_is_within_the_tolerance():
    objective = Distance()
    result = pdm(objective, SQUARE, tol=0.2, search=False)
    assert result.stop == "tolerance"
    assert result.errors[-1] <= 0.2 < result.errors[:-1].min()
    assert np.array_equal(objective.chosen, result.points)
    assert result.errors[-1] == objective.evaluate(result.division.barycenters).max()
    relative = pdm(Distance(), SQUARE, rtol=0.2 / result.errors[0], search=False)
    assert np.array_equal(relative.points, result.points)


def test_a_missed_tolerance_warns():
    with pytest.warns(ToleranceWarning, match="raise max_points"):
        assert pdm(Distance(), SQUARE, tol=1e-9, max_points=3, search=False).stop is Stop.max_points


def test_constant_objective_exhausts_three_samples_oldest_first():
    result = gsm(constant(1), [3, 1, 2])
    assert (result.stop, result.points.ravel().tolist()) == ("exhausted", [3, 1, 2])


@pytest.mark.parametrize("search", [False, True])
def test_all_axes_fixed_is_one_point(search):
    result = pdm(constant(1), Box([1, 2], [1, 2]), tol=0.1, search=search)
    assert (result.stop, result.points.tolist()) == ("exhausted", [[1, 2]])


def test_callback_sees_each_step_and_may_stop():
    seen = []
    result = pdm(Distance(), SQUARE, callback=lambda r: seen.append(len(r.errors)) or len(seen) > 3)
    assert (seen, len(result.points), result.stop) == ([1, 2, 3, 4], 4, "interrupted")


def test_each_callback_result_keeps_the_division_of_its_step():
    seen = []
    pdm(Distance(), SQUARE, max_points=5, callback=seen.append)
    assert [len(result.division) for result in seen] == [4, 6, 8, 10, 12]
    assert all(np.allclose(result.division.points, result.points) for result in seen)


def test_a_point_that_adds_nothing_is_offered_once():
    offered = []
    objective = constant(1)
    objective.extend = lambda point: offered.append(point) or len(offered) < 3
    result = pdm(objective, SQUARE, search=False)
    assert (result.stop, len(result.points), len(offered)) == ("stagnated", 2, 3)


@pytest.mark.parametrize("search", [False, True])
@pytest.mark.parametrize("method", ["evaluate", "extend"])
@pytest.mark.parametrize("size", [1, 4])
def test_ctrl_c_is_raised_once_the_checkpoint_has_every_point(method, size, search, tmp_path):
    objective = Distance()
    original = getattr(objective, method)

    def interrupted(argument):
        value = original(argument)
        if len(objective.chosen) == size:
            signal.raise_signal(signal.SIGINT)
        return value

    setattr(objective, method, interrupted)
    with pytest.raises(KeyboardInterrupt):
        pdm(objective, SQUARE, search=search, checkpoint=tmp_path / "run")
    assert len(objective.chosen) == size
    with np.load(tmp_path / "run") as stored:
        assert np.array_equal(stored["run.points"], objective.chosen)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
def test_bad_values_name_the_parameter(bad):
    with pytest.raises(ValueError, match=r"parameter \[0\.75\]"):
        pdm(Fixed(lambda points: np.where(points[:, 0] > 0.5, bad, 1)), Box(0, 1))


@pytest.mark.parametrize("function", [lambda p: p, lambda p: 1, lambda p: None, lambda p: [1j, 1]])
def test_wrong_shapes_and_types_name_the_parameter(function):
    with pytest.raises(ValueError, match=r"parameter \[0\.25\].*shape \(2,\)"):
        pdm(Fixed(function), Box(0, 1))


@pytest.mark.parametrize("option", [{"tol": -1}, {"tol": "1"}, {"rtol": np.nan}, {"max_points": 0}])
def test_bad_options(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must"):
        pdm(Distance(), SQUARE, **option)


def test_mixed_up_arguments():
    with pytest.raises(TypeError, match="evaluate"):
        pdm(SQUARE, Distance())
    with pytest.raises(TypeError, match=r"box\.sample"):
        gsm(Distance(), SQUARE)


def test_result_says_what_was_checked():
    runs = {
        "barycenters only": pdm(Distance(), SQUARE, tol=0.3, search=False),
        "samples only": gsm(Distance(), SQUARE.sample(50), tol=0.3),
        "not a proof": pdm(Distance(), SQUARE, tol=0.3, search=True),
    }
    for words, result in runs.items():
        assert words in str(result)
        assert words in result._repr_html_()


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_progress_is_silent_in_logs_unless_asked_for():
    code = (
        "import time, pdmlib as p;"
        "p.pdm(p.EmpiricalInterpolation(lambda x: 1 / (x + [1, 2, 3, 4])), p.Box(0, 1),"
        " max_points=3, callback=lambda r: time.sleep(0.4), progress={})"
    )
    assert python(code.format(None)).stderr == ""
    assert "3 points" in python(code.format(True)).stderr


def test_progress_leaves_the_way_to_start_processes_open():
    code = (
        "import multiprocessing as m, threading; from pdmlib._support import progress\n"
        "with progress.line(str, show=True): pass\n"
        "print(m.get_start_method(allow_none=True), threading.active_count())"
    )
    assert python(code).stdout.split() == ["None", "1"]


def test_setting_up_the_progress_line_is_no_part_of_a_runs_seconds(monkeypatch):
    clock = Mock(return_value=0.0)
    monkeypatch.setattr("time.perf_counter", clock)
    monkeypatch.setattr(
        "pdmlib._support.progress._tqdm", lambda: clock.configure_mock(return_value=60.0) or Mock
    )
    result = pdm(Distance(), SQUARE, max_points=2, progress=True)
    assert (clock(), result.seconds.tolist()) == (60, [0, 0])


def test_import_loads_numpy_and_scipy_only():
    modules = python("import sys, pdmlib; print(*sys.modules)").stdout.split()
    heavy = {"matplotlib", "skfem", "papermill", "tqdm", "pymor", "dask", "pyDOE2", "threadpoolctl"}
    assert not heavy & set(modules)
    assert not {"scipy.optimize", "scipy.spatial", "scipy.stats"} & set(modules)
