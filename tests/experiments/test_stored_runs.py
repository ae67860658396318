"""A stored run is reused only while nothing that it depends on has changed."""

import importlib
import random
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import BUMP_BOX, SQUARE, Distance, bump
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from pdmlib import EmpiricalInterpolation, ReducedBasis, pdm
from pdmlib.experiments import _fingerprint, load_table, save_figure, stored
from pdmlib.problems import thermal_block

CELLS = """
import functools
import numpy as np
import pandas as pd
from pdmlib import Box

scale, unused, path = 2, 0, "numbers.txt"
box = Box(0, 4)
order = {"a": 1, "b": 2}
rules = {"shift": lambda x: x + 1}

class Error:
    @property
    def weight(self):
        return 5

error = Error()

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

def helper(x, offset=7):
    return sum(scale * x for _ in range(3)) + offset

@stored(out)
def run(x):
    import own_module

    print("computed")
    parts = [helper(x), box.center[0], next(iter(order.values())), rules["shift"](x)]
    parts += [error.weight, factorial(3), float(np.loadtxt(path)), own_module.value()]
    return pd.DataFrame({"part": parts})
"""
PARTS = [13, 2, 1, 2, 5, 6, 0.5, 11]


@pytest.fixture
def notebook(tmp_path, monkeypatch, capsys):
    """Runs the cells afresh, and tells what `run` returned and whether it was computed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "numbers.txt").write_text("0.5")
    (tmp_path / "own_module.py").write_text("def value(): return 11")

    def run(cells=CELLS, x=1):
        sys.modules.pop("own_module", None)
        variables = {"__name__": "__main__", "stored": stored, "out": tmp_path}
        exec(cells, variables)
        return variables["run"](x)["part"].tolist(), "computed" in capsys.readouterr().out

    assert run() == (PARTS, True)
    return run


def test_edits_that_the_run_does_not_see_keep_it(notebook):
    assert notebook("\n# a comment\n" + CELLS.replace("2, 0,", "2, 1,")) == (PARTS, False)


@pytest.mark.parametrize(
    ("old", "new", "part", "value"),
    [
        ("= 2, 0", "= 3, 0", 0, 16),
        ("scale * x", "scale + x", 0, 16),
        ("offset=7", "offset=8", 0, 14),
        ("[helper(x)", "[-helper(x)", 0, -13),
        ("Box(0, 4)", "Box(0, 6)", 1, 3),
        ('"a": 1, "b": 2', '"b": 2, "a": 1', 2, 2),
        ("x + 1", "x + 2", 3, 3),
        ("return 5", "return 6", 4, 6),
        ("else 1", "else 2", 5, 12),
    ],
)
def test_an_edit_to_any_cell_that_it_uses_drops_it(notebook, old, new, part, value):
    assert notebook(CELLS.replace(old, new)) == ([*PARTS[:part], value, *PARTS[part + 1 :]], True)


def test_other_arguments_files_modules_or_library_drop_it(notebook, tmp_path, monkeypatch):
    assert notebook(x=2)[0][0] == 19
    (tmp_path / "numbers.txt").write_text("0.7")
    assert notebook()[0][6] == 0.7
    (tmp_path / "own_module.py").write_text("def value(): return 12")
    assert notebook()[0][7] == 12
    assert not notebook()[1]
    monkeypatch.setattr(_fingerprint, "_LIBRARY", "edited")
    assert notebook()[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("top", "value"),
    [
        ("@pointwise\ndef f(p): return NUMBER", "f([0])[0]"),
        ("@dataclass(frozen=True, slots=True)\nclass S: n: int = NUMBER", "S().n"),
        ("@dataclass\nclass S: n: list = field(default_factory=lambda: [NUMBER])", "S().n[0]"),
        ("class S(NamedTuple): n: int = NUMBER", "S().n"),
        ("class S(Enum): n = NUMBER", "S.n.value"),
        (
            "class Times:\n"
            " def __init__(self, f, n): update_wrapper(self, f); self.n = n\n"
            " def __call__(self): return self.n * self.__wrapped__()\n"
            "f = Times(lambda: 1, NUMBER)",
            "f()",
        ),
        ("def g(n): return n\nf = update_wrapper(partial(g, NUMBER), g)", "f()"),
        ("f = update_wrapper(partial(round, NUMBER), round)", "f()"),
        ("def f(): return f.n\nf.n = NUMBER", "f()"),
        ("@cache\ndef f(): return f.n\nf.n = NUMBER", "f()"),
        ("from numpy import linspace\nn = NUMBER", "int(linspace(0, n, 2)[1])"),
        ("from numpy.linalg import norm\nn = NUMBER", "int(norm([n]))"),
        ("from scipy.stats import gmean\nn = NUMBER", "round(gmean([n]))"),
        ("import numpy\nf = numpy.vectorize(lambda x: NUMBER)", "int(f(0))"),
        (
            "import numpy\nf = numpy.errstate(divide='raise' if NUMBER > 1 else 'ignore')"
            "(lambda: 22 if numpy.geterr()['divide'] == 'raise' else 1)",
            "f()",
        ),
        (
            "from contextlib import contextmanager\n@contextmanager\ndef f(): yield NUMBER",
            "f().__enter__()",
        ),
        *(
            (
                f"from collections import {kind}\norder = {kind}()\n"
                "for key in NUMBER, 1, 22: order[key] = 0",
                "next(iter(order))",
            )
            for kind in ("OrderedDict", "defaultdict", "Counter")
        ),
        ("from package.part import f", "f([0])[0]"),
        ("def g():\n from package import part\n return part.f([0])[0]", "g()"),
        ("from package.front import g", "g()"),
        ("import importlib", "importlib.import_module('package.part').f([0])[0]"),
    ],
)
def test_every_way_to_reach_code_is_watched_and_stored(top, value, notebook, tmp_path):
    imports = """
