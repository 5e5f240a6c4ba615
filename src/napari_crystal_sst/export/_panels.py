"""What the panels of a figure hold: the overview's, those of maps that are named, and those of layers on view."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from matplotlib import colormaps

from napari_crystal_sst._errors import InputError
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
from napari_crystal_sst.export._caption import shows_strain
from napari_crystal_sst.export._figure import MICROGRAPH, PROFILE, Page, Panel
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
from napari_crystal_sst.views._profile import Line
from napari_crystal_sst.views._volume import MARKS, is_polycrystal, telling_strain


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
    known = list(maps) if isinstance(found, PointsResult) else [MICROGRAPH, *maps, "atoms", "shifts"]
    known += [PROFILE] if found is None or isinstance(found, PlanarResult) else []
    for name in names:
        if name not in known:
            raise InputError(f"There is no panel {name!r}: choose from {', '.join(known)}.")


def check_profile(names: Iterable[str], line: Line | None) -> None:
    if PROFILE in names and line is None:
        raise InputError("The panel 'profile' needs a line: give its two ends as the profile.")


def named_page(
    found: Result,
    names: Iterable[str] | None,
    limits: Mapping[str, Limits] | None = None,
    colours: Mapping[str, str] | None = None,
    line: Line | None = None,
    **layout: Any,
) -> Page:
    """Maps are drawn opaque, and the strains on one scale. "image" is the micrograph with its defects."""
    if names is None:
        names = overview_names(found) + [PROFILE] * bool(line)
    names = [names] if isinstance(names, str) else list(names)
    check_profile(names, line)
    check_panels([*(names or [""]), *(limits or ()), *(colours or ())], found)
    if strange := set((colours or {}).values()) - set(colormaps):
        raise InputError(f"There is no colormap {strange.pop()!r}: give the name of one of matplotlib's.")
    if isinstance(found, PointsResult):
        return Page(
            [_of_points(found, name, (limits or {}).get(name), (colours or {}).get(name)) for name in names], **layout
        )
    strains = [DECLARED[name] for name in names if name in _STRAINS]
    top = 100 * max((found.limits(strain)[1] for strain in strains), default=0)
    # On paper there is no image beneath BD to show through it.
    limits = {strain.name: (-top, top) for strain in strains} | {BD.name: (0.2, 1.0)} | dict(limits or {})
    colours = {BD.name: "gray_r"} | dict(colours or {})
    if line and not line.maps:
        line = line._replace(maps=tuple(strain.name for strain in strains))
    return Page([_panel(found, name, limits.get(name), colours.get(name)) for name in names], line=line, **layout)


def _panel(found: Result, name: str, limits: Limits | None, colours: str | None) -> Panel:
    def marks(*keys: str) -> list[Content]:
        return [drawn for key in keys if (drawn := content(found, key)) is not None]

    if name == PROFILE:
        return Panel(name, "Profile", [])
    if name not in DECLARED:
        look: dict[str, Any] = {"contrast_limits": limits, "colormap": colours or "gray"}
        defects = MARKS if isinstance(found, VolumeResult) else DEFECT_MARKS[::-1]
        keys = {"image": defects, "shifts": ("shifts", "shift_scale")}.get(name, [name])
        return Panel(name, name.capitalize(), marks(*keys), look)
    (shown,) = marks(name)
    look = shown.look | {"opacity": 1} | ({"colormap": colours} if colours else {})
    over = marks(COMPANIONS[name]) if DECLARED[name] in (GRAINS, DOMAINS) else []
    if DECLARED[name] in STRAINS and isinstance(found, PlanarResult) and found.options.axes_angle:
        over += marks("axes")
    over += reference_outline(found, name)
    return Panel(name, DECLARED[name].title, [replace(shown, look=look, limits=limits or shown.limits), *over])


def _of_points(found: PointsResult, name: str, limits: Limits | None, colours: str | None) -> Panel:
    marks = (content(found, key) for key in _points.marks(found) if key != "cores")
    return Panel(
        name, DECLARED[name].title, [_points.coloured(found, DECLARED[name], "", limits, colours), *filter(None, marks)]
    )


def reference_outline(found: Result, key: str) -> list[Content]:
    """For a map that is measured against that region."""
    drawn = content(found, "reference") if isinstance(found, PlanarResult) and shows_strain([key]) else None
    look = {"edge_color": "black", "edge_width": 0, "dashed": True}
    return [replace(drawn, look=drawn.look | look)] if drawn else []
