"""Each wave's amplitude and phase through a narrow window, steered by the lattice's local orientation.

Defects are a few atoms across, so they need the narrowest window that the noise allows, whatever the maps use.
"""

from dataclasses import dataclass

import numpy as np

from napari_crystal_sst.core._grid import on_circles, wrap
from napari_crystal_sst.core._parallel import in_threads, kernel
from napari_crystal_sst.core.transform._packets import Packets, coverage
from napari_crystal_sst.core.transform._plan import Plan, rings
from napari_crystal_sst.core.transform._squeeze import Transform

#: Noise cancels a wave, and fakes a singularity, with a chance of about exp(−SNR) in each window.
CLEAR_SNR = 18


@dataclass(frozen=True)
class Amplitudes:
    plan: Plan
    sigma: float  # of the narrow window, in pixels
    followed: np.ndarray  # indices of the plan's waves that stand clear of the noise in that window
    angle: np.ndarray  # the steering orientation
    mirrored: np.ndarray
    vectors: np.ndarray  # (wave, row, col): the steering wave vectors
    values: np.ndarray  # (wave, row, col): complex amplitudes
    coverage: np.ndarray

    @property
    def noise(self) -> float:
        """The power of the noise in `values`."""
        return self.plan.packet_noise(self.sigma)


def find_amplitudes(transform: Transform, angle: np.ndarray) -> Amplitudes:
    plan = transform.plan
    # The first two waves span the lattice, so it is they that must be clear.
    window = float(np.clip(np.sqrt(CLEAR_SNR / plan.snr(1)[:2].min()), min(1.15, plan.window), plan.window))
    followed = np.flatnonzero(plan.snr(window) >= min(0.6 * CLEAR_SNR, plan.snr(window)[:2].min()))
    sigma = window * plan.period
    vectors = transform.unturned()[followed] * (np.cos(angle) + 1j * np.sin(angle))
    centres = rings(abs(plan.waves[followed]), sigma).astype(np.complex64)
    packets = Packets(transform.spectrum, centres, sigma, gradient=False)

    def steer(rows: slice) -> np.ndarray:
        return _steer(packets.with_carrier(rows), centres, np.ascontiguousarray(vectors[:, rows]), 2 * np.pi * sigma)

    share, _ = coverage(transform.spectrum, sigma)
    values = np.concatenate(in_threads(steer, packets.strips()), axis=1) / np.maximum(share, 0.05)
    return Amplitudes(plan, sigma, followed, angle, transform.mirrored, vectors, values, share)


def turn_across(amplitudes: Amplitudes, centres: np.ndarray, radius: float | np.ndarray) -> np.ndarray:
    """The range of the orientation on a circle round each centre, less the extremes, where it crosses a boundary."""
    angles, symmetry = on_circles(amplitudes.angle, centres, radius), amplitudes.plan.symmetry
    turn = wrap(angles - amplitudes.angle[*centres.astype(int).T][:, None], symmetry)
    turn = np.sort(wrap(turn - np.sort(turn)[:, 12:13], symmetry))
    return turn[:, -4] - turn[:, 3]


@kernel
def _steer(coefficients: np.ndarray, centres: np.ndarray, vectors: np.ndarray, sharpness: float) -> np.ndarray:
    """Interpolate between the packets nearest to each wave vector."""
    values = np.empty(vectors.shape, np.complex64)
    for k in range(vectors.shape[0]):
        for i in range(vectors.shape[1]):
            for j in range(vectors.shape[2]):
                v, total, gain = vectors[k, i, j], 0j, 1e-30
                for p in range(len(centres)):
                    same_side = v.real * centres[p].real + v.imag * centres[p].imag > 0
                    offset = v - centres[p] if same_side else v + centres[p]
                    distance = (offset.real**2 + offset.imag**2) * sharpness**2
                    if distance < 3:
                        weight = (1 - distance / 3) ** 2
                        total += weight * (coefficients[p, i, j] if same_side else coefficients[p, i, j].conjugate())
                        gain += weight * np.exp(-distance / 2)
                values[k, i, j] = total / gain
    return values
