"""The affine problem, and examples assembled by scikit-fem."""

from pdmlib.problems.affine import AffineProblem
from pdmlib.problems.diffusion import random_diffusion, thermal_block
from pdmlib.problems.gaussian import gaussian_source

__all__ = ["AffineProblem", "gaussian_source", "random_diffusion", "thermal_block"]
