"""Labelled points are matched with the axes by name."""

import numpy as np
import pandas as pd
import pytest
from helpers import bump

from pdmlib import Box, EmpiricalInterpolation, gsm, pdm
from pdmlib._support.arrays import as_point, as_points, with_room
from pdmlib.objectives import ActiveLearning, OptimalDesign
from pdmlib.problems import gaussian_source, random_diffusion

NAMES = ("a", "b")
FRAME = pd.DataFrame({"b": [2, 4], "note": ["x", "y"], "a": [1.0, 3.0]})


@pytest.mark.parametrize(
    "points",
    [
        FRAME,
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        FRAME.to_records(),
        list(FRAME.to_records()),
        list(FRAME.itertuples()),
        [FRAME.iloc[0], {"a": 3, "b": 4}],
        pd.DataFrame([[1, 2], [3, 4]]),
        pd.DataFrame({"0": [1, 3], "1": [2, 4]}),
    ],
)
def test_every_kind_of_table(points):
    assert as_points(points, 2, names=NAMES).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("point", [FRAME.iloc[0], FRAME[:1], {"b": 2, "a": 1}, pd.Series([1, 2])])
def test_every_kind_of_point(point):
    assert as_point(point, 2, names=NAMES).tolist() == [1, 2]
    assert as_points(point, 2, names=NAMES).tolist() == [[1, 2]]


def test_a_number_beside_a_column_and_vector_parameters():
    assert as_points({"b": 2, "a": [1, 3]}, 2, names=NAMES).tolist() == [[1, 2], [3, 2]]
    names = ["c[0]", "k[0]", "k[1]"]
    assert as_points({"k": [2, 3], "c": 1}, 3, names=names).tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (pd.DataFrame({"b": [1], "A": [2]}), r"lacks \['a'\].*\['a', 'b'\]"),
        (pd.Series({"b": 1}), r"lacks \['a'\]"),
        ({"x": 1, "y": 2}, r"\['a', 'b'\]"),
        (pd.DataFrame({"B": [1], "A": [2]}), r"\['B', 'A'\].*\['a', 'b'\]"),
        (pd.Series({"B": 1, "A": 2}), "plain array"),
        (list(pd.DataFrame({"B": [1], "A": [2]}).itertuples(index=False)), "plain array"),
        (pd.DataFrame([[1, 2, 3]], columns=["a", "b", "a"]), "more than once"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "common length"),
        (FRAME[["a", "b"]].T, "transpose"),
    ],
)
def test_unclear_labels_are_refused(points, message):
    with pytest.raises(ValueError, match=message):
        as_points(points, 2, names=NAMES)


def test_a_box_from_labelled_bounds():
    lower, upper = pd.Series({"a": 1, "b": 2}), {"b": 200, "a": 3}
    box = Box(lower, upper, log={"b": True, "a": False})
    assert (box.names, box.center.round(9).tolist()) == (NAMES, [2, 20])
    assert Box(lower, upper, names=["b", "a"]).lower.tolist() == [2, 1]
    assert Box(lower, upper, names=["x", "y"]).upper.tolist() == [3, 200]
    assert box.contains({"b": [100, 1], "a": [2, 100]}).tolist() == [True, False]
    assert box.to_unit({"b": 200, "a": 1}).tolist() == [[0, 1]]
    with pytest.raises(ValueError, match=r"upper lacks \['b'\]"):
        Box(lower, {"a": 3, "c": 4})


@pytest.mark.parametrize(
    "make",
    [
        lambda: EmpiricalInterpolation(bump),
        lambda: OptimalDesign(lambda p: p ** [1, 2]),
        lambda: ActiveLearning(lambda p: p[:, 0]),
    ],
)
def test_objectives_learn_the_names_from_a_run(make):
    box, named, plain = Box([0, 0.2], [1, 0.6], names=NAMES), make(), make()
    points = box.sample(6)
    table = pd.DataFrame(points, columns=NAMES)[["b", "a"]]
    for objective, first in (named, table.iloc[0]), (plain, points[0]):
        pdm(objective, box, max_points=3)
        objective.extend(first)
    assert named.evaluate(table) == pytest.approx(plain.evaluate(points))


def test_a_learner_knows_the_names_of_its_box():
    box = Box([0, 10], [1, 20], names=NAMES)
    learner = ActiveLearning(lambda p: p[:, 0], box=box)
    gsm(learner, pd.DataFrame(box.sample(9), columns=NAMES)[["b", "a"]], max_points=3)
    assert box.contains(learner.points).all()


def labelled_backwards(points, box):
    return pd.DataFrame(points, columns=box.names).iloc[:, ::-1]


@pytest.mark.parametrize("convert", [pd.DataFrame, lambda table: table.to_dict("list")])
def test_the_example_problems_read_named_batches(convert):
    gaussian, diffusion = gaussian_source(dofs=30), random_diffusion(3, dofs=30)
    eim = EmpiricalInterpolation(gaussian.source)
    pdm(eim, gaussian.box, max_points=3)
    for box, function in [
        (gaussian.box, gaussian.source),
        (gaussian.box, gaussian.affine(eim).load_weights),
        (diffusion.box, diffusion.matrix_weights),
        (diffusion.box, diffusion.coercivity),
    ]:
        points = box.sample(3)
        assert np.array_equal(function(convert(labelled_backwards(points, box))), function(points))
    assert diffusion.coercivity({"p3": 0, "p2": -1, "p1": 0.5}) == 1 - 0.5 / 2 - 0.5 / 4


@pytest.mark.parametrize("convert", [pd.Series, dict, lambda row: row.to_frame().T])
def test_the_example_problems_read_a_named_point(convert):
    gaussian, diffusion = gaussian_source(dofs=30), random_diffusion(3, dofs=30)
    for box, function in [
        (gaussian.box, gaussian.source),
        (gaussian.box, gaussian.solve),
        (diffusion.box, diffusion.solve),
        (diffusion.box, diffusion.load),
        (diffusion.box, lambda point: diffusion.matrix(point).toarray()),
    ]:
        points = box.sample(1)
        row = labelled_backwards(points, box).iloc[0]
        assert np.array_equal(function(convert(row)), function(points[0]))


def test_a_buffer_keeps_or_promotes_its_type():
    assert with_room(np.array([1j]), 2).tolist() == [1j, 0]
    assert with_room(np.ones(2), 1, dtype=complex).dtype == complex
