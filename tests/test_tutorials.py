"""Each tutorial runs with its solutions, whose assertions check what the text claims."""

import re
import runpy

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

NOTEBOOKS = sorted(ROOT.glob("notebooks/*/*.ipynb"))
TUTORIALS = [path for path in NOTEBOOKS if path.parent.name == "tutorials"]
INDEX = ROOT / "notebooks" / "README.md"
SOLUTION = re.compile(r"<details>.*?```python\n(.*?)```", re.S)


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def outputs(cells):
    return [output for cell in cells for output in cell.get("outputs", [])]


def pictures(cell):
    return sum("image/png" in output.get("data", {}) for output in outputs([cell]))


@each(TUTORIALS)
def test_tutorial_and_its_solutions(path, tmp_path):
    notebook, stored = read(path), read(path)
    for promise in "**You will be able to**", "**You need**", "**In the paper:**":
        assert promise in notebook.cells[0].source
    solutions = [code for cell in notebook.cells for code in SOLUTION.findall(cell.source)]
    assert len(solutions) == sum("<details>" in cell.source for cell in notebook.cells) >= 2
    assert all("assert " in code for code in solutions)
    notebook.cells += map(new_code_cell, solutions)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    printed = [output.text for output in outputs(notebook.cells) if output.get("name") == "stderr"]
    assert not [text for text in printed if "Warning" in text]
    for kept, fresh in zip(stored.cells, notebook.cells, strict=False):
        assert pictures(kept) >= pictures(fresh), "run `make tutorials`"


@each(TUTORIALS)
def test_tutorial_is_stored_with_its_pictures_and_nothing_of_the_machine(path):
    notebook = read(path)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "run `make tutorials`"
    assert any(map(pictures, notebook.cells))
    assert path.stat().st_size < 1_000_000
    assert set(notebook.metadata) == {"kernelspec", "language_info"}
    assert not any(cell.metadata for cell in notebook.cells)
    for output in outputs(notebook.cells):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        data = output.get("data", {})
        assert set(data) <= {"text/plain", "text/html", "image/png"}
        text = output.get("text", "") + data.get("text/plain", "")
        assert not re.search(r"(?<!\S)/\w+/|0x[0-9a-f]{6}|\d\d:\d\d", text)


def test_storing_keeps_a_still_of_a_widget_and_drops_progress(tmp_path):
    code = """
import sys, ipywidgets
from tqdm.auto import tqdm
print("first", flush=True)
print("noise", file=sys.stderr, flush=True)
list(tqdm(range(3)))
print("second")
image = ipywidgets.Image(value=b"old")
display(ipywidgets.VBox([ipywidgets.IntSlider(), image]))
image.value = b"new"
"""
    path = tmp_path / "lesson.ipynb"
    nbformat.write(new_notebook(cells=[new_code_cell(code)]), path)
    runpy.run_path(str(ROOT / "book" / "tutorials.py"))["refresh"](path)
    printed, still = outputs(read(path).cells)
    assert printed.text == "first\nsecond\n"
    assert still.data["image/png"].strip() == "bmV3"  # "new" in base 64
    assert "widgets" not in read(path).metadata


@each([path for path in NOTEBOOKS if path not in TUTORIALS])
def test_figure_notebook_is_stored_without_outputs(path):
    assert not outputs(read(path).cells)


@each([*NOTEBOOKS, INDEX])
def test_links_lead_somewhere(path):
    if path == INDEX:
        text = path.read_text(encoding="utf-8")
    else:
        text = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert not [link for link in links if not (path.parent / link).exists()]


def test_the_index_lists_every_notebook():
    index = INDEX.read_text(encoding="utf-8")
    assert not [path.name for path in NOTEBOOKS if f"{path.parent.name}/{path.name})" not in index]
