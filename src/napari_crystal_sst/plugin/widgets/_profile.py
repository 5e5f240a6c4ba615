"""Line profile across any map."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import PushButton, SpinBox
from napari.layers import Image, Layer, Shapes
from qtpy.QtWidgets import QFileDialog
from scipy import ndimage

from napari_crystal_sst._atomic import any_file, atomically
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.results._outputs import ANGLE
from napari_crystal_sst.core._grid import wrap
from napari_crystal_sst.export._csv import write_csv
from napari_crystal_sst.plugin.layers import _inputs, _results
from napari_crystal_sst.plugin.layers._contents import quantity
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._panel import ImagePanel
from napari_crystal_sst.plugin.parts._plot import ACCENT, Plot


def profile(values: Any, ends: np.ndarray, width: int, period: float | None) -> np.ndarray:
    """A map along a line, a point per pixel, averaged over `width` pixels across it. NaN is left out."""
    step = ends[1] - ends[0]
    along = ends[0] + np.linspace(0, 1, int(np.hypot(*step)) + 1)[:, None, None] * step
    points = along + (np.arange(width)[:, None] - (width - 1) / 2) * np.array([-step[1], step[0]]) / np.hypot(*step)
    low = np.clip(np.floor(points.min((0, 1))), 0, np.array(values.shape) - 1).astype(int)
    high = np.maximum(np.ceil(points.max((0, 1))).astype(int), low) + 1
    crop = read(values[low[0] : high[0], low[1] : high[1]]).astype(float)
    # Angles are not interpolated: halfway between 59° and 1° is not 30°.
    samples = ndimage.map_coordinates(crop, np.moveaxis(points - low, -1, 0), order=0 if period else 1, cval=np.nan)
    known = np.isfinite(samples)
    first = samples[np.arange(len(samples)), known.argmax(1), None]
    offsets = wrap(samples - first, period) if period else samples - first
    return first[:, 0] + np.where(known, offsets, 0).sum(1) / np.maximum(known.sum(1), 1)


class ProfileWidget(ImagePanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._map = _controls.combo(
            "Map", "The layer whose values are plotted, in its own unit.", self._maps, name="map"
        )
        self._line = _controls.combo(
            "Line", "The last line in this Shapes layer is followed.", self._lines, name="line"
        )
        draw = PushButton(name="draw", text="Draw", tooltip="Add a Shapes layer, and drag a line on the image.")
        self._width = SpinBox(name="line_width", label="Width (px)", min=1, max=4096, value=1)
        self._width.tooltip = "Average over this many pixels across the line."
        save = PushButton(name="save", text="Save as CSV…", tooltip="Write the plotted profile to a file.")
        self._plot = Plot(self._viewer, 200, "The map against the distance from the line's start.")
        self._table: pd.DataFrame | None = None
        self._followed: Shapes | None = None
        draw.clicked.connect(self._on_draw)
        save.clicked.connect(self._on_save)
        for widget in (self._map, self._line, self._width):
            widget.changed.connect(self._refresh)
        self._viewer.dims.events.current_step.connect(self._refresh)
        self._add(self._form(self._map, _controls.row(self._line, draw, label="Line", name="line_row"), self._width))
        self._know(self._image)
        self._add_status()
        self._add(self._plot, save)
        visible = [
            layer
            for layer in self._map.choices
            if layer and layer.visible and getattr(_results.link_of(layer), "key", "") != "bd"
        ]
        if visible:
            self._map.value = visible[-1]
        self._start()

    def _release(self) -> None:
        super()._release()
        self._viewer.dims.events.current_step.disconnect(self._refresh)
        self._follow(None)

    def _maps(self, _: Any) -> list[tuple[str, Layer]]:
        return [(x.name, x) for x in self._viewer.layers if isinstance(x, Image) and not x.rgb and x.ndim <= 3]

    def _lines(self, _: Any) -> list[tuple[str, Layer]]:
        return [(x.name, x) for x in self._viewer.layers if isinstance(x, Shapes) and not _results.link_of(x)]

    def _on_draw(self) -> None:
        if (layer := self._new_shapes("Profile line", "add_line")) is not None:
            self._line.value = layer

    def _follow(self, layer: Shapes | None) -> None:
        if self._followed is not None:
            self._followed.events.data.disconnect(self._refresh)
        self._followed = layer
        if layer is not None:
            layer.events.data.connect(self._refresh)

    def _refresh(self) -> None:
        layer, shapes = self._map.value, self._line.value
        if shapes is not self._followed:
            self._follow(shapes)
        kinds = shapes.shape_type if shapes is not None else []
        lines = [shapes.data[i] for i, kind in enumerate(kinds) if kind in ("line", "path")]
        ends = _inputs.to_pixels(lines[-1][[0, -1]], shapes, layer) if lines and layer is not None else None
        if ends is None or np.hypot(*(ends[1] - ends[0])) < 1:
            self._table = None
            self._plot.hide()
            self._say("Press Draw, and drag a line across the map.", problem=False)
            return

        values, link, size = _inputs.full_data(layer), _results.link_of(layer), _inputs.micrograph(layer).pixel_size
        if layer.ndim == 3:
            values = values[_inputs.frame_in_view(self._viewer, layer)]
        shown = quantity(link.key) if link else None
        period = link.result.lattice.angle_period if link and shown is ANGLE else None
        name = f"{shown.title} [{shown.unit or 'no unit'}]" if shown else "value"
        length, width = np.hypot(*((ends[1] - ends[0]) * (size or 1))), self._width.value

        def work(_: Any) -> pd.DataFrame:
            points = profile(values, ends, width, period)
            return pd.DataFrame(
                {f"distance [{'nm' if size else 'px'}]": np.linspace(0, length, len(points)), name: points}
            )

        self._side.start(work, self._draw, finish_first=True)

    def _draw(self, table: pd.DataFrame) -> None:
        self._table = table
        axes = self._plot.axes(xlabel=table.columns[0], ylabel=table.columns[1])
        axes.plot(*table.to_numpy().T, color=ACCENT, linewidth=1)
        self._plot.finish()

    def _on_save(self) -> None:
        with self._reporting():
            if self._table is None:
                raise InputError("There is no profile to save: draw a line first.")
            name, _ = QFileDialog.getSaveFileName(self.native, "Save the profile", "profile.csv", "CSV (*.csv)")
            if name:
                with atomically(Path(name), True, any_file) as unfinished:  # the dialog has asked
                    write_csv(self._table, unfinished)
                self._say(f"Saved {name}", problem=False)
