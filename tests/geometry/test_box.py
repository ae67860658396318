import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdmlib import Box

METHODS = ["random", "lhs", "sobol", "corners"]


@given(st.sampled_from(METHODS), st.integers(0, 40), st.integers(0, 2**32 - 1))
def test_samples_are_inside_and_repeatable(method, n, seed):
    box = Box([1e-3, 2, -5], [7, 2, 0.3], log=[True, False, False])
    samples = box.sample(n, method, seed)
    assert samples.shape == (n, 3)
    assert ((box.lower <= samples) & (samples <= box.upper)).all()
    assert np.array_equal(samples, box.sample(n, method, seed))


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_one_sample_per_stratum_of_the_logarithm(method):
    samples = Box([1, 0], [1e16, 16], log=[True, False]).sample(16, method)
    assert sorted(np.log10(samples[:, 0]).astype(int)) == list(range(16))
    assert sorted(samples[:, 1].astype(int)) == list(range(16))


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_a_latin_hypercube_is_the_same_on_every_python():
    first = Box(0, [1, 1, 1]).sample(50, "lhs", seed=3)[0]  # pyDOE2's, on Python 3.11
    assert first.tolist() == [0.030216552103953263, 0.18775942515111296, 0.2693788049739834]


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_sobol_points_are_those_that_scipys_seed_argument_gave():
    first, *_, last = Box(0, [1, 1, 1]).sample(50, "sobol", seed=3).tolist()
    assert first == [0.6994058797135949, 0.534692264162004, 0.4203219274058938]
    assert last == [0.29390628915280104, 0.13010843191295862, 0.003961820155382156]


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_a_seed_may_have_any_number_of_bits(method):
    designs = [Box(0, [16, 16]).sample(16, method, 5 + high) for high in (0, 2**32, 2**64)]
    assert (np.sort(np.array(designs, int), axis=1) == np.arange(16)[:, None]).all()
    assert len({design.tobytes() for design in designs}) == 3


def test_corners_are_exact_and_distinct():
    box = Box([0.1, 0.3, 0.7], [0.7, 1.1, 1.3], log=[True, False, True])
    corners = box.sample(8, "corners")
    assert len(np.unique(corners, axis=0)) == 8
    assert ((corners == box.lower) | (corners == box.upper)).all()
    assert set(Box([0] * 100, [1] * 100).sample(5, "corners").ravel()) == {0, 1}


def test_lists_tuples_integers_and_scalars():
    assert Box((1, 2), [100, 4], log=(True, False)).center == pytest.approx([10, 3])
    assert Box(0, 1).dim == 1
    assert Box(0, [1, 2]).lower.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 2], [1, 1]), "p2.*swap"),
        (([np.nan], [1]), "lower.*finite"),
        (([0], [np.inf]), "upper.*finite"),
        (([-1], [1], True), "log axis"),
        (([0], [1], True), "log axis"),
        (([0, 0], [1]), "one length"),
        (([], []), "at least one axis"),
        (([0], [1j]), "complex"),
        (([1, 1], [2, 2], [True]), "log must"),
        (([1, 1], [2, 2], False, ["a"]), "names must"),
    ],
)
def test_bad_boxes(arguments, message):
    with pytest.raises(ValueError, match=message):
        Box(*arguments)


@pytest.mark.parametrize(
    ("arguments", "message"), [((2**40,), "limit"), ((-1,), "whole number"), ((3, "grid"), "sobol")]
)
def test_bad_samples(arguments, message):
    with pytest.raises(ValueError, match=message):
        Box(0, 1).sample(*arguments)
