"""The coarse grid of nodes on which the transform lives (the paper's B), and the way back to pixels.

Node (i, j) sits on pixel (i * step, j * step). Positions passed here are in nodes.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._parallel import in_threads, kernel, strips


def wrap(angle: np.ndarray, period: float) -> np.ndarray:
    """The equivalent of a difference of angles that is nearest to zero."""
    return angle - period * np.rint(angle / period)


def block_mean(image: np.ndarray, size: int) -> np.ndarray:
    """Means of whole size × size blocks."""
    if size == 1:
        return image
    rows, cols = image.shape[0] // size, image.shape[1] // size
    down = image[: rows * size, : cols * size].reshape(rows, size, -1).sum(1)
    return np.asarray(sum(down[:, i::size] for i in range(size))) / np.float32(size**2)


def node_pixels(shape: tuple[int, ...], nodes: tuple[int, ...], step: int) -> tuple[np.ndarray, np.ndarray]:
    """The pixel row of each row of nodes, and the column of each column. The last may lie just past the image."""
    rows, cols = (np.minimum(np.arange(count) * step, length - 1) for count, length in zip(nodes, shape, strict=True))
    return rows, cols


def blur(values: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter(values, sigma, mode="constant", truncate=3)


def local_mean(values: np.ndarray, weight: np.ndarray, sigma: float) -> np.ndarray:
    """Gaussian-weighted mean of the values that count; 0 where none is near."""
    weight = weight.astype(np.float32)
    return blur(values * weight, sigma) / np.maximum(blur(weight, sigma), np.float32(1e-30))


def slope_squared(values: np.ndarray, period: float = 0) -> np.ndarray:
    """|∇|² per node, from the steps on both sides, so that a jump marks the two nodes beside it."""
    total = np.zeros(values.shape, np.float32)
    for out, field in ((total, values), (total.T, values.T)):
        change = field[1:] - field[:-1]
        half = abs(wrap(change, period) if period else change) ** 2 / 2
        out[1:] += half
        out[:-1] += half
        out[[0, -1]] += half[[0, -1]]
    return total


def within(mask: np.ndarray, radius: float) -> np.ndarray:
    """The nodes at most `radius` from the mask."""
    if mask.all() or not mask.any():
        return mask
    return ndimage.distance_transform_edt(~mask) <= radius


def without_small(mask: np.ndarray, least: float) -> np.ndarray:
    labels, _ = ndimage.label(mask)
    return mask & (np.bincount(labels.ravel()) >= least)[labels]


def on_circles(values: np.ndarray, centres: np.ndarray, radius: float | np.ndarray, points: int = 24) -> np.ndarray:
    """(circle, point): the nearest nodes' values on circles about `centres`, which are (row, col)."""
    circle = np.reshape(radius, (-1, 1)) * np.exp(2j * np.pi * np.arange(points) / points)
    rows = np.rint(centres[:, :1] + circle.imag).clip(0, values.shape[0] - 1).astype(int)
    cols = np.rint(centres[:, 1:] + circle.real).clip(0, values.shape[1] - 1).astype(int)
    return values[rows, cols]


