"""Give back what the discs have flattened.

The nodes' places, less the discs', are averaged over a few narrow Gaussian windows. Where the slope of that stands out
of its noise, it is a feature, and is added back. Where it is doubtful, it widens the error bar.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import blur, local_mean
from napari_crystal_sst.core._parallel import in_threads
from napari_crystal_sst.core.lattice._bravais import cross, dot
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._domains import Domains
from napari_crystal_sst.core.model._edges import displacement_of
from napari_crystal_sst.core.model._measurement import Measurement
from napari_crystal_sst.core.model._refine import Refined
from napari_crystal_sst.core.transform._plan import FWHM

#: The windows' σ, in nodes. The discs themselves see what is wider.
_WINDOWS = (2.2, 1.0, 0.45)
#: What a node's own block, and a slope between its neighbours, add to σ².
_OF_THE_GRID = 0.25
#: In standard deviations of the slope's power: where a feature begins to widen the bar, and to be given back.
_DOUBTFUL, _CLEAR = 3.0, 7.0
#: In lattice spacings: the widest σ where all of the noise is structure. It keeps half of lobes six spacings apart.
_AMID_STRUCTURE = 1.55
#: Resampling, or a detector, makes the noise near the waves up to this many times that from pixel to pixel.
_WHITE = 2.0
#: A window sees about half the height of a feature as small as itself, and so this much less than its power.
_UNSEEN = 4
#: A feature counts as at most this many times the noise in what is usual for the image.
_OUTLYING = 25
#: In nodes: the σ of the widest disc.
_WIDEST_DISC = 9


class Restored(NamedTuple):
    domains: Domains
    variance: np.ndarray  # that is added to each slope of the displacement
    width: np.ndarray  # as `Refined.width`


class Window(NamedTuple):
    """The residual displacement through one window."""

    mean: np.ndarray
    slopes: np.ndarray  # (2, row, col): along x and y, for each node
    noise: np.ndarray  # the variance of each slope's two components

    @classmethod
    def of(cls, residual: np.ndarray, weight: np.ndarray, sigma: float) -> "Window":
        total = blur(weight, sigma) + np.float32(1e-3 * weight.mean() + 1e-30)
        mean = (blur(residual.real * weight, sigma) + 1j * blur(residual.imag * weight, sigma)) / total
        down, right = np.gradient(mean)
        return cls(mean, np.array([right, -down]), _passband(sigma) / total)

    @property
    def powers(self) -> np.ndarray:
        """(4, row, col): the squares of the slopes' components, over the noise's."""
        return np.square([self.slopes.real, self.slopes.imag]).reshape(4, *self.noise.shape) / self.noise

    def flattening(self, sigma: float) -> np.ndarray:
        """The squared height that a peak of the slopes has lost: a Gaussian takes σ²/2 times their Laplacian."""
        lost = (sigma**2 + _OF_THE_GRID) / 2 * np.array([ndimage.laplace(slope) for slope in self.slopes])
        return squared(lost).sum(0)


def pooling(sigma: float) -> tuple[float, np.float32]:
    """The σ over which a window's powers are averaged, and the standard deviation of that mean for noise alone."""
    reach = 1 + 1.5 * sigma
    return reach, np.float32(0.42 * math.sqrt(sigma**2 + _OF_THE_GRID) / reach)


def widest_average(colour: float) -> float:
    """The σ, in lattice spacings, that the noise allows, given its power near the waves over that from pixel to pixel.

    White noise averages away however wide the window. A support, a surface layer or a scan has structure, which may
    hide a feature from any test. So the more of the noise is structure, the less is the crystal taken for uniform.
    """
    return _AMID_STRUCTURE / (1 - _WHITE / colour) if colour > _WHITE else math.inf


