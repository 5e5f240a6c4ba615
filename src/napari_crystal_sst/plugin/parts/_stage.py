"""What the widgets for the method's stages share: option controls, Run, Live and a report."""

import html
from collections.abc import Iterable
from typing import Any, ClassVar

from magicgui.widgets import CheckBox, PushButton, Widget
from qtpy import QtWidgets

from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import Map
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.plugin._session import Session
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import ImagePanel, paragraph


def as_html(text: str) -> str:
    """In a colour that reads in the dark theme and the light one."""
    lines = (html.escape(line) for line in text.splitlines())
    return "".join(
        f"<p style='margin:3px 0;{'color:#d9730d' * line.startswith('Warning')}'>{line}</p>" for line in lines
    )


def warnings_about(found: Result, *topics: Topic) -> list[str]:
    doubts = (doubt for doubt in found.findings.doubts if doubt.topic in topics)
    return [f"Warning: {doubt.sentence} {doubt.remedy}".strip() for doubt in doubts]


def map_choices(maps: Iterable[Map]) -> list[tuple[str, str]]:
    """For a menu: each map's title, with what its sign or its unit is, and its key."""
    notes = {output: f"+ is {output.sign}" if output.sign else output.unit.removeprefix("fraction") for output in maps}
    return [(output.title + f" ({note})" * bool(note), output.name) for output, note in notes.items()]


class StagePanel(ImagePanel):
    """A panel that sets some options and runs the analysis for some layers."""

    OPTIONS: ClassVar[tuple[str, ...]] = ()
    #: The layers that Run adds and shows.
    ADDS: ClassVar[tuple[str, ...]] = ()

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._syncing = False
        self._options = {name: _controls.control(name, self._viewer, self._new_shapes) for name in self.OPTIONS}
        for name, control in self._options.items():
            for widget in control.widgets:
                edited = getattr(widget.native, "editingFinished", None) if widget.widget_type == "LineEdit" else None
                (edited or widget.changed).connect(lambda *_, name=name: self._on_option(name))
        run = PushButton(
            name="run", text="Run", tooltip="Compute what is missing, and bring every result layer up to date."
        )
        run.clicked.connect(self._on_run)
        self._live = CheckBox(name="live", text="Live")
        self._live.tooltip = "Run again whenever a control changes. Of a movie, analyse only the frame in view."
        self._live.changed.connect(self._on_live)
        self._buttons = _controls.row(run, self._live, name="buttons")
        self._buttons.native.layout().setStretch(0, 1)
        self._report = paragraph("summary")
        self._correct = PushButton(name="correct_scan", text="Correct the scan…")
        self._correct.tooltip = "The scan shows as false strain. Open the widget that takes it out."
        self._correct.clicked.connect(self._on_correct)

    def _option_widgets(self) -> list[Widget]:
        return [widget for control in self._options.values() for widget in control.widgets]

    def _add_run(self) -> None:
        self._add(self._buttons)
        self._add_status()
        self._add(self._correct)
        self._correct.visible = False

    def _on_correct(self) -> None:
        _, widget = self._viewer.window.add_plugin_dock_widget("napari-crystal-sst", "Correct scan")
        widget.image.value = self._image.value

    def _layers_wanted(self) -> tuple[tuple[str, ...], set[str]]:
        return self.ADDS, set(self.ADDS)

    def _on_option(self, name: str) -> None:
        if self._syncing or self._session is None:
            return
        with self._reporting():
            self._session.settings[name] = self._options[name].get()
            if self._session.live:
                self._session.run(streaming=True)

    def _on_live(self) -> None:
        if not self._syncing and self._session is not None:
            self._session.live = self._live.value
            self._session.changed.emit()
            if self._session.live:
                self._on_run()

    def _on_run(self) -> None:
        with self._reporting():
            self._say("")
            session = self._need_session()
            session.settings |= {name: control.get() for name, control in self._options.items()}
            add, show = self._layers_wanted()
            session.run(add, self._to_show(session, show))

    def _to_show(self, session: Session, show: set[str]) -> set[str]:
        return show

    def _refresh(self) -> None:
        self._syncing = True
        try:
            if self._session is not None:
                self._live.value = self._session.live
                for name, control in self._options.items():
                    self._sync(control, self._session.settings[name])
                if "window" in self._options and self._found and self._session.settings["window"] is None:
                    self._options["window"].set(float(self._found.findings.window))  # the slider shows what was chosen
                    self._options["window"].set(None)
        finally:
            self._syncing = False
        report = self._describe(self._found) if self._found else self._session.summary if self._session else ""
        self._report.value = as_html(report)
        doubts = self._found.findings.doubts if self._found else ()
        self._correct.visible = any(doubt.topic == Topic.SCAN and doubt.sentence in report for doubt in doubts)

    @staticmethod
    def _sync(control: _controls.Control, value: Any) -> None:
        """Leave alone a control that the user has in hand."""
        focus = QtWidgets.QApplication.focusWidget()
        typing = isinstance(focus, QtWidgets.QLineEdit) and focus.isModified()
        dragging = isinstance(focus, QtWidgets.QAbstractSlider) and focus.isSliderDown()
        if not (
            (typing or dragging) and any(w.native is focus or w.native.isAncestorOf(focus) for w in control.widgets)
        ):
            control.set(value)

    def _describe(self, found: Result) -> str:
        """Show a new result, and return what to say of it."""
        return ""
