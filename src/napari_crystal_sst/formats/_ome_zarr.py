"""OME-Zarr images that other programs wrote, of versions 0.4 and 0.5. The finest level is read."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import lazy, read
from napari_crystal_sst._micrograph import Micrograph, check_size
from napari_crystal_sst.formats._headers import LAZY_BYTES, nanometres, pixel_size, seconds


def description(folder: Path) -> dict[str, Any] | None:
    """None unless the folder is an OME-Zarr image."""
    for name, keys in (("zarr.json", ("attributes", "ome")), (".zattrs", ())):
        try:
            about = json.loads((folder / name).read_bytes())
            for key in keys:
                about = about[key]
            if about["multiscales"]:
                return about
        except (OSError, ValueError, KeyError, TypeError):
            continue
    return None


def read_ome_zarr(folder: Path) -> list[Micrograph]:
    import zarr  # slow to import

    about = description(folder)
    assert about is not None
    image = about["multiscales"][0]
    level = image["datasets"][0]
    array = zarr.open_array(path := folder / level["path"], mode="r")
    check_size(array.shape)
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in image.get("axes", "tczyx"[-array.ndim :])]
    steps = [*level.get("coordinateTransformations", ()), *image.get("coordinateTransformations", ())]
    scales = np.prod([np.ones(array.ndim), *(step["scale"] for step in steps if step["type"] == "scale")], 0).tolist()
    calibration = [(scale, axis.get("unit")) for scale, axis in zip(scales, axes, strict=True)]
    kinds = [axis.get("type") or {"c": "channel", "t": "time"}.get(axis["name"], "space") for axis in axes]
    stacked = [n for n in range(array.ndim - 2) if array.shape[n] > 1 and kinds[n] != "channel"]
    if len(stacked) > 1:
        raise InputError("It holds a series of volumes: export one of them, or one series of frames.")
    third = calibration[stacked[0]] if stacked else (None, None)

    data = lazy(partial(_block, path), array.shape, array.dtype, frames=array.ndim > 2)
    channels = list(np.moveaxis(data, kinds.index("channel"), 0)) if "channel" in kinds else [data]
    labels = [str(channel.get("label") or "") for channel in about.get("omero", {}).get("channels", ())]
    return [
        Micrograph(
            read(channel.squeeze()) if array.nbytes <= LAZY_BYTES else channel.squeeze(),
            labels[index] if index < len(labels) else "",
            pixel_size(*calibration[-2], *calibration[-1]),
            seconds(*third),
            plane_spacing=nanometres(*third),
        )
        for index, channel in enumerate(channels)
    ]


def _block(path: Path, box: tuple[slice, ...]) -> np.ndarray:
    import zarr

    return np.asarray(zarr.open_array(path, mode="r")[box])
