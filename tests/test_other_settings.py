"""With other settings, the notebooks' pictures and printed sentences stay true."""

import ast
import re

import matplotlib.pyplot as plt
import numpy as np
import papermill
import pytest
from course import TUTORIALS, WHOLE_PAPER, each, read, solutions
from helpers import ROOT
from nbformat.v4 import new_code_cell
from pictures import faults

COURSE = [*TUTORIALS, WHOLE_PAPER]
BRACKET = {"AROUND": 24, "LAYERS": 2, "TOL": 1e-3}
# For each notebook two sets of settings, and what must be printed with them.
VARIATIONS = {
    "01": [
        ({"STATIONS": [[1, 1]], "SAMPLES": 12, "TOL": 0.01, "DIMENSIONS": [1]}, "exhausted"),
        ({"SAMPLES": 900, "TOL": 0.5, "DIMENSIONS": [3, 4, 6, 7, 9]}, "by hand: True"),
    ],
    "02": [
        ({"START": [0.1, 0.8], "TOL": 0.3, "DIMENSIONS": [9, 3], "STEPS": 4}, "At d = 9"),
        ({"TOL": 0.06, "DIMENSIONS": [1, 2], "AXES": 2}, "The same ones: True"),
    ],
    "03": [
        ({"COLUMNS": 1, "ROWS": 1, "DOFS": 50, "TRIALS": 5}, "The model is exact"),
        ({"COLUMNS": 4, "DOFS": 200, "TOL": 1e-5, "TRIALS": 30}, r"bound: (\d+) vectors, for \1 "),
    ],
    "04": [
        ({"DOFS": 150, "EIM_TOL": 1e-5}, r"level is (\S+), and with \d+ it is (?!\1)"),
        ({"BUMP_TERMS": 9, "POSITION": 1, "DOFS": 100, "EIM_TOL": 0.1, "BASIS_TOL": 1e-6}, "True"),
    ],
    "05": [
        ({"COLUMNS": 1, "EIM_TOL": 0.1, "SAMPLES": 30}, "on the block"),
        ({"COLUMNS": 3, "ROWS": 1, "TOL": 1e-4, "EIM_TOL": 0.02}, "on the block"),
    ],
    "06": [
        ({"REFINEMENTS": 2, "CUBE_CELLS": 4, "TOL": 1e-11, "WALLS": 0}, "old ones: True"),
        (
            {"REFINEMENTS": 3, "CUBE_CELLS": 6, "DIFFUSIVITIES": [2, 3], "WAVE_NUMBERS": [0.2, 2]},
            "old ones: True",
        ),
    ],
    "07": [
        ({"RUNS": 4, "FACTORS": 2, "SEEDS": 1, "LABELS": 10, "HILL_AXES": 1}, "10 labels"),
        ({"FACTORS": 12, "SEEDS": 1, "STEEPNESS": 2, "LABELS": 15, "VARIANCE_LEFT": 0.3}, "labels"),
    ],
    "08": [
        ({"STEPS": 3, "COUNTS": [7]}, "probes: found"),
        ({"STEPS": 5, "WIDTHS": [0.05, 2], "COUNTS": [30, 1, 3, 8]}, "GSM: found"),
    ],
    "09": [
        ({"COLUMNS": 2, "SHORTLISTS": [3], "SIZES": [5], "SEEDS": 1}, "shortlist of 3"),
        ({"COLUMNS": 3, "ROWS": 1, "TOL": 1e-5, "SHORTLISTS": [], "SEEDS": 2}, "all barycenters"),
    ],
    "10": [
        ({"CELLS": 12, "STEPS": 4, "DURATION": 2, "MODES": 1, "TOL": 1e-2}, "The bound is [1-9]"),
        ({"CELLS": 6, "STEPS": 25, "DURATION": 0.01, "MODES": 5}, "The bound is [1-9]"),
    ],
    "11": [
        ({"CELLS": 10, "SIZE": 20, "SAMPLES": [40]}, "20 vectors and 20 nodes"),
        ({"CELLS": 8, "SIZE": 5, "LOWER": [0.3, 1, 1, 1], "SHORTLIST": 2, "SAMPLES": [9]}, "of 2"),
    ],
    "12": [
        ({"CELLS": 8, "RADIUS": 0.4, "LEAST_ACROSS": 0.5, "TOL": 1e-2}, "too high at 0"),
        ({"CELLS": 6, "LEAST_ACROSS": 0.3, "GAP": 0.9, "TOL": 1e-7}, "too high at 0"),
    ],
    "13": [
        (
            BRACKET | {"LOWER": [50, 24, 108, 35, 10], "UPPER": [55, 32, 108, 48, 16]},
            "(?s)root 50.0 mm, tip 24.0 mm, place 108.0 mm.*The limit of 90 MPa is not reached",
        ),
        (
            BRACKET | {"FORCE": 5e4, "LIMIT": 300},
            "(?s)No shape was found that keeps within 300 MPa.*do not build this shape",
        ),
    ],
    "14": [
        ({"CELL": 0.25, "HEIGHT": 4.5, "SEAT": [0.4, 2], "SOILS": [5, 6]}, "whole frame"),
        ({"CELL": 0.5, "WIDTH": 3, "WANTED": 2, "SPARE": 0, "TOL": 1e-13}, "no mode is missing"),
    ],
    "th": [
        ({"DIMENSIONS": [4], "BLOCK_TOL": 0, "SOURCE_TOL": 0, "MOST_POINTS": 12}, "run out of"),
        ({"START": [0.9, 0.2], "STEPS": [40], "DIMENSIONS": [6, 2], "SOURCE_TOL": 0.01}, "agree"),
    ],
}
WATCH = f"""
import runpy as _runpy
_seen = _runpy.run_path({str(ROOT / "tests" / "pictures.py")!r})["watch"](get_ipython())
"""
JUDGE = 'assert _seen["figures"] and not _seen["faults"], _seen'


