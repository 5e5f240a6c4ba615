"""Save and export: the figure as it looks on screen, every table and map, or the whole analysis."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit, LineEdit

from napari_crystal_sst._atomic import safe_name
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._progress import Progress
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.analysis.results._planar import planar
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.export import _figure
from napari_crystal_sst.export._figure import MICROGRAPH, PROFILE, Page
from napari_crystal_sst.export._folder import export
from napari_crystal_sst.export._pages import draw
from napari_crystal_sst.export._panels import overview_names
from napari_crystal_sst.export._request import Request
from napari_crystal_sst.export._video import RATE, check_video, save_video
from napari_crystal_sst.plugin.layers import _camera, _inputs
from napari_crystal_sst.plugin.layers._as_seen import panels_as_seen
from napari_crystal_sst.plugin.layers._saved import display_of
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import ImagePanel
from napari_crystal_sst.store._header import ENDING
from napari_crystal_sst.store._save import save
from napari_crystal_sst.views._catalogue import DECLARED
from napari_crystal_sst.views._profile import Line

_WIDTHS = [("one column", 1), ("two columns", 2)]


class ExportWidget(ImagePanel):
    KINDS = PlanarSource, VolumeSource, PointsSource

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        self._folder = FileEdit(
            name="folder", label="In folder", mode=FileDialogMode.EXISTING_DIRECTORY, value=Path.cwd()
        )
        self._folder.tooltip = "Where the figure, or a new folder, is made."
        self._folder.choose_btn.text = "…"
        self._folder.line_edit.min_width = 100
        self._title = LineEdit(name="output_name", label="Name", tooltip="The name of the figure or the new folder.")
        self._replace = CheckBox(name="overwrite", text="Replace an earlier result")
        self._replace.tooltip = (
            "Replace a figure, an export or a saved analysis of this name. Nothing else is ever replaced."
        )
        tip = "The figure's panels. Each has its layer's colours and limits, under the marks that are on view."
        self._panels = _controls.checklist("Panels", tip, self._maps, name="panels")
        self._panels.native.setFixedHeight(135)
        self._format = _controls.combo("", "The figure's format.", lambda _: _figure.FORMATS, name="figure")
        self._width = _controls.combo(
            "", "A journal's column is 89 mm, and two are 183.", lambda _: _WIDTHS, name="columns"
        )
        self._format.native.setFixedWidth(70)
        self._crop = CheckBox(
            name="crop", text="Crop to the view", value=True, tooltip="Draw only what the canvas shows."
        )
        self._written = self._offered = ""
        self._panels.changed.connect(self._on_panels)
        self._add_form(self._folder, self._title, self._replace)
        self._add(
            _controls.row(
                _controls.button(
                    "save", "Save the analysis", "Write one OME-Zarr folder, to reopen here.", self._on_save
                ),
                _controls.button(
                    "export",
                    "Export everything",
                    "Write an overview, CSV tables, TIFF maps and any profile.",
                    self._on_export,
                ),
                name="buttons",
            )
        )
        self._add_status()
        layout = _controls.row(self._format, self._width, label="Figure", name="layout_row")
        tip = "Write the chosen maps as they look on screen, with a scale bar and titled colour bars."
        self._add(
            self._form(self._panels, layout, self._crop),
            _controls.button("export_figure", "Export the figure", tip, self._on_figure),
            _controls.button(
                "export_video",
                "Export a video",
                "Write that figure for every frame, with a clock, as MP4.",
                self._on_video,
            ),
        )
        self._start()

    def _maps(self, _: Any) -> list[tuple[str, str]]:
        if (session := self._session) is None or not session.is_alive:
            return []
        layers = session.stack.maps
        keys = dict.fromkeys([*(key for key in DECLARED if key in layers), *layers])
        maps = [(layers[key].name.partition(" · ")[0], key) for key in keys]
        bare = [] if session.kind is PointsSource else [("Micrograph", MICROGRAPH)]
        return [*bare, *maps, *([("Profile", PROFILE)] if self._line else [])]

    @property
    def _line(self) -> Line | None:
        session = self._need_session()
        return session.line if session.kind is PlanarSource else None

    def _forget(self) -> None:
        self._title.value = self._offered = ""

    def _refresh(self) -> None:
        session = self._session
        self._crop.visible = self._width.visible = session is None or session.kind is PlanarSource
        self.export_video.visible = session is not None and session.kind is PlanarSource and session.layer.ndim == 3
        if session is not None and self._title.value == self._offered:
            self._title.value = self._offered = safe_name(session.layer.name)

    def _on_panels(self, keys: list[str]) -> None:
        if self._session is not None:
            self._session.panels = list(keys)

    def _on_layers(self, event: Any) -> None:
        with self._panels.changed.blocked():
            super()._on_layers(event)

    def _on_view(self) -> None:
        """Until the user chooses others, the panel is the map on view."""
        if (session := self._session) is not None and session.is_alive:
            self._refresh()
            _controls.refill(self._panels)
            keys = [session.stack.shown or MICROGRAPH] if session.panels is None else session.panels
            with self._panels.changed.blocked():
                self._panels.value = [key for key in keys if key in self._panels.choices]

    def _frame(self, found: Result) -> int | None:
        return self._need_session().current_frame() if found.source.is_movie else None

    def _need(self) -> tuple[Result, Result]:
        """The whole result, and the part that is worked on."""
        session = self._need_session()
        if session.whole is None or session.found is None:
            raise InputError("This image has no results yet: press Run in Analyze crystal.")
        return session.whole, session.found

    def _on_export(self) -> None:
        with self._reporting():
            whole, _ = self._need()
            panels = (*overview_names(whole), PROFILE) if self._line else None
            request = Request(self._format.value, panels=panels, frame=self._frame(whole), line=self._line)
            overwrite = self._replace.value
            self._write("", lambda path, progress: export(whole, path, request, overwrite, progress))

    def _on_save(self) -> None:
        with self._reporting():
            (whole, _), session = self._need(), self._need_session()
            layers = sorted([session.layer, *session.stack.layers.values()], key=self._viewer.layers.index)
            display = display_of(layers, session.phase, self._line) if session.frame is None else None
            options: dict[str, Any] = {"display": display, "overwrite": self._replace.value}
            self._write(ENDING, lambda path, progress: save(whole, path, progress=progress, **options))

    def _page(self) -> tuple[Result, Page]:
        (_, found), session = self._need(), self._need_session()
        if not self._panels.value:
            raise InputError("No panel is chosen: click one or more in the list.")
        panels = panels_as_seen(self._panels.value, session.layer, session.stack, found)
        if session.kind is PointsSource:
            return found, Page(panels)
        if session.is_volume:
            return found, Page(panels, through=_inputs.voxel_in_view(self._viewer, session.layer))
        crop, shapes = _camera.in_view(self._viewer, session.layer), session.profile and session.profile.layer()
        line = self._line if PROFILE in self._panels.value or (shapes and shapes.visible) else None
        return found, Page(panels, self._width.value, crop if self._crop.value else None, self._frame(found), line)

    def _on_video(self) -> None:
        with self._reporting():
            (whole, page), overwrite = self._page(), self._replace.value
            check_video(found := planar(whole, "A video"))
            page = replace(page, columns=min(len(page.panels), 2))
            self._write(".mp4", lambda path, progress: save_video(found, page, path, RATE, overwrite, progress))

    def _on_figure(self) -> None:
        with self._reporting():
            (found, page), overwrite = self._page(), self._replace.value
            self._write(
                f".{self._format.value}",
                lambda path, _: _figure.save(partial(draw, found, page), path, overwrite),
            )

    def _write(self, ending: str, write: Callable[[Path, Progress], None]) -> None:
        name = safe_name(self._title.value.removesuffix(ENDING).removesuffix(ending))
        path = Path(str(self._folder.value)).expanduser() / (name + ending)
        self._side.start(partial(write, path), lambda _: setattr(self, "_written", str(path)))

    def _on_ended(self, problem: str) -> None:
        super()._on_ended(problem)
        if self._written:
            stale = " It holds the stale results that are on view." if self._session and self._session.is_stale else ""
            self._say(f"Written to {self._written}{stale}", problem=False)
            self._written = ""
