"""The Polytope Division Method: greedy sampling of a box without a training set."""

from pdmlib import problems  # noqa: F401  (`import pdmlib` gives pdmlib.problems)
from pdmlib._support.functions import pointwise
from pdmlib.geometry import Box, Division
from pdmlib.greedy import Objective, Result, Sampler, Stop, ToleranceWarning, gsm, pdm, run_greedy
from pdmlib.objectives import EmpiricalInterpolation
from pdmlib.reduction import AffineProblem, ReducedBasis, ReducedModel, from_assembler
from pdmlib.verification import Verification, verify

__version__ = "0.5.0"

__all__ = [
    "AffineProblem",
    "Box",
    "Division",
    "EmpiricalInterpolation",
    "Objective",
    "ReducedBasis",
    "ReducedModel",
    "Result",
    "Sampler",
    "Stop",
    "ToleranceWarning",
    "Verification",
    "from_assembler",
    "gsm",
    "pdm",
    "pointwise",
    "run_greedy",
    "verify",
]
