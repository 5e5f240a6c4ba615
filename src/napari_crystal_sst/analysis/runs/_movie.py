"""The analysis of a movie: one lattice, window and reference for all frames, and labels that last."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._lazy import Recent, read
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.inputs._pieces import cut
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._atoms import Atoms
from napari_crystal_sst.analysis.results._doubts import Doubt, Topic
from napari_crystal_sst.analysis.results._outputs import DEFECTS, FRAME_TABLE, Map, Of, Table, tables_of
from napari_crystal_sst.analysis.results._painting import painted_pyramid
from napari_crystal_sst.analysis.results._planar import Findings, PlanarResult
from napari_crystal_sst.analysis.runs._checkpoints import Arrays, Checkpoints
from napari_crystal_sst.analysis.runs._following import Carried, in_frame, tasks
from napari_crystal_sst.analysis.runs._linking import Links, Names
from napari_crystal_sst.analysis.runs._single_image import ImageResult
from napari_crystal_sst.analysis.runs._tiling import Tiling
from napari_crystal_sst.analysis.steps._canvas import Canvases
from napari_crystal_sst.analysis.steps._columns import to_arrays
from napari_crystal_sst.analysis.steps._fields import KeptFields
from napari_crystal_sst.analysis.steps._planning import short_range
from napari_crystal_sst.analysis.steps._short_range import Fields
from napari_crystal_sst.analysis.steps._tables import Tables
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.analysis.steps.phases._left_out import LeftOut
from napari_crystal_sst.core._parallel import CORES, in_threads, strips
from napari_crystal_sst.core.measures._deformation import Reference

#: At most this many frames, evenly spread, are searched for the lattice.
_TRIED = 24
#: Of grains, and of domains.
Labels = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Series:
    """What all frames share."""

    tiling: Tiling
    options: Options
    reference: Reference
    left_out: Callable[[], LeftOut]  # of the first frame; only the findings need it

    @classmethod
    def of(cls, movie: PlanarSource) -> tuple["Series", int, Frame]:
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
            return cls(tiling, light, first.reference, Recent(partial(LeftOut.of, steps), 1)), index, first
        raise NoLatticeError(f"No frame shows a lattice. In the last: {failure}")

    def frame(self, image: Any, fields: Fields, labels: Labels | None = None) -> Frame:
        return Frame(image, fields, self.tiling.plan, self.tiling.geometry, self.options, self.reference, labels)

    def preview(self, movie: PlanarSource, index: int) -> ImageResult:
        """One frame alone, as the whole movie's analysis would find it."""
        tiling = self.tiling
        if tiling.tile_size:
            raise InputError("The frames are too large to follow live: switch Live off and press Run.")
        still = PlanarSource(
            read(movie.image[index]), replace(movie.options, frame_time=None), f"{movie.name} frame {index}"
        )
        prepared = cut(still.image, still.options.mask, tiling.geometry).prepared(tiling.scale)
        return ImageResult(still, short_range(prepared, tiling.plan), self.reference, self.left_out())

    def labels(self, carried: Carried) -> Labels | None:
        """None where they are those of the frame before."""
        if not carried.change.changed.any():
            return None
        frame = self.frame(None, carried.decided)
        return frame.labels, frame.domains

    def tables(self, carried: Carried, labels: Labels) -> dict[str, Arrays]:
        """Of a frame that has only drifted, the defects alone: the others are those of the frame before."""
        tables = Tables(self.frame(None, in_frame(carried.fields, carried.change.origin, self.tiling), labels))
        wanted = tables_of(Of.FRAME) if carried.change.moved.any() else [DEFECTS]
        return {table.name: to_arrays(table.make(tables)) for table in wanted}


class Kept(NamedTuple):
    """Where a frame's fields are."""

    frame: int  # the last in which anything was measured
    origin: np.ndarray


