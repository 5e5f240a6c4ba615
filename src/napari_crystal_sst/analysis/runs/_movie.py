"""The analysis of a movie: one lattice, window and reference for all frames, and labels that last."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._lazy import Recent, lazy_pyramid, read
from napari_crystal_sst._progress import Progress
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.inputs._pieces import Piece, cut
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results._atoms import Atoms
from napari_crystal_sst.analysis.results._doubts import Doubt, Topic
from napari_crystal_sst.analysis.results._outputs import FRAME_TABLE, Map, Of, Table, tables_of
from napari_crystal_sst.analysis.results._result import Findings, Result
from napari_crystal_sst.analysis.runs._checkpoints import Arrays, Checkpoints
from napari_crystal_sst.analysis.runs._single_image import ImageResult
from napari_crystal_sst.analysis.runs._tiling import Tiling
from napari_crystal_sst.analysis.runs._tracking import GrainTracker, link_defects
from napari_crystal_sst.analysis.steps._canvas import Box, Canvases
from napari_crystal_sst.analysis.steps._columns import DOMAIN_COLUMNS, GRAIN_COLUMNS, from_arrays, to_arrays
from napari_crystal_sst.analysis.steps._fields import KeptFields
from napari_crystal_sst.analysis.steps._planning import short_range
from napari_crystal_sst.analysis.steps._short_range import Fields
from napari_crystal_sst.analysis.steps._tables import Tables
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.analysis.steps.phases._left_out import LeftOut
from napari_crystal_sst.core._parallel import CORES
from napari_crystal_sst.core.measures._deformation import Reference

#: At most this many frames, evenly spread, are searched for the lattice.
_TRIED = 24


class Names(NamedTuple):
    """The lasting label for each of a frame's own."""

    grains: np.ndarray
    domains: np.ndarray


@dataclass(frozen=True)
class Series:
    """What all frames share."""

    tiling: Tiling
    options: Options
    reference: Reference
    left_out: LeftOut  # of the first frame

    @classmethod
    def of(cls, movie: Source) -> tuple["Series", int, Frame]:
        """Learnt from the first frame that shows a lattice, which is returned too, after its index."""
        options = movie.options
        for index in np.unique(np.linspace(0, len(movie.image) - 1, _TRIED).astype(int)).tolist():
            try:
                tiling, steps = Tiling.of(replace(movie, image=movie.image[index]))
            except NoLatticeError as error:
                failure = error
                continue
            fields = (
                tiling.whole(movie.image[index], options.mask) if tiling.tile_size else steps.fields(tiling.is_refined)
            )
            first = Frame(movie.image[index], fields, tiling.plan, tiling.geometry, options)
            light = replace(options, mask=None, lattice_region=None, reference=None)  # it travels with each frame
            return cls(tiling, light, first.reference, LeftOut.of(steps)), index, first
        raise NoLatticeError(f"No frame shows a lattice. In the last: {failure}")

    def frame(self, image: Any, fields: Fields, labels: tuple[np.ndarray, np.ndarray] | None = None) -> Frame:
        return Frame(image, fields, self.tiling.plan, self.tiling.geometry, self.options, self.reference, labels)

    def preview(self, movie: Source, index: int) -> ImageResult:
        """One frame alone, as the whole movie's analysis would find it."""
        tiling = self.tiling
        if tiling.tile_size:
            raise InputError("The frames are too large to follow live: switch Live off and press Run.")
        still = Source(read(movie.image[index]), replace(movie.options, frame_time=None), f"{movie.name} frame {index}")
        prepared = cut(still.image, still.options.mask, tiling.geometry).prepared(tiling.scale)
        return ImageResult(still, short_range(prepared, tiling.plan), self.reference, self.left_out)

    def measure(self, index: int, piece: Piece) -> Arrays:
        return _arrays(self.frame(piece.data, self.tiling.whole(piece.data, piece.mask)))


def _arrays(frame: Frame) -> Arrays:
    """All that is kept of a frame."""
    arrays, tables = (
        KeptFields.of(frame.fields)._asdict() | {"labels": frame.labels, "domains": frame.domains},
        Tables(frame),
    )
    for table in tables_of(Of.FRAME):
        arrays |= {f"{table.name}.{column}": values for column, values in to_arrays(table.make(tables)).items()}
    return arrays


