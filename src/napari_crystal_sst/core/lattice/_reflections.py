"""The Bragg reflections of one grain, from the widest view of it that the image gives."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_crystal_sst._errors import NoLatticeError
from napari_crystal_sst.core._grid import block_mean, blur, local_mean
from napari_crystal_sst.core._interpolation import smooth_pixels
from napari_crystal_sst.core.lattice._patches import vertex
from napari_crystal_sst.core.lattice._spectrum import squared, taper

#: The view is up to this many periods wide, so that it resolves a cell of up to eight times that period.
_VIEW = 34
#: A peak's power over its ring's speckle. Chance gives one such in 10⁷ frequencies.
_CLEAR = 16
_MOST = 150


class Reflections(NamedTuple):
    """The strongest first. Of each pair ±k there is one."""

    waves: np.ndarray
    power: np.ndarray  # squared amplitude
    resolution: float  # one over the width of the crystal that they come from

    @property
    def is_rich(self) -> bool:
        """Whether the power is spread over many reflections, as it is by a cell of many columns."""
        return bool(self.power[:4].sum() < 0.7 * self.power.sum())


def find_reflections(image: np.ndarray, valid: np.ndarray | None, centre: complex, pair: np.ndarray) -> Reflections:
    """Those of the grain at `centre`, which is col + i row, and has this `pair` of strong waves."""
    period = 1 / abs(pair).min()
    binning = max(1, int(1 / (10 * abs(pair).max())))
    box = _view(image.shape, centre, period, binning)
    view = block_mean(image[box], binning)
    weight = np.outer(*(taper(n, 0.3) for n in view.shape))
    if valid is not None:
        weight *= blur(block_mean(valid[box].astype(np.float32), binning), period / binning) ** 4
    if not weight.any():
        raise NoLatticeError("The valid pixels are too scattered to show a lattice: give a larger, whole region.")
    view = view - np.float32(np.vdot(view, weight) / weight.sum())
    weight *= _calm(view, weight, period / binning)
    weight *= _same_grain(view * weight, weight, pair * binning, 2.2 * period / binning)
    view -= np.vdot(view, weight) / weight.sum()

    power = squared(fft.rfft2(view * weight)) / weight.sum() ** 2
    profiles = weight.max(0), weight.max(1)
    width = min(math.sqrt(weight.sum() / weight.max()), *(profile.sum() / profile.max() for profile in profiles))
    waves, heights = clear_peaks(power, view.shape, 1 / width)
    heights = heights / (np.sinc(waves.real) * np.sinc(waves.imag)) ** (2 * (binning > 1))
    order = np.argsort(-heights)[:_MOST]
    return Reflections(waves[order] / binning, heights[order], 1 / (width * binning))


def _view(shape: tuple[int, ...], centre: complex, period: float, binning: int) -> tuple[slice, ...]:
    box = []
    for middle, length in zip((centre.imag, centre.real), shape, strict=True):
        side = fft.prev_fast_len(int(min(_VIEW * period, length) / binning), real=True) * binning
        start = int(np.clip(middle - side / 2, 0, length - side))
        box.append(slice(start, start + side))
    return tuple(box)


def _calm(view: np.ndarray, weight: np.ndarray, period: float) -> np.ndarray:
    """1 in most of the view, and small where dirt varies far more than the crystal does."""
    size = max(2, round(period))
    mean, square, inside = (block_mean(part, size) for part in (view, view * view, weight))
    variance = local_mean(square - mean**2, inside, 1.2) + np.float32(1e-20)
    usual = np.median(variance[inside > 0.3 * inside.max()])
    calm = ndimage.minimum_filter(np.minimum(2.5 * usual / variance, 1) ** 2, 3)
    if calm.min() == 1 or calm.mean() < 0.4:  # a particle varies more than the vacuum round it
        return np.ones((1, 1), np.float32)
    return smooth_pixels(calm, *((np.arange(length) + 0.5) / size - 0.5 for length in view.shape))


def _same_grain(tapered: np.ndarray, weight: np.ndarray, pair: np.ndarray, sigma: float) -> np.ndarray:
    """1 where both waves are, and 0 elsewhere. A twin's peaks would otherwise pass for a superstructure's."""
    windows = [_windows(length, sigma) for length in tapered.shape]
    cover = _product(_product(windows[0], weight), windows[1].T)
    both = np.ones(cover.shape)
    for wave in pair:
        down = windows[0] * np.exp(2j * np.pi * wave.imag * np.arange(tapered.shape[0])).astype(np.complex64)
        across = windows[1] * np.exp(-2j * np.pi * wave.real * np.arange(tapered.shape[1])).astype(np.complex64)
        along_rows = _product(down.real, tapered) + 1j * _product(down.imag, tapered)
        amplitude = abs(_product(along_rows, across.T)) / np.maximum(cover, 0.1 * cover.max())
        both = np.minimum(both, amplitude / (amplitude.max() + 1e-30))
    inside = np.clip((both / (both.max() + 1e-30) - 0.3) / 0.3, 0, 1)
    return smooth_pixels(inside, *(np.arange(length) / sigma for length in tapered.shape)) + np.float32(1e-6)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Without BLAS, whose threads would then spin for longer than the transform takes, and hold a core from it."""
    return np.einsum("ij,jk->ik", left, right)


