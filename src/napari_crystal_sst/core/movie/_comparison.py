"""A frame against the scene that it should show, block by block of the nodes' pixels."""

import math
from typing import NamedTuple

import numpy as np

from napari_crystal_sst.core._grid import blur, local_mean
from napari_crystal_sst.core._parallel import helper, in_threads, kernel, strips
from napari_crystal_sst.core.model._restore import Window, pooling, roughness

#: In standard deviations: a change of the picture, and one of the strain.
_CHANGED, _STRAINED = 5.5, 7
#: In nodes: the σ over which a change is summed, a shift or a level is followed, and the usual difference is taken.
_NEAR, _SMOOTH, _AROUND = 0.7, 2.5, 5
#: The σ of the windows in which the strain may have changed.
_WINDOWS = (2.0, 7.0)
#: A difference of this share of the picture's variance is none: resampling and compression make as much.
_SLIGHT = 0.004
#: The noise in one place is up to this many times that in most of the crystal.
_UNEVEN = 1.5
#: The background has changed if it has moved by this share of the picture's rms.
_LEVEL = 0.15
#: The factors of each sum of a `Comparison`, among 1, d, s, x and y.
_PRODUCTS = ((0, 0), (0, 1), (1, 1), (1, 3), (1, 4), (3, 3), (3, 4), (4, 4), (0, 2), (2, 2))


def smoothed(image: np.ndarray, shift: np.ndarray, sigma: float) -> np.ndarray:
    """The image blurred, at each pixel's place plus a `shift` of (down, right). NaN near what is not valid."""
    whole, reach = np.rint(shift).astype(int), math.ceil(2.5 * sigma + 0.5)
    taps = np.exp(-0.5 * ((np.arange(-reach, reach + 1) - (shift - whole)[:, None]) / sigma) ** 2)
    taps, out = (taps / taps.sum(1, keepdims=True)).astype(np.float32), np.full(image.shape, np.nan, np.float32)
    top, left = (whole - reach).tolist()
    in_threads(lambda rows: _smooth(image, taps, top, left, rows.start, rows.stop, out), strips(len(image)))
    return out


@kernel
def _smooth(image: np.ndarray, taps: np.ndarray, top: int, left: int, first: int, last: int, out: np.ndarray) -> None:
    (rows, cols), count = image.shape, taps.shape[1]
    start, stop, line = max(-left, 0), min(cols - left - count + 1, cols), np.empty(cols, np.float32)
    for i in range(max(first, -top), min(last, rows - top - count + 1) if stop > start else 0):
        line[:] = 0
        for m in range(count):
            tap, source = taps[0, m], image[i + top + m]
            for j in range(cols):
                line[j] += tap * source[j]
        result = out[i, start:stop]
        result[:] = 0
        for n in range(count):
            tap, source = taps[1, n], line[start + left + n :]
            for j in range(stop - start):
                result[j] += tap * source[j]


