"""Each tutorial runs with its solutions, whose assertions check what the text claims."""

import json
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
TUTORIALS = sorted(NOTEBOOKS.glob("tutorials/*.ipynb"))
SOLUTION = re.compile(r"<details>.*?```python\n(.*?)```", re.S)


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_tutorial_and_its_solutions(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert "**You need**" in notebook.cells[0].source
    assert "**You will be able to**" in notebook.cells[0].source
    solutions = [code for cell in notebook.cells for code in SOLUTION.findall(cell.source)]
    assert solutions
    assert all("assert " in code for code in solutions)
    notebook.cells += map(nbformat.v4.new_code_cell, solutions)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = {kind for output in outputs for kind in output.get("data", [])}
    assert kinds & {"image/png", "application/vnd.jupyter.widget-view+json"}
    assert not [o.text for o in outputs if o.get("name") == "stderr" and "Warning" in o.text]


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*/*.ipynb")), ids=lambda path: path.stem)
def test_stored_without_outputs_and_with_working_links(path):
    for cell in json.loads(path.read_bytes())["cells"]:
        assert not cell.get("outputs")
        for link in re.findall(r"\]\((\S+\.ipynb)\)", "".join(cell["source"])):
            assert path.with_name(link).exists()
