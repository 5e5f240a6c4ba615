"""The phase field crystal of Elder and Grant, which relaxes boundaries into real dislocations."""

import math

import numpy as np
from scipy import fft

from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.synthetic._crystals import crystal, positions, scattered, voronoi

_UNDERCOOLING, _DENSITY, _TIME_STEP = 0.25, -0.28, 2.0
#: Pixels between planes.
_PERIOD = 8
LATTICE = Lattice(_PERIOD / math.sqrt(0.75), _PERIOD / math.sqrt(0.75), 120)


def relax(points: np.ndarray, angle: np.ndarray, steps: int) -> np.ndarray:
    """Let ∂ψ/∂t = ∇²[(−r + (1 + ∇²)²) ψ + ψ³] run from a crystal at `points`, in a periodic box."""
    start = crystal(points, LATTICE, angle, atom=0.28)
    psi = _DENSITY + 0.3 * (start - start.mean()) / start.std()
    k2 = (fft.fftfreq(psi.shape[0])[:, None] ** 2 + fft.rfftfreq(psi.shape[1]) ** 2) * _PERIOD**2
    # The linear part is implicit, and so is a little of the cubic one, which keeps long steps stable.
    damping = 1 + _TIME_STEP * k2 * 0.5
    gain = (1 / (damping + _TIME_STEP * k2 * ((1 - k2) ** 2 - _UNDERCOOLING))).astype(np.float32)
    keep, drive = (damping * gain).astype(np.float32), (_TIME_STEP * k2 * gain).astype(np.float32)
    spectrum = fft.rfft2(psi)
    for _ in range(steps):
        spectrum = keep * spectrum - drive * fft.rfft2(psi * psi * psi, workers=-1)
        # Rounding seeds an imaginary part here, which psi never sees and so would never stop growing.
        spectrum[1:, 0] = (spectrum[1:, 0] + spectrum[:0:-1, 0].conj()) / 2
        psi = fft.irfft2(spectrum, psi.shape, workers=-1)
    return psi


def polycrystal(size: int = 512, across: int = 3, seed: int = 2, steps: int = 250) -> np.ndarray:
    """Grains with boundaries of high and low angle, and so with lone dislocations too."""
    random = np.random.default_rng(seed)
    points, seeds = positions((size, size)), scattered((size, size), across, random)
    angles = np.where(
        random.random(len(seeds)) < 0.55, random.uniform(8, 20, len(seeds)), random.uniform(0, 60, len(seeds))
    )
    shifts = size * (np.arange(-1, 2)[:, None] + 1j * np.arange(-1, 2)).ravel()
    copies = (shifts[:, None] + seeds).ravel()
    nearest = voronoi(points, copies)
    return relax(points - copies[nearest], angles[nearest % len(seeds)], steps)


def tilt_boundary(misorientation: float, size: int = 512, steps: int = 250) -> np.ndarray:
    """Two grains that meet along the middle row."""
    margin = 8 * _PERIOD  # the box is periodic and the grains are not, so its rim is cut away
    points = positions((size + 2 * margin,) * 2) - (size / 2 + margin) * (1 - 1j)
    angle = np.where(points.imag > 0, misorientation / 2, -misorientation / 2)
    return relax(points, angle, steps)[margin:-margin, margin:-margin]
