"""The cell that stands for a frame, or for a domain."""

from dataclasses import dataclass

import numpy as np

from napari_crystal_sst.analysis.steps._short_range import Fields
from napari_crystal_sst.core._grid import blur
from napari_crystal_sst.core.lattice._bravais import Basis, dot, dual, reduce


@dataclass(frozen=True, eq=False)
class MeanCell:
    table: np.ndarray
    basis: Basis  # reciprocal, as it lies in the image
    amplitude: float  # α and c, on average
    background: float

    @classmethod
    def of(cls, fields: Fields, weight: np.ndarray, box: tuple[slice, ...]) -> "MeanCell":
        """That of the stretch with most `weight`, which is over a box of the nodes."""
        index = int(np.bincount(fields.cell[box].ravel(), weight.ravel()).argmax())
        own = weight * (fields.cell[box] == index)
        # Where the grain bends, its deepest part stands for it.
        u, v = fields.basis[:, *box].reshape(2, -1)[:, np.argmax(blur(own, 3) * (own > 0))].tolist()
        amplitude, background = (float(np.average(x[box], weights=own)) for x in (fields.amplitude, fields.background))
        return cls(fields.cells[index], (u, v), amplitude, background)

    @property
    def edges(self) -> Basis:
        """a and b, in pixels."""
        return reduce(dual(self.basis))

    @property
    def corner(self) -> complex:
        """Where they start, as u + iv: on the brightest column, or on the darkest where the columns are dark."""
        skew = np.mean((self.table / (abs(self.table).max() or 1)) ** 3)
        down, across = np.unravel_index(np.argmax(self.table * np.sign(skew + 0.02)), self.table.shape)
        return complex(down, across) / (len(self.table) - 1)

    def places(self, fractions: np.ndarray) -> np.ndarray:
        """The table's u + iv, of (point, 2) fractions of the edges."""
        return self.places_at(fractions @ np.array(self.edges))

    def places_at(self, pixels: np.ndarray) -> np.ndarray:
        """The same, of x + iy from the corner."""
        return self.corner + dot(self.basis[0], pixels) + 1j * dot(self.basis[1], pixels)

    def fractions(self, places: np.ndarray) -> np.ndarray:
        """The reverse of `places`, from just under 0 to just under 1, so that the corner's own column is at 0."""
        (first, second), apart = dual(self.basis), places - self.corner
        pixels = apart.real * first + apart.imag * second
        return (np.transpose([dot(wave, pixels) for wave in dual(self.edges)]) + 0.08) % 1 - 0.08
