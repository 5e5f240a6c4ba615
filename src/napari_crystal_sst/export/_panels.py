"""What the panels of a figure hold: the overview's, those of maps that are named, and those of layers on view."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from skimage.measure import find_contours

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.results._colours import Limits
from napari_crystal_sst.analysis.results._outputs import (
    ANGLE,
    BD,
    DOMAINS,
    FRINGE_SPACING,
    GRAINS,
    MOIRE_PERIOD,
    ORIENTATION,
    PHASES,
    TWIST,
    VOL,
)
from napari_crystal_sst.analysis.results._planar import PlanarResult, planar
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.analysis.steps.volume._maps import STRAINS as _STRAINS
from napari_crystal_sst.export._figure import Page, Panel
from napari_crystal_sst.views import _points
from napari_crystal_sst.views._catalogue import (
    COMPANIONS,
    DECLARED,
    DEFECT_MARKS,
    STRAINS,
    can_show,
    content,
    telling_map,
)
from napari_crystal_sst.views._content import Content
from napari_crystal_sst.views._volume import MARKS, is_polycrystal, telling_strain

#: What a caption says of the marks, by their titles' first words.
_KEYS = {
    "Dislocations": "Circles: dislocations.",
    "Fringe": "Circles: fringe ends.",
    "Dislocation": "Lines: dislocations, projected through the whole volume.",
    "Cores": "Dots: where they pass through the slice.",
    "Vacancies": "Squares: vacancies.",
    "Faults": "Pink: planar faults.",
    "Walls": "White lines: domain walls.",
    "Reference": "Black outline: the reference region.",
}


def overview_names(found: Result) -> list[str]:
    """Those that have something to show."""
    if isinstance(found, PointsResult):
        return list(dict.fromkeys([_points.telling(found), GRAINS.name, _points.telling_strain(found)]))
    if isinstance(found, VolumeResult):
        return ["image", ORIENTATION.name, (BD if is_polycrystal(found) else telling_strain(found)).name]
    found = planar(found)
    has_grains = content(found, "boundaries") is not None
    has_flaws = has_grains or any(content(found, key) for key in DEFECT_MARKS)
    # One sheet's label would cover the other's.
    is_telling = {PHASES: not found.has(TWIST), BD: has_flaws, GRAINS: has_grains or found.is_fringes}
    is_telling[DOMAINS] = content(found, "walls") is not None
    maps = PHASES, TWIST, MOIRE_PERIOD, ANGLE, BD, GRAINS, DOMAINS, FRINGE_SPACING, VOL, *STRAINS
    names = ["image", *(output.name for output in maps if is_telling.get(output, True) and can_show(found, output))]
    return [*names, "atoms"] if found.has_atoms and not found.atoms().table.empty else names


def video_names(found: PlanarResult) -> list[str]:
    return ["image", telling_map(found).name]


def check_panels(names: Iterable[str], found: Result | None = None) -> None:
    """With no result, against all that any can have."""
    maps = (name for name, output in DECLARED.items() if found is None or can_show(found, output))
    known = list(maps) if isinstance(found, PointsResult) else ["image", *maps, "atoms", "shifts"]
    for name in names:
        if name not in known:
            raise InputError(f"There is no panel {name!r}: choose from {', '.join(known)}.")


def named_page(
    found: Result,
    names: Iterable[str] | None,
    limits: Mapping[str, Limits] | None = None,
    colours: Mapping[str, str] | None = None,
    **layout: Any,
) -> Page:
    """Maps are drawn opaque, and the strains on one scale. "image" is the micrograph with its defects."""
    names = overview_names(found) if names is None else [names] if isinstance(names, str) else list(names)
    check_panels([*(names or [""]), *(limits or ()), *(colours or ())], found)
    if strange := set((colours or {}).values()) - set(colormaps):
        raise InputError(f"There is no colormap {strange.pop()!r}: give the name of one of matplotlib's.")
    if isinstance(found, PointsResult):
        return page_of(
            [_of_points(found, name, (limits or {}).get(name), (colours or {}).get(name)) for name in names], **layout
        )
    strains = [DECLARED[name] for name in names if name in _STRAINS]
    top = 100 * max((found.limits(strain)[1] for strain in strains), default=0)
    # On paper there is no image beneath BD to show through it.
    limits = {strain.name: (-top, top) for strain in strains} | {BD.name: (0.2, 1.0)} | dict(limits or {})
    colours = {BD.name: "gray_r"} | dict(colours or {})
    return page_of([_panel(found, name, limits.get(name), colours.get(name)) for name in names], **layout)


def _panel(found: Result, name: str, limits: Limits | None, colours: str | None) -> Panel:
    def marks(*keys: str) -> list[Content]:
        return [drawn for key in keys if (drawn := content(found, key)) is not None]

    if name not in DECLARED:
        look: dict[str, Any] = {"contrast_limits": limits, "colormap": colours or "gray"}
        defects = MARKS if isinstance(found, VolumeResult) else DEFECT_MARKS[::-1]
        keys = {"image": defects, "shifts": ("shifts", "shift_scale")}.get(name, [name])
        return Panel(name.capitalize(), marks(*keys), look)
    (shown,) = marks(name)
    look = shown.look | {"opacity": 1} | ({"colormap": colours} if colours else {})
    over = marks(COMPANIONS[name]) if DECLARED[name] in (GRAINS, DOMAINS) else []
    if DECLARED[name] in STRAINS and isinstance(found, PlanarResult) and found.options.axes_angle:
        over += marks("axes")
    if DECLARED[name] in (VOL, *STRAINS):
        over += reference_outline(found)
    return Panel(DECLARED[name].title, [replace(shown, look=look, limits=limits or shown.limits), *over])


def _of_points(found: PointsResult, name: str, limits: Limits | None, colours: str | None) -> Panel:
    marks = (content(found, key) for key in _points.marks(found) if key != "cores")
    return Panel(
        DECLARED[name].title, [_points.coloured(found, DECLARED[name], "", limits, colours), *filter(None, marks)]
    )


def reference_outline(found: Result) -> list[Content]:
    """That of the region which the strain was measured against, if there is one."""
    region = found.options.regions.get("reference")
    if region is None or region.ndim != 2:
        return []
    every = max(1, max(region.shape) // 1000)
    outlines = [(line - 1) * every for line in find_contours(np.pad(read(region[::every, ::every]), 1), 0.5)]
    look = {"shape_type": "path", "edge_color": "black", "edge_width": 0}
    return [Content("shapes", "Reference", outlines, look)]


def page_of(panels: Sequence[Panel], **layout: Any) -> Page:
    """With a key to its marks in the caption."""
    titles = dict.fromkeys(drawn.title for panel in panels for drawn in panel.contents if not drawn.is_map)
    notes = [
        _KEYS.get(title.split()[0], f"Arrows: {title}." if "×" in title else "")
        for title in titles
        if "tracks" not in title
    ]
    return Page(panels, notes=list(filter(None, notes)), **layout)
