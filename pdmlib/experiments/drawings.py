"""Figures 1 to 8: the geometry, drawn from real divisions, and the thermal block."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from pdmlib._arrays import Array
from pdmlib.experiments.tables import _Table
from pdmlib.geometry import Box, Cell, Division
from pdmlib.plots.geometry import _project, _ring, plot_cells, plot_division
from pdmlib.plots.style import _BLUE, _GREEN, _RED
from pdmlib.problems import thermal_block

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SQUARE, _CUBE = Box([0, 0], [1, 1]), Box([0] * 3, [1] * 3)
_BOTTOM = 2  # first cells come in pairs per axis, the lower side first


class _Sheet:
    """A row of panels that notes the coordinates of what is drawn."""

    def __init__(self, *titles: str, width: float = 2.5, height: float = 2.7) -> None:
        import matplotlib.pyplot as plt

        size = width * len(titles), height
        self.figure, axes = plt.subplots(1, len(titles), figsize=size, squeeze=False)
        self.axes: list[Any] = list(axes[0])
        self.rows: _Table = []
        for ax, title in zip(self.axes, titles, strict=True):
            ax.set(title=title, aspect="equal")
            ax.set_axis_off()

    def note(self, panel: int, item: str, points: Array) -> Array:
        for point in np.atleast_2d(points).tolist():
            coordinates = dict(zip("xyz", [*point, ""], strict=False))
            self.rows.append({"panel": panel + 1, "item": item, **coordinates})
        return _project(np.atleast_2d(points))

    def marks(self, panel: int, item: str, points: Array, marker: str = "o", **look: Any) -> None:
        look = {"color": _RED, "clip_on": False} | look
        self.axes[panel].plot(*self.note(panel, item, points).T, marker, **look)

    def cells(self, panel: int, item: str, cells: Iterable[Cell], **look: Any) -> None:
        cells = list(cells)
        plot_cells(cells, self.axes[panel], **look)
        for number, cell in enumerate(cells, start=1):
            self.note(panel, f"{item} {number}", cell.vertices())

    def label(
        self, panel: int, text: str, point: Array, x: float = 5, y: float = 5, **look: Any
    ) -> None:
        place = _project(np.asarray(point))
        self.axes[panel].annotate(text, place, (x, y), textcoords="offset points", **look)


def _sides(division: Division) -> list[Cell]:
    """The facets of the box: each first cell without its point."""
    return [cell.facets()[0] for cell in division]


def _five_steps() -> _Sheet:
    titles = "first point", "barycenters", "pick the worst", "divide its cell", "new barycenters"
    sheet = _Sheet(*(f"({n}) {t}" for n, t in enumerate(titles, 1)), width=2, height=2.25)
    division = Division(_SQUARE)
    for panel, ax in enumerate(sheet.axes):
        if panel == 3:
            division.refine(0)
        plot_division(division, ax, barycenters=panel in (1, 2, 4))
        ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
        sheet.note(panel, "chosen", division.points)
        sheet.note(panel, "barycenter", division.barycenters)
        if panel == 2:
            sheet.marks(2, "worst", division[0].barycenter, markersize=13, fillstyle="none")
    return sheet


def _facets_and_vertices() -> _Sheet:
    sheet, sides = (
        _Sheet("(a) a polytope", "(b) its facets", "(c) its vertices"),
        _sides(Division(_SQUARE)),
    )
    corners = np.unique(np.vstack([side.vertices() for side in sides]), axis=0)
    for panel, ax in enumerate(sheet.axes):
        ax.fill(*_ring(sheet.note(panel, "polytope", corners)).T, fc="0.93", ec="black")
        ax.set(xlim=(-0.15, 1.15), ylim=(-0.15, 1.15))
    for side in sides:
        sheet.marks(1, "facet", side.vertices() + 0.14 * (side.barycenter - 0.5), "-", linewidth=3)
    sheet.marks(2, "vertex", corners, markersize=9)
    return sheet


def _point_and_facet() -> _Sheet:
    sheet = _Sheet("(a) a point $p$ and a facet $F$", r"(b) $\mathrm{conv}(p \cup F)$", width=2.8)
    division = Division(_SQUARE)
    facet = _sides(division)[_BOTTOM]
    sheet.cells(1, "hull", [division[_BOTTOM]], color=_RED)
    for panel, ax in enumerate(sheet.axes):
        ax.fill([0, 1, 1, 0], [0, 0, 1, 1], fc="none", ec="black", linestyle="--")
        sheet.marks(panel, "F", facet.vertices(), "-", linewidth=3.5)
        sheet.marks(panel, "p", division.start)
        sheet.label(panel, "$p$", division.start)
        sheet.label(panel, "$F$", facet.barycenter, -3, 6)
    return sheet


def _division_in_3d() -> _Sheet:
    titles = (
        "(a) six pyramids, one shaded",
        "(b) that pyramid, divided",
        "(c) a pyramid and four simplices",
    )
    sheet, division = _Sheet(*titles, width=3.2, height=3.2), Division(_CUBE)
    sheet.cells(0, "cell", division, color="none")
    sheet.cells(0, "shaded", [division[_BOTTOM]], color=_BLUE)
    sheet.marks(0, "chosen", division.points)
    count = len(division.refine(_BOTTOM))
    sheet.cells(1, "cell", list(division)[-count:])
    sheet.marks(1, "chosen", division.points)
    sheet.cells(2, "cell", list(division)[-count:], explode=4.5)
    for ax in sheet.axes[1:]:
        ax.set_adjustable("datalim")
    return sheet


def _facet_of_a_cube() -> _Sheet:
    sheet = _Sheet("(a) the cube's vertices", "(b) the facet $x = 1$", width=3.6, height=3.3)
    sides = _sides(Division(_CUBE))
    sheet.cells(1, "facet", [sides[1]], color=_RED)
    for panel, ax in enumerate(sheet.axes):
        sheet.cells(panel, "side", sides, color="none")
        ax.margins(0.16)
        for name, tip in zip("xyz", np.diag([1.4, 1.3, 1.6]), strict=True):
            ax.annotate("", _project(tip), (0, 0), arrowprops={"arrowstyle": "->", "color": _BLUE})
            sheet.label(panel, f"${name}$", tip, -7 if name == "z" else 2, -3, color=_BLUE)
            ax.update_datalim([_project(tip)])
        for corner in _CUBE.sample(8, "corners"):
            look = {"color": _RED, "weight": "bold"} if panel and corner[0] else {}
            x, y = (-35, 3) if corner[1] and (corner[2] or not corner[0]) else (3, -10)
            sheet.label(
                panel, "({:.0f},{:.0f},{:.0f})".format(*corner), corner, x, y, size=8, **look
            )
    return sheet


def _hull_identity() -> _Sheet:
    from scipy.spatial import ConvexHull

    sheet = _Sheet(
        r"(a) $\mathrm{conv}(\{b, v_1, …, v_4\})$",
        r"(b) $\mathrm{conv}(\{v_1, …, v_4\})$",
        r"(c) $\mathrm{conv}(b \cup \mathrm{conv}(\{v_1, …, v_4\}))$",
        width=3,
    )
    angles = 0.7 - 2 * np.pi * np.arange(5) / 5  # a pentagon: no 2-D division has such a cell
    vertices, b = np.column_stack([np.cos(angles), np.sin(angles)]), np.array([2.4, 2.0])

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


def _facet_rules() -> _Sheet:
    sheet, division = _Sheet("", "", width=4, height=4.6), Division(_CUBE)
    pyramid = division[_BOTTOM]
    division.refine(_BOTTOM)
    for panel, cell in enumerate([division[-1], pyramid]):
        sheet.cells(panel, "facet", cell.facets(), explode=1.3)
        sheet.axes[panel].set_title(f"a 3-D example: {len(cell.facets())} facets", y=-0.15)
    sheet.figure.set_layout_engine("none")
    for left, ax in zip((0.03, 0.54), sheet.axes, strict=True):
        ax.set_position((left, 0.09, 0.43, 0.42))
    frame = {"boxstyle": "round,pad=0.5", "fc": "white", "ec": _GREEN}
    look: dict[str, Any] = {
        "xycoords": "figure fraction",
        "ha": "center",
        "va": "center",
        "bbox": frame,
    }
    root = sheet.axes[0].annotate("a cell $D$", (0.5, 0.94), **look)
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
            above = sheet.axes[0].annotate(text, place, (x, y), arrowprops=arrow, **look)
            place = x, y
    return sheet


def _thermal_block(columns: int, dofs: int, seed: int) -> _Sheet:
    sheet = _Sheet("(a) blocks and conductivities", "(b) the temperature", width=3.8, height=3.4)
    problem, blocks = thermal_block(columns, 2, dofs), sheet.axes[0]
    point = problem.box.sample(1, seed=seed)[0].round(1)
    solution = problem.solve(point)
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


_GEOMETRY: list[Callable[[], _Sheet]] = [
    _five_steps,
    _facets_and_vertices,
    _point_and_facet,
    _division_in_3d,
    _facet_of_a_cube,
    _hull_identity,
    _facet_rules,
]


def draw_figure(
    number: int, dimension: int = 6, dofs: int = 2371, seed: int = 0
) -> tuple["Figure", _Table]:
    """Draw Figure 1 to 8, and list its coordinates. The keywords are for 8, the thermal block."""
    if number not in range(1, 9):
        raise ValueError(f"draw_figure draws Figures 1 to 8; Figure {number} has its own notebook.")
    sheet = _thermal_block(dimension // 2, dofs, seed) if number == 8 else _GEOMETRY[number - 1]()
    return sheet.figure, sheet.rows
