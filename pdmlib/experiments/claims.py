"""The paper's claims, judged from the figures' CSV files."""

import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdmlib._storage import PathLike
from pdmlib.experiments.tables import _read, _Table, final_rows, select

_Claim = tuple[str, str, bool]
_BARYCENTERS = {"EIM": 481, "basis": 183}  # the paper's


def paper_claims(out: PathLike = ".") -> _Table:
    """One row per claim, with what `out/data` shows and the verdict."""
    paths = []
    for number in (9, 10, 11, 13, 14):
        found = sorted(Path(out, "data").glob(f"fig{number:02}_*.csv"), key=lambda p: len(p.name))
        if not found:
            raise FileNotFoundError(
                f"{Path(out, 'data')} lacks the numbers of Figure {number}; run `pdmlib figures`."
            )
        paths.append(found[0])
    try:
        counts, verification, training, convergence, cost = map(_read, paths)
        claims = [*_cost(counts), *_thermal(verification, training), *_gaussian(convergence, cost)]
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"A CSV file in {Path(out, 'data')} is not as `pdmlib figures` wrote it ({error!r}); "
            "perhaps a spreadsheet saved it. Run `pdmlib figures` again."
        ) from None
    return [
        {"claim": claim, "measured": measured, "verdict": "holds" if holds else "does not hold"}
        for claim, measured, holds in claims
    ]


def _median(rows: _Table, column: str, **wanted: object) -> float:
    return float(statistics.median(row[column] for row in select(rows, **wanted)))


def _rises(rows: _Table, **wanted: object) -> int:
    return int((np.diff([row["training_error"] for row in select(rows, **wanted)]) > 0).sum())


def _cost(rows: _Table) -> Iterator[_Claim]:
    dimensions = sorted({row["dimension"] for row in rows})
    pdm, gsm = (
        np.array([_median(rows, "samples_evaluated", method=m, dimension=d) for d in dimensions])
        for m in ("PDM", "GSM-Random")
    )
    low, high = (
        f"d = {dimensions[i]}: PDM {pdm[i]:,.0f}, GSM-Random {gsm[i]:,.0f}" for i in (0, -1)
    )
    yield "GSM evaluates fewer samples at low d", low, bool(gsm[0] < pdm[0])
    high += f" ({gsm[-1] / pdm[-1]:.1f} times as many)"
    for i in np.flatnonzero((gsm[:-1] < pdm[:-1]) & (gsm[1:] >= pdm[1:])):
        high += f"; they cross between d = {dimensions[i]} and {dimensions[i + 1]}"
    yield "PDM evaluates far fewer at high d (under half)", high, bool(2 * pdm[-1] < gsm[-1])


def _thermal(verification: _Table, training: _Table) -> Iterator[_Claim]:
    errors = {row["method"]: row["verification_error"] for row in final_rows(verification)}
    yield (
        "Thermal block: verification errors are of one order",
        ", ".join(f"{method} {error:.1e}" for method, error in errors.items()),
        max(errors.values()) < 10 * min(errors.values()),
    )
    rises = {method: _rises(training, method=method) for method in errors}
    yield (
        "Thermal block: only PDM's training error is not monotone",
        "steps at which it rises: " + ", ".join(f"{m} {count}" for m, count in rises.items()),
        rises["PDM"] == sum(rises.values()) > 0,
    )


def _gaussian(convergence: _Table, cost: _Table) -> Iterator[_Claim]:
    ends = final_rows(convergence)
    for stage, count in _BARYCENTERS.items():
        counts = [row["candidates"] for row in select(ends, stage=stage, method="PDM")]
        yield (
            f"Gaussian source: the {stage} stage ends with {count} barycenters (within 10%)",
            f"{counts[0]} from the centre; {min(counts)}–{max(counts)} over {len(counts)} starts",
            abs(np.median(counts) / count - 1) <= 0.1,
        )
    pdm, gsm = (
        _rises(convergence, stage="basis", repeat=0, method=m) for m in ("PDM", "GSM-Random")
    )
    yield (
        "Gaussian source: only PDM's training error is not monotone",
        f"steps of the basis stage at which it rises: PDM {pdm}, GSM-Random {gsm}",
        pdm > 0 == gsm,
    )
    for claim, rows, column, form, sign in [
        ("GSM stops with fewer basis vectors", convergence, "basis_size", ".0f", -1),
        ("GSM ends with a larger verification error", convergence, "verification_error", ".1e", 1),
        ("PDM evaluates fewer samples", cost, "samples_evaluated", ",.0f", 1),
        ("PDM is faster (seconds)", cost, "seconds", ".2f", 1),
    ]:
        ours, theirs = (
            np.array(
                [row[column] for row in select(final_rows(rows), stage="basis", method=method)]
            )
            for method in ("PDM", "GSM-Random")
        )
        wins = int((sign * (theirs - ours) > 0).sum())
        yield (
            f"Gaussian source: {claim}",
            f"medians: PDM {np.median(ours):{form}}, GSM-Random {np.median(theirs):{form}}; "
            f"true in {wins} of {len(ours)} repeats",
            wins >= 0.8 * len(ours),
        )
