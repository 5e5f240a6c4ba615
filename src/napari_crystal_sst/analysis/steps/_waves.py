"""The maps behind Angle and BD, each as (wave, row, col). Algorithm 1 stacks the waves into one, or has no such map."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_crystal_sst.analysis.steps._canvas import Canvas
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.core.measures import _rotation


@dataclass(frozen=True)
class Waves:
    steps: ShortRange
    canvas: Canvas
    algorithm: int

    @property
    def _are_stacked(self) -> bool:
        return self.algorithm == 1

    @property
    def _energies(self) -> np.ndarray:
        transform, good = self.steps.transform, self.steps.energy
        return (transform.stacked / good)[:, None] if self._are_stacked else _rotation.wave_energies(transform, good)

    def energy(self, rank: int) -> np.ndarray:
        return _each(self.canvas.linear, self._energies[rank])

    def angle(self) -> np.ndarray | None:
        if self._are_stacked:
            return None
        return _each(self.canvas.circular, np.degrees(_rotation.wave_angles(self.steps.transform)))

    def bd(self) -> np.ndarray | None:
        return None if self._are_stacked else _each(self.canvas.indicator, _rotation.indicator(*self._energies))


def _each(paint: Callable[[np.ndarray], np.ndarray], waves: np.ndarray) -> np.ndarray:
    return np.array([paint(nodes) for nodes in waves])
