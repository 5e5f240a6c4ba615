"""Which lattice a volume shows.

The bumps of the radial spectrum suggest a first shell. Patches, which mostly see one grain each, then have their peaks
on that shell indexed as each structure, and vote.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_crystal_sst.core._parallel import in_threads
from napari_crystal_sst.core.volume._indexing import BUMPS, Template, index
from napari_crystal_sst.core.volume._packets import centred
from napari_crystal_sst.core.volume._plan import Box, Triple
from napari_crystal_sst.core.volume._structures import Crystal, VolumeLattice

#: Gives the voxels in a box, with NaN where they are missing.
Reader = Callable[[Box], np.ndarray]

#: The radial spectrum is of tiles of this many voxels, and of at most so many along an axis. Patches lie in the best.
_TILE, _MOST_TILES, _BEST_TILES = 128, 4, 3
#: Its bins are this share of a wave number wide, and a tile must hold so many periods.
_BIN, _FEWEST_PERIODS = 0.02, 3.5
#: Noise raises a bin by up to this many times its standard deviation.
_BY_CHANCE = 3
#: So many bumps are tried. One with longer waves than a lattice's is tried if it has this share of that one's power.
_MOST_SHELLS, _FAINTEST = 4, 0.05
#: A patch's σ in periods: the second is for heavy noise. It reaches so many σ, and sees this range about the shell.
_PATCHES, _REACH, _SHELL = (1.75, 3.5), 2.7, (0.78, 1.27)
#: The evidence for a lattice: the energy of its waves along their weakest axis, over that of a place between them.
#: Glasses give up to 14.
_NEEDED = 25
#: Another structure is reported if it explains so many times more of a patch, with so many times that evidence.
_FAR_BETTER, _SURE = 2.3, 4
#: fcc's share of the two scores is 0.22 with no {200}, and 0.7 with a full one.
_HALF_SEEN = 0.38
#: The ratios c/a that are tried. Between them they reach from beryllium's to cadmium's.
_C_OVER_A = (1.6, 1.83)
#: In periods: the narrowest window that parts the first shell's waves. It widens until a wave has this SNR.
LEAST_WINDOW, _CLEAR = 1.25, 36


class Survey(NamedTuple):
    lattice: VolumeLattice
    window: float  # σ in periods of the first shell
    evidence: float
    scale: float = 1  # see `Plan`
    other: str = ""  # a structure that some patches fit far better


class _Patch(NamedTuple):
    bumps: np.ndarray  # see `index`
    values: np.ndarray  # the spectrum at each, about the patch's middle
    energy: float  # of the whole shell, in the units of a bump's
    cells: float  # how many waves the patch tells apart on it
    noise: float  # the usual energy of one
    window_volume: float  # σ³, in periods


def survey(read: Reader, shape: tuple[int, ...], voxel: Triple, kinds: Sequence[str]) -> tuple[Survey | None, float]:
    """And the wave number of the strongest bump, or 0 if there is none."""
    tiles = list(_boxes(tuple(slice(0, n) for n in shape), [_TILE] * 3, _MOST_TILES, 1))
    spectra = [_radial_excess(read(tile), voxel) for tile in tiles]
    numbers, scale = spectra[0][0], max(spread for _, _, spread in spectra)
    excess = np.array([power * (spread / scale) ** 2 for _, power, spread in spectra])
    total = excess.sum(0)
    peaks = np.flatnonzero((total == ndimage.maximum_filter1d(total, 7)) & (total > 0))
    peaks = peaks[np.argsort(-total[peaks])][:_MOST_SHELLS]
    for sigma in _PATCHES:
        found, shell = None, None
        for peak in peaks:
            is_lower = shell is not None and numbers[peak] < 0.85 * numbers[shell]
            if shell is None or (is_lower and total[peak] > _FAINTEST * total[shell]):
                best = [tiles[n] for n in np.argsort(-excess[:, peak])[:_BEST_TILES]]
                patches = _patches(lambda box: centred(read(box), scale), best, shape, voxel, numbers[peak], sigma)
                if (voted := _vote(patches, numbers[peak], kinds)).evidence >= _NEEDED:
                    found, shell = voted._replace(scale=scale), peak
        if found is not None:
            break
    return found, float(numbers[peaks[0]]) if len(peaks) else 0.0


def _boxes(within: Box, sides: Sequence[int], most: int, overlap: float, shape: Sequence[int] = ()) -> Iterator[Box]:
    """Spread evenly. Where one does not fit, it may reach out as far as a `shape` goes."""
    along = []
    for part, side, whole in zip(within, sides, shape or [part.stop for part in within], strict=True):
        side, length = min(side, whole), part.stop - part.start
        count = min(most, 1 + math.ceil(max(length - side, 0) * overlap / side - 0.2))
        starts = np.linspace(0, length - side, count) if count > 1 else np.array([(length - side) / 2])
        along.append([slice(at, at + side) for at in np.rint(part.start + starts).astype(int).clip(0, whole - side)])
    return product(*along)


def _wave_numbers(shape: Sequence[int], voxel: Triple) -> tuple[np.ndarray, ...]:
    """Of rfftn's result."""
    along = [fft.fftfreq(shape[0], voxel[0]), fft.fftfreq(shape[1], voxel[1]), fft.rfftfreq(shape[2], voxel[2])]
    return np.ix_(*(numbers.astype(np.float32) for numbers in along))


