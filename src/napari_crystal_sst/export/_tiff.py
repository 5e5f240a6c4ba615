"""Calibrated TIFFs."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_crystal_sst._lazy import BLOCK, read
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.core._parallel import strips


def write_tiff(path: Path, values: Any, dtype: type, options: Options) -> None:
    """In ImageJ's layout, whose pixels are one run of bytes and so can be streamed."""
    metadata: dict[str, Any] = {"axes": "TYX"[-values.ndim :]}
    resolution = None
    if options.pixel_size:
        # A TIFF's resolution is a ratio of 32-bit numbers, so keep it near 1.
        unit, nm = ("nm", 1) if options.pixel_size[1] < 1000 else ("micron", 1000)
        metadata["unit"], resolution = unit, (nm / options.pixel_size[1], nm / options.pixel_size[0])
    if values.ndim == 3 and options.frame_time:
        metadata["finterval"] = options.frame_time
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
