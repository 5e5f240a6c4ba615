"""What all widgets share: a scrolling form, progress with Cancel, a message, and an image layer's session."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from magicgui.widgets import Container, Label, ProgressBar, PushButton, Widget
from napari.layers import Layer
from qtpy import QtCore, QtWidgets

from napari_crystal_sst._errors import InputError, sentence
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.inputs._source import PlanarSource, Source
from napari_crystal_sst.plugin._jobs import Jobs
from napari_crystal_sst.plugin._messages import for_the_window
from napari_crystal_sst.plugin._session import Session
from napari_crystal_sst.plugin.layers import _drawn, _results
from napari_crystal_sst.plugin.parts import _controls


def paragraph(name: str) -> Label:
    label = Label(name=name)
    label.native.setWordWrap(True)
    label.native.setTextInteractionFlags(QtCore.Qt.TextInteractionFlag.TextSelectableByMouse)
    label.native.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Minimum)
    return label


class _Scroller(QtWidgets.QScrollArea):
    """Asks for its content's height, and gives way on a small screen or beside other docks."""

    def sizeHint(self) -> QtCore.QSize:
        content = self.widget()
        return QtCore.QSize(320, max(content.sizeHint().height() + 8 if content else 0, 150))

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        timer = QtCore.QTimer(self)  # a child, so that it cannot fire once this is deleted
        timer.setSingleShot(True)
        timer.timeout.connect(self._share_height)
        timer.start(0)

    def _share_height(self) -> None:
        """Qt gives a new dock only what the others leave, which can hide its Run button."""
        dock: Any = self
        while dock is not None and not isinstance(dock, QtWidgets.QDockWidget):
            dock = dock.parentWidget()
        window = dock.parentWidget() if dock is not None else None
        if isinstance(window, QtWidgets.QMainWindow):
            area = window.dockWidgetArea(dock)
            docks = [
                d
                for d in window.findChildren(QtWidgets.QDockWidget)
                if d.isVisible() and window.dockWidgetArea(d) == area
            ]
            window.resizeDocks(
                docks,
                [d.sizeHint().height() + (100 if d is dock else 0) for d in docks],
                QtCore.Qt.Orientation.Vertical,
            )


