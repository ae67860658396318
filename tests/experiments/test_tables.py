"""A figure's numbers come back the same, also from a spreadsheet, or are refused."""

import csv
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from pdmlib.experiments import load_table, save_figure

COUNTS = "fig09_samples_vs_dimension"


@pytest.fixture
def read(tmp_path):
    def read_text(text, **columns):
        (tmp_path / "data").mkdir(exist_ok=True)
        (tmp_path / "data/table.csv").write_text(text, encoding="utf-8", newline="")
        return load_table("table", tmp_path, **columns).to_dict("list")

    return read_text


@pytest.mark.parametrize("path", sorted(ROOT.glob("data/*.csv")), ids=lambda path: path.stem)
def test_our_own_tables_read_as_pandas_reads_them(path):
    pd.testing.assert_frame_equal(load_table(path.stem, ROOT), pd.read_csv(path))


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": "\t"},
        {"sep": ";", "quoting": 1},
    ],
)
def test_a_table_that_a_spreadsheet_saved_reads_the_same(options, tmp_path):
    (tmp_path / "data").mkdir()
    table = load_table(COUNTS, ROOT)
    table.to_csv(tmp_path / "data" / f"{COUNTS}.csv", index=False, **options)
    pd.testing.assert_frame_equal(load_table(COUNTS, tmp_path), table)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",7444,", ',"7,444",', "row 2 has '7,444' for samples_evaluated"),
        (",7444,", ",7.444,", "row 2 has '7.444' for samples_evaluated"),
        (",7444,", ",,", "row 2 has no value"),
        (",7444,", ",7,444,", "not as pdmlib wrote it"),
        ("samples_evaluated", "samples", "lacks samples_evaluated"),
    ],
)
def test_a_table_that_is_in_doubt_is_refused(old, new, message, tmp_path):
    path = shutil.copytree(ROOT / "data", tmp_path / "data") / f"{COUNTS}.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        load_table(COUNTS, tmp_path, samples_evaluated=int)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "above",
    ["My runs\n", "Runs, again\nof May\n\n", "My runs||\r\n||\r\n", "sep=|\r\n", "sep=|\nRuns\n"],
)
def test_lines_above_the_header_are_passed_over(read, above, separator):
    text = f"{above}method|count|error\nPDM|7444|0.5\nGSM|12|0.25\n".replace("|", separator)
    expected = {"method": ["PDM", "GSM"], "count": [7444, 12], "error": [0.5, 0.25]}
    assert read(text) == expected
    assert read(text, method=str, count=int, error=float) == expected


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("count;name\n7.444;a\n350;b\n", {}),
        ("count;name\n7.444;a\n350;b\n", {"count": float}),
        ("count;name\n7,444;a\n350;b\n", {}),
        ("count\tname\n7.444\ta\n350\tb\n", {}),
        ("count;error\n7.444;0.5\n350;1e-3\n", {}),
        ("count,error\n7.000,0.5\n350,1e-3\n", {"count": int}),
        ('count,error\n"7,444",0.5\n350,1e-3\n', {}),
    ],
)
def test_a_mark_that_may_only_group_digits_is_refused(read, text, columns):
    with pytest.raises(ValueError, match=r"row 3 has '7[.,]\d{3}' for count.*without grouping"):
        read(f"A title\n{text}", **columns)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x;error\n7.444;0,5\n1.207.444;1\n", [7444, 1207444]),
        ("x;error\n7,444;0,5\n3;1\n", [7.444, 3]),
        ("x;error\n7.444;1\n0.5;1\n", [7.444, 0.5]),
        ("x,error\n7.444,1\n3,1\n", [7.444, 3]),
        ("x;error\n7\u00a0444;1\n3;1\n", [7444, 3]),
        ('x,error\n"3,2",1\n"4,2",1\n', ["3,2", "4,2"]),
    ],
)
def test_other_numbers_can_settle_what_a_mark_means(read, text, expected):
    assert read(text)["x"] == expected


def test_another_encoding_is_refused_with_the_remedy(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/table.csv").write_text("size\n1\n", encoding="utf-16")
    with pytest.raises(ValueError, match="save it as CSV in UTF-8"):
        load_table("table", tmp_path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


def saved(table, folder, **options):
    save_figure(Figure(figsize=(0.1, 0.1)), "table", table, folder, **options)
    return load_table("table", folder)


TRICKY = [
    "007",
    "1e5",
    "=1+1",
    "-x",
    "@A1",
    "'007",
    "'tis",
    "nan",
    "True",
    " a ",
    "",
    "1,234",
    "2j",
]
TEXTS = st.sampled_from(TRICKY) | st.text("a1.,;\t\r\n\"'= \u00a0é", max_size=6)
KINDS = [st.floats(), st.integers(-(2**62), 2**62), st.booleans(), TEXTS]
KINDS.append(st.complex_numbers(allow_nan=False))
COLUMNS = st.one_of(st.lists(kind, min_size=3, max_size=3) for kind in KINDS)


@given(st.dictionaries(TEXTS.filter(len), COLUMNS, min_size=1, max_size=4))
@example({"kelvin": [300.00001, 0.1 + 0.2, np.nan]})
@example({"gaps": ["a", np.nan, "NA"], "more": [1.5, np.nan, 7.444]})
@example({"a;b": ["1;2", "3;4"]})
@example({text or "empty": TRICKY for text in TRICKY})
def test_a_table_comes_back_as_it_was_saved_and_holds_no_formula(folder, columns):
    table = pd.DataFrame(columns)
    pd.testing.assert_frame_equal(saved(table, folder), table, check_exact=True)
    with (folder / "data/table.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    is_text = [isinstance(values[0], str) for values in columns.values()]
    texts = [*header, *np.array(rows, dtype=object)[:, is_text].ravel()]
    assert not [text for text in texts if text.lstrip().startswith(tuple("=+-@"))]


def test_the_results_of_a_groupby_keep_their_labels(folder):
    runs = pd.DataFrame({"method": list("aabb"), "error": [0.5, 0.25, 0.4, 0.1]})
    ranges = saved(runs.groupby("method").agg({"error": ["min", "max"]}), folder)
    expected = {"method": ["a", "b"], "error_min": [0.25, 0.1], "error_max": [0.5, 0.4]}
    assert ranges.to_dict("list") == expected
    assert saved(runs.groupby("method")["error"].max(), folder)["method"].tolist() == ["a", "b"]
    assert saved(runs.describe(), folder).set_index("index").loc["max", "error"] == 0.5


def test_columns_are_chosen_by_their_exact_name_first(folder):
    saved({"t": [0.1], "T": [300.5], "Gain": [1 - 2j], "id": ["007"]}, folder)
    chosen = load_table("table", folder, T=float, gain=complex, id=str)
    assert chosen.to_dict("records") == [{"T": 300.5, "gain": 1 - 2j, "id": "007"}]


def test_rounding_hides_round_off_and_keeps_the_types(folder):
    table = saved({"error": [0.1 + 0.2, 1e-12 / 3], "whole": [1.0, 2.0]}, folder, digits=4)
    assert table["error"].tolist() == [0.3, 3.333e-13]
    assert table["whole"].dtype == float
