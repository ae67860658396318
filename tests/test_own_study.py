"""The notebook that researchers copy judges rightly, counts alike, and writes its three files."""

import re

import numpy as np
import pytest
from course import STUDY, read
from numpy.testing import assert_allclose, assert_array_equal
from pictures import faults

from pdmlib import ReducedBasis, run_greedy
from pdmlib.experiments import load_table
from pdmlib.experiments._cli import main


def run(folder, *edits, **settings):
    names = {}
    for cell in read(STUDY).cells:
        if cell.cell_type == "code":
            for old, new in edits:
                cell.source = cell.source.replace(old, new)
            exec(cell.source.replace("check_parameters(globals())", ""), names)
        if "parameters" in cell.metadata.get("tags", []):
            names |= read(STUDY).metadata.pdmlib.quick | settings | {"out": folder}
    return names


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return run(tmp_path_factory.mktemp("study"), push=1)


def test_a_copy_of_pdm_counts_and_errs_as_pdm_does(study):
    by_method = dict(iter(study["table"].groupby("method")))
    ours, theirs = by_method["PDM"], by_method["Pushed PDM"]
    assert_array_equal(ours["evaluations"], theirs["evaluations"])
    assert_allclose(ours["error"], theirs["error"], rtol=1e-6)
    # A step of GSM looks at each sample that is not chosen yet.
    assert by_method["GSM"]["evaluations"].max() == sum(range(30 - 7, 30))


def test_the_judge_gives_the_librarys_true_errors(study):
    problem, judge = study["problem"], study["judge"]
    basis = ReducedBasis(problem)
    run_greedy(basis, study["NewSampler"](problem.box, problem.box.center), max_points=10)
    expected = basis.true_errors(judge.points).max(axis=0)
    assert_allclose(judge.worst_errors(basis.basis), expected, rtol=1e-5)


def test_pod_leaves_the_least_mean_square_of_its_solutions(study):
    problem = study["problem"]
    points = problem.box.sample(30)
    basis, count = study["pod"](problem, points)
    solutions = np.array([problem.solve(point) for point in points]).T
    gram = solutions.T @ problem.product @ solutions
    norms = np.sqrt(gram.diagonal())
    held = ((basis.T @ problem.product @ solutions / norms) ** 2).sum(axis=1)
    assert_allclose(held, np.linalg.eigvalsh(gram / np.outer(norms, norms))[::-1][:8], rtol=1e-6)
    assert count == 30


def test_all_heat_that_enters_the_fin_leaves_through_the_air(study):
    problem = study["new_problem"](5)
    (point,) = problem.box.sample(1)
    lost = 10 ** point[-1] * (problem.matrices[-1] @ problem.solve(point)).sum()
    assert lost == pytest.approx(0.5)  # the width of the foot


def test_other_settings_and_labels_give_a_true_figure_and_safe_latex(tmp_path):
    label = ('"Pushed PDM"', '"50% & more_x"')
    names = run(tmp_path, label, dimensions=[2], vectors=25, seeds=1)
    assert not list(faults(names["figure"]))
    latex = (tmp_path / "data" / "your_own_study.tex").read_text()
    assert r"2 & 50\symbol{37} \symbol{38} more\symbol{95}x & " in latex
    assert r"\le 1.0 \cdot 10^{-10}" in latex


def test_a_sampler_that_forgets_its_cells_after_a_checkpoint_is_refused(tmp_path):
    noted = ("return points[errors", "self.asked = True\n        return points[errors")
    relies = ("if len(cells):", "if len(cells) and hasattr(self, 'asked'):")
    with pytest.raises(ValueError, match="other points after a checkpoint"):
        run(tmp_path, noted, relies)


def test_the_command_writes_the_figure_its_numbers_and_the_table(tmp_path):
    assert main(["figures", str(STUDY), "--quick", "--out", str(tmp_path), "-p", "seeds", "3"]) == 0
    assert (tmp_path / "figures" / "your_own_study.pdf").read_bytes().startswith(b"%PDF")
    table = load_table("your_own_study", tmp_path).query("dimension == 4 and size == 8")
    latex = (tmp_path / "data" / "your_own_study.tex").read_text()
    rows = re.findall(r"^4 & (.*) & 8 & .* & \$(\S+) \\cdot 10\^\{(.*)\}", latex, re.M)
    shown = {method: float(f"{digits}e{exponent}") for method, digits, exponent in rows}
    assert shown == pytest.approx(dict(table.groupby("method")["error"].median()), rel=0.05)
    assert set(table["repeat"]) == {0, 1, 2}
