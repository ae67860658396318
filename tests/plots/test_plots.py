import pickle
from concurrent.futures import ThreadPoolExecutor

import ipywidgets
import numpy as np
import pandas as pd
import pytest
from helpers import BUMP_BOX, SQUARE, Distance, bump
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import LogNorm, to_hex
from matplotlib.figure import Figure
from PIL import Image

from pdmlib import Box, Division, EmpiricalInterpolation, ReducedBasis, gsm, pdm
from pdmlib.plots import (
    animate_division,
    explore,
    plot_cells,
    plot_convergence,
    plot_curves,
    plot_division,
    plot_landscape,
    plot_parallel,
)
from pdmlib.plots._recording import Recording
from pdmlib.plots._replay import Replay
from pdmlib.plots._views import ModelView


def widgets(root):
    yield root
    for child in getattr(root, "children", []):
        yield from widgets(child)


def controls(view):
    named = {w.description: w for w in widgets(view) if getattr(w, "description", "")}
    return named, next(w for w in widgets(view) if isinstance(w, ipywidgets.Image))


def test_every_control_of_the_explorer_changes_the_picture():
    run, model = explore(steps=6).children
    named, _ = controls(run)
    moves = [
        ("points", 5),
        ("points", 2),
        ("start x", 30),
        ("method", "GSM"),
        ("beside it", "PDM"),
        ("method", "search"),
        ("beside it", "probes"),
    ]
    moves += [("objective", name) for name in named["objective"].options[1:]]
    for view, changes in (run, moves), (model, [("block 3", 9), ("basis size", 2)]):
        named, image = controls(view)
        for name, value in changes:
            before, named[name].value = bytes(image.value), value
            assert bytes(image.value) != before


@pytest.mark.parametrize("box", [SQUARE, Box([0] * 3, [1] * 3)])
def test_the_panels_have_one_size_whichever_step_is_drawn_first(box):
    runs = [Recording(Distance(), box, method, 4) for method in ("PDM", "GSM")]
    from_the_first, from_the_last = Replay(runs), Replay(runs)
    from_the_first.frame(1)
    from_the_last.frame(4)
    assert from_the_last.frame(2).tobytes() == from_the_first.frame(2).tobytes()


def test_the_explorer_hides_its_old_picture_while_it_works_and_after_a_failure():
    seen = []

    def new_objective():
        if seen:
            seen.append((image.layout.visibility, message.value))
        if len(seen) > 3:
            raise ValueError("<too many>")
        return Distance()

    view = explore(new_objective, SQUARE, steps=2).children[0]
    named, image = controls(view)
    (message,) = [each for each in widgets(view) if isinstance(each, ipywidgets.HTML)]
    seen.append("from now on")
    named["start x"].value = 30
    assert seen[1] == ("hidden", "<b>Computing the runs…</b>")
    assert (image.layout.visibility, "Computing" in message.value) == ("visible", False)
    with pytest.raises(ValueError, match="too many"):
        named["start x"].value = 40
    assert (image.layout.visibility, "&lt;too many&gt;" in message.value) == ("hidden", True)


def test_an_exact_model_still_shows_its_errors():
    view = ModelView()
    for slider in view._sliders:
        slider.value = 4
    lowest, highest = view._errors.get_ylim()
    for line in view._errors.lines:
        assert lowest < min(line.get_ydata()) <= max(line.get_ydata()) < highest
    assert "round-off" in view._remark.get_text()


@pytest.mark.parametrize("box", [SQUARE, Box(0, 1), Box([1] * 3, [9] * 3, log=True)])
def test_the_explorer_leaves_your_objective_alone(box):
    objective = Distance()
    named, image = controls(explore(objective, box, steps=4).children[0])
    first = bytes(image.value)
    named["points"].value = 4
    assert bytes(image.value) != first
    named["points"].value = 1
    assert (bytes(image.value), objective.chosen) == (first, [])
    with pytest.raises(TypeError, match="together"):
        explore(objective)