def restore(refined: Refined, measured: Measurement, good: np.ndarray, step: int, widest: float) -> Restored:
    """Nothing is averaged more widely than over `widest`, which is a σ in nodes."""
    domains, (uu, uv, vv) = refined.domains, measured.shape
    u, v = np.moveaxis(domains.waves, -1, 0).astype(np.complex64)
    off = measured.place - domains.place
    off = (off - np.rint(off)).astype(np.complex64)
    residual = -displacement_of(off, u, v)  # of the lattice's coordinates, in pixels
    weight = measured.weight * 2 * cross(u, v) ** 2 / (vv * squared(v) + 2 * uv * dot(u, v) + uu * squared(u) + 1e-30)
    weight = (weight * good).astype(np.float32)
    weight /= roughness(residual, weight)

    share = good.ravel() / np.float32(max(good.sum(), 1))

    def look(sigma: float) -> tuple[Window, np.ndarray, np.ndarray]:
        """The window; the power of its slopes, and that over what is usual."""
        powers = (window := Window.of(residual, weight, sigma)).powers
        # A scan shakes some of the four slopes all over the image. A feature must stand out of that too.
        usual = np.maximum(np.minimum(powers, _OUTLYING).reshape(4, -1) @ share, 1)
        power, unusual = (
            local_mean(part.mean(0), weight, pooling(sigma)[0]) for part in (powers, (powers.T / usual).T)
        )
        return window, power, unusual

    windows = dict(_windows(widest))
    shift, slopes = np.zeros_like(residual), np.zeros((2, *weight.shape), np.complex64)
    scatter, doubt, width = np.zeros_like(weight), np.zeros_like(weight), refined.width / step
    for (sigma, is_due), (window, power, unusual) in zip(windows.items(), in_threads(look, windows), strict=True):
        spread = pooling(sigma)[1]
        gain = np.float32(1) if is_due else np.maximum(1 - ((1 + _CLEAR * spread) / (unusual + 1e-6)) ** 2, 0)
        shift += gain * (window.mean - shift)
        slopes += gain * (window.slopes - slopes)
        scatter += gain * (np.sqrt(window.noise) - scatter)
        width = width + gain * np.minimum(FWHM * math.sqrt(sigma**2 + _OF_THE_GRID) - width, 0)
        excess = np.maximum(power - 1 - _DOUBTFUL * spread, _UNSEEN * (unusual - 1 - _DOUBTFUL * spread))
        doubt = (1 - gain) ** 2 * np.maximum(doubt, excess * window.noise)
        if not is_due and gain.any():
            doubt += gain**2 * window.flattening(sigma)

    def gradient(wave: np.ndarray) -> np.ndarray:
        return (dot(wave, slopes[0]) + 1j * dot(wave, slopes[1])) / step

    restored = domains._replace(
        place=domains.place + dot(u, shift) + 1j * dot(v, shift),
        waves=domains.waves + np.stack([gradient(u), gradient(v)], axis=-1),
    )
    return Restored(restored, (scatter**2 + doubt) / step**2, width * step)


def roughness(residual: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """By how much the nodes nearby scatter more than their weights say. No smooth field has a fourth difference."""
    bent = np.pad(np.diff(np.diff(residual, 2, 0), 2, 1), 1)
    is_whole = ndimage.minimum_filter(weight > 0, 3, mode="constant")
    return np.maximum(local_mean(squared(bent) * weight / 72, is_whole, 3.5) / 1.2, 1)


def _windows(widest: float) -> Iterator[tuple[float, bool]]:
    """Each σ, the widest first, and whether it is given back whatever it shows."""
    due = math.sqrt(max(widest**2 - _OF_THE_GRID, 0.1))
    if due < _WIDEST_DISC:
        yield due, True
    yield from ((sigma, False) for sigma in _WINDOWS if sigma < due)


@lru_cache(16)
def _passband(sigma: float) -> np.float32:
    """The variance of a slope, for nodes of unit weight."""
    side = 2 * math.ceil(3 * sigma) + 5
    bell = blur(np.pad([[1.0]], side // 2), sigma)
    return np.float32((np.gradient(bell, axis=0) ** 2).sum())
