"""Draw what a layer holds on matplotlib's axes, in the image's pixel coordinates."""

import math
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, to_rgba_array
from matplotlib.font_manager import FontProperties
from matplotlib.patheffects import withStroke
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.core._grid import block_mean
from napari_crystal_sst.core.pixels._prepare import to_grey
from napari_crystal_sst.export._room import Room
from napari_crystal_sst.views._content import Content, Legend

DPI = 300
#: More marks than this are drawn as a picture, even in a vector format.
_MOST_SHAPES = 20_000
#: What shows where there is no crystal, and no micrograph beneath.
_BLANK = "0.6"
#: In points: the room round an inset, for its names; and a scale bar's height, with its label and margins.
_ROUND_AN_INSET, _SCALE_BAR = 7, 16
#: The side of an inset that is a mere symbol, in points.
_SYMBOL = 13
#: Behind a name. A rim round its letters would turn them into outlines, which nobody can edit.
_PLATE = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0, "alpha": 0.9}


class Sheet:
    """The part of the image that a panel shows, and how large that is on paper."""

    def __init__(self, axes: Axes, rows: slice, cols: slice, frame: int | None, inches: float) -> None:
        self.axes, self.rows, self.cols, self.frame, self.inches = axes, rows, cols, frame, inches
        self._room = Room(rows, cols)
        self._beneath = to_rgba_array(_BLANK)[None]  # what lies under the maps

    @property
    def _pixel(self) -> float:
        """One of the image's, in points."""
        return 72 * self.inches / (self.cols.stop - self.cols.start)

    @property
    def _every(self) -> int:
        """The image's pixels to one dot."""
        return max(1, int(72 / DPI / self._pixel))

    def draw(self, content: Content) -> Legend | None:
        """Returns what its colours mean."""
        if content.is_rgb:  # opaque, as its key is
            colours, *place = self._sampled(content.data)
            self.axes.set_facecolor(_BLANK)
            self._show(colours, *place, interpolation="nearest")
            return content.legend
        if content.kind == "image":
            return self._image(content)
        if content.kind == "labels":
            return self._labels(content)
        marks = {"points": self._points, "vectors": self._vectors, "shapes": self._shapes, "tracks": self._tracks}
        marks[content.kind](self._in_a_corner(content) if content.inset else content)
        return content.legend

    def _as_seen(self, colours: np.ndarray, opacity: float, covered: np.ndarray) -> np.ndarray:
        """See-through colours, as they are over the mean of what their map has `covered`."""
        rows, cols = (
            np.linspace(0, ours - 1, n).astype(int) for ours, n in zip(covered.shape, self._beneath.shape, strict=False)
        )
        beneath = np.average(self._beneath[..., :3], (0, 1), covered[np.ix_(rows, cols)] + 1e-9)
        shares = colours[:, 3:] * opacity
        return np.c_[shares * colours[:, :3] + (1 - shares) * beneath, np.ones(len(colours))]

    def _in_a_corner(self, content: Content) -> Content:
        every = np.vstack(content.data)
        factor = _SYMBOL / self._pixel / np.ptp(every, axis=0).max() if content.inset == "symbol" else 1
        # A scale's name stands to its right.
        before = np.full(2, _ROUND_AN_INSET / self._pixel)
        after = before * (1, 2.5 if content.inset == "scale" else 1)
        size = (factor * np.ptp(every, axis=0) + before + after)[::-1]
        corner = self._room.take(size, is_needed=content.inset == "scale", from_the_top=True)
        paths = [] if corner is None else [corner[::-1] + before + factor * (x - every.min(0)) for x in content.data]
        return replace(content, data=paths, look=content.look | {"edge_width": 0, "edge_color": "black"})

    def _show(self, values: np.ndarray, top: int, left: int, every: int, shift: float = 0, **look: Any) -> None:
        """`values` stand for every so many pixels from (top, left) on."""
        top_edge, left_edge = top + shift - every / 2, left + shift - every / 2
        extent = left_edge, left_edge + every * values.shape[1], top_edge + every * len(values), top_edge
        self.axes.imshow(values, extent=extent, aspect="auto", origin="upper", **look)

    def _sampled(self, pyramid: list[Any]) -> tuple[np.ndarray, int, int, int]:
        level = min(int(math.log2(self._every)), len(pyramid) - 1)
        values, every = pyramid[level] if self.frame is None else pyramid[level][self.frame], self._every >> level
        rows, cols = (
            slice(part.start >> level, (part.stop >> level) + every, every) for part in (self.rows, self.cols)
        )
        return read(values[rows, cols]), rows.start << level, cols.start << level, every << level

    def micrograph(self, image: Any, look: dict[str, Any]) -> None:
        """Binned rather than sampled, which would turn the lattice into moiré."""
        image = (image if self.frame is None else image[self.frame])[self.rows, self.cols]
        size = max(1, min(self._every, len(image) // 8))
        step = size * max(1, 2**22 // image.shape[1] // size)
        bands = (to_grey(read(image[top : top + step])).astype(float) for top in range(0, len(image) - size + 1, step))
        grey = np.vstack([block_mean(band, size) for band in bands])
        low, high = look.get("contrast_limits") or np.nanquantile(grey[::3, ::3], [0.002, 0.998])
        colours = ListedColormap(_palette({"colormap": "gray"} | look))
        self._beneath = colours(np.nan_to_num((grey - low) / (high - low or 1)))
        self._show(grey, self.rows.start, self.cols.start, size, (size - 1) / 2, cmap=colours, vmin=low, vmax=high)

    def _image(self, content: Content) -> Legend:
        palette, limits = _palette(content.look), content.limits
        assert limits is not None
        self.axes.set_facecolor(_BLANK)
        look: dict[str, Any] = {"vmin": limits[0], "vmax": limits[1], "interpolation": "nearest"}
        see_through = ListedColormap(palette * [1, 1, 1, content.look["opacity"]]).with_extremes(bad=(0, 0, 0, 0))
        values, *place = self._sampled(content.levels(limits))
        self._show(values, *place, cmap=see_through, **look)
        return Legend(content.title, self._as_seen(palette, content.look["opacity"], np.isfinite(values)), limits)

    def _labels(self, content: Content) -> Legend | None:
        labels, *place = self._sampled(content.data)
        palette = _colours.pastels(np.arange(1, 129)) if content.colours is None else content.colours
        self.axes.set_facecolor(_BLANK)
        colours = palette[(labels - 1) % len(palette)] * [1, 1, 1, content.look["opacity"]] * (labels > 0)[..., None]
        self._show(colours, *place, interpolation="nearest")
        if (legend := content.legend) is None:
            return None
        return replace(legend, colours=self._as_seen(legend.colours, content.look["opacity"], labels > 0))

    def _own(self, content: Content, colour: str) -> tuple[np.ndarray, np.ndarray]:
        """The marks of this frame in (row, col), and their colours."""
        data = np.asarray(content.data)
        colours = to_rgba_array(content.look[colour]) if content.colours is None else content.colours
        colours = np.broadcast_to(colours, (len(data), 4)) * [1, 1, 1, content.look.get("opacity", 1)]
        own = np.ones(len(data), bool) if self.frame is None else data.reshape(len(data), -1)[:, 0] == self.frame
        marks = data[own][..., -2:]
        self._room.add_marks((marks[:, 0] if marks.ndim == 3 else marks)[:, ::-1])
        return marks, colours[own]

    def _points(self, content: Content) -> None:
        look, is_ring = content.look, content.look["border_width"] > 0
        points, colours = self._own(content, "border_color" if is_ring else "face_color")
        size = max(look["size"] * self._pixel, 1.5 if is_ring else 0.4)
        paint: dict[str, Any] = {"facecolors": "none", "edgecolors": colours} if is_ring else {"facecolors": colours}
        marker, line = (
            "s" if look.get("symbol") == "square" else "o",
            max(look["border_width"] * size, 0.3) if is_ring else 0,
        )
        (y, x), are_many = points.T, len(points) > _MOST_SHAPES
        self.axes.scatter(x, y, size**2, marker=marker, linewidths=line, rasterized=are_many, **paint)

    def _vectors(self, content: Content) -> None:
        (vectors, colours), look = self._own(content, "edge_color"), content.look
        starts, steps, many = vectors[:, 0, ::-1], look["length"] * vectors[:, 1, ::-1], len(vectors) > _MOST_SHAPES
        if look["vector_style"] == "line":
            line = np.clip(look["edge_width"] * self._pixel, 0.4, 1.5)
            segments = list(np.stack([starts, starts + steps], axis=1))
            self.axes.add_collection(
                LineCollection(segments, colors=colours, linewidth=line, capstyle="round", rasterized=many)
            )
        elif len(vectors):
            shaft = max(0.6 * look["edge_width"] * self._pixel, 0.25) / 72
            scale: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "width": shaft}
            self.axes.quiver(
                *starts.T, *steps.T, color=colours, headlength=3.5, headaxislength=3.2, rasterized=many, **scale
            )

    def _shapes(self, content: Content) -> None:
        look, names = content.look, [] if content.features is None else content.features["name"]
        colours = to_rgba_array(look["edge_color"]) if content.colours is None else content.colours
        outlines = [x[:, -2:] for x in content.data if x.shape[1] == 2 or x[0, 0] == self.frame]
        line = max(look["edge_width"] * self._pixel, 0.6 if content.colours is None else 1.2)
        # A rim keeps a lone line plain on any colour.
        has_rim = content.colours is None and not look["edge_width"]
        rim = [withStroke(linewidth=1.4, foreground="white")] if has_rim else []
        for outline, colour in zip(outlines, cycle(colours)):
            path = np.vstack([outline, outline[:1]]) if look["shape_type"] == "polygon" else outline
            self.axes.plot(
                *path.T[::-1], color=colour, linewidth=line, dashes=(4, 2) if "dashed" in look else (), path_effects=rim
            )
            self._room.add_outline(path[:, ::-1])
        for name, outline in zip(names, outlines, strict=False):
            step = outline[1] - outline[0]
            row, col = outline[1] + (4 if len(name) == 1 else 2) / self._pixel * step / np.linalg.norm(step)
            place: dict[str, Any] = {"ha": "center" if len(name) == 1 else "left", "va": "center", "clip_on": True}
            self.axes.text(col, row, name, color=colours[0], bbox=_PLATE if has_rim else None, **place)

    def _tracks(self, content: Content) -> None:
        """Each one's way up to this frame."""
        past, last = content.data[content.data[:, 1] <= self.frame], max(content.data[:, 0].max(), 1)
        tracks, starts = np.unique(past[:, 0], return_index=True)
        colours = _colours.shaded(tracks, _palette(content.look), (0, last))
        self.axes.add_collection(LineCollection(np.split(past[:, :1:-1], starts[1:]), colors=colours, linewidth=0.6))

    def scale_bar(self, nm: float | None, unit: str = "", may_leave: bool = False) -> None:
        """`nm` is the width of a pixel, or that in another `unit`. With no room, it `may_leave` for over the panel."""
        quarter = (self.cols.stop - self.cols.start) * (nm or 1) / 4
        decade = 10 ** math.floor(math.log10(quarter))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= quarter)
        label = f"{length:g} px" if not nm else f"{length:g} nm" if length < 1000 else f"{length / 1000:g} µm"
        label = f"{length:g} {unit}" if unit else label
        look: dict[str, Any] = {
            "size_vertical": 1.5 / self._pixel,
            "fontproperties": FontProperties(size=6),
            "borderpad": 0,
            "sep": 1.5,
        }
        size = np.array([max(length / (nm or 1) * self._pixel, 4 * len(label)) + 8, _SCALE_BAR]) / self._pixel
        if (corner := self._room.take(size, is_needed=not may_leave)) is None:
            corner = np.array([self.cols.stop, self.rows.start]) - size * (1, 0.87)
            look |= {"frameon": False}
        look |= {"bbox_to_anchor": tuple(corner + size / 2), "bbox_transform": self.axes.transData}
        bar = AnchoredSizeBar(self.axes.transData, length / (nm or 1), label, "center", pad=0.25, **look)
        bar.patch.set_alpha(0.9)
        bar.patch.set_linewidth(0)
        bar.set_clip_on(False)
        self.axes.add_artist(bar)


def _palette(look: dict[str, Any]) -> np.ndarray:
    """A colormap's name, or its rows of RGBA, under its gamma."""
    colours = _colours.colours(look["colormap"]) if isinstance(look["colormap"], str) else look["colormap"]
    return _colours.shaded(np.linspace(0, 1, 256) ** look.get("gamma", 1), colours, (0, 1))


def draw_legend(axes: Axes, legend: Legend) -> None:
    """In a flat box: a titled colour bar, or a row of named swatches."""
    axes.set_yticks([])
    if legend.limits is None:
        axes.set_axis_off()
        swatches = [axes.plot([], [], "s", color=colour, markersize=5)[0] for colour in legend.colours]
        across = 1 if max(map(len, legend.names)) > 12 else 6
        layout: dict[str, Any] = {
            "ncols": across,
            "handletextpad": 0,
            "columnspacing": 0.6,
            "borderaxespad": 0,
            "borderpad": 0,
        }
        axes.legend(
            swatches, legend.names, title=legend.title, loc="upper center", frameon=False, labelspacing=0.2, **layout
        )
        return
    axes.imshow(legend.colours[None], extent=(*legend.limits, 0, 1), aspect="auto")
    axes.set_xlabel(legend.title, labelpad=1)
    axes.tick_params(length=2, width=0.4, pad=1.5)
    axes.locator_params(axis="x", nbins=5)
