"""An image with its calibration, and the limits on what an image may be."""

import math
from dataclasses import dataclass, field
from typing import Any

from napari_crystal_sst._errors import InputError

#: The most pixels that a frame may have: 65 536².
MOST_PIXELS = 2**32
#: In a napari layer's metadata: its `History`, and the analysis that it shows.
HISTORY, LINK = "crystal-sst history", "crystal_sst"


@dataclass(frozen=True, eq=False)
class History:
    sentences: tuple[str, ...] = ()
    strain_error: float = 0.0  # false strain that the pixels are known to hold, rms; it is added to the error bars
    tables: dict[str, Any] = field(default_factory=dict)  # DataFrames, by the names of their outputs
    #: How the scan was corrected, for a replay: `turns`, `restore`, and the fingerprint of the `reference`.
    recipe: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class Micrograph:
    """One image, movie or volume of a file.

    Attributes
    ----------
    data
        (row, col), (frame, row, col) or (plane, row, col), with a last axis of 3 or 4 if it is in colour.
        A dask array if it is large.
    name
        The file's stem, with the image's own title where the file holds several.
    pixel_size
        (y, x) in nm, or None if the file gives no calibration.
    frame_time
        Seconds from one frame to the next, or None.
    assumptions
        A sentence for each thing that the file leaves open, saying how it was read.
    history
        What was done to the pixels since, which an analysis of them records.
    plane_spacing
        The distance in nm from one plane to the next, if the file says that its third axis is a length.
    """

    data: Any
    name: str
    pixel_size: tuple[float, float] | None = None
    frame_time: float | None = None
    assumptions: tuple[str, ...] = ()
    history: History = field(default_factory=History, repr=False)
    plane_spacing: float | None = None

    @property
    def voxel_size(self) -> tuple[float, float, float] | None:
        """(plane, row, col) in nm, or None."""
        return (self.plane_spacing, *self.pixel_size) if self.plane_spacing and self.pixel_size else None


def as_micrograph(image: Any) -> Micrograph:
    """Of itself, of an array, or of a napari layer, whose scale is its calibration where it has a unit."""
    if isinstance(image, Micrograph):
        return image
    if not all(hasattr(image, name) for name in ("multiscale", "scale", "units", "metadata")):
        return Micrograph(image, "image")
    layer = getattr(image, "__wrapped__", image)  # napari gives plugins a proxy

    def size(axis: int, unit: str) -> float | None:
        quantity = abs(float(layer.scale[axis])) * layer.units[axis]
        return float(f"{quantity.to(unit).magnitude:.12g}") if quantity.is_compatible_with(unit) else None

    data, y, x = layer.data[0] if layer.multiscale else layer.data, size(-2, "nm"), size(-1, "nm")
    frame_time, history = size(0, "s") if layer.ndim == 3 else None, layer.metadata.get(HISTORY, History())
    apart = size(0, "nm") if layer.ndim == 3 else None
    return Micrograph(data, layer.name, (y, x) if y and x else None, frame_time, history=history, plane_spacing=apart)


def voxel_shape(image: Any) -> tuple[float, ...] | None:
    """The scale of a napari layer of three axes, if it has no units and is not the same along all."""
    layer = getattr(image, "__wrapped__", image)
    if (
        not hasattr(layer, "units")
        or len(layer.units) != 3
        or not all(unit.dimensionless or str(unit) == "pixel" for unit in layer.units)
    ):
        return None
    sides = tuple(abs(float(side)) for side in layer.scale)
    return sides if len(set(sides)) > 1 else None


def is_colour(shape: tuple[int, ...]) -> bool:
    return len(shape) > 2 and shape[-1] in (3, 4) and shape[-2] > 4


def grey_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(shape[:-1] if is_colour(shape) else shape)


def check_size(shape: tuple[int, ...]) -> None:
    frame = grey_shape(shape)[-2:]
    if math.prod(frame) > MOST_PIXELS:
        raise InputError(f"An image of {' × '.join(map(str, frame))} pixels is over the limit of 65536²: crop it.")
