"""What is drawn over the maps: defects, boundaries, faults, cells and axes. Each is None where there is nothing."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage
from skimage.measure import approximate_polygon, find_contours

from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._filtering import is_sure, of_faults
from napari_crystal_sst.analysis.results._outputs import (
    BOUNDARY_LINES,
    DEFECTS,
    FAULT_LINES,
    FAULTS,
    GRAIN_TABLE,
    MISFIT_DISLOCATIONS,
    WALL_LINES,
)
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.core.lattice._bravais import dual
from napari_crystal_sst.views._content import Content, Legend

_LINES = {"vector_style": "line", "length": 1.1, "opacity": 1}


def points_of(table: pd.DataFrame) -> np.ndarray:
    return table[[*(["frame"] if "frame" in table else []), "row", "col"]].to_numpy(float)


def arrows_of(found: PlanarResult, table: pd.DataFrame, name: str) -> np.ndarray:
    """From each row's place, along its columns NAME_x and NAME_y."""
    down, across = found.source.geometry.zoom
    return _vectors(table, -table[f"{name}_y"] / down, table[f"{name}_x"] / across)


def _vectors(table: pd.DataFrame, rows: Any, cols: Any) -> np.ndarray:
    starts = points_of(table)
    steps = np.zeros_like(starts)
    steps[:, -2], steps[:, -1] = rows, cols
    return np.stack([starts, steps], axis=1)


def _segments(lines: pd.DataFrame) -> np.ndarray:
    return _vectors(lines, lines["row_end"] - lines["row"], lines["col_end"] - lines["col"])


def _of_kind(found: PlanarResult, kind: str) -> pd.DataFrame:
    defects = found.table(DEFECTS)
    return defects[defects["kind"] == kind].reset_index(drop=True)


def _rings(found: PlanarResult, title: str, table: pd.DataFrame, symbol: str, colour: str) -> Content | None:
    if table.empty:
        return None
    look = {"symbol": symbol, "size": 2.6 * found.lattice.spacing, "face_color": "transparent", "border_width": 0.1}
    is_added = table.get("edited", pd.Series(False, table.index)).to_numpy()
    colours = _colours.rgba([_colours.DOUBTFUL, colour, _colours.EDITED])[np.where(is_added, 2, is_sure(table))]
    return Content("points", title, points_of(table), look, table, colours=colours)


def dislocations(found: PlanarResult) -> Content | None:
    title = "Fringe ends" if found.is_fringes else "Dislocations"
    return _rings(found, title, _of_kind(found, "dislocation"), "disc", _colours.DISLOCATION)


def vacancies(found: PlanarResult) -> Content | None:
    return _rings(found, "Vacancies", _of_kind(found, "vacancy"), "square", _colours.VACANCY)


def _burgers(found: PlanarResult, title: str, table: pd.DataFrame) -> Content | None:
    if table.empty:
        return None
    look = {"edge_color": _colours.BURGERS, "edge_width": found.lattice.spacing / 3, "length": _colours.BURGERS_SCALE}
    look |= {"vector_style": "arrow", "opacity": 1}
    return Content("vectors", f"{title} × {_colours.BURGERS_SCALE}", arrows_of(found, table, "burgers"), look, table)


def burgers(found: PlanarResult) -> Content | None:
    return _burgers(found, "Burgers", _of_kind(found, "dislocation"))


def misfit(found: PlanarResult) -> Content | None:
    return _burgers(found, "Misfit Burgers", found.table(MISFIT_DISLOCATIONS)) if found.phases else None


def tracks(found: PlanarResult) -> Content | None:
    """Of dislocations and vacancies, where they lie in each frame's picture."""
    table = found.table(DEFECTS)
    if "track" not in table or table.empty:
        return None
    table, look = table.sort_values(["track", "frame"]), {"colormap": "hsv", "tail_width": 3, "blending": "translucent"}
    return Content(
        "tracks",
        "Dislocation tracks" if (table["kind"] == "dislocation").all() else "Defect tracks",
        np.c_[table["track"], points_of(table)],
        look,
    )


def boundaries(found: PlanarResult) -> Content | None:
    lines = found.table(BOUNDARY_LINES)
    if lines.empty:
        return None
    legend = Legend("Misorientation (°)", _colours.colours("viridis"), (0, found.angle_period / 2))
    colours = _colours.shaded(lines["misorientation"].to_numpy(), legend.colours, (0, found.angle_period / 2))
    features, look = lines[["grain_a", "grain_b", "misorientation"]], _LINES | {"edge_width": found.lattice.spacing / 2}
    return Content("vectors", "Boundaries", _segments(lines), look, features, colours=colours, legend=legend)


