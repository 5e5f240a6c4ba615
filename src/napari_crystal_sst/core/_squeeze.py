"""Synchrosqueezing and bump detection, fused node by node (paper, sections 3.2 and 3.3).

At a node, each packet's energy moves to its local wave vector. That is T_f, as a short list rather than an array.
Algorithm 1 stacks it by the lattice's symmetry and finds the two highest bumps over angle.
Algorithm 2 finds them for each wave, in sectors that turn with the stacked bump.
"""

import math
from dataclasses import dataclass

import numpy as np

from napari_crystal_sst.core._packets import Packets, Spectrum, coverage, image_spectrum, stand_ins
from napari_crystal_sst.core._parallel import in_threads, kernel
from napari_crystal_sst.core._plan import Plan


@dataclass(frozen=True)
class Transform:
    """What T_f says at each node. Energies are squared amplitudes of the waves."""

    plan: Plan
    spectrum: Spectrum
    coverage: np.ndarray  # share of the window that holds data
    stretch: np.ndarray  # (3, row, col): see `coverage`
    angle: np.ndarray  # of the stacked bump; the lattice is the plan's waves turned by this
    mirrored: np.ndarray  # where they are mirrored first: the twin of an oblique lattice
    stacked: np.ndarray  # (2, row, col): TE₁ and TE₂ of Algorithm 1
    vectors: np.ndarray  # (wave, row, col): local wave vectors, the mean over each wave's first bump
    energies: np.ndarray  # (2, wave, row, col): TE₁ⱼ and TE₂ⱼ of Algorithm 2
    spread: np.ndarray  # (wave, row, col): variance of the vectors within the first bump, over their length²

    def unturned(self) -> np.ndarray:
        """The plan's waves at each node, mirrored where the lattice is."""
        waves = self.plan.waves.astype(np.complex64)[:, None, None]
        return np.where(self.mirrored, waves.conj(), waves) if self.mirrored.any() else waves


def synchrosqueeze(image: np.ndarray, valid: np.ndarray | None, plan: Plan) -> Transform:
    spectrum = image_spectrum(image, valid, plan)
    packets = Packets(spectrum, plan.packets, plan.sigma, gradient=True)
    share, stretch = coverage(spectrum, plan.sigma)
    nodes, count = spectrum.nodes, len(plan.waves)
    summary = np.empty((*nodes, 4), np.float32)
    per_wave = np.empty((*nodes, count, 5), np.float32)
    centres, template = plan.packets.astype(np.complex64), _template(plan)

    def squeeze(rows: slice) -> None:
        energy, vectors = _reassign(packets.on(rows), centres, np.ascontiguousarray(stretch[:, rows]))
        _squeeze(energy, vectors, *template, summary[rows], per_wave[rows])

    in_threads(squeeze, packets.strips())
    # A cut window catches less of the wave, and spreads that over more packets: along the ring, and across rings.
    power = 0.25 * (2 - 1.4 / max(float(plan.response[0]), 1.4))
    gain = 1 / (np.maximum(share, 0.05) ** 2 * (stretch[0] * stretch[2] - stretch[1] ** 2) ** power)
    summary[..., 2:] *= gain[..., None]
    per_wave[..., 3:] *= gain[..., None, None]
    # On the very rim too little of the window is left to tell the waves apart: the nearest node inside stands in.
    rim, inside = stand_ins(spectrum)
    summary[rim], per_wave[rim] = summary[inside], per_wave[inside]
    angle, mirrored, *stacked = np.ascontiguousarray(np.moveaxis(summary, 2, 0))
    x, y, spread, *energies = np.ascontiguousarray(per_wave.transpose(3, 2, 0, 1))
    vectors = np.empty(x.shape, np.complex64)
    vectors.real, vectors.imag = x, y
    stack = angle, mirrored > 0, np.array(stacked)
    return Transform(plan, spectrum, share, stretch, *stack, vectors, np.array(energies), spread)


def polar_energy(transform: Transform, row: int, col: int) -> tuple[np.ndarray, np.ndarray]:
    """T_f at one node: the local wave vector of each packet, and its energy."""
    plan, rows = transform.plan, slice(row, row + 1)
    coefficients = Packets(transform.spectrum, plan.packets, plan.sigma, gradient=True).on(rows)
    stretch = np.ascontiguousarray(transform.stretch[:, rows])
    energy, vectors = _reassign(coefficients, plan.packets.astype(np.complex64), stretch)
    return vectors[0, col], energy[0, col]


