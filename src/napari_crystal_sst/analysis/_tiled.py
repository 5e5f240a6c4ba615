"""The analysis of one large image. Only the nodes are held; pixels are painted as they are asked for."""

import math
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._lazy import lazy, level_shape, levels
from napari_crystal_sst.analysis._frame import Frame, Painter
from napari_crystal_sst.analysis._image import WHOLE, findings
from napari_crystal_sst.analysis._options import Options
from napari_crystal_sst.analysis._result import Analysis, Findings, Progress
from napari_crystal_sst.analysis._source import LARGE, Geometry
from napari_crystal_sst.analysis._tables import Tables
from napari_crystal_sst.analysis._tiles import Tiling
from napari_crystal_sst.analysis._work import Work

#: The options that the tiles' results do not depend on.
_AFTER_TILES = {"reference", "axes_angle", "misorientation", "min_grain_size", "frame_time"}


def dtype_of(name: str) -> type:
    return np.int32 if name == "grains" else np.float32


def paint_level(painter: Painter, name: str, level: int, box: tuple[slice, ...]) -> np.ndarray:
    """A block of one level of a map's pyramid."""
    spans = (part.indices(n) for part, n in zip(box, level_shape(painter.geometry.shape, level), strict=True))
    rows, cols = (slice(start << level, stop << level, step << level) for start, stop, step in spans)
    return painter.block(name, (rows, cols))


class TiledAnalysis(Analysis):
    _fields: dict[str, np.ndarray]

    def __init__(
        self,
        image: Any,
        options: Options,
        name: str,
        progress: Progress,
        folder: Path | None = None,
        previous: Analysis | None = None,
    ) -> None:
        super().__init__(image, options, name)
        geometry = Geometry.of(image, options)
        if isinstance(previous, TiledAnalysis) and options.differences(previous._options) <= _AFTER_TILES:
            plan, self._fields = previous._frame.plan, previous._fields
        else:
            progress(0, "Finding the lattice")
            tiling, work = Tiling.of(image, geometry, options), Work(folder)
            count = len(tiling.cores)
            work.run(
                tiling.fields, partial(tiling.piece, image, options.mask), count, tiling.settings, "Tile", progress
            )
            plan, self._fields = tiling.plan, tiling.join(map(work.load, range(count)))
            self._digest = work.digest
        self._frame: Frame = Frame(self._fields.__getitem__, plan, geometry, options)
        self._tables = Tables(self._frame)
        progress(1, "Finding grains")
        self._frame.nodes("grains")  # once here, rather than in each thread that paints a block

    @cached_property
    def _findings(self) -> Findings:
        return findings(self._frame)

    def _pyramid(self, name: str) -> list[Any]:
        if math.prod(self.shape) <= LARGE:
            return super()._pyramid(name)
        paint = partial(paint_level, self._frame.painter, name)
        shapes = (level_shape(self.shape, level) for level in range(levels(self.shape)))
        return [lazy(partial(paint, level), shape, dtype_of(name), frames=False) for level, shape in enumerate(shapes)]

    def _make_map(self, name: str) -> Any:
        return self._pyramid(name)[0] if math.prod(self.shape) > LARGE else self._frame.painter.block(name, WHOLE)

    def _make_table(self, name: str) -> pd.DataFrame:
        return getattr(self._tables, name)
