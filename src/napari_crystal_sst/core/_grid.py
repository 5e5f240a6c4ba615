"""The coarse grid of nodes on which the transform lives (the paper's B).

Node (i, j) sits on pixel (i * step, j * step). Positions passed here are in nodes.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from napari_crystal_sst.core._parallel import helper, kernel


def wrap(angle: np.ndarray | float, period: float) -> np.ndarray:
    """The equivalent of a difference of angles that is nearest to zero."""
    return angle - period * np.rint(angle / period)


def soft_step(value: Any, threshold: Any) -> Any:
    """Near 0 below a threshold, ½ on it and near 1 above. Four fifths of the rise lie within 15 % of it."""
    return 1 / (1 + np.minimum(threshold / np.maximum(value, 1e-20), 10) ** 16)


@helper
def norm(z: complex) -> float:
    """|z|², without the root that `abs` takes."""
    return z.real * z.real + z.imag * z.imag


@helper
def scaled(z: complex, factor: float) -> complex:
    """z times a real number, which numba would first make complex."""
    return complex(z.real * factor, z.imag * factor)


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
    """A Gaussian blur of real values, with zeros outside. On grids this small it is five times faster than scipy's."""
    return _blur(np.ascontiguousarray(values, np.float32), _bell(sigma))


@lru_cache(64)
def _bell(sigma: float) -> np.ndarray:
    taps = np.exp(-0.5 * (np.arange(math.ceil(3 * sigma) + 1) / sigma) ** 2)
    return (taps / (2 * taps.sum() - 1)).astype(np.float32)


@kernel
def _blur(values: np.ndarray, taps: np.ndarray) -> np.ndarray:
    (rows, cols), reach = values.shape, len(taps) - 1
    out, line = np.zeros((rows, cols), np.float32), np.empty(cols + 2 * reach, np.float32)
    for i in range(rows):
        line[:] = 0
        inner, result = line[reach:], out[i]
        for m in range(max(i - reach, 0), min(i + reach + 1, rows)):
            tap, source = taps[abs(m - i)], values[m]
            for j in range(cols):
                inner[j] += tap * source[j]
        for n in range(2 * reach + 1):
            tap, source = taps[abs(n - reach)], line[n:]
            for j in range(cols):
                result[j] += tap * source[j]
    return out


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


@kernel
def distance_up_to(mask: np.ndarray, reach: int) -> np.ndarray:
    """The distance to the mask, or `reach` where it is more. That bound makes it several times faster than scipy's."""
    rows, cols = mask.shape
    along_row, squares = np.empty(cols, np.int32), np.full((rows, cols), reach**2, np.int32)
    for row in range(rows):
        if not mask[row].any():
            continue
        gap = reach
        for j in range(cols):
            along_row[j] = gap = 0 if mask[row, j] else min(gap + 1, reach)
        for j in range(cols - 1, -1, -1):
            gap = min(gap + 1, along_row[j])
            along_row[j] = gap**2
        for i in range(max(row - reach, 0), min(row + reach + 1, rows)):
            least, down = squares[i], (i - row) ** 2
            for j in range(cols):
                least[j] = min(least[j], np.int32(along_row[j] + down))
    return np.sqrt(squares.astype(np.float32))


def within(mask: np.ndarray, radius: float) -> np.ndarray:
    """The nodes at most `radius` from the mask."""
    if mask.all() or not mask.any():
        return mask
    return distance_up_to(np.ascontiguousarray(mask), int(radius) + 1) <= radius


def closed(mask: np.ndarray, radius: float) -> np.ndarray:
    """With its gaps of up to twice `radius` filled."""
    margin = math.ceil(radius) + 1  # a gap at the image's edge goes on past it
    padded = np.pad(mask, margin, "edge")
    return ~within(~within(padded, radius), radius + 0.5)[margin:-margin, margin:-margin]


def without_small(mask: np.ndarray, least: float) -> np.ndarray:
    labels, _ = ndimage.label(mask)
    return mask & (np.bincount(labels.ravel()) >= least)[labels]


def connected(count: int, pairs: np.ndarray) -> list[np.ndarray]:
    """The indices of each group of items that these pairs of them connect."""
    if not len(pairs):
        return list(np.arange(count)[:, None])
    labels = csgraph.connected_components(
        sparse.coo_array((np.ones(len(pairs)), pairs.T), (count, count)), directed=False
    )[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def clusters(points: np.ndarray, reach: float) -> list[np.ndarray]:
    """The indices of each group of points that steps of up to `reach` connect."""
    return connected(len(points), KDTree(points).query_pairs(reach, output_type="ndarray"))


def at_points(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Between the nodes, at points that are col + i row."""
    return ndimage.map_coordinates(values, [points.imag, points.real], order=1, mode="nearest")
