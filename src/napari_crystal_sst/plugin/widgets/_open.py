"""Open micrograph: any format that the library reads, with its calibration."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit, PushButton
from napari.layers import Image, Points
from qtpy.QtWidgets import QFileDialog

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.formats._read import READERS, assumptions, read_images
from napari_crystal_sst.formats.points._read import ENDINGS, holds_points, read_cloud
from napari_crystal_sst.plugin._jobs import Jobs
from napari_crystal_sst.plugin._messages import warn
from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.plugin.layers._saved import read_saved, saved_layers
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import Panel
from napari_crystal_sst.store._header import is_analysis


class OpenWidget(Panel):
    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        patterns = " ".join(f"*{ending} *{ending.upper()}" for ending in dict.fromkeys([*READERS, ".0??", *ENDINGS]))
        self._path = FileEdit(name="path", label="File", filter=f"Micrographs ({patterns});;All files (*)")
        self._path.tooltip = "A microscope's file, a TIFF, a picture, an array, a text matrix, or coordinates."
        self._path.choose_btn.text = "Browse…"
        self._pixel_size = _controls.pixel_size("the file's own", "It overrides the file's.")
        self._frame = _controls.typed(
            "frame", "Frame", "the first", "Of a trajectory of points, from 0; −1 is the last."
        )
        button = PushButton(name="open", text="Open", tooltip="Add a layer for each image in the file.")
        saved = PushButton(name="open_saved", text="Open a folder…", tooltip="A saved analysis, or numbered frames.")
        button.clicked.connect(self._on_open)
        saved.clicked.connect(self._on_saved)
        self._jobs = Jobs()
        self._watch(self._jobs)
        self._add(self._form(self._path, *self._pixel_size.widgets, *self._frame.widgets), button, saved)
        self._add_status()

    def _on_saved(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self.native, "Open a saved analysis or numbered frames"):
            self._path.value = Path(folder)
            self._on_open()

    def _on_open(self) -> None:
        with self._reporting():
            if not self._path.line_edit.value.strip():
                raise InputError("No file is chosen: press Browse.")
            path, size = Path(str(self._path.value)).expanduser(), self._pixel_size.get()
            if is_analysis(path):
                self._jobs.start(lambda _: read_saved(path), lambda saved: self._show(saved_layers(saved)))
                return

            if holds_points(path):
                self._jobs.start(partial(_read_points, path, self._frame.get()), self._show_points)
                return

            def read(_: Any) -> tuple[list[Any], list[str]]:
                images = read_images(path)
                return list(map(_inputs.image_layer, images)), assumptions(path, images)

            def show(found: tuple[list[Any], list[str]]) -> None:
                layers = [Image(data, **look) for data, look in found[0]]
                for layer in layers:
                    layer.visible = layer is layers[0]
                    if size:
                        _inputs.calibrate(layer, size)
                self._show(layers[::-1])  # the most useful channel ends on top, and is the one to be analysed
                for sentence in found[1]:
                    warn(sentence)

            self._jobs.start(read, show)

    def _show_points(self, found: tuple[Any, dict[str, Any], list[str]]) -> None:
        self._show([Points(found[0], **found[1])])
        for sentence in found[2]:
            warn(sentence)

    def _show(self, layers: list[Any]) -> None:
        _inputs.add_layers(self._viewer, layers)


def _read_points(path: Path, frame: Any, _: Any) -> tuple[Any, dict[str, Any], list[str]]:
    cloud = read_cloud(path, frame)
    return *_inputs.points_layer(cloud), assumptions(path, [cloud])
