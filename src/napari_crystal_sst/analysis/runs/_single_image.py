"""The analysis of one image that fits in memory."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from napari_crystal_sst._lazy import read, usual_errors
from napari_crystal_sst._progress import Progress
from napari_crystal_sst.analysis.inputs._options import Step
from napari_crystal_sst.analysis.inputs._pieces import cut
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._atoms import Atoms
from napari_crystal_sst.analysis.results._outputs import GRAINS, Map, Of, Table
from napari_crystal_sst.analysis.results._planar import Findings, PlanarResult
from napari_crystal_sst.analysis.steps._canvas import Canvas
from napari_crystal_sst.analysis.steps._planning import learn_lattice, learning_pixels, start
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.analysis.steps._tables import Tables
from napari_crystal_sst.analysis.steps._waves import Waves
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.analysis.steps.phases._left_out import LeftOut
from napari_crystal_sst.core.measures._deformation import Reference


class ImageResult(PlanarResult):
    """The one kind of result that keeps its transform."""

    def __init__(
        self,
        source: PlanarSource,
        steps: ShortRange,
        reference: Reference | None = None,
        left_out: LeftOut | Callable[[ShortRange], LeftOut] = LeftOut.of,
    ) -> None:
        """`left_out` may be the way to seek that, which is taken when it is first needed."""
        super().__init__(source)
        self.steps, self._reference, self.left_out = steps, reference, left_out

    @cached_property
    def frame(self) -> Frame:
        source, fields = self.source, self.steps.fields(self.options.is_refined)
        given = source.geometry, source.options, self._reference
        return Frame(source.image, fields, self.steps.plan, *given, known_error=source.history.strain_error)

    @cached_property
    def canvas(self) -> Canvas:
        return Canvas(self.frame, valid=self.steps.image.valid)

    @cached_property
    def findings(self) -> Findings:
        self.left_out = self.left_out(self.steps) if callable(self.left_out) else self.left_out
        return Findings.of(self.frame, self.left_out)

    @cached_property
    def _table_maker(self) -> Tables:
        return Tables(self.frame, self.map(GRAINS))

    def _make_map(self, output: Map) -> Any:
        waves = Waves(self.steps, self.canvas, self.options.algorithm)
        return output.paint(waves if output.of is Of.WAVES else self.canvas)

    def _make_table(self, output: Table) -> pd.DataFrame:
        return output.make(self._table_maker)

    def _make_atoms(self, progress: Progress) -> Atoms:
        return Atoms.of_image(self.frame, self.options, self.earlier_atoms, progress)


@usual_errors
def analyze_image(source: PlanarSource, progress: Progress, previous: PlanarResult | None = None) -> ImageResult:
    """`previous` is a result for the same image, whose steps are kept up to the first that an option changes."""
    source = replace(source, image=read(source.image))
    options, geometry = source.options, source.geometry
    earlier = previous if isinstance(previous, ImageResult) else None

    def kept(step: Step) -> ShortRange | None:
        return earlier.steps if earlier and source.shares(step, earlier.source) else None

    progress(0, "Finding the lattice")
    prepared = steps.image if (steps := kept(Step.PIXELS)) else cut(source.image, options.mask, geometry).prepared()
    survey = (
        steps.plan.survey
        if (steps := kept(Step.LATTICE))
        else learn_lattice(learning_pixels(source, prepared), options)
    )
    progress(0.3, "Synchrosqueezing")
    if earlier and (steps := kept(Step.TRANSFORM)):
        found = ImageResult(source, steps, left_out=earlier.left_out)
    else:
        found = ImageResult(source, start(prepared, survey, options, geometry.square_shape))
    progress(1, "Synchrosqueezing")
    _ = found.frame  # a reference region without crystal is refused now
    return found
