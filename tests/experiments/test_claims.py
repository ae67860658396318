"""The notebook `claims`: one rule for all, on tables whose verdicts are known."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from notebook_cells import run

FORGETFUL = "Gaussian source: PDM is faster if nothing is kept"


@pytest.fixture
def verdicts(tmp_path):
    """Judges the committed tables, after `edit` has changed those whose name has the prefix."""
    shutil.copytree(ROOT / "data", tmp_path / "data")

    def after(prefix, edit):
        for path in tmp_path.glob(f"data/{prefix}*.csv"):
            edit(pd.read_csv(path)).to_csv(path, index=False)
        claims = run("claims", out=str(tmp_path))["claims"]
        return {claim: verdict for claim, (_, verdict) in claims.items()}

    return after


def is_pdm(table):
    return table["method"] == "PDM"


def test_each_claim_can_fail(verdicts):
    def against_pdm(table):
        if "method" not in table:
            return table
        ours = is_pdm(table)
        for column in table.filter(regex="seconds|verification_error|candidates"):
            table.loc[ours, column] *= 1000
        if "samples_evaluated" in table:
            is_low = table.get("dimension", 14) == 6
            table.loc[ours ^ is_low, "samples_evaluated"] *= 1000
        if "training_error" in table:  # it falls, and slowly
            table.loc[ours, "training_error"] = 1 / table["basis_size"]
        return table[~(ours & (table.get("stage") == "basis") & (table["basis_size"] > 9))]

    assert list(verdicts("fig", against_pdm).values()) == ["does not hold"] * 17


@pytest.mark.parametrize(
    ("ends", "verdict"),
    [([183, 183, 183, 183, 99], "holds"), ([183, 183, 183, 99, 99], "does not hold")],
)
def test_a_count_must_be_met_in_four_repeats_of_five(verdicts, ends, verdict):
    found = verdicts("fig13", lambda table: table.assign(candidates=np.take(ends, table["repeat"])))
    assert (
        found["Gaussian source: the basis stage ends with 183 barycenters (within 10%)"] == verdict
    )


@pytest.mark.parametrize("rising", ["EIM", "basis"])
def test_each_stage_is_judged_for_monotony_in_every_repeat(verdicts, rising):
    def errors(table):
        rises = is_pdm(table) | ((table["stage"] == rising) & (table["repeat"] >= 3))
        return table.assign(training_error=table["basis_size"] ** np.where(rises, 1.0, -1.0))

    found = verdicts("fig13", errors)
    for stage in "EIM", "basis":
        claim = f"Gaussian source: only PDM's training error is not monotone in the {stage} stage"
        assert found[claim] == ("does not hold" if stage == rising else "holds")


def test_verification_is_judged_at_every_size(verdicts):
    def one_bad_size(table):
        table.loc[is_pdm(table) & (table["basis_size"] == 50), "verification_error"] *= 20
        return table

    claim = "Thermal block: verification errors are of one order at every basis size"
    assert verdicts("fig10", one_bad_size)[claim] == "does not hold"


@pytest.mark.parametrize(
    ("shares", "verdict"),
    [
        ([0.9, 0.9, 0.9, 0.9, 2], "holds"),
        ([0.97, 0.97, 0.97, 0.97, 0.97], "tie"),
        ([0.5, 0.5, 2, 2, 2], "tie"),
        ([0.5, 1.1, 1.1, 1.1, 1.1], "does not hold"),
    ],
)
def test_times_that_are_close_or_scattered_are_a_tie(verdicts, shares, verdict):
    def times(table):
        ours = np.take(shares, table["repeat"])
        return table.assign(forgetful_seconds=np.where(is_pdm(table), ours, 1))

    assert verdicts("fig14", times)[FORGETFUL] == verdict


@pytest.mark.parametrize(
    ("prefix", "change", "words"),
    [
        ("fig09", {"samples": 200}, "samples is 200 and not 0"),
        (
            "fig10",
            {"problem": "Mine", "tol": 1e-8},
            "problem is Mine and not Thermal block; tol is",
        ),
        ("fig11", {"fingerprint": lambda table: 1.01 * table["fingerprint"]}, "not those of"),
        ("fig12", {"dimension": 8}, "dimension is 8 and not 14"),
        ("fig13", {"error": "bound"}, "error is bound and not residual"),
        ("fig14", {"fingerprint": lambda table: 1.01 * table["fingerprint"]}, "not those of"),
    ],
)
def test_only_the_papers_settings_are_judged(prefix, change, words, tmp_path):
    (path,) = shutil.copytree(ROOT / "data", tmp_path / "data").glob(f"{prefix}*.csv")
    pd.read_csv(path).assign(**change).to_csv(path, index=False)
    claims = run("claims", out=str(tmp_path))["claims"]
    ((claim, why),) = [(claim, why) for claim, (why, end) in claims.items() if end == "not judged"]
    assert claim == f"The claims about Figure {int(prefix[3:])}"
    assert words in why
    assert len(claims) < 18


def test_it_finds_the_committed_data_from_its_own_folder(monkeypatch):
    monkeypatch.chdir(ROOT / "notebooks" / "paper")
    assert run("claims")["claims"] == run("claims", out=str(ROOT))["claims"]
