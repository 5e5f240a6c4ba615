"""A saved analysis as it lies in its folder: its header, its source, and its arrays, which are checked when read."""

import math
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import zarr

from napari_crystal_sst._lazy import lazy, read
from napari_crystal_sst._micrograph import History
from napari_crystal_sst.analysis._run import SOURCES
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._options import REGIONS
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.inputs._volume import LARGE
from napari_crystal_sst.analysis.steps._columns import from_arrays
from napari_crystal_sst.store._contents import Contents
from napari_crystal_sst.store._migrate import migrate


class Saved:
    """Small images are read at once, so that they outlive the folder. Movies and large ones stay in it."""

    def __init__(self, folder: Path, header: dict[str, Any], known: dict[str, pd.DataFrame]) -> None:
        """The `known` tables need not be read."""
        self.contents, self._known = Contents(folder, header), known
        self._arrays: dict[str, Any] = {}
        self.root = cast(Any, zarr.open_group(folder, mode="r", zarr_format=3, use_consolidated=False))
        self.kind, self.header = SOURCES[header.get("kind", PlanarSource.KIND)], header
        if self.kind is not PointsSource:
            channels = [channel["label"] for channel in self.root.attrs["ome"]["omero"]["channels"]]
            self.header, self.channels = migrate(header, channels)
            self._axes = "".join(axis["name"] for axis in self.root["image"].attrs["ome"]["multiscales"][0]["axes"])
            self.is_movie = "t" in self._axes

    def source(self) -> Any:
        shape, header = self.array("image/0").shape, self.header
        large = math.prod(shape[-3:]) > LARGE if "z" in self._axes else is_large(shape)
        names = [name for name in REGIONS if self.contents.has(f"regions/{name}")]
        regions = {name: self.lazy(f"regions/{name}", None, frames=False) for name in names}
        regions = {name: region if large else read(region) for name, region in regions.items()}
        image, options = self.image_level(0), self.kind.SETTINGS(**(header["parameters"] | regions))
        image = image if self.is_movie or large else read(image)
        past = header["history"]
        tables = {name: self.table(name) for name in past["tables"]}
        history = History(tuple(past["sentences"]), past["strain_error"], tables, past.get("recipe"))
        return self.kind(image, options, header["name"], tuple(header["from_file"]), history)

    def array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self.root[name]
            self.contents.check_array(self._arrays[name])
        return self._arrays[name]

    def whole(self, name: str, *index: int) -> np.ndarray:
        return self.contents.read(self.array(name), (*index, *[slice(None)] * (self.array(name).ndim - len(index))))

    def lazy(self, name: str, channel: int | None, frames: bool) -> Any:
        array = self.array(name)
        shape = array.shape if channel is None else (*array.shape[:-3], *array.shape[-2:])
        return lazy(partial(_block, self.contents, array, channel), shape, array.dtype, frames)

    def image_level(self, level: int) -> Any:
        image = self.lazy(f"image/{level}", None, self.is_movie)
        return np.moveaxis(image, self._axes.index("c"), -1) if "c" in self._axes else image

    def table(self, table: str) -> pd.DataFrame:
        if table in self._known:
            return self._known[table]
        group = f"tables/{table}"
        return from_arrays({name: self.whole(f"{group}/{name}") for name in self.root[group].attrs["columns"]})


def _block(contents: Contents, array: Any, channel: int | None, box: tuple[slice, ...]) -> np.ndarray:
    return contents.read(array, box if channel is None else (*box[:-2], channel, *box[-2:]))
