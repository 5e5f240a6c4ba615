"""Round Gaussian columns on an image's residual: paint them, move each to its best fit, and measure its shape.

Each column is fitted to the residual that all the others leave, in turn, which converges on their joint fit.
"""

import math
from collections.abc import Callable

import numpy as np

from napari_crystal_sst.core._parallel import CORES, helper, in_threads, kernel

COLUMN = np.dtype([
    ("row", float), ("col", float), ("height", float), ("sigma", float), ("site", np.int32),
    ("start", complex),  # col + i row
    ("expected", float),  # its height, according to the model
    ("usual", float),  # that of its site's columns nearby
    ("is_predicted", bool), ("is_moving", bool), ("is_added", bool),  # by hand
    ("is_settled", bool), ("is_outside", bool),  # in good crystal; where the lattice is only carried on past its rim
    ("position_error", float), ("height_error", float),  # in white noise, were its neighbours known
    ("swelling", float), ("stretch", complex),  # the change of its variance: all round, and along twice a direction
    ("swelling_error", float), ("stretch_error", float),
    ("flattening", float),  # the share of its height that goes with a swelling of 1
    ("curvature", float), ("lean", complex),  # of the image at its top: the mean, and the part along twice a direction
], align=True)  # fmt: skip

#: A column reaches this many σ.
_REACH = 3.3
#: In σ: the longest step, and how far a column is thought to lie from its start. That holds only those lost in noise.
_STEP, _PRIOR = 0.6, 1.5

#: A column is at rest after a step of under this share of its error, or of its σ.
_AT_REST, _FINEST = 0.3, 0.003

Kernel = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]


