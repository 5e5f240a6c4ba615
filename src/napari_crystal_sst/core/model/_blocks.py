"""The residual over each node's block of pixels, and its amplitude there at some orders of the lattice."""

from typing import NamedTuple

import numpy as np

from napari_crystal_sst.core._grid import scaled
from napari_crystal_sst.core._parallel import helper, in_threads, kernel, strips
from napari_crystal_sst.core.model._cells import Pixels, block, in_table, look_up
from napari_crystal_sst.core.model._domains import Domains, advance

_CIRCLE = np.exp(-2j * np.pi * np.arange(4096) / 4096).astype(np.complex64)


class Envelope(NamedTuple):
    amplitude: np.ndarray  # α
    background: np.ndarray  # c
    explained: np.ndarray  # the share of the image's variance round each node that its cell explains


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


def demodulate(
    pixels: Pixels, domains: Domains, cells: np.ndarray, envelope: Envelope, indices: np.ndarray, turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(order, row, col): each block's residual at each order; and how many of its pixels are valid.

    `indices` are (domain, order, 2), as multiples of the followed waves. A phase of so many `turns` counts as zero.
    """
    shape = domains.label.shape
    residuals, counts = np.zeros((indices.shape[1], *shape), np.complex64), np.zeros(shape, np.float32)
    given = pixels, domains, cells, envelope, np.ascontiguousarray(indices, float), turns.astype(float), _CIRCLE
    in_threads(lambda rows: _demodulate(*given, rows.start, rows.stop, residuals, counts), strips(shape[0]))
    return residuals, counts


@kernel
def _demodulate(
    pixels: Pixels,
    domains: Domains,
    cells: np.ndarray,
    envelope: Envelope,
    indices: np.ndarray,
    turns: np.ndarray,
    circle: np.ndarray,
    first: int,
    last: int,
    out: np.ndarray,
    counts: np.ndarray,
) -> None:
    (label, place, waves, _), step = domains, pixels.step
    residual, across = np.empty((step, step), np.float32), np.empty((2, step), np.float32)
    for i in range(first, last):
        for j in range(label.shape[1]):
            d = label[i, j]
            if d < 0:
                continue
            top, bottom, left, end = block(pixels, i, j, step)
            counts[i, j] = block_residual(pixels, domains, cells, envelope, i, j, residual)
            down, right = advance(waves[i, j, 0], waves[i, j, 1], 1, 0), advance(waves[i, j, 0], waves[i, j, 1], 0, 1)
            start = place[i, j] + (top - i * step) * down + (left - j * step) * right
            for m in range(indices.shape[1]):
                h, k = 4096 * indices[d, m, 0], 4096 * indices[d, m, 1]
                phase, per_row = h * start.real + k * start.imag + 4096 * turns[d, m], h * down.real + k * down.imag
                per_col = h * right.real + k * right.imag
                for col in range(end - left):
                    turn = circle[np.int64(np.rint(col * per_col)) & 4095]
                    across[0, col], across[1, col] = turn.real, turn.imag
                total = np.complex64(0)
                for row in range(bottom - top):
                    real, imag = np.float32(0), np.float32(0)
                    for col in range(end - left):
                        real, imag = (
                            real + residual[row, col] * across[0, col],
                            imag + residual[row, col] * across[1, col],
                        )
                    total += complex(real, imag) * circle[np.int64(np.rint(phase + row * per_row)) & 4095]
                out[m, i, j] = total * (1 / max(counts[i, j], 1))
