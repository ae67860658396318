"""The quick run, made by the built wheel outside the checkout."""

import json
import os
import subprocess
import sys

import pytest
from helpers import ROOT
from notebook_cells import run
from PIL import Image

from pdmlib.experiments import _figure_notebooks, load_table
from pdmlib.experiments._cli import main

PAPER = ROOT / "notebooks" / "paper"
FIGURES = [name for notebook in _figure_notebooks.shipped() for name in notebook.figures]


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
        ran = python(
            site / "bin/pdmlib", "figures", prefix, "--quick", "--out", "run{a}", **outside
        )
        assert ran.returncode == 0, ran.stderr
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
    assert list(quick.glob("build/logs/*/fig08_thermal_block.ipynb"))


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


def test_a_quick_run_is_not_judged_and_its_verdicts_would_be_much_the_same(quick, capsys):
    assert main(["claims", "--out", str(quick)]) == 0
    rows = capsys.readouterr().out.splitlines()[2:]
    assert len(rows) == 6
    assert all("dofs is 300 and not 2371" in row and "not judged" in row for row in rows)

    claims = run("claims", ("different := differences(name)", "different := []"), out=str(quick))
    verdicts = {claim: end for claim, (_, end) in claims["claims"].items() if "faster" not in claim}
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


def test_the_manual_shows_the_claims_of_the_committed_data(tmp_path):
    page, manual = tmp_path / "page.md", (ROOT / "docs/reproduction.md").read_text(encoding="utf-8")
    page.write_text(manual.replace("| holds |", "| outdated |"), encoding="utf-8")
    assert "| outdated |" in page.read_text(encoding="utf-8")
    assert main(["claims", "--out", str(ROOT), "--into", str(page)]) == 0
    assert page.read_text(encoding="utf-8") == manual


@pytest.mark.slow
def test_plain_papermill_with_lists_and_yaml_numbers(tmp_path):
    notebook = PAPER / "fig09_samples_vs_dimension.ipynb"
    values = "-p", "dimensions", "(4, 6)", "-y", "{tol: 1e-6, dofs: 50, repeats: 1}"
    python("-m", "papermill", notebook, "out.ipynb", *values, cwd=tmp_path, check=True)
    table = load_table("fig09_samples_vs_dimension", tmp_path / "build").query("method == 'PDM'")
    assert table["dimension"].tolist() == [4, 6]
    assert table["training_error"].between(1e-9, 1e-6).all()
