"""The figure notebooks as a researcher uses them: read, edited, and run cell by cell."""

import json
import re
from ast import literal_eval
from itertools import combinations, product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SQUARE, Distance, direct_errors
from joblib import parallel_config
from matplotlib import rc_context
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from notebook_cells import code_cells, run
from PIL import Image
from scipy import stats

from pdmlib import Box, Division, ReducedBasis, ToleranceWarning, gsm, pdm, run_greedy
from pdmlib.experiments import _figure_notebooks, check_parameters, load_table
from pdmlib.plots import use_style
from pdmlib.problems import random_diffusion, thermal_block

PAPER = ROOT / "notebooks" / "paper"
NOTEBOOKS = [PAPER / f"{name}.ipynb" for name in [*_figure_notebooks.SHIPPED, "claims"]]
COUNTS = "fig09_samples_vs_dimension"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_short_cells_without_outputs_and_links_to_its_figures(path):
    content, cells = json.loads(path.read_bytes()), code_cells(path)
    assert not any(cell.get("outputs") for cell in content["cells"])
    assert max(len(cell.splitlines()) for cell in cells) < 30
    links = re.findall(r"\]\((?!http)([^)#]+)", "".join(content["cells"][-1]["source"]))
    assert all((path.parent / link).exists() for link in links)
    figures = content["metadata"].get("pdmlib", {}).get("figures", ["reproduction"])
    assert [Path(link).stem for link in links] == figures


def test_editing_one_cell_changes_the_problem_or_the_error(tmp_path):
    block = "thermal_block(dimension // 2, 2, dofs)"
    for edit, problem, error in [
        (("", ""), thermal_block(2, 2, 50), "residual"),
        (('"residual"', '"bound"'), thermal_block(2, 2, 50), "bound"),
        ((block, "random_diffusion(dimension, dofs)"), random_diffusion(4, 50), "residual"),
    ]:
        sizes = {"dimension": 4, "dofs": 50, "tol": "1e-6", "out": str(tmp_path)}
        table = run("fig11_thermal_convergence", edit, until="save_figure(", **sizes)["table"]
        expected = pdm(
            ReducedBasis(problem, error, relative=False), problem.box, tol=1e-6, search=False
        ).errors
        assert table.query("method == 'PDM'")["training_error"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        (COUNTS, {"dimensions": "2, 4", "repeats": 1}),
        ("fig10_thermal_verification", {"dimension": 4, "verification_samples": 9}),
        ("fig14_gaussian_cost", {"eim_tol": 1e-2, "repeats": 1, "verification_samples": 9}),
    ],
)
@pytest.mark.slow
def test_any_cell_can_be_run_twice(name, sizes, tmp_path):
    sizes |= {"dofs": 30, "tol": 1e-4, "out": str(tmp_path)}
    once, twice = (run(name, times=times, **sizes)["table"] for times in (1, 2))
    times = once.filter(like="seconds").columns
    pd.testing.assert_frame_equal(once.drop(columns=times), twice.drop(columns=times))


def test_the_verification_errors_are_those_of_direct_solves(tmp_path):
    sizes = {"dimension": 4, "dofs": 30, "tol": 1e-6, "verification_samples": 9, "seed": 3}
    table = run("fig10_thermal_verification", until="save_figure(", out=str(tmp_path), **sizes)
    curve = table["table"].query("method == 'PDM'")["verification_error"]
    problem = thermal_block(2, 2, 30)
    rb = ReducedBasis(problem, "residual", relative=False)
    pdm(rb, problem.box, tol=1e-6, search=False)
    unseen = problem.box.sample(9, seed=3 + 2**31)
    bases = [rb.basis[:, :size] for size in range(1, rb.basis.shape[1] + 1)]
    expected = [direct_errors(problem, basis, unseen).max() for basis in bases]
    assert curve.tolist() == pytest.approx(expected, rel=1e-6)


OWN = "# Parameters\ntol = 1.0\nsizes = [1]\ncount = 1\nlabel = 'a'\nout = '.'"
CHECK = "check_parameters(globals())"


