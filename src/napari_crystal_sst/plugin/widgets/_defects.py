"""Defects: filter them, list them, go to one, and correct them."""

from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import Table
from qtpy.QtWidgets import QStyledItemDelegate

from napari_crystal_sst.analysis.inputs._edits import Action
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._filtering import is_sure
from napari_crystal_sst.analysis.results._outputs import DEFECTS, FAULTS
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._summary import corrections, motion_lines, tally
from napari_crystal_sst.analysis.results._words import length
from napari_crystal_sst.plugin.parts._editing import EditPanel, Tool
from napari_crystal_sst.views._catalogue import DEFECT_MARKS

#: A longer list is slow to fill and of no use to scroll; the exported table has them all.
_LISTED = 300
_TOOLS = {
    Action.DELETE_DEFECT: Tool("Delete", "Click a false defect."),
    Action.ADD_DEFECT: Tool(
        "Add", "Click a missed defect. Its Burgers vector is measured; with none, it is a vacancy."
    ),
}


class DefectsWidget(EditPanel):
    OPTIONS = ("defect_place", "min_strength", "min_confidence")
    ADDS, ACTION, TOPICS = (*DEFECT_MARKS, "tracks"), "Show the defects", (Topic.NOISE,)

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host, _TOOLS)
        self._table = Table(name="table", tooltip="The surest first; ✎ was added by hand. Click a row to go there.")
        self._table.read_only = True
        self._table.min_height = 200
        self._table.native.setItemDelegate(QStyledItemDelegate(self._table.native))  # magicgui's pads to four decimals
        self._table.native.verticalHeader().setDefaultSectionSize(22)
        self._table.native.verticalHeader().hide()
        self._table.native.cellClicked.connect(self._on_row)
        self._listed = pd.DataFrame()
        self._add_form(*self._option_widgets(), self._tool_row)
        self._add_run()
        self._add(self._report, self._table)
        self._start()

    def _on_option(self, name: str) -> None:
        """The filter costs nothing, and so acts at once."""
        was_fresh = self._session is not None and self._found is not None and not self._session.is_stale
        super()._on_option(name)
        if was_fresh and not self._syncing:
            self._on_run()

    def _refresh(self) -> None:
        self._table.visible = self._found is not None
        super()._refresh()

    def _describe(self, found: PlanarResult) -> str:
        defects, unit = found.table(DEFECTS), "nm" if found.nm else "px"
        ranks = [name for name in ("confidence", "strength") if name in defects]
        listed = self._listed = defects.nlargest(_LISTED, ranks[0])
        marks = listed.get("edited", pd.Series(False, listed.index)).map({True: " ✎", False: ""})
        burgers = (listed[["burgers_x", "burgers_y"]] * (found.nm or 1)).round(3 if found.nm else 1)
        columns = {
            "kind": listed["kind"] + marks.astype(str),
            **({"frame": listed["frame"]} if "frame" in listed else {}),
        }
        columns |= {f"bx, {unit}": burgers["burgers_x"], f"by, {unit}": burgers["burgers_y"]}
        self._table.value = pd.DataFrame(columns | {name: listed[name].round(2) for name in ranks}).to_dict("list")
        self._table.native.resizeColumnsToContents()
        is_core = defects["kind"] == "dislocation"
        counts = f"{tally(defects[is_core], 'dislocation')}. {tally(defects[~is_core], 'vacancy', 'vacancies')}."
        faults = found.table(FAULTS).head(5) if found.has(FAULTS) else pd.DataFrame()
        lines = [
            f"Fault {x.fault}: {x.kind}, {length(x.length, found.nm, 3)} long, "
            f"shifted by {length(x.shift_length, found.nm, 2)}{'' if sure else '; doubtful'}."
            for x, sure in zip(faults.itertuples(), is_sure(faults), strict=True)
        ]
        return "\n".join([counts, *motion_lines(found), *lines, *corrections(found)])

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
