"""What the figure notebooks share: their parameter check, stored runs, and their files."""

from pdmlib.experiments._cache import stored
from pdmlib.experiments.files import load_table, save_figure
from pdmlib.experiments.parameters import check_parameters

__all__ = ["check_parameters", "load_table", "save_figure", "stored"]