def test_animation_has_a_frame_per_step(tmp_path):
    animate_division(Distance, SQUARE, tmp_path / "run.gif", steps=4)
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 4


@pytest.fixture
def frames(monkeypatch):
    """Per drawn frame, the first panel's title and the points of each of its lines."""
    seen = []
    draw = Figure.draw_artist

    def note(figure, artist):
        panel = figure.axes[0]
        if artist is panel.title:
            lines = [line.get_xydata() for line in panel.lines]
            seen.append((panel.get_title().partition("\n")[0], lines))
        draw(figure, artist)

    monkeypatch.setattr(Figure, "draw_artist", note)
    return seen


@pytest.mark.parametrize("held", [1, 3, 4, 6])
def test_an_animation_of_a_trained_objective_goes_on_from_where_it_is(held, frames, tmp_path):
    eim = EmpiricalInterpolation(bump)
    pdm(eim, BUMP_BOX, max_points=held)
    before = pickle.dumps(eim)
    animate_division(eim, BUMP_BOX, tmp_path / "run.gif", steps=4)
    assert pickle.dumps(eim) == before
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 4
    for size, (title, lines) in zip(range(held + 1, held + 5), frames, strict=True):
        unbroken = pdm(EmpiricalInterpolation(bump), BUMP_BOX, max_points=size)
        candidates, chosen, _ = lines
        assert title == f"PDM, {size} points"
        assert np.array_equal(chosen, unbroken.points)
        assert np.array_equal(candidates, unbroken.division.barycenters)


@pytest.mark.parametrize("box", [SQUARE, Box([0] * 3, [1] * 3)])
def test_your_own_trained_class_goes_on_too_and_is_left_alone(box, frames, tmp_path):
    objective = Distance()
    points = pdm(objective, box, max_points=6).points
    animate_division(objective, box, tmp_path / "run.gif", steps=4)
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 4
    assert [title for title, _ in frames] == [f"PDM, {size} points" for size in (7, 8, 9, 10)]
    named, _ = controls(explore(objective, box, steps=4).children[0])
    assert (named["points"].max, frames[4][0]) == (4, "PDM, 7 points")
    assert np.array_equal(objective.chosen, points)


def test_the_explorer_goes_on_from_a_trained_objective(block, frames):
    rb = ReducedBasis(block, relative=False)
    pdm(rb, block.box, max_points=5)
    named, _ = controls(explore(rb, block.box, steps=3).children[0])
    named["points"].value = 3
    named["method"].value = "search"
    titles = [title for title, _ in frames if title.startswith("PDM")]
    assert titles == ["PDM, 6 points", "PDM, 8 points", "PDM with search, 8 points"]
    assert rb.basis.shape[1] == 5


def test_an_objective_with_nothing_left_to_add_is_shown_as_it_is(frames, tmp_path):
    eim = EmpiricalInterpolation(lambda points: points)
    assert pdm(eim, SQUARE).stop != "max_points"
    animate_division(eim, SQUARE, tmp_path / "run.gif", steps=4)
    assert [title for title, _ in frames] == ["PDM, 2 points"]


def test_plots_show_the_run():
    objective, box = Distance(), Box([0, 5, 0], [1, 5, 2])
    result = pdm(objective, box, tol=0.5, search=False)
    assert len(plot_division(result.division).collections[0].get_paths()) == len(result.division)
    curve, tolerance = plot_convergence(result).lines
    assert np.array_equal(curve.get_ydata(), result.errors)
    assert tolerance.get_ydata()[0] == 0.5
    assert plot_landscape(objective, box).collections[0].get_array()[0, -1] == objective.evaluate(
        [[1, 5, 0]]
    )
    segments = plot_parallel(result.points, box).collections[0].get_segments()
    assert np.array(segments)[:, :, 1] == pytest.approx(result.points[:, [0, 2]] / [1, 2])
    with pytest.raises(ValueError, match="plot_parallel"):
        plot_division(Division(Box([0] * 3, [1] * 3)))


