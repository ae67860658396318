import copy
import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import BUMP_BOX, SQUARE, bump

from pdmlib import EmpiricalInterpolation, ReducedBasis, from_assembler, pdm
from pdmlib._support.workers import ParallelFunction
from pdmlib.objectives import ActiveLearning, OptimalDesign
from pdmlib.problems import thermal_block


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client")
    else:
        with ThreadPoolExecutor(2) if request.param == "threads" else processes() as pool:
            yield pool


def assert_same(first, second):
    assert np.array_equal(first.points, second.points)
    assert np.array_equal(first.errors, second.errors)


@pytest.mark.parametrize("error", ["residual", "projection", "bound"])
def test_reduced_basis_equals_serial(block, executor, error):
    assert_same(
        *(
            pdm(ReducedBasis(block, error, e, relative=False), block.box, 1e-7, search=False)
            for e in (None, executor)
        )
    )


def test_a_fit_and_its_true_errors_equal_serial(executor):
    def assemble(p):
        return np.diag(1 / (2 + np.cos(p @ [[1, 2, 3], [2, 1, 0]]))) + 0.1, [1, p[0], 1]

    serial, spread = (from_assembler(SQUARE, assemble, 1e-4, executor=e) for e in (None, executor))
    assert (serial.fit_error, serial.assemblies) == (spread.fit_error, spread.assemblies)
    errors = []
    for basis in (
        ReducedBasis(serial, relative=False),
        ReducedBasis(spread, executor=executor, relative=False),
    ):
        basis.extend([0.5, 0.5])
        errors.append(basis.true_error(SQUARE.sample(8)))
    assert np.array_equal(*errors)


@pytest.mark.parametrize("kind", [EmpiricalInterpolation, OptimalDesign])
@pytest.mark.slow
def test_function_evaluations_equal_serial(kind, executor):
    objectives = (kind(bump, executor=e) for e in (None, executor))
    assert_same(*(pdm(each, BUMP_BOX, max_points=5, search=True) for each in objectives))


class Traveller:
    """Counts how often it is sent."""

    sent = 0

    def __getstate__(self):
        Traveller.sent += 1
        return {}

    def __call__(self, points):
        assert multiprocessing.parent_process() is not None
        return bump(points)


def test_the_function_does_not_travel_with_every_batch():
    with processes() as pool:
        pdm(EmpiricalInterpolation(Traveller(), pool), BUMP_BOX, max_points=30)
    assert 1 <= Traveller.sent <= 6  # twice, unless a worker that has it grabs the other's copy


@pytest.mark.parametrize("executor", ["processes", "dask"], indirect=True)
def test_nor_does_it_with_every_single_point(executor):
    spread, before = ParallelFunction(Traveller(), executor), Traveller.sent
    for point in BUMP_BOX.sample(30):
        assert np.array_equal(spread(point[None]), bump(point[None]))
    assert Traveller.sent - before <= 6


class Counting:
    """An executor that notes the size of each task."""

    def __init__(self, pool):
        self.pool, self._max_workers, self.sizes = pool, 2, []

    def submit(self, *task):
        self.sizes.append(len(pickle.dumps(task)))
        return self.pool.submit(*task)


def test_few_tasks_carry_a_large_function():
    ballast = np.zeros(100_000)
    with processes() as pool:
        counting = Counting(pool)
        eim = EmpiricalInterpolation(lambda p: bump(p) + ballast[0], counting)
        pdm(eim, BUMP_BOX, max_points=30)
    large = sum(size > ballast.nbytes for size in counting.sizes)
    assert 1 <= large <= 12  # twice, but for copies that go to a worker that has it
    assert len(counting.sizes) > 60


def test_a_killed_dask_worker_changes_nothing(block, client):
    victim = next(iter(client.run(os.getpid).values()))

    def kill(result):
        if len(result.points) == 4:
            os.kill(victim, signal.SIGKILL)

    spread = pdm(
        ReducedBasis(block, "residual", client, relative=False),
        block.box,
        1e-10,
        callback=kill,
        search=False,
    )
    assert_same(
        spread, pdm(ReducedBasis(block, "residual", relative=False), block.box, 1e-10, search=False)
    )
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


def where_it_ran(points):
    time.sleep(0.3)
    return np.full(len(points), 1j * os.getpid())


def test_each_dask_worker_gets_one_of_the_first_tasks(client):
    assert len(set(ParallelFunction(where_it_ran, client)(np.zeros((2, 1))))) == 2


NOTEBOOK = """
import multiprocessing, numpy as np
from concurrent.futures import ProcessPoolExecutor
from pdmlib import Box, EmpiricalInterpolation, pdm, pointwise
x = np.linspace(0, 1, 50)
def wave(p): return np.sin(p * x)
@pointwise
def one(p): return np.sin(p[0] * x)
if __name__ == "__main__":
    def guarded(p): return wave(p)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for function in wave, one, guarded, lambda p: wave(p):
            runs = [pdm(EmpiricalInterpolation(function, e), Box(1, 9), 1e-3) for e in (pool, None)]
            print(np.array_equal(runs[0].points, runs[1].points))
"""


@pytest.mark.parametrize("typed", [True, False])
def test_functions_of_a_notebook_or_script_reach_spawned_workers(typed, tmp_path):
    (tmp_path / "script.py").write_text(NOTEBOOK)
    command = [sys.executable, *(["-c", NOTEBOOK] if typed else [tmp_path / "script.py"])]
    assert subprocess.check_output(command, text=True).split() == ["True"] * 4


