"""Calibrated TIFFs."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_crystal_sst._lazy import BLOCK, read
from napari_crystal_sst.analysis.inputs._geometry import Space
from napari_crystal_sst.core._parallel import strips


def write_tiff(path: Path, values: Any, dtype: type, space: Space) -> None:
    """In ImageJ's layout, whose pixels are one run of bytes and so can be streamed. Components become channels."""
    axes = space.axes[-values.ndim :].upper()
    if values.ndim > len(axes):
        values, axes = np.moveaxis(values, -1, -3), f"{axes[:-2]}CYX"
    metadata: dict[str, Any] = {"axes": axes}
    resolution, sides = None, space.sizes or space.shape
    if sides:
        # A TIFF's resolution is a ratio of 32-bit numbers, so keep it near 1.
        unit, nm = ("pixel", 1) if not space.sizes else ("nm", 1) if sides[-1] < 1000 else ("micron", 1000)
        metadata["unit"], resolution = unit, (nm / sides[-1], nm / sides[-2])
        metadata |= {"spacing": sides[0] / nm} if "Z" in axes else {}
    if "T" in axes and space.frame_time:
        metadata["finterval"] = space.frame_time
    size = np.dtype(dtype).itemsize
    # Past 4 GB ImageJ reads a stack from its first page alone, and a single image only as BigTIFF.
    huge = math.prod(values.shape[-2:]) * size >= 2**32 - 2**20
    layout = (
        {"bigtiff": True, "ome": False} if huge else {"imagej": True, "truncate": values.size * size >= 2**32 - 2**25}
    )
    offset, _ = tifffile.imwrite(  # type: ignore[misc]
        path, shape=values.shape, dtype=dtype, resolution=resolution, metadata=metadata, returnoffset=True, **layout
    )
    with path.open("r+b") as file:
        file.seek(offset)
        for frame in np.ndindex(values.shape[:-2]):
            for rows in strips(values.shape[-2], BLOCK):
                np.ascontiguousarray(read(values[*frame, rows]), dtype).tofile(file)
