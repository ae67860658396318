"""The quick run, made by the built wheel outside the checkout, and the runner's failures."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import nbformat
import pytest
from helpers import ROOT
from PIL import Image

from pdmlib.experiments import _figure_notebooks, check_parameters, load_table
from pdmlib.experiments._cli import main
from pdmlib.experiments._figure_notebooks import claims_table

PAPER = ROOT / "notebooks" / "paper"
FIGURES = [name for notebook in _figure_notebooks.notebooks() for name in notebook.figures]


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def draw_from_wheel(tmp_path_factory):
    """The folders have braces in their names, and the user's own kernel is broken."""
    folder = tmp_path_factory.mktemp("wheel")
    site, kernel = folder / "site{0}", folder / "jupyter/kernels/python3/kernel.json"
    kernel.parent.mkdir(parents=True)
    gone = {"argv": [str(folder / "gone")], "display_name": "Python 3", "language": "python"}
    kernel.write_text(json.dumps(gone))
    python("-m", "build", "--no-isolation", "--outdir", folder, ROOT, check=True)
    (wheel,) = folder.glob("*.whl")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel, check=True)
    variables = {"PYTHONPATH": str(site), "JUPYTER_PATH": str(folder / "jupyter")}
    outside = {"cwd": folder, "env": os.environ | variables}
    assert str(site) in python("-c", "import pdmlib; print(pdmlib.__file__)", **outside).stdout
    assert (site / "pdmlib/experiments/_notebooks/claims.ipynb").exists()

    def draw(prefix):
        run = python(
            site / "bin/pdmlib", "figures", prefix, "--quick", "--out", "run{a}", **outside
        )
        assert run.returncode == 0, run.stderr
        return folder / "run{a}"

    return draw


@pytest.fixture(scope="module")
def quick(draw_from_wheel):
    return draw_from_wheel("fig")


@pytest.fixture(scope="module")
def extras(draw_from_wheel):
    return draw_from_wheel("extra")


def test_every_figure_has_its_pictures_and_numbers(quick):
    assert [name[:6] for name in FIGURES[:14]] == [f"fig{n:02}_" for n in range(1, 15)]
    assert_drawn(FIGURES[:14], quick)
    assert (quick / "build/notebooks/fig08_thermal_block.ipynb").exists()


@pytest.mark.slow
def test_every_extra_has_its_pictures_and_numbers(extras):
    assert_drawn(set(FIGURES[14:]) - {"extra_animation"}, extras)


