"""The overview figure."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from napari_crystal_sst import _style
from napari_crystal_sst._lazy import read
from napari_crystal_sst._micrograph import is_colour
from napari_crystal_sst.analysis._result import Analysis
from napari_crystal_sst.analysis._summary import describe
from napari_crystal_sst.core._grid import block_mean

FORMATS = ("png", "pdf", "svg")
_PANELS = ("defects", "angle", "bd", "grains", "vol", "strain_xx", "strain_yy", "strain_xy")
_LABELS = {
    "defects": "○ Dislocations, □ vacancies",
    "angle": "Angle (°)",
    "bd": "BD",
    "grains": "Grains, misorientation (°)",
    "vol": "Vol (%), + is compressed",
    "strain_xx": "εxx (%)",
    "strain_yy": "εyy (%)",
    "strain_xy": "εxy (%)",
}
#: In inches: a journal's full width, and the room round each panel.
_WIDTH, _GAP, _ABOVE, _BELOW, _FOOT = 7.2, 0.12, 0.2, 0.32, 0.2
_DPI = 300


def write_figure(found: Analysis, path: Path, file_format: str) -> None:
    """Of a movie, the first frame that has crystal is drawn."""
    view = _View(found)
    aspect = view.aspect * view.rows / view.cols
    across = 4 if aspect > 0.45 else 2
    width = min((_WIDTH - _GAP) / across - _GAP, 4 / aspect)
    height, down = width * aspect, len(_PANELS) // across
    total = down * (height + _ABOVE + _BELOW) + _FOOT
    # Text stays text in PDF and SVG, so that a journal can edit it.
    with rc_context({"font.size": 6.5, "axes.linewidth": 0.4, "pdf.fonttype": 42, "svg.fonttype": "none"}):
        figure = Figure((_WIDTH, total))
        for index, name in enumerate(_PANELS):
            left = _GAP + (index % across) * (_WIDTH - _GAP) / across
            bottom = total - (index // across + 1) * (height + _ABOVE + _BELOW) + _BELOW
            axes = figure.add_axes((left / _WIDTH, bottom / total, width / _WIDTH, height / total))
            axes.set_axis_off()
            figure.text(left / _WIDTH, (bottom + height + 0.05) / total, f"{chr(97 + index)}  {_LABELS[name]}")
            coloured = view.draw(axes, name, round(width * _DPI))
            axes.set(xlim=(-0.5, view.cols - 0.5), ylim=(view.rows - 0.5, -0.5))
            if coloured is not None:
                box = (left + 0.05 * width) / _WIDTH, (bottom - 0.11) / total, 0.9 * width / _WIDTH, 0.07 / total
                bar = figure.colorbar(coloured, figure.add_axes(box), orientation="horizontal")
                bar.ax.tick_params(length=2, width=0.4, pad=1.5)
                bar.ax.locator_params(nbins=5)
        figure.text(_GAP / _WIDTH, 0.07 / total, view.caption(), fontsize=5.5, color="0.3")
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if file_format == "png" else {}
        figure.savefig(path, format=file_format, dpi=_DPI, **quick)


class _View:
    """One frame of an analysis, drawn in the image's pixel coordinates."""

    def __init__(self, found: Analysis) -> None:
        self._found = found
        frames = found.frame_table
        self._frame = (int(frames["frame"][(frames["grains"] > 0).idxmax()]),) if "frame" in frames else ()
        self.rows, self.cols = found.shape[-2:]
        self.aspect = found.pixel_size[0] / found.pixel_size[1] if found.pixel_size else 1.0

    def caption(self) -> str:
        found, options = self._found, self._found.parameters
        nm = found._nm
        against = "the image's mean lattice" if options["reference"] is None else "the reference region"
        turned = f", x turned by {options['axes_angle']:g}°" if options["axes_angle"] else ""
        return (
            f"{''.join(f'Frame {i}. ' for i in self._frame)}Lattice: {describe(found.lattice, nm)}. "
            f"Window σ = {found.window:g} × the plane spacing. Strain against {against}{turned}. "
            f"Burgers vectors × {_style.BURGERS_SCALE}. Grey: no crystal."
        )

    def _table(self, name: str) -> Any:
        table = getattr(self._found, name)
        return table[table["frame"] == self._frame[0]] if self._frame else table

    def _show(self, axes: Axes, values: np.ndarray, **look: Any) -> Any:
        extent = -0.5, self.cols - 0.5, self.rows - 0.5, -0.5
        return axes.imshow(values, extent=extent, aspect="auto", **look)

    def _map(self, name: str, pixels: int) -> np.ndarray:
        values = self._found._pyramid(name)[-1][self._frame]
        every = max(1, values.shape[1] // pixels)
        return read(values[::every, ::every])

    def _micrograph(self, pixels: int) -> np.ndarray:
        """Binned rather than sampled, which would turn the lattice into moiré."""
        image = self._found.image[self._frame]
        size = max(1, min(self.cols // pixels, self.rows // 8))
        step = size * max(1, 2**22 // self.cols // size)
        bands = (read(image[top : top + step]).astype(float) for top in range(0, self.rows - size + 1, step))
        return np.vstack(
            [block_mean(band[..., :3].mean(-1) if is_colour(image.shape) else band, size) for band in bands]
        )

    def draw(self, axes: Axes, name: str, pixels: int) -> Any:
        """Returns what needs a colorbar."""
        if name == "defects":
            return self._defects(axes, pixels)
        if name == "grains":
            return self._grains(axes, pixels)
        span = (0.2, 1.0) if name == "bd" else _style.limits(self._found, name)
        values = _style.shown(self._map(name, pixels), self._found, name, span)
        colormap = ListedColormap(_style.colours("gray_r" if name == "bd" else _style.STYLES[name].colours))
        unit = 1 if name in ("angle", "bd") else 100
        look = {"vmin": unit * span[0], "vmax": unit * span[1], "interpolation": "nearest"}
        return self._show(axes, unit * values, cmap=colormap.with_extremes(bad="0.6"), **look)

    def _defects(self, axes: Axes, pixels: int) -> None:
        grey = self._micrograph(pixels)
        low, high = np.nanquantile(grey[::3, ::3], [0.005, 0.995])
        self._show(axes, grey, cmap="gray", vmin=low, vmax=high + 0.25 * (high - low))
        defects = self._table("defects")
        cores, holes = (defects[defects["kind"] == kind] for kind in ("dislocation", "vacancy"))
        size = float(np.clip(3 * self._found.lattice.spacing / self.cols * pixels * 72 / _DPI, 0.6, 7))
        look: dict[str, Any] = {
            "linestyle": "",
            "markerfacecolor": "none",
            "markersize": size,
            "markeredgewidth": min(0.6, size / 5),
        }
        axes.plot(cores["col"], cores["row"], marker="o", markeredgecolor=_style.BURGERS, **look)
        axes.plot(holes["col"], holes["row"], marker="s", markeredgecolor=_style.VACANCY, **look)
        if len(cores):
            down, across = self._found._geometry.zoom
            x, y = cores["burgers_x"] / across, -cores["burgers_y"] / down
            arrows: dict[str, Any] = {
                "angles": "xy",
                "scale_units": "xy",
                "scale": 1 / _style.BURGERS_SCALE,
                "width": size / 1200,
            }
            axes.quiver(cores["col"], cores["row"], x, y, color=_style.BURGERS, **arrows)
        self._scale_bar(axes)

    def _scale_bar(self, axes: Axes) -> None:
        per_pixel = self._found.pixel_size[1] if self._found.pixel_size else 1
        decade = 10 ** math.floor(math.log10(self.cols * per_pixel / 4))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= self.cols * per_pixel / 4)
        label = f"{length:g} px"
        if self._found.pixel_size:
            label = f"{length:g} nm" if length < 1000 else f"{length / 1000:g} µm"
        look = {"size_vertical": self.rows / 70, "fontproperties": FontProperties(size=6), "borderpad": 0.4, "sep": 1.5}
        bar = AnchoredSizeBar(axes.transData, length / per_pixel, label, "lower left", pad=0.25, **look)
        bar.patch.set_linewidth(0)
        axes.add_artist(bar)

    def _grains(self, axes: Axes, pixels: int) -> Any:
        labels = self._map("grains", pixels)
        palette = np.r_[[[0.6, 0.6, 0.6, 1]], 0.65 + 0.35 * _style.colours("crystal-angle")[np.arange(128) * 49 % 128]]
        self._show(axes, palette[np.where(labels > 0, 1 + labels % 128, 0)], interpolation="nearest")
        lines = self._table("boundary_lines")
        segments = lines[["col", "row", "col_end", "row_end"]].to_numpy().reshape(-1, 2, 2)
        drawn = LineCollection(list(segments), array=lines["misorientation"].to_numpy(), cmap="viridis")
        drawn.set(clim=(0, self._found.lattice.angle_period / 2), capstyle="round")
        drawn.set(linewidth=1 if len(lines) < 5000 else 0.3, rasterized=len(lines) > 20_000)
        return axes.add_collection(drawn)
