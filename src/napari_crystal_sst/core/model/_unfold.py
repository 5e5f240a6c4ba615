"""The model's pixels: the cell laid out along φ, with its amplitude α and its background c."""

from typing import NamedTuple

import numpy as np

from napari_crystal_sst.core._grid import blur, local_mean, scaled
from napari_crystal_sst.core._parallel import helper, in_threads, kernel, strips
from napari_crystal_sst.core.model._cells import Pixels, block, compare, in_table, look_up
from napari_crystal_sst.core.model._domains import Domains, advance
from napari_crystal_sst.core.model._fit import Model


class Envelope(NamedTuple):
    amplitude: np.ndarray  # α
    background: np.ndarray  # c
    explained: np.ndarray  # the share of the image's variance round each node that its cell explains


def find_envelope(model: Model) -> Envelope:
    compared, weight = compare(model.pixels, model.domains, model.harmonics), model.say
    amplitude = blur(compared.covariance * weight, 1.2 * model.width) / (
        blur(compared.cell_variance * weight, 1.2 * model.width) + np.float32(1e-30)
    )
    levels = compared.mean - amplitude * compared.cell_mean
    background = local_mean(levels, compared.pixels * weight, 1.2 * model.width)
    # A second pass follows the illumination up to an edge, where a one-sided mean lags behind it.
    background += local_mean(levels - background, compared.pixels * weight, 1.2 * model.width)
    parts = compared.covariance, compared.variance, compared.cell_variance
    shared, own, of_cell = (blur(part, 1.2 * model.width) + np.float32(1e-20) for part in parts)
    return Envelope(amplitude, background, (shared / own).clip(0) * (shared / of_cell))


@helper
def block_residual(
    pixels: Pixels, domains: Domains, cells: np.ndarray, envelope: Envelope, i: int, j: int, out: np.ndarray
) -> int:
    """Fill `out` with the image less the model over a node's block, 0 where it is not valid, and count the rest."""
    (label, place, waves, to_cell), step, count = domains, pixels.step, 0
    image, d, amplitude, level = pixels.values, label[i, j], envelope.amplitude[i, j], envelope.background
    top, bottom, left, end = block(pixels, i, j, step)
    start, down, right = in_table(cells, to_cell, d, place[i, j], waves[i, j, 0], waves[i, j, 1])
    above, below, before, after = (
        max(i - 1, 0),
        min(i + 1, len(label) - 1),
        max(j - 1, 0),
        min(j + 1, label.shape[1] - 1),
    )
    per_row = (level[below, j] - level[above, j]) / np.float32((below - above) * step)
    per_col = (level[i, after] - level[i, before]) / np.float32((after - before) * step)
    for row in range(top, bottom):
        at = start + scaled(down, row - i * step) + scaled(right, left - j * step)
        u, v = np.float32(at.real), np.float32(at.imag)
        background = np.float32(level[i, j] + (row - i * step) * per_row + (left - j * step) * per_col)
        for col in range(left, end):
            value = image[np.uint32(row), np.uint32(col)] - background - amplitude * look_up(cells, d, u, v)[0]
            out[np.uint32(row - top), np.uint32(col - left)] = value if value == value else 0
            count += value == value
            u, v, background = u + np.float32(right.real), v + np.float32(right.imag), background + per_col
    return count


def residual_pixels(model: Model, domains: Domains, envelope: Envelope, nodes: np.ndarray) -> np.ndarray:
    """The image less the model over the blocks of these nodes, and 0 elsewhere."""
    out = np.zeros(model.pixels.values.shape, np.float32)
    shown = domains._replace(label=np.where(nodes, domains.label, np.int32(-1)))
    in_threads(
        lambda s: _residual_rows(model.pixels, shown, model.cells, envelope, s.start, s.stop, out), strips(len(nodes))
    )
    return out


@kernel
def _residual_rows(
    pixels: Pixels, domains: Domains, cells: np.ndarray, envelope: Envelope, first: int, last: int, out: np.ndarray
) -> None:
    residual = np.empty((pixels.step, pixels.step), np.float32)
    for i in range(first, last):
        for j in range(domains.label.shape[1]):
            if domains.label[i, j] >= 0:
                block_residual(pixels, domains, cells, envelope, i, j, residual)
                top, bottom, left, end = block(pixels, i, j, pixels.step)
                for row in range(bottom - top):
                    for col in range(end - left):
                        out[np.uint32(top + row), np.uint32(left + col)] = residual[row, col]


@kernel
def cell_pixels(
    cells: np.ndarray,
    label: np.ndarray,
    fraction: np.ndarray,
    basis: np.ndarray,
    step: int,
    rows: np.ndarray,
    cols: np.ndarray,
) -> np.ndarray:
    """S(φ) at any rows and columns, given each node's place in the true cell and its reciprocal basis."""
    out, size = np.zeros((len(rows), len(cols)), np.float32), cells.shape[1] - 1
    for a, row in enumerate(rows):
        i = min(int((row + step // 2) / step), label.shape[0] - 1)
        for b, col in enumerate(cols):
            j = min(int((col + step // 2) / step), label.shape[1] - 1)
            if label[i, j] >= 0:
                at = fraction[i, j] + advance(basis[0, i, j], basis[1, i, j], row - i * step, col - j * step) + (8 + 8j)
                out[a, b] = look_up(cells, label[i, j], np.float32(at.real * size), np.float32(at.imag * size))[0]
    return out
