"""What the transform must know beforehand: the lattice, the waves to follow, the noise, the band and the window."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from napari_crystal_sst._errors import NoLatticeError
from napari_crystal_sst.core.lattice._bravais import (
    ELASTIC,
    FREEDOM,
    Basis,
    Lattice,
    classify,
    cross,
    from_reciprocal,
    idealize,
    reciprocal_basis,
    settings,
)
from napari_crystal_sst.core.lattice._domain_cells import half_orders, of_one_variant
from napari_crystal_sst.core.lattice._indexing import SAME_KIND, SCAN_DISTORTION, Indexed, index_lattices, match_lattice
from napari_crystal_sst.core.lattice._patches import CERTAIN, FAINT
from napari_crystal_sst.core.lattice._reflections import Reflections, find_reflections
from napari_crystal_sst.core.lattice._spectrum import Band, RadialSpectrum, bumps, frequency_band, radial_spectrum
from napari_crystal_sst.core.lattice._true_cell import (
    carrier,
    least_cell,
    least_window,
    misses,
    strongest_pair,
    with_local_peaks,
)

#: Below this many periods, a packet holds two neighbouring waves at once.
LEAST_WINDOW = 0.8
_MIDDLE = 480
_ORDERS = np.array([(h, k) for h in range(4) for k in range(-3, 4) if h > 0 or k > 0])


@dataclass(frozen=True)
class Survey:
    """The cell that is reported and the waves that are followed are two choices. In most crystals they agree."""

    cell: Lattice  # on which the crystal repeats
    lattice: Lattice  # that the followed waves span: the cell, or a whole fraction of it
    orders: np.ndarray  # (wave, 2): indices (h, k) in that lattice of the waves to follow, the shortest first
    power: np.ndarray  # (wave,): typical squared amplitude
    noise: float  # variance of the white noise that would give the power found between the peaks
    angle: float  # the commonest orientation
    mirrored: bool  # the commonest hand
    is_rich: bool  # other reflections may pass for the followed waves, at another orientation
    crowding: float  # the least σ, in pixels, that keeps other reflections out of the followed waves
    spectrum: RadialSpectrum
    superstructure: Lattice | None  # too faint to define the cell
    reach: Band | None = None  # the wave numbers that fringes have, from one particle to another

    @property
    def is_supercell(self) -> bool:
        return self.cell.area > 1.5 * self.lattice.area

    @property
    def waves(self) -> np.ndarray:
        """The wave vectors where Angle is 0."""
        return self.orders @ np.array(reciprocal_basis(self.lattice))

    @property
    def band(self) -> Band:
        return self.reach or frequency_band(self.spectrum, float(abs(self.waves[0])))

    @property
    def least_window(self) -> float:
        return max(1.0, round(self.crowding / self.lattice.plane_spacing, 2))

    def window(self, shape: tuple[int, ...]) -> float:
        """The window, in periods, that balances noise (falling as 1/w²) against smoothing (growing as w²)."""
        period = self.lattice.plane_spacing
        # Angle's error in radians at a window of one period; see `_uncertainty` for the formula.
        error = math.sqrt(2**1.5 * self.noise / (64 * math.pi**3 * period**4 * (self.power @ abs(self.waves) ** 2)))
        # Smoothing costs as much where the rotation varies by about a degree over 30 periods.
        window = (error / 1.8e-4) ** 0.25
        return round(max(self.least_window, min(window, min(shape) / period / 10)), 2)


def surveys(
    image: np.ndarray, valid: np.ndarray | None, lattice: str | Lattice, band: tuple[float, float] | None
) -> list[Survey]:
    """One for each cell that the image may have, the likeliest first."""
    spectrum = _quick_spectrum(image)
    if isinstance(lattice, Lattice):
        first, *rivals = [match_lattice(image, valid, lattice)]
    else:
        first, *rivals = index_lattices(image, valid, spectrum, lattice, band)
    # A cell that the user gave stands, and so does the ring that they picked.
    stands = isinstance(lattice, Lattice) or band is not None
    found = [_survey(image, valid, spectrum, first, lattice, band, stands)]
    if found[0].cell.area > 1.5 * first.lattice.area:  # steps or dirt may have made its further reflections
        with suppress(NoLatticeError):
            found.append(_survey(image, valid, spectrum, first, lattice, band, stands=True))
    for rival in rivals:
        with suppress(NoLatticeError):
            if not any(_stands_for(known.cell, rival.lattice) for known in found):
                new = _survey(image, valid, spectrum, rival, lattice, band, stands)
                found += [] if any(_stands_for(known.cell, new.cell) for known in found) else [new]
    return found


def _stands_for(cell: Lattice, other: Lattice) -> bool:
    """Whether the other is this cell under elastic strain, and no simpler."""
    is_strained = len(settings(cell, reciprocal_basis(other), ELASTIC)) and abs(math.log(cell.area / other.area)) < 0.3
    return bool(is_strained) and FREEDOM[cell.kind] <= FREEDOM[other.kind]


def _survey(
    image: np.ndarray,
    valid: np.ndarray | None,
    spectrum: RadialSpectrum,
    found: Indexed,
    lattice: str | Lattice,
    band: tuple[float, float] | None,
    stands: bool,
) -> Survey:
    """The cell that was `found` is completed from a wide view of one grain, unless it `stands`."""
    place, voted = found.patches.centres[found.members[0]], (complex(found.bases[0, 0]), complex(found.bases[0, 1]))
    reflections = find_reflections(image, valid, place, _strong_pair(found))
    local = replace(found.patches, power=found.patches.power[found.members[:1]]).peaks(0)
    is_certain = local.significance[0] > CERTAIN
    is_whole = misses(local.waves[0], voted) < 0.02 * abs(local.waves[0])
    whole_orders = local.waves[0], local.power[0] * is_certain * is_whole * 2.25 / found.patches.size**2
    reflections = with_local_peaks(reflections, voted, *whole_orders)
    cell, faint = (voted, None) if stands else least_cell(reflections, voted)
    if not stands and abs(cross(*cell)) > 0.75 * abs(cross(*voted)) and (halves := half_orders(found))[1].any():
        reflections = with_local_peaks(reflections, voted, *halves)
        cell, faint = least_cell(reflections, voted)
    if abs(cross(*cell)) < 0.3 * abs(cross(*_strong_pair(found))) and not stands:
        cell = of_one_variant(found, reflections, cell)
    if isinstance(lattice, str) and lattice != "auto" and idealize(cell, lattice)[2] > SAME_KIND:
        cell, faint = voted, cell
    followed = cell if band else carrier(reflections, cell)

    def named(basis: Basis, kind: str = "auto") -> Lattice:
        if len(settings(found.lattice, basis, ELASTIC)) and abs(cross(*basis) * found.lattice.area) < 1.4:
            return found.lattice  # which all the patches had a say in
        return from_reciprocal(basis, classify(basis, SCAN_DISTORTION) if kind == "auto" else kind)

    reported = named(cell, lattice if isinstance(lattice, str) else "auto")
    spanned = reported if followed == cell else named(followed)
    noise = _noise(found, found.members[:24], found.bases[:24])
    if spanned is found.lattice:
        bases, power = found.bases, _patch_power(found, noise)
    else:
        bases = np.array([idealize(followed, spanned.kind)[1]])
        power = _grain_power(reflections, bases[0])
    families = np.round(abs(_ORDERS @ np.array(reciprocal_basis(spanned))) * spanned.plane_spacing, 6)
    # Waves related by symmetry trade places from grain to grain, so each gets its family's power.
    is_kin = families[:, None] == families
    power = np.median(power @ is_kin / is_kin.sum(0), axis=0)
    chosen = _choose(families, power, power > max(FAINT / 2 * power.max(), _noise_floor(found, noise) / 2))
    turns = 360 / spanned.angle_period
    return Survey(
        cell=reported,
        lattice=spanned,
        orders=_ORDERS[chosen],
        power=power[chosen],
        noise=noise,
        angle=float(np.angle(np.exp(1j * turns * np.angle(bases[:, 0])).sum()) / turns),
        mirrored=bool(np.mean(cross(*bases.T) * cross(*reciprocal_basis(spanned)) < 0) > 0.5),
        is_rich=reflections.is_rich,
        crowding=min(least_window(reflections, _ORDERS[chosen] @ bases[0]), reported.plane_spacing),
        spectrum=spectrum,
        superstructure=faint and named(faint),
    )


def _quick_spectrum(image: np.ndarray) -> RadialSpectrum:
    """That of the image's middle, if it shows a sharp ring of many periods, and else that of all of it."""
    middle = image[tuple(slice(max((length - _MIDDLE) // 2, 0), (length + _MIDDLE) // 2) for length in image.shape)]
    if middle.size < image.size / 2:
        spectrum = radial_spectrum(middle)
        wave_number = next(iter(bumps(spectrum)), 0)
        near, far = (abs(spectrum.radius - wave_number) < share * wave_number for share in (0.04, 0.3))
        if wave_number * min(middle.shape) > 25 and spectrum.energy[near].max() > 5 * np.median(spectrum.energy[far]):
            return spectrum
    return radial_spectrum(image)


def _strong_pair(found: Indexed) -> np.ndarray:
    """Two strong waves of the best patch."""
    waves = _ORDERS @ found.bases[0]
    return np.array(strongest_pair(waves[np.argsort(-found.patches.wave_power(found.members[:1], waves))]))


def _noise_floor(found: Indexed, noise: float) -> float:
    """What the noise adds to a wave's power in a patch."""
    return 9 * noise / found.patches.size**2


def _patch_power(found: Indexed, noise: float) -> np.ndarray:
    """(patch, order): the power of `_ORDERS` in the best patches."""
    lengths = abs(_ORDERS @ np.array(reciprocal_basis(found.lattice)))
    power = found.patches.wave_power(found.members[:24, None], found.bases[:24] @ _ORDERS.T)
    return (power - _noise_floor(found, noise)) * (lengths < 0.5) / found.patches.binning_loss(lengths.clip(max=0.5))


def _grain_power(reflections: Reflections, basis: np.ndarray) -> np.ndarray:
    """(1, order): the power of `_ORDERS` among one grain's reflections."""
    waves = (_ORDERS @ basis)[:, None]
    same = np.minimum(abs(reflections.waves - waves), abs(reflections.waves + waves)) < reflections.resolution
    return (reflections.power * same).max(1, initial=0)[None]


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
    """The shortest visible waves of which two span the lattice, and a family that adds much at little cost."""
    chosen: list[int] = []
    for family in np.unique(families[visible]):
        more = [*chosen, *np.flatnonzero(families == family)]
        if not chosen or _least_index(more) < _least_index(chosen):
            chosen = more
    if _least_index(chosen) > 1:
        raise NoLatticeError(
            "The image does not show two families of planes of this cell: check its lengths, which are in pixels."
        )
    weakest, longest = power[chosen].min(), families[chosen].max()
    checks_the_others = (families < 1.25 * longest) & (power > 0.1 * weakest)
    carries_the_precision = (families < 2.1 * longest) & (power > 2 * weakest)
    extra = visible & ~np.isin(families, families[chosen]) & (checks_the_others | carries_the_precision)
    if extra.any():
        chosen += list(np.flatnonzero(families == families[np.argmax(power * extra)]))
    return sorted(chosen, key=lambda i: families[i])


def _least_index(chosen: list[int]) -> float:
    """How many times sparser than the reciprocal lattice is the one that the best two of these waves span."""
    minors = (abs(int(h1 * k2 - h2 * k1)) for (h1, k1), (h2, k2) in combinations(_ORDERS[chosen], 2))
    return min((minor for minor in minors if minor), default=math.inf)
