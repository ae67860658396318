"""The interactive explorer."""

from __future__ import annotations

from functools import partial
from typing import Any

from pdmlib.geometry import Box
from pdmlib.greedy import Objective
from pdmlib.plots._recording import Factory, own_objective


def explore(
    objective: Objective | Factory | None = None, box: Box | None = None, steps: int = 40
) -> Any:
    """Return a widget for a notebook: step through two runs, or move a thermal block's sliders.

    Parameters
    ----------
    objective, box
        Your own, offered before the examples. Each run works on a copy of the objective, or on a
        new one if you pass a function that makes it. Two free axes are shown as a landscape, any
        other number as parallel coordinates. A trained objective goes on as in a second call of
        `pdm`: with another sampler or start, a run counts only its own points.
    steps
        How many points each run adds.

    Returns
    -------
    widget : ipywidgets.Tab
        The two views. A notebook shows it as a cell's last value.
    """
    import ipywidgets

    from pdmlib.plots._views import EXAMPLES, ModelView, RunView

    if (objective is None) != (box is None):
        raise TypeError("Pass an objective together with its box, or neither.")
    own: dict[str, tuple[Factory, Box]] = {}
    if objective is not None and box is not None:
        own["your objective"] = partial(own_objective, objective), box
    views = [RunView(own | EXAMPLES, steps).widget, ModelView().widget]
    return ipywidgets.Tab(views, titles=["Greedy run", "Thermal block"])