def test_papermills_text_becomes_what_the_default_is():
    typed = {"tol": "1e-3", "sizes": 6, "count": 1e3, "label": "1e5", "out": "2024", "other": "1"}
    variables = {"In": ["", OWN, "x = (", "other = 2", CHECK], **typed}
    check_parameters(variables)
    assert variables == variables | typed | {"tol": 1e-3, "sizes": [6]}
    assert range(variables["count"]).stop == 1000
    with pytest.raises(ValueError, match="tol must be a plain value"):
        check_parameters({"In": [OWN, CHECK], "tol": "__import__('os')"})


def test_a_misspelt_name_is_refused_but_one_that_the_user_adds_later_is_not():
    with pytest.raises(ValueError, match="no parameter toll"):
        check_parameters({"In": [OWN, "# Parameters\ntoll = 1", CHECK]})
    variables = {"In": [OWN, CHECK, f"{OWN}\nwidth = 2", CHECK], "tol": "0.5"}
    check_parameters(variables)
    assert variables["tol"] == 0.5


def test_plain_papermill_refuses_a_misspelt_name_before_any_run():
    with pytest.raises(ValueError, match=r"no parameter tolerance\. These exist: dimensions, dofs"):
        run(COUNTS, tolerance=1e-6)


@pytest.fixture
def run_extra(tmp_path, monkeypatch):
    """At the quick sizes, and without the search of `verify`, which takes most of the time.

    The slow tests in `test_figures.py` run these notebooks as they are.
    """
    monkeypatch.setattr("pdmlib.verification.thorough_search", lambda _, domain, leads, rng: leads)

    def run_quick(name, edit=("", "")):
        (notebook,) = _figure_notebooks.choose([name])
        with parallel_config("sequential"):  # other processes would have that search
            return run(name, edit, out=str(tmp_path), **notebook.quick)

    return run_quick


def test_the_animation_has_its_frames_and_names_its_file(run_extra, capsys):
    cells = run_extra("extra_animation")
    assert f"Wrote {cells['path']}" in capsys.readouterr().out
    with Image.open(cells["path"]) as gif:
        assert gif.n_frames == cells["steps"]


def test_the_worst_case_of_plain_pdm_is_that_of_direct_solves(run_extra, tmp_path):
    run_extra("extra_worst_case")
    table = load_table("extra_high_dimension", tmp_path)
    row = table.query("limit == 'tolerance' and dimension == 3 and method == 'PDM'").iloc[0]
    problem = random_diffusion(3, row.dofs)
    rb = ReducedBasis(problem, "residual", relative=False)
    assert len(pdm(rb, problem.box, tol=row.tol, search=False).points) == row.basis_size
    points = np.vstack([problem.box.sample(8, "corners"), problem.box.sample(100)])
    assert row.worst_error == pytest.approx(direct_errors(problem, rb.basis, points).max(), 1e-3)


def test_every_method_races_on_every_problem_also_one_that_a_single_line_adds(run_extra, tmp_path):
    line = '    "mine": lambda box, size, seed, lazy: FreshSample(box, 2 * size, seed),\n'
    cells = run_extra("extra_samplers", ("with_size = {\n", "with_size = {\n" + line))
    assert {"mine", "mine with search"} <= set(cells["methods"])
    table = load_table("extra_samplers", tmp_path)
    assert list(table) == list(load_table("extra_samplers", ROOT))
    expected = [[*case, method] for case, method in product(cells["cases"], cells["methods"])]
    assert table[["problem", "dimension", "method"]].to_numpy().tolist() == expected
    assert table.query("method.str.contains('search')")["own_stop_suffices"].all()


def test_the_rivals_do_what_the_notebook_says():
    cells = run("extra_samplers", until="so_far = race_all")
    expected = gsm(Distance(), SQUARE.sample(64, "sobol"), tol=0.2, start=SQUARE.center)
    lazy, eager = (
        run_greedy(Distance(), cells["SobolSet"](SQUARE, 64, 0, lazy), tol=0.2)
        for lazy in (True, False)
    )
    assert np.array_equal(lazy.points, expected.points)
    assert np.array_equal(eager.points, expected.points)
    assert lazy.evaluations[-1] < eager.evaluations[-1] / 2
    for rival in cells["FreshSample"](SQUARE, 8, 0), cells["RefilledSet"](SQUARE, 8, 0, True):
        assert len(run_greedy(Distance(), rival, tol=0.15).points) > 9  # more than one set holds