class Comparison(NamedTuple):
    """Sums over each block, of the difference d, the scene s, and the slopes x and y of the two's mean."""

    pixels: np.ndarray
    d: np.ndarray
    dd: np.ndarray
    dx: np.ndarray
    dy: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    s: np.ndarray
    ss: np.ndarray

    @classmethod
    def of(cls, frame: np.ndarray, scene: np.ndarray, sigma: float, step: int, nodes: tuple[int, int]) -> "Comparison":
        """Both lie alike, and are `smoothed`, so that not every row is needed."""
        sums = np.zeros((len(cls._fields), *nodes), np.float32)
        every = max(min(int(2.2 * sigma), step // 3), 1)
        in_threads(lambda rows: _add_up(frame, scene, step, every, rows.start, rows.stop, sums), strips(nodes[0]))
        return cls(*sums)

    def _solved(self, sums: list[np.ndarray]) -> np.ndarray:
        """Lucas and Kanade's shift of the frame from the scene, as right + i down."""
        dx, dy, xx, xy, yy = sums
        ridge = 0.01 * (xx + yy) + 1e-12  # where only one family of planes shows
        xx, yy = xx + ridge, yy + ridge
        return -((yy * dx - xy * dy) + 1j * (xx * dy - xy * dx)) / (xx * yy - xy**2)

    @property
    def shift(self) -> np.ndarray:
        """(down, right): that of most of the picture."""
        parts, say = [self.dx, self.dy, self.xx, self.xy, self.yy], self.pixels / (self.dd + np.median(self.dd) + 1e-20)
        shift = self._solved([np.sum(part * say, dtype=float) for part in parts])
        return np.array([shift.imag, shift.real])

    @property
    def misfit(self) -> float:
        return float(self.dd.sum() / self.pixels.sum()) if self.pixels.any() else math.inf

    def changes(self, most_noise: float, grain: float) -> tuple[np.ndarray, np.ndarray]:
        """The nodes where the picture has changed, and those where it has only been strained or lit otherwise.

        A pixel's difference is taken for noise up to a variance of `most_noise`, which has a `grain` of so many pixels.
        """
        pixels, count = self.pixels, blur(self.pixels, _NEAR) + np.float32(1e-6)
        slopes = [self.dx, self.dy, self.xx, self.xy, self.yy]
        shift = self._solved([blur(part, _SMOOTH) for part in slopes])
        right, down = shift.real, shift.imag
        level, mean, square = (
            blur(part, _SMOOTH) / (blur(pixels, _SMOOTH) + 1e-6) for part in (self.d, self.s, self.ss)
        )
        left = self.dd + 2 * (right * self.dx + down * self.dy) - level * (2 * self.d - level * pixels)
        left += right**2 * self.xx + 2 * right * down * self.xy + down**2 * self.yy
        left, variance = np.maximum(blur(left, _NEAR) / count, np.float32(1e-20)), np.maximum(square - mean**2, 0)
        # A broad change would pass for its own noise, but for the rest of the crystal.
        in_crystal = np.quantile(
            left[::3, ::3], 0.4, weights=(variance * pixels)[::3, ::3] + 1e-20, method="inverted_cdf"
        )
        usual = np.minimum(np.exp(local_mean(np.log(left), pixels, _AROUND)), min(most_noise, _UNEVEN * in_crystal))
        noise = usual + _SLIGHT * variance
        # Wilson and Hilferty's bound on a χ² of this freedom.
        freedom = np.maximum(4 * math.pi * _NEAR**2 * count / grain, 1)
        is_changed = (left > noise * (1 + _CHANGED * np.sqrt(2 / (9 * freedom))) ** 3) & (pixels > 0)

        weight = (self.xx + self.yy) / (2 * grain * noise + np.float32(1e-20)) * ~is_changed
        own = (shift + self._own_shift(shift)).astype(np.complex64)
        weight = (weight / roughness(own, weight)).astype(np.float32)
        is_moved = level**2 > _LEVEL**2 * variance + noise / 4
        for sigma in _WINDOWS:
            (reach, spread), window = pooling(sigma), Window.of(own, weight, sigma)
            is_moved |= local_mean(window.powers.mean(0), weight, reach) > 1 + _STRAINED * spread
        return is_changed, is_moved & (pixels > 0)

    def _own_shift(self, smooth: np.ndarray) -> np.ndarray:
        """What each block alone adds to a `smooth` shift."""
        right, down = smooth.real, smooth.imag
        along_x, along_y = self.dx + right * self.xx + down * self.xy, self.dy + right * self.xy + down * self.yy
        return -2 * (along_x + 1j * along_y) / (self.xx + self.yy + np.float32(1e-12))


@kernel
def _add_up(
    frame: np.ndarray, scene: np.ndarray, step: int, every: int, first: int, last: int, out: np.ndarray
) -> None:
    """From `every` so many rows. Each loop is short and plain, so that it is vectorised."""
    (rows, cols), zero = scene.shape, np.float32(0)
    lines, parts = np.empty((len(out), cols - 2), np.float32), np.empty((5, cols - 2), np.float32)
    known, d, s, x, y = parts[0], parts[1], parts[2], parts[3], parts[4]
    for i in range(first, last):
        lines[:] = 0
        for row in range(max(i * step - step // 2, 1), min(i * step - step // 2 + step, rows - 1)):
            if row % every:
                continue
            own, other = frame[row, 1:], scene[row, 1:]
            for col in range(cols - 2):
                d[col], s[col] = own[col] - other[col], other[col]
            _slope(x, frame[row, 2:], scene[row, 2:], frame[row], scene[row])
            _slope(y, frame[row + 1, 1:], scene[row + 1, 1:], frame[row - 1, 1:], scene[row - 1, 1:])
            for col in range(cols - 2):
                known[col] = d[col] + x[col] + y[col]
            for part in range(4, -1, -1):
                values = parts[part]
                for col in range(cols - 2):
                    values[col] = (values[col] if part else np.float32(1)) if known[col] == known[col] else zero
            for index in range(len(_PRODUCTS)):
                line, one, other = lines[index], parts[_PRODUCTS[index][0]], parts[_PRODUCTS[index][1]]
                for col in range(cols - 2):
                    line[col] += one[col] * other[col]
        for part in range(len(out)):
            line = lines[part]
            for j in range(out.shape[2]):
                total = zero
                for col in range(max(j * step - step // 2 - 1, 0), min(j * step - step // 2 + step - 1, cols - 2)):
                    total += line[np.uint32(col)]
                out[part, i, j] = total * every


@helper
def _slope(
    out: np.ndarray, one: np.ndarray, other: np.ndarray, one_before: np.ndarray, other_before: np.ndarray
) -> None:
    for col in range(len(out)):
        out[col] = (one[col] + other[col] - one_before[col] - other_before[col]) * np.float32(0.25)