class Panel(Container):
    """Its controls are attributes of it, by their names."""

    def __init__(self, viewer: Any, host: Any = None) -> None:
        """`host` is the panel that this is a tab of."""
        super().__init__(labels=False)
        self._host = host
        # napari's proxy wraps each layer anew, and sessions and links know layers by identity.
        self._viewer = getattr(viewer, "__wrapped__", viewer)
        self._parts: dict[str, Any] = {}
        self._watched: list[Jobs] = []
        self.margins = (0, 0, 0, 0)
        body = QtWidgets.QWidget()
        self._column = QtWidgets.QVBoxLayout(body)
        self._column.setContentsMargins(6, 4, 6, 4)
        self._column.setSpacing(5)
        self._column.addStretch()
        scroller = self._scroller = _Scroller()
        scroller.setWidget(body)
        scroller.setWidgetResizable(True)
        scroller.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        scroller.setMinimumWidth(310)
        self.native.layout().addWidget(scroller)
        self.native.setSizePolicy(QtWidgets.QSizePolicy.Policy.Preferred, QtWidgets.QSizePolicy.Policy.Expanding)

        self._bar = ProgressBar(name="progress", min=0, max=100, tooltip="How much of the work is done, in percent.")
        cancel = PushButton(name="cancel", text="Cancel", tooltip="Stop the work, and keep the last results.")
        cancel.clicked.connect(self._on_cancel)
        self._busy = _controls.row(self._bar, cancel, name="busy")
        self._message = paragraph("message")
        self.native.destroyed.connect(lambda: self._release())

    def __getattr__(self, name: str) -> Any:
        parts = self.__dict__.get("_parts", {})
        return parts[name] if name in parts else super().__getattr__(name)

    @property
    def is_in_use(self) -> bool:
        """Whether it is the tab in front, or a dock that has not been closed."""
        if self._host is not None:
            return self._host.is_in_use and self._host.current_tab is self
        return self.native.parent() is not None or self.native.isVisible()

    def go_to(self, name: str) -> Any:
        """Another widget, by its name in the menus: as a tab if this is one, and else as a dock."""
        if self._host is not None:
            return self._host.go_to(name)
        return self._viewer.window.add_plugin_dock_widget("napari-crystal-sst", name)[1]

    def _know(self, widget: Widget) -> None:
        self._parts[widget.name] = widget
        for child in widget if isinstance(widget, Container) else ():
            self._know(child)

    def _form(self, *widgets: Widget) -> Container:
        form: Container = Container()
        form.extend(widgets)  # unlike the constructor, this lines the labels up
        form.margins = (0, 0, 0, 0)
        form.native.layout().setSpacing(3)
        self._know(form)
        self._parts[f"form {len(self._parts)}"] = form  # keeps it alive
        return form

    def _add(self, *parts: Any) -> None:
        """Append magicgui or Qt widgets."""
        for part in parts:
            if isinstance(part, Widget):
                self._know(part)
            self._column.insertWidget(self._column.count() - 1, getattr(part, "native", part))

    def _add_folded(self, *widgets: Widget) -> None:
        options = self._form(*widgets)

        def toggle() -> None:
            options.visible = opened = options.native.isHidden()
            fold.text = "▾ Advanced" if opened else "▸ Advanced"

        fold = _controls.button("advanced", "▸ Advanced", "Options that most images do not need.", toggle)
        fold.native.setStyleSheet("text-align: left; background: transparent")
        self._add(fold, options)
        options.visible = False

    def _add_status(self) -> None:
        self._add(self._busy, self._message)
        self._busy.visible = self._message.visible = False

    def _watch(self, *jobs: Jobs) -> None:
        for old in self._watched:
            old.progressed.disconnect(self._on_progress)
            old.ended.disconnect(self._on_ended)
        self._watched = list(jobs)
        for new in jobs:
            new.progressed.connect(self._on_progress)
            new.ended.connect(self._on_ended)

    def _release(self) -> None:
        """Qt has deleted the widget; nothing may call into it again."""
        self._watch()

    def _on_cancel(self) -> None:
        for jobs in self._watched:
            jobs.cancel()

    def _on_progress(self, done: float, message: str) -> None:
        self._busy.visible = True
        self._bar.native.setValue(round(done * self._bar.native.maximum()))
        self._bar.native.setFormat(message)
        self._bar.native.setTextVisible(True)

    def _on_ended(self, problem: str) -> None:
        self._busy.visible = any(jobs.busy for jobs in self._watched)
        self._say(problem)

    def _say(self, text: str, problem: bool = True) -> None:
        self._message.native.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self._message.value = for_the_window(text)
        self._message.native.setStyleSheet("color: #e5534b" if problem and text != "Cancelled." else "")
        self._message.visible = bool(text)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._say(sentence(error))