def _windowed(values: np.ndarray, windows: Sequence[np.ndarray]) -> np.ndarray:
    values *= windows[0][:, None, None].astype(np.float32)
    values *= np.outer(windows[1], windows[2]).astype(np.float32)
    return fft.rfftn(values, norm="forward")


def _spread(voxels: np.ndarray) -> float:
    some = voxels[::3, ::3, ::3].astype(float)
    some = some[np.isfinite(some)]
    return float(some.std()) if len(some) and some.std() > 0 else np.finfo(np.float32).tiny.item()


def _radial_excess(voxels: np.ndarray, voxel: Triple) -> tuple[np.ndarray, np.ndarray, float]:
    """Wave numbers, the power at each that stands over the background, and the voxels' spread."""
    spectrum = _windowed(
        centred(voxels, scale := _spread(voxels)), [np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in voxels.shape]
    )
    lowest = _FEWEST_PERIODS / max(np.multiply(voxels.shape, voxel))
    count, (kz, ky, kx) = max(math.ceil(math.log(0.5 / lowest) / _BIN), 1), _wave_numbers(voxels.shape, voxel)
    squares = np.maximum((kz**2 + ky**2 + kx**2) / np.float32(lowest**2), np.float32(0.5))
    bins = (np.log(squares) * np.float32(0.5 / _BIN) + 1).clip(0, count + 1).astype(np.intp).ravel()
    power, places = (
        ndimage.gaussian_filter1d(np.bincount(bins, weights, count + 2)[1:-1].astype(float), 1.5)
        for weights in ((spectrum.real**2 + spectrum.imag**2).ravel(), None)
    )
    numbers, level = lowest * np.exp(_BIN * (np.arange(count) + 0.5)), np.log(power / (places + 1e-9) + 1e-300)
    # A weak shell on a falling background is no maximum until that is levelled.
    trend = ndimage.gaussian_filter1d(level, 0.15 / _BIN, mode="nearest")
    background = trend + ndimage.grey_opening(level - trend, round(0.6 / _BIN), mode="nearest")
    by_chance = np.exp(background) * (1 + _BY_CHANCE / np.sqrt(places + 1e-9))
    return numbers, np.maximum(np.exp(level) - by_chance, 0) * numbers**3, scale


def _patches(
    read: Reader, tiles: list[Box], shape: tuple[int, ...], voxel: Triple, radius: float, sigma: float
) -> list[_Patch]:
    sides = [
        min(fft.next_fast_len(round(2 * _REACH * sigma / radius / side), True), n)
        for side, n in zip(voxel, shape, strict=True)
    ]
    sigmas = np.minimum(sigma / radius / np.array(voxel), np.array(sides) / (1.6 * _REACH))
    windows = [np.exp(-0.5 * ((np.arange(n) - (n - 1) / 2) / own) ** 2) for n, own in zip(sides, sigmas, strict=True)]
    kz, ky, kx = _wave_numbers(sides, voxel)
    lengths = np.sqrt(kz**2 + ky**2 + kx**2) / radius
    on_shell = (lengths > _SHELL[0]) & (lengths < _SHELL[1]) & ((kx > 0) | (ky > 0) | ((ky == 0) & (kz > 0)))
    at = np.argwhere(on_shell)
    at[:, :2] = (at[:, :2] + np.array(sides[:2]) // 2) % sides[:2] - np.array(sides[:2]) // 2
    bins_of_a_bump = float(np.prod(np.array(sides) / (2 * math.sqrt(math.pi) * sigmas)))
    around = np.vstack([np.zeros((1, 3), int), np.eye(3, dtype=int), -np.eye(3, dtype=int)])[:, None] + at
    around = np.where(around[..., 2:] < 0, -around, around)
    around = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), lengths.shape, mode=("wrap", "wrap", "clip"))

    def patch(box: Box) -> _Patch:
        spectrum = _windowed(read(box), windows).ravel()[around]
        power = abs(spectrum).astype(float) ** 2 + 1e-60
        peaks = np.flatnonzero(power[0] > power[1:].max(0))
        peaks = peaks[np.argsort(-power[0, peaks])[:BUMPS]]
        middle, after, before = np.log(power[0, peaks]), np.log(power[1:4, peaks]), np.log(power[4:, peaks])
        offsets = (after - before) / (2 * (2 * middle - after - before))  # exact for a Gaussian
        bumps, values = np.zeros((BUMPS, 4)), np.zeros(BUMPS, complex)
        bumps[: len(peaks), :3] = (at[peaks] + offsets.T) / np.multiply(sides, voxel) / radius
        bumps[: len(peaks), 3] = np.exp(middle + ((after - before) * offsets).sum(0) / 4)
        values[: len(peaks)] = spectrum[0, peaks] * np.exp(1j * np.pi * at[peaks] @ (1 - 1 / np.array(sides)))
        order, noise = np.argsort(-bumps[:, 3]), float(np.median(power[0])) / math.log(2)
        energy, cells = power[0].sum() / bins_of_a_bump, len(at) / bins_of_a_bump
        return _Patch(bumps[order], values[order], energy, cells, noise, float(np.prod(sigmas * voxel * radius)))

    boxes = [box for tile in tiles for box in _boxes(tile, sides, 3 if len(tiles) > 1 else 4, 1.6, shape)]
    return in_threads(patch, boxes) if len(at) else []


