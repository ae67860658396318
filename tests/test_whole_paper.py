"""The notebook of the whole paper shares no code with pdmlib, and so can judge it."""

import re

import numpy as np
import pytest
from course import WHOLE_PAPER, code_cells, read, solutions
from scipy.spatial import ConvexHull


@pytest.fixture(scope="module")
def paper():
    names = {}
    for cell in *code_cells(WHOLE_PAPER), *solutions(WHOLE_PAPER):
        exec(cell, names)
    return names


def test_it_uses_the_library_only_in_its_last_section():
    cells = read(WHOLE_PAPER).cells
    last = max(row for row, cell in enumerate(cells) if re.search("^## ", cell.source, re.M))
    code = "\n".join(cell.source for cell in cells[:last] if cell.cell_type == "code")
    assert "pdmlib" not in code
    imported = set(re.findall(r"^(?:from|import) (\w+)", code, re.M))
    assert imported == {"itertools", "typing", "matplotlib", "numpy", "scipy", "skfem"}


def test_the_library_chooses_the_same_points(paper):
    assert paper["agreements"] == [True] * 10


def test_its_cells_fill_the_box(paper):
    box = np.array([[0.0, 1, 2], [1, 3, 3]])
    run = paper["pdm"](paper["Distance"](), box, np.array([0.3, 2.2, 2.4]), 0.3, 100)
    cells = run.cells[-1]
    assert len(run.points) > 10
    assert sum(ConvexHull(paper["vertices"](cell)).volume for cell in cells) == pytest.approx(2)
    for cell in cells:
        assert paper["barycenter"](cell) == pytest.approx(paper["vertices"](cell).mean(axis=0))


def test_the_numbers_bear_out_the_text(paper):
    by_pdm, by_gsm = paper["block_runs"].values()
    assert by_pdm[4].cost() > by_gsm[4].cost()
    assert by_pdm[10].cost() < by_gsm[10].cost()
    assert (np.diff(by_gsm[10].errors) <= 0).all()
    assert (np.diff(by_pdm[10].errors) > 0).any()
    assert min(paper["unseen_errors"].values()) > paper["SOURCE_TOL"]


def test_the_four_solutions_say_what_they_find(paper):
    assert len(solutions(WHOLE_PAPER)) == 4
    for dim, cells in paper["first_cells"].items():
        assert len(cells) == 2 * dim
        assert paper["barycenter"](cells[0]).min() == pytest.approx(0.5 / (1 + 2 ** (dim - 1)))
    assert set(paper["grid"][paper["on_the_grid"].argmax()]) <= {0, 1}
    assert paper["on_the_grid"].max() > 2 * paper["first_run"].errors[-1]
    assert paper["with_one_vector"][:2].max() < 1e-25 < 1e-4 < paper["with_one_vector"][2]
    assert paper["inside"] < 2 * paper["BLOCK_TOL"] < paper["at_corners"] / 2


def test_figure_1_of_a_fork_marks_what_its_one_run_evaluated():
    names, evaluated = {}, []
    rng = np.random.default_rng(0)

    def anywhere(cell):
        corners = names["vertices"](cell)
        return rng.dirichlet(np.ones(len(corners))) @ corners

    for cell in code_cells(WHOLE_PAPER):
        if "first_run =" in cell:
            evaluate = names["Distance"].evaluate
            names["Distance"].evaluate = lambda *args, f=evaluate: (
                evaluated.append(args[1]) or f(*args)
            )
            names["barycenter"] = anywhere
            exec(cell, names)
            break
        exec(cell, names)
    assert len(evaluated) == max(names["STEPS"])
    for ax, step in zip(names["axes"], names["STEPS"], strict=True):
        chosen, marked = (line.get_xydata() for line in ax.lines)
        assert np.array_equal(marked, evaluated[step - 1])
        assert np.array_equal(chosen, names["first_run"].points[:step])
