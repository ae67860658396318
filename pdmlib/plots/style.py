"""One look: Okabe and Ito's colours, which suit the colour-blind, and markers that suit grey."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, count
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex

_BLUE, _RED, _GREEN, _PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
_ORANGE, _SKY, _GREY = "#E69F00", "#56B4E9", "#777777"
_PALETTE = [_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY]

_METHODS = {
    "PDM": (_BLUE, "o", "-"),
    "PDM with search": ("black", "*", "-"),
    "GSM": (_RED, "s", "--"),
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


def _lines(methods: Sequence[str], ax: Axes) -> list[dict[str, Any]]:
    """A look for each curve: its method's own if it has one, and no colour that `ax` shows."""
    taken = {to_hex(line.get_color()) for line in ax.lines}
    looks = {}
    for number in sorted(range(len(methods)), key=lambda i: methods[i] not in _METHODS):
        own, marker, dashes = _METHODS.get(methods[number], (_BLUE, ".", "-"))
        further = (
            to_hex(tuple(hsv_to_rgb((0.618 * n % 1, 0.8, 0.45 + n % 7 / 20)))) for n in count()
        )
        color = next(c for c in chain([own], _PALETTE, further) if to_hex(c) not in taken)
        taken.add(to_hex(color))
        size = 5 + 3 * (marker == "*")
        looks[number] = {"color": color, "marker": marker, "linestyle": dashes, "markersize": size}
    return [looks[number] for number in range(len(methods))]


def _axes(ax: Axes | None) -> Axes:
    import matplotlib.pyplot as plt

    return ax or plt.subplots()[1]