def test_repeats_become_a_median_and_a_band():
    ax = plot_curves([{"method": "PDM", "x": 1, "y": y} for y in (1, 2, 9)], "x", "y")
    assert ax.lines[0].get_ydata().tolist() == [2]
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {1, 9}


def running_sums(lengths, first=1):
    """The run with the number n gains n + 1 at each step."""
    rows = [
        {"repeat": number, "size": size, "cost": (number + 1) * size}
        for number, length in enumerate(lengths)
        for size in range(first, first + length)
    ]
    return pd.DataFrame(rows)


@pytest.mark.parametrize(
    "arranged",
    [
        lambda table: table,
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: table.drop(columns="repeat").set_index("size"),
        lambda table: table.assign(repeat=0),  # as after joining the tables of several seeds
    ],
)
def test_a_run_that_has_ended_keeps_its_last_value_and_gets_a_mark(arranged):
    ax = plot_curves(arranged(running_sums([5, 3, 2])), "size", "cost")
    band, ends, _ = ax.collections
    assert ax.lines[0].get_ydata().tolist() == [2, 4, 6, 6, 6]
    assert {cost for size, cost in band.get_paths()[0].vertices if size == 5} == {5, 6}
    assert ends.get_offsets().tolist() == [[5, 5], [3, 6], [2, 6]]
    assert "a run's end" in [text.get_text() for text in ax.get_legend().texts]


@given(st.lists(st.integers(1, 30), min_size=1, max_size=6), st.integers(0, 5))
def test_a_median_of_running_sums_never_falls_and_ends_at_that_of_the_totals(lengths, first):
    table = running_sums(lengths, first)
    sizes, costs = (
        plot_curves(table, "size", "cost", Figure().subplots(), yscale="linear").lines[0].get_data()
    )
    assert (np.diff(costs) >= 0).all()
    assert sizes[-1] == table["size"].max()
    assert costs[-1] == table.groupby("repeat")["cost"].last().median()


@pytest.mark.parametrize(("x", "spacing"), [("dimension", 1), ("blocks", 2)])
def test_a_setting_with_fewer_repeats_shows_its_own_rows_only(x, spacing):
    table = running_sums([12, 2, 2])
    table[x] = spacing * table["size"]
    assert plot_curves(table, x, "cost").lines[0].get_ydata().tolist() == [2, 4, *range(3, 13)]


def test_each_result_gets_its_own_curve_colour_and_true_label():
    runs = [gsm(Distance(), SQUARE.sample(16, "sobol", seed), max_points=5) for seed in range(9)]
    runs.append(pdm(Distance(), SQUARE, max_points=5))
    lines = plot_convergence(runs).lines
    assert [line.get_label() for line in lines] == [*(f"GSM ({n})" for n in range(1, 10)), "PDM"]
    assert len({to_hex(line.get_color()) for line in lines}) == 10
    for line, run in zip(lines, runs, strict=True):
        assert np.array_equal(line.get_ydata(), run.errors)
    first, second = plot_convergence({"mine": runs[1].to_frame()}, plot_convergence(runs[0])).lines
    assert (first.get_label(), second.get_label()) == ("GSM", "mine")
    assert np.array_equal(second.get_ydata(), runs[1].errors)
    searched = pdm(Distance(), SQUARE, max_points=2, search=True)
    assert plot_convergence(searched).lines[0].get_label() == "PDM with search"
    with pytest.raises(TypeError, match="takes a Result"):
        plot_convergence(runs[0].errors)


