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

from napari_crystal_sst._lazy import read
from napari_crystal_sst._micrograph import is_colour
from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._outputs import (
    ANGLE,
    BD,
    BOUNDARY_LINES,
    DEFECTS,
    FAULT_LINES,
    FRAME_TABLE,
    GRAINS,
    STRAIN_XX,
    STRAIN_XY,
    STRAIN_YY,
    VOL,
    Map,
    Table,
)
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import describe
from napari_crystal_sst.core._grid import block_mean

FORMATS = ("png", "pdf", "svg")
#: None stands for the image itself, with its defects.
_PANELS = (None, ANGLE, BD, GRAINS, VOL, STRAIN_XX, STRAIN_YY, STRAIN_XY)
#: In inches: a journal's full width, and the room round each panel.
_WIDTH, _GAP, _ABOVE, _BELOW, _FOOT = 7.2, 0.12, 0.2, 0.32, 0.2
_DPI = 300


def write_figure(found: Result, path: Path, file_format: str) -> None:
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
        for index, output in enumerate(_PANELS):
            left = _GAP + (index % across) * (_WIDTH - _GAP) / across
            bottom = total - (index // across + 1) * (height + _ABOVE + _BELOW) + _BELOW
            axes = figure.add_axes((left / _WIDTH, bottom / total, width / _WIDTH, height / total))
            axes.set_axis_off()
            figure.text(left / _WIDTH, (bottom + height + 0.05) / total, f"{chr(97 + index)}  {_title(output)}")
            coloured = view.draw(axes, output, round(width * _DPI))
            axes.set(xlim=(-0.5, view.cols - 0.5), ylim=(view.rows - 0.5, -0.5))
            if coloured is not None:
                box = (left + 0.05 * width) / _WIDTH, (bottom - 0.11) / total, 0.9 * width / _WIDTH, 0.07 / total
                bar = figure.colorbar(coloured, figure.add_axes(box), orientation="horizontal")
                bar.ax.tick_params(length=2, width=0.4, pad=1.5)
                bar.ax.locator_params(nbins=5)
        figure.text(_GAP / _WIDTH, 0.07 / total, view.caption(), fontsize=5.5, color="0.3")
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if file_format == "png" else {}
        figure.savefig(path, format=file_format, dpi=_DPI, **quick)


def _title(output: Map | None) -> str:
    if output is None:
        return "○ Dislocations, □ vacancies, — faults"
    if output is GRAINS:
        return "Grains, misorientation (°)"
    unit = "%" if output.unit == "fraction" else output.unit
    return output.title + f" ({unit})" * bool(unit) + f", + is {output.sign}" * bool(output.sign)


class _View:
    """One frame of an analysis, drawn in the image's pixel coordinates."""

    def __init__(self, found: Result) -> None:
        self._found = found
        frames = found.table(FRAME_TABLE)
        self._frame = (int(frames["frame"][(frames["grains"] > 0).idxmax()]),) if "frame" in frames else ()
        self.rows, self.cols = found.source.shape[-2:]
        self._pixel_size = found.options.pixel_size
        self.aspect = self._pixel_size[0] / self._pixel_size[1] if self._pixel_size else 1.0

    def caption(self) -> str:
        found, options = self._found, self._found.options
        nm = found.nm
        against = "the image's mean lattice" if options.reference is None else "the reference region"
        window = "Refined" if options.is_refined else f"Window σ = {found.findings.window:g} × the plane spacing"
        turned = f", x turned by {options.axes_angle:g}°" if options.axes_angle else ""
        return (
            f"{''.join(f'Frame {i}. ' for i in self._frame)}Lattice: {describe(found.lattice, nm)}. "
            f"{window}. Strain against {against}{turned}. "
            f"Burgers vectors × {_colours.BURGERS_SCALE}. Grey: no crystal."
        )

    def _table(self, output: Table) -> Any:
        table = self._found.table(output)
        return table[table["frame"] == self._frame[0]] if self._frame else table

    def _show(self, axes: Axes, values: np.ndarray, **look: Any) -> Any:
        extent = -0.5, self.cols - 0.5, self.rows - 0.5, -0.5
        return axes.imshow(values, extent=extent, aspect="auto", **look)

    def _map(self, output: Map, pixels: int) -> np.ndarray:
        values = self._found.pyramid(output)[-1][self._frame]
        every = max(1, values.shape[1] // pixels)
        return read(values[::every, ::every])

    def _micrograph(self, pixels: int) -> np.ndarray:
        """Binned rather than sampled, which would turn the lattice into moiré."""
        image = self._found.source.image[self._frame]
        size = max(1, min(self.cols // pixels, self.rows // 8))
        step = size * max(1, 2**22 // self.cols // size)
        bands = (read(image[top : top + step]).astype(float) for top in range(0, self.rows - size + 1, step))
        return np.vstack(
            [block_mean(band[..., :3].mean(-1) if is_colour(image.shape) else band, size) for band in bands]
        )

    def draw(self, axes: Axes, output: Map | None, pixels: int) -> Any:
        """Returns what needs a colorbar."""
        if output is None:
            return self._defects(axes, pixels)
        if output is GRAINS:
            return self._grains(axes, pixels)
        # On paper there is no image beneath BD to show through it.
        span, colours = ((0.2, 1.0), "gray_r") if output is BD else (self._found.limits(output), output.scale.colours)
        values = self._map(output, pixels)
        if output is ANGLE:
            values = _colours.about_zero(values, self._found.lattice.angle_period, span)
        colormap = ListedColormap(_colours.colours(colours))
        unit = 100 if output.unit == "fraction" else 1
        look = {"vmin": unit * span[0], "vmax": unit * span[1], "interpolation": "nearest"}
        return self._show(axes, unit * values, cmap=colormap.with_extremes(bad="0.6"), **look)

    def _defects(self, axes: Axes, pixels: int) -> None:
        grey = self._micrograph(pixels)
        low, high = np.nanquantile(grey[::3, ::3], [0.005, 0.995])
        self._show(axes, grey, cmap="gray", vmin=low, vmax=high + 0.25 * (high - low))
        defects = self._table(DEFECTS)
        cores, holes = (defects[defects["kind"] == kind] for kind in ("dislocation", "vacancy"))
        size = float(np.clip(3 * self._found.lattice.spacing / self.cols * pixels * 72 / _DPI, 0.6, 7))
        look: dict[str, Any] = {
            "linestyle": "",
            "markerfacecolor": "none",
            "markersize": size,
            "markeredgewidth": min(0.6, size / 5),
        }
        axes.plot(cores["col"], cores["row"], marker="o", markeredgecolor=_colours.BURGERS, **look)
        axes.plot(holes["col"], holes["row"], marker="s", markeredgecolor=_colours.VACANCY, **look)
        if len(cores):
            down, across = self._found.source.geometry.zoom
            x, y = cores["burgers_x"] / across, -cores["burgers_y"] / down
            arrows: dict[str, Any] = {
                "angles": "xy",
                "scale_units": "xy",
                "scale": 1 / _colours.BURGERS_SCALE,
                "width": size / 1200,
            }
            axes.quiver(cores["col"], cores["row"], x, y, color=_colours.BURGERS, **arrows)
        if self._found.has(FAULT_LINES):
            segments = self._table(FAULT_LINES)[["col", "row", "col_end", "row_end"]].to_numpy().reshape(-1, 2, 2)
            axes.add_collection(LineCollection(list(segments), color=_colours.FAULT, linewidth=0.8, capstyle="round"))
        self._scale_bar(axes)

    def _scale_bar(self, axes: Axes) -> None:
        per_pixel = self._pixel_size[1] if self._pixel_size else 1
        decade = 10 ** math.floor(math.log10(self.cols * per_pixel / 4))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= self.cols * per_pixel / 4)
        label = f"{length:g} px"
        if self._pixel_size:
            label = f"{length:g} nm" if length < 1000 else f"{length / 1000:g} µm"
        look = {"size_vertical": self.rows / 70, "fontproperties": FontProperties(size=6), "borderpad": 0.4, "sep": 1.5}
        bar = AnchoredSizeBar(axes.transData, length / per_pixel, label, "lower left", pad=0.25, **look)
        bar.patch.set_linewidth(0)
        axes.add_artist(bar)

    def _grains(self, axes: Axes, pixels: int) -> Any:
        labels = self._map(GRAINS, pixels)
        palette = np.r_[
            [[0.6, 0.6, 0.6, 1]], 0.65 + 0.35 * _colours.colours("crystal-angle")[np.arange(128) * 49 % 128]
        ]
        self._show(axes, palette[np.where(labels > 0, 1 + labels % 128, 0)], interpolation="nearest")
        lines = self._table(BOUNDARY_LINES)
        segments = lines[["col", "row", "col_end", "row_end"]].to_numpy().reshape(-1, 2, 2)
        drawn = LineCollection(list(segments), array=lines["misorientation"].to_numpy(), cmap="viridis")
        drawn.set(clim=(0, self._found.lattice.angle_period / 2), capstyle="round")
        drawn.set(linewidth=1 if len(lines) < 5000 else 0.3, rasterized=len(lines) > 20_000)
        return axes.add_collection(drawn)
