"""The explorer's two views."""

from __future__ import annotations

import html
import io
from collections.abc import Mapping
from functools import cache
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from PIL import Image

from pdmlib._support.arrays import Array
from pdmlib.geometry import Box
from pdmlib.greedy import pdm
from pdmlib.objectives import ActiveLearning, EmpiricalInterpolation
from pdmlib.plots._recording import METHODS, Factory, Recording
from pdmlib.plots._replay import Replay, Screen, contents
from pdmlib.plots.style import _RED, _SETTINGS
from pdmlib.problems import thermal_block
from pdmlib.reduction import ReducedBasis

_LINE = np.linspace(0, 1, 100)
_DIFFERENCES = 1e-9, 1e-1  # the ends of one colour scale for all basis sizes
_ERRORS = 1e-16, 1  # the same for the squared errors; anything less is round-off
_KEY = (
    "Red dots are the chosen points, and the ring marks the next one. The candidates are crosses "
    "(barycenters or probes) or small dots (samples). One colour scale serves all steps and both "
    "methods."
)
_block = cache(lambda: thermal_block(dofs=600))


def _bump(points: Array) -> Array:
    return 1 / (1 + ((_LINE - points[:, :1]) / points[:, 1:]) ** 2)


def _singular(points: Array) -> Array:
    x, y = np.reshape(np.meshgrid(_LINE[::7], _LINE[::7]), (2, -1))
    return 1 / np.hypot(x - points[:, :1], y - points[:, 1:])


EXAMPLES: dict[str, tuple[Factory, Box]] = {
    "EIM: moving bump": (
        lambda: EmpiricalInterpolation(_bump),
        Box([0, 0.2], [1, 0.6], names=["position", "width"]),
    ),
    "EIM: singular at a corner": (
        lambda: EmpiricalInterpolation(_singular),
        Box([-1, -1], [-0.01, -0.01]),
    ),
    "distance to the chosen points": (
        lambda: ActiveLearning(lambda points: points[:, 0]),
        Box([0, 0], [1, 1]),
    ),
    "thermal block, 2 blocks vary": (
        lambda: ReducedBasis(_block()),
        Box([1, 1, 3, 3, 3, 3], [10, 10, 3, 3, 3, 3]),
    ),
    "thermal block, all 6 vary": (lambda: ReducedBasis(_block()), Box([1] * 6, [10] * 6)),
}


def _png(image: Image.Image) -> bytes:
    with io.BytesIO() as buffer:
        image.save(buffer, "PNG", compress_level=1)
        return buffer.getvalue()


def _row(*controls: Any) -> Any:
    """Controls side by side, which go on in the next line if the window is narrow."""
    return widgets.HBox(controls, layout={"flex_flow": "row wrap"})


def _picture() -> Any:
    return widgets.Image(format="png", layout={"max_width": "100%", "align_self": "flex-start"})


class RunView:
    """Choose an objective, two methods and a start; then step or play through both runs."""

    def __init__(self, objectives: Mapping[str, tuple[Factory, Box]], steps: int) -> None:
        self._objectives = objectives
        self._steps = steps
        self._objective = widgets.Dropdown(options=list(objectives), description="objective")
        self._method = widgets.Dropdown(options=METHODS, description="method")
        self._rival = widgets.Dropdown(options=METHODS, value="GSM", description="beside it")
        # Whole percents, since a slider of shares would read a typed "30%" as 30.
        percents = {"min": 5, "max": 95, "step": 5, "continuous_update": False}
        self._start = [
            widgets.IntSlider(50, description=name, **percents) for name in ("start x", "start y")
        ]
        self._step = widgets.IntSlider(1, min=1, max=steps, description="points")
        self._play = widgets.Play(1, min=1, max=steps, interval=400)
        self._message = widgets.HTML()
        self._image = _picture()
        widgets.link((self._play, "value"), (self._step, "value"))
        rows = [
            _row(self._objective, self._method, self._rival),
            _row(*self._start, widgets.Label("in percent of each axis")),
            _row(self._step, _row(self._play, widgets.Label("play or pause, rewind, repeat"))),
        ]
        self.widget = widgets.VBox([*rows, self._message, self._image])
        self._run()
        for control in (self._objective, self._method, self._rival, *self._start):
            control.observe(self._rerun, "value")
        self._step.observe(self._draw, "value")

    def _run(self) -> None:
        new_objective, box = self._objectives[self._objective.value]
        # With more than two free axes, the two sliders set them in turn.
        unit = np.resize([slider.value / 100 for slider in self._start], (1, len(box.free_axes)))
        start = box.from_unit(unit)[0]
        methods = [self._method.value]
        if self._rival.value not in methods:
            methods.append(self._rival.value)
        runs = [Recording(new_objective(), box, method, self._steps, start) for method in methods]
        self._replay = Replay(runs)
        self._step.max = self._play.max = self._replay.length
        key = _KEY if len(box.free_axes) == 2 else "Each line is a chosen point."
        if "probes" in methods:
            key += " Probes always start at the centre."
        self._message.value = key
        self._draw()

    def _rerun(self, _: object) -> None:
        """The old picture does not belong to the new menus, so it is hidden until it is redrawn."""
        self._play.playing = False
        self._image.layout.visibility = "hidden"
        self._message.value = "<b>Computing the runs…</b>"
        try:
            self._run()
        except BaseException as error:  # a widget's traceback would vanish in the log console
            self._message.value = f"<b>This run failed:</b> {html.escape(repr(error))}"
            raise
        self._image.layout.visibility = "visible"

    def _draw(self, _: object = None) -> None:
        self._image.value = _png(self._replay.frame(self._step.value))


