"""How far one picture of a scene lies from another. A lattice alone tells that only to within a cell."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_crystal_sst.core.lattice._spectrum import taper

#: A peak of the correlation counts at so many standard deviations of chance.
_SURE = 6
#: A frequency with this many times its ring's usual power belongs to the lattice.
_BRAGG = 4
#: A streak's power is even over so many frequencies, and a peak's is not.
_STREAK = 31


class Offset(NamedTuple):
    shift: np.ndarray  # (down, right): add it to a place in the picture to get that in the scene
    is_anchored: bool  # by features that do not repeat, and not by what was expected


def _spectrum(image: np.ndarray) -> np.ndarray:
    known = np.isfinite(image)
    values = np.where(known, image - image[known].mean(), 0)
    return fft.rfft2(values * np.outer(*(taper(n, 0.15) for n in image.shape)).astype(np.float32))


def _radii(shape: tuple[int, ...]) -> np.ndarray:
    return np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))


def detail(image: np.ndarray) -> float:
    """The σ of a blur that keeps this picture's features and drops most of its noise."""
    power, radii = abs(_spectrum(image)) ** 2, _radii(image.shape)
    noise = np.median(power[radii > 0.4]) / np.log(2)
    signal = power * (power > 12 * noise) * (radii > 0.02)
    wave_number = np.sqrt((signal * radii**2).sum() / signal.sum()) if signal.any() else 0.05
    return float(np.clip(0.6 / (2 * np.pi * wave_number), 0.7, 4))


def lattice_part(image: np.ndarray) -> np.ndarray:
    """What lies in the spectrum's sharp peaks. Noise has none, and the rows' jitter makes upright streaks."""
    spectrum = fft.rfft2(np.nan_to_num(image))
    power = ndimage.uniform_filter(abs(spectrum) ** 2, 3, mode=("wrap", "mirror"))
    streaks = np.exp(ndimage.uniform_filter1d(np.log(power + 1e-30), _STREAK, axis=0, mode="wrap"))
    return fft.irfft2(spectrum * np.maximum(1 - (_BRAGG * streaks / (power + 1e-30)) ** 2, 0), image.shape).astype("f4")


def find_offset(image: np.ndarray, scene: np.ndarray, expected: np.ndarray, sigma: float) -> Offset:
    own, other, radii = _spectrum(image), _spectrum(scene), _radii(scene.shape)
    product = other * own.conj() * np.exp(-((2 * np.pi * sigma * radii) ** 2))
    product *= 1 - np.exp(-((60 * sigma * radii) ** 2) / 2)  # the illumination stays put as the specimen drifts
    plain = fft.irfft2(product, scene.shape)

    # Without the Bragg peaks, what is left does not repeat.
    power = ndimage.uniform_filter(abs(own) * abs(other), 3, mode="wrap")
    rings = (radii * min(scene.shape) / 3).astype(int)
    usual = np.exp(
        np.bincount(rings.ravel(), np.log(power + 1e-30).ravel()) / np.maximum(np.bincount(rings.ravel()), 1)
    )
    is_bragg = ndimage.maximum_filter(power > _BRAGG * usual[rings], 7, mode="wrap")
    is_bragg[:, :2] = is_bragg[:2] = is_bragg[-1] = True  # the scan's own streaks
    unique = fft.irfft2(product * ~is_bragg / np.sqrt(usual[rings] + 1e-30), scene.shape)
    unique /= 1.4826 * np.median(abs(unique)) + 1e-30

    size = np.array(scene.shape)
    peaks = np.argwhere(plain == ndimage.maximum_filter(plain, 3, mode="wrap"))
    shifts, heights = (peaks + size // 2) % size - size // 2, plain[*peaks.T]
    distances = np.hypot(*(shifts - expected).T)
    # The lattice's own repeats are nearly as high as the highest nearby; its sublattices' are lower.
    is_repeat = heights >= 0.8 * heights[distances <= max(25 * sigma, distances.min())].max()
    nearest = np.flatnonzero(is_repeat)[distances[is_repeat].argmin()]
    support = np.where(heights > 0.4 * heights[nearest], unique[*peaks.T], 0)
    best = support.argmax()
    is_better = support[best] > _SURE and support[best] - support[nearest] > _SURE / 2
    chosen = best if is_better else nearest
    return Offset(shifts[chosen].astype(float), bool(support[chosen] > _SURE))
