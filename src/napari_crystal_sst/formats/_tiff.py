"""TIFF, with the calibration that ImageJ, DigitalMicrograph, FEI or OME put in it."""

from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import lazy
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import LAZY_BYTES, check_claim, cut_short, pixel_size, seconds

_GREY = tifffile.PHOTOMETRIC.MINISBLACK
#: DigitalMicrograph's private tags: y scale, y unit, x scale, x unit.
_DM_TAGS = 65010, 65004, 65009, 65003


def read_tiff(path: Path) -> list[Micrograph]:
    found = []
    with tifffile.TiffFile(path) as tiff:
        if not tiff.series:
            raise cut_short("its list of images is missing")
        for index, series in enumerate(tiff.series):
            if series.keyframe.is_reduced and len(tiff.series) > 1:  # a thumbnail
                continue
            size = _check(path, tiff, series)
            axes, shape = series.axes, series.shape
            if size <= LAZY_BYTES:
                data = series.asarray().reshape(shape)
            else:
                data = lazy(partial(_block, path, index), shape, series.dtype, frames=axes[0] != "Y")
            if series.keyframe.photometric == tifffile.PHOTOMETRIC.PALETTE:
                data, axes = _through_palette(data, np.asarray(series.keyframe.colormap), axes)
            if "S" in axes and data.shape[axes.index("S")] in (3, 4) and series.keyframe.photometric != _GREY:
                data, axes = np.moveaxis(data, axes.index("S"), -1), axes.replace("S", "") + "S"
            else:  # samples that are no colours are channels if they come last, and frames if they come first
                axes = axes.replace("S", "C" if axes[-1] == "S" else "I")
            if len(axes.replace("C", "").replace("S", "")) > 3:
                raise InputError(f"It has the axes {axes}: export one image, or one series of frames, from it.")
            channels = list(np.moveaxis(data, axes.index("C"), 0)) if "C" in axes else [data]
            found += [Micrograph(channel, "", *_calibration(tiff, index)) for channel in channels]
    return found


def _check(path: Path, tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> int:
    page, last = series.keyframe, series.pages[-1]
    shape = series.shape if page.bitspersample >= 8 else (*series.shape[:-1], series.shape[-1] // 8)
    size = check_claim(path, shape, f"V{max(1, page.bitspersample // 8)}", compressed=page.compression != 1)
    if last is None or max(np.add(last.dataoffsets, last.databytecounts)) > path.stat().st_size:
        raise cut_short("its pixels run past its end")
    claimed = (tiff.imagej_metadata or {}).get("images", 1)
    if series.size < claimed * page.imagelength * page.imagewidth:
        raise cut_short(f"it should hold {claimed} images")
    return size


def _block(path: Path, index: int, box: tuple[slice, ...]) -> np.ndarray:
    """The file is opened for each block, so that nothing stays open or mapped."""
    import zarr

    with tifffile.TiffFile(path) as tiff:
        series = tiff.series[index]
        if series.dataoffset is not None:
            dtype = series.dtype.newbyteorder(tiff.byteorder)
            return np.memmap(path, dtype, "r", series.dataoffset, series.shape)[box].astype(series.dtype)
        with series.aszarr(level=0) as store:
            return np.asarray(zarr.open_array(store, mode="r")[box])


def _through_palette(indices: Any, palette: np.ndarray, axes: str) -> tuple[Any, str]:
    palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)

    def look_up(row: np.ndarray) -> Any:
        return indices.map_blocks(row.take, dtype=row.dtype) if hasattr(indices, "dask") else row[indices]

    if (palette == palette[0]).all():
        return look_up(palette[0]), axes
    return np.stack([look_up(row) for row in palette], axis=-1), axes + "S"


def _calibration(tiff: tifffile.TiffFile, index: int) -> tuple[tuple[float, float] | None, float | None]:
    """Pixel size and frame time. A resolution in inches or centimetres is a printer's, and is no calibration."""
    tags = tiff.series[index].keyframe.tags
    if tiff.is_ome and (images := ElementTree.fromstring(tiff.ome_metadata or "").findall(".//{*}Pixels")):
        ome = images[min(index, len(images) - 1)].attrib
        sizes = (v for axis in "YX" for v in (ome.get(f"PhysicalSize{axis}"), ome.get(f"PhysicalSize{axis}Unit", "µm")))
        return pixel_size(*sizes), seconds(ome.get("TimeIncrement"), ome.get("TimeIncrementUnit", "s"))
    if scan := (tiff.fei_metadata or {}).get("Scan"):
        return pixel_size(scan.get("PixelHeight"), "m", scan.get("PixelWidth"), "m"), None
    if all(code in tags for code in _DM_TAGS):
        return pixel_size(*(tags[code].value for code in _DM_TAGS)), None
    if imagej := tiff.imagej_metadata:
        y, x = (tags.valueof(name, (0, 1)) for name in ("YResolution", "XResolution"))
        unit = imagej.get("unit")
        size = pixel_size(y[0] and y[1] / y[0], imagej.get("yunit", unit), x[0] and x[1] / x[0], unit)
        return size, seconds(imagej.get("finterval"), imagej.get("tunit", "s"))
    return None, None
