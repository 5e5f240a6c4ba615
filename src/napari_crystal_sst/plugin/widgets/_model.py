"""Model: the mean cell, and what it leaves of the image."""

from typing import Any

import numpy as np

from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import Stage, offered
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import model_lines
from napari_crystal_sst.analysis.results._unit_cell import UnitCell
from napari_crystal_sst.analysis.results._words import describe
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._plot import SECOND, Plot
from napari_crystal_sst.plugin.parts._stage import StagePanel, map_choices, warnings_about


class ModelWidget(StagePanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        tip = "The fitted model, or the image less it. Both are in the image's own units."
        maps = map_choices(reversed(offered(Stage.MODEL)))
        self._shown = _controls.combo("Show", tip, lambda _: maps, name="show_map")
        self._shown.changed.connect(lambda: self._on_run() if self._found else None)
        self._plot = Plot(self._viewer, 240, "The mean cell of the largest stretch of crystal, with its edges a and b.")
        self._add(self._form(self._image, self._shown))
        self._add_run()
        self._add(self._report, self._plot)
        self._start()

    def _layers_wanted(self) -> tuple[tuple[str, ...], set[str]]:
        return tuple(output.name for output in offered(Stage.MODEL)), {self._shown.value}

    def _refresh(self) -> None:
        self._plot.hide()
        super()._refresh()

    def _describe(self, found: Result) -> str:
        if found.findings.fit is None:
            return "This analysis was saved before there was a model: duplicate the image, and run on the copy."
        self._draw(found.findings.fit.unit_cell, found.nm)
        hint = "A residual of mere noise confirms the result. Atoms in it mean defects, dirt or a changed motif."
        lines = [f"Cell: {describe(found.lattice, found.nm)}.", *model_lines(found), hint]
        return "\n".join(lines + warnings_about(found, Topic.MODEL))

    def _draw(self, cell: UnitCell, nm: float | None) -> None:
        (rows, cols), (top, left), unit = cell.picture.shape, cell.origin, nm or 1
        extent = np.array([-left - 0.5, cols - left - 0.5, top - rows + 0.5, top + 0.5]) * unit / cell.zoom
        axes = self._plot.axes(xlabel="nm" if nm else "px")
        axes.imshow(cell.picture, cmap="gray", extent=tuple(extent))
        a, b = np.multiply(cell.a, unit), np.multiply(cell.b, unit)
        axes.plot(*np.transpose([a, a + b, b]), color=SECOND, linewidth=0.6)
        for name, edge, other in (("a", a, b), ("b", b, a)):
            axes.annotate(
                "", tuple(edge), (0, 0), arrowprops={"arrowstyle": "->", "color": SECOND, "shrinkA": 0, "shrinkB": 0}
            )
            beside = 0.6 * edge - 0.13 * np.hypot(*a) * other / np.hypot(*other)
            axes.text(beside[0], beside[1], name, color=SECOND, ha="center", va="center", style="italic")
        self._plot.finish()
