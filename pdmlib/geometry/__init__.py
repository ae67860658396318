"""The parameter box and its division into cells. Knows nothing of objectives."""

from pdmlib.geometry.box import Box
from pdmlib.geometry.cell import Cell
from pdmlib.geometry.division import Division

__all__ = ["Box", "Cell", "Division"]
