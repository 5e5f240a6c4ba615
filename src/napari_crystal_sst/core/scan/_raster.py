"""Where the probe really was for each pixel, and the image put back on an even grid."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from napari_crystal_sst.core._parallel import helper, in_threads, kernel, strips

#: A place up to this many pixels beyond what was scanned takes the value at the rim. Further out it is NaN.
_OVERHANG = 1.0
#: The most stiffness that bridges the gaps between uneven rows. More would blur the atoms.
_STIFFEST = 0.12


class Raster(NamedTuple):
    """The pixel (r, c) shows the place (r, c) + rows[:, r] + columns[:, c], turned about the middle."""

    rows: np.ndarray  # (2, row)
    columns: np.ndarray  # (2, col)
    turn: float = 0  # radians by which the picture is turned counter-clockwise

    @classmethod
    def even(cls, shape: tuple[int, ...], turn: float = 0) -> "Raster":
        return cls(np.zeros((2, shape[0])), np.zeros((2, shape[1])), turn)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[1], self.columns.shape[1]

    @property
    def to_scene(self) -> np.ndarray:
        """The matrix that takes a step in this picture to one in the scene."""
        cos, sin = round(math.cos(self.turn), 12), round(math.sin(self.turn), 12)
        return np.array([[cos, sin], [-sin, cos]])

    def places(self, scene: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """(2, row) and (2, col), whose sum is each pixel's place in a scene of this shape."""
        down, across = (np.arange(n) - (n - 1) / 2 for n in self.shape)
        of_rows, of_columns = self.rows + np.outer([1, 0], down), self.columns + np.outer([0, 1], across)
        return self.to_scene @ of_rows + (np.array(scene)[:, None] - 1) / 2, self.to_scene @ of_columns


def straightened(image: np.ndarray, raster: Raster, scene: tuple[int, ...]) -> np.ndarray:
    """The scene as this image shows it, and NaN where it does not."""
    rows, cols = (np.arange(n, dtype=float) for n in raster.shape)
    whole = np.rint(raster.rows.mean(1))
    down, right = raster.rows - whole[:, None]
    # Along each row first, since its pixels belong together.
    reached = cols + raster.columns[1]
    sources = np.interp(
        cols - right[:, None], np.r_[reached[0] - 9, reached, reached[-1] + 9], np.r_[-9, cols, cols[-1] + 9]
    )
    even = _even_rows(sample(image, np.repeat(rows, len(cols)).reshape(image.shape), sources), rows + down)
    if not (whole.any() or raster.turn or raster.columns[0].any() or tuple(scene) != raster.shape):
        return even
    y, x = (np.arange(n) - (n - 1) / 2 for n in scene)
    (a, b), (c, d) = raster.to_scene.T
    row = np.add.outer(a * y + rows.mean() - whole[0], b * x)
    col = np.add.outer(c * y + cols.mean() - whole[1], d * x)
    return sample(even, row - np.interp(col, reached, raster.columns[0]), col)


