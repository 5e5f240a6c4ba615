"""Phases: find every lattice, and choose the one that the other widgets work on."""

import html
from typing import Any

from matplotlib.colors import to_hex

from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import INTERFACES, PHASE_TABLE, PHASES, Stage, offered
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._summary import phase_lines
from napari_crystal_sst.analysis.results._words import length
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import paragraph
from napari_crystal_sst.plugin.parts._stage import StagePanel

_LONGEST_INTERFACES = 5


class PhasesWidget(StagePanel):
    ACTION, TOPICS = "Find the phases", (Topic.PHASES, Topic.MODEL)
    TABLE = PHASE_TABLE

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        tip = "The phase that the maps, the tables and the other widgets show, or all of them at once."
        self._phase = _controls.combo("Work on", tip, self._phases, name="phase")
        self._phase.changed.connect(self._on_phase)
        shown = (
            []
            if host is not None
            else [self._map_menu(lambda: offered(Stage.PHASES), "The labels; and of stacked sheets, their twist.")]
        )
        self._leave = _controls.button(
            "leave", "Back to one lattice", "Analyse the commonest lattice alone.", self._on_leave
        )
        self._legend = paragraph("legend")
        self._add_form(self._phase, *shown)
        self._add_run()
        self._add(self._legend, self._report, self._leave)
        self._start()

    @property
    def _set(self) -> PlanarResult | None:
        whole: Any = self._session and self._session.whole
        return whole if whole and whole.phases else None

    def _phases(self, _: Any) -> list[tuple[str, int]]:
        kinds = [phase.lattice.kind.replace("_", " ") for phase in self._set.phases] if self._set else []
        return [
            ("all phases at once", 0),
            *((f"phase {number}, {kind}", number) for number, kind in enumerate(kinds, 1)),
        ]

    def _launch(self) -> None:
        session = self._need_session()
        session.set(all_phases=True, sites=None)
        session.run(
            show=["misfit"] if self._set is None else ["misfit", PHASES.name],
            add=[PHASES.name],
            first=self._set is None,
        )

    def _on_phase(self, phase: int) -> None:
        if self._set is not None and self._session is not None and phase != self._session.phase:
            self._session.phase = phase
            self._session.run()

    def _on_leave(self) -> None:
        with self._reporting():
            self._need_session().set(all_phases=False)
            self._need_session().run(first=True)

    def _refresh(self) -> None:
        with self._phase.changed.blocked():
            self._phase.reset_choices()
            self._phase.value = self._session.phase if self._session and self._set else 0
        self._leave.visible, self._legend.value = self._set is not None, ""
        super()._refresh()

    def _describe(self, found: PlanarResult) -> str:
        if (whole := self._set) is None:
            return "One lattice is analysed. Others may lie beside it, or on top of it."
        lines, colours = phase_lines(whole), _colours.categories(len(whole.phases))
        self._legend.value = "".join(
            f"<p style='margin:3px 0'><span style='color:{to_hex(colour)}'>■</span> {html.escape(line)}</p>"
            for colour, line in zip(colours, lines, strict=False)
        )
        interfaces = [
            f"{x.phase_a} to {x.phase_b}, {length(x.length, whole.nm, 3)}: {x.planes_a} meets {x.planes_b} "
            f"at {abs(x.misorientation):.1f}°, with a misfit of {x.misfit:+.1%}."
            for x in whole.table(INTERFACES).nlargest(_LONGEST_INTERFACES, "length").itertuples()
        ]
        return "\n".join([*lines[len(colours) :], *interfaces])
