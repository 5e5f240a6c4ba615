"""Stacking faults and antiphase boundaries: lines across which the lattice shifts, and does not turn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import clusters
from napari_crystal_sst.core.lattice._bravais import dot
from napari_crystal_sst.core.model._domains import Domains, cell_places
from napari_crystal_sst.core.model._edges import displacement_of, find_edges, size_of
from napari_crystal_sst.core.model._fit import Model

#: The shift is taken between nodes this far apart, on either side of the line and clear of it.
_BASELINE = 5
#: A smaller shift, in cycles of a followed wave, is not told from strain.
_LEAST_SHIFT = 0.14
#: The two sides' waves agree to this share. Where they do not, the line is a boundary or an interface.
_PARALLEL = 0.045
#: A fault is at least this many spacings long, and its shift is the same all along it, to this share of itself.
_LEAST_LENGTH, _STEADY = 6, 0.4
#: A line crosses at least one edge for each node of its length. So many must show the shift.
_UNBROKEN = 0.75
#: Pieces within so many nodes belong to one line.
_LINK = 3.1

#: A piece of a fault: between a node and the next along an axis, the second of which is shifted by so many pixels.
PIECE = np.dtype([("row", int), ("col", int), ("axis", int), ("shift", complex)])


def find_pieces(model: Model, refined: Domains, crystal: np.ndarray, visible: np.ndarray) -> np.ndarray:
    """`visible` is where the image tells the true cell from the followed lattice."""
    step, back = model.pixels.step, _BASELINE // 2
    far, near = find_edges(refined, step, _BASELINE), find_edges(refined, step)
    in_cell = _in_cell(refined, far.cycles)
    is_firm = crystal & (model.match > 0.6)
    is_solid = ndimage.minimum_filter(crystal, 3)
    pieces = []
    for axis in range(2):
        whole = _shifted(is_firm, _BASELINE, axis) & is_firm & _shifted(is_solid, back, axis) & far.comparable[axis]
        whole &= np.linalg.norm(
            _shifted(refined.waves, _BASELINE, axis) - refined.waves, axis=-1
        ) < _PARALLEL * np.linalg.norm(refined.waves, axis=-1)
        is_antiphase = (size_of(in_cell[axis]) > 0.01) & visible & _shifted(visible, _BASELINE, axis)
        is_fault = size_of(far.slip[axis]) > _LEAST_SHIFT
        # The line runs where the slip from one node to the next is greatest.
        slip = np.where(
            near.comparable[axis], size_of(near.slip[axis]) + size_of(_in_cell(refined, near.cycles)[axis]), 0
        )
        is_top = (slip == ndimage.maximum_filter1d(slip, 3, axis)) & (slip > 0.03)
        row, col = np.nonzero(whole & (is_antiphase | is_fault) & _shifted(is_top, back, axis))
        found = np.zeros(len(row), PIECE)
        found["row"], found["col"], found["axis"] = row + back * (1 - axis), col + back * axis, axis
        total = far.slip[axis, row, col] + (far.cycles[axis] * is_antiphase)[row, col]
        found["shift"] = displacement_of(total, *refined.waves[row, col].T)
        pieces.append(found)
    return np.concatenate(pieces)


def lined_up(pieces: np.ndarray) -> np.ndarray:
    """The nodes, as (row, col), of the pieces that have company. A vacancy's own relaxation can make a lone one."""
    nodes = np.c_[pieces["row"], pieces["col"]]
    return np.vstack([nodes[:0], *(nodes[chain] for chain in clusters(nodes, _LINK) if len(chain) > 2)])


def _shifted(values: np.ndarray, by: int, axis: int) -> np.ndarray:
    """The value so many nodes further along an axis, and 0 past the end."""
    out = np.zeros_like(values)
    out.swapaxes(0, axis)[:-by] = values.swapaxes(0, axis)[by:]
    return out


def _in_cell(domains: Domains, cycles: np.ndarray) -> np.ndarray:
    """What whole cycles of the followed waves leave over in the true cell."""
    if (domains.to_cell == np.eye(2)).all():
        return np.zeros_like(cycles)
    places = np.array([cell_places(domains._replace(place=part)) for part in cycles])
    return places - np.rint(places)


class Fault(NamedTuple):
    pieces: np.ndarray  # indices
    start: complex  # as x + iy in nodes; the line runs to the right, or else up
    end: complex
    shift: complex  # of the crystal on its left, in pixels: the shortest that gives that lattice
    antiphase: bool


def find_faults(
    pieces: np.ndarray, cell_at: Callable[[int, int], tuple[np.ndarray, np.ndarray]], spacing: float
) -> list[Fault]:
    """Chain the pieces. `cell_at` gives the cell's table and waves at a node, and `spacing` is in nodes."""
    normals = np.where(pieces["axis"], 1, -1j)
    middles = pieces["col"] - 1j * pieces["row"] + normals / 2
    faults = []
    for chain in clusters(np.c_[middles.real, middles.imag], _LINK):
        points = middles[chain] - middles[chain].mean()
        along = np.sqrt((points**2).sum() + 1e-9)
        along /= abs(along)
        distance = dot(along, points)
        if np.ptp(distance) < _LEAST_LENGTH * spacing or len(chain) < _UNBROKEN * np.ptp(distance):
            continue
        table, (u, v) = cell_at(pieces["row"][chain[0]], pieces["col"][chain[0]])
        shifts = pieces["shift"][chain] * np.where(dot(1j * along, normals[chain]) < 0, -1, 1)
        turns = np.exp(2j * np.pi * np.array([dot(u, shifts), dot(v, shifts)]))
        mean = np.angle(turns.mean(1)) / (2 * np.pi)
        scatter = np.median(abs(np.angle(turns * np.exp(-2j * np.pi * mean[:, None]))).max(0)) / (2 * np.pi)
        if scatter < min(_STEADY * abs(mean).max(), 0.1):
            equivalents = -displacement_of(complex(*mean) + np.add.outer([0, -1, 1], [0, -1j, 1j]).ravel(), u, v)
            ends = middles[chain[[distance.argmin(), distance.argmax()]]]
            is_antiphase = _swaps_columns(table, mean)
            faults.append(Fault(chain, ends[0], ends[1], equivalents[abs(equivalents).argmin()], is_antiphase))
    return sorted(faults, key=lambda fault: -len(fault.pieces))


def _swaps_columns(table: np.ndarray, shift: np.ndarray) -> bool:
    """Whether a shift, in cell edges, takes the strongest column onto another: then only the order changes."""
    table = table[:-1, :-1] * np.sign(np.mean((table / abs(table).max()) ** 3))
    strongest = np.array(np.unravel_index(table.argmax(), table.shape))
    is_column = (table == ndimage.maximum_filter(table, 5, mode="wrap")) & (table > table.min() + 0.15 * np.ptp(table))
    apart = (np.argwhere(is_column) - strongest)[:, None] / len(table) - [shift, -shift]
    return bool(abs(apart - apart.round()).max(-1).min() < 0.07)
