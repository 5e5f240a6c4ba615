"""A volume's figure: a row of three orthogonal slices for each panel, and then pole figures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.results._outputs import GRAIN_TABLE, ORIENTATION
from napari_crystal_sst.analysis.results._points import PointsResult, describe_points
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.analysis.results._volume_summary import describe_volume, resolves
from napari_crystal_sst.analysis.steps.volume._tables import PLACE
from napari_crystal_sst.export import _caption
from napari_crystal_sst.export._drawing import Sheet
from napari_crystal_sst.export._figure import MICROGRAPH, WIDTHS, Page, Panel
from napari_crystal_sst.views._content import Content, Legend
from napari_crystal_sst.views._poles import corners, draw_key, draw_poles
from napari_crystal_sst.views._volume import colours_of

#: In inches: the gap between slices, the room for a title, and the tallest slice.
_GAP, _TITLE, _TALLEST = 0.08, 0.19, 2.0
#: The share of the width that the legends take.
_LEGENDS = 0.17
#: Points are laid in so many voxels to a bond.
_TO_A_BOND = 8
_IDEAL, _OF_POLES = (
    "the ideal lattice of the mean size",
    "Stereographic pole figures down z, with areas by the grains' volumes",
)
#: Each slice's fixed axis, and its names across and up. z and y point up, and y to the right.
_SLICES = (0, "x", "y"), (1, "x", "z"), (2, "y", "z")


class _Scene(NamedTuple):
    """Points are laid in voxels too. Those in a plane have one slice, and no poles."""

    shape: tuple[int, ...]
    voxel: tuple[float, ...]
    through: tuple[int, ...]
    panels: Sequence[Panel]
    width: tuple[float | None, str]  # of a voxel; see `Sheet.scale_bar`
    caption: list[str]
    image: Any = None


def _of_a_volume(found: VolumeResult, page: Page) -> _Scene:
    through, size = _through(found, page.through), found.options.voxel_size
    caption = ["Slices through plane {}, row {} and column {}.".format(*through), f"Lattice: {describe_volume(found)}."]
    if _shows_strain(page):
        against = _IDEAL if found.options.reference is None else "the reference region"
        caption.append(f"Strain against {against}, to a resolution of {resolves(found)}.")
    return _Scene(
        found.source.shape,
        found.source.voxel,
        through,
        page.panels,
        (size and size[2], ""),
        caption,
        found.source.image,
    )


def _of_points(found: PointsResult, page: Page) -> _Scene:
    places, side, count = found.source.places, found.findings.lattice.spacing / _TO_A_BOND, found.source.dimensions
    corner = places.min(0) - _TO_A_BOND * side

    def in_voxels(own: np.ndarray) -> np.ndarray:
        return np.pad((own[:, -count:] - corner) / side, ((0, 0), (3 - count, 0)))

    def laid(content: Content) -> Content:
        if content.kind == "shapes":
            return replace(content, data=list(map(in_voxels, content.data)))
        return replace(content, data=in_voxels(content.data), look=content.look | {"size": content.look["size"] / side})

    shape = np.ceil(in_voxels(places).max(0)).astype(int) + _TO_A_BOND * (np.arange(3) >= 3 - count)
    panels = [replace(panel, contents=list(map(laid, panel.contents))) for panel in page.panels]
    caption = ["Slabs a bond thick, through the middle."] * (count == 3) + [f"Lattice: {describe_points(found)}."]
    caption += [f"Strain against {_IDEAL if count == 3 else 'the mean lattice'}."] * _shows_strain(page)
    through = np.rint(np.median(in_voxels(places), 0)).astype(int)
    return _Scene(
        tuple(shape.tolist()), (1, 1, 1), tuple(through.tolist()), panels, (side, found.source.space.unit), caption
    )


def _shows_strain(page: Page) -> bool:
    return _caption.shows_strain(panel.key for panel in page.panels)


def draw_slices(found: VolumeResult | PointsResult, page: Page) -> Figure:
    scene, whole = _of_a_volume(found, page) if isinstance(found, VolumeResult) else _of_points(found, page), WIDTHS[2]
    deep, down, across = np.multiply(scene.shape, scene.voxel)
    sizes = np.array([(across, down), (across, deep), (down, deep)][: 3 if deep else 1])
    sizes = sizes * min(
        (whole * (1 - _LEGENDS) - 4 * _GAP) / sizes[:, 0].sum(), _TALLEST * (1 if deep else 1.5) / sizes[:, 1].max()
    )
    lefts, line = _GAP + np.r_[0, np.cumsum(sizes[:, 0] + _GAP)], _TITLE + sizes[:, 1].max() + _GAP
    poles, of_poles = (min(lefts[-1] / 3 - _GAP, 1.5), [Panel("poles", _OF_POLES, [])]) if deep else (-_TITLE, [])
    sentences = _caption.of_panels([*page.panels, *of_poles], {MICROGRAPH: "The volume"})
    caption = _caption.wrapped([*sentences, *scene.caption], whole)
    total = len(page.panels) * line + _TITLE + poles + _caption.LINE * len(caption) + 2 * _GAP
    figure = Figure((whole, total))

    def place(left: float, top: float, wide: float, high: float) -> Axes:
        return figure.add_axes((left / whole, 1 - (top + high) / total, wide / whole, high / total))

    for index, panel in enumerate(scene.panels):
        top, legends = index * line + _TITLE, dict[str, Legend]()
        _caption.draw_title(figure, _GAP, top, index if deep or len(page.panels) > 1 else None, panel.title)
        for (axis, right, up), left, (wide, high) in zip(_SLICES, lefts, sizes, strict=False):
            corner = (left + wide) / whole, 1 - (top - 0.04) / total
            figure.text(*corner, f"{right} →  {up} ↑", ha="right", color="0.4", fontsize=5.5)
            sheet = _draw_slice(place(left, top, wide, high), scene, panel, axis, wide, legends)
            if index == axis == 0:
                sheet.scale_bar(*scene.width)
        height = (line - _TITLE - _GAP) / max(len(legends), 1)
        for number, legend in enumerate(legends.values()):
            draw_upright(
                place(lefts[-1] + 0.12, top + number * height + 0.1, whole * _LEGENDS - 0.35, height - 0.2), legend
            )

    _caption.draw_caption(figure, _GAP, caption)
    if not deep:
        return figure

    top, grains = len(page.panels) * line + _TITLE, found.table(GRAIN_TABLE)
    along = next(
        (own.variant for panel in page.panels for own in panel.contents if own.legend and own.legend.sector), "z"
    )
    turns, colours = grains[[f"orientation_{part}" for part in ORIENTATION.parts]], colours_of(found, grains, along)
    _caption.draw_title(figure, _GAP, top, len(page.panels), "Pole figures")
    for number, (name, normal) in enumerate(corners(found.crystal.is_hexagonal).items()):
        axes = place(_GAP + (number + 0.5) * lefts[3] / 3 - poles / 2, top, poles, poles)
        draw_poles(axes, found.crystal, normal, turns.to_numpy(), grains["volume"].to_numpy(), colours)
        axes.text(-1.1, -1.05, f"{{{name}}}")
    return figure


def _through(found: VolumeResult, given: tuple[int, ...] | None) -> tuple[int, ...]:
    shape, grains = found.source.shape, found.table(GRAIN_TABLE)
    if given is None:
        return tuple(np.rint(np.average(grains[list(PLACE)], 0, grains["volume"])).astype(int).tolist())
    if np.shape(given) != (3,) or not all(at in range(length) for at, length in zip(given, shape, strict=True)):
        raise InputError(f"The slices cannot meet at {given!r}: give a whole (plane, row, col) within {shape}.")
    return tuple(map(int, given))


def _draw_slice(axes: Axes, scene: _Scene, panel: Panel, axis: int, inches: float, legends: dict[str, Legend]) -> Sheet:
    rows, cols = (length for other, length in enumerate(scene.shape) if other != axis)
    sheet, at = Sheet(axes, slice(0, rows), slice(0, cols), None, inches), (*[slice(None)] * axis, scene.through[axis])
    if panel.micrograph is not None:
        sheet.micrograph(scene.image[at], dict(panel.micrograph))
    for content in panel.contents:
        if legend := sheet.draw(_in_slice(content, at, scene.voxel[axis])):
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
    is_near = abs(content.data[:, axis] - at[-1]) * side <= max(content.look["size"], side) * 0.6
    assert content.colours is not None
    return replace(content, data=np.delete(content.data[is_near], axis, 1), colours=content.colours[is_near])


def draw_upright(axes: Axes, legend: Legend) -> None:
    """In an upright box."""
    if legend.sector:
        draw_key(axes, legend.sector == "hexagonal")
        axes.set_title(legend.title, fontsize="medium", x=0.3)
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
