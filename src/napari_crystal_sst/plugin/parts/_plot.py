"""A small matplotlib canvas in napari's theme, and the spectrum that two widgets draw on it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from scipy import ndimage

from napari_crystal_sst._micrograph import Micrograph, grey_shape
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._colours import SECOND
from napari_crystal_sst.analysis.results._unit_cell import UnitCell
from napari_crystal_sst.analysis.steps._planning import learning_pixels
from napari_crystal_sst.core.lattice._spectrum import power_spectrum


class Plot(FigureCanvasQTAgg):
    def __init__(self, viewer: Any, height: int | None, tooltip: str) -> None:
        super().__init__(Figure(layout="constrained"))
        self._viewer = viewer
        if height:
            self.setFixedHeight(height)
        self.setToolTip(tooltip)
        self.hide()
        viewer.events.theme.connect(self._on_theme)

    def axes(self, **options: Any) -> Axes:
        """Start afresh."""
        self.figure.clear()
        return self.figure.add_subplot(**options)

    def finish(self) -> None:
        theme = get_theme(self._viewer.theme)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        self.figure.set_facecolor(paper)
        for axes in (*self.figure.axes, *(inset for own in self.figure.axes for inset in own.child_axes)):
            axes.set_facecolor(paper)
            axes.tick_params(colors=ink, labelsize=7.5, length=2, which="both")
            notes = [] if axes.axison else axes.texts
            for text in (axes.xaxis.label, axes.yaxis.label, axes.title, axes.yaxis.get_offset_text(), *notes):
                text.set(color=ink, fontsize=8)
            if (legend := axes.get_legend()) is not None and not axes.axison:
                for text in (legend.get_title(), *legend.get_texts()):
                    text.set(color=ink, fontsize=8)
            for spine in axes.spines.values():
                spine.set(color=ink, linewidth=0.5)
        self.show()
        self.draw_idle()

    def _on_theme(self) -> None:
        try:
            if self.figure.axes:
                self.finish()
        except RuntimeError:  # Qt has deleted the canvas
            self._viewer.events.theme.disconnect(self._on_theme)

    def _draw_idle(self) -> None:
        try:
            super()._draw_idle()  # type: ignore[misc]
        except RuntimeError:  # deleted before the timer fired
            return

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # the panel scrolls instead


def still(image: Micrograph, frame: int) -> Micrograph:
    movie = len(grey_shape(image.data.shape)) == 3
    return Micrograph(image.data[frame] if movie else image.data, image.name, image.pixel_size)


def log_power(image: Micrograph) -> np.ndarray:
    """The whole power spectrum, with zero in the middle and y up."""
    half = power_spectrum(learning_pixels(PlanarSource.of(image, {})).values)
    whole = np.hstack([np.roll(half[::-1, :0:-1], 1, axis=0), half[:, :-1]])
    return np.log10(np.fft.fftshift(whole, axes=0) + 1e-12 * half.max() + 1e-30)


def draw_power(axes: Axes, power: np.ndarray, reach: float, nm: float | None, dots: int = 130) -> None:
    """Out to `reach` cycles per pixel, with that many `dots` across. The axes are in 1/nm where they can be."""
    rows, cols = power.shape
    reach = min(reach, 0.5)
    # A Bragg peak is one frequency wide, and would fall between the screen's pixels.
    peaks = ndimage.maximum_filter(power, [max(1, round(2 * reach * n / dots)) for n in power.shape])
    extent = -0.5 - 0.5 / cols, 0.5 - 0.5 / cols, -0.5 + 0.5 / rows, 0.5 + 0.5 / rows
    seen = peaks[tuple(slice(int(n * (0.5 - reach)), int(n * (0.5 + reach)) + 1) for n in power.shape)]
    axes.imshow(
        peaks,
        extent=tuple(np.divide(extent, nm or 1)),
        cmap="gray",
        origin="upper",
        aspect="equal",
        vmin=np.quantile(seen, 0.4),
        vmax=np.quantile(seen, 0.999),
    )
    limits = -reach / (nm or 1), reach / (nm or 1)
    axes.set(xlim=limits, ylim=limits, xlabel=per_length(nm))


def per_length(nm: float | None) -> str:
    return "1/nm" if nm else "1/px"


def draw_cell(axes: Axes, cell: UnitCell, nm: float | None) -> np.ndarray:
    """The mean cell with its outline. Returns its two edges, in the axes' unit."""
    (rows, cols), (top, left), unit = cell.picture.shape, cell.origin, nm or 1
    extent = np.array([-left - 0.5, cols - left - 0.5, top - rows + 0.5, top + 0.5]) * unit / cell.zoom
    axes.imshow(cell.picture, cmap="gray", extent=tuple(extent), origin="upper", aspect="equal")
    a, b = edges = np.multiply([cell.a, cell.b], unit)
    axes.plot(*np.transpose([0 * a, a, a + b, b, 0 * a]), color=SECOND, linewidth=0.6)
    axes.set(xlabel="nm" if nm else "px", xlim=extent[:2], ylim=extent[2:])
    return edges
