"""The quick run, made by the built wheel outside the checkout, and the runner's failures."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from pdmlib.experiments import _cache, _runner, check_parameters, paper_claims, select
from pdmlib.experiments._cli import main
from pdmlib.experiments.tables import _read

ROOT = Path(__file__).parents[1]
PAPER = ROOT / "notebooks" / "paper"


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    python("-m", "build", "--no-isolation", "--outdir", folder, ROOT, check=True)
    (wheel,) = folder.glob("*.whl")
    python(
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        folder / "site",
        wheel,
        check=True,
    )
    outside = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder / "site")}}
    assert str(folder) in python("-c", "import pdmlib; print(pdmlib.__file__)", **outside).stdout
    for names in [], ["extra"]:
        run = python(
            folder / "site/bin/pdmlib", "figures", *names, "--quick", "--out", "out", **outside
        )
        assert run.returncode == 0, run.stderr
    return folder / "out"


def test_every_figure_has_its_pictures_and_numbers(quick):
    names = [name for notebook in _runner.notebooks() for name in notebook.figures]
    assert [name[:6] for name in names[:14]] == [f"fig{n:02}_" for n in range(1, 15)]
    names.remove("extra_animation")
    for name in names:
        for folder in quick, ROOT:
            with Image.open(folder / "figures" / f"{name}.png") as picture:
                assert picture.convert("L").getextrema()[0] < 50
        assert (quick / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (
            _read(quick / "data" / f"{name}.csv")[0].keys()
            == _read(ROOT / "data" / f"{name}.csv")[0].keys()
        )


def test_the_papers_claims_hold_on_the_quick_run(quick):
    claims = [claim for claim in paper_claims(quick) if "faster" not in claim["claim"]]
    assert len(claims) == 10
    assert not select(claims, verdict="does not hold")


def test_only_the_search_meets_the_tolerance(quick):
    rows = select(_read(quick / "data/extra_high_dimension.csv"), limit="tolerance", dimension=10)
    worst = {row["method"]: row["worst_error"] for row in rows}
    assert worst["PDM with search"] <= 1e-6 < worst["PDM"]


def test_shared_runs_are_computed_once(quick):
    # Figure 9: three methods, twice at d = 6 and 8, once at 10 and 12. Figure 13: two repeats.
    assert len(list(quick.glob("build/runs/*"))) == 3 * 6 + 2


def test_the_manual_shows_the_claims_of_the_committed_data(capsys):
    assert main(["claims", "--out", str(ROOT)]) == 0
    assert capsys.readouterr().out in (ROOT / "docs/reproduction.md").read_text(encoding="utf-8")


def test_a_stored_run_is_not_reused_for_other_arguments_or_code(tmp_path, monkeypatch):
    calls = []

    def compute(x):
        calls.append(x)
        return [{"x": x}]

    assert [_cache.cached(tmp_path, compute, x)[0]["x"] for x in (1, 1, 2)] == [1, 1, 2]
    monkeypatch.setattr(_cache, "_code_digest", lambda: "edited")
    _cache.cached(tmp_path, compute, 1)
    assert calls == [1, 2, 1]


def papermill(folder, *parameters):
    notebook = PAPER / "fig09_samples_vs_dimension.ipynb"
    return python("-m", "papermill", notebook, "out.ipynb", *parameters, cwd=folder)


def test_plain_papermill_with_lists_and_yaml_numbers(tmp_path):
    run = papermill(
        tmp_path, "-p", "dimensions", "(4, 6)", "-y", "{tol: 1e-6, dofs: 50, repeats: 1}"
    )
    assert run.returncode == 0, run.stderr
    rows = select(_read(tmp_path / "data/fig09_samples_vs_dimension.csv"), method="PDM")
    assert [row["dimension"] for row in rows] == [4, 6]
    assert all(1e-9 < row["training_error"] <= 1e-6 for row in rows)


def test_plain_papermill_fails_on_a_misspelt_name(tmp_path):
    run = papermill(tmp_path, "-p", "tolerance", "1e-6")
    assert run.returncode != 0
    assert "There is no parameter tolerance. These exist: dimensions, dofs" in run.stderr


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
    broken = _runner.Notebook(tmp_path / "broken.ipynb", ["fig99_broken"], {}, {})
    available = [*_runner.notebooks(), broken]
    monkeypatch.setattr(_runner, "notebooks", lambda: available)
    assert main(["figures", "fig08", "fig99", "--quick", "--out", str(tmp_path)]) == 1
    error, executed = capsys.readouterr().err, tmp_path / "build/notebooks/broken.ipynb"
    assert "1 / 0\n\nZeroDivisionError" in error
    assert str(executed) in error
    assert executed.exists()
    Image.open(tmp_path / "figures/fig08_thermal_block.png").verify()


def test_claims_name_a_table_that_was_edited(tmp_path, capsys):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    table = tmp_path / "data/fig09_samples_vs_dimension.csv"
    table.write_text(table.read_text().replace(",", ";"))
    assert main(["claims", "--out", str(tmp_path)]) == 2
    assert "spreadsheet" in capsys.readouterr().err


def test_list(capsys):
    assert main(["figures", "--list"]) == 0
    assert "dimensions=[6, 8, 10, 12, 14]" in capsys.readouterr().out
