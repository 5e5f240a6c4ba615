"""A cell as one broad, round particle: a colloid's disc, or a bubble's ring."""

from itertools import product

import numpy as np
from scipy import fft, special

from napari_crystal_sst.core.lattice._bravais import Basis, dual, reduce
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._cells import orders_of

#: As shares of the distance between two particles: the radii that are tried, and the σ of the edge.
_RADII, _EDGES = np.arange(0.26, 0.53, 0.015), (0.02, 0.045, 0.08)
#: A ring of reflections counts if it has this share of the power.
_SEEN = 0.001


def round_particle(harmonics: np.ndarray, basis: Basis) -> tuple[complex, float]:
    """Its centre as u + iv, and the share of the cell's power that it leaves, allowing for its freedom."""
    h, k = np.broadcast_arrays(*orders_of(len(harmonics)))
    numbers = abs(h * basis[0] + k * basis[1]) * abs(reduce(dual(basis))[0])
    used = ((k > 0) | (h > 0)) & (numbers <= numbers[harmonics != 0].max(initial=0) * 1.05)
    orders, numbers, values = (
        np.c_[h[used], k[used]],
        numbers[used],
        harmonics[used] / np.sqrt(squared(harmonics[used]).sum()),
    )
    centres = _centres_of_symmetry(orders, values, len(harmonics))
    seen = (values[:, None] * np.exp(2j * np.pi * orders @ centres.T)).real
    rings = np.count_nonzero(np.bincount(np.rint(numbers * 8).astype(int), squared(values)) > _SEEN)

    misfits = [np.ones(len(centres))]
    for radius, edge in product(_RADII, _EDGES):
        x, soft = 2 * np.pi * radius * numbers, np.exp(-2 * (np.pi * edge * numbers) ** 2)
        disc, ring, spot = special.j1(x) / x * soft, special.j0(x) * soft, np.exp(-(x**2) / 18)
        for forms in ([disc], [ring], [disc, ring], [ring, spot]):
            if rings > (freedom := len(forms) + 2):
                explained = (forms @ seen * np.linalg.lstsq(np.transpose(forms), seen)[0]).sum(0)
                misfits.append((1 - explained) * rings / (rings - freedom))
    least = np.min(misfits, axis=0)
    return complex(*centres[least.argmin()]), float(least.min())


def _centres_of_symmetry(orders: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """(4, 2): the points about which the cell is most nearly the same after a half turn."""
    doubled = np.zeros((4 * size, 4 * size), complex)
    doubled[*orders.astype(int).T] = values**2
    twice = np.unravel_index(fft.ifft2(doubled).real.argmax(), doubled.shape)
    return (np.array(twice) / len(doubled) + [(0, 0), (0, 1), (1, 0), (1, 1)]) / 2
