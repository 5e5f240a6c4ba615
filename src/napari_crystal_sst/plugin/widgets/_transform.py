"""Synchrosqueezed transform: the window, and T_f wherever the user clicks."""

from typing import Any

import numpy as np

from napari_crystal_sst import stages
from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._words import length
from napari_crystal_sst.analysis.runs._single_image import ImageResult
from napari_crystal_sst.api._analysis import Analysis
from napari_crystal_sst.plugin.parts._editing import ClickPanel
from napari_crystal_sst.plugin.parts._plot import Plot, per_length


class TransformWidget(ClickPanel):
    OPTIONS = ("window", "epsilon")
    ACTION = "Use this window"

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        tip = "T_f against direction in degrees and wave number. A grain gives a spot for each wave."
        self._plot = Plot(self._viewer, 210, tip)
        self._point: tuple[float, float] | None = None
        self._add_form(*self._option_widgets())
        self._add_run()
        self._add(self._report, self._plot)
        self._start()

    def _on_click(self, row: float, col: float) -> None:
        self._point = row, col
        self._probe(self._found) if self._found else self._on_run()

    def _on_image(self) -> None:
        if self._session is None or not self._session.is_of(self._image.value):
            self._point = None
            self._plot.hide()
        super()._on_image()

    def _describe(self, found: PlanarResult) -> str:
        self._probe(found)
        sigma = length(found.findings.window * found.lattice.plane_spacing, found.nm)
        return f"Window σ = {sigma}.\nClick on the image to see T_f at that point."

    def _probe(self, found: PlanarResult) -> None:
        if self._point is not None:
            point, frame = self._point, self._need_session().current_frame()
            self._side.start(lambda _: _polar_energy(found, frame, *point), lambda energy: self._draw(energy, point))

    def _draw(self, polar: stages.PolarEnergy, point: tuple[float, float]) -> None:
        self._plot.figure.set_layout_engine("none")
        axes = self._plot.axes(projection="polar")
        radius = polar.radius / (self._nm or 1)
        axes.pcolormesh(np.radians(polar.angle), radius, np.sqrt(polar.energy), cmap="inferno", shading="nearest")
        axes.set(thetamin=0, thetamax=180, position=(0.12, -0.14, 0.78, 1.2))  # half of its square box is empty
        axes.set_title(f"$T_f$ at row {point[0]:.0f}, column {point[1]:.0f}; {per_length(self._nm)}", y=0.85)
        axes.set_yticks([0, float(f"{radius[-1] / 1.35:.2g}")])
        axes.grid(alpha=0.25, linewidth=0.5)
        self._plot.finish()


def _polar_energy(found: PlanarResult, frame: int, row: float, col: float) -> stages.PolarEnergy:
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
