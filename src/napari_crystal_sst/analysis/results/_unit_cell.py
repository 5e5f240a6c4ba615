"""The mean cell, as a picture."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_crystal_sst.analysis.steps._mean_cell import MeanCell

#: The picture is this many of its own pixels across its longer side, and shows this share of a cell round the cell.
_SIDE, _MARGIN = 192, 0.3


@dataclass(frozen=True, eq=False)
class UnitCell:
    """The mean cell of a stretch of crystal, as it lies in the image. As an array, it is its `picture`.

    Attributes
    ----------
    picture
        (row, col), in the image's own units: the cell, and a little of its neighbours.
    a, b
        The cell's edges as (x, y), in the image's pixels.
    origin
        The (row, col) in `picture` from which they start.
    zoom
        The picture's pixels to one of the image's.
    """

    picture: np.ndarray
    a: tuple[float, float]
    b: tuple[float, float]
    origin: tuple[float, float]
    zoom: float

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.picture, dtype, copy=copy)


def unit_cell(cell: MeanCell) -> UnitCell:
    a, b = cell.edges
    corners = np.array([0, a, b, a + b])
    margin = _MARGIN * abs(a)
    zoom = _SIDE / (max(np.ptp(corners.real), np.ptp(corners.imag)) + 2 * margin)
    left, top = corners.real.min() - margin, corners.imag.max() + margin
    x = left + np.arange(round((np.ptp(corners.real) + 2 * margin) * zoom)) / zoom
    y = top - np.arange(round((np.ptp(corners.imag) + 2 * margin) * zoom))[:, None] / zoom
    entries = (len(cell.table) - 1) * cell.places_at(x + 1j * y)
    values = ndimage.map_coordinates(cell.table[:-1, :-1], [entries.real, entries.imag], order=3, mode="grid-wrap")
    picture = values * cell.amplitude + cell.background
    return UnitCell(picture, (a.real, a.imag), (b.real, b.imag), (float(top * zoom), float(-left * zoom)), float(zoom))


def cells_by_name(whole: Any, of_motifs: Iterable[Any]) -> dict[str, Any]:
    """Under the names that they are saved and exported by."""
    return {"unit_cell": whole} | {f"motif_{number}": cell for number, cell in enumerate(of_motifs, 1)}
