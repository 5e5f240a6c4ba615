"""Reopen a saved analysis."""

import json
import math
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import lazy, levels, read
from napari_crystal_sst.analysis._analyze import DEFAULTS
from napari_crystal_sst.analysis._options import REGIONS, Options
from napari_crystal_sst.analysis._result import Analysis, Findings
from napari_crystal_sst.analysis._source import LARGE
from napari_crystal_sst.core._lattice import Lattice
from napari_crystal_sst.core._spectrum import Band

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
#: Our entry in the root group's attributes.
KEY = "crystal_sst"
ENDING = ".sst.zarr"
#: In the folder of a run that is under way.
JOURNAL = "journal.txt"
_PARTS = {"zarr.json", "image", "labels", "tables", "regions", ".DS_Store"}


def read_header(folder: Path) -> dict[str, Any] | None:
    try:
        return json.loads((folder / "zarr.json").read_text("utf-8"))["attributes"][KEY]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_saved(folder: Path) -> bool:
    """Whether this is a saved analysis, and nothing of anyone's has been put beside its parts."""
    return read_header(folder) is not None and all(
        part.name in _PARTS or part.name.isdigit() for part in folder.iterdir()
    )


def is_unfinished(folder: Path) -> bool:
    return any((place / JOURNAL).is_file() for place in (folder, folder.parent, Path(f"{folder}.partial")))


def load(path: str | os.PathLike[str]) -> Analysis:
    """Reopen a folder written by `Analysis.save`, by ``analyze(store=...)`` or by napari.

    Raises
    ------
    InputError
        If the folder is no saved analysis, is unfinished or damaged, or comes from a newer release.
    """
    folder = Path(path).expanduser().absolute()
    header = read_header(folder)
    if header is None:
        if is_unfinished(folder):
            raise InputError(f"{folder.name}: This analysis is unfinished: run the same command again to resume it.")
        raise InputError(f"{folder.name}: This is not a saved analysis: give the folder that was written.")
    try:
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"It has format version {header['format_version']}, and this release reads up to {FORMAT_VERSION}: "
                "upgrade napari-crystal-sst."
            )
        return SavedAnalysis(folder, header)
    except InputError as error:
        raise InputError(f"{folder.name}: {error}") from None
    except Exception as error:
        raise InputError(f"{folder.name}: This saved analysis is damaged ({error!r}): copy it again.") from error


class SavedAnalysis(Analysis):
    """Small results are read at once, so that they outlive the folder. Movies and large images stay in it."""

    def __init__(self, folder: Path, header: dict[str, Any]) -> None:
        import zarr

        from napari_crystal_sst.analysis._tables import TABLES, from_arrays

        self._folder, self._display = folder, header["display"]
        self._checked: set[str] = set()
        self._root = cast(Any, zarr.open_group(folder, mode="r"))
        self._channels = [channel["label"] for channel in self._root.attrs["ome"]["omero"]["channels"]]
        *frames, _, rows, cols = self._array("0").shape
        self._movie = bool(frames)
        self._small = not frames and rows * cols <= LARGE

        names = [name for name in REGIONS if f"regions/{name}" in self._root]
        regions = {name: self._lazy(f"regions/{name}", None, frames=False) for name in names}
        regions = {name: read(region) if rows * cols <= LARGE else region for name, region in regions.items()}
        image = self._image_level(0)
        options = Options(**(DEFAULTS | header["parameters"] | regions))
        super().__init__(read(image) if self._small else image, options, header["name"])

        found = header["findings"]
        lattice, band = Lattice(**found["lattice"]), Band(**found["band"])
        self._saved = Findings(lattice, tuple(found["distortion"]), found["window"], band, tuple(found["warnings"]))
        for name in TABLES:
            columns = self._root[f"tables/{name}"].attrs["columns"]
            self._outputs[name] = from_arrays({column: self._array(f"tables/{name}/{column}")[:] for column in columns})
        for name in (*self._channels, "grains"):
            pyramid = self._levels(name)
            self._outputs[name] = read(pyramid[0]) if self._small else pyramid[0]

    def _array(self, name: str) -> Any:
        """zarr reads a missing chunk as zeros, which would pass for results."""
        array = self._root[name]
        if name not in self._checked:
            stored = sum(len(files) for *_, files in os.walk(self._folder / name / "c"))
            if stored < math.prod(-(-n // chunk) for n, chunk in zip(array.shape, array.chunks, strict=True)):
                raise InputError(f"This saved analysis is damaged (parts of {name!r} are missing): copy it again.")
            self._checked.add(name)
        return array

    def _lazy(self, name: str, channel: int | None, frames: bool) -> Any:
        array = self._array(name)
        shape = array.shape if channel is None else (*array.shape[:-3], *array.shape[-2:])
        return lazy(partial(_block, array, channel), shape, array.dtype, frames)

    def _image_level(self, level: int) -> Any:
        image = self._lazy(f"image/{level}", None, self._movie)
        return np.moveaxis(image, -3, -1) if image.ndim > 2 + self._movie else image

    def _levels(self, name: str) -> list[Any]:
        place, channel = ("labels/grains/", None) if name == "grains" else ("", self._channels.index(name))
        return [self._lazy(f"{place}{level}", channel, self._movie) for level in range(levels(self.shape))]

    def _pyramid(self, name: str) -> list[Any]:
        return super()._pyramid(name) if self._small else self._levels(name)

    @property
    def _findings(self) -> Findings:
        return self._saved

    def _make_map(self, name: str) -> Any:
        return self._outputs[name]

    def _make_table(self, name: str) -> "pd.DataFrame":
        return self._outputs[name]


def _block(array: Any, channel: int | None, box: tuple[slice, ...]) -> np.ndarray:
    return array[box if channel is None else (*box[:-2], channel, *box[-2:])]
