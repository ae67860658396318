"""The greedy loop and its sources of candidates. Knows no particular objective."""

from pdmlib.greedy.drivers import gsm, pdm
from pdmlib.greedy.objective import Objective
from pdmlib.greedy.result import Result, Stop, ToleranceWarning

__all__ = ["Objective", "Result", "Stop", "ToleranceWarning", "gsm", "pdm"]
