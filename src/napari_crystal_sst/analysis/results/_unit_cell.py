"""The mean cell, as a picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core._grid import blur
from napari_crystal_sst.core.lattice._bravais import dot, dual, reduce

#: The picture is this many of its own pixels across its longer side, and shows this share of a cell round the cell.
_SIDE, _MARGIN = 192, 0.3


@dataclass(frozen=True, eq=False)
class UnitCell:
    """The mean cell of the largest stretch of crystal, as it lies in the image. As an array, it is its `picture`.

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


def unit_cell(frame: Frame) -> UnitCell:
    """Its corners are on the brightest column, or on the darkest where the columns are dark."""
    fields, weight = frame.fields, frame.trust + 1e-9
    index = int(np.bincount(fields.cell.ravel(), weight.ravel()).argmax())
    # Where the grain bends, its deepest part stands for it.
    deepest = np.argmax(blur(weight * (fields.cell == index), 3))
    table, (u, v) = fields.cells[index], fields.basis.reshape(2, -1)[:, deepest].astype(complex)
    a, b = reduce(dual((u, v)))
    corner = np.unravel_index(
        np.argmax(table * np.sign(np.mean((table / (abs(table).max() or 1)) ** 3) + 0.02)), table.shape
    )

    corners = np.array([0, a, b, a + b])
    margin = _MARGIN * abs(a)
    zoom = _SIDE / (max(np.ptp(corners.real), np.ptp(corners.imag)) + 2 * margin)
    left, top = corners.real.min() - margin, corners.imag.max() + margin
    x = left + np.arange(round((np.ptp(corners.real) + 2 * margin) * zoom)) / zoom
    y = top - np.arange(round((np.ptp(corners.imag) + 2 * margin) * zoom))[:, None] / zoom
    size = len(table) - 1
    entries = [start + size * dot(wave, x + 1j * y) for start, wave in zip(corner, (u, v), strict=True)]
    values = ndimage.map_coordinates(table[:-1, :-1], entries, order=3, mode="grid-wrap")
    own = weight * (fields.cell == index)
    picture = values * np.average(fields.amplitude, weights=own) + np.average(fields.background, weights=own)
    return UnitCell(picture, (a.real, a.imag), (b.real, b.imag), (float(top * zoom), float(-left * zoom)), float(zoom))
