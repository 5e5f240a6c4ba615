"""Pieces of an image, and their preparation: in grey, masked, and on square pixels."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.inputs._geometry import LEAST_SIDE, Geometry, is_large
from napari_crystal_sst.core.pixels._prepare import prepare, square_pixels

_SAMPLE = 1024


@dataclass(frozen=True)
class Prepared:
    values: np.ndarray
    valid: np.ndarray | None  # None where every pixel is
    scale: float  # the image is the values times this, plus the offset
    offset: float

    @property
    def known(self) -> np.ndarray:
        """The values, with NaN where they are not valid."""
        return self.values if self.valid is None else np.where(self.valid, self.values, np.float32(np.nan))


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
        values, valid, scale, offset = prepare(read(self.data), scale)
        if self.mask is not None:
            valid = read(self.mask) if valid is None else valid & read(self.mask)
        if self.zoom != (1, 1):
            values = square_pixels(values, self.zoom, self.origin, self.shape)
            valid = None if valid is None else square_pixels(valid, self.zoom, self.origin, self.shape)
        if valid is not None:
            # Keep what lies outside out of every spectrum, and keep the step at the edge small.
            mean = values[valid].mean() if valid.any() else np.float32(0)
            values, offset = (values - mean) * valid, offset + scale * float(mean)
        return Prepared(values, valid, scale, offset)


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
    if is_large(data.shape[:2]):
        data, mask = _mosaic(data), None if mask is None else _mosaic(mask)
    return cut(data, mask, Geometry(data.shape[:2], geometry.pixel_size))


def _mosaic(data: Any) -> np.ndarray:
    def spans(length: int) -> list[slice]:
        starts = [length * (2 * i + 1) // 6 - _SAMPLE // 2 for i in range(3)]
        return [slice(0, length)] if length <= 3 * _SAMPLE else [slice(start, start + _SAMPLE) for start in starts]

    rows, cols = map(spans, data.shape[:2])
    return np.vstack([np.hstack([read(data[down, across]) for across in cols]) for down in rows])
