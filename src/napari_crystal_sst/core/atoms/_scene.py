"""A piece of the image round its columns: the smooth background, and the noise."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import block_mean
from napari_crystal_sst.core._interpolation import linear_pixels
from napari_crystal_sst.core._parallel import at_once, in_threads

#: No pixel has under this share of the noisiest one's variance, however few its counts.
_QUIETEST = 0.03


class Scene(NamedTuple):
    """The pixels, and what the model says at its nodes."""

    values: np.ndarray  # with bright columns, and 0 where it is not valid
    valid: np.ndarray  # 1 or 0
    step: int
    contrast: np.ndarray  # of the nearest crystal, over the motif's
    is_settled: np.ndarray  # good crystal, where every column has its site

    def at(self, nodes: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The values of the nodes nearest to some pixels."""
        nearest = (np.rint(at / self.step).clip(0, n - 1) for at, n in zip((rows, cols), nodes.shape, strict=True))
        return nodes[tuple(index.astype(np.intp) for index in nearest)]


def smooth_part(values: np.ndarray, weight: np.ndarray, distance: float) -> np.ndarray:
    """Planes fitted over about the `distance` between two columns. A mean would lag behind a slope at an edge."""
    size = int(np.clip(round(0.7 * distance), 2, min(values.shape) // 2))
    say, sums = at_once(lambda: block_mean(weight, size), lambda: block_mean(values * weight, size))
    y, x = np.indices(say.shape, float)

    def around(part: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(part, distance / size, output=float, mode="constant", truncate=3)

    parts = say, sums, say * x, say * y, say * x * x, say * x * y, say * y * y, sums * x, sums * y
    total, *moments = in_threads(around, parts)
    total += 1e-6 * say.mean()
    mean, mean_x, mean_y, xx, xy, yy, along_x, along_y = (moment / total for moment in moments)
    xx, xy, yy = xx - mean_x**2, xy - mean_x * mean_y, yy - mean_y**2
    along_x, along_y = along_x - mean * mean_x, along_y - mean * mean_y
    xx, yy = xx + 0.02, yy + 0.02  # where the valid pixels are a thin line
    tilt = ((yy * along_x - xy * along_y) * (x - mean_x) + (xx * along_y - xy * along_x) * (y - mean_y)) / (
        xx * yy - xy**2
    )
    planes = np.pad(np.where(total > 1e-3 * say.mean(), mean + tilt, mean), 2, "reflect", reflect_type="odd")
    rows, cols = ((np.arange(length) + 0.5) / size + 1.5 for length in values.shape)
    return linear_pixels(planes.astype(np.float32), rows, cols)


def weights(scene: Scene, residual: np.ndarray) -> np.ndarray:
    """One over a variance that is linear in the model's level, as that of counts is, whatever their gain and offset."""
    random, level = np.random.default_rng(0), scene.values - residual
    rows, cols = (random.integers(length, size=20_000) for length in residual.shape)
    used = (scene.valid[rows, cols] > 0) & scene.at(scene.is_settled, rows, cols)
    levels, squares = level[rows, cols][used].astype(float), residual[rows, cols][used].astype(float) ** 2 + 1e-12
    if len(levels) < 100:
        return scene.valid / (np.square(residual).mean() + np.float32(1e-12))
    variance = np.full(len(levels), squares.mean())
    for _ in range(3):
        share, bounded = variance**-2 / np.sum(variance**-2), np.minimum(squares, 25 * variance)  # against dirt
        middle, usual = np.sum(share * levels), np.sum(share * bounded)
        slope = np.sum(share * (levels - middle) * bounded) / (np.sum(share * (levels - middle) ** 2) + 1e-30)
        variance = usual + slope * (levels - middle)
        least = _QUIETEST * variance.max()
        variance = np.maximum(variance, least)
    level *= np.float32(slope)
    level += np.float32(usual - slope * middle)
    return np.divide(scene.valid, np.maximum(level, np.float32(least), out=level), out=level)
