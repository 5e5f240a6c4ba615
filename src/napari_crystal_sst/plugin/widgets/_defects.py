"""Defects: filter them, and correct them."""

from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.inputs._edits import Action, Edit
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._filtering import is_sure
from napari_crystal_sst.analysis.results._outputs import DEFECTS, FAULT_LINES, FAULTS
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._summary import corrections, motion_lines, tally
from napari_crystal_sst.analysis.results._words import length
from napari_crystal_sst.plugin.parts._editing import EditPanel, Tool
from napari_crystal_sst.views._catalogue import DEFECT_MARKS

#: In lattice spacings: a click within a defect's ring means the defect, and no fault that ends there.
_RING = 1.3
_TOOLS = {
    Action.DELETE_DEFECT: Tool("Delete", "Click a false defect or fault."),
    Action.ADD_DEFECT: Tool(
        "Add", "Click a missed defect. Its Burgers vector is measured; with none, it is a vacancy."
    ),
}


class DefectsWidget(EditPanel):
    OPTIONS = ("defect_place", "min_strength", "min_confidence")
    ADDS, ACTION, TOPICS = (*DEFECT_MARKS, "tracks"), "Show the defects", (Topic.NOISE,)
    TABLE = DEFECTS

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host, _TOOLS)
        self._add_form(*self._option_widgets(), self._tool_row)
        self._add_run()
        self._add(self._report)
        self._start()

    def _on_option(self, name: str) -> None:
        """The filter costs nothing, and so acts at once."""
        was_fresh = self._session is not None and self._found is not None and not self._session.is_stale
        super()._on_option(name)
        if was_fresh and not self._syncing:
            self._on_run()

    def _meant(self, edit: Edit) -> Edit:
        """Delete takes a fault too."""
        found, place = self._found, np.array([edit.row, edit.col])
        if edit.action != Action.DELETE_DEFECT or found is None or not found.has(FAULTS) or found.source.is_movie:
            return edit
        to_defect, to_fault = (
            np.linalg.norm(found.table(table)[["row", "col"]].to_numpy(float) - place, axis=1).min(initial=np.inf)
            for table in (DEFECTS, FAULT_LINES)
        )
        is_of_a_fault = to_defect > max(to_fault, _RING * found.lattice.spacing)
        return edit._replace(action=Action.DELETE_FAULT) if is_of_a_fault else edit

    def _describe(self, found: PlanarResult) -> str:
        defects = found.table(DEFECTS)
        is_core = defects["kind"] == "dislocation"
        counts = f"{tally(defects[is_core], 'dislocation')}. {tally(defects[~is_core], 'vacancy', 'vacancies')}."
        faults = found.table(FAULTS).head(5) if found.has(FAULTS) else pd.DataFrame()
        lines = [
            f"Fault {x.fault}: {x.kind}, {length(x.length, found.nm, 3)} long, "
            f"shifted by {length(x.shift_length, found.nm, 2)}{'' if sure else '; doubtful'}."
            for x, sure in zip(faults.itertuples(), is_sure(faults), strict=True)
        ]
        return "\n".join([counts, *motion_lines(found), *lines, *corrections(found)])
