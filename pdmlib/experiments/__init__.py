"""What the figure notebooks share: the check of their parameters, and their files."""

from pdmlib.experiments.files import load_table, save_figure
from pdmlib.experiments.parameters import check_parameters

__all__ = ["check_parameters", "load_table", "save_figure"]
