"""Synchrosqueezing in three dimensions.

At a node, each packet's energy moves to its local wave vector. What lands together is a bump of T_f, and the lattice
is turned to explain as much of the bumps as it can.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_crystal_sst.core._parallel import helper, in_threads, kernel
from napari_crystal_sst.core.volume._indexing import BUMPS, Template, index
from napari_crystal_sst.core.volume._packets import Spectrum, advance, cycles
from napari_crystal_sst.core.volume._plan import Plan

#: The paper's ε, over the strongest packet's energy; and the most packets of a node that are reassigned.
_EPSILON, _MOST_PACKETS = 0.03, 30
#: The lattice's share of the bumps' energy, from where it begins to count. Another structure's waves give it half.
_ALONE = 0.55, 0.72
#: Wave vectors that are closer than this many widths of a packet are one bump.
_TOGETHER = 1.3


class Squeezed(NamedTuple):
    """What T_f says at each node."""

    maps: np.ndarray  # (…, 3, 3): from the crystal's waves to the local ones
    lead: np.ndarray  # TE₁ − TE₂: the energy on the lattice's waves, less that of as many other bumps
    snr: np.ndarray  # the energy of one of those waves, over that between them, so far as they stand alone


def synchrosqueeze(spectrum: Spectrum, plan: Plan) -> Squeezed:
    grid, centres, radius = spectrum.grid, plan.packets, plan.crystal.radius
    coefficients = np.empty((len(centres), *grid.shape), np.complex64)
    whole = tuple(map(slice, grid.shape))
    in_threads(lambda p: np.copyto(coefficients[p], spectrum.packet(centres[p], [whole])[0]), range(len(centres)))

    template, together = Template.of(plan.crystal), np.float32(_TOGETHER**2 / plan.cells)
    carriers = np.exp(-2j * np.pi * centres * grid.pitch).astype(np.complex64)
    on_shell, pitch = (centres / radius).astype(np.float32), (grid.pitch * radius).astype(np.float32)
    maps, (lead, snr) = np.empty((*grid.shape, 3, 3), np.float32), np.empty((2, *grid.shape), np.float32)

    def squeeze(plane: int) -> None:
        bumps, total = np.zeros((*grid.shape[1:], BUMPS, 4), np.float32), np.zeros(grid.shape[1:], np.float32)
        _reassign(coefficients, plane, on_shell, carriers, pitch, together, bumps, total)
        found = index(bumps.reshape(-1, BUMPS, 4), template)
        on_lattice, others = found.energies.sum(1).reshape(total.shape), found.others.reshape(total.shape)
        maps[plane], lead[plane] = found.maps.reshape(maps.shape[1:]), on_lattice - others
        between = np.maximum(total - on_lattice, 0.01 * total) + np.float32(1e-30)
        one_of_many = between / plan.cells * len(template.waves)
        rivals = np.maximum(
            others - one_of_many * (1 + math.log(plan.cells / len(template.waves))), 0
        )  # less the noise's
        snr[plane] = on_lattice / one_of_many * np.interp(on_lattice / (on_lattice + rivals + 1e-30), _ALONE, (0, 1))

    in_threads(squeeze, range(grid.shape[0]))
    return Squeezed(maps, lead / spectrum.covered(whole) ** 2, snr)


@kernel
def _reassign(
    coefficients: np.ndarray,
    i: int,
    centres: np.ndarray,
    carriers: np.ndarray,
    pitch: np.ndarray,
    together: float,
    bumps: np.ndarray,
    total: np.ndarray,
) -> None:
    """The bumps of one plane of nodes, and the energy of all packets."""
    count, _, rows, cols = coefficients.shape
    energy, vector = np.empty((cols, count), np.float32), np.empty(3, np.float32)
    strongest = np.empty(_MOST_PACKETS, np.int32)
    for j in range(rows):
        for p in range(count):
            for k in range(cols):
                w = coefficients[p, i, j, k]
                energy[k, p] = w.real * w.real + w.imag * w.imag
                total[j, k] += energy[k, p]
        for k in range(cols):
            for n in range(_ranked(energy[k], strongest)):
                p = strongest[n]
                for axis in range(3):
                    gain = advance(coefficients[p], i, j, k, axis) * carriers[p, axis]
                    vector[axis] = centres[p, axis] + cycles(gain) / pitch[axis]
                _add(bumps[j, k], vector, energy[k, p], together)


@helper
def _ranked(energy: np.ndarray, strongest: np.ndarray) -> int:
    """List the strongest packets in order, and say how many there are."""
    least, count = np.float32(0), 0
    for value in energy:
        least = max(least, value)
    least *= np.float32(_EPSILON)
    for p in range(len(energy)):
        if energy[p] > least:
            count = min(count + 1, len(strongest))
            at = count - 1
            while at and energy[strongest[at - 1]] < energy[p]:
                strongest[at] = strongest[at - 1]
                at -= 1
            strongest[at] = p
            least = energy[strongest[-1]] if count == len(strongest) else least
    return count


@helper
def _add(bumps: np.ndarray, vector: np.ndarray, energy: float, together: float) -> None:
    """To the bump at that vector or its opposite, or as a new one. They stay in order of energy."""
    own = vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2
    for m in range(len(bumps)):
        along = bumps[m, 0] * vector[0] + bumps[m, 1] * vector[1] + bumps[m, 2] * vector[2]
        apart = own + bumps[m, 0] ** 2 + bumps[m, 1] ** 2 + bumps[m, 2] ** 2 - 2 * abs(along)
        if bumps[m, 3] == 0 or apart < together:
            bumps[m, 3] += energy
            share = energy / bumps[m, 3]
            for a in range(3):
                bumps[m, a] += share * ((-vector[a] if along < 0 else vector[a]) - bumps[m, a])
            at = m
            while at and bumps[at - 1, 3] < bumps[at, 3]:
                for a in range(4):
                    bumps[at - 1, a], bumps[at, a] = bumps[at, a], bumps[at - 1, a]
                at -= 1
            return
