"""TIFF, with the calibration that microscopes, ImageJ or OME put in it."""

import html
import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import lazy, read
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import LAZY_BYTES, check_claim, cut_short, raw_block
from napari_crystal_sst.formats._layout import (
    BY_INDEX,
    MOST_CHANNELS,
    is_colour_scale,
    is_picture,
    planes_taken_for,
    upright,
)
from napari_crystal_sst.formats._tiff_tags import calibration, plane_spacing

_INVERTED = "It has zero for white, and is read as it looks: each value is taken from the greatest that it could be."


def read_tiff(path: Path) -> list[Micrograph]:
    found = []
    with tifffile.TiffFile(path) as tiff:
        if not tiff.series:
            raise cut_short("its list of images is missing")
        if absent := [name for name in _parts(tiff) if not (path.parent / name).is_file()]:
            raise InputError(f"It goes on in {min(absent)}, which is missing: copy that file next to it.")
        # Thumbnails are left out.
        chosen = {i: x for i, x in enumerate(tiff.series) if not x.keyframe.is_reduced or len(tiff.series) == 1}
        is_lazy = sum(_check(path, tiff, series) for series in chosen.values()) > LAZY_BYTES
        for index, series in chosen.items():
            if not is_lazy:
                data = series.asarray().reshape(series.shape)
            elif series.dataoffset is None or series.is_multifile:
                data = lazy(partial(_decoded, path, index), series.shape, series.dtype, series.axes[0] != "Y")
            else:
                get = partial(
                    raw_block, path, series.dtype.newbyteorder(tiff.byteorder), series.dataoffset, series.shape
                )
                data = lazy(get, series.shape, series.dtype, series.axes[0] != "Y")
            images, apart = _images(data, tiff, series, *calibration(path, tiff, index)), plane_spacing(tiff, index)
            found += [replace(image, frame_time=None, plane_spacing=apart) for image in images] if apart else images
        is_appended = len(found) == len(chosen) > 1 and tiff.is_shaped and not any(x.name for x in chosen.values())
        is_appended &= all(x.axes in ("YX", "YXS") for x in chosen.values())
    if is_appended and len({(image.data.shape, image.data.dtype) for image in found}) == 1:
        assumed = planes_taken_for(len(found), "frames", "separate images") if len(found) <= MOST_CHANNELS else ()
        return [replace(found[0], data=np.stack([image.data for image in found]), assumptions=assumed)]
    return found


def _parts(tiff: tifffile.TiffFile) -> set[str]:
    """The files that an OME-TIFF lies in, if there are several. A lone one may have been renamed."""
    names = set(map(html.unescape, re.findall(r'<(?:\w+:)?UUID[^>]*FileName="([^"]+)"', tiff.ome_metadata or "")))
    return names if len(names) > 1 else set()


def goes_on_in(path: Path, other: Path) -> bool:
    try:
        with tifffile.TiffFile(path) as tiff:
            return other.name in _parts(tiff)
    except tifffile.TiffFileError:  # another kind of picture
        return False


def _images(
    data: Any, tiff: Any, series: Any, size: tuple[float, float] | None, time: float | None
) -> list[Micrograph]:
    data, axes = _squeezed(data, series.axes)
    data, axes, said = _as_values(data, axes, series.keyframe)
    data, axes, assumed = _colours_last(data, axes, series)
    orientation = int(series.keyframe.tags.valueof("Orientation", 1))
    data = upright(data, orientation, axes.index("Y"))
    size = size[::-1] if size and orientation > 4 else size
    if axes.replace("S", "") == "CYX":
        # Writers that are told nothing call a stack's planes channels.
        is_unlabelled = (tiff.imagej_metadata or {}).get("mode") == "grayscale"
        if len(data) > (4 if is_unlabelled else MOST_CHANNELS):
            axes, assumed = f"T{axes[1:]}", planes_taken_for(len(data), "frames", "channels")
        elif is_unlabelled:
            assumed = planes_taken_for(len(data), "channels", "frames")
    if len(axes.replace("C", "").replace("S", "")) > 3:
        held = "a series of volumes" if "T" in axes and "Z" in axes else "more than an image, a movie or a volume"
        raise InputError(f"It has the axes {axes}, and so holds {held}: export one image, movie or volume from it.")
    channels = list(np.moveaxis(data, axes.index("C"), 0)) if "C" in axes else [data]
    return [Micrograph(channel, "", size, time, said + assumed) for channel in channels]


def _squeezed(data: Any, axes: str) -> tuple[Any, str]:
    """Without the axes of length one. Where one of those was taken for the rows or the columns, the last two are."""
    kept = "".join(axis for axis, length in zip(axes, data.shape, strict=True) if length > 1)
    if len(kept) < 2:
        return data, axes
    return data.squeeze(), kept if "Y" in kept and "X" in kept else f"{'Q' * (len(kept) - 2)}YX"


