"""The analysis of one large image. Only the nodes are held; pixels are painted as they are asked for."""

from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from napari_crystal_sst._progress import Progress
from napari_crystal_sst.analysis.inputs._options import Step
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._atoms import Atoms
from napari_crystal_sst.analysis.results._outputs import Map, Table
from napari_crystal_sst.analysis.results._painting import painted_pyramid
from napari_crystal_sst.analysis.results._planar import Findings, PlanarResult
from napari_crystal_sst.analysis.runs._checkpoints import Checkpoints
from napari_crystal_sst.analysis.runs._tiling import Tiling
from napari_crystal_sst.analysis.steps._canvas import WHOLE, Canvases
from napari_crystal_sst.analysis.steps._short_range import Fields
from napari_crystal_sst.analysis.steps._tables import Tables
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.analysis.steps.phases._left_out import LeftOut
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.transform._plan import Plan


class TiledResult(PlanarResult):
    def __init__(self, source: PlanarSource, fields: Fields, plan: Plan, digest: str, left_out: LeftOut) -> None:
        super().__init__(source)
        self.digest, self.left_out = digest, left_out
        self.frame = Frame(
            source.image, fields, plan, source.geometry, source.options, known_error=source.history.strain_error
        )
        self._table_maker, self._canvases = Tables(self.frame), Canvases()
        _ = self.frame.grains  # once here, rather than in each thread that paints a block

    @cached_property
    def findings(self) -> Findings:
        return Findings.of(self.frame, self.left_out)

    @property
    def lattice(self) -> Lattice:
        """Without the other findings, which take a while and are made beside the writing."""
        return self.frame.reference.lattice(self.frame.plan.cell)

    def node_frame(self, index: int | None) -> Frame | None:
        return self.frame if self.is_lazy else None

    def pyramid(self, output: Map) -> list[Any]:
        if not self.is_lazy:
            return super().pyramid(output)
        return painted_pyramid(partial(_the_only, self.frame), self._canvases, output, self.source.shape)

    def _make_map(self, output: Map) -> Any:
        return self.pyramid(output)[0] if self.is_lazy else output.paint(self._canvases.at_level(self.frame, 0, WHOLE))

    def _make_table(self, output: Table) -> pd.DataFrame:
        return output.make(self._table_maker)

    def _make_atoms(self, progress: Progress) -> Atoms:
        return Atoms.of_image(self.frame, self.options, self.earlier_atoms, progress)


def _the_only(frame: Frame, _: int | None) -> Frame:
    return frame


def analyze_tiles(
    source: PlanarSource, progress: Progress, previous: PlanarResult | None, folder: Path | None
) -> TiledResult:
    if isinstance(previous, TiledResult) and source.shares(Step.FIELDS, previous.source):
        plan, fields, digest = previous.frame.plan, previous.frame.fields, previous.digest
        left_out = previous.left_out
    else:
        progress(0, "Finding the lattice")
        (tiling, steps), kept = Tiling.of(source), Checkpoints(folder)
        left_out = LeftOut.of(steps)
        del steps  # with its transform
        count = len(tiling.cores)
        kept.run(tiling.tasks(source.image, source.options.mask), count, tiling.settings, "Tile", progress)
        plan, fields, digest = tiling.plan, tiling.join(map(kept.load, range(count))), kept.digest
    progress(1, "Finding grains")
    return TiledResult(source, fields, plan, digest, left_out)