def test_the_arcsine_and_corner_samples_have_their_distributions():
    cells = run("extra_samplers", until="so_far = race_all")
    box = Box([1, -2], [3, 0])
    shares = (cells["ArcsineSample"](box, 2000, 0).draw() - box.lower) / 2
    assert stats.kstest(shares.ravel(), stats.arcsine.cdf).pvalue > 0.01
    corners = cells["CornerSample"](box, 4, 0).draw()
    assert sorted(corners.tolist()) == [[1, -2], [1, 0], [3, -2], [3, 0]]


def test_the_chosen_size_is_the_cheapest_that_keeps_the_rule_or_else_has_the_least_basis():
    cells = run("extra_samplers", until="so_far = race_all")
    cells |= {"by_case": ["problem", "dimension"], "cases": [("rod", 1)]}
    cells["with_size"] = dict.fromkeys(["keeps", "breaks", "may gain"])
    rows = [("PDM", 0, 20, 900), ("keeps", 2, 23, 40), ("keeps", 4, 22, 90), ("keeps", 8, 20, 160)]
    rows += [("breaks", 2, np.inf, np.inf), ("breaks", 4, 30, 120), ("breaks", 8, 25, 200)]
    rows += [("may gain", 2, 20, 700)]
    columns = ["method", "size", "basis_size", "evaluations"]
    trials = pd.DataFrame(rows, columns=columns).assign(problem="rod", dimension=1)
    best = cells["ranked"](trials).groupby("method")["size"].first()
    assert best.to_dict() == {"keeps": 4, "breaks": 8, "may gain": 2}
    assert [entry[2] for entry in cells["worth_trying"](trials, 32)] == ["breaks", "may gain"]


def test_a_race_ends_at_the_first_size_whose_true_error_passes(tmp_path):
    cells = run("extra_samplers", until="so_far = race_all", dofs=30, tol=1e-11, out=str(tmp_path))
    (row,) = cells["race"](
        "thermal block", 2, "PDM", 0, 0, cells["without_size"]["PDM"]
    ).itertuples()
    problem = thermal_block(1, 2, 30)
    rb, axis = ReducedBasis(problem, "residual", relative=False), np.linspace(1, 10, 19)
    result, grid = pdm(rb, problem.box, max_points=row.basis_size), list(product(axis, axis))
    worst = [direct_errors(problem, basis, grid).max() for basis in (rb.basis, rb.basis[:, :-1])]
    assert worst[0] <= 1e-11 < worst[1]
    assert row.evaluations == result.evaluations[-2]


def run_again(variables, name, holding):
    """Run the cell that holds this text once more."""
    (cell,) = [cell for cell in code_cells(PAPER / f"{name}.ipynb") if holding in cell]
    exec(cell, variables)


SMALL = {"dofs": 30, "tol": 1e-4}
FEW = {"eim_tol": 1e-2, "repeats": 2, "verification_samples": 9}


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        (COUNTS, {"dimensions": [2, 4], "repeats": 1}),
        ("fig10_thermal_verification", {"dimension": 4, "verification_samples": 9}),
        ("fig11_thermal_convergence", {"dimension": 4}),
        ("fig12_thermal_samples", {"dimension": 4}),
        ("fig13_gaussian_convergence", FEW),
        ("fig14_gaussian_cost", FEW),
    ],
)
@pytest.mark.filterwarnings("ignore::pdmlib.ToleranceWarning")  # GSM runs out of samples
def test_a_figure_keeps_its_labels_if_only_the_parameters_change(name, sizes, tmp_path, capsys):
    variables = run(name, out=str(tmp_path), **SMALL, **sizes)
    assert re.search(r"\r(Run|Repeat) 2 of \d", capsys.readouterr().out)
    assert load_table(name, tmp_path)[[*SMALL]].drop_duplicates().to_dict("records") == [SMALL]
    files = [tmp_path / "figures" / f"{name}.png", tmp_path / "data" / f"{name}.csv"]
    before = [file.read_bytes() for file in files]
    variables |= {"tol": 1e-9, "eim_tol": 1e-9, "dimension": 8, "verification_samples": 77}
    variables["title"] = "Another problem"
    with rc_context():
        use_style()
        run_again(variables, name, "save_figure(")
    assert [file.read_bytes() for file in files] == before