SCRIPT = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pdmlib import Box, EmpiricalInterpolation, pdm
class Diverged(Exception): pass
def failing(p): raise Diverged
if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try: pdm(EmpiricalInterpolation(failing, pool), Box(1, 9))
        except Diverged as error: print("at parameter [5.0]" in error.__notes__[0])
"""


def test_a_script_may_catch_its_own_exception(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    output = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert output.split() == ["True"]


INITIALIZED = """
import multiprocessing, numpy as np
from concurrent.futures import ProcessPoolExecutor
from pdmlib import Box, EmpiricalInterpolation, pdm
mesh, speed = None, 1
def load(size):
    global mesh
    mesh = np.linspace(0, 1, size)
def wave(p): return np.sin(speed * p * mesh)
if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), load, (50,)) as pool:
        for speed in 1, 3:
            spread = pdm(EmpiricalInterpolation(wave, pool), Box(1, 9), 1e-3)
            serial = EmpiricalInterpolation(lambda p: np.sin(speed * p * np.linspace(0, 1, 50)))
            print(np.array_equal(spread.points, pdm(serial, Box(1, 9), 1e-3).points))
"""


def test_workers_see_the_present_globals_and_those_of_their_initializer(tmp_path):
    (tmp_path / "script.py").write_text(INITIALIZED)
    output = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert output.split() == ["True"] * 2


LOOPING = """
import functools, multiprocessing, threading, traceback, numpy as np
from concurrent.futures import ProcessPoolExecutor
from pdmlib import Box, EmpiricalInterpolation, pdm, pointwise
speed, lock, stream = 1, threading.Lock(), (step for step in range(3))
def wave(p): return np.sin(speed * p * np.linspace(0, 1, 50))
@pointwise
def one(p): return wave(p[0])
@functools.cache
def kept(number): return wave(number)
def cached(p): return [kept(number) for number in p[:, 0]]
def locked(p):
    with lock: return wave(p)
def streaming(p): return stream and wave(p)
if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for speed in 1, 3:
            spread = pdm(EmpiricalInterpolation(one, pool), Box(1, 9), 1e-3)
            serial = pdm(EmpiricalInterpolation(wave), Box(1, 9), 1e-3)
            print(np.array_equal(spread.points, serial.points))
        for function in cached, locked, streaming:
            try:
                pdm(EmpiricalInterpolation(function, pool), Box(1, 9), 1e-3)
            except TypeError as error:
                print("cannot be sent" in "".join(traceback.format_exception_only(error)))
"""


def test_wrapped_and_locked_functions_see_the_present_globals_or_are_refused(tmp_path):
    (tmp_path / "script.py").write_text(LOOPING)
    output = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert output.split() == ["True"] * 5


APART = """
import pickle, subprocess, sys
from concurrent.futures import Future
import numpy as np
from pdmlib import EmpiricalInterpolation, pointwise
WORKER = "from pickle import *; f, *a = load(open(0, 'rb')); dump(f(*a), open(1, 'wb'))"
class Apart:
    def submit(self, *task):
        answer = subprocess.check_output([sys.executable, "-c", WORKER], input=pickle.dumps(task))
        future = Future()
        future.set_result(pickle.loads(answer))
        return future
@pointwise
def one(p): return [p[0], 2 * p[0]]
print(*EmpiricalInterpolation(one, Apart()).evaluate([3]), *pickle.loads(pickle.dumps(one))([4])[0])
"""


def test_a_pointwise_function_reaches_a_worker_that_never_saw_the_script(tmp_path):
    (tmp_path / "script.py").write_text(APART)
    output = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert output.split() == ["6.0", "4.0", "8.0"]


def total(points):
    return points.sum(axis=1)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("kind", [EmpiricalInterpolation, OptimalDesign, ActiveLearning])
def test_a_copy_leaves_the_executor_and_goes_on(kind, duplicate):
    with ThreadPoolExecutor(1) as pool:
        original = kind(total) if kind is ActiveLearning else kind(bump, executor=pool)
        pdm(original, BUMP_BOX, max_points=3)
        twin, points = duplicate(original), BUMP_BOX.sample(5)
        if kind is not ActiveLearning:
            assert (original.executor, twin.executor) == (pool, None)
            twin.executor = pool
        before = original.evaluate(points)
        assert twin.extend(points[0])
        assert original.evaluate(points) == pytest.approx(before)
        original.extend(points[0])
        assert twin.evaluate(points) == pytest.approx(original.evaluate(points))


def test_clear_errors():
    with pytest.raises(TypeError, match="executor must"):
        EmpiricalInterpolation(bump, executor=2)
    stream = (step for step in range(3))
    with (
        processes() as pool,
        pytest.raises(Exception, match="make its own files and locks"),
    ):
        pdm(EmpiricalInterpolation(lambda p: stream and bump(p), pool), BUMP_BOX)


def test_threads_keep_no_problem_alive():
    problem = thermal_block(dofs=100)
    with ThreadPoolExecutor(2) as pool:
        pdm(
            ReducedBasis(problem, executor=pool, relative=False), problem.box, max_points=4, batch=2
        )
    alive = weakref.ref(problem)
    del problem
    gc.collect()
    assert alive() is None
