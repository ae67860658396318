"""Finite-element problems, assembled by scikit-fem: the paper's two, and random diffusion."""

from pdmlib.problems.diffusion import random_diffusion, thermal_block
from pdmlib.problems.gaussian import gaussian_source

__all__ = ["gaussian_source", "random_diffusion", "thermal_block"]
