"""The model's pixels: the cell laid out along φ, with its amplitude α and its background c."""

import numpy as np

from napari_crystal_sst.core._grid import blur, local_mean
from napari_crystal_sst.core._parallel import in_threads, kernel, strips
from napari_crystal_sst.core.model._blocks import Envelope, block_residual
from napari_crystal_sst.core.model._cells import Pixels, block, compare, look_up
from napari_crystal_sst.core.model._domains import Domains, advance
from napari_crystal_sst.core.model._fit import Model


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
