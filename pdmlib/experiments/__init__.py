"""The experiments as tidy tables (lists of dicts), and what their notebooks need."""

from pdmlib.experiments.applications import compare_samplers
from pdmlib.experiments.claims import paper_claims
from pdmlib.experiments.drawings import draw_figure
from pdmlib.experiments.paper import gaussian_runs, thermal_runs, thermal_verification
from pdmlib.experiments.parameters import check_parameters
from pdmlib.experiments.tables import final_rows, save_figure, select, show_table
from pdmlib.experiments.worst_case import high_dimension_runs, worst_case_runs

__all__ = [
    "check_parameters",
    "compare_samplers",
    "draw_figure",
    "final_rows",
    "gaussian_runs",
    "high_dimension_runs",
    "paper_claims",
    "save_figure",
    "select",
    "show_table",
    "thermal_runs",
    "thermal_verification",
    "worst_case_runs",
]
