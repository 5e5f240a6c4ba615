"""What the widgets for the method's stages share: option controls, Run, Live, a report and the warnings."""

import html
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar

from magicgui.widgets import CheckBox, ComboBox, Widget
from qtpy import QtWidgets

from napari_crystal_sst.analysis.inputs._options import REGIONS, Options, Settings
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import ANGLE_ERROR, STRAIN_ERROR, Map, Table
from napari_crystal_sst.core.lattice._bravais import FRINGES
from napari_crystal_sst.plugin._session import Session
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import ImagePanel, paragraph
from napari_crystal_sst.plugin.parts._warnings import ORANGE, REMEDIES, Notice, Notices
from napari_crystal_sst.views._catalogue import ALWAYS, OF_A_VOLUME, can_show
from napari_crystal_sst.views._content import shown_unit, titled


def as_html(text: str) -> str:
    paragraphs = []
    for line in text.splitlines():
        colour = f"color:{ORANGE}" if line.startswith("Warning") else ""
        paragraphs.append(f"<p style='margin:3px 0;{colour}'>{html.escape(line)}</p>")
    return "".join(paragraphs)


class StagePanel(ImagePanel):
    """A panel that sets some options and runs the analysis for some layers."""

    SETTINGS: ClassVar[type[Settings]] = Options
    OPTIONS: ClassVar[tuple[str, ...]] = ()
    #: The layers that its button adds and shows, and what that button says in a tab.
    ADDS: ClassVar[tuple[str, ...]] = ()
    ACTION: ClassVar[str] = "Run"
    #: The table that a button beside that leads to.
    TABLE: ClassVar[Table | None] = None
    #: The warnings that it shows when it stands alone.
    TOPICS: ClassVar[tuple[Topic, ...]] = ()

    def __init__(self, viewer: Any, host: Any = None) -> None:
        super().__init__(viewer, host)
        self._syncing, self._problem = False, ""
        self._options = {
            name: _controls.control(self.SETTINGS, name, self._viewer, self._new_shapes) for name in self.OPTIONS
        }
        for name, control in self._options.items():
            for widget in control.widgets:
                edited = getattr(widget.native, "editingFinished", None) if widget.widget_type == "LineEdit" else None
                (edited or widget.changed).connect(lambda *_, name=name: self._on_option(name))
        tip = "Compute what is missing, and bring every result layer up to date."
        run = _controls.button("run", "Run" if host is None else self.ACTION, tip, self._on_run)
        self._live = CheckBox(name="live", text="Live")
        self._live.tooltip = (
            "Run again whenever a control or a region changes. Of a movie, analyse only the frame in view."
        )
        self._live.changed.connect(self._on_live)
        listing = [_controls.button("list_rows", "Table", "List them, to sort and copy.", self._on_table)]
        self._buttons = _controls.row(run, *listing * bool(self.TABLE), *[self._live] * (host is None), name="buttons")
        self._buttons.native.layout().setStretch(0, 1)
        self._report, self._notices = paragraph("summary"), Notices()
        self._shown: ComboBox | None = None

    def _option_widgets(self) -> list[Widget]:
        return [widget for control in self._options.values() for widget in control.widgets]

    def _add_run(self) -> None:
        self._add(self._buttons)
        self._add_status()
        self._add(self._notices)

    def _map_menu(self, maps: Callable[[], Iterable[Map]], tooltip: str, *more: tuple[str, str]) -> ComboBox:
        """The Show menu, which always names the map on view."""

        def choices(_: Any) -> list[tuple[str, str]]:
            whole, stack = (self._session.whole, self._session.stack) if self._session else (None, None)
            always = OF_A_VOLUME if self._session and self._session.kind is not PlanarSource else ALWAYS
            offered = [output for output in maps() if (can_show(whole, output) if whole else output in always)]
            entries = self._leading_choices()
            entries |= {output.name: titled(output.title, shown_unit(output.unit, self._nm)[1]) for output in offered}
            entries |= {key: title for title, key in more}
            if stack and stack.maps and stack.shown not in entries:
                entries[stack.shown] = stack.maps[stack.shown].name.partition(" · ")[0] if stack.shown else "No map"
            return [(title, key) for key, title in entries.items()]

        self._shown = _controls.combo("Show", tooltip, choices, name="show_map")
        self._shown.changed.connect(self._on_shown)
        return self._shown

    def _leading_choices(self) -> dict[str, str]:
        return {}

    def _listen(self, session: Session | None) -> None:
        """The map that was chosen for one image is not asked of the next."""
        if self._session is not None:
            self._session.settings_changed.disconnect(self._on_settings)
        if session is not None:
            session.settings_changed.connect(self._on_settings)
        super()._listen(session)
        if self._shown is not None and session is not None:
            with self._shown.changed.blocked():
                self._shown.native.clear()
                self._shown.reset_choices()

    def _on_shown(self, key: str) -> None:
        session = self._session
        if session is None or session.whole is None or key in self._leading_choices():
            return
        if key and key not in session.stack.layers:
            session.run(show=[key])
        else:
            session.stack.show(key)

    def _on_table(self) -> None:
        menu = self.go_to("Tables").table
        if self.TABLE and self.TABLE.name in menu.choices:
            menu.value = self.TABLE.name

    def show_errors(self) -> None:
        is_of_angle = self._need_session().stack.shown in ("angle", "orientation")
        self._need_session().run(show=[(ANGLE_ERROR if is_of_angle else STRAIN_ERROR).name])

    def _layers_wanted(self) -> tuple[tuple[str, ...], set[str]]:
        return self.ADDS, set(self.ADDS)

    def _set_options(self, names: Iterable[str]) -> None:
        """A bad value is refused here, and so cannot stop another widget."""
        values, session = {name: self._options[name].get() for name in names}, self._need_session()
        if session.kind.SETTINGS is not self.SETTINGS:
            return
        self.SETTINGS(**{name: value for name, value in values.items() if name not in REGIONS})
        with self._quietly():
            session.set(**{name: value for name, value in values.items() if value is not session.settings[name]})

    def _on_option(self, name: str) -> None:
        if self._syncing or self._session is None:
            return
        with self._reporting():
            self._set_options([name])
            is_undrawn = name in REGIONS and not len(getattr(self._session.settings[name], "data", [0]))
            if self._session.live and not is_undrawn:
                self._session.run(streaming=True)

    def _on_settings(self, names: tuple[str, ...]) -> None:
        """Or this widget's Run would put its own stale values back."""
        if not self._syncing:
            self._sync_controls(names)

    def _on_live(self) -> None:
        if not self._syncing and self._session is not None:
            self._session.live = self._live.value
            self._session.changed.emit()
            if self._session.live:
                self._on_run()

    def _on_run(self) -> None:
        with self._reporting():
            self._say("")
            self._set_options(self._options)
            self._launch()

    def _launch(self) -> None:
        self._need_session().run(*self._layers_wanted())

    def _on_ended(self, problem: str) -> None:
        super()._on_ended(problem)
        self._problem = problem
        self._on_view()

    def _on_progress(self, done: float, message: str) -> None:
        super()._on_progress(done, message)
        if self._problem:
            self._problem = ""
            self._say("")
        self._notices.put(self._current_notices())

    def _refresh(self) -> None:
        self._sync_controls()
        self._report.value = as_html(self._describe(self._found)) if self._found else ""

    def _sync_controls(self, names: Iterable[str] | None = None) -> None:
        if (session := self._session) is None:
            return
        with self._quietly():
            self._live.value = session.live
            if session.kind.SETTINGS is not self.SETTINGS:
                return
            own = {name: control for name, control in self._options.items() if names is None or name in names}
            for name, control in own.items():
                control.calibrate(session.nm)
                if not _is_in_hand(control):
                    control.set(session.settings[name])
            if "window" in own and self._found and session.kind is PlanarSource and not session.settings["window"]:
                own["window"].set(float(self._found.findings.window))  # the slider shows what was chosen
                own["window"].set(None)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """The controls and the session then do not answer each other."""
        self._syncing = True
        try:
            yield
        finally:
            self._syncing = False

    def _on_view(self) -> None:
        session = self._session
        if self._shown is not None and not (session and session.jobs.busy):
            _controls.refill(self._shown)
            if session is not None and session.stack.maps:
                with self._shown.changed.blocked():
                    self._shown.value = session.stack.shown
        self._notices.put(self._current_notices())

    def _current_notices(self) -> Iterator[Notice]:
        session = self._session
        if session is None or self._host is not None:
            return
        if f"'{FRINGES}'" in self._problem:
            yield Notice("If it shows one family of planes:", "Fringes", "Measure the fringes.", self._as_fringes)
        if self._problem.startswith(("No lattice", "No part")) and session.kind is PlanarSource:
            yield Notice("To see why:", "Spectrum", "Open Frequency band.", partial(self.go_to, "Frequency band"))
        if session.is_stale and not session.jobs.busy:
            text = "The results are stale: the image, a region or a setting has changed."
            yield Notice(text, "Update", "Bring them up to date.", session.run)
        for doubt in self._found.doubts if self._found else ():
            if doubt.topic in self.TOPICS:
                button, tooltip, action = REMEDIES[doubt.topic if session.kind is PlanarSource else Topic.FIELD]
                yield Notice(doubt.sentence, button, f"{doubt.remedy} {tooltip}".strip(), partial(action, self))

    def _as_fringes(self) -> None:
        self._need_session().set(lattice=FRINGES)
        self._sync_controls()
        self._on_run()

    def _describe(self, found: Any) -> str:
        """Show a new result, and return what to say of it."""
        return ""


def _is_in_hand(control: _controls.Control) -> bool:
    """Whether the user is typing in it, or dragging it."""
    focus = QtWidgets.QApplication.focusWidget()
    typing = isinstance(focus, QtWidgets.QLineEdit) and focus.isModified()
    dragging = isinstance(focus, QtWidgets.QAbstractSlider) and focus.isSliderDown()
    return (typing or dragging) and any(w.native is focus or w.native.isAncestorOf(focus) for w in control.widgets)
