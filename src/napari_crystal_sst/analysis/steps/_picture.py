"""The picture that some points are analysed as, and the way back from its pixels to their own unit."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.steps._columns import UNITS
from napari_crystal_sst.core._periodic import Periodic
from napari_crystal_sst.core.pixels._points import inwards, render, usual_distance

#: By the number of dimensions: the pixels to the points' usual distance, and their Gaussians' σ in pixels.
#: In three, the first shell then just fits, and further ones are too faint to alias.
_PIXELS, _SIGMA = {2: 6.5, 3: 3.5}, {2: 1.35, 3: 0.9}
#: In usual distances: how far a periodic box is continued; and the vacuum round free points.
_CONTINUED, _VACUUM = {2: 12, 3: 3.6}, {2: 0.3, 3: 1.2}
#: The least side of a periodic picture.
_LEAST = {2: 50, 3: 20}
#: A point whose third neighbour is further than this is alone, and is left out.
_ALONE = 4
#: The picture may have so many times the pixels that the points fill, or else so many in all.
_EMPTIEST, _ANY = 60, 2**25
_POWERS = {"px": 1, "px^2": 2, "px^3": 3, "1/px^2": -2}
_AXES = {"plane": -3, "row": -2, "col": -1, "row_end": -2, "col_end": -1}


@dataclass(frozen=True)
class Picture:
    values: np.ndarray
    corner: np.ndarray  # the first pixel's place
    side: float  # of a pixel
    places: np.ndarray  # of the given points, in pixels, and within any periodic box
    drawn: np.ndarray  # of all that are in it, copies too
    originals: np.ndarray  # the index of the given point that each of those is
    box: Periodic | None  # in pixels

    @classmethod
    def of(cls, source: PointsSource) -> "Picture":
        box, dimensions = source.box, source.dimensions
        places = source.places if box is None else box.wrapped(source.places)
        # Copies first, since in a thin box most of a point's neighbours are those.
        near = places if box is None or len(places) > 5000 else _copies(places, box, 5000)
        tree = KDTree(near, balanced_tree=False, compact_nodes=False)
        if not (distance := usual_distance(tree)) > 0:
            raise InputError("Most of the points lie on top of one another: give each once, and one frame alone.")
        low, high = _extent(near, tree, distance) if near is places else (places.min(0), places.max(0))
        room = np.full(dimensions, _VACUUM[dimensions] * distance)
        if box is not None:
            is_continued = abs(box.edges[box.repeats]).max(0) > 1e-6 * distance
            enough = np.maximum(_CONTINUED[dimensions] * distance, (_LEAST[dimensions] * distance - (high - low)) / 2)
            room = np.where(is_continued, enough, room)
        side = distance / _PIXELS[dimensions]
        shape, corner = np.ceil((high - low + 2 * room) / side).astype(int) + 1, low - room
        if math.prod(shape.tolist()) > max(_EMPTIEST * len(places) * _PIXELS[dimensions] ** dimensions, _ANY):
            raise InputError(
                f"The points lie in clusters far apart: they are {distance:.3g} from each other, and spread over "
                f"{' × '.join(f'{span:.3g}' for span in high - low)}. Analyse each cluster alone."
            )
        drawn, originals = (places, np.arange(len(places))) if box is None else box.images(places, corner, high + room)
        drawn, in_pixels = (
            (drawn - corner) / side,
            box and Periodic(box.edges / side, (box.origin - corner) / side, box.repeats),
        )
        values = render(drawn[((drawn > -1) & (drawn < shape)).all(1)], tuple(shape.tolist()), _SIGMA[dimensions])
        return cls(values, corner, side, (places - corner) / side, drawn, originals, in_pixels)

    def inwards(self, places: np.ndarray) -> np.ndarray:
        """Where a point on a surface is measured, since the crystal ends at its middle."""
        return inwards(places, KDTree(self.drawn, balanced_tree=False, compact_nodes=False))

    def in_own_unit(self, table: pd.DataFrame) -> pd.DataFrame:
        """With x, y and z too, if it has places."""
        scaled = {name: table[name] * self.side ** _POWERS[UNITS[name]] for name in table if UNITS.get(name) in _POWERS}
        scaled |= {name: scaled[name] + self.corner[axis] for name, axis in _AXES.items() if name in scaled}
        return with_xyz(table.assign(**scaled))


def with_xyz(table: pd.DataFrame) -> pd.DataFrame:
    axes = ("x", "col", 1), ("y", "row", -1), ("z", "plane", 1)
    return table.assign(**{axis: sign * table[name] + 0.0 for axis, name, sign in axes if name in table})


def _copies(places: np.ndarray, box: Periodic, count: int) -> np.ndarray:
    """About so many, in a cube round the box."""
    side = (count / len(places) * abs(np.linalg.det(box.edges))) ** (1 / len(box.edges))
    middle, half = box.origin + box.edges.sum(0) / 2, np.maximum(abs(box.edges).sum(0), side) / 2
    return box.images(places, middle - half, middle + half)[0]


def _extent(places: np.ndarray, tree: KDTree, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the points, without any strays. Only the outermost are looked at."""
    low, high = np.quantile(places, [0.02, 0.98], 0)
    outer = np.flatnonzero(((places < low - distance) | (places > high + distance)).any(1))
    kept = np.delete(places, outer[tree.query(places[outer], [4])[0][:, 0] > _ALONE * distance], 0)
    return kept.min(0), kept.max(0)
