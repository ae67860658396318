"""The `pdmlib` command: what it runs, with which values, and which files it may replace."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import psutil
import pytest
from helpers import ROOT
from nbformat.v4 import new_code_cell, new_notebook

from pdmlib.experiments import _figure_notebooks, load_table
from pdmlib.experiments._cli import main

BLOCK = "fig08_thermal_block"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, parameters, *sources):
    cells = [new_code_cell(parameters, metadata={"tags": ["parameters"]})]
    Path(name).parent.mkdir(exist_ok=True)
    nbformat.write(new_notebook(cells=cells + list(map(new_code_cell, sources))), name)
    return name


def pictures():
    return sorted(path.as_posix() for path in Path().rglob("*.png"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fig99"], "These exist: fig01_"),
        (["mine/fig08_thermal_block.ipynb"], "There is no notebook"),
        (["fig09", "-p", "dofz", "1"], "These exist: dimensions, dofs"),
        (["fig09", "-p", "tol", "__import__('os')"], "plain value"),
        (["fig09", "-p", "dimensions", "[6, 8"], "plain value"),
    ],
)
def test_bad_requests_are_refused_in_one_line_before_anything_runs(arguments, message, capsys):
    assert main(["figures", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not os.listdir()


def test_only_an_unvaried_run_writes_into_figures_unasked(capsys):
    assert main(["figures", "8", "-p", "dofs", "30"]) == 0
    assert pictures() == [f"build/figures/{BLOCK}.png"]
    assert main(["figures", "8"]) == 0
    assert f"Wrote {Path.cwd() / 'figures' / BLOCK}.png" in capsys.readouterr().out
    assert [load_table(BLOCK, out)["dofs"][0] for out in ("build", ".")] == [30, 2371]
    assert len(list(Path().glob(f"build/logs/*/{BLOCK}.ipynb"))) == 2

    assert main(["figures", "8", "--quick", "--out", "."]) == 2
    assert "full-size" in capsys.readouterr().err


def test_a_copy_beside_the_shipped_notebooks_is_not_run(tmp_path, monkeypatch):
    folder = shutil.copytree(_figure_notebooks.FOLDER, tmp_path / "paper")
    monkeypatch.setattr(_figure_notebooks, "FOLDER", folder)
    copy = shutil.copy(folder / f"{BLOCK}.ipynb", folder / f"{BLOCK}-Copy1.ipynb")
    assert [each.path.stem for each in _figure_notebooks.choose(["fig08"])] == [BLOCK]
    assert not _figure_notebooks.choose([str(copy)])[0].is_shipped


def test_a_copy_is_clean_keeps_its_own_out_and_is_never_overwritten(capsys):
    Path("work").mkdir()
    copy = Path("work/mine.ipynb")
    assert main(["copy", "fig08", str(copy)]) == 0
    edited = copy.read_text("utf-8").replace("dimension = 6", "dimension = 2 * 2")
    copy.write_text(edited.replace('\\"build\\"', '\\"results\\"'), "utf-8")
    before = copy.read_bytes()
    assert main(["copy", "fig08", str(copy)]) == main(["copy", "fig", "all.ipynb"]) == 2
    assert main(["figures", str(copy), "-p", "dofs", "30"]) == 0
    assert pictures() == [f"work/results/figures/{BLOCK}.png"]
    assert load_table(BLOCK, "work/results")["dimension"][0] == 4
    assert copy.read_bytes() == before

    (log,) = Path().glob("build/logs/*/mine.ipynb")
    assert main(["figures", str(log)]) == 2
    assert "is the log of a run" in capsys.readouterr().err


def test_values_arrive_as_they_were_typed_in_the_notebooks_own_folder():
    own = (
        "%precision 3\ndimension = 4  # so d = 4\nspan, gain = (1, 2), 1j\nlabel = 'a'\nshift = 0.0"
    )
    report = "open('seen', 'w').write(repr([dimension, span, gain, label, shift, plate.WIDTH]))"
    notebook = write("my {work}/study {1}.ipynb", own, "import plate", report)
    Path("my {work}/plate.py").write_text("WIDTH = 7")
    typed = {"dimension": "3", "span": "(0.1, 10)", "gain": "2+0.5j", "label": "1e5"}
    words = [word for pair in (typed | {"shift": "-1e-3"}).items() for word in ("-p", *pair)]
    assert main(["figures", notebook, *words]) == 0
    assert Path("my {work}/seen").read_text() == "[3, (0.1, 10), (2+0.5j), '1e5', -0.001, 7]"


@pytest.mark.parametrize(
    ("source", "cause"),
    [("1 / 0", "ZeroDivisionError: division by zero"), ("%matplotlb inline", "not found")],
)
def test_a_failure_names_its_cause_and_its_log(source, cause, capsys):
    assert main(["figures", write("study.ipynb", "size = 1", source)]) == 1
    first, second = capsys.readouterr().err.splitlines()
    assert "study.ipynb failed in cell 2" in first
    assert cause in first
    assert Path(second.removeprefix("Its log is ")).is_file()


def test_a_file_that_is_no_notebook_never_runs_ours_instead(capsys):
    Path(f"{BLOCK}.ipynb").write_text("<<<<<<< HEAD")
    assert main(["figures", f"{BLOCK}.ipynb"]) == 2
    assert "is no notebook" in capsys.readouterr().err
    assert os.listdir() == [f"{BLOCK}.ipynb"]


def test_a_missed_tolerance_shows_in_the_terminal(capsys):
    sizes = ["-p", "dimension", "4", "-p", "dofs", "30", "-p", "samples", "3"]
    assert main(["figures", "fig12", *sizes]) == 0
    assert "The tolerance was missed by GSM-Random" in capsys.readouterr().out


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize("names", [["fig11"], ["fig11", "fig12"]])
def test_ctrl_c_ends_every_kernel_and_draws_nothing(names):
    script = (
        "import signal, sys; from pdmlib.experiments._cli import main; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "figures", *names]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as run:
        while run.poll() is None and not any(map(has_begun, Path().glob("build/logs/*/*"))):
            time.sleep(0.2)
        children = psutil.Process(run.pid).children(recursive=True)
        kernels = [child for child in children if "ipykernel_launcher" in child.cmdline()]
        run.send_signal(signal.SIGINT)
        assert b"interrupted" in run.communicate(timeout=60)[1]
    assert run.returncode == 130
    assert kernels
    assert all(each.status() == "zombie" for each in psutil.wait_procs(kernels, timeout=3)[1])
    assert not pictures()


def has_begun(log):
    return b'"execution_count": 8' in log.read_bytes()


def test_claims_name_a_table_that_was_edited(capsys):
    shutil.copytree(ROOT / "data", "data")
    table = Path("data/fig09_samples_vs_dimension.csv")
    table.write_text(table.read_text().replace(",7444,", ",7.444,"))
    assert main(["claims"]) == 1
    assert "row 2 has '7.444' for samples_evaluated" in capsys.readouterr().err


def test_list(capsys):
    assert main(["figures", "--list"]) == 0
    assert "dimensions=[6, 8, 10, 12, 14]" in capsys.readouterr().out
