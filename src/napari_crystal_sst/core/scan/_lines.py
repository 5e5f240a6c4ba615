"""Each scan line's shift against a picture of the scene."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from napari_crystal_sst.core._parallel import helper, in_threads, kernel, strips
from napari_crystal_sst.core.scan._raster import Raster, cubic

#: Shifts are smoothed over one of these numbers of rows.
_LENGTHS = (2, 5, 15, 50)
#: The halves of the lines must share their jitter by so many standard errors.
_SIGNIFICANT = 3.5


class Lines(NamedTuple):
    """Each is (axis, half, row), in units of the noise. The halves are stretches of a line that share no noise."""

    pull: np.ndarray  # over the stiffness, this is the shift that is still wanted
    stiffness: np.ndarray
    residual: np.ndarray  # (row, col): the image less the scene, and NaN where either is unknown


def compare_lines(image: np.ndarray, scene: np.ndarray, raster: Raster) -> Lines:
    of_rows, of_columns = raster.places(scene.shape)
    seen = np.empty((3, *image.shape), np.float32)
    in_threads(lambda part: _look(scene, of_rows, of_columns, part.start, part.stop, seen), strips(len(image)))
    residual = image - seen[0]
    sums = _sums(residual, seen, raster.to_scene)
    noise = sums[2, 0].sum() / max(sums[2, 1].sum(), 1) + 1e-30
    return Lines(sums[0] / noise, sums[1] / noise, residual)


@helper
def _slopes(t: float) -> tuple[float, float, float, float]:
    return t * (2 - 1.5 * t) - 0.5, t * (4.5 * t - 5), 0.5 + t * (4 - 4.5 * t), t * (1.5 * t - 1)


@kernel
def _look(scene: np.ndarray, rows: np.ndarray, columns: np.ndarray, first: int, last: int, out: np.ndarray) -> None:
    """The scene's value at each pixel's place, and its slopes down and to the right."""
    for i in range(first, last):
        for j in range(columns.shape[1]):
            row, col = rows[0, i] + columns[0, j], rows[1, i] + columns[1, j]
            value = down = right = np.nan
            if 1 <= row < scene.shape[0] - 2 and 1 <= col < scene.shape[1] - 2:
                top, left, value, down, right = int(row), int(col), 0.0, 0.0, 0.0
                wy, wx, dy, dx = cubic(row - top), cubic(col - left), _slopes(row - top), _slopes(col - left)
                for m in range(4):
                    line, slope = 0.0, 0.0
                    for n in range(4):
                        pixel = scene[np.uint32(top + m - 1), np.uint32(left + n - 1)]
                        line, slope = line + wx[n] * pixel, slope + dx[n] * pixel
                    value, down, right = value + wy[m] * line, down + dy[m] * line, right + wy[m] * slope
            out[0, i, j], out[1, i, j], out[2, i, j] = value, down, right


@kernel
def _sums(residual: np.ndarray, seen: np.ndarray, to_scene: np.ndarray) -> np.ndarray:
    """The pulls, the stiffnesses, and the residual's squares and count. A line's own brightness does not pull."""
    rows, cols = residual.shape
    out = np.zeros((3, 2, 2, rows))
    for i in range(rows):
        level, count = 0.0, 0
        for j in range(cols):
            if residual[i, j] == residual[i, j]:
                level, count = level + residual[i, j], count + 1
        for j in range(cols):
            left, half = residual[i, j] - level / count, 8 * j // cols % 2
            if left == left:
                for axis in range(2):
                    slope = to_scene[0, axis] * seen[1, i, j] + to_scene[1, axis] * seen[2, i, j]
                    out[0, axis, half, i] += slope * left
                    out[1, axis, half, i] += slope * slope
                out[2, 0, half, i] += left * left
                out[2, 1, half, i] += 1
    return out


def better_shifts(lines: Lines, shifts: np.ndarray, length: float | None = None) -> np.ndarray:
    """One Gauss-Newton step from (axis, row), as far as the data bear it out. With a `length`, only a smooth one."""
    evidence = lines.pull + lines.stiffness * shifts[:, None]
    if length is not None:
        return np.array([_smooth(*axis, length) for axis in zip(evidence.sum(1), lines.stiffness.sum(1), strict=True)])
    return np.array([denoised(*axis) for axis in zip(evidence, lines.stiffness, strict=True)])


def denoised(evidence: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """A smooth part and a jitter, from (half, row). Each half of the lines judges what the other half gives."""

    def fitted(evidence: np.ndarray, stiffness: np.ndarray, length: float, jitter: float) -> np.ndarray:
        share = 1 / (1 + stiffness * jitter)  # jitter is noise to the smooth part
        smooth = _smooth(evidence * share, stiffness * share, length)
        return smooth + jitter * share * (evidence - stiffness * smooth)

    def jitter_about(length: float) -> float:
        left = evidence - stiffness * _smooth(evidence.sum(0), stiffness.sum(0), length)
        weight = 1 / np.prod(stiffness + stiffness.mean() + 1e-30, axis=0)
        shared = weight * left[0] * left[1]
        is_real = shared.sum() > _SIGNIFICANT * np.sqrt((shared**2).sum())
        return float(shared.sum() / (weight * stiffness[0] * stiffness[1]).sum()) if is_real else 0.0

    def misfit(choice: tuple[float, float]) -> float:
        guesses = np.array([fitted(evidence[half], stiffness[half], *choice) for half in (1, 0)])
        return float((stiffness * guesses**2 - 2 * evidence * guesses).sum())

    choices = [(length, jitter_about(max(length, 4))) for length in _LENGTHS]
    return fitted(evidence.sum(0), stiffness.sum(0), *min(choices, key=misfit))


def _smooth(evidence: np.ndarray, stiffness: np.ndarray, length: float) -> np.ndarray:
    """Whittaker's smoother. Past the first and last rows with data it stays level, which is safer than going on."""
    seen = np.flatnonzero(stiffness)
    if len(seen) < 5:
        return np.zeros(len(evidence))
    nearest, usual = np.arange(len(evidence)).clip(seen[0], seen[-1]) - seen[0], stiffness[seen].mean()
    evidence, stiffness = evidence[seen[0] : seen[-1] + 1], stiffness[seen[0] : seen[-1] + 1]
    bands = np.outer([6.0, -4.0, 1.0], np.ones(len(evidence)))
    bands[0, [0, 1, -2, -1]], bands[1, [0, -2]] = (1, 5, 5, 1), -2
    bands *= length**4
    bands[0] += stiffness / usual + 1e-9
    return linalg.solveh_banded(bands, evidence / usual, lower=True, check_finite=False)[nearest]
