"""Frequency band: E(r) with a band to drag, and the power spectrum."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle
from matplotlib.widgets import SpanSelector

from napari_crystal_sst import stages
from napari_crystal_sst._micrograph import as_micrograph
from napari_crystal_sst.analysis.results._colours import ACCENT, SECOND
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._words import length
from napari_crystal_sst.plugin.parts._plot import Plot, draw_power, log_power, per_length, still
from napari_crystal_sst.plugin.parts._stage import StagePanel


class BandWidget(StagePanel):
    OPTIONS = ("band",)
    ACTION = "Use this band"

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        tip = "E(r) against the wave number. Drag across it, or drag an edge, to set the band."
        self._radial = Plot(self._viewer, 160, tip)
        self._power = Plot(self._viewer, 220, "The power spectrum, with the band's two circles.")
        self._selector: SpanSelector | None = None
        self._add_form(*self._option_widgets())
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
        image = still(as_micrograph(self._session.layer), self._session.current_frame())
        self._side.start(lambda _: (stages.radial_spectrum(image), log_power(image)), self._draw)

    def _describe(self, found: PlanarResult) -> str:
        nm, planes = found.nm, found.lattice.plane_spacing
        r1, r2, wave_number = np.divide([*found.findings.band[:2], 1 / planes], nm or 1)
        return (
            f"Band {r1:.4g} to {r2:.4g}, and N = {wave_number:.4g}, in {per_length(nm)}.\n"
            f"Planes are 1/N = {length(planes, nm)} apart; lattice points {length(found.lattice.spacing, nm)}."
        )

    def _draw(self, spectra: tuple[stages.RadialSpectrum, np.ndarray]) -> None:
        ((radius, energy), power), unit = spectra, self._nm or 1
        band = self._found.findings.band[:2] if self._found else ()
        reach = min(2.2 * band[1], 0.5) if band else 0.5
        axes = self._radial.axes(xlabel=f"r ({per_length(self._nm)})", ylabel="E(r)", xlim=(0, reach / unit))
        seen = (radius <= reach) & (np.arange(len(radius)) > 1)
        axes.semilogy(radius[seen] / unit, energy[seen] + 1e-12, color=ACCENT, linewidth=1)
        look = {"facecolor": SECOND, "alpha": 0.3}
        self._selector = SpanSelector(axes, self._on_span, "horizontal", props=look, interactive=True)
        if band:
            self._selector.extents = band[0] / unit, band[1] / unit
            self._selector.set_visible(True)
        self._radial.finish()

        axes = self._power.axes()
        draw_power(axes, power, reach, self._nm)
        for edge in band:
            axes.add_patch(Circle((0, 0), edge / unit, fill=False, color=SECOND, linewidth=0.8))
        self._power.finish()

    def _on_span(self, *ends: float) -> None:
        low, high = (max(round(float(end) * (self._nm or 1), 4), 1e-3) for end in ends)
        if high - low > 1e-3:
            self._options["band"].set((low, high))
            self._on_run()
