"""Open micrograph: any format that the library reads, with its calibration."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit, PushButton
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.formats._read import READERS, read_micrographs
from napari_crystal_sst.plugin._jobs import Jobs
from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.plugin.layers._saved import read_saved, saved_layers
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import Panel


class OpenWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        patterns = " ".join(f"*{ending} *{ending.upper()}" for ending in READERS)
        self._path = FileEdit(name="path", label="File", filter=f"Micrographs ({patterns});;All files (*)")
        self._path.tooltip = "A microscope's file, a TIFF, a picture, an array or a text matrix."
        self._path.choose_btn.text = "Browse…"
        self._pixel_size = _controls.pixel_size("the file's own", "It overrides the file's.")
        button = PushButton(name="open", text="Open", tooltip="Add a layer for each image in the file.")
        saved = PushButton(name="open_saved", text="Open a saved analysis…", tooltip="Choose a .sst.zarr folder.")
        button.clicked.connect(self._on_open)
        saved.clicked.connect(self._on_saved)
        self._jobs = Jobs()
        self._watch(self._jobs)
        self._add(self._form(self._path, *self._pixel_size.widgets), button, saved)
        self._add_status()

    def _on_saved(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self.native, "Open a saved analysis"):
            self._path.value = Path(folder)
            self._on_open()

    def _on_open(self) -> None:
        with self._reporting():
            if not self._path.line_edit.value.strip():
                raise InputError("No file is chosen: press Browse.")
            path, size = (
                Path(str(self._path.value)).expanduser(),
                self._pixel_size.get(),
            )
            if path.is_dir():
                self._jobs.start(lambda _: read_saved(path), lambda saved: self._show(saved_layers(saved)))
                return

            def read(_: Any) -> list[Any]:
                images = read_micrographs(path)
                return [_inputs.image_layer(replace(image, pixel_size=size or image.pixel_size)) for image in images]

            self._jobs.start(read, lambda found: self._show([Image(data, **look) for data, look in found]))

    def _show(self, layers: list[Any]) -> None:
        _inputs.add_layers(self._viewer, layers)