class ImagePanel(Panel):
    """A panel for the session of one image layer. A tab leaves the choice of image, and the runs, to its host."""

    #: What it works on.
    KINDS: ClassVar[tuple[type[Source], ...]] = (PlanarSource,)

    def __init__(self, viewer: Any, host: Any = None) -> None:
        super().__init__(viewer, host)
        #: The chosen layer's session; and the same, if it is of a kind that this panel works on.
        self._of_layer: Session | None = None
        self._session: Session | None = None
        self._side = Jobs()  # for work of its own beside the analysis
        self._image = _controls.combo(
            "Image", "The image, movie, volume or points to work on.", self._images, name="image"
        )
        self._know(self._image)

    def _images(self, _: Any) -> list[tuple[str, Layer]]:
        layers = [layer for layer in self._viewer.layers if _results.is_source(layer) and (PointsSource,) != self.KINDS]
        clouds = [layer for layer in self._viewer.layers if _results.is_cloud(layer) and PointsSource in self.KINDS]
        return [(layer.name, layer) for layer in (*clouds, *layers)]

    def _add_form(self, *widgets: Widget) -> None:
        """Headed by the choice of image."""
        self._add(self._form(self._image, *widgets) if self._host is None else self._form(*widgets))

    def _start(self) -> None:
        """Call last in __init__."""
        events = self._viewer.layers.events
        self._layer_events = events.inserted, events.removed, events.renamed
        for event in self._layer_events:
            event.connect(self._on_layers)
        if self._host is not None:
            self.take_image(self._host.image.value)
        elif sources := self._image.choices:
            analysed = [layer for layer in sources if layer and _results.link_of(layer) and layer.visible]
            active = self._viewer.layers.selection.active
            self._image.value = active if active in sources else (analysed or sources)[-1]
        self._image.changed.connect(self._on_image)
        self._on_image()

    def take_image(self, layer: Layer | None) -> None:
        self._image.reset_choices()
        if layer in self._image.choices:
            self._image.value = layer

    def go_to(self, name: str) -> Any:
        other = super().go_to(name)
        other.take_image(self._image.value)
        return other

    def _release(self) -> None:
        super()._release()
        for event in getattr(self, "_layer_events", ()):
            event.disconnect(self._on_layers)
        self._follow_kind(None)
        self._listen(None)

    def _on_layers(self, event: Any) -> None:
        for part in self._parts.values():
            if hasattr(part, "choices") and part.name != "show_map":  # that follows the view
                part.reset_choices()
        if event.type == "inserted" and _results.was_opened(event.value) and event.value in self._image.choices:
            self._image.value = event.value
        self._on_image()

    def _listen(self, session: Session | None) -> None:
        for sender, join in ((self._session, "disconnect"), (session, "connect")):
            if sender is not None:
                getattr(sender.changed, join)(self._on_changed)
                getattr(sender.staleness_changed, join)(self._on_view)
                getattr(sender.stack.shown_changed, join)(self._on_view)
        self._session = session

    def _follow_kind(self, session: Session | None) -> None:
        if session is not self._of_layer:
            for sender, join in ((self._of_layer, "disconnect"), (session, "connect")):
                if sender is not None:
                    getattr(sender.kind_changed, join)(self._on_kind)
            self._of_layer = session

    def _on_kind(self) -> None:
        self._on_image()
        self._on_changed()

    def _on_image(self) -> None:
        layer = self._image.value
        session = Session.of(self._viewer, layer) if layer is not None and layer in self._viewer.layers else None
        self._follow_kind(session)
        session = session if session is not None and session.kind in self.KINDS else None
        if session is self._session and self._watched:
            return
        if session is not None and self._watched and self._host is None:
            session.focus()
        self._listen(session)
        self._forget()
        self._watch(self._side, *([session.jobs] if session and self._host is None else []))
        self._on_ended("")
        self._on_changed()

    def _need_session(self) -> Session:
        if self._session is None and self._of_layer is not None:
            if self._of_layer.kind is not PlanarSource:
                raise InputError("This works on images and movies, not on a volume or points: use Analyze crystal.")
            raise InputError("This works on volumes, and the image has only two axes: choose a stack.")
        if self._session is None and (PointsSource,) == self.KINDS:
            raise InputError(
                "There is no Points layer: open a file of coordinates, or a sample from File > Open Sample."
            )
        if self._session is None:
            raise InputError("There is no image: open a micrograph, or a sample from File > Open Sample.")
        return self._session

    @property
    def _found(self) -> Any:
        """A result of one of its `KINDS`, or None."""
        return self._session.found if self._session else None

    @property
    def _nm(self) -> float | None:
        return self._session.nm if self._session else None

    def _on_changed(self) -> None:
        """A tab behind another waits until it comes to the front."""
        if self._host is None or self._host.current_tab is self:
            self._refresh()
            self._on_view()

    def _forget(self) -> None:
        """Another image is chosen, to which nothing of the last one's belongs."""

    def _refresh(self) -> None:
        """The session, or its results, have changed."""

    def _on_view(self) -> None:
        """Another map is on view, or the results have gone stale."""

    def _new_shapes(self, name: str, mode: str = "add_rectangle", colour: str = "yellow") -> Layer | None:
        with self._reporting():
            session = self._need_session()
            layer = _drawn.draw(self._viewer, session.layer, session.drawn, name, mode, colour)
            session.drawn.add(layer)
            return layer
        return None