def test_the_tables_of_a_sweep_can_be_joined(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for out, tol in ("loose", 1e-6), ("tight", 1e-9):
        run("fig11_thermal_convergence", dimension=4, dofs=30, samples=50, tol=tol, out=out)
    sweep = pd.concat(load_table("fig11_thermal_convergence", out) for out in ["loose", "tight"])
    sizes = sweep.query("method == 'PDM'").groupby("tol")["basis_size"].max()
    problem = thermal_block(2, 2, 30)
    for tol in 1e-6, 1e-9:
        assert sizes[tol] == len(
            pdm(
                ReducedBasis(problem, "residual", relative=False), problem.box, tol, search=False
            ).points
        )


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        (COUNTS, {"dimensions": [4, 5]}, "must be even"),
        (COUNTS, {"dimensions": [6, 40]}, "cannot fit"),
        (COUNTS, {"tol": 0}, "positive"),
        ("fig08_thermal_block", {"dofs": 1e9}, "cannot fit"),
        ("fig10_thermal_verification", {"samples": 2**40}, "cannot fit"),
        ("fig11_thermal_convergence", {"dimension": 7}, "must be even"),
        ("fig12_thermal_samples", {"dimension": 22}, "cannot fit"),
        ("fig13_gaussian_convergence", {"eim_samples": 2**40}, "cannot fit"),
        ("fig14_gaussian_cost", {"repeats": 0}, "positive"),
        ("extra_worst_case", {"training_samples": 2**40}, "cannot fit"),
        ("extra_samplers", {"sample_sizes": [2**20]}, "cannot fit"),
    ],
)
def test_a_notebook_refuses_its_own_bad_sizes_before_any_run(name, values, message, monkeypatch):
    for driver in "pdm", "gsm", "run_greedy":
        monkeypatch.setattr(f"pdmlib.{driver}", None)
    with pytest.raises(ValueError, match=message):
        run(name, **{"dofs": 30} | values)


def test_a_figure_is_of_the_data_at_hand_and_goes_under_build(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    edit = "2, dofs)", "2, int(open('size.txt').read()))"
    for dofs in 30, 60:
        Path("size.txt").write_text(str(dofs))
        run("fig11_thermal_convergence", edit, dimension=4, samples=30, tol=1e-4)
        rb = ReducedBasis(thermal_block(2, 2, dofs), "residual", relative=False)
        errors = load_table("fig11_thermal_convergence", "build").query("method == 'PDM'")
        expected = pdm(rb, rb.box, tol=1e-4, search=False).errors
        assert errors["training_error"].tolist() == pytest.approx(expected)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["build", "size.txt"]


def texts_of(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        (COUNTS, {"dimensions": [4], "repeats": 1}),
        ("fig10_thermal_verification", {"dimension": 4, "verification_samples": 9}),
        ("fig11_thermal_convergence", {"dimension": 4}),
        ("fig12_thermal_samples", {"dimension": 4}),
        ("fig13_gaussian_convergence", FEW | {"repeats": 1}),
        ("fig14_gaussian_cost", FEW | {"repeats": 1}),
    ],
)
def test_a_figure_tells_of_a_missed_tolerance_and_of_another_sample(name, sizes, tmp_path):
    edit = '"residual"', '"bound"' if "verification" in name or "13" in name else '"residual"'
    with pytest.warns(ToleranceWarning) as warned:
        run(name, edit, dofs=30, samples=2, tol=1e-8, out=str(tmp_path), **sizes)
    ours = [each for each in warned if each.category is ToleranceWarning]
    assert "missed by GSM-Random" in str(ours[-1].message)
    figure = plt.gcf()
    assert "missed by GSM-Random" in texts_of(figure)
    assert "GSM has 2 samples" in texts_of(figure)
    assert "bound" not in figure.axes[-1].get_ylabel()  # there it draws true errors


