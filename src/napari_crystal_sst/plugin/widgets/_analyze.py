"""Analyze crystal: one button for everything, and a tab for each step."""

from importlib import import_module
from typing import Any

from napari.layers import Image
from qtpy import QtWidgets

from napari_crystal_sst._micrograph import as_micrograph
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import offered
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.plugin._warming import warm_up
from napari_crystal_sst.plugin.parts import _controls, _tabs
from napari_crystal_sst.plugin.parts._panel import ImagePanel, Panel
from napari_crystal_sst.plugin.parts._stage import StagePanel

_AUTOMATIC = "automatic"


class AnalyzeWidget(StagePanel):
    OPTIONS = ("lattice", "refine", "window", "algorithm", "mask", "reference")
    TOPICS, KINDS = tuple(Topic), (PlanarSource, VolumeSource, PointsSource)

    def __init__(self, napari_viewer: Any) -> None:
        warm_up()
        super().__init__(napari_viewer)
        self._pixel_size = _controls.pixel_size("uncalibrated", "It sets the layer's scale.")
        self._known_size: Any = None  # the layer's, so that an untouched control never overrides it
        self._pixel_size.widgets[0].native.editingFinished.connect(self._on_pixel_size)
        shown = self._map_menu(offered, "The map that colours the image.", ("No map", ""))
        # What must stay in view stands above the tabs.
        tip = "Whether the stack's first axis is time, or depth."
        self._kind = _controls.combo(
            "Stack is", tip, lambda _: [("a movie", "movie"), ("a volume", "volume")], name="stack_is"
        )
        self._kind.changed.connect(self._on_stack_is)
        self._add_form(self._kind, shown)
        self._add_run()
        self._lift()
        self._tabs: dict[str, Panel] = {_tabs.HOME: self}
        self._tab_bar, self._pages, self._current = _tabs.TabBar(self.go_to), QtWidgets.QStackedWidget(), _tabs.HOME
        self._pages.addWidget(self._scroller)
        self.native.layout().addWidget(self._tab_bar)
        self.native.layout().addWidget(self._pages, 1)
        self.current_tab: Panel = self

        self._add(self._form(*self._pixel_size.widgets), self._report)
        self._add_folded(*self._option_widgets())
        self._start()

    @property
    def _chosen(self) -> str:
        """Its kind, as the tabs know it."""
        if self._session is None:
            return _tabs.NOTHING
        of_a_plane = _tabs.MOVIE if self._image.value.ndim == 3 else _tabs.IMAGE
        return {VolumeSource: _tabs.VOLUME, PointsSource: _tabs.POINTS}.get(self._session.kind, of_a_plane)

    def _lift(self) -> None:
        """Move all that has been added out of the scrolling part, to above it."""
        head = QtWidgets.QWidget()
        column = QtWidgets.QVBoxLayout(head)
        column.setContentsMargins(6, 4, 6, 0)
        column.setSpacing(4)
        while self._column.count() > 1:
            column.addWidget(self._column.itemAt(0).widget())  # type: ignore[union-attr]
        self.native.layout().insertWidget(0, head)

    def _on_stack_is(self, kind: str) -> None:
        if self._session is not None:
            self._session.set_kind(VolumeSource if kind == "volume" else PlanarSource)

    def go_to(self, name: str) -> Any:
        """A tab is built when it is first opened."""
        if name not in self._tabs:
            module = _tabs.TABS[name].module
            kind = getattr(import_module(f"{__package__}._{module}"), f"{module.capitalize()}Widget")
            self._tabs[name] = kind(self._viewer, host=self)
            self._pages.addWidget(self._tabs[name].native)
        tab = self.current_tab = self._tabs[name]
        self._pages.setCurrentWidget(self._scroller if tab is self else tab.native)
        self._current = name
        self._tab_bar.show_tabs(self._chosen, name)
        if isinstance(tab, ImagePanel):
            tab._on_changed()
        return tab

    def _on_image(self) -> None:
        before = self._session
        super()._on_image()
        for tab in self._tabs.values():
            if isinstance(tab, ImagePanel) and tab is not self:
                tab.take_image(self._image.value)
        has_opened = self._current == _tabs.OPEN and before is not self._session
        if has_opened or self._chosen not in _tabs.TABS[self._current].kinds:
            self.go_to(_tabs.home_of(self._chosen))
        self._tab_bar.show_tabs(self._chosen, self._current)
        with self._kind.changed.blocked():
            self._kind.value = "volume" if self._chosen == _tabs.VOLUME else "movie"
        self._kind.visible = isinstance(self._image.value, Image) and self._image.value.ndim == 3

    def _on_run(self) -> None:
        with self._reporting():
            self._apply_pixel_size()
            if isinstance(self.current_tab, StagePanel):  # what is typed there counts too
                self.current_tab._set_options(self.current_tab.OPTIONS)
            super()._on_run()

    def _launch(self) -> None:
        """A rerun leaves the view as the user set it."""
        session = self._need_session()
        is_first = not session.stack.maps
        chosen = self._shown.value if is_first and self._shown is not None else None
        session.run(show=[chosen] if chosen not in (None, "", _AUTOMATIC) else [], first=is_first)

    def _leading_choices(self) -> dict[str, str]:
        return {} if self._session and self._session.stack.maps else {_AUTOMATIC: "The most telling"}

    def _apply_pixel_size(self) -> bool:
        """Says whether that has changed."""
        session, size = self._need_session(), self._pixel_size.get()
        if size == self._known_size or session.kind is not PlanarSource:
            return False
        self._known_size = size
        session.set_pixel_size(size)
        session.changed.emit()
        return True

    def _on_pixel_size(self) -> None:
        with self._reporting():
            if self._session is not None and self._apply_pixel_size() and self._session.stack.layers:
                self._session.run()

    def _refresh(self) -> None:
        self._known_size = as_micrograph(self._session.layer).pixel_size if self._session else None
        self._pixel_size.set(self._known_size)
        super()._refresh()

    def _describe(self, found: Result) -> str:
        """Without the warnings, which stand above."""
        session = self._need_session()
        lines = [line for line in session.summary.splitlines() if not line.startswith("Warning")]
        if session.phase:
            lines.insert(0, f"Phase {session.phase} alone.")
        if session.frame is not None:
            lines.insert(0, f"Frame {session.frame} alone.")
        return "\n".join(lines)
