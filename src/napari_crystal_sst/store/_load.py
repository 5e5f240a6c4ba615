"""Reopen a saved analysis."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import Recent, lazy_pyramid, levels, read
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.analysis.results._atoms import Atoms
from napari_crystal_sst.analysis.results._outputs import ATOMS, MODEL, PHASES, RESIDUAL, SITES, Map, Of, Table
from napari_crystal_sst.analysis.results._painting import painted_pyramid
from napari_crystal_sst.analysis.results._phases import PhaseSet
from napari_crystal_sst.analysis.results._planar import Findings, PlanarResult
from napari_crystal_sst.analysis.results._result import saved_without
from napari_crystal_sst.analysis.steps._canvas import Canvases
from napari_crystal_sst.analysis.steps._nodes import Grid, SavedFrame
from napari_crystal_sst.core._parallel import CORES
from napari_crystal_sst.core.pixels._prepare import to_grey
from napari_crystal_sst.store._findings import findings_from_json
from napari_crystal_sst.store._header import FORMAT_VERSION, is_unfinished, read_header
from napari_crystal_sst.store._nodes import SavedNodes
from napari_crystal_sst.store._pixels import is_channel
from napari_crystal_sst.store._points import saved_points
from napari_crystal_sst.store._saved import Saved
from napari_crystal_sst.store._volume import saved_volume


def load_result(path: str | os.PathLike[str], tables: dict[str, pd.DataFrame] | None = None) -> Any:
    """A result of the kind that was saved. Those of its `tables` that have just been written need not be read."""
    folder = Path(path).expanduser().absolute()
    header = read_header(folder)
    if header is None:
        if not folder.exists() and not is_unfinished(folder):
            raise InputError(f"{folder.name}: There is no such folder: check the path.")
        if is_unfinished(folder):
            raise InputError(f"{folder.name}: This analysis is unfinished: run the same command again to resume it.")
        raise InputError(f"{folder.name}: This is not a saved analysis: give the folder that was written.")
    try:
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder.name}: It has format version {header['format_version']}, and this release reads up to "
                f"{FORMAT_VERSION}: upgrade napari-crystal-sst."
            )
        saved = Saved(folder, header, tables or {})
        if saved.kind is PointsSource:
            return saved_points(saved)
        if saved.kind is VolumeSource:
            return saved_volume(saved)
        found = SavedResult(saved)
        return found.as_phases(folder, header["phases"]) if header.get("phases") else found
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{folder.name}: {error.filename} may not be read: check its permissions.") from error
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"{folder.name}: This saved analysis is damaged ({error!r}): copy it again.") from error


class SavedResult(PlanarResult):
    """A small one's maps are read at once."""

    def __init__(self, saved: Saved) -> None:
        super().__init__(saved.source())
        self._saved, header = saved, saved.header
        self._frames, self._canvases = self._saved_frames(), Canvases()
        self.display = header["display"]
        if about := header["atoms"]:
            self._atoms = Atoms.from_json(about, self._saved.table(ATOMS.name), self._saved.table(SITES.name))
        self._findings = findings_from_json(header["findings"], self._saved.whole)
        for table in self.tables:
            self.whole_table(table)
        for output in self.maps:
            self.map(output)
        for level in range(levels(self.source.shape)):  # now, while the folder is known to be the right one
            self.image_level(level)

    def _saved_frames(self) -> Recent | None:
        """None if the maps were saved pixel by pixel."""
        if not self._saved.contents.has("nodes"):
            return None
        about, labels = self._saved.root["nodes"].attrs.asdict(), self._saved.root["labels"].attrs["ome"]["labels"]
        grid = Grid(self.source.geometry, about["step"], about["angle_period"], about["spacing"])
        names = ["0", "nodes/values", "nodes/cells", "nodes/level", *(f"labels/{name}/0" for name in labels)]
        arrays = SavedNodes(
            self._saved.contents,
            {name: self._saved.array(name) for name in names},
            self._saved.channels,
            about["channels"],
        )
        return Recent(partial(arrays.frame, self.source.image, grid), CORES)

    def node_frame(self, index: int | None) -> SavedFrame | None:
        return None if self._frames is None else self._frames(index)

    def as_phases(self, folder: Path, count: int) -> PhaseSet:
        """Each phase is an analysis of its own in the folder, and the maps that all have follow from those."""
        phases = [load_result(folder / "phases" / str(number)) for number in range(1, count + 1)]
        found = PhaseSet(replace(self.source, all_phases=True), phases, self.map(PHASES))
        found.display, found._atoms, found._tables = self.display, self._atoms, self._tables
        found._maps = {output: values for output, values in self._maps.items() if output.of is not Of.FRAME}
        return found

    def _has_measured(self, output: Any) -> bool:
        """The file says, since an earlier release had fewer outputs."""
        if isinstance(output, Table):
            return self._saved.contents.has(f"tables/{output.name}")
        if output is RESIDUAL:
            return self.has(MODEL)
        if output is MODEL and self._saved.contents.has("nodes"):
            return True
        return output.name in self._saved.channels or self._saved.contents.has(f"labels/{output.name}")

    def image_level(self, level: int) -> Any:
        return self._saved.image_level(level)

    def _levels(self, output: Map) -> list[Any]:
        if not self.has(output):
            raise saved_without(output.name)
        if self._frames is not None:
            return painted_pyramid(self._frames, self._canvases, output, self.source.shape)
        if output is RESIDUAL:
            return lazy_pyramid(
                partial(_residual, self.image_level(0), self._levels(MODEL)), self.source.shape, np.float32
            )
        place, channel = (
            ("", self._saved.channels.index(output.name)) if is_channel(output) else (f"labels/{output.name}/", None)
        )
        return [
            self._saved.lazy(f"{place}{level}", channel, self._saved.is_movie)
            for level in range(levels(self.source.shape))
        ]

    def pyramid(self, output: Map) -> list[Any]:
        return self._levels(output) if self.is_lazy else super().pyramid(output)

    @property
    def findings(self) -> Findings:
        return self._findings

    def _make_map(self, output: Map) -> Any:
        values = self._levels(output)[0]
        return values if self.is_lazy else read(values)

    def _make_table(self, output: Table) -> pd.DataFrame:
        if not self.has(output):
            raise saved_without(output.name)
        return self._saved.table(output.name)

    def _make_atoms(self, progress: Progress) -> Atoms:
        """The model is not saved, and so is fitted again."""
        if self._findings.fit is None:
            raise saved_without("atoms")
        return run(self.source, part_of(progress, 0, 0.5)).atoms(part_of(progress, 0.5, 1))


def _residual(image: Any, models: list[Any], level: int, box: tuple[slice, ...]) -> np.ndarray:
    *frames, rows, cols = box
    plane = tuple(slice(part.start << level, part.stop << level, 1 << level) for part in (rows, cols))
    pixels = read(image[*frames, *plane])
    grey = np.stack(list(map(to_grey, pixels))) if frames else to_grey(pixels)
    return (grey - read(models[level][box])).astype(np.float32)
