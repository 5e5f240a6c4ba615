"""Each scan line's offset and tilt in brightness."""

import numpy as np
from scipy import fft, ndimage

#: Row-to-row changes must exceed the noise's by this factor in variance.
_CLEAR = 2.5
#: A peak this far above its neighbours in the levels' spectrum is a family of planes.
_PEAK = 9


def _ramps(cols: int) -> np.ndarray:
    return np.array([np.ones(cols), np.linspace(-1, 1, cols)], np.float32)


def levelled(image: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return image - levels.T.astype(np.float32) @ _ramps(image.shape[1])


def fit_levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(2, row): the offset, and the rise from a row's middle to its end. Also which of the two jump from row to row.

    They are summed from the differences between rows, which a terrace or a particle disturbs only at its edge.
    """
    change = np.diff(values, axis=0)
    known, change, ramps = np.isfinite(change), np.nan_to_num(change), _ramps(values.shape[1])
    weight = known.astype(np.float32)
    for _ in range(2):
        normal = (weight @ (ramps[:, None] * ramps).reshape(4, -1).T).reshape(-1, 2, 2) + np.eye(2)
        steps = np.linalg.solve(normal, ((weight * change) @ ramps.T)[..., None])[..., 0]
        left = (change - steps.astype(np.float32) @ ramps) * known
        spread = np.sqrt((left**2).sum() / max(known.sum(), 1))
        weight = (known & (abs(left) < 6 * spread + 1e-30)).astype(np.float32)
    # What the stretches of a row do not share is noise, of whatever colour.
    stretches = np.array_split(left, 8, axis=1)
    of_noise = np.median([np.mean(part.mean(1) ** 2) for part in stretches]) / 6 * np.array([1, 3])
    levels = np.cumsum(np.r_[[[0, 0]], steps], axis=0).T
    levels -= levels.mean(1, keepdims=True)
    return levels, np.array([broadband(series) for series in steps.T]) > _CLEAR * of_noise


def broadband(series: np.ndarray) -> float:
    """The variance that is spread over all frequencies, as a lattice's is not."""
    return float(np.median(abs(fft.rfft(series * np.hanning(len(series)), norm="ortho")) ** 2) / (0.375 * np.log(2)))


def flicker_alone(levels: np.ndarray) -> np.ndarray:
    """No more at any frequency than white flicker would have. What stands above that is the specimen's."""
    spectrum = fft.dct(levels, norm="ortho")
    power = ndimage.uniform_filter1d(spectrum**2, 7)
    white = np.median(power[:, levels.shape[1] // 2 :], axis=1, keepdims=True)
    return fft.idct(spectrum * np.minimum(2 * white / (power + 1e-30), 1), norm="ortho")


def without_peaks(levels: np.ndarray) -> np.ndarray:
    """For when the lattice is not yet known: planes along the rows are the sharp peaks of their spectrum."""
    spectrum = fft.dct(levels)
    power = ndimage.uniform_filter1d(spectrum**2, 2)
    is_peak = power > 1.5 * _PEAK * ndimage.median_filter(power, (1, 41), mode="mirror")
    is_peak[:, :12] = False
    return fft.idct(spectrum * ~ndimage.maximum_filter1d(is_peak, 3))


def without_planes(levels: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Less the part that follows planes along the rows, whose phases are (family, row) in cycles."""
    waves = np.r_[np.cos(2 * np.pi * phases), np.sin(2 * np.pi * phases)].T
    if not waves.size:
        return levels
    # Levels wander, so their differences tell the planes best.
    amplitudes = np.linalg.lstsq(np.diff(waves, axis=0), np.diff(levels).T, rcond=0.02)[0]
    return levels - (waves @ amplitudes).T
