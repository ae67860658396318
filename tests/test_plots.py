import ipywidgets
import numpy as np
import pytest
from helpers import SQUARE, Distance
from PIL import Image

from pdmlib import Box, Division, pdm
from pdmlib.plots import (
    animate_division,
    explore,
    plot_convergence,
    plot_curves,
    plot_division,
    plot_landscape,
    plot_parallel,
)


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
        ("start x", 0.3),
        ("method", "GSM"),
        ("method", "search"),
    ]
    moves += [("objective", name) for name in named["objective"].options[1:]]
    for view, changes in (run, moves), (model, [("block 3", 9), ("basis size", 2)]):
        named, image = controls(view)
        for name, value in changes:
            before, named[name].value = bytes(image.value), value
            assert bytes(image.value) != before


@pytest.mark.parametrize("box", [SQUARE, Box([1] * 3, [9] * 3, log=True)])
def test_the_explorer_leaves_your_objective_alone(box):
    objective = Distance()
    named, image = controls(explore(objective, box, steps=4).children[0])
    first = bytes(image.value)
    named["points"].value = 4
    named["points"].value = 1
    assert (bytes(image.value), objective.chosen) == (first, [])
    with pytest.raises(TypeError, match="together"):
        explore(objective)


def test_animation_has_a_frame_per_step(tmp_path):
    animate_division(Distance, SQUARE, tmp_path / "run.gif", steps=4)
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 4


def test_plots_show_the_run():
    objective, box = Distance(), Box([0, 5, 0], [1, 5, 2])
    result = pdm(objective, box, tol=0.5)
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
