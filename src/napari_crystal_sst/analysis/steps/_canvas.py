"""The way from a frame's nodes to the image's pixels."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_crystal_sst._lazy import Recent, level_shape, read
from napari_crystal_sst.analysis.steps._fields import model_pixels
from napari_crystal_sst.analysis.steps._nodes import Grid, SavedFrame, grid_of, guide, model_parts
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core._interpolation import Seams, label_pixels, linear_pixels, smooth_pixels
from napari_crystal_sst.core._parallel import CORES
from napari_crystal_sst.core.pixels._prepare import to_grey

Box = tuple[slice, ...]
WHOLE: Box = slice(None), slice(None)
#: Neighbouring nodes whose Angle differs by more degrees than this are on either side of a boundary.
_JUMP = 6.1  # between two steps of its guide, so that no rounding decides


@dataclass(frozen=True)
class Canvas:
    """A box of the image's pixels, on which values over the nodes are painted. Only crystal is painted."""

    frame: Frame | SavedFrame
    box: Box = WHOLE
    valid: np.ndarray | None = None  # over the square pixels

    @cached_property
    def _grid(self) -> Grid:
        return grid_of(self.frame)

    @cached_property
    def _pixels(self) -> list[np.ndarray]:
        """The box's rows and columns, in square pixels."""
        axes = zip(self.box, self._grid.geometry.shape, self._grid.geometry.zoom, strict=True)
        return [np.arange(*part.indices(length)) * float(zoom) for part, length, zoom in axes]

    @property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        return self._pixels[0] / self._grid.step, self._pixels[1] / self._grid.step

    @cached_property
    def _outside(self) -> np.ndarray | None:
        """The pixels with no crystal, or None if there are none."""
        rows, cols = self._pixels
        presence = guide(self.frame, "presence")
        if self.valid is None and presence.min() >= 0.5:
            return None
        outside = smooth_pixels(presence, *self._nodes) < 0.5
        if self.valid is not None:
            outside |= ~self.valid[rows.astype(int)][:, cols.astype(int)]
        return outside

    def _blanked(self, pixels: np.ndarray, blank: float) -> np.ndarray:
        if self._outside is not None:
            np.copyto(pixels, blank, where=self._outside, casting="unsafe")
        return pixels

    @cached_property
    def _seams(self) -> Seams:
        """Where two grains meet."""
        turns = np.float32(360 // self._grid.angle_period)
        angle = turns * np.radians(guide(self.frame, "side"))
        sides = (np.cos(angle) + 1j * np.sin(angle)) * (1 + guide(self.frame, "mirrored"))
        return Seams.of(sides, 2 * math.sin(turns * math.radians(_JUMP) / 2), *self._nodes)

    @cached_property
    def _cuts(self) -> Seams:
        displacement = guide(self.frame, "cut_x") + 1j * guide(self.frame, "cut_y")
        return Seams.of(displacement, 0.4 * self._grid.spacing, *self._nodes)

    def linear(self, values: np.ndarray) -> np.ndarray:
        return self._blanked(self._seams.mend(linear_pixels(values, *self._nodes), values), np.nan)

    def circular(self, degrees: np.ndarray) -> np.ndarray:
        """Angles, modulo the lattice's symmetry."""
        period = self._grid.angle_period
        return self._blanked(self._seams.mend(linear_pixels(degrees, *self._nodes, period), degrees, period), np.nan)

    def indicator(self, values: np.ndarray) -> np.ndarray:
        """Values that rise to 1 where there is no crystal."""
        pixels = smooth_pixels(values, *self._nodes)
        return self._blanked(np.minimum(pixels, 1, out=pixels), 1)

    def labels(self, labels: np.ndarray) -> np.ndarray:
        return self._blanked(label_pixels(labels, *self._nodes), 0)

    def displacement(self, values: np.ndarray) -> np.ndarray:
        """A component of the displacement, which also jumps at its cuts."""
        return self._blanked(self._cuts.mend(self.linear(values), values), np.nan)

    def _model(self) -> np.ndarray:
        return model_pixels(model_parts(self.frame), self._grid.step, *self._pixels)

    def model(self) -> np.ndarray:
        return self._blanked(self._model().astype(np.float32), np.nan)

    def residual(self) -> np.ndarray:
        return self._blanked((to_grey(read(self.frame.image[self.box])) - self._model()).astype(np.float32), np.nan)


def _canvas(frame: Frame | SavedFrame, *spans: tuple[int, int, int]) -> Canvas:
    return Canvas(frame, tuple(slice(*span) for span in spans))


class Canvases:
    """The last few canvases on a pyramid's blocks, whose maps are mostly asked for together, and share their seams."""

    def __init__(self) -> None:
        self._recent = Recent(_canvas, CORES)

    def at_level(self, frame: Frame | SavedFrame, level: int, box: Box) -> Canvas:
        """A box of one level, which holds every second pixel of the one before."""
        spans = (
            part.indices(n) for part, n in zip(box, level_shape(grid_of(frame).geometry.shape, level), strict=True)
        )
        return self._recent(frame, *(tuple(index << level for index in span) for span in spans))
