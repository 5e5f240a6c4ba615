"""How φ goes from each node to one further down, or further to the right."""

from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.core._grid import norm
from napari_crystal_sst.core._parallel import kernel
from napari_crystal_sst.core.lattice._bravais import cross
from napari_crystal_sst.core.model._domains import Domains, advance, off_lattice

#: Waves that differ by more than this share belong to grains whose coordinates are not the same: about 19°.
_COMPARABLE = 0.33


class Edges(NamedTuple):
    """Each is (axis, row, col), down first, and stands at the node that the edge starts from."""

    comparable: np.ndarray  # both nodes exist, and count the same two waves
    slip: np.ndarray  # the change of place that their waves do not predict, less its whole cycles
    cycles: np.ndarray  # those whole cycles


def find_edges(domains: Domains, step: int, length: int = 1) -> Edges:
    return Edges(*_edges(domains, step, length))


@kernel
def _edges(domains: Domains, step: int, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    label, place, waves, _ = domains
    comparable = np.zeros((2, *label.shape), np.bool_)
    slip, cycles = np.zeros(comparable.shape, np.complex128), np.zeros(comparable.shape, np.complex128)
    for axis in range(2):
        down, right = length * (1 - axis), length * axis
        for i in range(label.shape[0] - down):
            for j in range(label.shape[1] - right):
                u, v, m, n = waves[i, j, 0], waves[i, j, 1], i + down, j + right
                change = norm(waves[m, n, 0] - u) + norm(waves[m, n, 1] - v)
                comparable[axis, i, j] = min(label[i, j], label[m, n]) >= 0 and change < _COMPARABLE**2 * (
                    norm(u) + norm(v)
                )
                expected = advance(u + waves[m, n, 0], v + waves[m, n, 1], down * step / 2, right * step / 2)
                slip[axis, i, j] = off_lattice(place[m, n] - place[i, j] - expected)
                cycles[axis, i, j] = place[m, n] - place[i, j] - expected - slip[axis, i, j]
    return comparable, slip, cycles


def size_of(slip: np.ndarray) -> np.ndarray:
    """The greater of the two waves' slips."""
    return np.maximum(abs(slip.real), abs(slip.imag))


def displacement_of(slip: np.ndarray, u: Any, v: Any) -> np.ndarray:
    """How far the crystal has moved, in pixels, when its place has slipped by this much under these waves."""
    area = cross(u, v)
    return 1j * (slip.real * v - slip.imag * u) / np.where(area == 0, 1, area)
