"""A stored run is reused only while nothing that it depends on has changed."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import SQUARE, Distance
from hypothesis import given
from hypothesis import strategies as st

from pdmlib import pdm
from pdmlib.experiments import _fingerprint, stored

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
    (entry,) = tmp_path.glob("build/runs/*.json")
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

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(lambda _: signal.raise_signal(signal.SIGINT))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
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