def test_a_dataframe_plots_and_is_matched_by_name():
    table = pd.DataFrame({"n": [2, 1], "error": [0.1, 1]})
    for frame in table, table.set_index("n"), table.assign(method="PDM"):
        assert plot_curves(frame, "n", "error").lines[0].get_xydata().tolist() == [[1, 1], [2, 0.1]]
    with pytest.raises(ValueError, match=r"there are \['n', 'error'\]"):
        plot_curves(table, "size", "error")
    box, points = Box([0, 0], [1, 10], names=["a", "b"]), pd.DataFrame({"b": [1], "a": [0.5]})
    assert plot_parallel(points, box).collections[0].get_segments()[0][:, 1].tolist() == [0.5, 0.1]


def test_one_free_axis_is_drawn():
    objective, box = Distance(), Box([5, 0], [5, 8])
    result = pdm(objective, box, max_points=2)
    ax = plot_division(result.division, plot_landscape(objective, box))
    (x, errors), chosen, centers = ax.lines[0].get_data(), *ax.lines[1:]
    assert errors == pytest.approx(np.minimum(abs(x - 2), abs(x - 4)))
    assert (chosen.get_xdata().tolist(), sorted(centers.get_xdata())) == ([4, 2], [1, 3, 6])
    for line, height in zip(
        plot_parallel(result.points, box).collections[0].get_segments(), [0.5, 0.25], strict=True
    ):
        assert np.ptp(line[:, 0]) > 0
        assert line[:, 1].tolist() == [height] * 2
    ends = [sorted(line.get_xdata()) for line in plot_cells(Division(Box(0, 8))).lines]
    assert ends == [[0, 4], [4, 8]]


def test_objectives_that_hold_an_executor_can_be_replayed(block, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        own = Distance()
        own.pool = pool
        for objective in own, ReducedBasis(block, "residual", pool, relative=False):
            animate_division(objective, block.box, tmp_path / "run.gif", steps=2)
            with Image.open(tmp_path / "run.gif") as gif:
                assert gif.n_frames == 2
        named, _ = controls(explore(objective, block.box, steps=3).children[0])
        assert (named["points"].max, own.chosen, objective.basis.shape[1]) == (3, [], 0)


def test_a_replay_has_one_logarithmic_scale_and_marks_the_next_pick():
    runs = [Recording(Distance(), SQUARE, method, 12) for method in ("PDM", "GSM")]
    replay, scales = Replay(runs), set()
    ours, theirs = replay._axes
    for size in 11, 1, 5:
        replay.frame(size)
        scales |= {ax.collections[0].get_clim() for ax in (ours, theirs)}
    assert len(scales) == 1
    assert isinstance(ours.collections[0].norm, LogNorm)
    candidates, chosen, ring = (line.get_xydata() for line in ours.lines)
    objective = Distance()
    shorter = pdm(objective, SQUARE, max_points=5)
    assert np.array_equal(chosen, shorter.points)
    assert np.array_equal(candidates, shorter.division.barycenters)
    assert objective.evaluate(ring)[0] == pytest.approx(objective.evaluate(candidates).max())


def test_a_replay_of_probes_shows_the_points_that_they_evaluated():
    run = Recording(Distance(), SQUARE, "probes", 6)
    for size in range(1, 6):
        candidates = run.scenes[size].candidates
        assert len(candidates) == 4
        assert run.result.points[size].tolist() in candidates.tolist()


def test_the_thermal_tab_shows_both_solutions_and_their_difference():
    view = ModelView()
    fields = view._full, view._reduced, view._difference
    full, reduced, difference = (np.array(field.get_array()) for field in fields)
    expected = view._problem.plot(view._problem.solve([1, 6, 3, 8, 2, 10])).collections[0]
    assert full == pytest.approx(np.array(expected.get_array()))
    assert 0 < difference.max() < full.max()
    assert difference == pytest.approx(abs(full - reduced), abs=2e-9)


def test_a_landscape_follows_a_box_whose_axes_are_in_another_order():
    objective = Distance()
    objective.parameter_names = "a", "b"
    objective.extend([0.5, 2])
    ax = plot_landscape(objective, Box([0, 0], [4, 1], names=["b", "a"]))
    assert ax.collections[0].get_array()[40, 40] == 0
