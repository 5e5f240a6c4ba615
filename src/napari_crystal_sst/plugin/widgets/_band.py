"""Frequency band: E(r) with a band to drag, and the power spectrum."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle
from matplotlib.widgets import SpanSelector

from napari_crystal_sst import stages
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import length
from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.plugin.parts._plot import ACCENT, SECOND, Plot, draw_power, log_power, still
from napari_crystal_sst.plugin.parts._stage import StagePanel


class BandWidget(StagePanel):
    OPTIONS = ("band",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        tip = "E(r) against the wave number in cycles per pixel. Drag across it, or drag an edge, to set the band."
        self._radial = Plot(self._viewer, 160, tip)
        self._power = Plot(self._viewer, 220, "The power spectrum, with the band's two circles.")
        self._selector: SpanSelector | None = None
        self._add(self._form(self._image, *self._option_widgets()))
        self._add_run()
        self._add(self._report, self._radial, self._power)
        self._start()

    def _refresh(self) -> None:
        """The spectra are drawn even with no result: they are what shows why none was found."""
        super()._refresh()
        if self._session is None:
            self._radial.hide()
            self._power.hide()
            return
        image = still(_inputs.micrograph(self._session.layer), self._session.current_frame())
        self._side.start(lambda _: (stages.radial_spectrum(image), log_power(image)), self._draw)

    def _describe(self, found: Result) -> str:
        r1, r2, _ = found.findings.band
        wave_number = 1 / found.lattice.plane_spacing
        nm = found.nm
        return (
            f"Band {r1:.4f} to {r2:.4f}, N = {wave_number:.4f} cycles per pixel.\n"
            f"Planes are 1/N = {length(1 / wave_number, nm)} apart; lattice points {length(found.lattice.spacing, nm)}."
        )

    def _draw(self, spectra: tuple[stages.RadialSpectrum, np.ndarray]) -> None:
        (radius, energy), power = spectra
        band = self._found.findings.band[:2] if self._found else None
        reach = min(2.2 * band[1], 0.5) if band else 0.5
        axes = self._radial.axes(xlabel="r (cycles per pixel)", ylabel="E(r)", xlim=(0, reach))
        seen = (radius <= reach) & (np.arange(len(radius)) > 1)
        axes.semilogy(radius[seen], energy[seen] + 1e-12, color=ACCENT, linewidth=1)
        look = {"facecolor": SECOND, "alpha": 0.3}
        self._selector = SpanSelector(axes, self._on_span, "horizontal", props=look, interactive=True, minspan=1e-3)
        if band:
            self._selector.extents = band
            self._selector.set_visible(True)
        self._radial.finish()

        axes = self._power.axes()
        draw_power(axes, power, reach)
        for edge in band or ():
            axes.add_patch(Circle((0, 0), edge, fill=False, color=SECOND, linewidth=0.8))
        self._power.finish()

    def _on_span(self, low: float, high: float) -> None:
        if high - low > 1e-3:
            self._options["band"].set((round(max(float(low), 1e-3), 4), round(float(high), 4)))
            self._on_run()
