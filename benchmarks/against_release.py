"""This checkout beside the release 5a077d9, in turns, each run in a fresh process.

Usage: python benchmarks/against_release.py [CASE ...]
The cases are the keys of CASES. It is a check for developers; the manual quotes none of it.
A run is timed from the problem's matrices to a model that has answered one error_bound, or
else, with a relative tolerance, in processor time from a script or its matrices to a model.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from assembler import PROBLEMS as SCRIPTS
from assembler import TOL
from large import CASES as LARGE
from large import example, trained
from measure import peak_megabytes, print_table, timed

RELEASE = "5a077d9"
ROOT = Path(__file__).parents[1]
TURNS = {"small": 5, "middle": 5, "block": 5, "diffusion": 3, "query": 3}  # the others have one
TURNS |= {"output": 3, "wave": 3, "h1_wave": 3, "horn": 3}


def query(method, columns, size):
    from pdmlib.problems import thermal_block

    problem, model = trained(partial(thermal_block, columns), 1e-12)
    model, points = model.truncate(min(size, model.size)), problem.box.sample(10_000)
    seconds, _ = timed(lambda: list(map(getattr(model, method), points)))
    return [seconds, model.size, peak_megabytes(), np.nan, np.nan]


def relative_run(make_problem, tol):
    from pdmlib import ReducedBasis, pdm

    began = time.process_time()
    rb = ReducedBasis(make_problem(), relative=True)
    result = pdm(rb, rb.box, tol=tol, search=True, progress=False)
    size = rb.model().size
    return [time.process_time() - began, size, peak_megabytes(), result.errors[-1] / tol, np.nan]


def from_script(make, cells):
    return relative_run(partial(make(cells).fitted, TOL), TOL)


def from_matrices(name):
    from any_problem import PROBLEMS, TOL

    return relative_run(PROBLEMS[name], TOL)


def relative_block(columns):
    from pdmlib.problems import thermal_block

    return relative_run(partial(thermal_block, columns), 1e-8)


CASES = {
    "small": (example, "thermal_block", 3, 1e-12),
    "middle": (example, "thermal_block", 4, 1e-12),
    "block": (example, "thermal_block", 7, 1e-12),
    "query": (query, "solve", 3, 35),
    "output": (query, "output", 4, 1000),
    "relative_middle": (relative_block, 4),
    "relative_block": (relative_block, 7),
    "plate": (from_matrices, "plate whose shape varies"),
    "stokes": (from_matrices, "Stokes flow"),
    "natural_stokes": (from_matrices, "Stokes flow, with its natural product"),
    "wave": (from_matrices, "wave with an absorbing wall"),
    "h1_wave": (from_matrices, "the same, with the H¹ product"),
    "cantilever": (from_matrices, "damped cantilever"),
    **{make.__name__: (from_script, make, cells) for make, cells in SCRIPTS.values()},
    **LARGE,
}


def measured(case, source):
    command = [sys.executable, __file__, "--measure", case]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output(command, env=environment))


def rows(case, release):
    sources = {"now": ROOT, RELEASE: release}
    repeats = range(TURNS.get(case, 1))
    turns = [[measured(case, source) for source in sources.values()] for _ in repeats]
    medians = np.median(turns, axis=0)
    for name, (seconds, size, memory, bound, error) in zip(sources, medians, strict=True):
        yield {
            "Case": case,
            "Version": name,
            "Time s": seconds,
            "× now": seconds / medians[0, 0],
            "N": size,
            "Peak MB": memory,
            "Bound/tol": bound,
            "Error/tol": error,
        }


if __name__ == "__main__" and sys.argv[1:2] == ["--measure"]:
    function, *arguments = CASES[sys.argv[2]]
    print(json.dumps(function(*arguments)))
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "pdmlib"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        print_table(row for case in sys.argv[1:] or CASES for row in rows(case, folder))