def _even_rows(image: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The even rows whose interpolation best matches these uneven ones. Every row counts, even where they cross."""
    count, margin, known = len(image), 4, np.isfinite(image)
    is_seen = (heights > -2) & (heights < count + 1)
    at, size = heights[is_seen] + margin, count + 2 * margin
    taps = at.astype(int)[:, None] + np.arange(-1, 3)
    matrix = sparse.csr_array((_taps(at % 1).ravel(), taps.ravel(), 4 * np.arange(len(at) + 1)), (len(at), size))
    bend = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    unevenness = np.var(np.diff(heights)) + np.var(heights % 1 * (1 - heights % 1))
    normal = matrix.T @ matrix + min(unevenness + 1e-6, _STIFFEST) * bend.T @ bend
    bands = np.array([np.pad(normal.diagonal(k), (0, k)) for k in range(4)])

    factor = linalg.cholesky_banded(bands, lower=True)
    even = _solved(factor, matrix.astype(np.float32).T @ _bridged(image)[is_seen])[margin:-margin]
    order = np.arange(count)[:, None]
    by_height = np.argsort(heights)
    nearest = by_height[np.rint(np.interp(order[:, 0], heights[by_height], order[:, 0])).astype(int)]
    is_scanned = (order > heights.min() - _OVERHANG) & (order < heights.max() + _OVERHANG)
    return np.where(known[nearest] & is_scanned, even, np.float32(np.nan))


@kernel
def _bridged(image: np.ndarray) -> np.ndarray:
    """A gap takes a known value from its column, so that it does not ring into the rows beside it."""
    out, (rows, cols) = image.copy(), image.shape
    for i in range(1, rows):
        for j in range(cols):
            out[i, j] = out[i, j] if out[i, j] == out[i, j] else out[i - 1, j]
    for i in range(rows - 2, -1, -1):
        for j in range(cols):
            out[i, j] = out[i, j] if out[i, j] == out[i, j] else out[i + 1, j]
    return out


@kernel
def _solved(factor: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """With a banded Cholesky factor, for all columns at once. LAPACK takes them one by one, five times slower."""
    rows, cols = sums.shape
    for sign in (1, -1):
        for i in range(rows) if sign == 1 else range(rows - 1, -1, -1):
            for band in range(1, len(factor)):
                other = i - sign * band
                if 0 <= other < rows:
                    weight = np.float32(factor[band, min(i, other)])
                    for j in range(cols):
                        sums[i, j] -= weight * sums[other, j]
            for j in range(cols):
                sums[i, j] /= np.float32(factor[0, i])
    return sums


@helper
def cubic(t: float) -> tuple[float, float, float, float]:
    """Catmull and Rom's weights of the four samples round a place."""
    return t * (t * (1 - t / 2) - 0.5), 1 + t * t * (1.5 * t - 2.5), t * (0.5 + t * (2 - 1.5 * t)), t * t * (t - 1) / 2


@kernel
def _taps(fractions: np.ndarray) -> np.ndarray:
    out = np.empty((len(fractions), 4))
    for index, t in enumerate(fractions):
        out[index, 0], out[index, 1], out[index, 2], out[index, 3] = cubic(t)
    return out


def sample(image: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Cubic interpolation, which is NaN only where the nearest pixel is."""
    return np.concatenate(in_threads(lambda part: _sample(image, rows[part], cols[part]), strips(len(rows))))


@kernel
def _sample(image: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    out, (last_row, last_col) = np.full(rows.shape, np.nan, np.float32), (image.shape[0] - 1, image.shape[1] - 1)
    for i, j in np.ndindex(rows.shape):
        row, col = min(max(float(rows[i, j]), 0), last_row), min(max(float(cols[i, j]), 0), last_col)
        if abs(row - rows[i, j]) < _OVERHANG and abs(col - cols[i, j]) < _OVERHANG:
            top, left, total = int(row), int(col), np.nan
            if 1 <= top < last_row - 1 and 1 <= left < last_col - 1:
                total, down, across = 0.0, cubic(row - top), cubic(col - left)
                for m in range(4):
                    for n in range(4 if down[m] else 0):  # on a whole row, only that counts
                        total += down[m] * across[n] * image[np.uint32(top + m - 1), np.uint32(left + n - 1)]
            out[i, j] = total if total == total else _beside_a_gap(image, row, col)
    return out


@helper
def _beside_a_gap(image: np.ndarray, row: float, col: float) -> float:
    """The nearest pixel stands in for those that are missing, or past the edge."""
    nearest, down, across = image[int(row + 0.5), int(col + 0.5)], cubic(row - int(row)), cubic(col - int(col))
    total = 0.0
    for m in range(4):
        for n in range(4):
            i, j = min(max(int(row) + m - 1, 0), len(image) - 1), min(max(int(col) + n - 1, 0), image.shape[1] - 1)
            total += down[m] * across[n] * (image[i, j] if image[i, j] == image[i, j] else nearest)
    return total if nearest == nearest else np.nan
