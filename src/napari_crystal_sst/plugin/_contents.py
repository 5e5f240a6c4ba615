"""What each result layer holds. This runs off the GUI thread, so it makes arrays and no layers."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_crystal_sst import _style, stages
from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis._result import Analysis
from napari_crystal_sst.core._lattice import dual, reciprocal_basis

#: The layers of the main button, from the bottom up, and those of them that the first view shows.
MAIN = ("strain_xy", "strain_yy", "strain_xx", "grains", "vol", "angle", "bd", "boundaries")
DEFECTS = ("tracks", "burgers", "vacancies", "dislocations")
FIRST_VIEW = {"angle", "bd", *DEFECTS}
ERRORS = ("strain_error", "angle_error")
GRADIENT = tuple(f"gradient:{entry}" for entry in ("yy", "yx", "xy", "xx"))
#: The maps of `stages.Rotation`, whose keys go on with a colon and a wave's number.
PER_WAVE = {"wave_angle": "Angle", "wave_bd": "BD", "te1": "TE₁", "te2": "TE₂"}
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


def quantity(key: str) -> str:
    """What a layer shows, whichever wave it shows it for."""
    return key.partition(":")[0].removeprefix("wave_")


def height(key: str) -> int:
    """A layer's place in the stack: maps lie under BD, and BD under the marks."""
    order = (*MAIN, "cell", *DEFECTS)
    return order.index(key) if key in order else -1


def content(found: Analysis, key: str, chosen: DefectFilter) -> Content | None:
    """None where this analysis has no such layer."""
    name, _, part = key.partition(":")
    if key in _style.STYLES:
        style = _style.STYLES[key]
        return _image(style.title, _pyramid(found, key), key, _style.limits(found, key))
    if key in DEFECTS:
        return _defects(found, key, chosen(found.defects))
    if name in PER_WAVE:
        return _per_wave(found, name, int(part))
    if name == "gradient":
        values = found.deformation_gradient[..., "xy".index(part[0]), "xy".index(part[1])]
        return _image(f"∇φ {part}", [values], "vol", (-1.1, 1.1))
    if key == "grains":
        return Content("labels", "Grains", _pyramid(found, key), {"opacity": 0.4})
    return _boundaries(found) if key == "boundaries" else _cells(found)


def _pyramid(found: Analysis, name: str) -> list[Any]:
    values = getattr(found, name)
    return found._pyramid(name) if hasattr(values, "dask") else [values]


def _image(title: str, pyramid: list[Any], like: str, limits: tuple[float, float]) -> Content:
    opacity = {"angle": 0.45, "bd": 0.6}.get(like, 0.65)
    look = {"colormap": _style.STYLES[like].colours, "opacity": opacity, "blending": "translucent_no_depth"}
    return Content("image", title, pyramid, look, limits=limits)


def _per_wave(found: Analysis, name: str, wave: int) -> Content | None:
    if hasattr(found.angle, "dask"):  # no transform is kept for a movie or a large image
        return None
    values = getattr(stages.rotation_and_boundaries(found), name)
    if values is None or (values.ndim == 3 and wave >= len(values)):
        return None
    title, values = (f"{PER_WAVE[name]}, wave {wave}", values[wave]) if values.ndim == 3 else (PER_WAVE[name], values)
    like = quantity(name)
    if like in _style.STYLES:
        return _image(title, [values], like, _style.limits(found, like))
    return _image(title, [values], "angle_error", (0, 1.5))


def _points(table: pd.DataFrame, *columns: str) -> np.ndarray:
    return table[[*(["frame"] if "frame" in table else []), *columns]].to_numpy(float)


def _vectors(table: pd.DataFrame, rows: Any, cols: Any) -> np.ndarray:
    starts = _points(table, "row", "col")
    steps = np.zeros_like(starts)
    steps[:, -2], steps[:, -1] = rows, cols
    return np.stack([starts, steps], axis=1)


