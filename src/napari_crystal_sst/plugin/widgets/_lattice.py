"""Lattice: the cell on the image, and its peaks on the spectrum."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_qt import NavigationToolbar2QT
from qtpy import QtCore, QtWidgets

from napari_crystal_sst._micrograph import as_micrograph
from napari_crystal_sst.analysis.results._colours import SECOND
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import GRAIN_TABLE
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._words import describe, length
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._plot import Plot, draw_power, log_power, still
from napari_crystal_sst.plugin.parts._stage import StagePanel

_ORDERS = np.array([(h, k) for h in range(-3, 4) for k in range(-3, 4) if h or k])


class LatticeWidget(StagePanel):
    OPTIONS = ("lattice", "lattice_region", "mask")
    ADDS, ACTION = ("cell",), "Draw the cell on the image"
    TOPICS = Topic.LATTICE, Topic.PHASES

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        self._plot = Plot(self._viewer, 220, "The power spectrum, with the largest grain's lattice circled.")
        self._spectrum: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        tip = "Open the spectrum in a window of its own, with its peaks indexed."
        self._enlarge = _controls.button("enlarge", "Open the spectrum large", tip, self._on_enlarge)
        self._add_form(*self._option_widgets())
        self._add_run()
        self._add(self._report, self._plot, self._enlarge)
        self._start()

    def _refresh(self) -> None:
        self._plot.setVisible(self._found is not None and self._spectrum is not None)
        self._enlarge.visible = self._found is not None
        super()._refresh()

    def _describe(self, found: PlanarResult) -> str:
        session, grains = self._need_session(), found.table(GRAIN_TABLE)
        cells = (describe(part.lattice, found.nm) for part in found.phases or [found])
        lines = [f"{cell[0].upper()}{cell[1:]}." for cell in cells]
        if len(grains):
            grain = grains.loc[grains["area"].idxmax()]
            image = still(as_micrograph(session.layer), int(grain.get("frame", session.frame or 0)))
            orders = _ORDERS[_ORDERS[:, 1] == 0] if found.is_fringes else _ORDERS
            peaks = orders @ found.grain_basis(grain) * found.lattice.a / grain.get("spacing", found.lattice.a)
            self._side.start(lambda _: (log_power(image), orders, peaks), self._on_spectrum)
            upper = [index for index in np.argsort(abs(peaks)) if tuple(orders[index]) > (0, 0)]
            lines.append("Planes of the largest grain, and their normals:")
            lines += [
                f"({h} {k}): {length(1 / abs(peak), found.nm)} apart, at {np.angle(peak, deg=True) % 180:.1f}°"
                for (h, k), peak in zip(orders[upper[:3]], peaks[upper], strict=False)
            ]
        return "\n".join(lines)

    def _on_spectrum(self, spectrum: tuple[np.ndarray, np.ndarray, np.ndarray]) -> None:
        self._spectrum = spectrum
        self._draw(self._plot, is_large=False)

    def _draw(self, plot: Plot, is_large: bool) -> None:
        assert self._spectrum is not None
        (power, orders, peaks), axes, nm = self._spectrum, plot.axes(), self._nm
        reach = min(1.2 * np.sort(abs(peaks))[min(17 if is_large else 7, len(peaks) - 1)], 0.5)
        draw_power(axes, power, reach, nm, 400 if is_large else 130)
        is_seen = np.maximum(abs(peaks.real), abs(peaks.imag)) < 0.97 * reach
        points = peaks[is_seen] / (nm or 1)
        axes.plot(
            points.real, points.imag, "o", markerfacecolor="none", markeredgecolor=SECOND, markersize=9 + 5 * is_large
        )
        for (h, k), point in zip(orders[is_seen] if is_large else (), points, strict=False):
            label = f"({h} {k})\n{1 / abs(point):.3g} {'nm' if nm else 'px'}"
            backing = {"facecolor": "black", "alpha": 0.7, "linewidth": 0, "pad": 1}
            look: dict[str, Any] = {"color": SECOND, "ha": "center", "fontsize": 8, "bbox": backing}
            axes.annotate(label, (point.real, point.imag), (0, 11), textcoords="offset points", **look)
        plot.finish()

    def _on_enlarge(self) -> None:
        if self._spectrum is None:
            return
        window, plot = (
            QtWidgets.QDialog(self.native),
            Plot(self._viewer, None, "The power spectrum, with its peaks indexed."),
        )
        window.setWindowTitle("Spectrum")
        window.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        column = QtWidgets.QVBoxLayout(window)
        column.addWidget(NavigationToolbar2QT(plot, window))
        column.addWidget(plot)
        self._draw(plot, is_large=True)
        window.resize(700, 700)
        window.show()