def _as_values(data: Any, axes: str, page: Any) -> tuple[Any, str, tuple[str, ...]]:
    """What the stored numbers stand for, their axes, and what was assumed."""
    if page.photometric == PHOTOMETRIC.MINISWHITE and page.tags.valueof("PhotometricInterpretation") is not None:
        if data.dtype.kind in "bi":
            return ~data, axes, (_INVERTED,)
        return data.dtype.type(2**page.bitspersample - 1 if data.dtype.kind == "u" else 0) - data, axes, (_INVERTED,)
    if page.photometric != PHOTOMETRIC.PALETTE:
        return data, axes, ()
    palette = np.asarray(page.colormap)
    palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)

    def look_up(row: np.ndarray) -> Any:
        return data.map_blocks(row.take, dtype=row.dtype) if hasattr(data, "dask") else row[data]

    if (palette == palette[0]).all():
        return look_up(palette[0]), axes, ()
    shown = np.unique(read(data[(0,) * (data.ndim - 2)][:2048, :2048]))
    if page.is_imagej or is_colour_scale(palette.T[shown]):
        return data, axes, (BY_INDEX,)
    return np.stack([look_up(row) for row in palette], axis=-1), axes + "S", ()


def _colours_last(data: Any, axes: str, series: Any) -> tuple[Any, str, tuple[str, ...]]:
    """The data and their axes, in which S now stands for red, green and blue alone; and what was assumed."""
    page = series.keyframe
    if "S" not in axes:
        return data, axes, ()
    samples, others = np.moveaxis(data, axes.index("S"), -1), axes.replace("S", "")
    if page.photometric == PHOTOMETRIC.SEPARATED and samples.shape[-1] >= 4:  # CMYK
        white = np.iinfo(data.dtype).max if data.dtype.kind in "ui" else 1
        return ((white - samples[..., :3]) * (1 - samples[..., 3:4] / white)).astype(data.dtype), f"{others}S", ()
    if samples.shape[-1] not in (3, 4) or page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE):
        # Samples that are no colours are channels if they come last, and frames if they come first.
        return data, axes.replace("S", "C" if axes[-1] == "S" else "I"), ()
    if axes == "SYX" and series.kind == "shaped":  # as tifffile writes any array of three or four frames
        if not is_picture(data):
            return data, "IYX", planes_taken_for(len(data), "frames", "colours")
        return samples, "YXS", planes_taken_for(len(data), "colours", "frames")
    return samples, f"{others}S", ()


def _check(path: Path, tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> int:
    page = series.keyframe
    if series.is_multifile:
        if any(each is None for each in series.pages):
            raise cut_short("one of its files lacks an image")
        check_claim(path, page.shape, page.dtype, compressed=page.compression != 1)
        return series.nbytes
    shape = series.shape if page.bitspersample >= 8 else (*series.shape[:-1], series.shape[-1] // 8)
    size = check_claim(path, shape, f"V{max(1, page.bitspersample // 8)}", compressed=page.compression != 1)
    if page.compression != 1 and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(f"Its compression ({page.compression!r}) is not read: save it uncompressed or with LZW.")
    _mend_byte_counts(series)
    last = series.pages[-1]
    if last is None or max(np.add(last.dataoffsets, last.databytecounts)) > path.stat().st_size:
        raise cut_short("its pixels run past its end")
    claimed = (tiff.imagej_metadata or {}).get("images", 1)
    if series.size < claimed * page.imagelength * page.imagewidth:
        raise cut_short(f"it should hold {claimed} images")
    return size


def _mend_byte_counts(series: Any) -> None:
    """Some cameras count bits, pixels or nothing. The size of an uncompressed strip follows from its shape."""
    page = series.keyframe
    if page.compression != 1 or page.is_tiled or page.is_subsampled:
        return
    planes, _, rows, cols, samples = page.shaped
    row_bytes, height = math.ceil(cols * samples * page.bitspersample / 8), page.rowsperstrip or rows
    counts = tuple(row_bytes * min(height, rows - top) for top in range(0, rows, height)) * planes
    if len(counts) == len(page.dataoffsets) and counts != tuple(page.databytecounts):
        for each in filter(None, [page, *series.pages]):
            each.databytecounts = counts


def _decoded(path: Path, index: int, box: tuple[slice, ...]) -> np.ndarray:
    import zarr

    with tifffile.TiffFile(path) as tiff:
        _mend_byte_counts(tiff.series[index])
        with tiff.series[index].aszarr(level=0) as store:
            return np.asarray(zarr.open_array(store, mode="r")[box])
