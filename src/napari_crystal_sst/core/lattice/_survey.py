"""What the transform must know beforehand: the lattice, the waves to follow, the noise, the band and the window."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from napari_crystal_sst._errors import NoLatticeError
from napari_crystal_sst.core.lattice._bravais import Lattice, cross, reciprocal_basis
from napari_crystal_sst.core.lattice._indexing import Indexed, index_lattice, match_lattice
from napari_crystal_sst.core.lattice._patches import FAINT
from napari_crystal_sst.core.lattice._spectrum import Band, RadialSpectrum, frequency_band, radial_spectrum

#: Below this many periods, a packet holds two neighbouring waves at once.
LEAST_WINDOW = 0.8
_ORDERS = np.array([(h, k) for h in range(4) for k in range(-3, 4) if h > 0 or k > 0])


@dataclass(frozen=True)
class Survey:
    lattice: Lattice
    orders: np.ndarray  # (wave, 2): indices (h, k) of the waves to follow, the shortest first
    power: np.ndarray  # (wave,): typical squared amplitude
    noise: float  # variance of the white noise that would give the power found between the peaks
    angle: float  # the commonest orientation
    spectrum: RadialSpectrum
    rival: Lattice | None

    @property
    def waves(self) -> np.ndarray:
        """The wave vectors where Angle is 0."""
        return self.orders @ np.array(reciprocal_basis(self.lattice))

    @property
    def band(self) -> Band:
        return frequency_band(self.spectrum, float(abs(self.waves[0])))

    def window(self, shape: tuple[int, ...]) -> float:
        """The window, in periods, that balances noise (falling as 1/w²) against smoothing (growing as w²)."""
        period = self.lattice.plane_spacing
        # Angle's error in radians at a window of one period; see `_uncertainty` for the formula.
        error = math.sqrt(2**1.5 * self.noise / (64 * math.pi**3 * period**4 * (self.power @ abs(self.waves) ** 2)))
        # Smoothing costs as much where the rotation varies by about a degree over 30 periods.
        window = (error / 1.8e-4) ** 0.25
        return round(max(1.0, min(window, min(shape) / period / 10)), 2)


def survey(
    image: np.ndarray, valid: np.ndarray | None, lattice: str | Lattice, band: tuple[float, float] | None
) -> Survey:
    spectrum = radial_spectrum(image)
    if isinstance(lattice, Lattice):
        found = match_lattice(image, valid, lattice)
    else:
        found = index_lattice(image, valid, spectrum, lattice, band)
    members, bases = found.members[:24], found.bases[:24]
    waves = _ORDERS @ np.array(reciprocal_basis(found.lattice))
    families = np.round(abs(waves) * found.lattice.plane_spacing, 6)
    power = found.patches.wave_power(members[:, None], bases @ _ORDERS.T)
    noise = _noise(found, members, bases)
    # Waves related by symmetry trade places from grain to grain, so each gets its family's power.
    power = np.array([np.median(power[:, families == family].mean(1)) for family in families])
    floor = 9 * noise / found.patches.size**2
    power = np.where(abs(waves) < 0.5, np.maximum(power - floor, 0), 0) / found.patches.binning_loss(abs(waves))
    chosen = _choose(families, power, power > max(FAINT / 2 * power.max(), floor / 2))
    fold = 360 / found.lattice.angle_period
    angle = float(np.angle(np.exp(1j * fold * np.angle(found.bases[:, 0])).sum()) / fold)
    return Survey(found.lattice, _ORDERS[chosen], power[chosen], noise, angle, spectrum, found.rival)


def _noise(found: Indexed, members: np.ndarray, bases: np.ndarray) -> float:
    """Power between the peaks, at about the first ring's wave number."""
    patches = found.patches
    radius = abs(patches.frequencies) * found.lattice.plane_spacing
    near = (radius > 0.75) & (radius < 1.5)
    k, u, v = patches.frequencies[near], bases[:, :1], bases[:, 1:]
    peak = np.rint(cross(k, v) / cross(u, v)) * u + np.rint(cross(u, k) / cross(u, v)) * v
    away = abs(k - peak)
    away = away >= np.median(away, axis=1, keepdims=True)
    between = np.sort(np.where(away, patches.power[members][:, near], np.inf))
    levels = between[np.arange(len(members)), away.sum(1) // 2] / np.log(2)
    # Defects scatter between the peaks too. Leave out the patches that they lift above the quietest.
    return float(levels[levels <= 2 * np.quantile(levels, 0.15)].mean())


def _choose(families: np.ndarray, power: np.ndarray, visible: np.ndarray) -> list[int]:
    """The shortest visible waves that span the lattice, and those that add much at little cost."""
    chosen: list[int] = []
    for family in np.unique(families[visible]):
        more = [*chosen, *np.flatnonzero(families == family)]
        if len(chosen) < 2 or _index(more) < _index(chosen):
            chosen = more
        if _index(chosen) == 1:
            break
    if _index(chosen) == math.inf:
        raise NoLatticeError(
            "The image does not show two families of planes of this cell: check its lengths, which are in pixels."
        )
    weakest, longest = power[chosen].min(), families[chosen].max()
    left = visible & ~np.isin(families, families[chosen])
    # A third wave as short as the others checks every Burgers vector; a much stronger one carries the precision.
    extra = left & (((families < 1.25 * longest) & (power > 0.1 * weakest)) | (power > 2 * weakest))
    extra &= families < 2.1 * longest
    if extra.any():
        chosen += list(np.flatnonzero(families == families[np.argmax(power * extra)]))
    return sorted(chosen, key=lambda i: families[i])


def _index(chosen: list[int]) -> float:
    """How many times sparser than the reciprocal lattice is the one that these waves span."""
    minors = (int(h1 * k2 - h2 * k1) for (h1, k1), (h2, k2) in combinations(_ORDERS[chosen], 2))
    return math.gcd(*minors) or math.inf
