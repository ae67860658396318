"""A PDM run as an animated GIF."""

from __future__ import annotations

from pathlib import Path

from PIL import Image

from pdmlib._support.storage import PathLike, replacing
from pdmlib.geometry import Box
from pdmlib.greedy import Objective
from pdmlib.plots._recording import Factory, Recording, own_objective
from pdmlib.plots._replay import Replay

_COLORS = 96  # enough for the smooth shades; fewer than a GIF allows keep the file small
_FRAME_MS = 500  # time to see which cell was divided
_LAST_FRAME_MS = 2500  # a pause before the loop starts again


def animate_division(
    objective: Objective | Factory, box: Box, path: PathLike, steps: int = 24
) -> None:
    """Run PDM, and write a GIF with one frame for each point that it adds.

    Two free axes are shown as a landscape under the cells, any other number as parallel
    coordinates. The convergence curve stands beside it.

    Parameters
    ----------
    objective
        An objective, or a function that makes one. The run works on a copy, so yours does not
        change. A trained one goes on from where it is, as in a second call of `pdm`.
    box
        Where the parameters lie.
    path
        The file to write; its folder is created if need be.
    steps
        How many points to add. There are fewer frames if the run stops by itself.
    """
    run = Recording(own_objective(objective), box, "PDM", steps)
    replay = Replay([run])
    first, *rest = [
        replay.frame(step).quantize(_COLORS, Image.Quantize.FASTOCTREE)
        for step in range(1, replay.length + 1)
    ]
    durations: int | list[int] = _FRAME_MS  # a single frame needs no pause
    if rest:
        durations = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
