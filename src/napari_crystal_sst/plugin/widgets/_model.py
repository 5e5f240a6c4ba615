"""Model: the mean cell, and what it leaves of the image."""

from typing import Any

import numpy as np

from napari_crystal_sst.analysis.results._colours import SECOND
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import MODEL, RESIDUAL, Stage, offered
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._summary import model_lines
from napari_crystal_sst.analysis.results._unit_cell import UnitCell
from napari_crystal_sst.analysis.results._words import describe
from napari_crystal_sst.plugin.parts._plot import Plot, draw_cell
from napari_crystal_sst.plugin.parts._stage import StagePanel


class ModelWidget(StagePanel):
    ACTION, TOPICS = "Show the residual", (Topic.MODEL,)

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        tip = "The fitted model, or the image less it. Both are in the image's own units."
        shown = [] if host is not None else [self._map_menu(lambda: reversed(offered(Stage.MODEL)), tip)]
        self._plot = Plot(self._viewer, 240, "The mean cell of the largest stretch of crystal, with its edges a and b.")
        self._add_form(*shown)
        self._add_run()
        self._add(self._report, self._plot)
        self._start()

    def _layers_wanted(self) -> tuple[tuple[str, ...], set[str]]:
        key = MODEL.name if self._shown is not None and self._shown.value == MODEL.name else RESIDUAL.name
        return (), {key}

    def _refresh(self) -> None:
        self._plot.hide()
        super()._refresh()

    def _describe(self, found: PlanarResult) -> str:
        if found.findings.fit is None:
            return "This analysis was saved before there was a model: duplicate the image, and run on the copy."
        self._draw(found.findings.fit.unit_cell, found.nm)
        hint = "A residual of mere noise confirms the result. Atoms in it mean defects, dirt or a changed motif."
        return "\n".join([f"Cell: {describe(found.lattice, found.nm)}.", *model_lines(found), hint])

    def _draw(self, cell: UnitCell, nm: float | None) -> None:
        axes = self._plot.axes()
        a, b = draw_cell(axes, cell, nm)
        for name, edge, other in (("a", a, b), ("b", b, a)):
            axes.annotate(
                "", tuple(edge), (0, 0), arrowprops={"arrowstyle": "->", "color": SECOND, "shrinkA": 0, "shrinkB": 0}
            )
            beside = 0.6 * edge - 0.13 * np.hypot(*a) * other / np.hypot(*other)
            axes.text(beside[0], beside[1], name, color=SECOND, ha="center", va="center", style="italic")
        self._plot.finish()
