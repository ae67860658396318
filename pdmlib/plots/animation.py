"""A PDM run as an animated GIF."""

from __future__ import annotations

from pathlib import Path

from PIL import Image

from pdmlib._support.storage import PathLike, replacing
from pdmlib.geometry import Box
from pdmlib.greedy import Objective
from pdmlib.plots._recording import Factory, Recording, own_objective
from pdmlib.plots._replay import Replay


def animate_division(
    objective: Objective | Factory, box: Box, path: PathLike, steps: int = 24
) -> None:
    """Run PDM for `steps` points and write one frame per step; `objective` as in `explore`."""
    replay = Replay([Recording(own_objective(objective), box, "PDM", steps)])
    first, *rest = (
        replay.frame(step).quantize(96, Image.Quantize.FASTOCTREE)
        for step in range(1, replay.length + 1)
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        durations = [500] * len(rest) + [2500] if rest else 500
        first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
