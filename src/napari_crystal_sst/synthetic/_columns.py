"""Crystals built column by column, as real ones end: with motifs, surfaces, dirt and a shaking scan."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from napari_crystal_sst.core.lattice._bravais import Lattice, dot
from napari_crystal_sst.synthetic._crystals import edges

Motif = Sequence[tuple[float, float, float]]


def sites(shape: tuple[int, int], lattice: Lattice, angle: float = 0, motif: Motif = ((0, 0, 1),)) -> np.ndarray:
    """(2, column): the places as x + iy, and the brightnesses, of a crystal that overfills the image."""
    a, b = edges(lattice, angle)
    reach = math.ceil(0.8 * math.hypot(*shape) / min(lattice.area / abs(a), lattice.area / abs(b))) + 2
    i, j = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1, 1)
    first, second, brightness = np.array(motif).T
    places = (i + first) * a + (j + second) * b + (shape[1] - 1j * shape[0]) / 2
    return np.array([places.ravel(), np.broadcast_to(brightness, places.shape).ravel()])


def columns(shape: tuple[int, int], found: np.ndarray, sigma: float) -> np.ndarray:
    """Gaussian columns at some `sites`."""
    reach = math.ceil(4 * sigma)
    row, col, brightness = -found[0].imag, found[0].real, found[1].real
    seen = (row > -reach) & (row < shape[0] + reach - 1) & (col > -reach) & (col < shape[1] + reach - 1)
    rows, cols = (np.rint(at[seen, None]).astype(int) + np.arange(-reach, reach + 1) for at in (row, col))
    down, across = (np.exp(-0.5 * ((near - at[seen, None]) / sigma) ** 2) for near, at in ((rows, row), (cols, col)))
    image = np.zeros(np.add(shape, 4 * reach))
    np.add.at(
        image,
        (rows[:, :, None] + 2 * reach, cols[:, None] + 2 * reach),
        (brightness[seen, None] * down)[:, :, None] * across[:, None],
    )
    return image[2 * reach : -2 * reach, 2 * reach : -2 * reach].astype(np.float32)


def smooth_field(shape: tuple[int, int], scale: float, seed: int = 0) -> np.ndarray:
    """A random field of unit variance whose features are about `scale` pixels wide."""
    noise = fft.rfft2(np.random.default_rng(seed).normal(size=shape))
    field = fft.irfft2(ndimage.fourier_gaussian(noise, scale, shape[1]), shape)
    return (field - field.mean()) / field.std()


def dirt(shape: tuple[int, int], spacing: float, share: float, seed: int = 0) -> np.ndarray:
    """Lumpy patches of about unit brightness, over this share of the image."""
    patches = smooth_field(shape, 3 * spacing, seed)
    thickness = np.clip(3 * (patches - np.quantile(patches, 1 - share)), 0, 1)
    return (thickness * np.maximum(1 + 0.5 * smooth_field(shape, spacing / 5, seed + 1), 0)).astype(np.float32)


def layer(points: np.ndarray, strain: float, width: float, tilt: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """For a coherent layer through the middle, stretched across itself: the displacement, and the depth into it."""
    normal = 1j * np.exp(1j * np.radians(tilt))
    depth = dot(normal, points - points.mean()) + width / 2
    return normal * strain / (1 + strain) * np.clip(depth, 0, width), depth


def scan_errors(
    shape: tuple[int, int], jitter: float = 0.6, drift: float = 1.0, flyback: float = 2.0, seed: int = 0
) -> np.ndarray:
    """How far from each pixel's due place the probe is, as x + iy. The sizes are in pixels."""
    white, wander = np.random.default_rng(seed).normal(size=(2, 2, shape[0]))
    wander = ndimage.gaussian_filter1d(wander, 25, mode="wrap")
    x, y = jitter * white + drift * (wander - wander.mean(1, keepdims=True)) / wander.std(1, keepdims=True)
    return np.add.outer(x + 1j * y, flyback * np.exp(-np.arange(shape[1]) / (0.04 * shape[1])))