def _template(plan: Plan) -> tuple:
    """The arguments that describe the lattice to `_squeeze`."""
    radii, angles = abs(plan.waves), np.angle(plan.waves)
    # Waves that the symmetry maps on each other fall in the same place of the stack: one stands for them all.
    places = np.round(np.c_[radii, np.exp(2j * np.pi * angles / plan.symmetry)], 6) + 0
    stacks = np.sort(np.unique(places, axis=0, return_index=True)[1])
    r1, r2, _ = (r * plan.period for r in plan.band)
    # Bins resolve what the packets do, but not the degree or two by which a scan shears one wave from another.
    bins = math.ceil(plan.symmetry / max(0.5 * plan.blur, math.radians(2)))
    hands = 2 if plan.lattice.kind == "oblique" else 1
    band = (r1 + r2) / 2, (r2 - r1 + plan.blur) / 2
    return radii, angles, 1 / plan.response, stacks, hands, plan.symmetry, plan.survey.angle, bins, *band, plan.epsilon


@kernel
def _reassign(coefficients: np.ndarray, centres: np.ndarray, stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each packet's energy |W|² and local wave vector Re(∇W / 2πiW), as (row, col, packet)."""
    shape = stretch.shape[1], stretch.shape[2], len(centres)
    energy, vectors = np.empty(shape, np.float32), np.empty(shape, np.complex64)
    for i in range(shape[0]):
        for p in range(shape[2]):
            for j in range(shape[1]):
                w, wy, wx = coefficients[p, 0, i, j], coefficients[p, 1, i, j], coefficients[p, 2, i, j]
                e = w.real * w.real + w.imag * w.imag + np.float32(1e-30)
                x, y = (wx.real * w.real + wx.imag * w.imag) / e, (wy.real * w.real + wy.imag * w.imag) / e
                xx, xy, yy = stretch[0, i, j], stretch[1, i, j], stretch[2, i, j]
                energy[i, j, p], vectors[i, j, p] = e, centres[p] + complex(xx * x + xy * y, xy * x + yy * y)
    return energy, vectors


@kernel
def _squeeze(
    energy: np.ndarray,
    vectors: np.ndarray,
    radii: np.ndarray,
    angles: np.ndarray,
    gains: np.ndarray,
    stacks: np.ndarray,
    hands: int,
    symmetry: float,
    usual: float,
    bins: int,
    band_middle: float,
    band_width: float,
    epsilon: float,
    summary: np.ndarray,
    per_wave: np.ndarray,
) -> None:
    count, waves = energy.shape[2], len(radii)
    width = symmetry / bins
    sector = 2 * int(np.pi / 4 / width) + 7  # bins for ±45° round a wave, and room to spread
    packet, owner = np.empty(count, np.int64), np.empty(count, np.int64)
    direction, length, claimed = np.empty(count), np.empty(count), np.empty(count)
    inside = np.empty((count, waves))  # a packet's energy, as far as it lies in a wave's band
    place, weight = np.empty(count * waves), np.empty(count * waves)
    source = np.empty(count * waves, np.int64)
    histogram = np.zeros(max(bins, sector))
    for i in range(energy.shape[0]):
        for j in range(energy.shape[1]):
            strongest = 0.0
            for p in range(count):
                strongest = max(strongest, energy[i, j, p])
            n = 0
            for p in range(count):
                if energy[i, j, p] >= epsilon * strongest:
                    x, y = np.float64(vectors[i, j, p].real), np.float64(vectors[i, j, p].imag)
                    packet[n], direction[n], length[n] = p, _atan(y, x), np.sqrt(x * x + y * y)
                    for k in range(waves):
                        out = ((length[n] / radii[k] - band_middle) / band_width) ** 4
                        inside[n, k] = energy[i, j, p] * gains[k] / (1 + out * out)
                    claimed[n] = 0
                    n += 1

            # Algorithm 1. The second bump is sought among the packets that the first leaves,
            # since on a low symmetry each packet also stacks onto the places of the other waves.
            angle, hand = 0.0, 1
            for rank in range(2):
                height = total = 0.0
                for mirror in range(1, 1 - 2 * hands, -2):
                    m = 0
                    for p in range(n):
                        for k in stacks:
                            if claimed[p] == 0 and inside[p, k] > epsilon * strongest * gains[k]:
                                turn = (direction[p] - mirror * angles[k]) / symmetry
                                place[m], weight[m] = (turn - np.floor(turn)) * bins, inside[p, k]
                                if len(stacks) > 1:  # tell waves of nearly one length apart
                                    weight[m] /= 1 + ((length[p] / radii[k] - 1) / 0.07) ** 2
                                source[m] = p * waves + k
                                m += 1
                    _fill(histogram, bins, place, weight, m)
                    top, first, last = _bump(histogram, bins, 0.0)
                    if histogram[top] <= height:
                        continue
                    height, total, moment = histogram[top], 0.0, 0.0
                    for p in range(n):
                        owner[p] = 0
                    for q in range(m):
                        offset = place[q] - top - bins * np.rint((place[q] - top) / bins)
                        if first <= offset <= last:
                            e = inside[source[q] // waves, source[q] % waves]
                            total, moment, owner[source[q] // waves] = total + e, moment + e * offset, 1
                    if rank == 0:
                        angle, hand = (top + moment / max(total, 1e-300)) * width, mirror
                for p in range(n):
                    claimed[p] = owner[p]
                summary[i, j, 2 + rank] = total
            # Waves trade names where the angle wraps; put that far from the commonest orientation.
            angle -= symmetry * np.rint((angle - usual) / symmetry)
            summary[i, j, 0], summary[i, j, 1] = angle, hand < 0

            # Algorithm 2. A packet's sector is that of the nearest wave.
            for p in range(n):
                nearest = np.inf
                for k in range(waves):
                    turn = direction[p] - angle - hand * angles[k]
                    turn -= np.pi * np.rint(turn / np.pi)
                    distance = turn**2 + 4 * (length[p] / radii[k] - 1) ** 2
                    if distance < nearest:
                        nearest, owner[p], claimed[p] = distance, k, turn
            for k in range(waves):
                m = 0
                for p in range(n):
                    if owner[p] == k and abs(claimed[p]) < np.pi / 4:
                        place[m], weight[m], source[m] = claimed[p] / width + sector // 2, inside[p, k], p
                        m += 1
                _fill(histogram, sector, place, weight, m)
                # On a boundary each wave has a bump per grain. Favour the stacked bump's grain, so that all agree.
                top, first, last = _bump(histogram, sector, width / 0.14)
                x, y = np.cos(angle + hand * angles[k]), np.sin(angle + hand * angles[k])
                total = sum_x = sum_y = squares = 0.0
                for q in range(m):
                    if first <= place[q] - top <= last:
                        v = vectors[i, j, packet[source[q]]]
                        signed = weight[q] if v.real * x + v.imag * y > 0 else -weight[q]
                        total, sum_x, sum_y = total + weight[q], sum_x + signed * v.real, sum_y + signed * v.imag
                        squares += weight[q] * length[source[q]] ** 2
                        weight[q] = 0
                found = total > 1e-30
                per_wave[i, j, k, 0] = sum_x / total if found else radii[k] * x
                per_wave[i, j, k, 1] = sum_y / total if found else radii[k] * y
                per_wave[i, j, k, 2] = max(squares * total / (sum_x**2 + sum_y**2) - 1, 0) if found else 0
                per_wave[i, j, k, 3] = total
                _fill(histogram, sector, place, weight, m)
                top, first, last = _bump(histogram, sector, 0.0)
                total = 0.0
                for q in range(m):
                    if first <= place[q] - top <= last:
                        total += weight[q]
                per_wave[i, j, k, 4] = total


@kernel
def _atan(y: float, x: float) -> float:
    """The direction of a line, modulo π. A minimax polynomial, good to 10⁻⁵ and far faster than libm."""
    steep = abs(y) > abs(x)
    t = x / y if steep else y / (x + 1e-300)
    s = t * t
    angle = t * (0.9998660 + s * (-0.3302995 + s * (0.1801410 + s * (-0.0851330 + s * 0.0208351))))
    return np.pi / 2 - angle if steep else angle


@kernel
def _fill(histogram: np.ndarray, bins: int, place: np.ndarray, weight: np.ndarray, count: int) -> None:
    """A circular histogram in which each entry spreads over four bins."""
    for b in range(bins):
        histogram[b] = 0
    for q in range(count):
        b = int(place[q])
        t = place[q] - b
        for offset, share in ((-1, 1 - t), (0, 2 - t), (1, 1 + t), (2, t)):
            histogram[_around(b + offset, bins)] += weight[q] * share


@kernel
def _around(b: int, bins: int) -> int:
    return b + bins if b < 0 else b - bins if b >= bins else b


@kernel
def _bump(histogram: np.ndarray, bins: int, pull: float) -> tuple[int, int, int]:
    """The top of the highest bump, and its two feet counted from the top. `pull` favours the middle bin."""
    top, height = bins // 2, 0.0
    for b in range(bins):
        if histogram[b] > height * (1 + (pull * (b - bins // 2)) ** 2):
            top, height = b, histogram[b] / (1 + (pull * (b - bins // 2)) ** 2)
    for side in (-1, 1):
        while histogram[_around(top + side, bins)] > histogram[top]:
            top = _around(top + side, bins)
    first, last = -1, 1
    while -first < bins // 2 and histogram[_around(top + first - 1, bins)] < histogram[_around(top + first, bins)]:
        first -= 1
    while last < bins // 2 and histogram[_around(top + last + 1, bins)] < histogram[_around(top + last, bins)]:
        last += 1
    return top, first, last
