"""A volume's figure: a row of three orthogonal slices for each panel, and then pole figures."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.results._outputs import GRAIN_TABLE, ORIENTATION
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.analysis.results._volume_summary import describe_volume, resolves
from napari_crystal_sst.analysis.steps.volume._tables import PLACE
from napari_crystal_sst.export._drawing import Sheet
from napari_crystal_sst.export._figure import WIDTHS, Page, Panel
from napari_crystal_sst.views._content import Content, Legend
from napari_crystal_sst.views._poles import corners, draw_key, draw_poles
from napari_crystal_sst.views._volume import colours_of

#: In inches: the gap between slices, the room for a title and for a line of the caption, and the tallest slice.
_GAP, _TITLE, _LINE, _TALLEST = 0.08, 0.19, 0.095, 2.0
#: The share of the width that the legends take.
_LEGENDS = 0.17
#: Each slice's fixed axis, and its names across and up. z and y point up, and y to the right.
_SLICES = (0, "x", "y"), (1, "x", "z"), (2, "y", "z")


def draw_slices(found: VolumeResult, page: Page) -> Figure:
    whole, through = WIDTHS[2], _through(found, page.through)
    deep, down, across = np.multiply(found.source.shape, found.source.voxel)
    inch = min((whole * (1 - _LEGENDS) - 4 * _GAP) / (2 * across + down), _TALLEST / max(down, deep))
    sizes = inch * np.array([(across, down), (across, deep), (down, deep)])
    lefts, line = _GAP + np.r_[0, np.cumsum(sizes[:, 0] + _GAP)], _TITLE + sizes[:, 1].max() + _GAP
    poles, caption = min(lefts[3] / 3 - _GAP, 1.5), textwrap.wrap(_caption(found, through, page), int(whole * 22))
    total = len(page.panels) * line + _TITLE + poles + _LINE * len(caption) + 2 * _GAP
    figure = Figure((whole, total))

    def place(left: float, top: float, wide: float, high: float) -> Axes:
        return figure.add_axes((left / whole, 1 - (top + high) / total, wide / whole, high / total))

    def title(left: float, top: float, text: str, **look: Any) -> None:
        figure.text(left / whole, 1 - (top - 0.04) / total, text, **look)

    for index, panel in enumerate(page.panels):
        top, legends = index * line + _TITLE, dict[str, Legend]()
        title(_GAP, top, f"{chr(97 + index)}  {panel.title}")
        for (axis, right, up), left, (wide, high) in zip(_SLICES, lefts, sizes, strict=False):
            title(left + wide, top, f"{right} →  {up} ↑", ha="right", color="0.4", fontsize=5.5)
            sheet = _draw_slice(place(left, top, wide, high), found, panel, axis, through[axis], wide, legends)
            if index == axis == 0:
                sheet.scale_bar(found.options.voxel_size and found.options.voxel_size[2])
        height = (line - _TITLE - _GAP) / max(len(legends), 1)
        for number, legend in enumerate(legends.values()):
            _draw_legend(
                place(lefts[3] + 0.12, top + number * height + 0.1, whole * _LEGENDS - 0.35, height - 0.2), legend
            )

    top, grains = len(page.panels) * line + _TITLE, found.table(GRAIN_TABLE)
    along = next((own.variant for panel in page.panels for own in panel.contents if own.is_rgb), "z")
    turns, colours = grains[[f"orientation_{part}" for part in ORIENTATION.parts]], colours_of(found, grains, along)
    title(_GAP, top, f"{chr(97 + len(page.panels))}  Pole figures")
    for number, (name, normal) in enumerate(corners(found.crystal.is_hexagonal).items()):
        axes = place(_GAP + (number + 0.5) * lefts[3] / 3 - poles / 2, top, poles, poles)
        draw_poles(axes, found.crystal, normal, turns.to_numpy(), grains["volume"].to_numpy(), colours)
        axes.text(-1.1, -1.05, f"{{{name}}}")
    figure.text(_GAP / whole, 0.06 / total, "\n".join(caption), fontsize=5.5, color="0.3", va="bottom")
    return figure


def _through(found: VolumeResult, given: tuple[int, ...] | None) -> tuple[int, ...]:
    shape, grains = found.source.shape, found.table(GRAIN_TABLE)
    if given is None:
        return tuple(np.rint(np.average(grains[list(PLACE)], 0, grains["volume"])).astype(int).tolist())
    if np.shape(given) != (3,) or not all(at in range(length) for at, length in zip(given, shape, strict=True)):
        raise InputError(f"The slices cannot meet at {given!r}: give a whole (plane, row, col) within {shape}.")
    return tuple(map(int, given))


def _draw_slice(
    axes: Axes, found: VolumeResult, panel: Panel, axis: int, index: int, inches: float, legends: dict[str, Legend]
) -> Sheet:
    rows, cols = (length for other, length in enumerate(found.source.shape) if other != axis)
    sheet, at = Sheet(axes, slice(0, rows), slice(0, cols), None, inches), (*[slice(None)] * axis, index)
    if panel.micrograph is not None:
        sheet.micrograph(found.source.image[at], dict(panel.micrograph))
    for content in panel.contents:
        if legend := sheet.draw(_in_slice(content, at, found.source.voxel[axis])):
            legends[legend.title] = legend
    across, up = (-0.5, cols - 0.5), (-0.5, rows - 0.5)
    axes.set(xlim=across[::-1] if axis == 2 else across, ylim=up if axis else up[::-1], xticks=[], yticks=[])
    return sheet


def _in_slice(content: Content, at: tuple[Any, ...], side: float) -> Content:
    """Maps are cut, points are taken within their radius, and lines are projected whole."""
    axis = len(at) - 1
    if content.is_map:
        return replace(content, data=[content.data[0][at]])
    if content.kind == "shapes":
        look = content.look | {"edge_width": 0, "opacity": 0.9}
        return replace(content, data=[np.delete(path, axis, 1) for path in content.data], look=look, features=None)
    is_near = abs(content.data[:, axis] - at[-1]) * side <= max(content.look["size"], side) / 2
    assert content.colours is not None
    return replace(content, data=np.delete(content.data[is_near], axis, 1), colours=content.colours[is_near])


def _draw_legend(axes: Axes, legend: Legend) -> None:
    """In an upright box."""
    if legend.sector:
        draw_key(axes, legend.sector == "hexagonal")
        axes.set_title(legend.title, fontsize="medium", loc="left")
        return
    axes.set_axis_off()
    if legend.limits is None:
        swatches = [
            axes.plot([], [], "s", color=colour, markersize=4, mec="0.3", mew=0.2)[0] for colour in legend.colours
        ]
        layout: dict[str, Any] = {"handletextpad": 0, "borderaxespad": 0, "borderpad": 0, "labelspacing": 0.2}
        axes.legend(swatches, legend.names, title=legend.title, loc="upper left", frameon=False, fontsize=5.5, **layout)
        return
    bar = axes.inset_axes((0, 0, 0.1, 1), xticks=[])
    bar.imshow(legend.colours[:, None], extent=(0, 1, *legend.limits), origin="lower", aspect="auto")
    bar.tick_params(length=2, width=0.4, pad=1.5, left=False, labelleft=False, right=True, labelright=True)
    bar.yaxis.set_label_position("right")
    bar.set_ylabel(legend.title, labelpad=2)
    bar.locator_params(axis="y", nbins=5)


def _caption(found: VolumeResult, through: tuple[int, ...], page: Page) -> str:
    titles = [content.title for panel in page.panels for content in panel.contents]
    against = "the ideal lattice of the mean size" if found.options.reference is None else "the reference region"
    sentences = [
        "Slices through plane {}, row {} and column {}.".format(*through),
        f"Lattice: {describe_volume(found)}.",
    ]
    if any(title.startswith(("ε", "Vol")) for title in titles):
        sentences.append(f"Strain against {against}, to a resolution of {resolves(found)}.")
    return " ".join([*sentences, *page.notes, "Poles: stereographic, down z, with a dot's area by its grain's volume."])
