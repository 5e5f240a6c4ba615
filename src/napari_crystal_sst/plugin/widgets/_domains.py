"""Domains: the parts of grains that have one motif, with the mean cell of each motif."""

from typing import Any

from matplotlib.patches import Rectangle

from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._outputs import DOMAIN_TABLE, DOMAINS, WALL_TABLE
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._summary import domain_lines, relation_words
from napari_crystal_sst.analysis.results._words import length
from napari_crystal_sst.plugin.parts._plot import Plot, draw_cell
from napari_crystal_sst.plugin.parts._stage import StagePanel

_LONGEST_WALLS, _IN_A_ROW, _ROW_HEIGHT = 5, 2, 150


class DomainsWidget(StagePanel):
    ADDS, ACTION = ("walls", DOMAINS.name), "Show the domains"
    TABLE = DOMAIN_TABLE

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        self._cells = Plot(self._viewer, _ROW_HEIGHT, "The mean cell of each motif, framed in its domains' colour.")
        self._add_run()
        self._add(self._report, self._cells)
        self._start()

    def _refresh(self) -> None:
        self._cells.hide()
        super()._refresh()

    def _describe(self, found: PlanarResult) -> str:
        if not found.has(DOMAINS):
            return "This analysis was saved before there were domains: duplicate the image, and run on the copy."
        if not found.phases:
            self._draw(found)
        walls = [
            f"{x.domain_a} to {x.domain_b}: {relation_words(x)}; {length(x.length, found.nm, 3)} at {x.direction:.0f}°."
            for x in found.table(WALL_TABLE).nlargest(_LONGEST_WALLS, "length").itertuples()
        ]
        if not walls:
            return "No wall was found: each grain has one motif, or changes it only gradually."
        return "\n".join([*domain_lines(found), *([] if found.source.is_movie else walls)])

    def _draw(self, found: PlanarResult) -> None:
        assert found.findings.fit is not None
        cells = found.findings.fit.motif_cells or (found.findings.fit.unit_cell,)
        colours, rows = (
            _colours.categories(found.table(DOMAIN_TABLE)["motif"].to_numpy().max(initial=1)),
            -(-len(cells) // _IN_A_ROW),
        )
        self._cells.figure.clear()
        self._cells.setFixedHeight(rows * _ROW_HEIGHT)
        for number, (cell, colour) in enumerate(zip(cells, colours, strict=False), 1):
            axes = self._cells.figure.add_subplot(rows, min(len(cells), _IN_A_ROW), number)
            draw_cell(axes, cell, found.nm)
            axes.set(title=f"Motif {number}", xlabel="", xticks=[], yticks=[])
            axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, fill=False, color=colour, linewidth=7))
        self._cells.finish()
