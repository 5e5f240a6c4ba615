"""JPK's images: a TIFF whose first page is a thumbnail, with a page for each channel, the bottom row first."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import check_claim, cut_short, pixel_size
from napari_crystal_sst.formats.probes._channels import CURVES

#: Tags of the file, of a channel, and of the first of a channel's slots, each of which is one way to scale it.
_WIDTH, _HEIGHT, _REFLECTED = 0x8042, 0x8043, 0x8045
_CHANNEL, _RETRACE, _TITLE, _SLOTS, _DEFAULT_SLOT = 0x8050, 0x8051, 0x8052, 0x8080, 0x8081
_SLOT, _FACTOR, _OFFSET, _SLOT_STRIDE = 0x8090, 0x80A4, 0x80A5, 0x30


def read_jpk(path: Path) -> list[Micrograph]:
    import tifffile

    with path.open("rb") as file:
        if file.read(2) == b"PK":
            raise InputError(CURVES)
    with tifffile.TiffFile(path) as tiff:
        pages: list[Any] = [page.aspage() for page in tiff.pages]
        if not pages:
            raise cut_short("its list of images is missing")
        if _WIDTH not in pages[0].tags:
            raise InputError("It has none of JPK's tags: if it is a plain TIFF, end its name in .tif.")
        return [_channel(path, page, pages[0].tags) for page in pages if _CHANNEL in page.tags]


def _channel(path: Path, page: Any, grid: Any) -> Micrograph:
    check_claim(path, page.shape, page.dtype, compressed=page.compression != 1)
    if max(np.add(page.dataoffsets, page.databytecounts)) > path.stat().st_size:
        raise cut_short("its pixels run past its end")
    tag, factor, offset = page.tags.valueof, 1, 0
    for shift in range(0, _SLOT_STRIDE * tag(_SLOTS, 0), _SLOT_STRIDE):
        if tag(_SLOT + shift) == tag(_DEFAULT_SLOT):
            factor, offset = tag(_FACTOR + shift, 1), tag(_OFFSET + shift, 0)
    # In double precision, since the offset is thousands of times an atom's height.
    data = page.asarray() * float(factor) + offset
    rows, cols = data.shape
    size = pixel_size(grid.valueof(_HEIGHT, 0) / rows, "m", grid.valueof(_WIDTH) / cols, "m")
    name = f"{tag(_TITLE) or tag(_CHANNEL)} {'retrace' if tag(_RETRACE) else 'trace'}"
    return Micrograph(data if tag(_REFLECTED, grid.valueof(_REFLECTED)) else data[::-1].copy(), name, size)
