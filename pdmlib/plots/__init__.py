"""Pictures in one style. Each `plot_` function takes an Axes, or makes one, and returns it."""

from pdmlib.plots.animation import animate_division
from pdmlib.plots.explorer import explore
from pdmlib.plots.geometry import plot_cells, plot_division, plot_landscape
from pdmlib.plots.runs import plot_convergence, plot_curves, plot_parallel
from pdmlib.plots.style import use_style

__all__ = [
    "animate_division",
    "explore",
    "plot_cells",
    "plot_convergence",
    "plot_curves",
    "plot_division",
    "plot_landscape",
    "plot_parallel",
    "use_style",
]
