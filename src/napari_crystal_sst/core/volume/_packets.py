"""The band-limited wave packet transform of a volume.

Each Gaussian packet is cropped out of the volume's spectrum, and inverted on the grid of nodes.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from napari_crystal_sst.core._parallel import CORES, helper, kernel
from napari_crystal_sst.core.volume._plan import Box, Grid

#: The data fade in from a face over so many windows. A hard face would leak each wave into its neighbours.
_FADE = 0.8
#: Windows of padding, which keep opposite faces apart.
_PADDING = 3


def centred(voxels: np.ndarray, scale: float) -> np.ndarray:
    """As float32: less their mean, over a scale, and 0 where they are missing."""
    known = np.isfinite(voxels) if voxels.dtype.kind == "f" else np.True_
    mean = np.mean(voxels if known.all() else voxels[known], dtype=float) if known.any() else 0.0
    # In the volume's own precision: float32 would lose the lattice under a large offset.
    precision = np.result_type(voxels.dtype, np.float32)
    values = np.subtract(voxels, mean, dtype=precision)
    values *= precision.type(1 / scale)
    return (values if known.all() else np.where(known, values, 0)).astype(np.float32, copy=False)


class Spectrum:
    def __init__(self, values: np.ndarray, grid: Grid, sigma: float) -> None:
        """Of `centred` voxels, which it overwrites."""
        self.grid, self._sigma = grid, sigma
        self._nodes = [
            fft.next_fast_len(count + math.ceil(_PADDING * sigma / pitch) - 1, real=True)
            for count, pitch in zip(grid.shape, grid.pitch, strict=True)
        ]
        self._padded = [count * step for count, step in zip(self._nodes, grid.step, strict=True)]
        fades = [_fade(length, _FADE * sigma / side) for length, side in zip(values.shape, grid.voxel, strict=True)]
        values *= fades[0][:, None, None]
        values *= np.outer(fades[1], fades[2])
        self._half = fft.rfftn(values, self._padded, norm="forward", workers=CORES)
        self._shares, self._pitches = zip(*(self._coverage(axis, fade) for axis, fade in enumerate(fades)), strict=True)

    def _coverage(self, axis: int, fade: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share of each node's window that holds data, and the step from one's centroid to the next."""
        grid, sigma = self.grid, self._sigma / self.grid.voxel[axis]
        apart = grid.first[axis] + grid.step[axis] * np.arange(grid.shape[axis])[:, None] - np.arange(len(fade))
        windows = np.exp(-0.5 * (apart / sigma) ** 2) * fade / (math.sqrt(2 * math.pi) * sigma)
        centroids = grid.voxel[axis] * windows @ np.arange(len(fade)) / windows.sum(1)
        return windows.sum(1).astype(np.float32), np.gradient(centroids).astype(np.float32)

    def pitches(self, nodes: np.ndarray) -> np.ndarray:
        """For rows of indices. A phase is that at the window's centroid, so by a face it gains less in a step."""
        return np.stack([along[at] for along, at in zip(self._pitches, nodes.T, strict=True)], 1)

    def covered(self, box: Box) -> np.ndarray:
        deep, down, across = (share[part] for share, part in zip(self._shares, box, strict=True))
        return deep[:, None, None] * np.outer(down, across)

    def packet(self, centre: np.ndarray, boxes: list[Box]) -> list[np.ndarray]:
        """W in some boxes of nodes: the complex amplitude of the waves near a wave vector."""
        (kz, deep), (ky, down), (kx, across) = (self._crop(axis, centre[axis]) for axis in range(3))
        values = np.empty(self._nodes, np.complex64)
        _cut_out(self._half, self._padded[2], kz, ky, kx, deep, down, across, values)
        values = fft.ifft(values, axis=0, norm="forward", overwrite_x=True)
        lines = (
            fft.ifft(values[planes], axis=1, norm="forward", overwrite_x=len(boxes) == 1)[:, rows]
            for planes, rows, _ in boxes
        )
        return [
            fft.ifft(own, norm="forward", overwrite_x=True)[..., box[2]] for own, box in zip(lines, boxes, strict=True)
        ]

    def _crop(self, axis: int, centre: float) -> tuple[np.ndarray, np.ndarray]:
        """Along one axis: the packet's frequency indices as the inverse takes them, and its Gaussian."""
        count, padded, side = self._nodes[axis], self._padded[axis], self.grid.voxel[axis]
        lowest = math.ceil(centre * side * padded - count / 2)
        indices = lowest + (np.arange(count) - lowest) % count
        gaussian = np.exp(-2 * (np.pi * self._sigma * (indices / (padded * side) - centre)) ** 2)
        gaussian = np.where(2 * abs(indices) < padded, gaussian - gaussian.min(), 0)
        to_first_node = np.exp(2j * np.pi * self.grid.first[axis] / padded * indices)
        return indices % padded, (gaussian * to_first_node).astype(np.complex64)


def _fade(length: int, width: float) -> np.ndarray:
    depth = np.minimum(np.arange(length) + 1, np.arange(length, 0, -1)) / width
    return (np.sin(np.pi / 2 * np.minimum(depth, 1)) ** 2).astype(np.float32)


@kernel
def _cut_out(
    half: np.ndarray,
    width: int,
    kz: np.ndarray,
    ky: np.ndarray,
    kx: np.ndarray,
    deep: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    out: np.ndarray,
) -> None:
    """From the half of the spectrum that rfftn keeps."""
    for i in range(len(kz)):
        for j in range(len(ky)):
            row, opposite, weight = half[kz[i], ky[j]], half[-kz[i], -ky[j]], deep[i] * down[j]
            for k in range(len(kx)):
                at = kx[k]
                value = row[np.uintp(at)] if 2 * at <= width else np.conj(opposite[np.uintp(width - at)])
                out[i, j, k] = value * (weight * across[k])


@helper
def advance(w: np.ndarray, i: int, j: int, k: int, axis: int) -> Any:
    """Its angle is the phase that W gains from one node to the next, which stands for Re(∇W / iW)."""
    di, dj, dk = axis == 0, axis == 1, axis == 2
    here, total = w[i, j, k], np.complex64(0)
    if i + di < w.shape[0] and j + dj < w.shape[1] and k + dk < w.shape[2]:
        total += w[i + di, j + dj, k + dk] * np.conj(here)
    if i >= di and j >= dj and k >= dk:
        total += here * np.conj(w[i - di, j - dj, k - dk])
    return total


@helper
def cycles(z: Any) -> Any:
    """Its angle over 2π. Abramowitz and Stegun 4.4.47 is good to 10⁻⁵, and far quicker than libm."""
    f4, x, y = np.float32, abs(z.real), abs(z.imag)
    t = min(x, y) / (max(x, y) + f4(1e-37))
    s = t * t
    angle = t * (f4(0.999866) + s * (f4(-0.3302995) + s * (f4(0.180141) + s * (f4(-0.085133) + s * f4(0.0208351)))))
    angle = f4(np.pi / 2) - angle if y > x else angle
    angle = f4(np.pi) - angle if z.real < 0 else angle
    return (-angle if z.imag < 0 else angle) * f4(0.5 / np.pi)
