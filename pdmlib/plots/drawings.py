"""The layout of Figures 1 to 8. Their notebooks build what is drawn.

Each function returns a sheet: its `figure`, and the coordinates of its contents as `rows`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from pdmlib._support.arrays import Array
from pdmlib.geometry import Cell, Division
from pdmlib.plots._sheet import Sheet
from pdmlib.plots.geometry import _project, _ring, plot_division
from pdmlib.plots.style import _BLUE, _GREEN, _RED


def _sides(division: Division) -> list[Cell]:
    """The facets of the box: each first cell without its point."""
    return [cell.facets()[0] for cell in division.after([])]


def _last_step(division: Division) -> tuple[Division, Cell]:
    """The division before its last refinement, and the cell that was then divided."""
    if not division.history:
        raise ValueError("This drawing shows a refinement; call division.refine(i) first.")
    before = division.after(division.history[:-1])
    return before, before[division.history[-1]]


def five_steps(refined: Division) -> Sheet:
    """Figure 1: the last refinement of a division of the unit square."""
    titles = "first point", "barycenters", "pick the worst", "divide its cell", "new barycenters"
    sheet = Sheet(*(f"({n}) {t}" for n, t in enumerate(titles, 1)), width=2, height=2.25)
    before, worst = _last_step(refined)
    for panel, ax in enumerate(sheet.axes):
        division = before if panel < 3 else refined
        plot_division(division, ax, barycenters=panel in (1, 2, 4))
        ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
        sheet.note(panel, "chosen", division.points)
        sheet.note(panel, "barycenter", division.barycenters)
        if panel == 2:
            sheet.marks(2, "worst", worst.barycenter, markersize=13, fillstyle="none")
    return sheet


def facets_and_vertices(division: Division) -> Sheet:
    """Figure 2: the unit square that is divided."""
    sheet, sides = Sheet("(a) a polytope", "(b) its facets", "(c) its vertices"), _sides(division)
    corners = np.unique(np.vstack([side.vertices() for side in sides]), axis=0)
    for panel, ax in enumerate(sheet.axes):
        ax.fill(*_ring(sheet.note(panel, "polytope", corners)).T, fc="0.93", ec="black")
        ax.set(xlim=(-0.15, 1.15), ylim=(-0.15, 1.15))
    for side in sides:
        sheet.marks(1, "facet", side.vertices() + 0.14 * (side.barycenter - 0.5), "-", linewidth=3)
    sheet.marks(2, "vertex", corners, markersize=9)
    return sheet


def point_and_facet(cell: Cell) -> Sheet:
    """Figure 3: a cell of the unit square, as the hull of a point and a facet."""
    sheet = Sheet("(a) a point $p$ and a facet $F$", r"(b) $\mathrm{conv}(p \cup F)$", width=2.8)
    point, facet = cell.vertices()[0], cell.facets()[0]
    sheet.cells(1, "hull", [cell], color=_RED)
    for panel, ax in enumerate(sheet.axes):
        ax.fill([0, 1, 1, 0], [0, 0, 1, 1], fc="none", ec="black", linestyle="--")
        sheet.marks(panel, "F", facet.vertices(), "-", linewidth=3.5)
        sheet.marks(panel, "p", point)
        sheet.label(panel, "$p$", point)
        sheet.label(panel, "$F$", facet.barycenter, -3, 6)
    return sheet


def division_in_3d(division: Division) -> Sheet:
    """Figure 4: the last refinement of a division of a cube."""
    titles = (
        "(a) six pyramids, one shaded",
        "(b) that pyramid, divided",
        "(c) a pyramid and four simplices",
    )
    sheet, (before, divided) = Sheet(*titles, width=3.2, height=3.2), _last_step(division)
    sheet.cells(0, "cell", before, color="none")
    sheet.cells(0, "shaded", [divided], color=_BLUE)
    sheet.marks(0, "chosen", before.points)
    count = len(divided.facets())
    sheet.cells(1, "cell", list(division)[-count:])
    sheet.marks(1, "chosen", division.points)
    sheet.cells(2, "cell", list(division)[-count:], explode=4.5)
    for ax in sheet.axes[1:]:
        ax.set_adjustable("datalim")
    return sheet


def facet_of_a_cube(division: Division, facet: Cell) -> Sheet:
    """Figure 5: the unit cube that is divided, and one of its facets."""
    held = np.ptp(facet.vertices(), axis=0).argmin()
    bound, sides = facet.barycenter[held], _sides(division)
    title = f"(b) the facet ${'xyz'[held]} = {bound:g}$"
    sheet = Sheet("(a) the cube's vertices", title, width=3.6, height=3.3)
    sheet.cells(1, "facet", [facet], color=_RED)
    for panel, ax in enumerate(sheet.axes):
        sheet.cells(panel, "side", sides, color="none")
        ax.margins(0.16)
        for name, tip in zip("xyz", np.diag([1.4, 1.3, 1.6]), strict=True):
            ax.annotate("", _project(tip), (0, 0), arrowprops={"arrowstyle": "->", "color": _BLUE})
            sheet.label(panel, f"${name}$", tip, -7 if name == "z" else 2, -3, color=_BLUE)
            ax.update_datalim([_project(tip)])
        for corner in division.box.sample(8, "corners"):
            look = {"color": _RED, "weight": "bold"} if panel and corner[held] == bound else {}
            x, y = (-35, 3) if corner[1] and (corner[2] or not corner[0]) else (3, -10)
            sheet.label(
                panel, "({:.0f},{:.0f},{:.0f})".format(*corner), corner, x, y, size=8, **look
            )
    return sheet


def hull_identity(vertices: Array, b: Array) -> Sheet:
    """Figure 6: the first four `vertices` of a polygon, and a point `b`."""
    sheet = Sheet(
        r"(a) $\mathrm{conv}(\{b, v_1, …, v_4\})$",
        r"(b) $\mathrm{conv}(\{v_1, …, v_4\})$",
        r"(c) $\mathrm{conv}(b \cup \mathrm{conv}(\{v_1, …, v_4\}))$",
        width=3,
    )

    def hull(*parts: Array) -> Array:
        points = np.vstack(parts)
        return np.asarray(points[ConvexHull(points).vertices])

    inner = hull(vertices[:4])
    shapes = [(0, hull(b, vertices[:4]), _BLUE), (1, inner, _RED), (2, hull(b, inner), _BLUE)]
    for panel, shape, color in [*shapes, (2, inner, _RED)]:
        outline = sheet.note(panel, "inner hull" if shape is inner else "hull", shape)
        sheet.axes[panel].fill(*outline.T, fc=color, ec="black", alpha=0.35)
    for panel, ax in enumerate(sheet.axes):
        ax.margins(0.14)
        sheet.marks(panel, "v", vertices)
        sheet.marks(panel, "b", b, "x", color=_BLUE)
        sheet.label(panel, "$b$", b)
        for number, vertex in enumerate(vertices, start=1):
            sheet.label(panel, f"$v_{number}$", 1.28 * vertex, -5, -3)
    return sheet


def facet_rules(simplex: Cell, other: Cell) -> Sheet:
    """Figure 7: the two rules for a cell's facets, each above an example."""
    sheet = Sheet("", "", width=4, height=4.6)
    sheet.figure.set_layout_engine("none")
    for panel, (ax, cell) in enumerate(zip(sheet.axes, [simplex, other], strict=True)):
        sheet.cells(panel, "facet", cell.facets(), explode=1.3)
        ax.set_position((0.03 + 0.51 * panel, 0.09, 0.43, 0.42))
        caption = f"a 3-D example: {len(cell.facets())} facets"
        sheet.figure.text(0.245 + 0.51 * panel, 0.04, caption, ha="center")
    # The tree has its own Axes: a notebook crops the figure, which would move figure coordinates.
    tree = sheet.figure.add_axes((0, 0, 1, 1))
    tree.set_axis_off()
    frame = {"boxstyle": "round,pad=0.5", "fc": "white", "ec": _GREEN}
    look: dict[str, Any] = {"ha": "center", "va": "center", "bbox": frame}
    root = tree.annotate("a cell $D$", (0.5, 0.94), **look)
    branches = {
        0.245: ("$D$ is a simplex", "drop one vertex:\n$d + 1$ facets"),
        0.755: (
            r"$D = \mathrm{conv}(\{x_1, …, x_n\} \cup F)$, $F$ a face of the box",
            "drop one $x_i$, or take a facet of $F$:\n$n + 2(d - n)$ facets",
        ),
    }
    for x, texts in branches.items():
        above, place = root, (0.5, 0.94)
        for y, text in zip((0.8, 0.62), texts, strict=True):
            arrow = {"arrowstyle": "<-", "patchB": above.get_bbox_patch()}
            above = tree.annotate(text, place, (x, y), arrowprops=arrow, **look)
            place = x, y
    return sheet


