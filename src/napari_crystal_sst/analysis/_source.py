"""One 2D image as the analysis reads it: in pieces, in grey, masked, and on square pixels."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst._micrograph import check_size, grey_shape
from napari_crystal_sst.analysis._options import REGIONS, Options
from napari_crystal_sst.core._prepare import prepare, square_pixels

LEAST_SIDE = 24
#: Images with more pixels than this are analysed in tiles, and their maps stay lazy.
LARGE = 4200**2
_SAMPLE = 1024


def as_image(image: Any, options: Options) -> Any:
    """A numpy or dask array that holds an image or a movie, or an InputError that says why it does not."""
    if isinstance(image, str) or hasattr(image, "__fspath__"):
        raise InputError("analyze takes an image, not a path: pass read_micrographs(path)[0].")
    if hasattr(image, "chunks") and not hasattr(image, "dask") and hasattr(image, "dtype"):  # zarr, HDF5
        import dask.array as da

        image = da.from_array(image, name=False)
    elif not hasattr(image, "dask"):
        try:
            image = np.asanyarray(image)
        except ValueError as error:
            raise InputError("The frames differ in shape: crop them to one size.") from error
    if image.dtype.kind == "c":
        raise InputError("The data are complex, as a Fourier transform's are: analyse their modulus or their phase.")
    if image.dtype.kind not in "buif":
        raise InputError(f"The data are of type {image.dtype}, not numbers: give an image.")
    if image.ndim > 2 and image.shape[-1] == 1:  # a lone channel
        image = image[..., 0]
    shape = grey_shape(image.shape)
    if len(shape) not in (2, 3):
        raise InputError(f"The data have shape {image.shape}: give (row, col), or (frame, row, col) for a movie.")
    if min(shape[-2:]) < LEAST_SIDE or not shape[0]:
        raise InputError(
            f"The image is too small ({' × '.join(map(str, shape))} pixels): "
            f"it needs at least {LEAST_SIDE} on each side, and several lattice periods."
        )
    check_size(image.shape)
    for name in REGIONS:
        region = getattr(options, name)
        if region is not None and region.shape != shape[-2:]:
            raise InputError(f"{name} has shape {region.shape}, but the image has {shape[-2:]}: make them the same.")
        if region is not None and not read(region.any()):
            raise InputError(f"{name} is empty: mark some pixels in it, or leave it out.")
    return image


@dataclass(frozen=True)
class Geometry:
    """The image's pixels, and the square ones that the analysis works on, which have their shorter side."""

    shape: tuple[int, int]
    pixel_size: tuple[float, float] | None

    @classmethod
    def of(cls, image: Any, options: Options) -> "Geometry":
        *_, rows, cols = grey_shape(image.shape)
        return cls((rows, cols), options.pixel_size)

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


@dataclass(frozen=True)
class Prepared:
    values: np.ndarray
    valid: np.ndarray | None  # None where every pixel is
    scale: float


@dataclass(frozen=True)
class Piece:
    """Part of an image and of its mask, not yet read."""

    data: Any
    mask: Any
    zoom: tuple[float, float]
    origin: tuple[float, float]  # of the square pixels, in `data`
    shape: tuple[int, int]

    def in_memory(self) -> "Piece":
        return replace(self, data=read(self.data), mask=None if self.mask is None else read(self.mask))

    def prepared(self, scale: float | None = None) -> Prepared:
        values, valid, scale = prepare(read(self.data), scale)
        if self.mask is not None:
            valid = read(self.mask) if valid is None else valid & read(self.mask)
        if self.zoom != (1, 1):
            values = square_pixels(values, self.zoom, self.origin, self.shape)
            valid = None if valid is None else square_pixels(valid, self.zoom, self.origin, self.shape)
        if valid is not None:
            # Keep what lies outside out of every spectrum, and keep the step at the edge small.
            values = (values - (values[valid].mean() if valid.any() else 0)) * valid
        return Prepared(values, valid, scale)


def cut(data: Any, mask: Any, geometry: Geometry, box: tuple[slice, slice] | None = None) -> Piece:
    """The piece that covers a box of square pixels, by default all of them."""
    box = box or (slice(0, geometry.square_shape[0]), slice(0, geometry.square_shape[1]))
    spans = [(part.start / zoom, (part.stop - 1) / zoom) for part, zoom in zip(box, geometry.zoom, strict=True)]
    source = tuple(slice(int(first), math.ceil(last) + 1) for first, last in spans)
    origin = spans[0][0] % 1, spans[1][0] % 1
    shape = box[0].stop - box[0].start, box[1].stop - box[1].start
    return Piece(data[source], None if mask is None else mask[source], geometry.zoom, origin, shape)


def excerpt(data: Any, mask: Any, geometry: Geometry) -> Piece:
    """What the lattice is learnt from: the masked part of the image, or nine evenly spread crops of a large one."""
    if mask is not None:
        rows, cols = (np.flatnonzero(read(mask.any(axis))) for axis in (1, 0))
        box = slice(rows[0], rows[-1] + 1), slice(cols[0], cols[-1] + 1)
        data, mask = data[box], mask[box]
        if min(mask.shape) < LEAST_SIDE:
            raise InputError(f"The region is under {LEAST_SIDE} pixels across: draw one of several lattice periods.")
    if math.prod(data.shape[:2]) > LARGE:
        data, mask = _mosaic(data), None if mask is None else _mosaic(mask)
    return cut(data, mask, Geometry(data.shape[:2], geometry.pixel_size))


def _mosaic(data: Any) -> np.ndarray:
    def spans(length: int) -> list[slice]:
        starts = [length * (2 * i + 1) // 6 - _SAMPLE // 2 for i in range(3)]
        return [slice(0, length)] if length <= 3 * _SAMPLE else [slice(start, start + _SAMPLE) for start in starts]

    rows, cols = map(spans, data.shape[:2])
    return np.vstack([np.hstack([read(data[down, across]) for across in cols]) for down in rows])
