"""Each tutorial runs with its solutions, bears out its text, and means the same when run again."""

import re
import runpy
import subprocess
import sys

import nbformat
from course import STUDY, TUTORIALS, WHOLE_PAPER, code_cells, each, read, solutions
from helpers import ROOT
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

NOTEBOOKS = sorted(ROOT.glob("notebooks/*/*.ipynb"))
INDEX = ROOT / "notebooks" / "README.md"
CLAIMS = ROOT / "tests" / "tutorial_claims.py"
TIMES = re.compile(r"in \S+ s\b|.*(times faster|µs| ms|as much as).*")  # which differ each time


def outputs(cells):
    return [output for cell in cells for output in cell.get("outputs", [])]


def pictures(cell):
    return sum("image/png" in output.get("data", {}) for output in outputs([cell]))


def shown(cell):
    """A cell's text without its timings, and its pictures."""
    texts = [out.get("text", out.get("data", {}).get("text/plain", "")) for out in cell.outputs]
    images = [out.data["image/png"] for out in cell.outputs if "image/png" in out.get("data", {})]
    return TIMES.sub("", "".join(texts)), images


def executed(folder, *groups):
    """Run all groups of sources in one kernel, and return their cells in the same groups."""
    groups = [list(map(new_code_cell, sources)) for sources in groups]
    notebook = new_notebook(cells=[cell for group in groups for cell in group])
    cells = iter(NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute().cells)
    printed = [output.text for output in outputs(notebook.cells) if output.get("name") == "stderr"]
    assert not [text for text in printed if "Warning" in text]
    return [[next(cells) for _ in group] for group in groups]


@each(TUTORIALS)
def test_tutorial_and_its_solutions(path, tmp_path):
    """Backwards, each cell runs again after all later ones, and the solutions after all cells."""
    stored, cells, answers = read(path).cells, code_cells(path), solutions(path)
    for promise in "**You will be able to**", "**You need**", "**In the paper:**":
        assert promise in stored[0].source
    assert len(answers) == sum("<details>" in cell.source for cell in stored) >= 2
    claims = (
        "import runpy, types\n"
        f"runpy.run_path({str(CLAIMS)!r})[{path.stem[3:]!r}](types.SimpleNamespace(**globals()))"
    )
    lesson, solved, _, backwards, solved_again = executed(
        tmp_path, cells, answers, [claims], cells[::-1], answers
    )
    for kept, fresh in zip([c for c in stored if c.cell_type == "code"], lesson, strict=True):
        assert pictures(kept) >= pictures(fresh), "run `make tutorials`"
    for solution in solved:
        assert any(shown(solution)), f"It shows no answer:\n{solution.source}"
    for first, again in zip(lesson + solved, backwards[::-1] + solved_again, strict=True):
        assert shown(first) == shown(again), f"It has changed its meaning:\n{first.source}"


@each([*TUTORIALS, WHOLE_PAPER])
def test_tutorial_is_stored_with_its_pictures_and_nothing_of_the_machine(path):
    notebook = read(path)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "run `make tutorials`"
    assert any(map(pictures, notebook.cells))
    assert path.stat().st_size < 1_000_000
    assert set(notebook.metadata) == {"kernelspec", "language_info"}
    assert [cell.metadata for cell in notebook.cells if cell.metadata] == [{"tags": ["parameters"]}]
    for output in outputs(notebook.cells):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        data = output.get("data", {})
        assert set(data) <= {"text/plain", "text/html", "image/png"}
        text = output.get("text", "") + data.get("text/plain", "")
        assert not re.search(r"(?<!\S)/\w+/|0x[0-9a-f]{6}|\d\d:\d\d", text)


SLOW_RUN = """
import time, pdmlib
eim = pdmlib.EmpiricalInterpolation(lambda x: 1 / (x + [1, 2, 3, 4]))
pause = lambda so_far: time.sleep(1)  # the line comes after a second
result = pdmlib.pdm(eim, pdmlib.Box(0, 1), max_points=3, callback=pause, progress={})
"""


def test_a_finished_progress_line_leaves_nothing_to_see_unless_it_was_asked_for(tmp_path):
    ((wiped, kept),) = executed(tmp_path, [SLOW_RUN.format(None), SLOW_RUN.format(True)])
    assert [output.data for output in wiped.outputs] == [{"text/plain": ""}]
    (line,) = kept.outputs
    assert list(line.data) == ["text/plain"]
    assert line.data["text/plain"].startswith("3 points")


def test_storing_drops_widgets_and_progress(tmp_path):
    code = f"""
import sys, ipywidgets
print("first", flush=True)
print("noise", file=sys.stderr, flush=True)
{SLOW_RUN.format(None)}
display(ipywidgets.IntSlider())
print("second")
"""
    path = tmp_path / "lesson.ipynb"
    nbformat.write(new_notebook(cells=[new_code_cell(code)]), path)
    runpy.run_path(str(ROOT / "book" / "tutorials.py"))["refresh"](path)
    (printed,) = outputs(read(path).cells)
    assert printed.text == "first\nsecond\n"
    assert "widgets" not in read(path).metadata


@each([STUDY, *(path for path in NOTEBOOKS if path not in TUTORIALS)])
def test_figure_notebook_is_stored_without_outputs(path):
    assert not outputs(read(path).cells)


def test_the_index_lists_every_notebook():
    index = INDEX.read_text(encoding="utf-8")
    assert not [path.name for path in NOTEBOOKS if f"{path.parent.name}/{path.name})" not in index]


def test_handouts_have_an_empty_cell_for_each_solution_and_keep_a_students_work(tmp_path):
    command = [sys.executable, ROOT / "book" / "handouts.py", tmp_path / "class"]
    subprocess.run(command, check=True)
    for path in *TUTORIALS, WHOLE_PAPER:
        copy = tmp_path / "class" / path.relative_to(ROOT / "notebooks")
        cells = read(copy).cells
        assert not outputs(cells)
        assert [code for code in code_cells(copy) if code] == code_cells(path)
        before = [cells[row - 1].source for row, cell in enumerate(cells) if not cell.source]
        assert len(before) == len(solutions(path)) > 1
        assert all(re.match(r"\*\*(Exercise )?\d", question) for question in before)
        text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
        assert "Solution" not in text
        links = re.findall(r"\]\((?!http)([^)#]+)", text)
        assert links
        assert all((copy.parent / link).exists() for link in links)
    assert (
        "may hold somebody's answers"
        in subprocess.run(command, capture_output=True, text=True).stderr
    )
