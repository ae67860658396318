"""Finding what makes a figure misleading: marks out of sight, empty panels and idle legends."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PathCollection, PolyCollection

SLACK = 1e-6  # of a panel, for marks on its edge


def places(artist):
    """Where a curve, marks or polygons lie in their panel, which reaches from 0 to 1."""
    ax = artist.axes
    if isinstance(artist, PathCollection):
        points, transform = artist.get_offsets(), artist.get_offset_transform()
    elif isinstance(artist, PolyCollection):
        points = np.vstack([np.zeros((0, 2)), *(path.vertices for path in artist.get_paths())])
        transform = artist.get_transform()
    else:
        points, transform = artist.get_xydata(), artist.get_transform()
    points = np.ma.filled(points, np.nan).astype(float)
    points = points[np.isfinite(points).all(axis=1)]
    return ax.transAxes.inverted().transform(transform.transform(points))


def faults(figure):
    figure.draw_without_rendering()
    drawn = set()
    for number, ax in enumerate(figure.axes):
        if ax.get_label() == "<colorbar>":
            continue
        kinds = PathCollection | PolyCollection
        marks = [*ax.lines, *(each for each in ax.collections if isinstance(each, kinds))]
        filled = len(ax.patches) + len(ax.lines) + len(ax.collections) > len(marks)
        for artist in marks:
            spots = places(artist)
            is_inside = (abs(spots - 0.5) <= 0.5 + SLACK).all(axis=1)
            if not is_inside.all():
                yield f"panel {number}: {artist.get_label()} leaves the axes"
            if is_inside.any() or artist.get_gid() == "key to the ends":
                drawn.add(artist.get_label())
            is_data = artist.get_transform() is ax.transData or artist not in ax.lines
            filled = filled or (is_data and is_inside.any())  # a dotted level fills no panel
        if not filled:
            yield f"panel {number} is empty"
    for legend in filter(None, [*figure.legends, *(ax.get_legend() for ax in figure.axes)]):
        for text in legend.get_texts():
            if text.get_text() not in drawn:
                yield f"{text.get_text()} is in a legend, but not drawn"


def watch(shell):
    """Gives the number of figures so far, and their faults. Call it before the first one."""
    seen = {"figures": 0, "faults": []}

    def look():
        for figure in map(plt.figure, plt.get_fignums()):
            seen["figures"] += 1
            seen["faults"] += [f"cell {shell.execution_count}: {fault}" for fault in faults(figure)]

    shell.events.callbacks["post_execute"].insert(0, look)
    return seen