@pytest.fixture(scope="module")
def other_boxes(tmp_path_factory):
    """The geometry's figures, with boxes that are no cubes and do not begin at zero."""
    old = "Box([0, 0], [1, 1])\ncube = Box([0, 0, 0], [1, 1, 1])"
    new = "Box([-1, 3], [1, 4])\ncube = Box([2, 0, 0], [3.5, 1, 0.5])"
    plt.close("all")
    cells = run("fig01_to_07_geometry", (old, new), out=str(tmp_path_factory.mktemp("boxes")))
    return cells, [plt.figure(number) for number in plt.get_fignums()]


def test_the_geometry_is_drawn_from_its_boxes(other_boxes):
    cells, figures = other_boxes
    assert len(figures) == 7
    for ax in [ax for figure in figures[:6] for ax in figure.axes]:
        assert ax.viewLim.padded(1e-9).contains(*ax.dataLim.min)
        assert ax.viewLim.padded(1e-9).contains(*ax.dataLim.max)
        assert ax.dataLim.width > ax.viewLim.width / 3
    for label in figures[4].axes[0].texts[-8:]:
        corner = np.array(literal_eval(label.get_text()))
        assert corner.tolist() in cells["cube"].sample(8, "corners").tolist()
        assert label.xy == pytest.approx(cells["on_page"](corner))
    assert figures[4].axes[1].get_title() == "(b) the facet $x = 3.5$"


@pytest.mark.parametrize("divided", range(6))
def test_the_parts_in_figure_4_do_not_touch(other_boxes, divided):
    cells, _ = other_boxes
    division = Division(cells["cube"])
    division.refine(divided)
    parts = list(division)[-5:]
    pairs = zip(parts, cells["shifts_into_rows"](parts), strict=True)
    outlines = [cells["on_page"](part.vertices()) + shift for part, shift in pairs]
    extents = [Bbox([outline.min(axis=0), outline.max(axis=0)]) for outline in outlines]
    assert not any(one.overlaps(other) for one, other in combinations(extents, 2))


def test_figure_7_survives_the_cropping_of_a_notebook(other_boxes):
    figure = other_boxes[1][6]
    figure.canvas.draw()
    cropped = figure.get_tightbbox().transformed(figure.dpi_scale_trans)
    boxes = [text for ax in figure.axes for text in ax.texts]
    assert [text.xycoords for text in boxes] == ["data"] * 5  # figure coordinates would shift
    assert all(cropped.contains(*text.get_window_extent().max) for text in boxes)


@pytest.mark.parametrize("relative", [False, True])
def test_the_forgetful_objectives_give_the_librarys_errors_and_keep_nothing(relative, tmp_path):
    edit = "relative=False", f"relative={relative}"
    cells = run("fig14_gaussian_cost", edit, until="def timed", out=str(tmp_path), **SMALL)
    forgetful = cells["stages"](cells["ForgetfulInterpolation"], cells["ForgetfulBasis"])
    for (stage, ours, box, _), (_, theirs, _, _) in zip(cells["stages"](), forgetful, strict=True):
        for point in box.sample(12 if stage == "EIM" else 4):
            ours.extend(point)
            theirs.extend(point)
        points = box.sample(40, seed=1)
        assert theirs.evaluate(points) == pytest.approx(ours.evaluate(points), rel=1e-6, abs=0)
    calls = []
    eim = cells["ForgetfulInterpolation"](lambda p: calls.append(len(p)) or np.exp(p))
    eim.extend(points[0])
    calls.clear()
    eim.evaluate(points)
    eim.evaluate(points)
    assert sum(calls) == 80
