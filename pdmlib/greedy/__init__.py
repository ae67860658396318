"""The greedy loop and its samplers. Knows no particular objective.

Read `loop.py` first, then `samplers.py`; everything else sits around those two.
"""

from pdmlib.greedy.domain import Domain
from pdmlib.greedy.drivers import gsm, pdm
from pdmlib.greedy.loop import run_greedy
from pdmlib.greedy.protocols import Objective, Sampler
from pdmlib.greedy.result import Result, Stop, ToleranceWarning
from pdmlib.greedy.samplers import Barycenters, FixedSample
from pdmlib.greedy.search import Search, thorough_search

__all__ = [
    "Barycenters",
    "Domain",
    "FixedSample",
    "Objective",
    "Result",
    "Sampler",
    "Search",
    "Stop",
    "ToleranceWarning",
    "gsm",
    "pdm",
    "run_greedy",
    "thorough_search",
]