class _Fit(NamedTuple):
    """Of one structure to each patch."""

    crystal: Crystal
    maps: np.ndarray
    energies: np.ndarray
    score: (
        np.ndarray
    )  # the share of the shell's energy that its waves explain, with the amplitudes that they should have
    evidence: np.ndarray


def _fit(patches: list[_Patch], crystal: Crystal) -> _Fit:
    template, bumps = Template.of(crystal), np.array([patch.bumps for patch in patches])
    whole, cells = np.array([(patch.energy, patch.cells) for patch in patches]).T
    bumps[..., 3] /= whole[:, None]
    maps, energies, _ = index(bumps, template)
    score = (np.sqrt(energies) @ template.amplitudes) ** 2 / (template.amplitudes**2).sum()
    weakest = np.linalg.eigvalsh(np.einsum("pw,wa,wb->pab", energies, template.waves, template.waves))[:, 0]
    return _Fit(crystal, maps, energies, score, weakest * cells / np.maximum(1 - energies.sum(1), 0.05))


def _vote(patches: list[_Patch], radius: float, kinds: Sequence[str]) -> Survey:
    tried = [VolumeLattice(kind, 1, c) for kind in kinds for c in (_C_OVER_A if kind == "hcp" else [1])]
    if not patches:
        return Survey(tried[0], LEAST_WINDOW, 0)
    fits = [_fit(patches, Crystal(lattice)) for lattice in tried]
    best = max(fits, key=lambda fit: (fit.score**2).sum())
    weights, kind = best.score**2 * np.minimum(best.evidence / _NEEDED, 1) ** 4 + 1e-30, best.crystal.lattice.kind
    if kind in ("fcc", "diamond") and {"fcc", "diamond"} <= set(kinds):
        fcc, diamond = (fits[tried.index(VolumeLattice(own, 1, 1))] for own in ("fcc", "diamond"))
        kind = "fcc" if _is_fcc(fcc, diamond, np.average(_quartets(patches, best), weights=weights)) else "diamond"
    # The stretch in the crystal's own axes.
    stretch = weights @ (1 / np.linalg.norm(best.maps, axis=1)) / weights.sum() * best.crystal.radius / radius
    a, c = (stretch[:2].mean(), stretch[2] * best.crystal.lattice.c) if kind == "hcp" else [stretch.mean()] * 2
    clarity = [
        energies.mean() * patch.energy / patch.noise / patch.window_volume
        for patch, energies in zip(patches, best.energies, strict=True)
    ]
    snr = math.exp(np.average(np.log(np.maximum(clarity, 1e-3)), weights=weights))  # in a window of one period
    window = max(LEAST_WINDOW, (_CLEAR / snr) ** (1 / 3))
    return Survey(VolumeLattice(kind, float(a), float(c)), window, float(best.evidence.max()), other=_other(fits, best))


def _is_fcc(fcc: _Fit, diamond: _Fit, quartet: float) -> bool:
    """Diamond lacks {200}, which a blur hides in fcc too. The phases then tell, unless a wedge hides a {111}."""
    with_200, without = (fcc.score**2).sum(), (diamond.score**2).sum()
    return bool(quartet + 2 * (with_200 / (with_200 + without + 1e-30) - _HALF_SEEN) > 0)


def _other(fits: list[_Fit], best: _Fit) -> str:
    for fit in fits:
        kinds = {fit.crystal.lattice.kind, best.crystal.lattice.kind}
        is_better = (fit.score > np.maximum(_FAR_BETTER * best.score, best.score.max() / 2)) & (
            fit.evidence > _SURE * _NEEDED
        )
        if is_better.any() and len(kinds) > 1 and kinds != {"fcc", "diamond"}:
            return fit.crystal.lattice.kind
    return ""


def _quartets(patches: list[_Patch], fit: _Fit) -> np.ndarray:
    """The cosine of the summed phases of four {111} waves that close: 1 in fcc and −1 in diamond, however blurred."""
    closing = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / fit.crystal.radius
    cosines = []
    for patch, turn in zip(patches, fit.maps, strict=True):
        both, values = np.vstack([patch.bumps[:, :3], -patch.bumps[:, :3]]), np.r_[patch.values, patch.values.conj()]
        apart = np.linalg.norm((closing @ turn.T)[:, None] - both, axis=-1)
        cosines.append(np.cos(np.angle(values[apart.argmin(1)]).sum()) * (apart.min(1).max() < 0.15))
    return np.array(cosines)
