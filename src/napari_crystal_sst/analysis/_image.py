"""The analysis of one image that fits in memory."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_crystal_sst.analysis._frame import Frame
from napari_crystal_sst.analysis._local import Local, learn_lattice, start
from napari_crystal_sst.analysis._options import Options
from napari_crystal_sst.analysis._result import Analysis, Findings, Progress
from napari_crystal_sst.analysis._source import Geometry, Prepared, cut, sample
from napari_crystal_sst.analysis._summary import doubts
from napari_crystal_sst.core._survey import Survey

if TYPE_CHECKING:
    import pandas as pd

    from napari_crystal_sst.analysis._tables import Tables

WHOLE = slice(None), slice(None)


def lattice_of(image: Any, prepared: Prepared, geometry: Geometry, options: Options) -> Survey:
    """The survey of a prepared image, or of the region that the user marked on it."""
    if options.lattice_region is not None:
        prepared = sample(image, options.lattice_region, geometry).prepared(prepared.scale)
    return learn_lattice(prepared, options)


def findings(frame: Frame, *warnings: str) -> Findings:
    plan = frame.plan
    all_warnings = (*doubts(plan, frame.geometry.square_shape), *warnings)
    return Findings(frame.reference.lattice(plan.lattice), plan.window, plan.band, all_warnings)


class ImageAnalysis(Analysis):
    def __init__(
        self, image: np.ndarray, options: Options, name: str, progress: Progress, previous: Analysis | None = None
    ) -> None:
        """`previous` is an analysis of the same image, whose stages are kept up to the first that an option changes."""
        super().__init__(image, options, name)
        geometry = Geometry((image.shape[0], image.shape[1]), options.pixel_size)
        kept, changed = None, set()
        if isinstance(previous, ImageAnalysis) and previous._frame.geometry.zoom == geometry.zoom:
            kept, changed = previous._local, options.differences(previous._options)

        progress(0, "Finding the lattice")
        if kept is None or "mask" in changed:
            kept, prepared = None, cut(image, options.mask, geometry).prepared()
        else:
            prepared = kept.image
        if kept is None or changed & {"lattice", "lattice_region"}:
            kept, survey = None, lattice_of(image, prepared, geometry, options)
        else:
            survey = kept.plan.survey
        progress(0.3, "Synchrosqueezing")
        if kept is None or changed & {"window", "band", "epsilon"}:
            kept = start(prepared, survey, options, geometry.square_shape)
        self._local: Local = kept
        fields = partial(kept.field, algorithm=options.algorithm)
        self._frame: Frame = Frame(fields, kept.plan, geometry, options, valid=prepared.valid)
        progress(1, "Synchrosqueezing")

    @cached_property
    def _findings(self) -> Findings:
        return findings(self._frame)

    @cached_property
    def _outside(self) -> np.ndarray | None:
        return self._frame.painter.outside(WHOLE)

    @cached_property
    def _tables(self) -> "Tables":
        from napari_crystal_sst.analysis._tables import Tables

        return Tables(self._frame, self.grains)

    def _make_map(self, name: str) -> np.ndarray:
        return self._frame.painter.paint(name, WHOLE, self._outside)

    def _make_table(self, name: str) -> "pd.DataFrame":
        return getattr(self._tables, name)
