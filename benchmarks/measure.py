"""What the benchmarks share: a fresh process per measurement, and Markdown tables."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np


def timed(function, *args, **kwargs):
    began = time.perf_counter()
    value = function(*args, **kwargs)
    return time.perf_counter() - began, value


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def in_fresh_process(function, *args):
    """So that peak memory and warm caches belong to one measurement."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        return executor.submit(function, *args).result()


def print_table(rows):
    """Print dicts with equal keys as they come, and return them all."""
    printed = []
    for row in rows:
        if not printed:
            print(_line(row.keys()))
            print(_line(["---"] * len(row)))
        print(_line(row.values()), flush=True)
        printed.append(row)
    print()
    return printed


def exit_if_missed(rows, column):
    """Fail if a true error over its tolerance, which `column` holds, is above 1 or is NaN."""
    missed = [_line(row.values()) for row in rows if not np.max(row[column]) <= 1]
    if missed:
        sys.exit("\n".join(["The tolerance was missed on:", *missed]))


def _line(cells):
    return "| " + " | ".join(map(_text, cells)) + " |"


def _text(value):
    if isinstance(value, str):
        return value
    if np.ndim(value):
        return f"{np.min(value):.2f}–{np.max(value):.2f}"
    if np.isnan(value):
        return "–"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
