"""The maps behind Angle and BD, one for each wave. They need the transform, and so are made for single images only."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_crystal_sst.analysis.results._outputs import ANGLE, BD, Map
from napari_crystal_sst.analysis.runs._single_image import ImageResult
from napari_crystal_sst.analysis.steps._canvas import Canvas
from napari_crystal_sst.core.measures import _rotation


@dataclass(frozen=True)
class WaveMap:
    title: str
    like: Map | None  # the map that it is one wave's part of
    #: (wave, row, col). Algorithm 1 stacks the waves into one, or has no such map.
    nodes: Callable[[ImageResult], np.ndarray | None]
    paint: Callable[[Canvas, np.ndarray], np.ndarray]


def _energies(found: ImageResult) -> np.ndarray:
    transform, good = found.steps.transform, found.steps.energy
    stacked = found.options.algorithm == 1
    return (transform.stacked / good)[:, None] if stacked else _rotation.wave_energies(transform, good)


def _angles(found: ImageResult) -> np.ndarray | None:
    return np.degrees(_rotation.wave_angles(found.steps.transform)) if found.options.algorithm == 2 else None


def _indicators(found: ImageResult) -> np.ndarray | None:
    return _rotation.indicator(*_energies(found)) if found.options.algorithm == 2 else None


#: Named and ordered as in `stages.Rotation`.
WAVE_MAPS = {
    "te1": WaveMap("TE₁", None, lambda found: _energies(found)[0], Canvas.linear),
    "te2": WaveMap("TE₂", None, lambda found: _energies(found)[1], Canvas.linear),
    "wave_angle": WaveMap("Angle", ANGLE, _angles, Canvas.circular),
    "wave_bd": WaveMap("BD", BD, _indicators, Canvas.indicator),
}
