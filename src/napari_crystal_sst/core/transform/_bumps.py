"""The two highest bumps of T_f over angle, node by node (paper, section 3.3).

Algorithm 1 stacks the energy by the lattice's symmetry.
Algorithm 2 takes each wave apart, in sectors that turn with the stacked bump.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_crystal_sst.core._parallel import helper, kernel
from napari_crystal_sst.core.lattice._bravais import FRINGES
from napari_crystal_sst.core.transform._plan import Plan

_ENERGY, _X, _Y, _LENGTH, _DIRECTION = range(5)


class Template(NamedTuple):
    """The lattice, as the kernels need it."""

    radii: np.ndarray
    angles: np.ndarray
    gains: np.ndarray  # from a sum over packets to a squared amplitude
    distinct: np.ndarray  # a wave from each set that the symmetry maps on itself
    hands: int  # 2 if the mirror image is another lattice
    symmetry: float
    usual: float  # the commonest orientation
    usual_hand: int
    habit: float  # the factor by which that orientation is favoured
    likeness: np.ndarray  # each wave's typical amplitude, over the strongest's
    own_width: float  # of a narrower band round each node's strongest packet, or 0 for none
    bins: int  # over one turn of the symmetry
    band_middle: float  # both relative to a wave's length
    band_width: float
    epsilon: float

    @classmethod
    def of(cls, plan: Plan) -> "Template":
        radii, angles = abs(plan.waves), np.angle(plan.waves)
        places = np.round(np.c_[radii, np.exp(2j * np.pi * angles / plan.symmetry)], 6) + 0
        distinct = np.sort(np.unique(places, axis=0, return_index=True)[1])
        hands = 2 if plan.lattice.kind == "oblique" else 1
        # Bins resolve what the packets do, but not the degree or two by which a scan shears one wave from another.
        bins = math.ceil(plan.symmetry / max(0.5 * plan.blur, math.radians(2)))
        r1, r2, _ = (r / plan.band.wave_number for r in plan.band)
        # The band of fringes holds those of all particles, and its speckle would draw each towards its middle.
        own_width = 2 * plan.blur if plan.cell.kind == FRINGES else 0.0
        band = (r1 + r2) / 2, (r2 - r1 + plan.blur) / 2
        return cls(
            radii,
            angles,
            1 / plan.response,
            distinct,
            hands,
            plan.symmetry,
            plan.survey.angle,
            -1 if hands == 2 and plan.survey.mirrored else 1,
            2.0 if plan.survey.is_rich else 1.0,
            np.sqrt(plan.survey.power / plan.survey.power.max()),
            own_width,
            bins,
            *band,
            plan.epsilon,
        )


@kernel
def stacked_bumps(squeezed: np.ndarray, template: Template) -> np.ndarray:
    """(part, row, col). The parts are the first bump's mean angle, its hand (±1), TE₁ and TE₂."""
    rows, _, count, cols = squeezed.shape
    radii, angles, gains, distinct, hands, symmetry, usual, usual_hand, habit, likeness = template[:10]
    bins, band_middle, band_width, epsilon = template[11:]
    out, size = np.zeros((4, rows, cols), np.float32), count * len(distinct)
    # An entry is one packet as one of the waves.
    packet, wave, energy = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    place, vote, favoured = np.empty(size), np.empty(size), np.empty(size)
    histogram, taken = np.empty(bins), np.empty(count, np.bool_)
    for i in range(rows):
        for j in range(cols):
            least, n = epsilon * _strongest(squeezed, i, j), 0
            for p in range(count):
                for q in range(len(distinct)):
                    ratio = squeezed[i, _LENGTH, p, j] / radii[distinct[q]]
                    inside = squeezed[i, _ENERGY, p, j] * _in_band(ratio, band_middle, band_width)
                    packet[n], wave[n], energy[n] = p, distinct[q], inside * gains[distinct[q]]
                    # Where waves differ in length by little, the length must say which is which.
                    vote[n] = energy[n] * likeness[distinct[q]] / (1 + (len(distinct) > 1) * ((ratio - 1) / 0.07) ** 2)
                    n += inside > least
            out[0, i, j], out[1, i, j] = usual, 1
            for rank in range(2):
                best = 0.0
                for hand in range(1, 1 - 2 * hands if n else 1, -2):
                    for q in range(n):
                        turn = (squeezed[i, _DIRECTION, packet[q], j] - hand * angles[wave[q]]) / symmetry
                        place[q] = min((turn - np.floor(turn)) * bins, bins - 1e-9)
                        from_usual = turn - usual / symmetry
                        is_usual = hand == usual_hand and abs(from_usual - np.rint(from_usual)) * symmetry < 0.07
                        favoured[q] = vote[q] * (habit if is_usual else 1.0)
                    height, top, first, last = _highest_bump(histogram, bins, place, favoured, n, 0.0)
                    if height > best:
                        best, total, moment = height, 0.0, 0.0
                        for q in range(n):
                            taken[packet[q]] = False
                        for q in range(n):
                            offset = place[q] - top - bins * np.rint((place[q] - top) / bins)
                            if first <= offset <= last:
                                total, moment, taken[packet[q]] = total + energy[q], moment + energy[q] * offset, True
                        out[2 + rank, i, j] = total
                        if rank == 0:
                            # Waves trade names where the angle wraps; put that far from the commonest orientation.
                            angle = (top + moment / (total + 1e-300)) * symmetry / bins
                            out[0, i, j], out[1, i, j] = angle - symmetry * np.rint((angle - usual) / symmetry), hand
                # The second bump is sought among the packets that the first leaves,
                # since on a low symmetry each packet also stacks onto the places of the other waves.
                left = 0
                for q in range(n):
                    packet[left], wave[left], energy[left], vote[left] = packet[q], wave[q], energy[q], vote[q]
                    left += not taken[packet[q]]
                n = left
    return out


