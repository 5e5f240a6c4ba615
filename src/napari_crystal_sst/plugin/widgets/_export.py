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
from napari_crystal_sst.export._figure import Page
from napari_crystal_sst.export._folder import export
from napari_crystal_sst.export._pages import draw
from napari_crystal_sst.export._panels import page_of
from napari_crystal_sst.export._request import Request
from napari_crystal_sst.export._video import RATE, check_video, save_video
from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.plugin.layers._as_seen import panels_as_seen
from napari_crystal_sst.plugin.layers._saved import display_of
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import ImagePanel
from napari_crystal_sst.store._header import ENDING
from napari_crystal_sst.store._save import save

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
        self._format = _controls.combo("", "The figure's format.", lambda _: _figure.FORMATS, name="figure")
        self._width = _controls.combo(
            "", "A journal's column is 89 mm, and two are 183.", lambda _: _WIDTHS, name="columns"
        )
        self._format.native.setFixedWidth(70)
        self._crop = CheckBox(
            name="crop", text="Crop to the view", value=True, tooltip="Draw only what the canvas shows."
        )
        self._written = self._offered = ""
        self._shown_before: str | None = None
        self._add_form(self._folder, self._title, self._replace)
        self._add(
            _controls.row(
                _controls.button(
                    "save", "Save the analysis", "Write one OME-Zarr folder, to reopen here.", self._on_save
                ),
                _controls.button(
                    "export", "Export everything", "Write an overview, CSV tables and TIFF maps.", self._on_export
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
        maps = self._session.stack.maps if self._session else {}
        bare = [] if self._session and self._session.kind is PointsSource else [("Micrograph", "")]
        return [*bare, *((layer.name.partition(" · ")[0], key) for key, layer in reversed(maps.items()))]

    def _refresh(self) -> None:
        is_planar = self._session is None or self._session.kind is PlanarSource
        self._crop.visible = self._width.visible = self.export_video.visible = is_planar
        if self._session is not None and self._title.value == self._offered:
            self._title.value = self._offered = safe_name(self._session.layer.name)

    def _on_view(self) -> None:
        """Until the user chooses others, the panel is the map on view."""
        if self._session is not None and self._session.is_alive:
            self._refresh()
            _controls.refill(self._panels)
            if self._panels.value in ([], [self._shown_before]):
                self._shown_before = self._session.stack.shown
                self._panels.value = [key for key in [self._shown_before] if key in self._panels.choices]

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
            request, overwrite = Request(self._format.value, frame=self._frame(whole)), self._replace.value
            self._write("", lambda path, progress: export(whole, path, request, overwrite, progress))

    def _on_save(self) -> None:
        with self._reporting():
            (whole, _), session = self._need(), self._need_session()
            layers = sorted([session.layer, *session.stack.layers.values()], key=self._viewer.layers.index)
            display = display_of(layers, session.phase) if session.frame is None else None
            options: dict[str, Any] = {"display": display, "overwrite": self._replace.value}
            self._write(ENDING, lambda path, progress: save(whole, path, progress=progress, **options))

    def _page(self) -> tuple[Result, Page]:
        (_, found), session = self._need(), self._need_session()
        if not self._panels.value:
            raise InputError("No panel is chosen: click one or more in the list.")
        drawn = list(session.drawn) if session.kind is PlanarSource else []
        panels = panels_as_seen(self._panels.value, session.layer, session.stack, drawn, found)
        if session.kind is PointsSource:
            return found, page_of(panels)
        if session.is_volume:
            return found, page_of(panels, through=_inputs.voxel_in_view(self._viewer, session.layer))
        crop = _inputs.in_view(self._viewer, session.layer) if self._crop.value else None
        return found, page_of(panels, columns=self._width.value, crop=crop, frame=self._frame(found))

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
