"""Grains: their labels and boundaries, and the distributions of angle, misorientation and size."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from napari_crystal_sst.analysis.inputs._edits import Action
from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._colours import ACCENT, SECOND
from napari_crystal_sst.analysis.results._outputs import BOUNDARY_TABLE, FRAME_TABLE, GRAIN_TABLE
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._summary import corrections, counts
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._editing import EditPanel, Tool
from napari_crystal_sst.plugin.parts._plot import Plot

_NO_MOVIE, _MOST_LINES = "Run on a whole movie, with Live off", 20


def _bars(axes: Axes, values: Any, weights: Any, top: float, palette: np.ndarray) -> None:
    """A histogram in percent, in the colours of the layer that it sums up."""
    heights, edges = np.histogram(values, 30, (0, top), weights=weights)
    colours = palette[((np.arange(30) + 0.5) / 30 * len(palette)).astype(int)]
    axes.bar(edges[:-1], 100 * heights / (heights.sum() or 1), top / 30, align="edge", color=colours)
    axes.set_xlim(0, top)


def _orientation(axes: Axes, found: PlanarResult) -> None:
    grains = found.table(GRAIN_TABLE)
    _bars(axes, grains["angle"], grains["area"], found.angle_period, _colours.colours("crystal-angle"))
    axes.set(xlabel="Grain's mean Angle (°)", ylabel="Area (%)")


def _misorientation(axes: Axes, found: PlanarResult) -> None:
    table, palette = found.table(BOUNDARY_TABLE), colormaps["viridis"](np.linspace(0, 1, 256))
    _bars(axes, table["misorientation"], table["length"], found.angle_period / 2, palette)
    axes.set(xlabel="Misorientation (°)", ylabel="Boundary length (%)")


def _size(axes: Axes, found: PlanarResult) -> None:
    ending, unit = ("_nm", "nm") if found.options.pixel_size else ("", "px")
    sizes, cut = found.table(GRAIN_TABLE)[f"equivalent_diameter{ending}"], found.table(GRAIN_TABLE)["touches_edge"]
    axes.hist(
        [sizes[~cut], sizes[cut]],
        15,
        range=(0, 1.05 * sizes.max() if len(sizes) else 1),
        stacked=True,
        color=[ACCENT, "0.55"],
    )
    axes.set(xlabel=f"Equivalent diameter ({unit}); grey: cut by the edge", ylabel="Grains")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _spacing(axes: Axes, found: PlanarResult) -> None:
    grains, column = found.table(GRAIN_TABLE), "spacing_nm" if found.nm else "spacing"
    if column not in grains:
        axes.set(title="For fringes alone", xticks=[], yticks=[])
        return
    axes.hist(grains[column], 30, color=ACCENT)
    axes.set(xlabel=f"Fringe spacing ({'nm' if found.nm else 'px'})", ylabel="Grains")


def _over_time(axes: Axes, found: PlanarResult) -> None:
    frames = found.table(FRAME_TABLE)[found.table(FRAME_TABLE)["grains"] > 0]
    if "frame" not in frames:
        axes.set(title=_NO_MOVIE, xticks=[], yticks=[])
        return
    time, label = (frames["time"], "Time (s)") if "time" in frames else (frames["frame"], "Frame")
    ending, unit = ("_nm", "nm") if found.options.pixel_size else ("", "px")
    axes.plot(time, frames[f"mean_diameter{ending}"], ".-", color=ACCENT)
    axes.set(xlabel=label, ylabel=f"Mean diameter ({unit}), blue")
    right = axes.twinx()
    right.plot(time, frames["dislocations"] + frames["vacancies"], ".-", color=SECOND)
    right.set(ylabel="Defects, orange", ylim=(0, None))
    right.yaxis.set_major_locator(MaxNLocator(integer=True))


def _each_grain(axes: Axes, found: PlanarResult, column: str) -> None:
    """A line for each of the largest."""
    grains = found.table(GRAIN_TABLE)
    if "frame" not in grains:
        axes.set(title=_NO_MOVIE, xticks=[], yticks=[])
        return
    time, when = ("time", "Time (s)") if "time" in grains else ("frame", "Frame")
    ending, unit = ("_nm", "nm") if found.options.pixel_size else ("", "px")
    for label in grains.groupby("label")["area"].sum().nlargest(_MOST_LINES).index:
        own = grains[grains["label"] == label]
        values = np.unwrap(own["angle"], period=found.angle_period) if column == "angle" else own[column + ending]
        (line,) = axes.plot(own[time], values, linewidth=1)
        axes.annotate(
            f" {label}", (own[time].iloc[-1], np.asarray(values)[-1]), color=line.get_color(), fontsize=7, va="center"
        )
    axes.set(xlabel=when, ylabel="Grain's mean Angle (°)" if column == "angle" else f"Grain's diameter ({unit})")


_PLOTS: dict[str, Callable[[Axes, PlanarResult], None]] = {
    "Orientation": _orientation,
    "Misorientation": _misorientation,
    "Size": _size,
    "Spacing": _spacing,
    "Over time": _over_time,
    "Each size over time": partial(_each_grain, column="equivalent_diameter"),
    "Each angle over time": partial(_each_grain, column="angle"),
}

_TOOLS = {
    Action.MERGE_GRAINS: Tool("Merge", "Click in one grain, and then in another."),
    Action.SPLIT_GRAIN: Tool("Split", "Click the two ends of a straight line across a grain."),
}


class GrainsWidget(EditPanel):
    OPTIONS = ("misorientation", "min_grain_size")
    ADDS, ACTION = ("boundaries", "grains"), "Show the grains"
    TABLE = GRAIN_TABLE

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host, _TOOLS)
        tip = "The distribution to plot; for a movie it covers all frames. Angles are in degrees."
        self._which = _controls.combo("Plot", tip, lambda _: list(_PLOTS), name="plot")
        self._which.changed.connect(self._refresh)
        self._plot = Plot(self._viewer, 200, "Misorientation has the colours of the Boundaries layer.")
        self._add_form(*self._option_widgets(), self._which, self._tool_row)
        self._add_run()
        self._add(self._report, self._plot)
        self._start()

    def _refresh(self) -> None:
        self._plot.setVisible(self._found is not None)
        super()._refresh()

    def _describe(self, found: PlanarResult) -> str:
        _PLOTS[self._which.value](self._plot.axes(), found)
        self._plot.finish()
        return "\n".join([*counts(found), *corrections(found)])
