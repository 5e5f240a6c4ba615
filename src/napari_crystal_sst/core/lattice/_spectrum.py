"""The radial spectrum E(r), its bumps and the frequency band (paper, section 3.1)."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_crystal_sst.core._parallel import in_threads, kernel, strips

#: An image must hold this many periods for a bump to count as a lattice's.
LEAST_PERIODS = 4
_PIECE = 1024


class RadialSpectrum(NamedTuple):
    """E(r): the root mean square of the Fourier transform on each circle."""

    #: Wave number r, in cycles per pixel.
    radius: np.ndarray
    #: E(r), scaled so that white noise gives its standard deviation.
    energy: np.ndarray


class Band(NamedTuple):
    """The wave numbers that hold the lattice's first ring, in cycles per pixel."""

    r1: float
    r2: float
    #: The paper's N: one over the distance between planes, which on a hexagonal lattice is not the atoms' spacing.
    wave_number: float


def power_spectrum(image: np.ndarray) -> np.ndarray:
    """Power per frequency in the layout of ``rfft2``, averaged over up to nine pieces of a large image."""
    shape = [fft.prev_fast_len(min(n, _PIECE), real=True) for n in image.shape]
    starts = [np.linspace(0, n - m, min(3, round(n / m))).astype(int) for n, m in zip(image.shape, shape, strict=True)]
    down, across = (taper(n, 0.1) for n in shape)
    across /= math.sqrt(len(starts[0]) * len(starts[1]) * (down @ down) * (across @ across))
    power = np.zeros((shape[0], shape[1] // 2 + 1), np.float32)

    def add_power(piece: np.ndarray) -> None:
        mean = piece[::3].mean()
        power[:] += squared(rfft2_of(lambda rows: (piece[rows] - mean) * across * down[rows, None], piece.shape))

    for top, left in product(*starts):
        add_power(image[top : top + shape[0], left : left + shape[1]])
    return power


def rfft2_of(rows_of: Callable[[slice], np.ndarray], shape: tuple[int, ...], height: int | None = None) -> np.ndarray:
    """``rfft2`` of an image whose rows are made as they are needed, and so stay in the cache. Zeros pad it."""
    half = np.empty((shape[0], shape[1] // 2 + 1), np.complex64)
    height = height or shape[0]
    half[height:] = 0

    def along_rows(rows: slice) -> None:
        half[rows] = fft.rfft(rows_of(rows), shape[1])

    def along_columns(cols: slice) -> None:
        transformed = fft.fft(half[:, cols], axis=0, overwrite_x=True)
        if not np.may_share_memory(transformed, half):
            half[:, cols] = transformed

    in_threads(along_rows, strips(height, 64))
    in_threads(along_columns, strips(half.shape[1]))
    return half


def squared(values: np.ndarray) -> np.ndarray:
    """|z|², several times faster than through the root that `abs` takes."""
    power = np.square(values.real)
    power += np.square(values.imag)
    return power


def taper(length: int, share: float) -> np.ndarray:
    """A Tukey window, which rises over this share of its length. Without one, edges streak a spectrum."""
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(edge / (share * length), 1)).astype(np.float32) ** 2


def radial_spectrum(image: np.ndarray) -> RadialSpectrum:
    power = power_spectrum(image)
    rows, cols = power.shape[0], 2 * (power.shape[1] - 1)
    bins = max(rows, cols) // 2
    total, count = _ring_sums(power, fft.fftfreq(rows) * 2 * bins, fft.rfftfreq(cols) * 2 * bins, bins)
    return RadialSpectrum(np.arange(bins) / (2 * bins), np.sqrt(total / np.maximum(count, 1)))


@kernel
def _ring_sums(power: np.ndarray, down: np.ndarray, across: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    total, count, rings = np.zeros(bins), np.zeros(bins), np.empty(len(across), np.uint32)
    for i in range(len(down)):
        for j in range(len(across)):
            rings[j] = min(int(np.sqrt(down[i] ** 2 + across[j] ** 2) + 0.5), bins)
        for j in range(len(across)):
            if rings[j] < bins:
                total[rings[j]] += power[i, j]
                count[rings[j]] += 1
    return total, count


def _background(spectrum: RadialSpectrum) -> np.ndarray:
    """What is left of E(r) without its bumps: an opening over about half an octave, so slopes stay."""
    octaves = np.log2(np.maximum(np.arange(len(spectrum.radius)), 1))
    even = np.arange(0, octaves[-1], 1 / 64)
    floor = ndimage.grey_opening(np.interp(even, octaves[1:], spectrum.energy[1:]), 45, mode="nearest")
    return np.minimum(np.interp(octaves, even, floor), spectrum.energy)


def bumps(spectrum: RadialSpectrum) -> list[float]:
    """Wave numbers of the bumps of E(r), those with the most power first."""
    radius, energy = spectrum
    floor = _background(spectrum)
    rings = np.arange(len(radius))
    excess = ndimage.gaussian_filter1d(energy**2 - floor**2, 1)
    # A ring averages about 3r powers of noise, and the opening runs along the lowest of those averages.
    clear = (excess > 5 * floor**2 / np.sqrt(3 * rings + 1)) & (rings >= LEAST_PERIODS)
    power = np.where(clear, excess * rings, 0)
    found = []
    while power.max() > 0:
        found.append(float(radius[power.argmax()]))
        power[(radius > found[-1] / 1.3) & (radius < found[-1] * 1.3)] = 0
    return found


def frequency_band(spectrum: RadialSpectrum, wave_number: float) -> Band:
    """The feet of the bump at `wave_number`, where it has fallen to a fifth of its height."""
    radius, energy = spectrum
    height = ndimage.gaussian_filter1d(energy - _background(spectrum), 1)
    offset = radius / wave_number - 1
    peak = height[np.abs(offset) <= 0.04 + radius[1] / wave_number].max(initial=0)
    feet = offset[height < peak / 5]
    # Wide enough for any elastic strain, and clear of the next ring: a square lattice has one at √2.
    below = np.clip(-feet[feet < 0].max(initial=-1), 0.08, 0.2)
    above = np.clip(feet[feet > 0].min(initial=1), 0.08, 0.2)
    return Band(float(wave_number * (1 - below)), float(wave_number * (1 + above)), wave_number)


def local_wave(image: np.ndarray, wave: complex, sigma: float, step: int) -> np.ndarray:
    """The complex amplitude of one wave, through Gaussian windows on every `step`th pixel."""
    windows = []
    for length, number in zip(image.shape, (-wave.imag, wave.real), strict=True):
        offsets = (np.arange(length) - np.arange(0, length, step)[:, None]) / sigma
        bells = np.exp(-0.5 * np.minimum(offsets**2, 60))
        windows.append(
            (bells / bells.sum(1, keepdims=True) * np.exp(-2j * np.pi * number * np.arange(length))).astype("c8")
        )
    return project(windows[0], image, windows[1])


def project(down: np.ndarray, image: np.ndarray, across: np.ndarray) -> np.ndarray:
    """A real image onto complex functions of its rows, and of its columns."""
    along_rows = np.concatenate([down.real, down.imag]) @ image
    return (along_rows[: len(down)] + 1j * along_rows[len(down) :]) @ across.T
