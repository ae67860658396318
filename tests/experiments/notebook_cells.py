"""Runs a figure notebook's cells in this process, so that a test can use what they define."""

import json
from itertools import takewhile

from helpers import ROOT
from matplotlib import rc_context


def code_cells(path):
    cells = json.loads(path.read_bytes())["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def run(name, edit=("", ""), times=1, until="\0", **parameters):
    """Run each cell `times` times, with papermill's cell after the first; return the variables."""
    first, *rest = code_cells(ROOT / "notebooks" / "paper" / f"{name}.ipynb")
    injected = "\n".join(["# Parameters", *(f"{k} = {v!r}" for k, v in parameters.items())])
    variables = {"__name__": "__main__", "In": [""]}
    with rc_context():
        for cell in takewhile(lambda cell: until not in cell, [first, injected, *rest]):
            for _ in range(times):
                variables["In"].append(cell.replace(*edit))
                exec(variables["In"][-1], variables)
    return variables
