"""Fold the pixels into one cell for each domain, and compare the cell with each node's block.

A cell is a table over the fractions of its edges, with a mean of zero.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from napari_crystal_sst.core._grid import scaled
from napari_crystal_sst.core._parallel import helper, in_threads, kernel, strips
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._domains import Domains, advance, mapped, off_lattice

#: A harmonic is kept if its power is this many times that of the noise in it.
_SIGNIFICANT = 5


class Pixels(NamedTuple):
    """The image, as the kernels take it."""

    values: np.ndarray  # NaN where it is not valid
    step: int


class Comparison(NamedTuple):
    """Each is (row, col). Variances are sums over a block, about its own mean."""

    pixels: np.ndarray  # how many are valid
    mean: np.ndarray  # of the image
    cell_mean: np.ndarray
    variance: np.ndarray  # of the image
    cell_variance: np.ndarray
    covariance: np.ndarray


@helper
def block(pixels: Pixels, i: int, j: int, side: int) -> tuple[int, int, int, int]:
    """The first and past-the-last row, and the same columns, of the square of this side round a node."""
    top, left = i * pixels.step - side // 2, j * pixels.step - side // 2
    return max(top, 0), min(top + side, pixels.values.shape[0]), max(left, 0), min(left + side, pixels.values.shape[1])


@helper
def in_table(
    cells: np.ndarray, to_cell: np.ndarray, d: int, place: complex, u: complex, v: complex
) -> tuple[complex, complex, complex]:
    """A place in a table's own entries, kept positive, and its change for a pixel down and for one to the right."""
    size, fraction = cells.shape[1] - 1, mapped(to_cell, d, place)
    down, right = mapped(to_cell, d, advance(u, v, 1, 0)), mapped(to_cell, d, advance(u, v, 0, 1))
    return (off_lattice(fraction) + (32 + 32j)) * size, down * size, right * size


@helper
def look_up(cells: np.ndarray, d: int, u: Any, v: Any) -> tuple[Any, Any, Any]:
    """The cell's value between entries, and its slopes along the table's two axes."""
    last, one = np.uint32(cells.shape[1] - 2), np.uint32(1)
    whole_u, whole_v = np.int32(u), np.int32(v)
    a, b = np.uint32(whole_u) & last, np.uint32(whole_v) & last
    s, t = u - np.float32(whole_u), v - np.float32(whole_v)
    table = np.uint32(d)
    near_slope, far_slope = (
        cells[table, a, b + one] - cells[table, a, b],
        cells[table, a + one, b + one] - cells[table, a + one, b],
    )
    near, far = cells[table, a, b] + t * near_slope, cells[table, a + one, b] + t * far_slope
    return near + s * (far - near), far - near, near_slope + s * (far_slope - near_slope)


def table_size(cell: Lattice) -> int:
    """A power of two, with some three entries to a pixel."""
    return int(np.clip(2 ** math.ceil(math.log2(2.5 * cell.b)), 32, 128))