def _defects(found: Analysis, key: str, defects: pd.DataFrame) -> Content | None:
    spacing = found.lattice.spacing
    table = defects[defects["kind"] == ("vacancy" if key == "vacancies" else "dislocation")].reset_index(drop=True)
    if key == "tracks":
        if "track" not in table or not len(table):
            return None
        table = table.sort_values(["track", "frame"])
        look = {"colormap": "hsv", "tail_width": 3, "blending": "translucent"}
        return Content("tracks", "Dislocation tracks", np.c_[table["track"], _points(table, "row", "col")], look)
    if key == "burgers":
        down, across = found._geometry.zoom
        data = _vectors(table, -table["burgers_y"] / down, table["burgers_x"] / across)
        look = {"edge_color": _style.BURGERS, "edge_width": spacing / 3, "length": _style.BURGERS_SCALE, "opacity": 1}
        return Content("vectors", f"Burgers × {_style.BURGERS_SCALE}", data, look | {"vector_style": "arrow"}, table)
    symbol, colour = ("square", _style.VACANCY) if key == "vacancies" else ("disc", _style.DISLOCATION)
    look = {"symbol": symbol, "size": 2.6 * spacing, "border_color": colour, "face_color": "transparent"}
    return Content("points", key.capitalize(), _points(table, "row", "col"), look | {"border_width": 0.1}, table)


def _boundaries(found: Analysis) -> Content:
    lines = found.boundary_lines
    data = _vectors(lines, lines["row_end"] - lines["row"], lines["col_end"] - lines["col"])
    look = {"vector_style": "line", "edge_width": found.lattice.spacing / 2, "length": 1.1, "opacity": 1}
    look |= {"edge_colormap": "viridis", "edge_contrast_limits": (0, found.lattice.angle_period / 2)}
    return Content("vectors", "Boundaries", data, look, lines[["grain_a", "grain_b", "misorientation"]])


def grain_basis(found: Analysis, grain: Any) -> np.ndarray:
    """The two wave vectors that span the lattice, as they lie in the image in one row of the grain table."""
    basis = np.array(reciprocal_basis(found.lattice))
    basis = (basis.conj() if grain["mirrored"] else basis) * np.exp(1j * np.radians(grain["angle"]))
    return basis + complex(*found._findings.distortion) * basis.conj()


def _brightest_near(found: Analysis, grain: Any) -> np.ndarray:
    """A pixel by the grain's centroid on which to put a corner, so that the eye can check the others."""
    image = found.image[int(grain["frame"])] if "frame" in grain else found.image
    reach = math.ceil(found.lattice.b)
    top, left = (max(0, round(grain[axis]) - reach) for axis in ("row", "col"))
    crop = read(image[top : top + 2 * reach, left : left + 2 * reach]).astype(float)
    crop = ndimage.gaussian_filter(
        np.nan_to_num(np.atleast_3d(crop)[..., :3].mean(2)), found.lattice.a / 6, mode="wrap"
    )
    return np.add(np.unravel_index(crop.argmax(), crop.shape), (top, left))


def _cells(found: Analysis) -> Content:
    """Two cells by two in the middle of each of the largest grains."""
    grains = found.grain_table
    grains = grains[grains["frame"] == grains["frame"].min()] if "frame" in grains else grains
    (down, across), outlines = found._geometry.zoom, []
    for _, grain in grains.nlargest(12, "area").iterrows():
        a, b = dual(tuple(grain_basis(found, grain)))
        row, col = _brightest_near(found, grain)
        for origin in (0, -a, -b, -a - b):
            corners = origin + np.array([0, a, a + b, b])
            outline = np.c_[row - corners.imag / down, col + corners.real / across]
            outlines.append(np.c_[np.full(4, grain["frame"]), outline] if "frame" in grain else outline)
    look = {"edge_color": _style.BURGERS, "face_color": "transparent", "edge_width": found.lattice.spacing / 8}
    return Content("shapes", "Unit cell", outlines, look | {"shape_type": "polygon", "opacity": 1})
