"""Analyze crystal: one button for everything."""

from typing import Any

from magicgui.widgets import CheckBox, PushButton

from napari_crystal_sst.analysis.results._outputs import ANGLE_ERROR, BD, STRAIN_ERROR, offered
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.plugin._session import Session
from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.plugin.layers._contents import MAIN, MARKS
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._stage import StagePanel, map_choices

_MAPS = [*map_choices(output for output in offered() if output is not BD), ("Atoms only", "")]
_ERRORS = (STRAIN_ERROR.name, ANGLE_ERROR.name)
_COMPANIONS = {"angle": "bd", "grains": "boundaries"}


class AnalyzeWidget(StagePanel):
    OPTIONS = ("lattice", "refine", "window", "algorithm", "mask", "reference")
    ADDS = (*MAIN, *MARKS)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._pixel_size = _controls.pixel_size("uncalibrated", "It sets the layer's scale.")
        self._known_size: Any = None  # the layer's, so that an untouched control never overrides it
        self._pixel_size.widgets[0].native.editingFinished.connect(self._on_pixel_size)
        self._errors = CheckBox(name="error_maps", text="Add error maps")
        self._errors.tooltip = (
            "Add layers with one standard deviation of Angle, in degrees, and of strain, as a fraction."
        )
        tip = "The map that colours the image. Strain and Vol are fractions: 0.01 is 1 %."
        self._shown = _controls.combo("Show", tip, lambda _: _MAPS, name="show_map")
        self._shown.changed.connect(self._on_shown)

        options = self._form(*self._pixel_size.widgets, *self._option_widgets(), self._errors)
        fold = PushButton(name="advanced", text="▸ Advanced", tooltip="Options that most images do not need.")
        fold.native.setStyleSheet("text-align: left; background: transparent")

        def toggle() -> None:
            options.visible = opened = options.native.isHidden()
            fold.text = "▾ Advanced" if opened else "▸ Advanced"

        fold.clicked.connect(toggle)
        self._add(self._form(self._image, self._shown))
        self._add_run()
        self._add(fold, options, self._report)
        options.visible = False
        self._start()

    def _layers_wanted(self) -> tuple[tuple[str, ...], set[str]]:
        key = self._shown.value
        errors = _ERRORS if self._errors.value or key in _ERRORS else ()
        return (*errors, *self.ADDS, *[key] * bool(key)), {*MARKS, key, _COMPANIONS.get(key, key)}

    def _to_show(self, session: Session, show: set[str]) -> set[str]:
        return show - session.outputs.keys()  # a rerun leaves the view as the user set it

    def _on_shown(self) -> None:
        session, key = self._session, self._shown.value
        if session is None or not session.outputs:
            return
        if key and key not in session.outputs:
            session.run([key], [key])
            return
        session.show(key or None)
        for name, companion in _COMPANIONS.items():
            if companion in session.outputs:
                session.outputs[companion].visible = name == key

    def _apply_pixel_size(self) -> None:
        session = self._need_session()
        if (size := self._pixel_size.get()) != self._known_size:
            session.set_pixel_size(size)
            self._known_size = size

    def _on_pixel_size(self) -> None:
        with self._reporting():
            before = self._known_size
            self._apply_pixel_size()
            if before != self._known_size:
                self._viewer.reset_view()
                if self._session and self._session.outputs:
                    self._session.run()

    def _on_run(self) -> None:
        with self._reporting():
            self._apply_pixel_size()
            super()._on_run()

    def _refresh(self) -> None:
        size = _inputs.micrograph(self._session.layer).pixel_size if self._session else None
        self._known_size = size
        self._pixel_size.set(self._known_size)
        super()._refresh()

    def _describe(self, found: Result) -> str:
        assert self._session is not None
        frame = self._session.frame
        return self._session.summary if frame is None else f"Frame {frame} alone.\n{self._session.summary}"
