"""Save and export."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit, LineEdit, PushButton

from napari_crystal_sst._atomic import safe_name
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._progress import Progress
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.export._figure import FORMATS
from napari_crystal_sst.export._folder import export
from napari_crystal_sst.plugin.layers._saved import display_of
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import ImagePanel
from napari_crystal_sst.store._header import ENDING
from napari_crystal_sst.store._save import save


class ExportWidget(ImagePanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._folder = FileEdit(
            name="folder", label="In folder", mode=FileDialogMode.EXISTING_DIRECTORY, value=Path.cwd()
        )
        self._folder.tooltip = "The folder in which a new one is made."
        self._folder.choose_btn.text = "Browse…"
        self._title = LineEdit(name="output_name", label="Name", tooltip="The name of the new folder.")
        self._figure = _controls.combo("Figure", "The overview figure's format.", lambda _: FORMATS, name="figure")
        self._replace = CheckBox(name="overwrite", text="Replace an earlier result")
        self._replace.tooltip = "Replace an export or a saved analysis of this name. Nothing else is ever replaced."
        exports = PushButton(name="export", text="Export figure, tables and maps")
        exports.tooltip = "Write an overview figure, CSV tables and calibrated float32 TIFFs."
        keep = PushButton(
            name="save", text="Save the whole analysis", tooltip="Write one OME-Zarr folder, to reopen here."
        )
        exports.clicked.connect(self._on_export)
        keep.clicked.connect(self._on_save)
        self._written, self._offered = "", ""
        self._add(self._form(self._image, self._folder, self._title, self._figure, self._replace), exports, keep)
        self._add_status()
        self._start()

    def _refresh(self) -> None:
        if self._session is not None and self._title.value == self._offered:
            self._title.value = self._offered = safe_name(self._session.layer.name)

    def _on_export(self) -> None:
        options = {"figure": self._figure.value, "overwrite": self._replace.value}
        self._write("", lambda found, path, progress: export(found, path, progress=progress, **options))

    def _on_save(self) -> None:
        layers = [self._session.layer, *self._session.outputs.values()] if self._found and self._session else []
        whole = self._session is not None and self._session.frame is None
        display = display_of(sorted(layers, key=self._viewer.layers.index)) if whole and layers else None
        options: dict[str, Any] = {"display": display, "overwrite": self._replace.value}
        self._write(ENDING, lambda found, path, progress: save(found, path, progress=progress, **options))

    def _write(self, ending: str, write: Callable[[Result, Path, Progress], None]) -> None:
        with self._reporting():
            found = self._need_session().found
            if found is None:
                raise InputError("This image has no results yet: press Run in Analyze crystal.")
            path = Path(str(self._folder.value)).expanduser() / (
                safe_name(self._title.value.removesuffix(ENDING)) + ending
            )
            self._side.start(
                lambda progress: write(found, path, progress), lambda _: setattr(self, "_written", str(path))
            )

    def _on_ended(self, problem: str) -> None:
        super()._on_ended(problem)
        if self._written:
            self._say(f"Written to {self._written}", problem=False)
            self._written = ""
