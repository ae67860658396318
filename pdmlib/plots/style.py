"""One look: Okabe and Ito's colours, which suit the colour-blind, and markers that suit grey."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import count
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex

_BLUE = "#0072B2"
_RED = "#D55E00"
_GREEN = "#009E73"
_PINK = "#CC79A7"
_ORANGE = "#E69F00"
_SKY = "#56B4E9"
_GREY = "#777777"
_PALETTE = [_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY]

_METHODS = {  # colour, marker and dashes
    "PDM": (_BLUE, "o", "-"),
    "PDM with search": ("black", "*", "-"),
    "Probes": (_GREEN, "P", "-"),
    "GSM": (_RED, "s", "--"),
    "GSM-Random": (_RED, "s", "--"),
    "GSM-LHS": (_GREEN, "^", "-."),
    "GSM, fresh samples": (_PINK, "D", ":"),
    "Random points": (_GREY, "x", ":"),
    "LHS points": (_ORANGE, "v", "--"),
}
_OTHER_METHOD = _BLUE, ".", "-"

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
    """Switch Matplotlib to the style of the figures.

    This changes `matplotlib.rcParams`, and so holds for all later figures of the process.
    """
    mpl.rcParams.update(_SETTINGS)


def _looks(methods: Collection[str], ax: Axes) -> dict[str, dict[str, Any]]:
    """A look for each method: its own if it has one, and no colour that `ax` shows already."""
    taken = {to_hex(line.get_color()) for line in ax.lines}
    looks = {}
    known_first = sorted(methods, key=lambda method: method not in _METHODS)
    for method in known_first:
        own_color, marker, dashes = _METHODS.get(method, _OTHER_METHOD)
        color = next(color for color in _colors(own_color) if to_hex(color) not in taken)
        taken.add(to_hex(color))
        size = 8 if marker == "*" else 5  # a star looks smaller than it is
        looks[method] = {"color": color, "marker": marker, "linestyle": dashes, "markersize": size}
    return looks


def _colors(first: str) -> Iterator[str]:
    """`first`, then the palette, then further colours without end."""
    yield first
    yield from _PALETTE
    for number in count():
        hue = 0.618 * number % 1  # steps of the golden ratio keep the hues far apart
        brightness = 0.45 + number % 7 / 20  # dark enough to show on white
        yield to_hex(tuple(hsv_to_rgb((hue, 0.8, brightness))))


def _axes(ax: Axes | None) -> Axes:
    import matplotlib.pyplot as plt

    if ax is None:
        _, ax = plt.subplots()
    return ax


def _as_text(name: str) -> str:
    """Matplotlib would read what stands between two dollar signs as a formula."""
    return name.replace("$", r"\$")
