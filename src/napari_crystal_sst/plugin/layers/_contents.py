"""What each result layer holds. This runs off the GUI thread, so it makes arrays and no layers."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_crystal_sst._lazy import read
from napari_crystal_sst._progress import quiet
from napari_crystal_sst.analysis._wave_maps import WAVE_MAPS, WaveMap
from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._colours import Limits, Scale
from napari_crystal_sst.analysis.results._outputs import (
    ANGLE,
    BD,
    BOUNDARY_LINES,
    DEFECTS,
    FAULT_LINES,
    FAULTS,
    GRAIN_TABLE,
    GRAINS,
    MAPS,
    STRAIN_XX,
    STRAIN_XY,
    STRAIN_YY,
    VOL,
    Map,
)
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.runs._single_image import ImageResult, analyze_image
from napari_crystal_sst.core.lattice._bravais import dual

#: The layers of the main button, from the bottom up, and those of them that the first view shows.
MAIN = (*(output.name for output in (STRAIN_XY, STRAIN_YY, STRAIN_XX, GRAINS, VOL, ANGLE, BD)), "boundaries")
MARKS = ("faults", "tracks", "burgers", "vacancies", "dislocations")
FIRST_VIEW = {ANGLE.name, BD.name, *MARKS}
GRADIENT = tuple(f"gradient:{entry}" for entry in ("yy", "yx", "xy", "xx"))
PLACES = ("anywhere", "inside grains", "on boundaries")


@dataclass(frozen=True)
class Content:
    kind: str  # napari's name for the type of layer
    title: str
    data: Any  # for a map, its pyramid
    look: dict[str, Any] = field(default_factory=dict)  # for a new layer; a rerun leaves these to the user
    features: pd.DataFrame | None = None
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class DefectFilter:
    place: str = PLACES[0]
    strength: float = 0.0

    def __call__(self, defects: pd.DataFrame) -> pd.DataFrame:
        there = True if self.place == PLACES[0] else defects["on_boundary"] == (self.place == PLACES[2])
        return defects[there & (defects["strength"] >= self.strength)]


def quantity(key: str) -> Map | None:
    """The map that a layer shows, whole or for one wave. A wave's key goes on with a colon and its number."""
    name = key.partition(":")[0]
    return WAVE_MAPS[name].like if name in WAVE_MAPS else MAPS.get(name)


def height(key: str) -> int:
    """A layer's place in the stack: maps lie under BD, and BD under the marks."""
    order = (*MAIN, "cell", *MARKS)
    return order.index(key) if key in order else -1


def content(found: Result, key: str, chosen: DefectFilter) -> Content | None:
    """None where this analysis has no such layer."""
    name, _, part = key.partition(":")
    if key in MAPS:
        return _map(found, MAPS[key]) if found.has(MAPS[key]) else None
    if key == "faults":
        return _faults(found)
    if name == "spacing":
        h, k = map(int, part.split(","))
        values = found.spacing(h, k)
        return _image(f"Spacing ({h} {k})", [values], _colours.LENGTH, found.limits_of(values, _colours.LENGTH))
    if key in MARKS:
        return _defects(found, key, chosen(found.table(DEFECTS)))
    if name in WAVE_MAPS:
        return _per_wave(found, WAVE_MAPS[name], int(part))
    if name == "gradient":
        values = found.deformation_gradient[..., "xy".index(part[0]), "xy".index(part[1])]
        return _image(f"∇φ {part}", [values], _colours.SIGNED, (-1.1, 1.1))
    return _boundaries(found) if key == "boundaries" else _cells(found)


def _map(found: Result, output: Map) -> Content:
    pyramid = found.pyramid(output) if found.is_lazy else [found.map(output)]
    if output.scale is _colours.LABELS:
        return Content("labels", output.title, pyramid, {"opacity": output.scale.opacity})
    return _image(output.title, pyramid, output.scale, found.limits(output))


def _image(title: str, pyramid: list[Any], scale: Scale, limits: Limits) -> Content:
    look = {"colormap": scale.colours, "opacity": scale.opacity, "blending": "translucent_no_depth"}
    return Content("image", title, pyramid, look, limits=limits)


