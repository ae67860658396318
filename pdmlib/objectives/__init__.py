"""Errors J(p, γ) for the greedy drivers."""

from pdmlib.objectives.active_learning import ActiveLearning
from pdmlib.objectives.design import OptimalDesign
from pdmlib.objectives.interpolation import EmpiricalInterpolation

__all__ = ["ActiveLearning", "EmpiricalInterpolation", "OptimalDesign"]
