"""Maps that are painted a block at a time, as they are asked for."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from napari_crystal_sst._lazy import lazy_pyramid
from napari_crystal_sst.analysis.results._outputs import Map
from napari_crystal_sst.analysis.steps._canvas import Box, Canvases


def painted_pyramid(
    frames: Callable[[int | None], Any], canvases: Canvases, output: Map, shape: tuple[int, ...]
) -> list[Any]:
    """`frames` gives a movie's by its index, and a single image's for None."""
    return lazy_pyramid(partial(_paint, frames, canvases, output), shape, output.dtype)


def _paint(frames: Callable[[int | None], Any], canvases: Canvases, output: Map, level: int, box: Box) -> np.ndarray:
    if len(box) == 2:
        return output.paint(canvases.at_level(frames(None), level, box))
    indices = range(box[0].start, box[0].stop, box[0].step or 1)
    return np.stack([output.paint(canvases.at_level(frames(index), level, box[1:])) for index in indices])
