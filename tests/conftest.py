import gc
import os
import signal

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from pdmlib.problems import thermal_block

matplotlib.use("Agg")
threadpool_limits(1)  # the test processes already take every core
os.environ["OMP_NUM_THREADS"] = "1"  # likewise for the kernels and scripts that they start
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")

LONG_FILES = {
    "test_any_linear_problem.py",
    "test_command.py",
    "test_executors.py",
    "test_figure_notebooks.py",
    "test_figures.py",
    "test_other_settings.py",
    "test_plots.py",
    "test_reduced_basis.py",
    "test_repository.py",
    "test_tutorials.py",
}


def pytest_collection_modifyitems(items):
    """A worker takes whole files. With the long ones first, the workers end together."""
    items.sort(key=lambda item: item.path.name not in LONG_FILES)


def pytest_collection_finish():
    """What was imported lives to the end, so the garbage collector need not go through it."""
    gc.freeze()


@pytest.fixture(scope="session")
def block():
    return thermal_block(2, 2, dofs=225)


@pytest.fixture(autouse=True)
def _ctrl_c_interrupts():
    """A shell starts a background job with Ctrl-C ignored, and Python then leaves it so."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
