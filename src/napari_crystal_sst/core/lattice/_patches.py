"""Local spectra, which see one grain each, and their Bragg peaks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_crystal_sst.core._grid import block_mean
from napari_crystal_sst.core._parallel import in_threads, strips
from napari_crystal_sst.core.lattice._spectrum import squared

_PEAKS = 10
#: Peaks weaker than this share of the strongest are left to the wider view of `_reflections`.
FAINT = 0.006
#: Power over the ring's speckle. Chance can give the first, so patches must agree; the second is beyond it.
_SIGNIFICANT, CERTAIN = 12, 30
#: With fewer periods than this across a patch, its peaks leave little room between them.
_FEW_PERIODS = 6.5


class Peaks(NamedTuple):
    """Each is (patch, peak), the strongest first, and 0 where a patch has fewer peaks."""

    waves: np.ndarray
    power: np.ndarray
    significance: np.ndarray  # power over the ring's speckle


@dataclass(frozen=True)
class Patches:
    """Power spectra of square patches, for kx >= 0, with zero frequency in the middle row."""

    power: np.ndarray  # (patch, ky, kx); white noise gives its variance
    size: int  # side of a patch, in pixels
    binning: int
    centres: np.ndarray  # (patch,), as col + i row
    periods: float  # of the wave that is sought, across a patch

    @classmethod
    def cut(
        cls, image: np.ndarray, valid: np.ndarray | None, wave_number: float, periods: float, most: int
    ) -> "Patches":
        """At most `most` patches, each `periods` waves wide, spread evenly over the valid pixels."""
        binning = max(1, min(int(1 / (7 * wave_number)), min(image.shape) // 32))
        image = block_mean(image, binning)
        side = min(fft.next_fast_len(round(periods / wave_number / binning), real=True), *image.shape)
        stride = max(side / 3, np.sqrt(image.size / most)) if valid is None else side / 4
        starts = (np.linspace(0, n - side, round((n - side) / stride) + 1).astype(int) for n in image.shape)
        tops, lefts = (axis.ravel() for axis in np.meshgrid(*starts, indexing="ij"))
        if valid is not None:
            inside = block_mean(valid.astype(np.float32), binning)
            cover = sliding_window_view(inside, (side, side))[..., 2::4, 2::4][tops, lefts].mean((1, 2))
            best = np.flatnonzero(cover >= 0.8 * cover.max())
            best = best[np.linspace(0, len(best) - 1, min(most, len(best))).astype(int)]
            tops, lefts = tops[best], lefts[best]

        hann = np.sin(np.pi * (np.arange(side, dtype=np.float32) + 0.5) / side) ** 2
        reach = min((side - 1) // 2, int(3.1 * wave_number * side * binning) + 3)
        window = np.outer(hann, hann) * np.float32(binning / (hann @ hann))
        power = np.empty((len(tops), 2 * reach + 1, reach + 1), np.float32)

        def transform(some: slice) -> None:
            patches = sliding_window_view(image, (side, side))[tops[some], lefts[some]]
            patches -= patches.mean((1, 2), keepdims=True)
            patches *= window
            spectra = fft.fft(fft.rfft(patches)[:, :, : reach + 1], axis=1, overwrite_x=True)
            power[some] = squared(spectra)[:, -np.arange(-reach, reach + 1)]  # y is up

        in_threads(transform, strips(len(tops), max(1, 2**17 // side**2)))
        centres = (lefts + 1j * tops + side * (0.5 + 0.5j)) * binning
        power += np.float32(1e-12 * power.max() + 1e-30)
        return cls(power, side * binning, binning, centres, wave_number * side * binning)

    @property
    def reach(self) -> int:
        return self.power.shape[2] - 1

    @cached_property
    def frequencies(self) -> np.ndarray:
        """The wave vector of each entry of a spectrum."""
        ky, kx = np.ogrid[-self.reach : self.reach + 1, : self.reach + 1]
        return (kx + 1j * ky) / self.size

    def at(self, patch: np.ndarray, ky: np.ndarray, kx: np.ndarray) -> np.ndarray:
        """Power at whole frequencies on either side of the origin."""
        sign = np.where(kx < 0, -1, 1)
        rows = np.clip(sign * ky + self.reach, 0, 2 * self.reach)
        return self.power[patch, rows, np.minimum(sign * kx, self.reach)]

    def wave_power(self, patch: np.ndarray, waves: np.ndarray) -> np.ndarray:
        """Squared amplitude of the waves: the power in the 3 × 3 frequencies round each, which Hann's peak fills."""
        ky, kx = (np.rint(part * self.size).astype(int) for part in (waves.imag, waves.real))
        total = sum(self.at(patch, ky + i, kx + j) for i in (-1, 0, 1) for j in (-1, 0, 1))
        return np.where(np.maximum(abs(ky), abs(kx)) < self.reach, total / self.size**2, 0)

    def binning_loss(self, wave_number: float | np.ndarray) -> np.ndarray:
        """The share of a wave's power that binning leaves."""
        return (np.sinc(wave_number * self.binning) / np.sinc(wave_number)) ** 2

    def _ring_floor(self) -> tuple[np.ndarray, np.ndarray]:
        """Each frequency's ring, and each ring's speckle power: an amorphous halo raises it, Bragg peaks do not."""
        rings = np.rint(np.abs(self.frequencies) * self.size).astype(int)
        radii = np.arange(rings.max() + 1)
        circle = np.minimum(radii, self.reach)[:, None] * np.exp(1j * np.pi * (np.arange(40) / 40 - 0.49))
        samples = self.power[:, np.rint(circle.imag).astype(int) + self.reach, np.rint(circle.real).astype(int)]
        # In a field of a few periods the peaks fill most of their ring, and leave only the dips between them.
        rank = np.full(len(radii), 16) if self.periods > _FEW_PERIODS else (2 * radii - 6).clip(2, 16)
        floor = np.log(
            np.take_along_axis(np.sort(samples), rank[None, :, None], 2)[..., 0] / -np.log(1 - (rank + 1) / 41)
        )
        floor[:, 1:-1] = np.maximum(floor[:, 1:-1], (floor[:, :-2] + floor[:, 1:-1] + floor[:, 2:]) / 3)
        return rings, np.exp(floor)

    def _streak_floor(self) -> np.ndarray:
        """(patch, 2): the power all along the ky axis and the kx axis, where the levels of scan lines put theirs."""
        axes = np.stack([self.power[:, self.reach :, 0], self.power[:, self.reach]], 1)
        return np.sort(axes)[..., round(0.4 * self.reach)] / -np.log(0.6) * (self.periods > _FEW_PERIODS)

    def peaks(self, lowest: float) -> Peaks:
        """The strongest peaks from wave number `lowest` up."""
        (rings, of_rings), of_streaks = self._ring_floor(), self._streak_floor()

        def floor(patch: np.ndarray, waves: np.ndarray) -> np.ndarray:
            on_streak = of_streaks[patch] * (abs(np.c_[waves.real, waves.imag]) * self.size < 1.5)
            return np.maximum(of_rings[patch, np.rint(abs(waves) * self.size).astype(int)], on_streak.max(1))

        searched = (rings >= max(4, round(lowest * self.size))) & (rings < self.reach)
        power = self.power * searched
        least = np.maximum(FAINT / 10 * power.max((1, 2)), 1e-7 * self.power.max((1, 2)))
        patch, row, kx = np.unravel_index(np.flatnonzero(power > least[:, None, None]), power.shape)
        clear = power[patch, row, kx] > _SIGNIFICANT * of_rings[patch, rings[row, kx]]
        patch, row, kx = patch[clear], row[clear], kx[clear]
        ky, power = row - self.reach, self.power[patch, row, kx]

        dy, dx = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
        around = self.at(patch, ky + dy, kx + dx)
        keep = (power >= around.max(0)) & ((kx > 0) | (ky > 0))
        patch, ky, kx, power, around = patch[keep], ky[keep], kx[keep], power[keep], np.log(around[:, keep])
        # Scan lines and edges make streaks, which do not fall away along the radius as a peak does.
        outward = 3 * (kx + 1j * ky) / np.hypot(kx, ky)
        dy, dx = np.rint(outward.imag).astype(int), np.rint(outward.real).astype(int)
        sharp = power > 4 * np.maximum(self.at(patch, ky + dy, kx + dx), self.at(patch, ky - dy, kx - dx))
        waves = (kx + vertex(*around[3:6]) + 1j * (ky + vertex(*around[1::3]))) / self.size

        order = np.lexsort((-power, patch))
        order = order[(sharp & (power > _SIGNIFICANT * floor(patch, waves)))[order]]
        patch, waves, power = patch[order], waves[order], power[order]
        rank = np.arange(len(patch)) - np.searchsorted(patch, patch)
        keep = (rank < _PEAKS) & (power >= FAINT * power[np.arange(len(patch)) - rank])
        significance = power / floor(patch, waves)
        found = Peaks(*(np.zeros((len(self.power), _PEAKS), dtype) for dtype in (complex, float, float)))
        for table, values in zip(found, (waves, power, significance), strict=True):
            table[patch[keep], rank[keep]] = values[keep]
        return found


def vertex(before: np.ndarray, peak: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Offset of the top of the parabola through three points."""
    return 0.5 * (after - before) / np.maximum(2 * peak - before - after, 1e-6)
