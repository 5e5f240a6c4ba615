"""The analysis of one image that fits in memory."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_crystal_sst.analysis._frame import Frame
from napari_crystal_sst.analysis._local import Local, learn_lattice, start
from napari_crystal_sst.analysis._options import Options
from napari_crystal_sst.analysis._result import Analysis, Findings, Progress
from napari_crystal_sst.analysis._source import Geometry, Prepared, cut, excerpt
from napari_crystal_sst.analysis._summary import doubts
from napari_crystal_sst.core._deformation import Reference
from napari_crystal_sst.core._survey import Survey

if TYPE_CHECKING:
    import pandas as pd

    from napari_crystal_sst.analysis._tables import Tables

WHOLE = slice(None), slice(None)


def lattice_of(image: Any, prepared: Prepared, geometry: Geometry, options: Options) -> Survey:
    """The survey of a prepared image, or of the region that the user marked on it."""
    if options.lattice_region is not None:
        prepared = excerpt(image, options.lattice_region, geometry).prepared(prepared.scale)
    return learn_lattice(prepared, options)


def findings(frame: Frame) -> Findings:
    plan, reference = frame.plan, frame.reference
    distortion = reference.image_shear.real, reference.image_shear.imag
    return Findings(reference.lattice(plan.lattice), distortion, plan.window, plan.band, tuple(doubts(frame)))


def local_stages(image: np.ndarray, options: Options, progress: Progress, previous: Analysis | None) -> Local:
    """`previous` is an analysis of the same image, whose stages are kept up to the first that an option changes."""
    geometry = Geometry.of(image, options)
    kept, changed = None, set()
    if isinstance(previous, ImageAnalysis) and previous._frame.geometry.zoom == geometry.zoom:
        kept, changed = previous._local, options.differences(previous._options)

    progress(0, "Finding the lattice")
    if kept is None or "mask" in changed:
        kept, prepared = None, cut(image, options.mask, geometry).prepared()
    else:
        prepared = kept.image
    if kept is None or changed & {"lattice", "lattice_region", "band"}:
        kept, survey = None, lattice_of(image, prepared, geometry, options)
    else:
        survey = kept.plan.survey
    progress(0.3, "Synchrosqueezing")
    if kept is None or changed & {"window", "epsilon"}:
        kept = start(prepared, survey, options, geometry.square_shape)
    progress(1, "Synchrosqueezing")
    return kept


class ImageAnalysis(Analysis):
    def __init__(
        self, image: np.ndarray, options: Options, name: str, local: Local, reference: Reference | None = None
    ) -> None:
        super().__init__(image, options, name)
        self._local = local
        fields = partial(local.field, algorithm=options.algorithm)
        self._frame = Frame(fields, local.plan, Geometry.of(image, options), options, reference, local.image.valid)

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
