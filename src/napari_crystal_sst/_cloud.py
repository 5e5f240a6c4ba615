"""A list of places, with its box."""

from dataclasses import dataclass, field
from typing import Any

#: In a napari layer's metadata: the `PointCloud` that it was opened from.
CLOUD = "crystal-sst points"


@dataclass(frozen=True, eq=False)
class PointCloud:
    """One frame of a file of coordinates.

    Attributes
    ----------
    places
        (n, 3) as (plane, row, col), which is (z, −y, x); or (n, 2) as (row, col). They are in the file's order.
    name
        The file's stem.
    columns
        A DataFrame of the file's own columns, or None.
    cell, origin, periodic
        The box's edges as rows along the axes of `places`, or None; its corner; and along which edges it repeats.
    unit
        Of length, or "" if the file does not say.
    frame, frames
        Which frame this is, and how many the file holds.
    assumptions
        A sentence for each thing that the file leaves open, saying how it was read.
    """

    places: Any = field(repr=False)
    name: str = "points"
    columns: Any = field(default=None, repr=False)
    cell: Any = None
    origin: Any = None
    periodic: tuple[bool, ...] = ()
    unit: str = ""
    frame: int = 0
    frames: int = 1
    assumptions: tuple[str, ...] = ()


def is_points_layer(layer: Any) -> bool:
    return all(hasattr(layer, name) for name in ("features", "scale", "units", "symbol"))
