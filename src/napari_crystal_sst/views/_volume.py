"""What is shown of a volume, besides its plain maps. Each is None where there is nothing."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._filtering import is_sure
from napari_crystal_sst.analysis.results._outputs import (
    BD,
    DISLOCATION_LINES,
    DISLOCATIONS,
    FAULT_POINTS,
    FAULTS,
    GRAIN_TABLE,
    ORIENTATION,
    OUTPUTS,
    Map,
)
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.analysis.steps.volume._maps import STRAINS
from napari_crystal_sst.analysis.steps.volume._tables import PLACE
from napari_crystal_sst.views._content import Content, Legend
from napari_crystal_sst.views._poles import ipf_colours

Solid = VolumeResult | PointsResult
#: A grain counts towards a polycrystal if it holds this share of the crystal.
_SIZEABLE = 0.03
#: So many Burgers vectors get a colour each. The rest are grey.
_MOST_COLOURS = 8
_QUATERNION = [f"orientation_{part}" for part in ORIENTATION.parts]


def orientation(found: VolumeResult, axis: str) -> Content:
    axis, is_hexagonal = axis or "z", found.crystal.is_hexagonal
    colours = found.painted(ipf_colours(found.nodes.values[ORIENTATION.name], axis, is_hexagonal))
    look = {"rgb": True, "opacity": ORIENTATION.scale.opacity, "blending": "translucent_no_depth"}
    return Content("image", f"Orientation along {axis}", [colours], look, legend=key(found, axis), variant=axis)


def key(found: Solid, axis: str) -> Legend:
    return Legend(f"Along {axis}", np.zeros((0, 4)), sector="hexagonal" if found.crystal.is_hexagonal else "cubic")


def colours_of(found: Solid, table: pd.DataFrame, axis: str) -> np.ndarray:
    """For rows that have an orientation, as the map has them."""
    turns = table[_QUATERNION].to_numpy(np.float32)
    colours = ipf_colours(np.nan_to_num(turns), axis or "z", found.crystal.is_hexagonal)
    return np.where(np.isfinite(turns[:, :1]), colours, _colours.rgba([_colours.NO_SITE]))


def _by_burgers(lines: pd.DataFrame) -> tuple[np.ndarray, Legend]:
    """A colour for each line. b and −b are one line taken in two senses, so they share theirs."""

    def unsigned(indices: str) -> str:
        factor, _, parts = indices.removesuffix("]").partition("[")
        numbers = np.array(parts.split(), int)
        return f"{factor}[{' '.join(map(str, numbers * np.sign(numbers[numbers != 0][0])))}]"

    names = lines["burgers_indices"].map(unsigned)
    common = list(lines["length"].groupby(names).sum().nlargest(_MOST_COLOURS).index)
    palette = np.vstack([_colours.categories(len(common)), _colours.rgba([_colours.NO_SITE])])
    listed = (*common, "other") if names.nunique() > len(common) else tuple(common)
    return palette[pd.Index(common).get_indexer(names)], Legend("Burgers vector", palette[: len(listed)], names=listed)


def lines(found: Solid, _: str = "") -> Content | None:
    table, vertices = found.table(DISLOCATIONS), found.table(DISLOCATION_LINES)
    if table.empty:
        return None
    paths = [own[list(PLACE)].to_numpy(float) for _, own in vertices.groupby("line")]
    colours, legend = _by_burgers(table)
    look = {"shape_type": "path", "edge_width": 0.7 * found.findings.lattice.spacing, "opacity": 1}
    return Content("shapes", "Dislocation lines", paths, look, table, colours=colours, legend=legend)


def cores(found: Solid, _: str = "") -> Content | None:
    """napari shows a path in a slice only if all of it lies there. These show where the lines pass through."""
    table, vertices = found.table(DISLOCATIONS), found.table(DISLOCATION_LINES)
    if table.empty:
        return None
    index = pd.Index(table["line"]).get_indexer(vertices["line"])
    features = table.iloc[index][["line", "kind", "burgers_indices", "confidence"]].reset_index(drop=True)
    look = _BALLS | {"size": found.findings.lattice.spacing}
    places, colours = vertices[list(PLACE)].to_numpy(float), _by_burgers(table)[0][index]
    return Content("points", "Cores", places, look, features, colours=colours)


def faults(found: Solid, _: str = "") -> Content | None:
    table, points = found.table(FAULTS), found.table(FAULT_POINTS)
    if points.empty:
        return None
    features = table.set_index("fault").loc[points["fault"], ["kind", "confidence"]].reset_index()
    colours = _colours.rgba([_colours.DOUBTFUL, _colours.FAULT])[is_sure(features).to_numpy(int)]
    look = _BALLS | {"size": 0.7 * found.findings.lattice.spacing}
    return Content("points", "Faults", points[list(PLACE)].to_numpy(float), look, features, colours=colours)


def atoms(found: VolumeResult, axis: str) -> Content | None:
    if (table := found.atoms()).empty:
        return None
    look = _BALLS | {"size": 0.7 * found.findings.lattice.spacing}
    places, colours = table[list(PLACE)].to_numpy(float), colours_of(found, table, axis)
    return Content("points", "Atoms", places, look, table, colours=colours, variant=axis)


_BALLS = {"border_width": 0, "shading": "spherical", "projection_mode": "rescale_spherical"}
#: By their keys. Each is given the axis of the orientation's colours.
MAKERS: dict[str, Callable[[Any, str], Content | None]] = {
    ORIENTATION.name: orientation,
    "atoms": atoms,
    "faults": faults,
    "cores": cores,
    "lines": lines,
}
#: The marks of defects, from the bottom up.
MARKS = ("faults", "cores", "lines")


def is_polycrystal(found: VolumeResult) -> bool:
    volumes = found.table(GRAIN_TABLE)["volume"]
    return bool(volumes.max() < (1 - _SIZEABLE) * volumes.sum())


def telling_strain(found: VolumeResult) -> Map:
    """The one that varies most. A shear stands for two entries of the tensor."""

    def spread(name: str) -> float:
        low, high = np.quantile(found.at_nodes(OUTPUTS[name]), [0.05, 0.95])
        return float(high - low) * (1 if name[-1] == name[-2] else 1.4)

    return OUTPUTS[max(STRAINS, key=spread)]


def first_view(found: VolumeResult) -> dict[str, bool]:
    strain = telling_strain(found).name
    shown = ORIENTATION.name if is_polycrystal(found) else strain
    marks = [key for key in MARKS if MAKERS[key](found, "") is not None]
    return {key: key == shown for key in (ORIENTATION.name, strain, BD.name, "grains")} | dict.fromkeys(marks, True)
