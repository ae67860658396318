"""Reading the tutorials."""

import re

import nbformat
import pytest
from helpers import ROOT

TUTORIALS = sorted(ROOT.glob("notebooks/tutorials/*.ipynb"))
WHOLE_PAPER = ROOT / "notebooks" / "the_whole_paper.ipynb"
STUDY = ROOT / "notebooks" / "your_own_study.ipynb"
SOLUTION = re.compile(r"<details>.*?```python\n(.*?)```", re.S)


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(path):
    return [cell.source for cell in read(path).cells if cell.cell_type == "code"]


def solutions(path):
    return [code for cell in read(path).cells for code in SOLUTION.findall(cell.source)]