def blocks_and_temperature(problem: Any, point: Array, solution: Array) -> Sheet:
    """Figure 8: a thermal block of two rows, its conductivities and its solution."""
    sheet = Sheet("(a) blocks and conductivities", "(b) the temperature", width=3.8, height=3.4)
    blocks, columns = sheet.axes[0], len(point) // 2
    problem.plot(solution, sheet.axes[1])
    blocks.imshow(point.reshape(2, -1), "Blues", extent=(0, 1, 0, 1), vmin=1, vmax=18)
    for block, value in enumerate(point):
        place = (block % columns + 0.5) / columns, 0.75 - block // columns / 2
        blocks.text(*place, f"$B_{{{block + 1}}}$\n{value}", ha="center", va="center")
        sheet.note(0, "conductivity", np.array([*place, value]))
    sheet.note(1, "temperature", np.column_stack([problem.coordinates, solution]))
    for ax, color in zip(sheet.axes, ("black", "white"), strict=True):
        ax.set_axis_on()
        ax.set(xlabel="$x_1$", ylabel="$x_2$", xlim=(0, 1), ylim=(0, 1))
        ax.grid(visible=False)
        ax.spines[:].set_visible(True)
        ax.vlines(np.arange(1, columns) / columns, 0, 1, color, linewidth=0.8)
        ax.axhline(0.5, color=color, linewidth=0.8)
    return sheet