def in_bands(work: Kernel, residual: np.ndarray, weight: np.ndarray, columns: np.ndarray) -> None:
    """Every second band of rows at once. They share no pixel, so any number of threads gives the same result."""
    height = 2 * (_REACH + _STEP) * columns["sigma"].max(initial=1) + 4
    band = (columns["row"] // height).astype(int) % (2 * CORES)
    for first in (0, 1):
        shares = [np.flatnonzero(band == own) for own in range(first, 2 * CORES, 2)]
        in_threads(lambda some: work(residual, weight, columns, some), shares)


@helper
def _bell(centre: float, sigma: float, length: int, out: np.ndarray) -> tuple[int, int]:
    """Fill `out` with a Gaussian along one axis. Returns its first pixel, and how many lie in the image."""
    first = max(math.ceil(centre - _REACH * sigma), 0)
    count = max(min(math.floor(centre + _REACH * sigma) + 1, length) - first, 0)
    offset, sharpness = first - centre, 0.5 / sigma**2
    value, ratio = math.exp(-sharpness * offset**2), math.exp(-sharpness * (2 * offset + 1))
    decay = math.exp(-2 * sharpness)
    for index in range(count):
        out[index], value, ratio = value, value * ratio, ratio * decay
    return first, count


@helper
def _add(residual: np.ndarray, row: float, col: float, sigma: float, height: float, bells: np.ndarray) -> None:
    top, rows = _bell(row, sigma, residual.shape[0], bells[0])
    left, cols = _bell(col, sigma, residual.shape[1], bells[1])
    for i in range(rows):
        line, factor = residual[top + i, left:], np.float32(height * bells[0, i])
        for j in range(cols):
            line[j] += factor * bells[1, j]


@kernel
def subtract(residual: np.ndarray, weight: np.ndarray, columns: np.ndarray, some: np.ndarray) -> None:
    bells = np.empty((2, max(residual.shape)), np.float32)
    for index in some:
        column = columns[index]
        _add(residual, column.row, column.col, column.sigma, -column.height, bells)


@kernel
def improve(residual: np.ndarray, weight: np.ndarray, columns: np.ndarray, some: np.ndarray) -> None:
    """One Gauss-Newton step on each moving column's height and place."""
    bells, zero = np.empty((2, max(residual.shape)), np.float32), np.float32(0)
    for index in some:
        column = columns[index]
        if not column.is_moving:
            continue
        row, col, sigma, height = column.row, column.col, column.sigma, column.height
        top, rows = _bell(row, sigma, residual.shape[0], bells[0])
        left, cols = _bell(col, sigma, residual.shape[1], bells[1])
        # The normal equations for the height h, and for the shifts x and y times height / σ².
        pull_h, pull_x, pull_y, hh, hx, hy, xx, xy, yy = 0.0, 0.0, 0.0, 1e-9, 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(rows):
            line, weights, g, y = residual[top + i, left:], weight[top + i, left:], bells[0, i], top + i - row
            r, rx, w, wx, wxx, first = zero, zero, zero, zero, zero, np.float32(left - col)
            for j in range(cols):
                x, share = first + np.float32(j), weights[j] * bells[1, j]
                pull, stiffness = share * line[j], share * bells[1, j]
                r, rx, w, wx, wxx = r + pull, rx + pull * x, w + stiffness, wx + stiffness * x, wxx + stiffness * x * x
            pull_h, pull_x, pull_y = pull_h + g * r, pull_x + g * rx, pull_y + g * r * y
            hh, hx, hy = hh + g * g * w, hx + g * g * wx, hy + g * g * w * y
            xx, xy, yy = xx + g * g * wxx, xy + g * g * wx * y, yy + g * g * w * y * y
        to_pixels = sigma**2 / max(height, 0.25 * column.expected)
        prior = (to_pixels / (_PRIOR * sigma)) ** 2
        pull_x += prior * (column.start.real - col) / to_pixels - pull_h * hx / hh
        pull_y += prior * (column.start.imag - row) / to_pixels - pull_h * hy / hh
        xx, xy, yy = xx + prior - hx * hx / hh, xy - hx * hy / hh, yy + prior - hy * hy / hh
        determinant = xx * yy - xy * xy
        right, down = (yy * pull_x - xy * pull_y) / determinant, (xx * pull_y - xy * pull_x) / determinant
        caution = 1 / max(to_pixels * math.hypot(right, down) / (_STEP * sigma), 1.0)
        column.height = max(
            height + (pull_h - caution * (hx * right + hy * down)) / (hh + 0.05 / column.expected**2), 0.0
        )
        column.row, column.col = row + caution * down * to_pixels, col + caution * right * to_pixels
        column.position_error = to_pixels * math.sqrt((xx + yy) / (2 * determinant))
        column.height_error = math.sqrt(
            (1 + (yy * hx * hx - 2 * xy * hx * hy + xx * hy * hy) / (determinant * hh)) / hh
        )
        change = math.hypot(
            to_pixels * math.hypot(right, down) / sigma, (column.height - height) * to_pixels / sigma**2
        )
        column.is_moving = change > max(_AT_REST * column.position_error / sigma, _FINEST)
        _add(residual, row, col, sigma, height, bells)
        _add(residual, column.row, column.col, sigma, -column.height, bells)


@kernel
def measure_shapes(residual: np.ndarray, weight: np.ndarray, columns: np.ndarray, some: np.ndarray) -> None:
    """One step on each column's covariance, which is not taken here: its place is surer for a shape that is held."""
    bells, zero = np.empty((2, max(residual.shape)), np.float32), np.float32(0)
    for index in some:
        column = columns[index]
        top, rows = _bell(column.row, column.sigma, residual.shape[0], bells[0])
        left, cols = _bell(column.col, column.sigma, residual.shape[1], bells[1])
        unit = np.float32(1 / (math.sqrt(2) * column.sigma))
        r, rr, along, across, w, wr, wrr = zero, zero, zero, zero, np.float32(1e-20), zero, zero
        for i in range(rows):
            line, weights, first = residual[top + i, left:], weight[top + i, left:], np.float32(left - column.col)
            y = np.float32(column.row - top - i) * unit
            for j in range(cols):
                x, g = (first + np.float32(j)) * unit, bells[0, i] * bells[1, j]
                radius, pull, stiffness = x * x + y * y, weights[j] * g * line[j], weights[j] * g * g
                r, rr, along, across = (
                    r + pull,
                    rr + pull * radius,
                    along + pull * (x * x - y * y),
                    across + pull * x * y,
                )
                w, wr, wrr = w + stiffness, wr + stiffness * radius, wrr + stiffness * radius * radius
        height = max(column.height, 0.25 * column.expected)
        column.swelling = (rr - r * wr / w) / (wrr - wr * wr / w + 1e-20) / height
        column.swelling_error, column.flattening = 1 / math.sqrt(abs(wrr - wr * wr / w) + 1e-20) / height, wr / w
        column.stretch = complex(along, 2 * across) * (2 / (wrr + 1e-20) / height)
        column.stretch_error = math.sqrt(2 / (wrr + 1e-20)) / height


def widened(sigma: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The σ of a Gaussian whose variance, seen through a window of this σ, seems to be greater by a share."""
    change = change.clip(-1.5, 1.5)
    return sigma * np.sqrt((2 + change) / (2 - change))
