"""Where two lattices meet: which of their planes answer to each other, and the misfit dislocations between them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.core._grid import clusters
from napari_crystal_sst.core.lattice._bravais import Basis, dot, indices, linear_map
from napari_crystal_sst.core.lattice._spectrum import local_wave
from napari_crystal_sst.core.measures._fringes import windings
from napari_crystal_sst.core.model._edges import displacement_of

_ORDERS = np.array([(1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2)])
#: Lattices whose waves differ by more than this share would have a core at every fourth plane: they are incoherent.
_ALIKE = 0.25


class Planes(NamedTuple):
    """A family on either side."""

    orders: tuple[np.ndarray, np.ndarray]
    waves: tuple[complex, complex]


def matching_planes(one: Basis, other: Basis, segments: np.ndarray) -> Planes:
    """Of the low orders that cross an interface, the two that are most alike. `segments` are its steps, as x + iy."""
    first, second = (np.r_[_ORDERS, -_ORDERS] @ np.array(basis) for basis in (one, other))
    first = first[: len(_ORDERS)]
    crossing = abs(dot(first[:, None] / abs(first[:, None]), segments)).sum(1) / abs(segments).sum()
    # Widely spaced planes are the ones that are seen, and close ones match by chance.
    unlike = (abs(first[:, None] - second) / abs(first[:, None]) + 0.02) * (abs(first) / crossing.clip(1e-3, 0.6))[
        :, None
    ]
    a, b = np.unravel_index(unlike.argmin(), unlike.shape)
    return Planes((_ORDERS[a], _ORDERS[b % len(_ORDERS)]), (complex(first[a]), complex(second[b])))


def misfit_dislocations(image: np.ndarray, one: Basis, other: Basis, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their places along a `line` of points, as col + i row, and their Burgers vectors: where a shared plane ends."""
    orders = np.rint(indices(np.array(one), other))
    partners = orders @ np.array(other)
    if (
        abs(round(np.linalg.det(orders))) != 1
        or (abs(partners / one - 1) > _ALIKE).any()
        or abs(linear_map(one, partners)[1]) > _ALIKE / 3
    ):
        return np.empty(0, complex), np.empty(0, complex)
    waves = (partners + one) / 2
    period = 1 / abs(waves).min()
    margin, step = math.ceil(6 * period), max(1, int(period / 2))
    top, left = (max(int(at.min()) - margin, 0) for at in (line.imag, line.real))
    crop = image[top : int(line.imag.max()) + margin, left : int(line.real.max()) + margin]
    phases = [np.angle(local_wave(crop - crop.mean(), wave, period, step)) / (2 * np.pi) for wave in waves]
    along_u, along_v = (windings(phase, np.zeros(phase.shape), step) for phase in phases)
    cycles = along_u + 1j * along_v
    squares = np.argwhere(cycles)
    places = (squares[:, ::-1] + 0.5) * step + [left, top]
    from_edge = np.minimum(places, np.array(image.shape[::-1]) - places).min(1)
    is_near = (KDTree(np.c_[line.real, line.imag]).query(places)[0] < 3 * period) & (from_edge > period)
    places, cycles = places[is_near], cycles[*squares[is_near].T]
    groups = [group for group in clusters(places, 1.6 * period) if cycles[group].sum()]
    middles = np.array([places[group].mean(0) @ [1, 1j] for group in groups], complex)
    return middles, displacement_of(np.array([cycles[group].sum() for group in groups], complex), *waves)
