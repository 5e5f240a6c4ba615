"""What is shown of a list of places: themselves, in the colours that a map would have; and their defects."""

import numpy as np

from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._colours import Limits
from napari_crystal_sst.analysis.results._filtering import is_sure
from napari_crystal_sst.analysis.results._outputs import (
    ANGLE,
    DEFECTS,
    GRAIN_TABLE,
    GRAINS,
    ORIENTATION,
    OUTPUTS,
    POINTS,
    Map,
)
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.views import _volume
from napari_crystal_sst.views._content import Content, Legend, shown_unit, titled

#: In bonds: the points' size. And the points beyond which shading them as balls would slow the view.
_SIZE, _MOST_BALLS = 0.85, 100_000
_COLUMNS = {GRAINS: "grain", ORIENTATION: "orientation_w"}


def has(found: PointsResult, output: Map) -> bool:
    return _COLUMNS.get(output, output.name) in found.table(POINTS)


def coloured(
    found: PointsResult, output: Map, axis: str, limits: Limits | None = None, palette: str | None = None
) -> Content:
    """`limits` are in the unit that is shown."""
    table, title, legend = found.table(POINTS), output.title, None
    if output is ORIENTATION:
        axis = axis or "z"
        colours, title, legend = (
            _volume.colours_of(found, table, axis),
            f"{title} along {axis}",
            _volume.key(found, axis),
        )
    elif output is GRAINS:
        colours = _colours.pastels(table["grain"].to_numpy())
    else:
        factor, unit = shown_unit(output.unit, None)
        values = table[output.name].to_numpy()
        low, high = output.scale.limits(values[table["grain"] > 0][:: 1 + len(values) // 50_000], found.angle_period)
        low, high = np.divide(limits, factor).tolist() if limits else (low, high)
        if output is ANGLE:
            values = _colours.about_zero(values, found.angle_period, (low, high))
        is_slight = output is ANGLE and high - low < _colours.SMALL_TURN
        name = (
            _colours.SIGNED.colours
            if is_slight
            else "viridis"
            if output.scale is _colours.INDICATOR
            else output.scale.colours
        )
        title = titled(title, found.source.space.unit if unit == "px" else unit)
        legend = Legend(title, _colours.colours(palette or name), (factor * low, factor * high))
        colours = _colours.shaded(values, legend.colours, (low, high))
    colours = np.where(table[["grain"]].to_numpy() > 0, colours, _colours.rgba([_colours.ORDINARY]))
    look = look_of(found.source.image, found.findings.lattice.spacing)
    return Content("points", title, found.source.image, look, table, colours=colours, legend=legend, variant=axis)


def look_of(places: np.ndarray, bond: float) -> dict[str, object]:
    shading = "spherical" if places.shape[1] == 3 and len(places) < _MOST_BALLS else "none"
    return {
        "size": _SIZE * bond,
        "border_width": 0,
        "shading": shading,
        "antialiasing": 0,
        "projection_mode": "rescale_spherical",
    }


def dislocations(found: PointsResult) -> Content | None:
    """Of points in a plane."""
    table = found.table(DEFECTS).query("kind == 'dislocation'").reset_index(drop=True)
    if table.empty:
        return None
    places = np.tile(found.source.image[0], (len(table), 1))  # with their plane, if they have one
    places[:, -2:] = table[["row", "col"]]
    look = {"size": 2.6 * found.findings.lattice.spacing, "face_color": "transparent", "border_width": 0.1}
    colours = _colours.rgba([_colours.DOUBTFUL, _colours.FAULT])[is_sure(table).to_numpy(int)]
    return Content("points", "Dislocations", places, look, table, colours=colours)


def marks(found: PointsResult) -> tuple[str, ...]:
    return ("dislocations",) if found.source.dimensions == 2 else _volume.MARKS


def content(found: PointsResult, key: str, variant: str) -> Content | None:
    if key in marks(found):
        return dislocations(found) if found.source.dimensions == 2 else _volume.MAKERS[key](found, variant)
    output = OUTPUTS.get(key)
    return coloured(found, output, variant) if isinstance(output, Map) and has(found, output) else None


def telling_strain(found: PointsResult) -> str:
    strains = found.table(POINTS).filter(regex="^strain_[xyz]{2}$")
    return strains.quantile([0.05, 0.95]).diff().iloc[-1].idxmax()


def telling(found: PointsResult) -> str:
    if len(found.table(GRAIN_TABLE)) == 1:
        return telling_strain(found)
    return (ANGLE if found.source.dimensions == 2 else ORIENTATION).name


def first_view(found: PointsResult) -> dict[str, bool]:
    return dict.fromkeys([telling(found), *(key for key in marks(found) if content(found, key, ""))], True)
