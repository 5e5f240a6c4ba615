"""The way from a frame's nodes to the image's pixels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_crystal_sst._lazy import level_shape
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core._grid import label_pixels, linear_pixels, smooth_pixels

Box = tuple[slice, ...]
WHOLE: Box = slice(None), slice(None)


@dataclass(frozen=True)
class Canvas:
    """A box of the image's pixels, on which values over the nodes are painted. Only crystal is painted."""

    frame: Frame
    box: Box = WHOLE
    valid: np.ndarray | None = None  # over the square pixels

    @classmethod
    def at_level(cls, frame: Frame, level: int, box: Box) -> "Canvas":
        """A box of one level of a pyramid, each of which holds every second pixel of the one before."""
        spans = (part.indices(n) for part, n in zip(box, level_shape(frame.geometry.shape, level), strict=True))
        return cls(frame, tuple(slice(start << level, stop << level, step << level) for start, stop, step in spans))

    @cached_property
    def _pixels(self) -> list[np.ndarray]:
        """The box's rows and columns, in square pixels."""
        axes = zip(self.box, self.frame.geometry.shape, self.frame.geometry.zoom, strict=True)
        return [np.arange(*part.indices(length)) * zoom for part, length, zoom in axes]

    @property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        return self._pixels[0] / self.frame.plan.step, self._pixels[1] / self.frame.plan.step

    @cached_property
    def _outside(self) -> np.ndarray | None:
        """The pixels with no crystal, or None if there are none."""
        crystal, (rows, cols) = self.frame.fields.crystal, self._pixels
        if self.valid is None and crystal.all():
            return None
        outside = smooth_pixels(crystal, *self._nodes) < 0.5
        if self.valid is not None:
            outside |= ~self.valid[rows.astype(int)][:, cols.astype(int)]
        return outside

    def _blanked(self, pixels: np.ndarray, blank: float) -> np.ndarray:
        if self._outside is not None:
            np.copyto(pixels, blank, where=self._outside, casting="unsafe")
        return pixels

    def linear(self, values: np.ndarray) -> np.ndarray:
        return self._blanked(linear_pixels(values, *self._nodes), np.nan)

    def circular(self, degrees: np.ndarray) -> np.ndarray:
        """Angles, modulo the lattice's symmetry."""
        return self._blanked(linear_pixels(degrees, *self._nodes, self.frame.plan.lattice.angle_period), np.nan)

    def indicator(self, values: np.ndarray) -> np.ndarray:
        """Values that rise to 1 where there is no crystal."""
        return self._blanked(np.minimum(smooth_pixels(values, *self._nodes), 1), 1)

    def labels(self, labels: np.ndarray) -> np.ndarray:
        return self._blanked(label_pixels(labels, *self._nodes), 0)
