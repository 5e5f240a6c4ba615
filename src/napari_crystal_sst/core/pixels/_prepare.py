"""From an image as people have it to grey values near zero, and the pixels that count."""

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core.pixels._overlays import overlays

_LUMINANCE = np.array([0.2125, 0.7154, 0.0721], np.float32)
#: Holes up to this many pixels are dead pixels, and are filled; larger ones are left out.
_DEAD = 3


def prepare(image: np.ndarray, scale: float | None = None) -> tuple[np.ndarray, np.ndarray | None, float, float]:
    """Grey values as float32, the valid pixels (None for all), and the scale and offset that give the image back.

    The scale is 0 for an image that is blank. Tiles and frames pass one in, so that their energies compare.
    """
    grey = to_grey(image)
    sample = _sample(grey)
    sample = np.sort(sample[np.isfinite(sample)]).astype(float)
    if not len(sample):
        return np.zeros(grey.shape, np.float32), np.zeros(grey.shape, bool), scale or 0.0, 0.0
    low, middle, high = sample[(np.array([0.005, 0.5, 0.995]) * len(sample)).astype(int)]
    spread = high - low or float(np.ptp(grey[np.isfinite(grey)].astype(float)))
    scale = scale or spread
    # Shift in the image's own precision: float32 would lose the lattice under a large offset.
    with np.errstate(over="ignore", invalid="ignore"):
        shifted = np.subtract(grey, middle, dtype=np.result_type(grey.dtype, np.float32))
        shifted *= shifted.dtype.type(1 / (scale or 1))
        values = np.ascontiguousarray(shifted, np.float32)

    missing = None
    reach = 1.5 * spread / (scale or 1)
    if not (values.min() >= -reach and values.max() <= reach):  # NaN fails these too
        missing = _repair(values, reach)
    covered = overlays(values)
    left_out = covered if missing is None else missing if covered is None else covered | missing
    if left_out is None or not left_out.any():
        return values, None, scale, middle
    values[left_out] = 0
    return values, ~left_out, scale, middle


def to_grey(image: np.ndarray) -> np.ndarray:
    if np.ma.isMaskedArray(image):
        image = np.ma.filled(image.astype(float), np.nan)
    if image.ndim == 2:
        return image
    grey = image[..., :3] @ _LUMINANCE
    if image.shape[2] == 4 and image[..., 3].any():
        grey[image[..., 3] == 0] = np.nan
    return grey


def _sample(grey: np.ndarray) -> np.ndarray:
    """Some 16 000 pixels at random, since a regular subset could fall in step with the lattice."""
    random = np.random.default_rng(0)
    return grey[random.integers(grey.shape[0], size=2**14), random.integers(grey.shape[1], size=2**14)]


def _repair(values: np.ndarray, reach: float) -> np.ndarray:
    """Replace dead and hot pixels in place, and return the holes that are too large for that."""
    missing = ~np.isfinite(values)
    holes = missing
    if missing.any():
        holes = ndimage.maximum_filter(ndimage.minimum_filter(missing, _DEAD), _DEAD)
        values[missing] = np.nan
    rows, cols = np.nonzero((missing | (abs(values) > reach)) & ~holes)
    if len(rows):
        down, across = np.array([(-1, -1, -1, 0, 0, 1, 1, 1), (-1, 0, 1, -1, 1, -1, 0, 1)])[..., None]
        around = np.sort(
            values[(rows + down).clip(0, len(values) - 1), (cols + across).clip(0, values.shape[1] - 1)], 0
        )
        known = np.isfinite(around).sum(0)
        median = np.nan_to_num(around[np.array([known - 1, known]) // 2, np.arange(len(rows))].mean(0))
        # A bright atom or particle has bright neighbours; a hot pixel has none.
        lone = ~(abs(values[rows, cols] - median) < np.maximum(reach, abs(median)) / 1.5)
        values[rows[lone], cols[lone]] = median[lone]
    return holes


def square_pixels(
    values: np.ndarray, zoom: tuple[float, float], origin: tuple[float, float], shape: tuple[int, int]
) -> np.ndarray:
    """Resample so that pixel (i, j) of the result lies at origin + (i, j) / zoom."""
    order = 0 if values.dtype == bool else 5
    return ndimage.affine_transform(values, np.diag(1 / np.array(zoom)), origin, shape, order=order, mode="mirror")