def assert_drawn(names, quick):
    assert names
    for name in names:
        for folder in quick, ROOT:
            with Image.open(folder / "figures" / f"{name}.png") as picture:
                assert picture.convert("L").getextrema()[0] < 50
        assert (quick / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert list(load_table(name, quick)) == list(load_table(name, ROOT))


def test_the_papers_claims_on_the_quick_run(quick):
    rows = [line.strip("| ").split(" | ") for line in claims_table(quick).splitlines()[2:]]
    verdicts = {claim: verdict for claim, _, verdict in rows if "faster" not in claim}
    assert len(verdicts) == 14
    assert [claim for claim, verdict in verdicts.items() if verdict != "holds"] == [
        "Gaussian source: only PDM's training error is not monotone in the EIM stage",
        "Gaussian source: PDM's verification error is the lower at most basis sizes",
    ]


@pytest.mark.slow
def test_only_the_search_meets_the_tolerance(extras):
    table = load_table("extra_high_dimension", extras)
    worst = table.query("limit == 'tolerance' and dimension == 10").set_index("method").worst_error
    assert worst["PDM with search"] <= 1e-6 < worst["PDM"]


def test_shared_runs_are_computed_once(quick):
    # Figure 9: three methods, twice at d = 6 and 8, once at 10 and 12. Figure 13: two repeats.
    tables = [json.loads(path.read_bytes()) for path in quick.glob("build/runs/*/table.json")]
    untimed = [table for table in tables if "processor_seconds" not in table["names"]]
    assert sum("training_error" in table["names"] for table in untimed) == 3 * 6 + 2


def test_the_manual_shows_the_claims_of_the_committed_data(tmp_path):
    page, manual = tmp_path / "page.md", (ROOT / "docs/reproduction.md").read_text(encoding="utf-8")
    page.write_text(manual.replace("| holds |", "| outdated |"), encoding="utf-8")
    assert "| outdated |" in page.read_text(encoding="utf-8")
    assert main(["claims", "--out", str(ROOT), "--into", str(page)]) == 0
    assert page.read_text(encoding="utf-8") == manual


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_stores_no_cut_off_run_and_draws_nothing(tmp_path):
    script = (
        "import signal, sys; from pdmlib.experiments._cli import main; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "figures", "fig11", "--quick", "--out", tmp_path]
    command += ["-p", "dimension", "4", "-p", "samples", "200000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as run:
        while run.poll() is None and not list(tmp_path.glob("build/runs/*/table.json")):
            time.sleep(0.1)
        time.sleep(0.5)  # PDM's run is stored, and GSM's is under way
        run.send_signal(signal.SIGINT)
        assert b"interrupted" in run.communicate(timeout=60)[1]
    assert run.returncode == 130
    assert len(list(tmp_path.glob("build/runs/*/table.json"))) == 1
    assert not (tmp_path / "data").exists()


def papermill(folder, *parameters):
    notebook = PAPER / "fig09_samples_vs_dimension.ipynb"
    return python("-m", "papermill", notebook, "out.ipynb", *parameters, cwd=folder)


@pytest.mark.slow
def test_plain_papermill_with_lists_and_yaml_numbers(tmp_path):
    run = papermill(
        tmp_path, "-p", "dimensions", "(4, 6)", "-y", "{tol: 1e-6, dofs: 50, repeats: 1}"
    )
    assert run.returncode == 0, run.stderr
    table = load_table("fig09_samples_vs_dimension", tmp_path).query("method == 'PDM'")
    assert table["dimension"].tolist() == [4, 6]
    assert table["training_error"].between(1e-9, 1e-6).all()


@pytest.mark.parametrize("text", ["[6, 8]", "(8,6,)", "6,8", " 6 8 ", (6, 8), ["6", 8.0]])
def test_ways_to_write_a_list(text):
    namespace = {"dimensions": text}
    check_parameters(namespace)
    assert namespace == {"dimensions": [6, 8]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fig99"], "These exist: fig01_"),
        (["fig09", "-p", "dofz", "1"], "These exist: dimensions, dofs"),
        (["fig09", "-p", "dimensions", "[6, 40]"], "2^40 samples"),
        (["fig10", "-p", "samples", str(2**40)], "cannot fit"),
        (["11", "-p", "dimension", "7"], "even"),
        (["fig09", "-p", "tol", "__import__('os')"], "plain number"),
        (["fig09", "-p", "tol", "0"], "positive"),
    ],
)
def test_bad_requests_are_refused_before_anything_runs(arguments, message, tmp_path, capsys):
    assert main(["figures", *arguments, "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
    assert not os.listdir(tmp_path)


def test_quick_never_overwrites_full_size_results(tmp_path, capsys):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/fig08_thermal_block.csv").write_text("full size")
    assert main(["figures", "fig08", "--quick", "--out", str(tmp_path)]) == 2
    assert "full-size" in capsys.readouterr().err


def test_a_failed_notebook_reports_its_cell_and_keeps_earlier_figures(
    tmp_path, capsys, monkeypatch
):
    content = json.loads((PAPER / "fig08_thermal_block.ipynb").read_bytes())
    content["cells"][3]["source"] = "1 / 0"
    (tmp_path / "broken.ipynb").write_text(json.dumps(content))
    broken = _figure_notebooks.Notebook(tmp_path / "broken.ipynb", ["fig99_broken"], {}, {})
    monkeypatch.setattr(_figure_notebooks, "notebooks", lambda: [broken])
    earlier = shutil.copytree(ROOT / "figures", tmp_path / "figures") / "fig08_thermal_block.png"
    assert main(["figures", "fig99", "--out", str(tmp_path)]) == 1
    error, executed = capsys.readouterr().err, tmp_path / "build/notebooks/broken.ipynb"
    assert "1 / 0\n\nZeroDivisionError" in error
    assert str(executed) in error
    assert executed.exists()
    assert earlier.read_bytes() == (ROOT / "figures" / earlier.name).read_bytes()


def add_cell(path, source):
    content = json.loads(path.read_bytes())
    content["cells"].append(nbformat.v4.new_code_cell(source))
    path.write_text(json.dumps(content), encoding="utf-8")


def test_an_edited_copy_runs_by_its_path_and_no_run_changes_it(tmp_path, capsys):
    shipped = ["figures", "fig08", "-p", "dofs", "30", "--out", str(tmp_path)]
    assert main(shipped) == 0
    assert f"Wrote {tmp_path / 'figures/fig08_thermal_block.png'}" in capsys.readouterr().out
    copy = tmp_path / "build/notebooks/fig08_thermal_block.ipynb"
    copy.write_text(copy.read_text("utf-8").replace("dimension = 6", "dimension = 2 * 2"), "utf-8")
    add_cell(copy, "save_figure(sheet.figure, 'mine', [{'d': dimension, 'dofs': dofs}], out)")
    edited = copy.read_bytes()

    assert main(["figures", str(copy), "--out", str(tmp_path)]) == 0
    assert load_table("mine", tmp_path).to_dict("records") == [{"d": 4, "dofs": 30}]
    said = capsys.readouterr().out
    assert "with dofs = 30" in said
    assert f"Replaced {tmp_path / 'figures/fig08_thermal_block.png'}" in said
    assert main(shipped) == 0
    assert "fig08_thermal_block.2.ipynb" in capsys.readouterr().out
    assert copy.read_bytes() == edited
    assert len(list(copy.parent.glob("*.ipynb"))) == 2  # the copy that nobody edited was replaced


def test_any_notebook_runs_by_its_path_with_its_own_parameters(tmp_path):
    mine, mark = tmp_path / "fig09 {mine}.ipynb", tmp_path / "mark.txt"
    cells = [
        nbformat.v4.new_code_cell("steps = 5000\nwidth = 1", metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(f"open({str(mark)!r}, 'w').write(str(steps * width))"),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), mine)
    assert main(["figures", str(mine), "-p", "width", "0.5", "--out", str(tmp_path)]) == 0
    assert mark.read_text() == "2500.0"


def test_a_path_that_is_no_notebook_never_runs_ours_instead(tmp_path, capsys):
    mine = tmp_path / "fig08_thermal_block.ipynb"
    assert main(["figures", str(mine), "--out", str(tmp_path)]) == 2
    assert "There is no notebook" in capsys.readouterr().err
    mine.write_text("<<<<<<< HEAD")
    assert main(["figures", str(mine), "--out", str(tmp_path)]) == 2
    assert "is no notebook" in capsys.readouterr().err
    assert os.listdir(tmp_path) == [mine.name]


def test_claims_name_a_table_that_was_edited(tmp_path, capsys):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    table = tmp_path / "data/fig09_samples_vs_dimension.csv"
    table.write_text(table.read_text().replace(",7444,", ",7.444,"))
    assert main(["claims", "--out", str(tmp_path)]) == 2
    assert "row 2 has '7.444' for samples_evaluated" in capsys.readouterr().err


def test_list(capsys):
    assert main(["figures", "--list"]) == 0
    assert "dimensions=[6, 8, 10, 12, 14]" in capsys.readouterr().out