@kernel
def wave_bumps(squeezed: np.ndarray, template: Template, stacked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(part, wave, row, col): the first bump's mean vector (x, y) and spread, TE₁ⱼ and TE₂ⱼ.

    Also (wave, row, col): that bump's strongest packet, counted from 1, and negative if it holds the wave reversed.
    """
    rows, _, count, cols = squeezed.shape
    radii, angles, gains, symmetry = template.radii, template.angles, template.gains, template.symmetry
    bins, band_middle, band_width, epsilon = template[11:]
    width, cosines, sines = symmetry / bins, np.cos(angles), np.sin(angles)
    sector = 2 * int(np.pi / 4 / width) + 7  # bins for ±45° round a wave, and room to spread
    out = np.zeros((5, len(radii), rows, cols), np.float32)
    strongest = np.ones((len(radii), rows, cols), np.int32)
    owner, turns, packet = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    place, energy, histogram = np.empty(count), np.empty(count), np.empty(sector)
    for i in range(rows):
        for j in range(cols):
            least, angle, hand = epsilon * _strongest(squeezed, i, j), stacked[0, i, j], stacked[1, i, j]
            for p in range(count):  # a packet's sector is that of the nearest wave
                nearest, owner[p] = np.inf, -1
                for k in range(len(radii) if squeezed[i, _ENERGY, p, j] >= least else 0):
                    turn = squeezed[i, _DIRECTION, p, j] - angle - hand * angles[k]
                    turn -= np.pi * np.rint(turn / np.pi)
                    distance = turn**2 + 4 * (squeezed[i, _LENGTH, p, j] / radii[k] - 1) ** 2
                    if distance < nearest and abs(turn) < np.pi / 4:
                        nearest, owner[p], turns[p] = distance, k, turn
            cos, sin = np.cos(angle), np.sin(angle)
            for k in range(len(radii)):
                n = 0
                for p in range(count):
                    if owner[p] == k:
                        inside = _in_band(squeezed[i, _LENGTH, p, j] / radii[k], band_middle, band_width)
                        packet[n], place[n] = p, turns[p] / width + sector // 2
                        energy[n] = squeezed[i, _ENERGY, p, j] * gains[k] * inside
                        n += 1
                if template.own_width and n:
                    own = squeezed[i, _LENGTH, packet[energy[:n].argmax()], j]
                    for q in range(n):
                        energy[q] *= _in_band(squeezed[i, _LENGTH, packet[q], j] / own, 1, template.own_width)
                # On a boundary each wave has a bump per grain. Favour the stacked bump's grain, so that all agree.
                _, top, first, last = _highest_bump(histogram, sector, place, energy, n, width / 0.14)
                along_x, along_y = cos * cosines[k] - sin * hand * sines[k], sin * cosines[k] + cos * hand * sines[k]
                # A trace of the expected wave stands in where there is nothing.
                total, sum_x, sum_y = 1e-30, 1e-30 * radii[k] * along_x, 1e-30 * radii[k] * along_y
                squares, left, most = 0.0, 0, 0.0
                for q in range(n):
                    if first <= place[q] - top <= last:
                        x, y = np.float64(squeezed[i, _X, packet[q], j]), np.float64(squeezed[i, _Y, packet[q], j])
                        signed = energy[q] if x * along_x + y * along_y > 0 else -energy[q]
                        total, squares = total + energy[q], squares + energy[q] * (x * x + y * y)
                        sum_x, sum_y = sum_x + signed * x, sum_y + signed * y
                        if energy[q] > most:
                            most, strongest[k, i, j] = energy[q], (packet[q] + 1) * (1 if signed > 0 else -1)
                    else:
                        place[left], energy[left] = place[q], energy[q]
                        left += 1
                out[0, k, i, j], out[1, k, i, j], out[3, k, i, j] = sum_x / total, sum_y / total, total
                out[2, k, i, j] = max(squares * total / (sum_x**2 + sum_y**2) - 1, 0.0)
                if left:
                    _, top, first, last = _highest_bump(histogram, sector, place, energy, left, 0.0)
                    for q in range(left):
                        out[4, k, i, j] += energy[q] * (first <= place[q] - top <= last)
    return out, strongest


@helper
def _strongest(squeezed: np.ndarray, i: int, j: int) -> np.float32:
    strongest = np.float32(0)
    for p in range(squeezed.shape[2]):
        strongest = max(strongest, squeezed[i, _ENERGY, p, j])
    return strongest


@helper
def _in_band(ratio: float, middle: float, width: float) -> float:
    """1 within the band and 0 outside it, with soft edges."""
    outside = (ratio - middle) / width
    outside *= outside
    outside *= outside
    return 1 / (1 + outside * outside)


@helper
def _highest_bump(
    histogram: np.ndarray, bins: int, place: np.ndarray, weight: np.ndarray, count: int, pull: float
) -> tuple[float, int, int, int]:
    """In a circular histogram of the entries: a bump's height and top, and its two feet counted from the top.

    `pull` favours bumps near the middle bin.
    """
    low, high, total = bins * 1.0, 0.0, 0.0
    for q in range(count):
        low, high, total = min(low, place[q]), max(high, place[q]), total + weight[q]
    if high - low < 1.5:  # too close for a valley, as in all good crystal
        return 2 * total, int((low + high + 1) / 2), -2, 2

    for b in range(bins):
        histogram[b] = 0
    for q in range(count):  # each entry spreads over four bins
        b = int(place[q])
        t = place[q] - b
        histogram[_around(b - 1, bins)] += weight[q] * (1 - t)
        histogram[b] += weight[q] * (2 - t)
        histogram[_around(b + 1, bins)] += weight[q] * (1 + t)
        histogram[_around(b + 2, bins)] += weight[q] * t
    top, best = 0, -1.0
    for b in range(int(low), min(int(high) + 2, bins)):
        score = histogram[b] / (1 + (pull * (b - bins // 2)) ** 2)
        if score > best:
            top, best = b, score
    while histogram[_around(top - 1, bins)] > histogram[top]:
        top = _around(top - 1, bins)
    while histogram[_around(top + 1, bins)] > histogram[top]:
        top = _around(top + 1, bins)
    first, last = -1, 1
    while -first < bins // 2 and histogram[_around(top + first - 1, bins)] < histogram[_around(top + first, bins)]:
        first -= 1
    while last < bins // 2 and histogram[_around(top + last + 1, bins)] < histogram[_around(top + last, bins)]:
        last += 1
    return histogram[top], top, first, last


@helper
def _around(b: int, bins: int) -> int:
    return b + bins if b < 0 else b - bins if b >= bins else b
