"""From a table's row to where it is on the canvas, and back. Places are the layer's, with a movie's frame first."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.results import _colours, _outputs
from napari_crystal_sst.analysis.results._outputs import DOMAINS, GRAINS, Map, Table
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.views._content import Content
from napari_crystal_sst.views._listing import OF_LABELS, rows_of

#: The tables whose rows are a region of a map, or the border between two; with the columns that have the labels.
_REGIONS: dict[Table, tuple[Map, list[str]]] = {table: (of, [name]) for of, (table, name) in OF_LABELS.items()}
_REGIONS |= dict.fromkeys((_outputs.BOUNDARY_TABLE, _outputs.INTERFACES), (GRAINS, ["grain_a", "grain_b"]))
_REGIONS[_outputs.WALL_TABLE] = DOMAINS, ["domain_a", "domain_b"]
#: Those whose rows have many places, in the first of these tables that there is; with the column that links them.
_DRAWN = {
    _outputs.FAULTS: ((_outputs.FAULT_POINTS, _outputs.FAULT_LINES), "fault"),
    _outputs.DISLOCATIONS: ((_outputs.DISLOCATION_LINES,), "line"),
    _outputs.TRACKS: ((_outputs.DEFECTS,), "track"),
}
#: A map is looked at in about so many places.
_SAMPLES = 250_000
#: In lattice spacings: the ring round a single defect, and how near to a mark one must click.
_RING, _REACH = 2.2, 4


def _pitch(found: Result) -> float:
    """Of the places where a map is looked at."""
    if isinstance(found, PointsResult):
        return found.findings.lattice.spacing
    shape = found.source.shape[found.source.is_movie :]
    return math.ceil((math.prod(shape) / _SAMPLES) ** (1 / len(shape)))


def _labels(found: Result, output: Map, frame: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Places, and the labels there. They lie on a grid, unless they are points."""
    if isinstance(found, PointsResult):
        return found.source.image, found.table(_outputs.POINTS)["grain"].to_numpy()
    every = tuple(slice(0, length, int(_pitch(found))) for length in found.source.shape[found.source.is_movie :])
    places = np.moveaxis(np.mgrid[every], 0, -1)
    if isinstance(found, VolumeResult):
        return places, found.nodes.at(output.name, places.reshape(-1, 3)).reshape(places.shape[:-1])
    if frame is None:
        return places, read(found.map(output)[every])
    return np.insert(places, 0, frame, -1), read(found.map(output)[frame][every])


def _marks(found: Result, output: Table) -> tuple[np.ndarray, np.ndarray]:
    """Their places, and the row that each belongs to."""
    table = found.table(output)
    marks = table = table.assign(position=np.arange(len(table)))
    if output in _DRAWN and (drawn := next(filter(found.has, _DRAWN[output][0]), None)):
        keys = [name for name in ("phase", "frame", _DRAWN[output][1]) if name in table]
        marks = found.table(drawn).merge(table[[*keys, "position"]], on=keys)
    places = marks.filter(["frame", "plane", "row", "col"]).to_numpy(float)
    if isinstance(found, PointsResult) and places.shape[1] < found.source.image.shape[1]:  # all in one plane
        places = np.insert(places, 0, found.source.image[0, 0], 1)
    return places, marks["position"].to_numpy()


def is_a_spot(output: Table) -> bool:
    return output in (_outputs.DEFECTS, _outputs.MISFIT_DISLOCATIONS, _outputs.TRACKS)


def places_of(found: Result, output: Table, position: int) -> np.ndarray:
    """Along a region's rim, a border or a line; or a spot's own."""
    if output not in _REGIONS:
        places, rows = _marks(found, output)
        return places[rows == position]
    (of, columns), row = _REGIONS[output], rows_of(found, output).iloc[position]
    places, labels = _labels(found, of, int(row["frame"]) if "frame" in row else None)
    rims = [labels == row[name] for name in columns]
    rims = [places[own if own.ndim == 1 else own & ~ndimage.binary_erosion(own)] for own in rims]
    if len(rims) == 1 or not len(rims[0]):
        return rims[0]
    distances = KDTree(rims[1]).query(rims[0])[0]
    return rims[0][distances <= distances.min() + 0.6 * _pitch(found)]


def highlight(found: Result, output: Table, places: np.ndarray) -> Content | None:
    spacing, pitch = found.findings.lattice.spacing, _pitch(found)
    is_solid = isinstance(found, VolumeResult | PointsResult)
    size = pitch if is_solid else 2.5 * pitch
    if is_a_spot(output):
        turns = np.linspace(0, 2 * np.pi, 36, endpoint=False)
        ring = np.pad(np.c_[np.sin(turns), np.cos(turns)], ((0, 0), (places.shape[1] - 2, 0)))
        places = (places[:, None] + max(_RING * spacing, 3 * size) * ring).reshape(-1, places.shape[1])
    look: dict[str, Any] = {"size": size, "face_color": _colours.CHOSEN, "border_width": 0, "antialiasing": 0}
    if is_solid:
        look |= {"projection_mode": "rescale_spherical", "blending": "translucent_no_depth"}
    return Content("points", "Chosen row", places.astype(float), look) if len(places) else None


def row_at(found: Result, output: Table, place: np.ndarray) -> int | None:
    """The position of the row that a click means: the region under it, or else the nearest border or mark."""
    table, frame = rows_of(found, output), round(place[0]) if found.source.is_movie else None
    if output not in _REGIONS:
        places, rows = _marks(found, output)
        distances = np.linalg.norm(places - place, axis=1) + (0 if frame is None else 1e9 * (places[:, 0] != frame))
        reach = _REACH * max(found.findings.lattice.spacing, _pitch(found))
        return int(rows[distances.argmin()]) if distances.min(initial=np.inf) < reach else None
    of, columns = _REGIONS[output]
    places, labels = _labels(found, of, frame)
    distances = pd.Series(np.linalg.norm(places - place, axis=-1).ravel()).groupby(labels.ravel()).min()
    if len(columns) == 1 and distances.idxmin() == 0:
        return None
    far = table[columns].apply(lambda own: own.map(distances)).max(axis=1, skipna=False)
    far = far.where(table["frame"] == frame) if frame is not None else far
    return None if far.isna().all() else int(np.nanargmin(far))
