"""The band-limited wave packet transform (paper, section 3.2).

Each Gaussian packet is cropped out of the image's spectrum and inverted on the grid of nodes.
The inverse runs down the columns once, then along the rows strip by strip, so that little is held at a time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, sparse

from napari_crystal_sst.core._grid import block_mean, distance_up_to, local_mean, node_pixels, scaled
from napari_crystal_sst.core._interpolation import smooth_rows
from napari_crystal_sst.core._parallel import CORES, in_threads, kernel, strips
from napari_crystal_sst.core.lattice._spectrum import rfft2_of
from napari_crystal_sst.core.transform._plan import Plan

#: The data fade in from an edge over so many windows, and at most so many periods. A hard edge would leak each wave
#: into its neighbours.
_FADE, _LONGEST_FADE = 1.2, 2.2
#: Packets are cropped at this many σ.
_CROP = 4
#: The window counts as nil beyond so many σ.
_TAIL = 6
#: The window's moments, as their orders in (row, col): 1, x, y, xx, xy, yy.
_ORDERS = ((0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0))


@dataclass(frozen=True)
class Spectrum:
    """The Fourier transform of an image that is detrended, faded at its edges and padded."""

    values: np.ndarray  # as from rfft2
    weight: np.ndarray | tuple[np.ndarray, np.ndarray]  # the fade, or its factors down and across
    shape: tuple[int, ...]  # of the image
    padded: tuple[int, int]
    nodes: tuple[int, int]
    step: int


def image_spectrum(image: np.ndarray, valid: np.ndarray | None, plan: Plan) -> Spectrum:
    margin = math.ceil(3 * plan.sigma / plan.step)
    nodes = plan.nodes(image.shape)
    rows, cols = (fft.next_fast_len(n + margin, real=True) * plan.step for n in nodes)
    width = min(_FADE * plan.window, _LONGEST_FADE) * plan.period
    down, across = (_fade(np.minimum(np.arange(n) + 1, np.arange(n, 0, -1)) / width) for n in image.shape)
    weight: np.ndarray | tuple[np.ndarray, np.ndarray] = down, across
    if valid is not None:
        weight, depth = np.outer(down, across) * valid, distance_up_to(~valid, math.ceil(width))
        is_fading = valid & (depth < width)
        weight[is_fading] *= _fade(depth[is_fading] / width)
    trend = _trend(image, valid, plan)

    def faded(rows: slice) -> np.ndarray:
        part = trend(rows)
        np.subtract(image[rows], part, out=part)
        part *= weight[rows] if isinstance(weight, np.ndarray) else down[rows, None] * across
        return part

    return Spectrum(rfft2_of(faded, (rows, cols), len(image)), weight, image.shape, (rows, cols), nodes, plan.step)


def _fade(depth: np.ndarray) -> np.ndarray:
    return np.sin(np.float32(np.pi / 2) * np.minimum(depth, 1, dtype=np.float32)) ** 2


def _trend(image: np.ndarray, valid: np.ndarray | None, plan: Plan) -> Callable[[slice], np.ndarray]:
    """The illumination on some rows. It matters only at edges, where it would become a step."""
    size = max(2, round(plan.period))
    weight = block_mean(valid.astype(np.float32), size) if valid is not None else 1
    means = block_mean(image if valid is None else image * valid, size) / np.maximum(weight, np.float32(1e-6))
    weight, means = np.pad(np.broadcast_to(weight, means.shape), 3), np.pad(means, 3)
    trend = local_mean(means, weight, 1.5)
    trend += local_mean(means - trend, weight, 1.5)  # a one-sided mean lags behind a slope
    rows, cols = ((np.arange(n) - (size - 1) / 2) / size + 3 for n in image.shape)
    return smooth_rows(trend, rows, cols)


class Packets:
    """The coefficients W of packets with these centres and spatial σ, and if asked their gradients."""

    def __init__(self, spectrum: Spectrum, centres: np.ndarray, sigma: float, gradient: bool) -> None:
        self._spectrum, self._gradient = spectrum, gradient
        height, width = spectrum.padded
        # Rows run down, so a wave that points up has a negative row frequency.
        ky, dy, down = _crop(-centres.imag, height, spectrum.step, sigma)
        kx, self._dx, across = _crop(centres.real, width, spectrum.step, sigma)
        # The carrier that cropping takes out of W, at each node.
        self._carriers = [
            np.exp(2j * np.pi * np.outer(k[:, 0] * spectrum.step / n, np.arange(nodes))).astype(np.complex64)
            for k, n, nodes in zip((ky, kx), spectrum.padded, spectrum.nodes, strict=True)
        ]
        down /= height * width
        ky, kx = ky % height, kx % width

        def invert_columns(packet: int) -> None:
            columns = self._columns[packet]
            _cut_out(spectrum.values, width, ky[packet], kx[packet], down[packet], across[packet], dy[packet], columns)
            columns[:] = fft.ifft(columns, axis=1, norm="forward", overwrite_x=True)

        self._columns = np.zeros((len(centres), 1 + gradient, height // spectrum.step, across.shape[1]), np.complex64)
        in_threads(invert_columns, range(len(centres)))

    def strips(self) -> list[slice]:
        """Rows of nodes in pieces that fit the processor's cache."""
        rows, cols = self._spectrum.nodes
        return strips(rows, max(1, min(-(-rows // CORES), 40_000 // (len(self._columns) * cols))))

    def on(self, rows: slice) -> np.ndarray:
        """(packet, part, row, col), without the carrier. The parts are W, then ∇W/2πi less the carrier's, y first."""
        columns = self._columns[:, :, rows]
        count, parts, height, cropped = columns.shape
        width = self._spectrum.padded[1] // self._spectrum.step
        out = np.zeros((count, parts + self._gradient, height, width), np.complex64)
        out[:, :parts, :, :cropped] = columns
        if self._gradient:
            np.multiply(columns[:, 0], self._dx[:, None], out=out[:, 2, :, :cropped])
        return fft.ifft(out, norm="forward", overwrite_x=True)

    def phases(self, coefficients: np.ndarray, rows: slice, packets: np.ndarray) -> np.ndarray:
        """The phase of W in cycles, given `on(rows)` and a packet for each (wave, row, col), as `wave_bumps` has."""
        down, across = self._carriers
        values = _picked(coefficients, packets, np.ascontiguousarray(down[:, rows]), across)
        return np.arctan2(values[1], values[0]) * np.float32(0.5 / np.pi)


@kernel
def _picked(coefficients: np.ndarray, packets: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    out = np.empty((2, *packets.shape), np.float32)
    for k, i, j in np.ndindex(packets.shape):
        p = abs(packets[k, i, j]) - 1
        value = coefficients[p, 0, i, j] * down[p, i] * across[p, j]
        out[0, k, i, j], out[1, k, i, j] = value.real, value.imag * np.sign(packets[k, i, j])
    return out


def _crop(centres: np.ndarray, length: int, step: int, sigma: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along one axis: each packet's frequency indices, their offsets from its centre, and its Gaussian."""
    count = min(length // step, 2 * math.ceil(_CROP * length / (2 * math.pi * sigma)) + 1)
    indices = np.rint(centres * length - (count - 1) / 2).astype(int)[:, None] + np.arange(count)
    offsets = (indices / length - centres[:, None]).astype(np.float32)
    return indices, offsets, np.exp(-2 * (np.float32(np.pi * sigma) * offsets) ** 2)


@kernel
def _cut_out(
    half: np.ndarray,
    width: int,
    ky: np.ndarray,
    kx: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    dy: np.ndarray,
    out: np.ndarray,
) -> None:
    """A packet from the half of the spectrum that rfft2 keeps; and its slope along y, if `out` has room for that."""
    for i in range(len(ky)):
        row, opposite = half[ky[i]], half[-ky[i]]
        for j in range(len(kx)):
            value = row[kx[j]] if kx[j] <= width // 2 else np.conj(opposite[width - kx[j]])
            out[0, i, j] = scaled(value, down[i] * across[j])
        for j in range(len(kx) if len(out) > 1 else 0):
            out[1, i, j] = scaled(out[0, i, j], -dy[i])


def coverage(spectrum: Spectrum, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The share of each node's window that holds data, and the matrix (xx, xy, yy) that undoes the loss.

    A window cut by an edge is narrower, and its local wave vector falls short of the true one, counted from
    the packet's centre, by the ratio of the variances.
    """
    axes = zip(spectrum.nodes, spectrum.shape, strict=True)
    down, across = (_moments(nodes, spectrum.step, length, sigma) for nodes, length in axes)
    if isinstance(spectrum.weight, tuple):
        ys, xs = ([m @ w for m in ms] for ms, w in zip((down, across), spectrum.weight, strict=True))
        share, x, y, xx, xy, yy = (np.outer(ys[i], xs[j]) for i, j in _ORDERS)
    else:
        partial = in_threads(lambda moment: moment @ spectrum.weight, down)
        share, x, y, xx, xy, yy = ((across[j] @ partial[i].T).T for i, j in _ORDERS)
    scale = 1 / np.maximum(share, np.float32(1e-4))
    x, y = x * scale, y * scale
    xx, xy, yy = xx * scale - x * x, x * y - xy * scale, yy * scale - y * y  # xy changes sign: y is up
    xx, yy = np.maximum(xx, 0.15), np.maximum(yy, 0.15)
    xy = np.clip(xy, -0.7 * np.sqrt(xx * yy), 0.7 * np.sqrt(xx * yy))
    return share, np.stack([yy, -xy, xx]) / (xx * yy - xy * xy)


def stand_ins(spectrum: Spectrum) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """The nodes at which the data are fading out, and the nearest node to each at which they are not."""
    rows, cols = node_pixels(spectrum.shape, spectrum.nodes, spectrum.step)
    if isinstance(spectrum.weight, tuple):
        down, across = (np.flatnonzero(fade[at] >= 0.8) for fade, at in zip(spectrum.weight, (rows, cols), strict=True))
        faded = np.full(spectrum.nodes, bool(len(down) and len(across)))
        faded[np.ix_(down, across)] = False
        row, col = np.nonzero(faded)
        return (row, col), (row.clip(*down[[0, -1]]), col.clip(*across[[0, -1]])) if len(row) else (row, col)
    faded = spectrum.weight[np.ix_(rows, cols)] < 0.8
    faded &= not faded.all()
    nearest = ndimage.distance_transform_edt(faded, return_distances=False, return_indices=True)
    return np.nonzero(faded), (nearest[0][faded], nearest[1][faded])


def _moments(nodes: int, step: int, length: int, sigma: float) -> list[sparse.csr_array]:
    """Banded matrices from pixels to nodes for the window's moments of order 0, 1 and 2, in units of σ."""
    offsets = np.arange(-math.floor(_TAIL * sigma), math.floor(_TAIL * sigma) + 1)
    t, pixels = offsets / sigma, step * np.arange(nodes)[:, None] + offsets
    gaussian = np.exp(-0.5 * t**2) / (math.sqrt(2 * math.pi) * sigma)
    inside, starts = (pixels >= 0) & (pixels < length), len(offsets) * np.arange(nodes + 1)
    places = pixels.clip(0, length - 1).ravel(), starts
    bands = ((inside * (gaussian * t**n).astype(np.float32)).ravel() for n in range(3))
    return [sparse.csr_array((band, *places), (nodes, length)) for band in bands]
