"""One look: Okabe and Ito's colours, which suit the colour-blind, and markers that suit grey."""

from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes

_BLUE, _RED, _GREEN, _PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
_ORANGE, _SKY, _GREY = "#E69F00", "#56B4E9", "#777777"
_PALETTE = [_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY]

_METHODS = {
    "PDM": (_BLUE, "o", "-"),
    "PDM with search": ("black", "*", "-"),
    "GSM-Random": (_RED, "s", "--"),
    "GSM-LHS": (_GREEN, "^", "-."),
    "GSM, fresh samples": (_PINK, "D", ":"),
    "Random points": (_GREY, "x", ":"),
    "LHS points": (_ORANGE, "v", "--"),
}

_SETTINGS: Any = {
    "figure.figsize": (5.2, 3.6),
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=_PALETTE),
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.handlelength": 3,
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    "image.cmap": "viridis",
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
}


def use_style() -> None:
    """Switch Matplotlib to the style of the figures."""
    mpl.rcParams.update(_SETTINGS)


def _line(method: str) -> dict[str, Any]:
    """A method's colour, marker and dashes; other labels get the next colour."""
    if method not in _METHODS:
        return {"marker": "."}
    color, marker, dashes = _METHODS[method]
    return {
        "color": color,
        "marker": marker,
        "linestyle": dashes,
        "markersize": 5 + 3 * (marker == "*"),
    }


def _axes(ax: Axes | None) -> Axes:
    import matplotlib.pyplot as plt

    return ax or plt.subplots()[1]
