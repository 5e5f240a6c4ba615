"""Line profile: maps along a drawn line, with their error bars."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from napari.layers import Shapes
from qtpy.QtWidgets import QFileDialog

from napari_crystal_sst._atomic import any_file, atomically
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import as_micrograph
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.export import _figure
from napari_crystal_sst.export._csv import write_csv
from napari_crystal_sst.plugin.layers import _drawn, _results
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import ImagePanel
from napari_crystal_sst.plugin.parts._plot import Plot
from napari_crystal_sst.views._catalogue import STRAINS
from napari_crystal_sst.views._profile import IMAGE, SHIFTS, as_shown, draw_profile, offered_profiles, profile

_NONE = "none"


class ProfileWidget(ImagePanel):
    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        self._maps = _controls.checklist("Maps", "Click a map to plot it, or to drop it.", self._offered, name="maps")
        self._line = _controls.combo(
            "Line", "The last line in this Shapes layer is followed.", self._lines, name="line"
        )
        draw = _controls.button("draw", "Draw", "Then drag a line on the image.", self._on_draw)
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
        self._plotted: list[str] = []
        self._followed: Shapes | None = None
        for widget in (self._maps, self._line, self._width):
            widget.changed.connect(self._on_control)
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

    def _lines(self, _: Any) -> list[tuple[str, Any]]:
        drawn = [layer for layer in self._viewer.layers if isinstance(layer, Shapes) and not _results.link_of(layer)]
        return [(_NONE, _NONE), *((layer.name, layer) for layer in drawn)]

    def _on_draw(self) -> None:
        if (layer := self._new_shapes(_drawn.LINE, "add_line", _drawn.BAND)) is not None:
            self._line.value = layer

    def _follow(self, layer: Shapes | None) -> None:
        if layer is self._followed:
            return
        if self._followed is not None:
            self._followed.events.data.disconnect(self._replot)
        self._followed = layer
        if layer is not None:
            layer.events.data.connect(self._replot)

    def _on_layers(self, event: Any) -> None:
        with self._line.changed.blocked(), self._maps.changed.blocked():
            super()._on_layers(event)
        if event.type != "renamed" and isinstance(event.value, Shapes):
            self._on_changed()

    def _forget(self) -> None:
        with self._maps.changed.blocked(), self._width.changed.blocked():
            self._maps.value, self._width.value, self._unit = [], 1, None

    def _refresh(self) -> None:
        """From the image's own profile, if it has one."""
        session = self._session if self._session and self._session.is_alive else None
        own, shown = (session.profile, session.stack.shown) if session else (None, "")
        with self._maps.changed.blocked(), self._width.changed.blocked(), self._line.changed.blocked():
            _controls.refill(self._maps)
            self._line.reset_choices()
            self._line.value = own.layer() if own else _NONE
            maps = [name for name in (own.maps if own else self._maps.value) if name in self._maps.choices]
            if not maps or (maps == [IMAGE] and not (own and own.maps)):
                maps = [shown if shown in self._maps.choices else self._maps.choices[0]]
            pixels, self._unit = own.width if own else self._width.value / (self._unit or 1), self._nm
            self._maps.value, self._width.value = maps, pixels * (self._unit or 1)
            self._width.native.setSuffix(" nm" if self._unit else " px")
            self._width.native.setSingleStep(0.5 if self._unit else 5)
        self._replot()

    def _on_control(self) -> None:
        if (session := self._session) is None or not session.is_alive:
            return
        if isinstance(shapes := self._line.value, Shapes):
            own = _drawn.follow(shapes, session.layer, self._viewer.layers)
            own.width, own.maps = max(self._width.value / (self._unit or 1), 1), tuple(self._maps.value)
            session.drawn.add(shapes)
        elif session.profile:
            session.profile.images.discard(session.layer)
        self._replot()

    def _replot(self) -> None:
        session, names = self._session if self._session and self._session.is_alive else None, list(self._maps.value)
        own, line = (session.profile, session.line) if session else (None, None)
        self._follow(own and own.layer())
        if not (session and own and line and names):
            self._side.cancel()
            self._table = None
            self._plot.hide()
            self._say("Choose a map." if line else "Press Draw, and drag a line across the map.", problem=False)
            return
        own.show_width(session.layer)
        found, image, frame = self._found, as_micrograph(session.layer), session.current_frame()

        def work(_: Any) -> pd.DataFrame:
            source = found.source if found else PlanarSource.of(image, {})
            return profile(source, found, names, line.points, line.width, frame)

        self._side.start(work, partial(self._draw, names), finish_first=True)

    def _draw(self, names: list[str], table: pd.DataFrame) -> None:
        self._table, self._plotted = table, names
        self._plot.figure.clear()
        draw_profile(self._plot.figure, table, names, self._table_nm)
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
            _figure.save(partial(_figure.profile_figure, table, self._plotted, self._table_nm), path, True)

        self._save("profile.pdf", "Figures (*.pdf *.svg *.png)", write)

    def _save(self, name: str, kinds: str, write: Callable[[pd.DataFrame, Path], None]) -> None:
        """The dialog asks before a file is replaced."""
        with self._reporting():
            if self._table is None:
                raise InputError("There is no profile to save: draw a line first.")
            if chosen := QFileDialog.getSaveFileName(self.native, "Save the profile", name, kinds)[0]:
                write(self._table, Path(chosen))
                self._say(f"Saved {chosen}", problem=False)