def orders_of(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The orders (h, k) of a table's ``rfft2``."""
    return fft.fftfreq(size, 1 / size)[:, None], fft.rfftfreq(size, 1 / size)


def fold(pixels: Pixels, domains: Domains, weight: np.ndarray, background: np.ndarray, size: int) -> np.ndarray:
    """(domain, h, k): the harmonics of each domain's mean cell that stand above the noise."""
    count = len(domains.to_cell)

    def fold_rows(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _fold(pixels, domains, weight, background, size, rows.start, rows.stop)

    tables, sums, waves = (
        np.sum(parts, axis=0) for parts in zip(*in_threads(fold_rows, strips(len(weight))), strict=True)
    )
    tables[:, 0] += tables[:, -1]
    tables[:, :, 0] += tables[:, :, -1]
    total, squared_weights, power = (sums.T + 1e-30).reshape(3, count, 1, 1)
    h, k = orders_of(size)
    harmonics = fft.rfft2(tables[:, :-1, :-1]) / (total * _spreading(size))
    u, v = np.einsum("dab,db->ad", domains.to_cell, waves).reshape(2, count, 1, 1) / total
    harmonics *= (abs(h * u + k * v) < 0.5) & (np.maximum(abs(h), k) < size / 2.5) & ((h != 0) | (k != 0))

    each = squared(harmonics)
    periodic = (each * np.where(k > 0, 2, 1)).sum((1, 2), keepdims=True)
    noise = np.maximum(power / total - periodic, 0.02 * power / total) * squared_weights / total**2
    return harmonics * (each > _SIGNIFICANT * noise) * (1 - noise / (each + noise))


@cache
def _spreading(size: int) -> np.ndarray:
    """What is left of each harmonic after sharing between entries, or interpolating them."""
    h, k = orders_of(size)
    return ((np.sinc(h / size) * np.sinc(k / size)) ** 2).astype(np.float32)


def tabulate(harmonics: np.ndarray) -> np.ndarray:
    """The tables for `look_up`. The first row and column are repeated at the end."""
    size = harmonics.shape[1]
    tables = fft.irfft2(harmonics / _spreading(size), (size, size), norm="forward").astype(np.float32)
    return np.pad(tables, ((0, 0), (0, 1), (0, 1)), mode="wrap")


def harmonics_of(tables: np.ndarray) -> np.ndarray:
    """The reverse of `tabulate`."""
    return fft.rfft2(tables[..., :-1, :-1], norm="forward") * _spreading(tables.shape[-1] - 1)


@kernel
def _fold(
    pixels: Pixels, domains: Domains, weight: np.ndarray, background: np.ndarray, size: int, first: int, last: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tables; each domain's sums of the weights, their squares and the power; and its waves, weighted too."""
    image, (label, place, waves, to_cell) = pixels.values, domains
    tables = np.zeros((len(to_cell), size + 1, size + 1), np.float32)
    sums, mean_waves = np.zeros((len(to_cell), 3)), np.zeros((len(to_cell), 2), np.complex128)
    mask, one = np.uint32(size - 1), np.uint32(1)
    for i in range(first, last):
        for j in range(label.shape[1]):
            d, w, level = label[i, j], np.float32(weight[i, j]), np.float32(background[i, j])
            if d < 0 or w <= 0:
                continue
            start, down, right = in_table(tables, to_cell, d, place[i, j], waves[i, j, 0], waves[i, j, 1])
            top, bottom, left, end = block(pixels, i, j, pixels.step)
            table, count, power = np.uint32(d), 0, 0.0
            for row in range(top, bottom):
                at = start + scaled(down, row - i * pixels.step) + scaled(right, left - j * pixels.step)
                u, v = np.float32(at.real), np.float32(at.imag)
                for col in range(left, end):
                    value = image[np.uint32(row), np.uint32(col)] - level
                    if value == value:
                        whole_u, whole_v = np.int32(u), np.int32(v)
                        a, b = np.uint32(whole_u) & mask, np.uint32(whole_v) & mask
                        t, far = v - np.float32(whole_v), w * value * (u - np.float32(whole_u))
                        near = w * value - far
                        tables[table, a, b] += near - near * t
                        tables[table, a, b + one] += near * t
                        tables[table, a + one, b] += far - far * t
                        tables[table, a + one, b + one] += far * t
                        count, power = count + 1, power + value * value
                    u, v = u + np.float32(right.real), v + np.float32(right.imag)
            sums[d, 0] += w * count
            sums[d, 1] += w * w * count
            sums[d, 2] += w * power
            mean_waves[d, 0] += w * count * waves[i, j, 0]
            mean_waves[d, 1] += w * count * waves[i, j, 1]
    return tables, sums, mean_waves


def compare(pixels: Pixels, domains: Domains, harmonics: np.ndarray) -> Comparison:
    """With the nearest entry of a table twice as fine, which is precise enough for this and much faster."""
    count, size, half = harmonics.shape
    finer = np.zeros((count, 2 * size, size + 1), np.complex64)
    finer[:, np.r_[: size // 2, -size // 2 : 0], :half] = harmonics * np.sqrt(
        _spreading(2 * size)[np.r_[: size // 2, -size // 2 : 0], :half]
    )
    cells = tabulate(finer)
    out = np.zeros((6, *domains.label.shape), np.float32)
    in_threads(lambda rows: _compare(pixels, domains, cells, rows.start, rows.stop, out), strips(out.shape[1]))
    return Comparison(*out)


@helper
def _fixed(entries: float) -> Any:
    """In whole 2⁻¹⁶ of an entry."""
    return np.int64(entries * 65536)


@kernel
def _compare(pixels: Pixels, domains: Domains, cells: np.ndarray, first: int, last: int, out: np.ndarray) -> None:
    image, (label, place, waves, to_cell), zero = pixels.values, domains, np.float32(0)
    mask = np.uint64(cells.shape[1] - 2)
    for i in range(first, last):
        for j in range(label.shape[1]):
            d = label[i, j]
            if d < 0:
                continue
            start, down, right = in_table(cells, to_cell, d, place[i, j], waves[i, j, 0], waves[i, j, 1])
            top, bottom, left, end = block(pixels, i, j, pixels.step)
            du, dv = _fixed(right.real), _fixed(right.imag)
            n, f, s, ff, ss, fs = zero, zero, zero, zero, zero, zero
            for row in range(top, bottom):
                at = start + scaled(down, row - i * pixels.step) + scaled(right, left - j * pixels.step)
                u, v = _fixed(at.real + 0.5), _fixed(at.imag + 0.5)
                for col in range(left, end):
                    value = image[np.uint32(row), np.uint32(col)]
                    if value == value:
                        model = cells[np.uint32(d), np.uint64(u >> 16) & mask, np.uint64(v >> 16) & mask]
                        n, f, s = n + np.float32(1), f + value, s + model
                        ff, ss, fs = ff + value * value, ss + model * model, fs + value * model
                    u, v = u + du, v + dv
            if n:
                out[0, i, j], out[1, i, j], out[2, i, j] = n, f / n, s / n
                out[3, i, j], out[4, i, j], out[5, i, j] = (
                    max(ff - f * f / n, 0),
                    max(ss - s * s / n, 0),
                    fs - f * s / n,
                )


@kernel
def block_moments(pixels: Pixels, rows: int, cols: int) -> np.ndarray:
    """(3, row, col): each block's count of valid pixels, their sum, and the sum of their squares."""
    out, lines = np.zeros((3, rows, cols), np.float32), np.empty((3, pixels.values.shape[1]), np.float32)
    for i in range(rows):
        top, bottom, _, _ = block(pixels, i, 0, pixels.step)
        lines[:] = 0
        for row in range(top, bottom):
            for col in range(lines.shape[1]):
                value = pixels.values[row, col]
                known = value if value == value else np.float32(0)
                lines[0, col] += np.float32(value == value)
                lines[1, col] += known
                lines[2, col] += known * known
        for j in range(cols):
            _, _, left, end = block(pixels, i, j, pixels.step)
            for col in range(left, end):
                for part in range(3):
                    out[part, i, j] += lines[part, np.uint32(col)]
    return out