class MovieResult(Result):
    def __init__(self, movie: Source, progress: Progress, folder: Path | None = None) -> None:
        super().__init__(movie)
        progress(0, "Finding the lattice")
        self._series, self._first_index, first = Series.of(movie)
        self._kept, self._first = Checkpoints(folder), Findings.of(first, self._series.left_out)
        tiling, options, count = self._series.tiling, movie.options, len(movie.image)

        def piece(index: int) -> Piece:
            return Piece(movie.image[index], options.mask, (1, 1), (0, 0), tiling.geometry.shape)

        settings = f"{tiling.settings} {first.reference} {options.as_json()}"
        self._kept.run(
            self._series.measure, piece, count, settings, "Frame", progress, {self._first_index: _arrays(first)}
        )
        progress(1, "Linking frames")
        self.digest, self._canvases = self._kept.digest, Canvases()
        self._names, self._linked = _link(self._kept, count, tiling, options.frame_time)

    def __getstate__(self) -> dict[str, Any]:
        """With the frames' results, since their folder goes when this does."""
        state = {name: value for name, value in vars(self).items() if name not in ("_frame", "deformation_gradient")}
        return state | {"_kept": self._kept.packed(), "_maps": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _kept=Checkpoints.unpacked(state["_kept"]))

    def __copy__(self) -> "MovieResult":
        other = object.__new__(MovieResult)
        vars(other).update(vars(self))
        return other

    @cached_property
    def _frame(self) -> Recent:
        """The maps of a frame are mostly asked for together."""
        return Recent(partial(_reloaded, self.source, self._series, self._kept, self._names), CORES)

    @cached_property
    def findings(self) -> Findings:
        blank = self.table(FRAME_TABLE).query("grains == 0")["frame"].tolist()
        if not blank:
            return self._first
        listed = ", ".join(map(str, blank[:12])) + (f" and {len(blank) - 12} more" if len(blank) > 12 else "")
        doubt = Doubt(Topic.FRAMES, f"No crystal is seen in frame {listed}.")
        return replace(self._first, doubts=(*self._first.doubts, doubt))

    def pyramid(self, output: Map) -> list[Any]:
        return lazy_pyramid(partial(_paint, self._frame, self._canvases, output), self.source.shape, output.dtype)

    def _make_map(self, output: Map) -> Any:
        return self.pyramid(output)[0]

    def _make_table(self, output: Table) -> pd.DataFrame:
        return self._linked[output.name]

    def _make_atoms(self, progress: Progress) -> Atoms:
        return Atoms.of_movie(self._frame, len(self._names), self._first_index, self.options, progress)


def _paint(frames: Recent, canvases: Canvases, output: Map, level: int, box: Box) -> np.ndarray:
    indices = range(box[0].start, box[0].stop, box[0].step or 1)
    return np.stack([output.paint(canvases.at_level(frames(index), level, box[1:])) for index in indices])


def _reloaded(movie: Source, series: Series, kept: Checkpoints, names: list[Names], index: int) -> Frame:
    arrays = kept.load(index, [*KeptFields._fields, "labels", "domains"])
    labels = names[index].grains[arrays.pop("labels")], names[index].domains[arrays.pop("domains")]
    return series.frame(movie.image[index], KeptFields(**arrays), labels)


def _link(
    kept: Checkpoints, count: int, tiling: Tiling, frame_time: float | None
) -> tuple[list[Names], dict[str, pd.DataFrame]]:
    """Each frame's lasting labels, and the tables of all frames under those labels."""
    (of_grains, of_domains), names = (GrainTracker(tiling.plan.cell.angle_period) for _ in range(2)), []
    parts: dict[str, list[Arrays]] = {table.name: [] for table in tables_of(Of.FRAME)}
    for index in range(count):
        arrays = kept.load(index)
        angles = arrays["grain_table.angle"]
        in_domains = angles[arrays["domain_table.grain"] - 1]
        names.append(Names(of_grains.names(arrays["labels"], angles), of_domains.names(arrays["domains"], in_domains)))
        for name in parts:
            own = {key.partition(".")[2]: values for key, values in arrays.items() if key.startswith(f"{name}.")}
            for lasting, columns in zip(names[-1], (GRAIN_COLUMNS, DOMAIN_COLUMNS), strict=True):
                own |= {column: lasting[own[column]].astype(np.int64) for column in columns if column in own}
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