def _per_wave(found: Result, output: WaveMap, wave: int) -> Content | None:
    if found.is_lazy:  # no transform is kept for a movie or a large image
        return None
    found = found if isinstance(found, ImageResult) else analyze_image(found.source, quiet)
    nodes = output.nodes(found)
    if nodes is None or (len(nodes) > 1 and wave >= len(nodes)):
        return None
    title, values = (f"{output.title}, wave {wave}", nodes[wave]) if len(nodes) > 1 else (output.title, nodes[0])
    scale, limits = (output.like.scale, found.limits(output.like)) if output.like else (_colours.ENERGY, (0, 1.5))
    return _image(title, [output.paint(found.canvas, values)], scale, limits)


def _points(table: pd.DataFrame, *columns: str) -> np.ndarray:
    return table[[*(["frame"] if "frame" in table else []), *columns]].to_numpy(float)


def _vectors(table: pd.DataFrame, rows: Any, cols: Any) -> np.ndarray:
    starts = _points(table, "row", "col")
    steps = np.zeros_like(starts)
    steps[:, -2], steps[:, -1] = rows, cols
    return np.stack([starts, steps], axis=1)


def _defects(found: Result, key: str, defects: pd.DataFrame) -> Content | None:
    spacing = found.lattice.spacing
    table = defects[defects["kind"] == ("vacancy" if key == "vacancies" else "dislocation")].reset_index(drop=True)
    if key == "tracks":
        if "track" not in table or not len(table):
            return None
        table = table.sort_values(["track", "frame"])
        look = {"colormap": "hsv", "tail_width": 3, "blending": "translucent"}
        return Content("tracks", "Dislocation tracks", np.c_[table["track"], _points(table, "row", "col")], look)
    if key == "burgers":
        down, across = found.source.geometry.zoom
        data = _vectors(table, -table["burgers_y"] / down, table["burgers_x"] / across)
        look = {
            "edge_color": _colours.BURGERS,
            "edge_width": spacing / 3,
            "length": _colours.BURGERS_SCALE,
            "opacity": 1,
        }
        return Content("vectors", f"Burgers × {_colours.BURGERS_SCALE}", data, look | {"vector_style": "arrow"}, table)
    symbol, colour = ("square", _colours.VACANCY) if key == "vacancies" else ("disc", _colours.DISLOCATION)
    look = {"symbol": symbol, "size": 2.6 * spacing, "border_color": colour, "face_color": "transparent"}
    return Content("points", key.capitalize(), _points(table, "row", "col"), look | {"border_width": 0.1}, table)


def _boundaries(found: Result) -> Content:
    lines = found.table(BOUNDARY_LINES)
    data = _vectors(lines, lines["row_end"] - lines["row"], lines["col_end"] - lines["col"])
    look = {"vector_style": "line", "edge_width": found.lattice.spacing / 2, "length": 1.1, "opacity": 1}
    look |= {"edge_colormap": "viridis", "edge_contrast_limits": (0, found.lattice.angle_period / 2)}
    return Content("vectors", "Boundaries", data, look, lines[["grain_a", "grain_b", "misorientation"]])


def _faults(found: Result) -> Content | None:
    if not found.has(FAULTS) or found.table(FAULTS).empty:
        return None
    lines, faults = found.table(FAULT_LINES), found.table(FAULTS)
    data = _vectors(lines, lines["row_end"] - lines["row"], lines["col_end"] - lines["col"])
    keys = [name for name in ("frame", "fault") if name in lines]
    features = lines[keys].merge(faults[[*keys, "kind", "shift_x", "shift_y"]], how="left")
    look = {"vector_style": "line", "edge_width": found.lattice.spacing / 3, "length": 1.1, "opacity": 1}
    return Content("vectors", "Faults", data, look | {"edge_color": _colours.FAULT}, features)


def _brightest_near(found: Result, grain: Any) -> np.ndarray:
    """A pixel by the grain's centroid on which to put a corner, so that the eye can check the others."""
    image = found.source.image[int(grain["frame"])] if "frame" in grain else found.source.image
    reach = math.ceil(found.lattice.b)
    top, left = (max(0, round(grain[axis]) - reach) for axis in ("row", "col"))
    crop = read(image[top : top + 2 * reach, left : left + 2 * reach]).astype(float)
    crop = ndimage.gaussian_filter(
        np.nan_to_num(np.atleast_3d(crop)[..., :3].mean(2)), found.lattice.a / 6, mode="wrap"
    )
    return np.add(np.unravel_index(crop.argmax(), crop.shape), (top, left))


def _cells(found: Result) -> Content:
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
    return Content("shapes", "Unit cell", outlines, look | {"shape_type": "polygon", "opacity": 1})