def faults(found: PlanarResult) -> Content | None:
    if not found.has(FAULTS) or found.table(FAULTS).empty:
        return None
    lines = of_faults(found.table(FAULT_LINES), found.table(FAULTS))
    features = lines.filter(["frame", "phase", "fault", "kind", "shift_x", "shift_y", "confidence"])
    colours = _colours.rgba([_colours.DOUBTFUL, _colours.FAULT])[is_sure(lines).to_numpy(int)]
    look = _LINES | {"edge_width": found.lattice.spacing / 3}
    return Content("vectors", "Faults", _segments(lines), look, features, colours=colours)


def walls(found: PlanarResult) -> Content | None:
    if not found.has(WALL_LINES) or (lines := found.table(WALL_LINES)).empty:
        return None
    look = _LINES | {"edge_color": _colours.WALL, "edge_width": found.lattice.plane_spacing / 4}
    return Content("vectors", "Walls", _segments(lines), look, lines[["domain_a", "domain_b"]])


def axes(found: PlanarResult) -> Content:
    """The strain's own, as two arrows in the upper left corner."""
    (rows, cols), (down, across) = found.source.geometry.square_shape, found.source.geometry.zoom
    size = min(0.11 * max(rows, cols), 0.3 * min(rows, cols))
    arrow, paths = np.array([0, 1, 0.8 + 0.1j, 1, 0.8 - 0.1j]), []
    for turn in np.radians(found.options.axes_angle + np.array([0, 90])):
        points = size * (1.4 - 1.4j + arrow * np.exp(1j * turn))
        paths.append(np.c_[-points.imag / down, points.real / across])
    look = {"shape_type": "path", "edge_color": _colours.AXES, "edge_width": size / 22, "opacity": 1}
    return Content("shapes", "Strain axes", paths, look, pd.DataFrame({"name": ["x", "y"]}), inset="symbol")


def reference(found: PlanarResult) -> Content | None:
    """The outline of the region that the strain is measured against."""
    if (region := found.options.regions.get("reference")) is None:
        return None
    every = max(1, max(region.shape) // 1000)
    outlines = [every * line for line in outlines_of(read(region[::every, ::every]))]
    look = {"shape_type": "path", "edge_color": _colours.BURGERS, "edge_width": max(region.shape) / 250, "opacity": 1}
    return Content("shapes", "Reference", outlines, look)


def outlines_of(region: np.ndarray) -> list[np.ndarray]:
    """Closed paths of (row, col), with few vertices."""
    return [approximate_polygon(line - 1, 0.7) for line in find_contours(np.pad(region, 1), 0.5)]


def _brightest_near(found: PlanarResult, grain: Any) -> np.ndarray:
    """A pixel by the grain's centroid on which to put a corner, so that the eye can check the others."""
    image = found.source.image[int(grain["frame"])] if "frame" in grain else found.source.image
    reach = math.ceil(found.lattice.b)
    top, left = (max(0, round(grain[axis]) - reach) for axis in ("row", "col"))
    crop = read(image[top : top + 2 * reach, left : left + 2 * reach]).astype(float)
    crop = ndimage.gaussian_filter(
        np.nan_to_num(np.atleast_3d(crop)[..., :3].mean(2)), found.lattice.a / 6, mode="wrap"
    )
    return np.add(np.unravel_index(crop.argmax(), crop.shape), (top, left))


def cells(found: PlanarResult) -> Content | None:
    """Two cells by two in the middle of each of the largest grains."""
    grains = found.table(GRAIN_TABLE)
    grains = grains[grains["frame"] == grains["frame"].min()] if "frame" in grains else grains
    (down, across), outlines = found.source.geometry.zoom, []
    for _, grain in grains.nlargest(12, "area").iterrows():
        a, b = dual(tuple(found.grain_basis(grain)))
        row, col = _brightest_near(found, grain)
        for origin in (0, -a, -b, -a - b):
            corners = origin + np.array([0, a, a + b, b])
            outline = np.c_[row - corners.imag / down, col + corners.real / across]
            outlines.append(np.c_[np.full(4, grain["frame"]), outline] if "frame" in grain else outline)
    look = {"edge_color": _colours.BURGERS, "face_color": "transparent", "edge_width": found.lattice.spacing / 8}
    return (
        Content("shapes", "Unit cell", outlines, look | {"shape_type": "polygon", "opacity": 1}) if outlines else None
    )
