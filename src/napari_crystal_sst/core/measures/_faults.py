"""Stacking faults and antiphase boundaries: lines across which the lattice shifts, and does not turn.

The evidence for one is its squared shift, over the variance that a line like it would show without a fault.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import clusters, soft_step
from napari_crystal_sst.core.lattice._bravais import dot
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.measures._evidence import LISTED, confidence
from napari_crystal_sst.core.model._domains import Domains, cell_places, cell_waves
from napari_crystal_sst.core.model._edges import displacement_of, find_edges, size_of
from napari_crystal_sst.core.model._fit import Model
from napari_crystal_sst.core.model._growth import belief

#: The shift is taken between nodes this far apart, on either side of the line and clear of it.
_BASELINE = 5
#: The evidence that lists a fault: five standard deviations.
_NEEDED = 25
#: Strain passes for a shift of this many periods, as a standard deviation. So the least shift listed is 0.15.
_STRAIN = 0.03
#: In cells: a line this short may be shifted by any amount, as beside a void or between two cores.
_SHORT = 6
#: The two sides' waves agree to this share. Where they do not, the line is a boundary or an interface.
_PARALLEL = 0.05
#: Pieces within so many nodes belong to one line.
_LINK = 3.1

#: A piece of a fault: between a node and the next along an axis, the second of which is shifted by so many pixels.
#: `noise` is the usual shift along that axis, and `weight` how surely both sides are one lattice.
PIECE = np.dtype([("row", int), ("col", int), ("axis", int), ("shift", complex), ("noise", float), ("weight", float)])


def find_pieces(model: Model, refined: Domains, crystal: np.ndarray) -> np.ndarray:
    """Wherever the shift has half of what a fault needs."""
    step, back = model.pixels.step, _BASELINE // 2
    far, near = find_edges(refined, step, _BASELINE), find_edges(refined, step)
    sureness, power = belief(model.match) * crystal, squared(refined.waves).sum(-1)
    in_cell, near_in_cell, period = _in_cell(refined, far.cycles), _in_cell(refined, near.cycles), np.sqrt(2 / power)
    pieces = []
    for axis in range(2):
        unlike = np.sqrt(squared(_shifted(refined.waves, _BASELINE, axis) - refined.waves).sum(-1) / power)
        weight = sureness * _shifted(sureness, _BASELINE, axis) * _shifted(crystal, back, axis)
        weight = weight * soft_step(_PARALLEL, unlike) * far.comparable[axis]
        weight *= refined.label == _shifted(refined.label, _BASELINE, axis)  # two motifs have no shift between them
        if not (is_measured := weight > 0.5).any():
            continue
        is_antiphase = (size_of(in_cell[axis]) > 0.01) & model.shows_cell & _shifted(model.shows_cell, _BASELINE, axis)
        shift = displacement_of(far.slip[axis], *np.moveaxis(refined.waves, -1, 0))
        if is_antiphase.any():
            shift += is_antiphase * displacement_of(in_cell[axis], *cell_waves(refined))
        # A scan that slips shifts many of its rows, and so makes this large across them.
        noise = np.hypot(np.quantile(abs(shift[is_measured]), 0.68), _STRAIN * period)
        # The line runs where the slip from one node to the next is greatest.
        slip = near.comparable[axis] * (size_of(near.slip[axis]) + size_of(near_in_cell[axis]))
        is_top = _shifted(slip == ndimage.maximum_filter1d(slip, _BASELINE + 2, axis), back, axis)
        row, col = np.nonzero(is_top & (weight * abs(shift) ** 2 > _NEEDED / 2 * noise**2))
        found = np.zeros(len(row), PIECE)
        found["row"], found["col"], found["axis"] = row + back * (1 - axis), col + back * axis, axis
        found["shift"], found["noise"], found["weight"] = shift[row, col], noise[row, col], weight[row, col]
        pieces.append(found)
    return np.concatenate([np.zeros(0, PIECE), *pieces])


def lined_up(pieces: np.ndarray) -> np.ndarray:
    """The nodes, as col + i row, of the pieces that have company. A vacancy's own relaxation can make a few."""
    nodes = np.c_[pieces["row"], pieces["col"]]
    return np.vstack([nodes[:0], *(nodes[chain] for chain in clusters(nodes, _LINK) if len(chain) > 4)]) @ [1j, 1]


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
    confidence: float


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
        distance, own = dot(along, points), pieces[chain]
        # A line crosses one edge for each node of its extent along either axis.
        length = min(own["weight"].sum() / (abs(along.real) + abs(along.imag)), np.ptp(distance) + 1) / spacing
        if length < _SHORT:
            continue
        table, (u, v) = cell_at(own["row"][0], own["col"][0])
        shifts = own["shift"] * np.where(dot(1j * along, normals[chain]) < 0, -1, 1)
        turns = np.exp(2j * np.pi * np.array([dot(u, shifts), dot(v, shifts)]))
        mean = np.angle(turns @ own["weight"]) / (2 * np.pi)
        off = np.angle(turns * np.exp(-2j * np.pi * mean[:, None])) / (2 * np.pi)
        scatter = np.median(abs(displacement_of(off[0] + 1j * off[1], u, v)))
        equivalents = -displacement_of(complex(*mean) + np.add.outer([0, -1, 1], [0, -1j, 1j]).ravel(), u, v)
        shift = equivalents[abs(equivalents).argmin()]
        stretches = length / _SHORT  # which scatter each on its own
        variance = np.mean(own["noise"] ** 2) + scatter**2 / stretches + abs(shift / stretches) ** 2 / _NEEDED
        sure = float(confidence(abs(shift) ** 2 / variance, _NEEDED))
        if sure >= LISTED:
            ends = middles[chain[[distance.argmin(), distance.argmax()]]]
            faults.append(Fault(chain, ends[0], ends[1], shift, _swaps_columns(table, mean), sure))
    return sorted(faults, key=lambda fault: -len(fault.pieces))


def _swaps_columns(table: np.ndarray, shift: np.ndarray) -> bool:
    """Whether a shift, in cell edges, takes the strongest column onto another: then only the order changes."""
    table = table[:-1, :-1] * np.sign(np.mean((table / abs(table).max()) ** 3))
    strongest = np.array(np.unravel_index(table.argmax(), table.shape))
    is_column = (table == ndimage.maximum_filter(table, 5, mode="wrap")) & (table > table.min() + 0.15 * np.ptp(table))
    apart = (np.argwhere(is_column) - strongest)[:, None] / len(table) - [shift, -shift]
    return bool(abs(apart - apart.round()).max(-1).min() < 0.07)
