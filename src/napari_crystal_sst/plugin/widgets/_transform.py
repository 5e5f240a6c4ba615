"""Synchrosqueezed transform: the window, and T_f wherever the user clicks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_crystal_sst import stages
from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import length
from napari_crystal_sst.analysis.runs._single_image import ImageResult
from napari_crystal_sst.api._analysis import Analysis
from napari_crystal_sst.plugin.parts._plot import Plot
from napari_crystal_sst.plugin.parts._stage import StagePanel


class TransformWidget(StagePanel):
    OPTIONS = ("window", "epsilon")

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        tip = (
            "T_f against direction in degrees and wave number in cycles per pixel. A grain gives a spot for each wave."
        )
        self._plot = Plot(self._viewer, 210, tip)
        self._point: tuple[float, float] | None = None
        self._add(self._form(self._image, *self._option_widgets()))
        self._add_run()
        self._add(self._report, self._plot)
        self._viewer.mouse_drag_callbacks.append(self._on_mouse)
        self._start()

    def _release(self) -> None:
        super()._release()
        self._viewer.mouse_drag_callbacks.remove(self._on_mouse)

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        closed = self.native.parent() is None and not self.native.isVisible()
        if self._session is None or closed or np.abs(event.pos - start).max() > 3:  # a drag pans the view
            return
        row, col = self._session.layer.world_to_data(event.position)[-2:]
        rows, cols = self._session.layer.level_shapes[0][-2:]
        if 0 <= row <= rows - 1 and 0 <= col <= cols - 1:
            self._point = float(row), float(col)
            self._probe(self._found) if self._found else self._on_run()

    def _on_image(self) -> None:
        if self._session is None or not self._session.is_of(self._image.value):
            self._point = None
            self._plot.hide()
        super()._on_image()

    def _describe(self, found: Result) -> str:
        self._probe(found)
        sigma = length(found.findings.window * found.lattice.plane_spacing, found.nm)
        return f"Window σ = {sigma}.\nClick on the image to see T_f at that point."

    def _probe(self, found: Result) -> None:
        if self._point is not None:
            point, frame = self._point, self._need_session().current_frame()
            self._side.start(lambda _: _polar_energy(found, frame, *point), lambda energy: self._draw(energy, point))

    def _draw(self, polar: stages.PolarEnergy, point: tuple[float, float]) -> None:
        self._plot.figure.set_layout_engine("none")
        axes = self._plot.axes(projection="polar")
        axes.pcolormesh(np.radians(polar.angle), polar.radius, np.sqrt(polar.energy), cmap="inferno", shading="nearest")
        axes.set(thetamin=0, thetamax=180, position=(0.12, -0.14, 0.78, 1.2))  # half of its square box is empty
        axes.set_title(f"$T_f$ at row {point[0]:.0f}, column {point[1]:.0f}", y=0.85)
        axes.set_yticks([0, float(f"{polar.radius[-1] / 1.35:.2g}")])
        axes.grid(alpha=0.25, linewidth=0.5)
        self._plot.finish()


def _polar_energy(found: Result, frame: int, row: float, col: float) -> stages.PolarEnergy:
    """Movies, large images and reopened results keep no transform, so it is made again on a crop."""
    if isinstance(found, ImageResult):
        return stages.polar_energy(Analysis(found), row, col)
    reach = round((20 + 4 * found.findings.window) * found.lattice.plane_spacing)
    top, left = max(0, round(row) - reach), max(0, round(col) - reach)
    image = found.source.image[frame] if found.source.is_movie else found.source.image
    crop = read(image[top : round(row) + reach, left : round(col) + reach])
    options = {"pixel_size": found.options.pixel_size, "epsilon": found.options.epsilon}
    return stages.polar_energy(
        crop, row - top, col - left, lattice=found.lattice, window=found.findings.window, **options
    )
