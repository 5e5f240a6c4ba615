"""Correct scan: a new layer without the jitter, drift and flyback."""

from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, PushButton
from napari.layers import Image, Layer
from qtpy.QtWidgets import QFileDialog

from napari_crystal_sst._atomic import free_name, safe_name
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph, as_micrograph
from napari_crystal_sst._progress import Progress
from napari_crystal_sst.api._scan import CorrectedMicrograph, correct_scan
from napari_crystal_sst.export._scan import draw_shifts, export_correction
from napari_crystal_sst.plugin._messages import for_the_window
from napari_crystal_sst.plugin._session import Session
from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import ImagePanel, paragraph
from napari_crystal_sst.plugin.parts._plot import Plot
from napari_crystal_sst.plugin.parts._stage import as_html

_SHAPES = [("leave it", False), ("ideal lattice", True), ("hexagonal", "hexagonal"), ("square", "square")]
_ALONE = "none"


class ScanWidget(ImagePanel):
    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        self._is_adding = False  # a correction, which keeps the options that made it
        tip = "A second scan of the same place, turned. Each corrects the other's slow direction."
        self._partner = _controls.combo("Pair with", tip, self._partners, name="partner")
        tip = "For each frame, the degrees by which its picture is turned counter-clockwise from the first."
        self._turns = _controls.typed("turns", "Turns (°)", "0 for a series; 0  90 for a pair", tip)
        tip = "Crystal that is known to be unstrained. Slow shifts are learnt from it alone, so other strain is kept."
        self._reference = _controls.region(self._viewer, self._new_shapes, "reference", "Reference", "none", tip)
        tip = "Undo steady drift, by giving the lattice this shape. Uniform strain goes with it."
        self._shape = _controls.combo("Steady drift", tip, lambda _: _SHAPES, name="restore")
        tip = "Or by giving it this primitive cell: two lengths, and their angle in degrees."
        self._cell = _controls.measured("cell", "or cell", "a  b  γ", tip, (1, 1, 0))
        tip = "Average a movie's frames, or else give all of them, registered on the first."
        self._average = CheckBox(name="average", text="Average the frames", value=True, tooltip=tip)
        run = PushButton(name="run", text="Correct", tooltip="Add the corrected image as a new layer.")
        export = PushButton(name="export", text="Export…", tooltip="Write the image, its shifts and their plot.")
        run.clicked.connect(self._on_run)
        export.clicked.connect(self._on_export)
        self._report = paragraph("summary")
        self._plot = Plot(self._viewer, 250, "How far right (x) and up (y) of its due place the probe was.")

        options = *self._turns.widgets, *self._reference.widgets, self._shape, *self._cell.widgets
        self._add_form(self._partner, *options, self._average)
        self._add(_controls.row(run, export, name="buttons"))
        self._add_status()
        self._add(self._report, self._plot)
        self._start()

    def _partners(self, widget: Any) -> list[tuple[str, Any]]:
        return [(_ALONE, _ALONE), *self._images(widget)]

    @property
    def _corrected(self) -> Micrograph | None:
        """The chosen image, if it is a correction."""
        image = as_micrograph(self._session.layer) if self._session and self._session.is_alive else None
        return image if image and image.history.tables else None

    def _forget(self) -> None:
        if not self._is_adding:
            self._partner.value, self._shape.value, self._average.value = _ALONE, False, True
            for control in (self._turns, self._reference, self._cell):
                control.set(None)

    def _refresh(self) -> None:
        self._cell.calibrate(self._nm)
        self._report.value = ""
        self._plot.figure.clear()
        self._plot.hide()
        if (corrected := self._corrected) is not None:
            self._report.value = as_html(for_the_window("\n".join(corrected.history.sentences)))
            draw_shifts(self._plot.figure, corrected.history)
            self._plot.finish()

    def _on_run(self) -> None:
        with self._reporting():
            self._say("")
            session, partner, drawn = self._need_session(), self._partner.value, self._reference.get()
            turns, restore, average = self._turns.get(), self._cell.get() or self._shape.value, self._average.value
            # The corrected image is chosen at once. Pressing again tries other options on its source.
            layer = session.uncorrected() if session.uncorrected() in self._viewer.layers else session.layer
            image: Any = as_micrograph(layer)
            if partner is layer:
                raise InputError("The image is paired with itself: choose the other scan, or none.")
            if isinstance(partner, Layer):
                image, turns = [image, as_micrograph(partner)], (0, 90) if turns is None else turns
            draw = _inputs.region(drawn, layer, 0) if drawn is not None else lambda: None

            def work(progress: Progress) -> CorrectedMicrograph:
                return correct_scan(image, draw(), turns=turns, restore=restore, average=average, progress=progress)

            self._side.start(work, lambda corrected: self._show(corrected, layer))

    def _show(self, corrected: CorrectedMicrograph, source: Layer) -> None:
        data, look = _inputs.image_layer(corrected)
        is_placed = source.ndim >= corrected.data.ndim  # a registered pair has an axis more
        where = {
            key: getattr(source, key)[-corrected.data.ndim :] for key in ("scale", "translate", "units") if is_placed
        }
        grey = {} if source.rgb else {name: getattr(source, name) for name in ("colormap", "contrast_limits", "gamma")}
        layer = Image(data, **look | where | grey)
        if source in self._viewer.layers:
            self._is_adding = True
            Session.of(self._viewer, source).add_correction(layer)
            self._is_adding = False

    def _on_export(self) -> None:
        with self._reporting():
            if self._corrected is None:
                raise InputError("This image is not corrected, so there is nothing to export: press Correct first.")
            if parent := QFileDialog.getExistingDirectory(self.native, "Make the export's folder in"):
                folder = free_name(Path(parent, safe_name(self._corrected.name)))
                export_correction(self._corrected, folder, overwrite=False)
                self._say(f"Written to {folder}", problem=False)
