"""Synchrosqueezing (paper, section 3.2).

At a node, each packet's energy moves to its local wave vector. That is T_f, as a short list rather than an array.
It is made and reduced to its bumps a strip of nodes at a time, while the strip is in the processor's cache.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_crystal_sst.core._parallel import in_threads, kernel
from napari_crystal_sst.core.transform._bumps import Template, stacked_bumps, wave_bumps
from napari_crystal_sst.core.transform._packets import Packets, Spectrum, coverage, image_spectrum, stand_ins
from napari_crystal_sst.core.transform._plan import Plan


@dataclass(frozen=True)
class Transform:
    """What T_f says at each node. Energies are squared amplitudes of the waves."""

    plan: Plan
    spectrum: Spectrum
    coverage: np.ndarray  # share of the window that holds data
    stretch: np.ndarray  # (3, row, col): see `coverage`
    measured: np.ndarray  # False on the rim, where a node repeats one further in
    angle: np.ndarray  # of the stacked bump; the lattice is the plan's waves turned by this
    mirrored: np.ndarray  # where they are mirrored first: the twin of an oblique lattice
    stacked: np.ndarray  # (2, row, col): TE₁ and TE₂ of Algorithm 1
    vectors: np.ndarray  # (wave, row, col): local wave vectors, the mean over each wave's first bump
    energies: np.ndarray  # (2, wave, row, col): TE₁ⱼ and TE₂ⱼ of Algorithm 2
    phases: np.ndarray  # (wave, row, col): in cycles
    spread: np.ndarray  # (wave, row, col): variance of the vectors within the first bump, over their length²
    spin: np.ndarray  # (row, col): ψₙ, the first ring's mean of exp(inθ) by energy, for a symmetry of order n

    @cached_property
    def usual_spread(self) -> np.ndarray:
        """The most `spread` that noise and the image's edge give a perfect crystal."""
        cut = (self.stretch[0] + self.stretch[2]) / 2 - 1
        noise = (30 / self.plan.snr(self.plan.window)).astype(np.float32)[:, None, None]
        return self.plan.blur**2 * (noise + (0.3 * cut) ** 2)

    def unturned(self) -> np.ndarray:
        """The plan's waves at each node, mirrored where the lattice is."""
        waves = self.plan.waves.astype(np.complex64)[:, None, None]
        return np.where(self.mirrored, waves.conj(), waves) if self.mirrored.any() else waves


def synchrosqueeze(image: np.ndarray, valid: np.ndarray | None, plan: Plan) -> Transform:
    spectrum = image_spectrum(image, valid, plan)
    packets = Packets(spectrum, plan.packets, plan.sigma, gradient=True)
    share, stretch = coverage(spectrum, plan.sigma)
    stack = np.empty((4, *spectrum.nodes), np.float32)
    waves = np.empty((5, len(plan.waves), *spectrum.nodes), np.float32)
    phases = np.empty(waves.shape[1:], np.float32)
    centres, template = plan.packets.astype(np.complex64), Template.of(plan)

    spin, ring = np.empty(spectrum.nodes, np.complex64), _ring_weights(plan)

    def squeeze(rows: slice) -> None:
        coefficients = packets.on(rows)
        squeezed = _reassign(coefficients, centres, np.ascontiguousarray(stretch[:, rows]))
        stack[:, rows] = stacked = stacked_bumps(squeezed, template)
        total, cos, sin = np.einsum("ap,ipj->aij", ring, squeezed[:, 0])
        spin[rows] = (cos + 1j * sin) / total
        bumps, strongest = wave_bumps(squeezed, template, stacked)
        waves[:, :, rows] = bumps
        phases[:, rows] = packets.phases(coefficients, rows, strongest)

    in_threads(squeeze, packets.strips())
    # A cut window catches less of the wave, and spreads that over more packets: along the ring, and across rings.
    power = 0.25 * (2 - 1.4 / max(float(plan.response[0]), 1.4))
    gain = 1 / (np.maximum(share, 0.05) ** 2 * (stretch[0] * stretch[2] - stretch[1] ** 2) ** power)
    # On the very rim too little of the window is left to tell the waves apart: the nearest node inside stands in.
    rim, inside = stand_ins(spectrum)
    for values in (stack, waves):
        values[-2:] *= gain
        values[..., rim[0], rim[1]] = values[..., inside[0], inside[1]]
    vectors = waves[0] + np.complex64(1j) * waves[1]
    measured = np.ones(spectrum.nodes, bool)
    measured[rim] = False
    angle, mirrored = stack[0], stack[1] < 0
    return Transform(
        plan, spectrum, share, stretch, measured, angle, mirrored, stack[2:], vectors, waves[3:], phases, waves[2], spin
    )


def _ring_weights(plan: Plan) -> np.ndarray:
    """(3, packet): 1, cos nθ and sin nθ on the ring of the shortest waves, and 0 off it."""
    packets = plan.packets / plan.waves[0]
    turn = 2 * np.pi / plan.symmetry * np.angle(packets)
    return (np.array([np.ones_like(turn), np.cos(turn), np.sin(turn)]) * (abs(packets) < 1.25)).astype(np.float32)


def polar_energy(transform: Transform, row: int, col: int) -> tuple[np.ndarray, np.ndarray]:
    """T_f at one node: the local wave vector of each packet, and its energy."""
    plan, rows = transform.plan, slice(row, row + 1)
    coefficients = Packets(transform.spectrum, plan.packets, plan.sigma, gradient=True).on(rows)
    stretch = np.ascontiguousarray(transform.stretch[:, rows])
    energy, x, y, _, _ = _reassign(coefficients, plan.packets.astype(np.complex64), stretch)[0, :, :, col]
    return x + 1j * y, energy


@kernel
def _reassign(coefficients: np.ndarray, centres: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """(row, part, packet, col). The parts are |W|², and Re(∇W / 2πiW) as x, y, length, and direction modulo π."""
    rows, cols, f4 = stretch.shape[1], stretch.shape[2], np.float32
    out = np.empty((rows, 5, len(centres), cols), np.float32)
    for i in range(rows):
        for p in range(len(centres)):
            for j in range(cols):
                w, wy, wx = coefficients[p, 0, i, j], coefficients[p, 1, i, j], coefficients[p, 2, i, j]
                energy = w.real * w.real + w.imag * w.imag + f4(1e-30)
                dx, dy = (wx.real * w.real + wx.imag * w.imag) / energy, (wy.real * w.real + wy.imag * w.imag) / energy
                out[i, 0, p, j] = energy
                out[i, 1, p, j] = centres[p].real + stretch[0, i, j] * dx + stretch[1, i, j] * dy
                out[i, 2, p, j] = centres[p].imag + stretch[1, i, j] * dx + stretch[2, i, j] * dy
            for j in range(cols):
                x, y = out[i, 1, p, j], out[i, 2, p, j]
                out[i, 3, p, j] = np.sqrt(x * x + y * y)
                # Abramowitz and Stegun 4.4.47: good to 10⁻⁵, and unlike libm's arctangent it vectorises.
                t = x / y if abs(y) > abs(x) else y / (x + f4(1e-30))
                s = t * t
                angle = t * (
                    f4(0.999866) + s * (f4(-0.3302995) + s * (f4(0.180141) + s * (f4(-0.085133) + s * f4(0.0208351))))
                )
                out[i, 4, p, j] = f4(np.pi / 2) - angle if abs(y) > abs(x) else angle
    return out