def printed(path, settings, folder, *checks):
    """Run a notebook and its solutions through papermill, and refuse any faulty picture."""
    notebook = read(path)
    after = [*solutions(path), JUDGE, *checks]
    notebook.cells = [new_code_cell(WATCH), *notebook.cells, *map(new_code_cell, after)]
    notebook.metadata.papermill = {"parameters": {}, "environment_variables": {}}
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
        cell.metadata.papermill = {}
    ran = papermill.execute_notebook(notebook, None, settings, cwd=folder, progress_bar=False)
    outputs = [output for cell in ran.cells for output in cell.get("outputs", [])]
    return "".join(out.get("text") or out.get("data", {}).get("text/plain", "") for out in outputs)


def settings_of(path):
    (cell,) = [cell for cell in read(path).cells if "parameters" in cell.metadata.get("tags", [])]
    lines = ast.parse(cell.source).body
    return {line.targets[0].id: ast.literal_eval(line.value) for line in lines}


@each(COURSE)
def test_one_cell_holds_the_settings_and_each_is_used(path):
    code = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "code")
    names = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)]
    for setting in settings_of(path):
        uses = [type(name.ctx) for name in names if name.id == setting]
        assert uses.count(ast.Store) == 1 < len(uses), setting


@pytest.mark.parametrize("number", [0, 1])
@each(COURSE)
def test_pictures_and_sentences_follow_the_settings(path, number, tmp_path):
    settings, expected = VARIATIONS[path.stem[:2]][number]
    assert set(settings) <= set(settings_of(path))
    checks = CHECKS.get((path.stem[:2], number), [])
    assert re.search(expected, printed(path, settings, tmp_path, *checks))


CHECKS = {
    ("11", 0): ["assert errors.columns.max() == 20"],
    ("14", 0): [
        "assert np.isclose(masses[1].sum() / 2, 1000)  # one tonne, in two directions",
        "assert 'lopsided' in kinds",
    ],
}


@pytest.mark.parametrize(
    ("number", "settings", "message"),
    [
        (11, {"CELLS": 6, "NEWTON_STEPS": 3}, "Raise NEWTON_STEPS"),
        (13, BRACKET | {"UPPER": [50, 32, 115, 48, 30]}, "high 30.0 mm, the hole comes too near"),
        (13, BRACKET | {"LOWER": [38, 24, 100, 35, 0]}, "a length is not above 0"),
        (14, {"WIDTH": 0.8}, "must leave an opening"),
    ],
)
def test_a_refusal_names_its_cause(number, settings, message, tmp_path):
    with pytest.raises(papermill.PapermillExecutionError) as caught:
        printed(TUTORIALS[number - 1], settings, tmp_path)
    assert message in caught.value.evalue


@pytest.mark.parametrize(
    ("draw", "fault"),
    [
        (lambda ax: (ax.plot([1, 2]), ax.set_ylim(1.5, 3)), "leaves the axes"),
        (lambda ax: (ax.scatter([1, 2], [1, 2]), ax.set_xlim(0, 1.5)), "leaves the axes"),
        (lambda ax: ax.semilogy([1, 0, 2]), "leaves the axes"),
        (lambda ax: ax.axhline(0.5), "is empty"),
        (lambda ax: (ax.plot([1]), ax.plot([np.nan], label="lost"), ax.legend()), "not drawn"),
    ],
)
def test_the_judge_of_pictures_finds(draw, fault):
    figure, ax = plt.subplots()
    draw(ax)
    (found,) = faults(figure)
    assert found.endswith(fault)
