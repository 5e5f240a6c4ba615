"""Line profile: maps along a drawn line, with their error bars."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Layer, Shapes
from qtpy.QtWidgets import QFileDialog

from napari_crystal_sst._atomic import any_file, atomically
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import as_micrograph
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.export import _figure
from napari_crystal_sst.export._csv import write_csv
from napari_crystal_sst.plugin.layers import _inputs, _results
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import ImagePanel
from napari_crystal_sst.plugin.parts._plot import Plot
from napari_crystal_sst.views._catalogue import STRAINS
from napari_crystal_sst.views._profile import IMAGE, SHIFTS, as_shown, draw_profile, offered_profiles, profile

_BAND = "#ffea0066"


class ProfileWidget(ImagePanel):
    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        self._maps = _controls.checklist("Maps", "Click a map to plot it, or to drop it.", self._offered, name="maps")
        self._line = _controls.combo(
            "Line", "The last line in this Shapes layer is followed.", self._lines, name="line"
        )
        draw = _controls.button("draw", "Draw", "Add a Shapes layer, and drag a line on the image.", self._on_draw)
        tip = "Average over this distance across the line. The line is drawn as wide."
        self._width = _controls.spin("Width", tip, 0, 1e6, 0.01, name="line_width", value=1)
        self._unit: float | None = None
        saves = (
            _controls.button("save", "Save the table…", "Write a CSV, with the line's ends and width.", self._on_save),
            _controls.button("save_plot", "Save the plot…", "Write it as PNG, PDF or SVG.", self._on_save_plot),
        )
        self._plot = Plot(
            self._viewer, 210, "The maps against the distance from the line's start. Bands are error bars."
        )
        self._table: pd.DataFrame | None = None
        self._followed: Shapes | None = None
        for widget in (self._maps, self._line, self._width):
            widget.changed.connect(self._replot)
        self._viewer.dims.events.current_step.connect(self._replot)
        self._add_form(_controls.row(self._line, draw, label="Line", name="line_row"), self._width, self._maps)
        self._add_status()
        self._add(self._plot, _controls.row(*saves, name="saves"))
        self._start()

    def _release(self) -> None:
        super()._release()
        self._viewer.dims.events.current_step.disconnect(self._replot)
        self._follow(None)

    def _offered(self, _: Any) -> list[tuple[str, str]]:
        maps = sorted(offered_profiles(self._found), key=lambda output: output not in STRAINS)
        of_atoms = [(title, name) for name, title in SHIFTS.items() if self._found and self._found.has_atoms]
        return [*((output.title, output.name) for output in maps), ("Image", IMAGE), *of_atoms]

    def _lines(self, _: Any) -> list[tuple[str, Layer | None]]:
        drawn = [layer for layer in self._viewer.layers if isinstance(layer, Shapes) and not _results.link_of(layer)]
        return [(layer.name, layer) for layer in drawn]

    def _on_draw(self) -> None:
        if (layer := self._new_shapes("Profile line", "add_line", _BAND)) is not None:
            self._line.value = layer

    def _follow(self, layer: Shapes | None) -> None:
        if self._followed is not None:
            self._followed.events.data.disconnect(self._replot)
        self._followed = layer
        if layer is not None:
            layer.events.data.connect(self._replot)

    def _refresh(self) -> None:
        with self._maps.changed.blocked(), self._width.changed.blocked():
            _controls.refill(self._maps)
            shown = self._session.stack.shown if self._session else ""
            if not self._maps.value or (self._maps.value == [IMAGE] and self._table is None):
                self._maps.value = [shown if shown in self._maps.choices else self._maps.choices[0]]
            pixels, self._unit = self._width.value / (self._unit or 1), self._nm
            self._width.value = pixels * (self._unit or 1)
            self._width.native.setSuffix(" nm" if self._unit else " px")
            self._width.native.setSingleStep(0.5 if self._unit else 5)
        self._replot()

    def _replot(self) -> None:
        session, shapes, names = self._session, self._line.value, list(self._maps.value)
        if shapes is not self._followed:
            self._follow(shapes)
        is_there = session is not None and session.is_alive and shapes is not None
        line = _inputs.last_line(shapes, session.layer) if session and is_there else None
        if session is None or line is None or not names:
            self._table = None
            self._plot.hide()
            self._say("Choose a map." if line else "Press Draw, and drag a line across the map.", problem=False)
            return
        found, image, width = self._found, as_micrograph(session.layer), max(self._width.value / (self._unit or 1), 1)
        self._show_width(shapes, line[0], width * np.abs(session.layer.scale[-2:]).min() / abs(shapes.scale[-1]))
        frame = session.current_frame()

        def work(_: Any) -> pd.DataFrame:
            return profile(found.source if found else PlanarSource.of(image, {}), found, names, line[1], width, frame)

        self._side.start(work, self._draw, finish_first=True)

    def _show_width(self, shapes: Shapes, index: int, width: float) -> None:
        widths = list(shapes.edge_width)
        widths[index] = max(width, np.ptp(shapes.data[index], axis=0).max() / 200)  # a hair would not show
        if widths != list(shapes.edge_width):
            shapes.edge_width = widths
            shapes.refresh()

    def _draw(self, table: pd.DataFrame) -> None:
        self._table = table
        self._plot.figure.clear()
        draw_profile(self._plot.figure, table, self._table_nm)
        self._plot.finish()

    @property
    def _table_nm(self) -> float | None:
        assert self._table is not None
        last = self._table.iloc[-1]
        return last["distance_nm"] / last["distance"] if "distance_nm" in last else None

    def _on_save(self) -> None:
        def write(table: pd.DataFrame, path: Path) -> None:
            with atomically(path, True, any_file) as unfinished:
                write_csv(as_shown(table, self._table_nm), unfinished)

        self._save("profile.csv", "CSV (*.csv)", write)

    def _on_save_plot(self) -> None:
        def write(table: pd.DataFrame, path: Path) -> None:
            _figure.save(partial(_figure.profile_figure, table, self._table_nm), path, True)

        self._save("profile.pdf", "Figures (*.pdf *.svg *.png)", write)

    def _save(self, name: str, kinds: str, write: Callable[[pd.DataFrame, Path], None]) -> None:
        """The dialog asks before a file is replaced."""
        with self._reporting():
            if self._table is None:
                raise InputError("There is no profile to save: draw a line first.")
            if chosen := QFileDialog.getSaveFileName(self.native, "Save the profile", name, kinds)[0]:
                write(self._table, Path(chosen))
                self._say(f"Saved {chosen}", problem=False)