class ModelView:
    """The thermal block's full and reduced solutions and their difference, as the sliders move."""

    @rc_context(_SETTINGS)
    def __init__(self) -> None:
        self._problem = _block()
        rb = ReducedBasis(self._problem, "bound", relative=False)
        pdm(rb, self._problem.box, tol=1e-10, progress=False)
        model = rb.model()
        sizes = range(1, model.size + 1)
        self._models = [model.truncate(size) for size in sizes]

        self._screen = Screen(12, 2.9)
        *panels, self._errors = self._screen.figure.subplots(1, 4)
        self._full = self._field(panels[0], "full solution")
        self._reduced = self._field(panels[1], "reduced")
        self._difference = self._field(panels[2], "|difference|")
        self._number_at_node = self._full.get_array().astype(int)
        self._difference.set(norm=LogNorm(*_DIFFERENCES), cmap="magma")
        (self._bounds,) = self._errors.semilogy(sizes, np.ones(model.size), label="bound")
        (self._true,) = self._errors.plot([], [], "o", color=_RED, label="true error")
        self._errors.legend(loc="upper right")
        lowest, highest = _ERRORS
        limits = lowest / 10, highest  # so that a curve at round-off stays in sight
        self._errors.set(xlabel="basis size", ylabel="squared energy error", ylim=limits)
        self._remark = self._errors.text(sizes[0], 10 * lowest, "", size=9)
        rescaled_bars = [self._full.colorbar.ax, self._reduced.colorbar.ax]
        self._changing = [*contents(*panels, self._errors), self._remark, *rescaled_bars]

        self._sliders = [
            widgets.FloatSlider(value, min=1, max=10, description=f"block {number}")
            for number, value in enumerate([1, 6, 3, 8, 2, 10], start=1)
        ]
        self._size = widgets.IntSlider(5, min=1, max=model.size, description="basis size")
        self._image = _picture()
        rows = [_row(*self._sliders[:3]), _row(*self._sliders[3:]), _row(self._size)]
        self.widget = widgets.VBox([*rows, self._image])
        self._draw()
        for control in (*self._sliders, self._size):
            control.observe(self._draw, "value")

    def _field(self, ax: Axes, title: str) -> Any:
        """Draw the unknowns' numbers from 1, which tells where each lies among the mesh's nodes."""
        (field,) = self._problem.plot(np.arange(self._problem.dofs) + 1, ax).collections
        field.colorbar.set_label("")
        ax.vlines([1 / 3, 2 / 3], 0, 1, color="white", linewidth=0.6)
        ax.axhline(0.5, color="white", linewidth=0.6)
        ax.set(xlabel="", ylabel="", xticks=[], yticks=[])
        ax.set_title(title, y=1)  # a given y keeps a title in place while it is hidden
        return field

    def _at_nodes(self, values: Array) -> Array:
        """A value for each node from one for each unknown. The boundary has number 0, and is 0."""
        return np.append(0, values)[self._number_at_node]

    def _draw(self, _: object = None) -> None:
        point = [slider.value for slider in self._sliders]
        size = self._size.value
        model = self._models[size - 1]
        full = self._problem.solve(point)
        reduced = model.reconstruct(model.solve(point))[0]
        difference = full - reduced
        self._full.set(array=self._at_nodes(full), clim=(0, full.max()))
        self._reduced.set(array=self._at_nodes(reduced), clim=(0, full.max()))
        self._difference.set_array(self._at_nodes(abs(difference)).clip(*_DIFFERENCES))

        bounds = [each.error_bound(point)[0] for each in self._models]
        error = difference @ (self._problem.matrix(point) @ difference)
        lowest = _ERRORS[0]
        self._bounds.set_ydata(np.maximum(bounds, lowest))
        self._true.set_data([size], [max(error, lowest)])
        self._remark.set_text("exact, but for round-off" if error < lowest else "")
        self._errors.set_title(f"true {error:.1e}, bound {bounds[size - 1]:.1e}", fontsize=10, y=1)
        self._image.value = _png(self._screen.picture(self._changing))
