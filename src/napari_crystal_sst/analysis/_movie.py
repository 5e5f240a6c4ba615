"""The analysis of a movie: one lattice, window and reference for all frames, and labels that last."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._lazy import lazy, level_shape, levels, read
from napari_crystal_sst.analysis._frame import MAPS, Frame, Painter
from napari_crystal_sst.analysis._image import ImageAnalysis, findings
from napari_crystal_sst.analysis._local import Local
from napari_crystal_sst.analysis._options import Options
from napari_crystal_sst.analysis._result import Analysis, Findings, Progress
from napari_crystal_sst.analysis._source import Geometry, Piece, cut
from napari_crystal_sst.analysis._tables import TABLES, Tables, from_arrays, to_arrays
from napari_crystal_sst.analysis._tiled import dtype_of, paint_level
from napari_crystal_sst.analysis._tiles import Tiling
from napari_crystal_sst.analysis._tracking import GrainTracker, link_defects
from napari_crystal_sst.analysis._work import Arrays, Work
from napari_crystal_sst.core._deformation import Reference

#: At most this many frames, evenly spread, are searched for the lattice.
_TRIED = 24
_LABEL_COLUMNS = ("label", "grain", "grain_a", "grain_b")


@dataclass(frozen=True)
class Series:
    """What all frames share."""

    tiling: Tiling
    options: Options
    reference: Reference | None

    @classmethod
    def of(cls, movie: Any, options: Options) -> tuple["Series", Findings]:
        """Learnt from the first frame that shows a lattice."""
        geometry = Geometry.of(movie, options)
        for index in np.unique(np.linspace(0, len(movie) - 1, _TRIED).astype(int)).tolist():
            try:
                tiling = Tiling.of(movie[index], geometry, options)
            except NoLatticeError as error:
                failure = error
                continue
            first = cls(tiling, options, None).frame(movie[index], options.mask)
            light = replace(options, mask=None, lattice_region=None, reference=None)  # it travels with each frame
            return cls(tiling, light, first.reference), findings(first)
        raise NoLatticeError(f"No frame shows a lattice. In the last: {failure}")

    def frame(self, image: Any, mask: Any) -> Frame:
        tiling = self.tiling
        fields = tiling.join(tiling.fields(tile, tiling.piece(image, mask, tile)) for tile in range(len(tiling.cores)))
        return Frame(fields.__getitem__, tiling.plan, tiling.geometry, self.options, self.reference)

    def preview(self, image: Any, options: Options, name: str) -> Analysis:
        """One frame alone, as the whole movie's analysis would find it."""
        tiling = self.tiling
        if tiling.tile_size:
            raise InputError("The frames are too large to follow live: switch Live off and press Run.")
        image = read(image)
        local = Local(cut(image, options.mask, tiling.geometry).prepared(tiling.scale), tiling.plan)
        return ImageAnalysis(image, options, name, local, self.reference)

    def measure(self, index: int, piece: Piece) -> Arrays:
        frame = self.frame(piece.data, piece.mask)
        tables = Tables(frame)
        arrays = {name: frame.nodes(name) for name in (*MAPS, "crystal")} | {"labels": frame.labels}
        for name in TABLES:
            arrays |= {f"{name}.{column}": values for column, values in to_arrays(getattr(tables, name)).items()}
        return arrays


class MovieAnalysis(Analysis):
    def __init__(self, movie: Any, options: Options, name: str, progress: Progress, folder: Path | None = None) -> None:
        super().__init__(movie, options, name)
        progress(0, "Finding the lattice")
        series, first = Series.of(movie, options)
        tiling, work = series.tiling, Work(folder)

        def piece(index: int) -> Piece:
            return Piece(movie[index], options.mask, (1, 1), (0, 0), tiling.geometry.shape)

        settings = f"{tiling.settings} {series.reference} {options.as_json()}"
        work.run(series.measure, piece, len(movie), settings, "Frame", progress)
        progress(1, "Linking frames")
        self._digest = work.digest
        names, self._tables = _link(work, len(movie), tiling, options.frame_time)
        self._paint = partial(_paint, work, tiling, names)
        frames = self._tables["frame_table"]
        if blank := frames["frame"][frames["grains"] == 0].tolist():
            listed = ", ".join(map(str, blank[:12])) + (f" and {len(blank) - 12} more" if len(blank) > 12 else "")
            first = replace(first, warnings=(*first.warnings, f"No crystal is seen in frame {listed}."))
        self._first = first

    @property
    def _findings(self) -> Findings:
        return self._first

    def _pyramid(self, name: str) -> list[Any]:
        return [
            lazy(partial(self._paint, name, level), level_shape(self.shape, level), dtype_of(name), frames=True)
            for level in range(levels(self.shape))
        ]

    def _make_map(self, name: str) -> Any:
        return self._pyramid(name)[0]

    def _make_table(self, name: str) -> pd.DataFrame:
        return self._tables[name]


def _paint(
    work: Work, tiling: Tiling, names: list[np.ndarray], name: str, level: int, box: tuple[slice, ...]
) -> np.ndarray:
    blocks = []
    for index in range(len(names))[box[0]]:
        nodes = work.load(index, [name, "crystal"])
        if name == "grains":
            nodes[name] = names[index][nodes[name]]
        blocks.append(paint_level(Painter(nodes.__getitem__, tiling.geometry, tiling.plan), name, level, box[1:]))
    return np.stack(blocks)


def _link(
    work: Work, count: int, tiling: Tiling, frame_time: float | None
) -> tuple[list[np.ndarray], dict[str, pd.DataFrame]]:
    """Each frame's lasting grain labels, and the tables of all frames under those labels."""
    tracker, names = GrainTracker(tiling.plan.lattice.angle_period), []
    parts: dict[str, list[Arrays]] = {name: [] for name in TABLES}
    for index in range(count):
        arrays = work.load(index)
        names.append(tracker.names(arrays["labels"], arrays["grain_table.angle"]))
        for name in TABLES:
            own = {key.partition(".")[2]: values for key, values in arrays.items() if key.startswith(f"{name}.")}
            own |= {column: names[-1][own[column]].astype(np.int64) for column in _LABEL_COLUMNS if column in own}
            if "grain_a" in own:
                own["grain_a"], own["grain_b"] = np.sort([own["grain_a"], own["grain_b"]], axis=0)
            frame = np.full(len(next(iter(own.values()))), index)
            parts[name].append({"frame": frame} | ({"time": frame * frame_time} if frame_time else {}) | own)
    tables = {
        name: from_arrays({column: np.concatenate([part[column] for part in frames]) for column in frames[0]})
        for name, frames in parts.items()
    }
    tables["defects"]["track"] = link_defects(tables["defects"], tiling.plan.lattice.spacing, tiling.geometry.zoom)
    return names, tables
