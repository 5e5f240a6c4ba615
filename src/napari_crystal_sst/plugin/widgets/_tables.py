"""Tables: grains, boundaries, domains, phases and defects, each row tied to its place on the canvas."""

from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Points

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.inputs._edits import Action, Edit
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.analysis.results._outputs import DEFECTS, FAULTS, OUTPUTS, Of, Table
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import count
from napari_crystal_sst.plugin.layers import _camera
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._editing import ClickPanel
from napari_crystal_sst.plugin.parts._rows import Rows
from napari_crystal_sst.views import _choosing
from napari_crystal_sst.views._catalogue import CHOSEN
from napari_crystal_sst.views._content import Content
from napari_crystal_sst.views._listing import TITLES, as_listed

_DELETIONS = {DEFECTS: Action.DELETE_DEFECT, FAULTS: Action.DELETE_FAULT}
#: A single defect is shown with at least so many of the screen's pixels to a lattice spacing.
_CLOSE = 12


class TablesWidget(ClickPanel):
    KINDS = PlanarSource, VolumeSource, PointsSource

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        self._which = _controls.combo("Table", "Those that have rows.", self._offered, name="table")
        self._which.changed.connect(self._refresh)
        self.rows = Rows()
        self.rows.setToolTip("Click a header to sort, a row to see it, or the image to find its row.")
        self.rows.chosen.connect(lambda position: self._highlight(position, goes_there=True))
        self._listed: tuple[Result, Table] | None = None
        copy = _controls.button("copy_table", "Copy", "Copy the table. Ctrl+C copies the selected rows.", self._on_copy)
        self._delete = _controls.button("delete_row", "Delete", "Delete the chosen one, as false.", self._on_delete)
        self._add_form(_controls.row(self._which, copy, self._delete, label="Table", name="table_row"))
        self.table_row.native.layout().setStretch(0, 1)
        if host is None:
            self._add_run()
        self._add(self._report, self.rows)
        if host is not None:  # beneath the rows, which would otherwise jump at each click
            self._add_status()
        self._column.setStretchFactor(self.rows, 1000)
        self._start()

    def _holder(self, table: Table) -> Any:
        """What only the set of phases has is listed whichever is chosen."""
        return self._session and (self._session.whole if table.of is Of.PHASES else self._found)

    def _offered(self, _: Any) -> list[tuple[str, str]]:
        held = {table: self._holder(table) for table in TITLES}
        rows = {table: len(found.table(table)) for table, found in held.items() if found and found.has(table)}
        return [(f"{TITLES[table]} ({number})", table.name) for table, number in rows.items() if number]

    def _launch(self) -> None:
        session = self._need_session()
        session.run(first=not session.stack.maps)

    def _refresh(self) -> None:
        self._sync_controls()
        _controls.refill(self._which)
        table: Any = OUTPUTS.get(self._which.value)
        listed = self._listed = (self._holder(table), table) if table else None
        if self.rows.put(as_listed(*listed) if listed else pd.DataFrame()):
            self._show(None)
        self._report.value, self._report.visible = "There are no results yet: press Run.", listed is None
        self._delete.visible = table in _DELETIONS and self._need_session().layer.ndim == 2 and self._is_planar

    @property
    def _is_planar(self) -> bool:
        return self._need_session().kind is PlanarSource

    def _need(self) -> tuple[Result, Table]:
        if self._listed is None:
            raise InputError("There is no table yet: press Run.")
        return self._listed

    def _on_copy(self) -> None:
        with self._reporting():
            self._need()
            self._say(f"Copied {count(self.rows.copy(), 'row')}.", problem=False)

    def _on_delete(self) -> None:
        with self._reporting():
            (found, table), position = self._need(), self.rows.position
            if position is None:
                raise InputError("No row is chosen: click one.")
            places = _choosing.places_of(found, table, position)
            self._need_session().edit(Edit(_DELETIONS[table], *places[len(places) // 2].tolist()), ())

    def _highlight(self, position: int, goes_there: bool) -> None:
        (found, table), session = self._need(), self._need_session()

        def show(places: np.ndarray) -> None:
            if (found, table) != self._listed:
                return
            self._show(_choosing.highlight(found, table, places))
            if goes_there and len(places) and (layer := session.stack.layers.get(CHOSEN)):
                close = _CLOSE / found.findings.lattice.spacing * _choosing.is_a_spot(table)
                _camera.go_to(self._viewer, layer, np.pad(places, ((0, 0), (layer.ndim - places.shape[1], 0))), close)

        self._side.start(lambda _: _choosing.places_of(found, table, position), show)

    def _show(self, highlight: Content | None) -> None:
        if (session := self._session) is not None and session.whole is not None and session.is_alive:
            session.stack.put(CHOSEN, highlight, session.whole, session.frame, True)
            session.stack.show(CHOSEN)

    def _on_event(self, event: Any) -> None:
        if self._listed is None or (place := self._place_of(event)) is None:
            return
        found, table = self._listed

        def choose(position: int | None) -> None:
            self.rows.choose(position)
            if position is None:
                self._show(None)
            else:
                self._highlight(position, goes_there=False)

        self._side.start(lambda _: _choosing.row_at(found, table, place), choose)

    def _place_of(self, event: Any) -> np.ndarray | None:
        """In the 3D view a click is a ray, and means the nearest of the points that it meets."""
        session = self._need_session()
        layers = [layer for layer in session.stack.layers.values() if layer.visible]
        if self._viewer.dims.ndisplay == 2 or session.layer.ndim == 2:
            place = np.array(session.layer.world_to_data(event.position))
            return place * session.layer.scale if session.kind is PointsSource else place[session.frame is not None :]
        ray = {"view_direction": event.view_direction, "dims_displayed": event.dims_displayed, "world": True}
        for layer in (layer for layer in reversed(layers) if isinstance(layer, Points)):
            if (index := layer.get_value(event.position, **ray)) is not None:
                return layer.data[index]
        self._say("In 3D, click a point or a line. To click a grain of a volume, go to its slices.", problem=False)
        return None
