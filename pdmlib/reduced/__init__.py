"""The reduced basis, its errors, and the online model with its file."""

from pdmlib.reduced.basis import ReducedBasis
from pdmlib.reduced.online.model import ReducedModel

__all__ = ["ReducedBasis", "ReducedModel"]
