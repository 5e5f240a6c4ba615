"""What the widgets for volumes and for points share: the summary, the key to the colours on view, and the options."""

from typing import Any

from magicgui.widgets import Widget

from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import ORIENTATION, offered
from napari_crystal_sst.export._slices import draw_upright
from napari_crystal_sst.plugin.layers._results import link_of
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._plot import Plot
from napari_crystal_sst.plugin.parts._stage import StagePanel

_KEY_HEIGHT = 135


class SolidPanel(StagePanel):
    TOPICS = tuple(Topic)

    def _build(self, controls: list[Widget], buttons: list[Widget]) -> None:
        """With these of its own. As a tab it leaves Show and Run to its host."""
        tip = "In three dimensions, a place's colour says which direction of the crystal lies along this axis."
        self._axis = _controls.combo("Colour along", tip, lambda _: ["z", "y", "x"], name="colour_axis")
        self._axis.changed.connect(self._on_axis)
        self._key, self._keyed = Plot(self._viewer, _KEY_HEIGHT, "What the colours on view mean."), list[Any]()
        if self._host is None:
            self._add_form(self._map_menu(offered, "What the colours show.", ("No map", "")), *controls, self._axis)
            self._add_run()
        else:
            self._add_form(*controls, self._axis)
            self._add_status()
        turn = _controls.button("turn", "Slices or 3D", "Switch the view, as napari's own button does.", self._on_turn)
        self._add(self._report, self._key, _controls.row(turn, *buttons, name="views"))
        self._add_folded(*self._option_widgets())
        self._start()

    def _launch(self) -> None:
        session = self._need_session()
        session.run(first=not session.stack.maps)

    def _on_axis(self, axis: str) -> None:
        if self._session is not None:
            self._session.variants |= dict.fromkeys((ORIENTATION.name, "atoms"), axis)
            if self._session.whole is not None:
                self._session.run(show=[ORIENTATION.name])

    def _on_turn(self) -> None:
        self._viewer.dims.ndisplay = 5 - self._viewer.dims.ndisplay

    def _refresh(self) -> None:
        if self._session is not None:
            with self._axis.changed.blocked():
                self._axis.value = self._session.variants.get(ORIENTATION.name) or "z"
        super()._refresh()

    def _on_view(self) -> None:
        super()._on_view()
        links = (
            [link_of(layer) for layer in self._session.stack.layers.values() if layer.visible] if self._session else []
        )
        legends = [link.content.legend for link in links if link and link.content and link.content.legend]
        if legends == self._keyed:
            return
        self._keyed = legends
        self._key.figure.clear()
        self._key.hide()
        if legends:
            for axes, legend in zip(self._key.figure.subplots(1, len(legends), squeeze=False)[0], legends, strict=True):
                draw_upright(axes, legend)
            self._key.finish()

    def _describe(self, found: Any) -> str:
        return "\n".join(line for line in self._need_session().summary.splitlines() if not line.startswith("Warning"))
