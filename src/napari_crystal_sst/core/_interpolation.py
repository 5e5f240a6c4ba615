"""From the nodes to the pixels. Positions are in nodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.core._grid import norm
from napari_crystal_sst.core._parallel import helper, in_threads, kernel, strips

#: (power of t, tap), from the third power down.
_B_SPLINE = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]]) / 6
#: A seam's course depends on the nodes within so many steps.
_MARGIN = 4


def _taps(positions: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The four nodes round each position, and their cubic B-spline weights."""
    first = np.floor(positions)
    weights = np.vander(positions - first, 4) @ _B_SPLINE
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


def smooth_rows(values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> Callable[[slice], np.ndarray]:
    """`smooth_pixels`, some of the rows at a time."""
    values = np.ascontiguousarray(values, np.float32)
    (row, down), across = _taps(rows, values.shape[0]), _taps(cols, values.shape[1])

    def paint(some: slice) -> np.ndarray:
        out = np.empty((len(row[some]), len(cols)), np.float32)
        _spline(values, row[some], down[some], *across, out)
        return out

    return paint


def linear_pixels(values: np.ndarray, rows: np.ndarray, cols: np.ndarray, period: float = 0) -> np.ndarray:
    """Bilinear interpolation. With a period it is circular."""
    values = np.ascontiguousarray(values, np.float32)
    out = np.empty((len(rows), len(cols)), np.float32)
    (row, down), across = _pairs(rows, values.shape[0]), _pairs(cols, values.shape[1])
    in_threads(lambda s: _linear(values, row[s], down[s], *across, np.float32(period), out[s]), strips(len(rows)))
    return out


def label_pixels(labels: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """The nearest node's label, with smooth outlines. Positions must rise."""
    # A block of a large image needs few of its nodes.
    near = [slice(max(int(at[0]) - _MARGIN, 0), int(at[-1]) + _MARGIN + 1) for at in (rows, cols)]
    labels, rows, cols = labels[*near], rows - near[0].start, cols - near[1].start
    down, across = (
        np.rint(at).clip(0, n - 1).astype(np.intp) for at, n in zip((rows, cols), labels.shape, strict=True)
    )
    pixels = np.ascontiguousarray(labels.astype(np.int32)[:, across]).take(down, axis=0)
    seams = Seams.of(labels, 0.5, rows, cols)
    pixels.reshape(-1)[seams.pixels] = labels.ravel()[seams.nodes[:, 0]]
    return pixels


@kernel
def _spline(
    values: np.ndarray, row: np.ndarray, down: np.ndarray, col: np.ndarray, across: np.ndarray, out: np.ndarray
) -> None:
    """Along the rows first, so that the many pixels are sums of whole lines. Positions must rise."""
    lines, held = np.empty((4, len(col)), np.float32), np.full(4, -1)
    for i in range(len(row)):
        for tap in range(4):
            node, line = row[i, tap], lines[row[i, tap] % 4]
            if held[node % 4] != node:
                held[node % 4] = node
                for j in range(len(col)):
                    total = np.float32(0)
                    for other in range(4):
                        total += across[j, other] * values[node, col[j, other]]
                    line[j] = total
        a, b, c, d, result = (
            lines[row[i, 0] % 4],
            lines[row[i, 1] % 4],
            lines[row[i, 2] % 4],
            lines[row[i, 3] % 4],
            out[i],
        )
        of_a, of_b, of_c, of_d = down[i, 0], down[i, 1], down[i, 2], down[i, 3]
        for j in range(len(col)):
            result[j] = of_a * a[j] + of_b * b[j] + of_c * c[j] + of_d * d[j]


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
    start, slope, held = np.empty(len(col), np.float32), np.empty(len(col), np.float32), -1
    for i in range(len(row)):
        if held != row[i]:
            held = int(row[i])
            above, below = values[held], values[held + 1]
            for j in range(len(col)):
                before, after = col[j], col[j] + np.uint32(1)
                start[j] = above[before] + across[j] * _step(above[after] - above[before], period)
                end = below[before] + across[j] * _step(below[after] - below[before], period)
                slope[j] = _step(end - start[j], period)
        result, share = out[i], down[i]
        for j in range(len(col)):
            result[j] = start[j] + share * slope[j]
        for j in range(len(col) if period else 0):
            angle = result[j] - period * np.floor(result[j] / period)
            result[j] = angle if 0 <= angle < period else np.float32(0)


@helper
def _step(change: Any, period: float) -> Any:
    return change - period * np.rint(change / period) if period else change


class Seams(NamedTuple):
    """The pixels between nodes that lie on either side of a jump. Each takes the values of one side alone."""

    pixels: np.ndarray  # (pixel,): flat indices
    nodes: np.ndarray  # (pixel, 4): flat indices, the one with most weight first
    weights: np.ndarray  # (pixel, 4)

    @classmethod
    def of(cls, sides: np.ndarray, jump: float, rows: np.ndarray, cols: np.ndarray) -> "Seams":
        """Nodes are on one side if their complex `sides` differ by less than `jump`. Positions must rise."""
        sides = np.ascontiguousarray(sides, np.complex64)
        (row, down), (col, across) = _pairs(rows, sides.shape[0]), _pairs(cols, sides.shape[1])
        tops, lefts = (np.searchsorted(first, np.arange(n)) for first, n in zip((row, col), sides.shape, strict=True))
        top, bottom = int(row.min(initial=len(sides))), int(row.max(initial=0)) + 2
        left, right = int(col.min(initial=sides.shape[1])), int(col.max(initial=0)) + 2
        near = sides[top:bottom, left:right]
        below, beside = abs(near[1:] - near[:-1]) > jump, abs(near[:, 1:] - near[:, :-1]) > jump
        squares = np.argwhere(below[:, :-1] | below[:, 1:] | beside[:-1] | beside[1:]) + np.array([top, left])
        count = np.diff(tops)[squares[:, 0]] @ np.diff(lefts)[squares[:, 1]]
        seams = cls(np.empty(count, np.int64), np.empty((count, 4), np.int64), np.empty((count, 4), np.float32))
        _divide(seams, np.ascontiguousarray(squares), sides, float(jump), tops, lefts, down, across)
        return seams

    def mend(self, pixels: np.ndarray, values: np.ndarray, period: float = 0) -> np.ndarray:
        _mend(self, np.ascontiguousarray(values, np.float32).ravel(), np.float32(period), pixels.reshape(-1))
        return pixels


#: A square's corners, and the 6 × 6 nodes round it, as (row, col) from its first corner.
_CORNERS, _AROUND = np.mgrid[:2, :2].reshape(2, -1).T, np.mgrid[-2:4, -2:4].reshape(2, -1).T
#: (node, corner): a Gaussian round each corner.
_BELLS = np.exp(-0.5 * ((_AROUND[:, None] - _CORNERS) ** 2).sum(-1) / 1.1**2) / (2 * np.pi * 1.1**2)


@helper
def _sides_of(
    i: int, j: int, sides: np.ndarray, jump: float, corners: np.ndarray, same: np.ndarray, shares: np.ndarray
) -> None:
    """For each corner of a square: its flat index, which corners are on its side, and that side's share round each."""
    rows, cols = sides.shape
    for a in range(4):
        own, corners[a] = sides[i + a // 2, j + a % 2], (i + a // 2) * cols + j + a % 2
        for b in range(4):
            same[a, b], shares[a, b] = norm(sides[i + b // 2, j + b % 2] - own) <= jump**2, 0
        for k in range(len(_AROUND)):
            other = sides[min(max(i + _AROUND[k, 0], 0), rows - 1), min(max(j + _AROUND[k, 1], 0), cols - 1)]
            if norm(other - own) <= jump**2:
                for b in range(4):
                    shares[a, b] += _BELLS[k, b]


@kernel
def _divide(
    seams: Seams,
    squares: np.ndarray,
    sides: np.ndarray,
    jump: float,
    tops: np.ndarray,
    lefts: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
) -> None:
    """Give each pixel of each square to the corner whose side has the greatest share of the nodes round about."""
    (pixels, nodes, weights), index = seams, 0
    corners, same, shares = np.empty(4, np.int64), np.empty((4, 4)), np.empty((4, 4))
    for n in range(len(squares)):
        _sides_of(squares[n, 0], squares[n, 1], sides, jump, corners, same, shares)
        for row in range(tops[squares[n, 0]], tops[squares[n, 0] + 1]):
            for col in range(lefts[squares[n, 1]], lefts[squares[n, 1] + 1]):
                y, x = 0.001 + 0.998 * down[row], 0.001 + 0.998 * across[col]
                near, best, most, total = ((1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x), 0, -1.0, 0.0
                for a in range(4):
                    claim = near[0] * shares[a, 0] + near[1] * shares[a, 1] + near[2] * shares[a, 2]
                    claim += near[3] * shares[a, 3] + 0.02 * near[a]
                    if claim > most:
                        best, most = a, claim
                for b in range(4):
                    total += near[b] * same[best, b]
                for k in range(4):
                    b = (best + k) & 3
                    nodes[index, k], weights[index, k] = corners[b], near[b] * same[best, b] / total
                pixels[index], index = row * len(across) + col, index + 1


@kernel
def _mend(seams: Seams, values: np.ndarray, period: float, out: np.ndarray) -> None:
    pixels, nodes, weights = seams
    for index, pixel in enumerate(pixels):
        first = value = values[nodes[index, 0]]
        for k in range(1, 4):
            value += weights[index, k] * _step(values[nodes[index, k]] - first, period)
        if period:
            value -= period * np.floor(value / period)
        out[pixel] = value if not period or 0 <= value < period else 0
