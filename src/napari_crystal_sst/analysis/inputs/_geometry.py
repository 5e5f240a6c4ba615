"""The axes of what is analysed, and the shape of an image's pixels."""

import math
from dataclasses import dataclass
from typing import NamedTuple

LEAST_SIDE = 24
_LARGE = 4200**2


def is_large(shape: tuple[int, ...]) -> bool:
    """Whether a frame of this shape is analysed in tiles, with maps that stay lazy."""
    return math.prod(shape[-2:]) > _LARGE


class Space(NamedTuple):
    """The axes of an image, a movie or a volume. Files and layers are calibrated from it."""

    axes: str  # "yx", "tyx" or "zyx"
    sizes: tuple[float, ...] | None  # of a pixel or a voxel, in nm
    frame_time: float | None = None
    shape: tuple[float, ...] | None = None  # of a voxel, in no unit
    unit: str = "px"  # of the lengths in its tables

    @property
    def nm(self) -> float | None:
        """The shortest side, in which lengths are given."""
        return None if self.sizes is None else min(self.sizes)

    @property
    def spatial(self) -> str:
        return self.axes.removeprefix("t")


@dataclass(frozen=True)
class Geometry:
    """The image's pixels, and the square ones that the analysis works on, which have their shorter side."""

    shape: tuple[int, int]
    pixel_size: tuple[float, float] | None

    @property
    def zoom(self) -> tuple[float, float]:
        if self.pixel_size is None or math.isclose(*self.pixel_size, rel_tol=1e-5):
            return 1.0, 1.0
        return self.pixel_size[0] / min(self.pixel_size), self.pixel_size[1] / min(self.pixel_size)

    @property
    def square_shape(self) -> tuple[int, int]:
        return int((self.shape[0] - 1) * self.zoom[0]) + 1, int((self.shape[1] - 1) * self.zoom[1]) + 1

    @property
    def nm(self) -> float | None:
        """The side of a square pixel."""
        return None if self.pixel_size is None else min(self.pixel_size)