def _taps(positions: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The four nodes round each position, and their cubic B-spline weights."""
    first = np.floor(positions)
    t = (positions - first)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, -3 * t**3 + 3 * t**2 + 3 * t + 1, t**3]) / 6
    return np.clip(first[:, None] + np.arange(-1, 3), 0, nodes - 1).astype(np.uint32), weights.astype(np.float32)


def _pairs(positions: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The node before each position, and the distance from it."""
    first = np.clip(np.floor(positions), 0, nodes - 2)
    return first.astype(np.uint32), np.clip(positions - first, 0, 1).astype(np.float32)


def smooth_pixels(values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """A cubic B-spline of the nodes: smooth, and within their range."""
    values = np.ascontiguousarray(values, np.float32)
    out = np.empty((len(rows), len(cols)), np.float32)
    (row, down), across = _taps(rows, values.shape[0]), _taps(cols, values.shape[1])
    in_threads(lambda s: _spline(values, row[s], down[s], *across, out[s]), strips(len(rows)))
    return out


def linear_pixels(values: np.ndarray, rows: np.ndarray, cols: np.ndarray, period: float = 0) -> np.ndarray:
    """Bilinear interpolation. With a period it is circular, and keeps the jump between two grains sharp."""
    values = np.ascontiguousarray(values, np.float32)
    out = np.empty((len(rows), len(cols)), np.float32)
    (row, down), across = _pairs(rows, values.shape[0]), _pairs(cols, values.shape[1])
    in_threads(lambda s: _linear(values, row[s], down[s], *across, np.float32(period), out[s]), strips(len(rows)))
    return out


def label_pixels(labels: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """The label with the most B-spline weight, which rounds off the grid's staircase."""
    labels = np.ascontiguousarray(labels, np.int32)
    out = np.empty((len(rows), len(cols)), np.int32)
    (row, down), across = _taps(rows, labels.shape[0]), _taps(cols, labels.shape[1])
    in_threads(lambda s: _majority(labels, row[s], down[s], *across, out[s]), strips(len(rows)))
    return out


@kernel
def _spline(
    values: np.ndarray, row: np.ndarray, down: np.ndarray, col: np.ndarray, across: np.ndarray, out: np.ndarray
) -> None:
    line = np.empty(values.shape[1], np.float32)
    for i in range(len(row)):
        line[:] = 0
        for tap in range(4):
            for j in range(len(line)):
                line[j] += down[i, tap] * values[row[i, tap], j]
        for j in range(len(col)):
            total = np.float32(0)
            for tap in range(4):
                total += across[j, tap] * line[col[j, tap]]
            out[i, j] = total


@kernel
def _linear(
    values: np.ndarray,
    row: np.ndarray,
    down: np.ndarray,
    col: np.ndarray,
    across: np.ndarray,
    period: float,
    out: np.ndarray,
) -> None:
    start, slope = np.empty(values.shape[1], np.float32), np.empty(values.shape[1], np.float32)
    for i in range(len(row)):
        for j in range(len(start)):
            start[j] = values[row[i], j] + down[i] * _step(values[row[i] + 1, j] - values[row[i], j], period, down[i])
        for j in range(len(start) - 1):
            slope[j] = start[j + 1] - start[j]
        if period == 0:
            for j in range(len(col)):
                out[i, j] = start[col[j]] + across[j] * slope[col[j]]
            continue
        for j in range(len(col)):
            angle = start[col[j]] + across[j] * _step(slope[col[j]], period, across[j])
            angle -= period * np.floor(angle / period)
            out[i, j] = angle if 0 <= angle < period else 0


@kernel
def _step(change: Any, period: float, t: float) -> Any:
    """The mean slope up to `t` between two nodes. No lattice has the angles in the middle of a jump of 15°."""
    if period == 0:
        return change
    change -= period * np.rint(change / period)
    if abs(change) > 15:
        return change / t if t > 0.5 else np.float32(0)
    return change


@kernel
def _majority(
    labels: np.ndarray, row: np.ndarray, down: np.ndarray, col: np.ndarray, across: np.ndarray, out: np.ndarray
) -> None:
    plain = np.empty(labels.shape[1], np.int32)  # the label of a column's four nodes, or -1 where they differ
    names, votes = np.empty(16, np.int32), np.empty(16, np.float32)
    for i in range(len(row)):
        for j in range(len(plain)):
            first = labels[row[i, 0], j]
            same = labels[row[i, 1], j] == first and labels[row[i, 2], j] == first and labels[row[i, 3], j] == first
            plain[j] = first if same else -1
        for j in range(len(col)):
            first = plain[col[j, 0]]
            if first >= 0 and plain[col[j, 1]] == first and plain[col[j, 2]] == first and plain[col[j, 3]] == first:
                out[i, j] = first
                continue
            count = best = 0
            for a in range(4):
                for b in range(4):
                    names[count], votes[count], n = labels[row[i, a], col[j, b]], 0, 0
                    while names[n] != names[count]:
                        n += 1
                    votes[n] += down[i, a] * across[j, b]
                    if votes[n] > votes[best]:
                        best = n
                    if n == count:
                        count += 1
            out[i, j] = names[best]
