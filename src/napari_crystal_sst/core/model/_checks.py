"""What the residual says of the image as a whole: how the scan shook, and how much of the lattice is unexplained."""

import numpy as np
from scipy import fft, ndimage

from napari_crystal_sst.core._interpolation import linear_pixels
from napari_crystal_sst.core._parallel import helper, kernel
from napari_crystal_sst.core.lattice._spectrum import power_spectrum, taper
from napari_crystal_sst.core.model._blocks import Envelope
from napari_crystal_sst.core.model._fit import Model

#: Sums that can be added over tiles. Jitter is of the rows or the columns, along x or y.
CHECK = np.dtype([("jitter", float, (2, 2)), ("jitter_error", float, (2, 2)), ("count", float), ("power", float, 2)])
#: Jitter is this many pixels, after taking off so many of its errors. Compression and a poor model give up to that.
_TELLING_JITTER, _SURELY = 0.09, 6


def check(model: Model, envelope: Envelope, residual: np.ndarray, crystal: np.ndarray) -> np.ndarray:
    """One row of `CHECK`."""
    row = np.zeros(1, CHECK)
    fitted = np.where(residual != 0, model.pixels.values - residual, np.float32(np.nan))
    of_rows, of_cols = _line_shifts(fitted, residual, model.pixels.step)
    variances = np.array([[_common_variance(*axis) for axis in zip(*sums, strict=True)] for sums in (of_rows, of_cols)])
    row["jitter"], row["jitter_error"] = variances[..., 0], variances[..., 1]
    cell_power = model.cells.var((1, 2))[model.domains.label]
    # A step or thick dirt streaks the spectrum, and is no part of the lattice's signal.
    step, calm = model.pixels.step, ndimage.minimum_filter(model.calm, 3)
    rows, cols = (np.arange(length) / step for length in residual.shape)
    left = _peak_power(residual * linear_pixels(calm, rows, cols))
    row["power"] = (cell_power * (calm * envelope.amplitude) ** 2 * crystal).sum() * step**2, left
    row["count"] = 1
    return row


def jitter(checks: np.ndarray) -> np.ndarray:
    """The rms shift of the rows and of the columns, in pixels: 0 where it does not surely tell of a scan."""
    variance, error = checks["jitter"].sum(0), np.sqrt((checks["jitter_error"] ** 2).sum(0))
    count, sure = max(checks["count"].sum(), 1), np.maximum(variance - _SURELY * error, 0)
    return np.sqrt((variance * (sure > 0)).sum(1) / count) * (sure.sum(1) / count > _TELLING_JITTER**2)


def explained(checks: np.ndarray) -> float:
    """The model's share of the power in Bragg peaks."""
    modelled, left = checks["power"].sum(0)
    return float(modelled / (modelled + left)) if left > 0 else 1.0


@kernel
def _line_shifts(fitted: np.ndarray, residual: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """(2, axis, half, line) for the rows, and for the columns: the two sums whose ratio is a line's shift along x or y.

    The halves are stretches of the line that share no noise.
    """
    rows, cols = fitted.shape
    of_rows, of_cols = np.zeros((2, 2, 2, rows), np.float32), np.zeros((2, 2, 2, cols), np.float32)
    for i in range(1, rows - 1):
        for j in range(1, cols - 1):
            (above, below), (left, right) = _in_block(i, step), _in_block(j, step)
            along = (
                (fitted[i, right] - fitted[i, left]) * np.float32(3 - right + left),
                (fitted[below, j] - fitted[above, j]) * np.float32(3 - below + above),
            )
            if along[0] + along[1] == along[0] + along[1]:
                across, down = 6 * j // cols % 2, 6 * i // rows % 2
                for axis in range(2):
                    pull, stiffness = along[axis] * residual[i, j], along[axis] * along[axis] / 2
                    of_rows[0, axis, across, i] += pull
                    of_rows[1, axis, across, i] += stiffness
                    of_cols[0, axis, down, j] += pull
                    of_cols[1, axis, down, j] += stiffness
    return of_rows, of_cols


@helper
def _in_block(pixel: int, step: int) -> tuple[int, int]:
    """The pixels on either side, within its node's block. The model jumps between blocks, along whole lines."""
    inside = (pixel + step // 2) % step
    return pixel - (inside > 0), pixel + (inside < step - 1)


def _common_variance(pulls: np.ndarray, stiffness: np.ndarray) -> tuple[float, float]:
    """The variance of the lines' shifts that both halves share, and its error.

    An interface along the lines is shared too, in a few of them, and so is a changed motif, at a few frequencies.
    """
    seen = (stiffness > 0).all(0)
    if seen.sum() < 24:
        return 0.0, 0.0
    # A line between two rows of atoms says little. Dividing by the usual stiffness keeps its noise from swelling.
    pulls, stiffness = pulls[:, seen].astype(float), stiffness[:, seen].astype(float)
    spectra = []
    for series in pulls / np.sqrt(np.mean(stiffness[0] * stiffness[1])):
        limit = 4 * series.std()
        spectra.append(fft.rfft(np.clip(series, -limit, limit) * taper(len(series), 0.1), norm="ortho")[1:])
    # Rows of atoms along the lines show in the stiffness, at the very frequencies that a changed motif has.
    lattice = abs(fft.rfft(stiffness.sum(0) * taper(seen.sum(), 0.5))[1:])
    is_clear = ~ndimage.maximum_filter1d(
        lattice > np.maximum(4 * np.quantile(lattice, 0.3), 0.004 * stiffness.sum()), 7
    )
    level = abs(spectra[0] * spectra[1])
    usual = ndimage.median_filter(level, 31, mode="reflect") + 1e-30
    shared = (spectra[0] * spectra[1].conj()).real * np.minimum(4 * usual / (level + 1e-30), 1)
    chance = (spectra[0] * spectra[1].conj()).imag / np.maximum(level, 4 * usual) * 4 * usual
    # Only a scan shifts one row against the very next.
    fast = is_clear & (np.arange(len(shared)) > len(shared) / 4)
    significance = shared[fast].sum() / (np.sqrt((chance[fast] ** 2).sum()) + 1e-30)
    variance = max(float(shared[is_clear].sum() / max(is_clear.sum(), 1)), 0.0)
    return variance, variance / max(significance, 0.1)


def _peak_power(residual: np.ndarray) -> float:
    """The residual's energy in peaks that stand above their rings. Noise and glass have none."""
    power = power_spectrum(residual)
    radius = np.hypot(fft.fftfreq(len(power))[:, None], np.linspace(0, 0.5, power.shape[1]))
    rings = (radius * min(len(power), 128)).astype(np.intp)
    counts = np.maximum(np.bincount(rings.ravel()), 1)
    floor = np.exp(np.bincount(rings.ravel(), np.log(power + 1e-30).ravel()) / counts + np.euler_gamma)[rings]
    return float(np.mean((power - floor) * (power > 8 * floor)) * residual.size)