class MovieResult(PlanarResult):
    def __init__(self, movie: PlanarSource, progress: Progress, folder: Path | None = None) -> None:
        super().__init__(movie)
        progress(0, "Finding the lattice")
        self._series, self._first_index, first = Series.of(movie)
        tiling, options, count, patches = self._series.tiling, movie.options, len(movie.image), Checkpoints(folder)
        settings = f"{tiling.settings} {first.reference} {options.as_json()}"
        work = tasks(tiling, movie.image, options.mask, {self._first_index: first.fields})
        patches.run(work, count, settings, "Frame", part_of(progress, 0, 0.8))
        self.digest, self._canvases = patches.digest, Canvases()
        self._kept, self._links = Checkpoints(folder and folder / "frames"), Links(tiling, options.frame_time)
        self._places: list[Kept] = []
        self._most_cells = 0
        self._lay_together(patches, part_of(progress, 0.8, 1))
        self._linked = self._links.tables()

    def _lay_together(self, patches: Checkpoints, progress: Progress) -> None:
        """Keep each frame's fields and labels, and link its tables to those before."""
        series, count, carried, labels = self._series, len(self.source.image), None, None
        tables: dict[str, Arrays] = {}
        for batch in strips(count, 4 * CORES):
            progress(batch.start / count, "Linking frames")
            frames = [
                carried := Carried.after(carried, patches.load(i), series.tiling.plan) for i in range(count)[batch]
            ]
            lasting: list[Any] = [labels := own or labels for own in in_threads(series.labels, frames)]
            made = in_threads(lambda pair: series.tables(*pair), zip(frames, lasting, strict=True))
            for frame, (grains, domains), own in zip(frames, lasting, made, strict=True):
                self._keep(frame, grains, domains)
                self._links.add(frame.change, grains, domains, tables := tables | own)

    def _keep(self, frame: Carried, grains: np.ndarray, domains: np.ndarray) -> None:
        index = len(self._places) if frame.change.moved.any() else self._places[-1].frame
        if index == len(self._places):
            self._kept.store(index, frame.fields._asdict() | {"labels": grains, "domains": domains})
            self._most_cells = max(self._most_cells, len(frame.fields.cells))
        self._places.append(Kept(index, frame.change.origin))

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
        return Recent(partial(_reloaded, self.source, self._series, self._kept, self._places, self._links.names), CORES)

    @cached_property
    def findings(self) -> Findings:
        first = Findings.of(self._frame(self._first_index), self._series.left_out())
        blank, doubts = self.table(FRAME_TABLE).query("grains == 0")["frame"].tolist(), list(first.doubts)
        if blank:
            doubts.append(Doubt(Topic.FRAMES, f"No crystal is seen in frame {_listed(blank)}."))
        if unsure := sorted(set(self._links.unanchored) - set(blank)):
            sentence = f"Only the lattice marks the place in frame {_listed(unsure)}: the drift may be whole cells off."
            doubts.append(Doubt(Topic.FRAMES, sentence, "Keep an edge, a defect or some dirt in view."))
        return replace(first, doubts=tuple(doubts))

    def _has_measured(self, output: Any) -> bool:
        return output.of is Of.MOVIE or super()._has_measured(output)

    @property
    def most_cells(self) -> int:
        return self._most_cells

    def node_frame(self, index: int | None) -> Frame:
        return self._frame(index)

    def pyramid(self, output: Map) -> list[Any]:
        return painted_pyramid(self._frame, self._canvases, output, self.source.shape)

    def _make_map(self, output: Map) -> Any:
        return self.pyramid(output)[0]

    def _make_table(self, output: Table) -> pd.DataFrame:
        return self._linked[output.name]

    def _make_atoms(self, progress: Progress) -> Atoms:
        atoms = Atoms.of_movie(self._frame, len(self._links.names), self._first_index, self.options, progress)
        return replace(atoms, table=atoms.table.assign(track=self._links.of_atoms(atoms.table)))


def _listed(frames: list[int]) -> str:
    return ", ".join(map(str, frames[:12])) + (f" and {len(frames) - 12} more" if len(frames) > 12 else "")


def _reloaded(
    movie: PlanarSource, series: Series, kept: Checkpoints, places: list[Kept], names: list[Names], index: int
) -> Frame:
    arrays = kept.load(places[index].frame, [*KeptFields._fields, "labels", "domains"])
    labels = names[index].grains[arrays.pop("labels")], names[index].domains[arrays.pop("domains")]
    return series.frame(movie.image[index], in_frame(KeptFields(**arrays), places[index].origin, series.tiling), labels)