def _windows(length: int, sigma: float) -> np.ndarray:
    """Rows of Gaussians, one σ apart."""
    offsets = np.arange(length) / sigma - np.arange(math.ceil(length / sigma) + 1)[:, None]
    return np.exp(-0.5 * np.minimum(offsets**2, 50), dtype=np.float32)


def clear_peaks(power: np.ndarray, shape: tuple[int, ...], resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """The wave vectors and heights of the clear peaks of a spectrum in the layout of ``rfft2``."""
    height, width = shape

    def at(row: np.ndarray, col: np.ndarray) -> np.ndarray:
        mirrored = col % width > width // 2
        return power[np.where(mirrored, -row, row) % height, np.where(mirrored, -col, col) % width] + 1e-30

    radii = np.arange(0, 0.5, 1 / min(shape))
    circles = radii[:, None] * np.exp(1j * np.pi * (np.arange(48) / 48 - 0.49))
    samples = at(np.rint(circles.imag * height).astype(int), np.rint(circles.real * width).astype(int))
    floor = np.exp(ndimage.uniform_filter1d(np.log(np.sort(samples)[:, 19]), 3, mode="nearest")) / -np.log(1 - 20 / 49)

    radius = np.hypot(fft.fftfreq(height).astype(np.float32)[:, None], fft.rfftfreq(width).astype(np.float32))
    searched = power * ((radius > 2.5 * resolution) & (radius < 0.5))
    row, col = np.nonzero(searched > max(3e-4 * searched.max(), _CLEAR * floor.min()))
    clear = power[row, col] > _CLEAR * np.interp(radius[row, col], radii, floor)
    row, col = row[clear], col[clear]
    down, across = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    around = at(row + down, col + across)
    top = (around[4] >= around.max(0)) & ((col > 0) | (row < height / 2))
    row, col, around = row[top], col[top], np.log(around[:, top])

    # Scan lines, faults and edges make streaks, and a peak must stand clear of any that it lies on.
    reach = (
        resolution
        * np.array([-5, -4, -3, -2.3, -1.6, 1.6, 2.3, 3, 4, 5])[:, None]
        * np.exp(1j * np.pi * np.arange(8) / 8)
    )
    steps = np.rint(reach.imag * height).astype(int)[..., None], np.rint(reach.real * width).astype(int)[..., None]
    sharp = power[row, col] > _CLEAR * np.median(at(row + steps[0], col + steps[1]), axis=0).max(0, initial=0)

    right, below = vertex(*around[3:6]), vertex(*around[1::3])
    gain = (right * (around[5] - around[3]) + below * (around[7] - around[1])) / 4
    waves = (col + right) / width - 1j * (fft.fftfreq(height)[row] + below / height)
    return waves[sharp], np.exp(around[4] + gain)[sharp]