from dataclasses import dataclass, field
from enum import Enum
from functools import cache, partial, update_wrapper
from typing import NamedTuple
import pandas as pd
from pdmlib import pointwise
"""
    run = "@stored(out)\ndef run(x):\n print('computed')\n"
    run += f" return pd.DataFrame(dict(part=[{value}]))"
    package = tmp_path / "package"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "front.py").write_text("def g():\n from .part import f\n return f([0])[0]")
    answers = []
    for number in "1", "1", "22":
        (package / "part.py").write_text(f"{imports}@pointwise\ndef f(p): return {number}")
        for name in "package", "package.part", "package.front":
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        answers.append(notebook(f"{imports}{top}\n{run}".replace("NUMBER", number)))
    assert answers == [([1], True), ([1], False), ([22], True)]


@pytest.mark.parametrize("kind", ["argument", "numpy", "python"])
def test_a_run_that_draws_from_a_shared_generator_is_not_stored(kind, tmp_path):
    draws = {
        "argument": lambda rng: rng.random(),
        "numpy": lambda _: np.random.rand(),  # noqa: NPY002
        "python": lambda _: random.random(),
    }
    draw = draws[kind]
    run = stored(tmp_path)(lambda rng: pd.DataFrame({"x": [draw(rng)]}))
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="changed something that it uses") as warned:
        assert len({run(rng)["x"][0] for _ in range(3)}) == 3
    assert warned[0].filename == __file__
    assert not list(tmp_path.rglob("*.json"))


@pytest.mark.filterwarnings("error")
def test_merely_using_a_problem_does_not_change_it(tmp_path):
    @stored(tmp_path)
    def run(problem):
        return pdm(ReducedBasis(problem, relative=False), problem.box, max_points=3).to_frame()

    assert run(thermal_block(2, 1, 49)).equals(run(thermal_block(2, 1, 49)))  # with its seconds
    assert not run(thermal_block(2, 1, 49)).equals(run(thermal_block(2, 1, 81)))


@pytest.mark.filterwarnings("error")
def test_nor_does_querying_a_model_or_an_interpolation(block, tmp_path):
    rb, eim = ReducedBasis(block, relative=False), EmpiricalInterpolation(bump)
    pdm(rb, block.box, max_points=3)
    pdm(eim, BUMP_BOX, max_points=3)

    @stored(tmp_path)
    def run(query, box):
        return pd.DataFrame({"error": query(box.sample(5))})

    run(rb.model().error_bound, block.box)
    run(eim.evaluate, BUMP_BOX)
    assert len(list(tmp_path.rglob("*.json"))) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(np.eye(2, dtype=np.float32)),
        pd.DataFrame([[1, "None", None, True]], columns=["a", "a", 0.5, 3]),
        pd.DataFrame({"count": np.array([], dtype=int)}),
        pd.DataFrame({"kind": pd.Categorical(["a", "b"]), "whole": [1.0, 2.0]}),
    ],
)
def test_a_table_comes_back_with_its_labels_and_types(table, tmp_path):
    run = stored(tmp_path)(lambda: table.copy())
    for _ in range(2):
        pd.testing.assert_frame_equal(run(), table, check_column_type=False)
    assert len(list(tmp_path.rglob("*.json"))) == 1


def test_a_table_that_would_come_back_changed_is_not_stored(tmp_path):
    run = stored(tmp_path)(lambda: pd.DataFrame({"pair": [(1, 2)]}))
    with pytest.warns(UserWarning, match="would not come back"):
        assert run()["pair"][0] == run()["pair"][0] == (1, 2)


def test_text_that_looks_like_something_else_stays_text(tmp_path):
    names = ["None", "NA", "nan", "null"]
    rows = {"method": names, "code": ["007", "1.50", "1e3", "2"], "error": [1, np.nan, 2, 3]}
    save_figure(Figure(), "table", pd.DataFrame(rows), tmp_path)
    assert load_table("table", tmp_path)["method"].tolist() == names
    assert load_table("table", tmp_path)["error"].isna().tolist() == [False, True, False, False]
    assert load_table("table", tmp_path, code=str)["code"].tolist() == rows["code"]


def test_the_librarys_digest_reads_every_source_file(tmp_path, monkeypatch):
    (tmp_path / "greedy").mkdir()
    monkeypatch.setattr(_fingerprint, "__file__", str(tmp_path / "experiments" / "x.py"))
    before = _fingerprint._library_digest()
    (tmp_path / "greedy" / "loop.py").write_text("edited = True")
    assert _fingerprint._library_digest() != before


@pytest.mark.parametrize(
    "damaged", [b'{"part": [13, 2', b"", b"\xff", b"null", b"[1]", b'{"a": 1}']
)
def test_a_damaged_entry_is_computed_again_and_none_is_a_pickle(notebook, tmp_path, damaged):
    assert not list(tmp_path.rglob("*.pkl"))
    (entry,) = tmp_path.glob("build/runs/*/table.json")
    entry.write_bytes(damaged)
    assert [notebook(), notebook()] == [(PARTS, True), (PARTS, False)]


@given(st.lists(st.floats(), min_size=1))
def test_numbers_come_back_exactly(tmp_path_factory, numbers):
    run = stored(tmp_path_factory.getbasetemp())(lambda x: pd.DataFrame({"x": x}))
    for _ in range(2):
        assert np.array_equal(run(numbers)["x"], numbers, equal_nan=True)


def test_nothing_is_kept_of_a_run_that_is_cut_off_or_fails(tmp_path):
    @stored(tmp_path)
    def run(callback):
        result = pdm(Distance(), SQUARE, max_points=9, callback=callback)
        return result.to_frame().assign(stop=result.stop)

    with pytest.raises(KeyboardInterrupt):
        run(lambda _: signal.raise_signal(signal.SIGINT))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with pytest.raises(ZeroDivisionError):
        run(lambda _: 1 / 0)
    assert len(run(lambda _: True)) == 1
    assert not list(tmp_path.rglob("*.json"))
    assert len(run(None)) == 9
    assert len(list(tmp_path.rglob("*.json"))) == 1


def test_a_run_that_cannot_be_stored_is_still_returned(tmp_path):
    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning, match="not stored"):
        assert stored(tmp_path)(lambda: pd.DataFrame({"x": pool.map(abs, [-3])}))()["x"][0] == 3
    with pytest.warns(UserWarning, match="not stored"):
        assert stored(tmp_path)(lambda: pd.DataFrame({"x": [1j]}))()["x"][0] == 1j
    (tmp_path / "a file").touch()
    with pytest.warns(UserWarning, match="not stored"):
        assert stored(tmp_path / "a file")(lambda: pd.DataFrame({"x": [4]}))()["x"][0] == 4
    with pytest.raises(TypeError, match="to_frame"):
        stored(tmp_path)(lambda: pdm(Distance(), SQUARE, max_points=1))()


def test_a_run_that_leaves_a_pool_behind_warns_once(tmp_path):
    pools = []

    @stored(tmp_path)
    def run():
        pools.append(ThreadPoolExecutor(1))
        return pd.DataFrame({"x": [1]})

    with pytest.warns(UserWarning, match="changed something") as warned:
        assert run()["x"].tolist() == [1]
    assert [warning.filename for warning in warned] == [__file__]
