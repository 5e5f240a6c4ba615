"""Defects: filter them, list them, and go to one."""

from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import Table
from qtpy.QtWidgets import QStyledItemDelegate

from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import DEFECTS, FAULTS
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import length
from napari_crystal_sst.plugin.layers._contents import MARKS, PLACES, DefectFilter
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._stage import StagePanel, warnings_about

#: A longer list is slow to fill and of no use to scroll; the exported table has them all.
_LISTED = 300


class DefectsWidget(StagePanel):
    ADDS = MARKS

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        tip = "Show all defects, only the isolated ones, or only those that make up boundaries."
        self._place = _controls.combo("Where", tip, lambda _: PLACES, name="place")
        tip = "From 0 to 1: how clear a dislocation's Burgers circuit is, or how much of a vacancy's atom is missing."
        self._strength = _controls.spin("Least strength", tip, 0, 1, 0.05, name="strength")
        self._table = Table(name="table", tooltip="The strongest first; b is in pixels. Click a row to go there.")
        self._table.read_only = True
        self._table.min_height = 280
        self._table.native.setItemDelegate(QStyledItemDelegate(self._table.native))  # magicgui's pads to four decimals
        self._table.native.verticalHeader().setDefaultSectionSize(22)
        self._table.native.verticalHeader().hide()
        self._table.native.cellClicked.connect(self._on_row)
        self._listed = pd.DataFrame()
        for widget in (self._place, self._strength):
            widget.changed.connect(self._on_filter)
        self._add(self._form(self._image, self._place, self._strength))
        self._add_run()
        self._add(self._report, self._table)
        self._start()

    def _on_filter(self) -> None:
        if self._session is not None and not self._syncing:
            self._session.defect_filter = DefectFilter(self._place.value, self._strength.value)
            if self._found is not None:
                self._on_run()

    def _refresh(self) -> None:
        if self._session is not None:
            with self._place.changed.blocked(), self._strength.changed.blocked():
                self._place.value = self._session.defect_filter.place
                self._strength.value = self._session.defect_filter.strength
        self._table.visible = self._found is not None
        super()._refresh()

    def _describe(self, found: Result) -> str:
        defects = self._need_session().defect_filter(found.table(DEFECTS))
        self._listed = defects.nlargest(_LISTED, "strength")
        names = {"kind": "kind", "frame": "frame", "row": "row", "col": "col", "burgers_x": "bx", "burgers_y": "by"}
        shown = self._listed[[name for name in names if name in defects]].rename(columns=names).round(1)
        self._table.value = shown.assign(strength=self._listed["strength"].round(2)).to_dict("list")
        self._table.native.resizeColumnsToContents()
        cores = int((defects["kind"] == "dislocation").sum())
        hidden = len(found.table(DEFECTS)) - len(defects)
        lines = [f"Dislocations: {cores}. Vacancies: {len(defects) - cores}. Not shown: {hidden}."]
        faults = found.table(FAULTS).head(5) if found.has(FAULTS) else pd.DataFrame()
        lines += [
            f"Fault {x.fault}: {x.kind}, {length(x.length, found.nm, 3)} long, "
            f"shifted by ({x.shift_x:.1f}, {x.shift_y:.1f}) px."
            for x in faults.itertuples()
        ]
        return "\n".join(lines + warnings_about(found, Topic.NOISE))

    def _on_row(self, row: int, column: int) -> None:
        session, defect, found = self._need_session(), self._listed.iloc[row], self._found
        frame = [defect.get("frame", session.frame)] * (session.layer.ndim - 2)
        world = session.layer.data_to_world([*frame, defect["row"], defect["col"]])
        if frame:
            self._viewer.dims.set_point(self._viewer.dims.ndim - 3, world[0])
        camera = self._viewer.scene.camera
        camera.center = tuple(world[-2:])
        if found is not None:  # some 20 screen pixels for each atom
            camera.zoom = 20 / (found.lattice.spacing * np.abs(session.layer.scale[-2:]).min())
