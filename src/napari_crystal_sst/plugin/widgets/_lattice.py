"""Lattice: the cell on the image, and its peaks on the spectrum."""

from typing import Any

import numpy as np

from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import GRAIN_TABLE
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import describe, length
from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.plugin.parts._plot import SECOND, Plot, draw_power, log_power, still
from napari_crystal_sst.plugin.parts._stage import StagePanel, warnings_about

_ORDERS = np.array([(h, k) for h in range(-2, 3) for k in range(-2, 3) if h or k])


class LatticeWidget(StagePanel):
    OPTIONS = ("lattice", "lattice_region", "mask")
    ADDS = ("cell",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._plot = Plot(self._viewer, 240, "The power spectrum, with the largest grain's lattice circled.")
        self._add(self._form(self._image, *self._option_widgets()))
        self._add_run()
        self._add(self._report, self._plot)
        self._start()

    def _refresh(self) -> None:
        self._plot.setVisible(self._found is not None and bool(self._plot.figure.axes))
        super()._refresh()

    def _describe(self, found: Result) -> str:
        session = self._need_session()
        nm = found.nm
        lines = [f"{describe(found.lattice, nm).capitalize()}."]
        grains = found.table(GRAIN_TABLE)
        if len(grains):
            grain = grains.loc[grains["area"].idxmax()]
            image = still(_inputs.micrograph(session.layer), int(grain.get("frame", session.frame or 0)))
            peaks = _ORDERS @ found.grain_basis(grain)
            self._side.start(lambda _: log_power(image), lambda power: self._draw(power, peaks))
            shortest = sorted((peak for peak in peaks if np.angle(peak) % (2 * np.pi) < np.pi), key=abs)[:3]
            lines.append("Planes of the largest grain, and their normals:")
            lines += [f"{length(1 / abs(peak), nm)} apart, at {np.angle(peak, deg=True):.1f}°" for peak in shortest]
        return "\n".join(lines + warnings_about(found, Topic.LATTICE))

    def _draw(self, power: np.ndarray, peaks: np.ndarray) -> None:
        axes = self._plot.axes()
        draw_power(axes, power, 1.25 * np.sort(abs(peaks))[7])
        axes.plot(peaks.real, peaks.imag, "o", markerfacecolor="none", markeredgecolor=SECOND, markersize=9)
        self._plot.finish()
