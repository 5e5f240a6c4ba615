"""The motif: the mean cell as a sum of round Gaussian columns, one for each site."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from napari_crystal_sst.core.atoms._particles import round_particle
from napari_crystal_sst.core.lattice._bravais import Basis, cross, dual
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.measures._sites import CELLS_AROUND, MOST_SITES, tops
from napari_crystal_sst.core.model._cells import harmonics_of, orders_of, tabulate

#: A site stands out from its surroundings by this share of the cell's contrast.
_FAINTEST = 0.04
#: The search starts from those that stand out by this share.
_CLEAR = 0.08
#: A site with under this share of the brightest's height must pay for itself, whether it makes a peak or not.
_FAINT = 0.33
#: A cell with more skew than this has bright columns, or dark ones. With less than the second, it does not say.
_PLAIN_SKEW, _NO_SKEW = 1.2, 0.2
#: Knots of the net between broad discs stand out by 0.11 of the contrast, and true columns by more than this.
_PARTED = 0.2
#: A less likely motif is taken if it removes this share of the other's misfit.
_MUCH_BETTER = 0.5
#: A misfit of this share of the cell's power is none: no column is that truly Gaussian.
_EXACT = 0.002
#: Several Gaussians that leave more than this are on the rim of one bubble.
_RINGS = 0.12
#: Half of a dumbbell has at least this share of the height that the whole seemed to have.
_PARTNER = 0.3
#: Two columns that are nearer than this many σ are one.
_RESOLVED = 1.6
#: A site with no clear peak is this many σ from the others, and gains this many times an average site's misfit.
_APART, _PRICE = 2.4, 4
#: One that does make a peak, but may be a ripple, gains so many times that.
_PRICE_OF_A_PEAK = 1.5
#: In pixels, and in mean distances between columns. A wider Gaussian cannot be told from the background.
LEAST_SIGMA, _WIDEST = 0.6, 0.3


@dataclass(frozen=True)
class Motif:
    basis: Basis  # reciprocal, as the cell lies in the image
    places: np.ndarray  # (site,): u + iv in the cell, the brightest first
    heights: np.ndarray  # (site,): of the peaks, and positive for dark columns too
    sigma: float
    sign: int  # −1 for dark columns
    misfit: float  # the share of the cell's power that the Gaussians leave

    def in_pixels(self, places: np.ndarray) -> np.ndarray:
        a, b = dual(self.basis)
        return places.real * a + places.imag * b

    def around(self, place: complex) -> np.ndarray:
        """(site, copy): from a place to each site's copies in the nearest nine cells, as u + iv."""
        apart = self.places - place
        return (apart - np.rint(apart))[:, None] + CELLS_AROUND

    @cached_property
    def closest(self) -> float:
        """The least distance between two columns, in pixels."""
        distances = abs(self.in_pixels(np.array([self.around(place) for place in self.places])))
        return float(distances[distances > 1e-9].min())

    @property
    def mean_distance(self) -> float:
        return _mean_distance(self.basis, len(self.places))

    @property
    def widest(self) -> float:
        return max(_WIDEST * self.mean_distance, 1.01 * LEAST_SIGMA)

    @property
    def is_tiling(self) -> bool:
        """Whether the Gaussians are as wide as they may be, and so may be only paving a disc, a ring or a net."""
        return len(self.places) > 1 and self.sigma > 0.98 * self.widest

    def crowding(self) -> np.ndarray:
        """(2, site): by how much the errors of a column's place and height grow because its neighbours' are unknown."""
        return np.transpose([self._crowding(place) for place in self.places])

    def _crowding(self, place: complex) -> tuple[float, float]:
        near = self.in_pixels(self.around(place).ravel())
        near = near[np.argsort(abs(near))][:9] / (math.sqrt(2) * self.sigma)
        apart = np.stack([(near[:, None] - near).real, (near[:, None] - near).imag], axis=-1)
        # The overlaps of Gaussians and of their slopes along x and y, each of unit norm.
        overlap = np.ones((len(near), len(near), 3, 3))
        overlap[..., 0, 1:], overlap[..., 1:, 0] = apart, -apart
        overlap[..., 1:, 1:] = np.eye(2) - apart[..., None] * apart[..., None, :]
        overlap *= np.exp(-0.5 * (apart**2).sum(-1))[..., None, None]
        information = overlap.transpose(0, 2, 1, 3).reshape(3 * len(near), -1)
        height, along_x, along_y = np.linalg.inv(information + 1e-6 * np.eye(len(information))).diagonal()[:3]
        return math.sqrt((along_x + along_y) / 2), math.sqrt(height)


def _mean_distance(basis: Basis, sites: int) -> float:
    return 1 / math.sqrt(abs(cross(*basis)) * sites)


class _Spectrum(NamedTuple):
    """A cell's harmonics in the layout of ``rfft2``, and their wave vectors."""

    harmonics: np.ndarray
    waves: np.ndarray
    basis: Basis

    @property
    def numbers(self) -> np.ndarray:
        """Squared."""
        return squared(self.waves)

    @property
    def middle(self) -> np.ndarray:
        """The one place where the cell is highest, seen from afar."""
        gain = np.exp(-2 * (np.pi * _WIDEST * _mean_distance(self.basis, 1)) ** 2 * self.numbers)
        picture = tabulate((self.harmonics * gain)[None])[0, :-1, :-1]
        return np.array([complex(*np.unravel_index(picture.argmax(), picture.shape))]) / len(picture)

    @property
    def sigma(self) -> float:
        """That of lone Gaussians with the same mean squared wave number."""
        power = squared(self.harmonics) + 1e-30
        return math.sqrt(power.sum() / (power * self.numbers).sum()) / (2 * math.pi)

    def picture(self, sharpened: bool = False) -> np.ndarray:
        """Smoothed, against ripples and streaks. The Laplacian sharpens it, and so parts a dumbbell."""
        gain = np.exp(-2 * (np.pi * (0.3 if sharpened else 0.5) * self.sigma) ** 2 * self.numbers)
        return tabulate((self.harmonics * gain * (self.numbers if sharpened else 1))[None])[0, :-1, :-1]


def find_motif(cell: np.ndarray, basis: Basis, sign: int | None = None) -> Motif:
    """The motif of a cell's table. Without a `sign`, the cell says whether its columns are bright or dark."""
    motif = _of_peaks(cell, basis, sign)
    if len(motif.places) > 1 and motif.misfit > _EXACT:
        centre, misfit = round_particle(harmonics_of(cell), basis)
        if misfit + _EXACT < (1 - _MUCH_BETTER) * motif.misfit:
            lone = [
                _least_squares(_spectrum(cell, basis, side), np.array([centre]), side)
                for side in ([sign] if sign else [1, -1])
            ]
            if (best := max(lone, key=lambda motif: motif.heights[0])).heights[0] > 0:
                return replace(best, misfit=misfit)
    spectrum = _spectrum(cell, basis, motif.sign)
    while len(motif.places) > 1 and motif.heights[-1] < _FAINT * motif.heights[0]:
        plainer = _fitted(spectrum, motif.places[:-1], motif.sign)
        if _pays(motif, plainer, _PRICE_OF_A_PEAK):
            break
        motif = plainer
    while motif.misfit > _EXACT and len(motif.places) < MOST_SITES:
        fuller = _with_one_more(motif, spectrum)
        if fuller.is_tiling or fuller.closest < _APART * fuller.sigma or not _pays(fuller, motif, _PRICE):
            break
        motif = fuller
    return motif


def _with_one_more(motif: Motif, spectrum: _Spectrum) -> Motif:
    """With a site where most is left unexplained. A faint column on a bright one's flank makes no peak of its own."""
    h, k = orders_of(len(spectrum.harmonics))
    waves = np.exp(-2j * np.pi * (h[..., None] * motif.places.real + k[..., None] * motif.places.imag)) @ motif.heights
    form = np.exp(-2 * (np.pi * motif.sigma) ** 2 * spectrum.numbers)
    mass = 2 * np.pi * motif.sigma**2 * abs(cross(*motif.basis))
    left = tabulate(((spectrum.harmonics - mass * form * waves) * form)[None])[0, :-1, :-1]
    place = complex(*np.unravel_index(left.argmax(), left.shape)) / len(left)
    return _fitted(spectrum, np.r_[motif.places, place], motif.sign)


def _pays(fuller: Motif, motif: Motif, price: float) -> bool:
    """Whether one more site explains far more than is left round an average one."""
    is_new = len(fuller.places) > len(motif.places)
    return is_new and motif.misfit - fuller.misfit > price * (fuller.misfit + _EXACT) / len(fuller.places)


def _of_peaks(cell: np.ndarray, basis: Basis, sign: int | None) -> Motif:
    skew = float(np.mean((cell / (cell.std() or 1)) ** 3))
    likely = sign or (1 if skew > -_NO_SKEW else -1)
    spectra = {side: _spectrum(cell, basis, side) for side in ([likely] if sign else [likely, -likely])}
    motif = _best_motif(spectra[likely], likely)
    is_rough = motif.misfit > _RINGS and motif.sigma > 0.9 * motif.widest
    if (motif.is_tiling or is_rough) and _is_net(motif, spectra[likely], is_rough):
        lone = (_least_squares(spectrum, spectrum.middle, side) for side, spectrum in spectra.items())
        return min(lone, key=lambda motif: motif.misfit)
    if sign or abs(skew) > _PLAIN_SKEW or motif.misfit < _EXACT:
        return motif
    # A honeycomb of bright columns has the skew of a lattice of dark ones.
    opposite = _best_motif(spectra[-likely], -likely)
    # It takes more sites to pave the gaps between columns than there are columns.
    is_paving = opposite.is_tiling and len(opposite.places) > len(motif.places) and opposite.misfit > 5 * _EXACT
    is_sound = not (is_paving or _is_net(opposite, spectra[-likely]))
    return opposite if is_sound and _is_much_better(opposite, motif) else motif


def _is_net(motif: Motif, spectrum: _Spectrum, is_rough: bool = False) -> bool:
    """Whether the sites are only the knots of the net between broad discs, all alike; or those of a `rough` ring."""
    alike = np.count_nonzero(motif.heights > 0.8 * motif.heights[0])
    is_level = alike > 1 and (is_rough or alike == len(motif.places))
    return bool(is_level and tops(spectrum.picture(), spectrum.basis, _FAINTEST)[1].min() < _PARTED)


def _spectrum(cell: np.ndarray, basis: Basis, sign: int) -> _Spectrum:
    h, k = orders_of(len(cell) - 1)
    return _Spectrum(sign * harmonics_of(cell), h * basis[0] + k * basis[1], basis)


def _is_much_better(motif: Motif, other: Motif) -> bool:
    """One more site in a large cell can explain but little."""
    added = max(len(motif.places) / len(other.places) - 1, 0) or 1
    return motif.misfit + _EXACT < (1 - _MUCH_BETTER * math.sqrt(min(added, 1))) * other.misfit


def _best_motif(spectrum: _Spectrum, sign: int) -> Motif:
    """With a site for each peak, or for each half of those that are dumbbells."""
    motif = _fitted(spectrum, tops(spectrum.picture(), spectrum.basis, _CLEAR)[0], sign)
    places, _ = tops(np.maximum(spectrum.picture(sharpened=True), 0), spectrum.basis, _FAINTEST)
    if len(places) <= len(motif.places):
        return motif
    parted = _fitted(spectrum, places, sign)
    are_pairs = len(parted.places) <= 2 * len(motif.places) and not parted.is_tiling
    are_pairs &= parted.heights[-1] > _PARTNER * motif.heights[-1]
    return parted if are_pairs and _is_much_better(parted, motif) else motif


def _fitted(spectrum: _Spectrum, places: np.ndarray, sign: int) -> Motif:
    """Least squares on the harmonics. Sites that turn out faint, or to be part of another, are dropped."""
    motif = _least_squares(spectrum, places, sign)
    nearest = [
        abs(motif.in_pixels(motif.around(place)[:index])).min(initial=np.inf)
        for index, place in enumerate(motif.places)
    ]
    kept = (motif.heights > _FAINTEST * motif.heights[0]) & (np.array(nearest) > _RESOLVED * motif.sigma)
    return motif if kept[1:].all() else _fitted(spectrum, np.r_[motif.places[0], motif.places[1:][kept[1:]]], sign)


def _used(spectrum: _Spectrum, sites: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The orders (harmonic, 2), squared wave numbers and values that are fitted. Absent ones bound the width."""
    h, k = np.broadcast_arrays(*orders_of(len(spectrum.harmonics)))
    reach = max(min(3.2 / (2 * math.pi * spectrum.sigma), 0.5), 2.2 / _mean_distance(spectrum.basis, sites))
    used = ((k > 0) | (h > 0)) & (spectrum.numbers <= reach**2)
    return np.c_[h[used], k[used]], spectrum.numbers[used], spectrum.harmonics[used]


def _least_squares(spectrum: _Spectrum, places: np.ndarray, sign: int) -> Motif:
    orders, numbers, values = _used(spectrum, len(places))
    norm = math.sqrt(squared(values).sum()) or 1.0
    start = Motif(spectrum.basis, places, np.ones(len(places)), spectrum.sigma, sign, 1.0)
    span, decay = start.widest - LEAST_SIGMA, -2 * np.pi**2 * numbers[:, None]

    def unpack(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """σ, which a sine keeps within its bounds; the sites' masses; and each one's harmonics at unit mass."""
        sigma, (mass, u, v) = LEAST_SIGMA + span * (1 + math.sin(x[0])) / 2, x[1:].reshape(3, -1)
        return sigma, mass, np.exp(decay * sigma**2 - 2j * np.pi * (orders[:, :1] * u + orders[:, 1:] * v))

    def misfit(x: np.ndarray) -> np.ndarray:
        _, mass, waves = unpack(x)
        return _as_real((waves * mass).sum(1) - values / norm)

    def slopes(x: np.ndarray) -> np.ndarray:
        sigma, mass, waves = unpack(x)
        of_sigma = (waves * mass).sum(1, keepdims=True) * decay * sigma * span * math.cos(x[0])
        of_places = (-2j * np.pi * order[:, None] * waves * mass for order in orders.T)
        return _as_real(np.hstack([of_sigma, waves, *of_places]))

    def in_place(sine: float) -> np.ndarray:
        """With this σ, and the masses that suit it."""
        x = np.r_[math.asin(sine), start.heights, places.real, places.imag]
        x[1 : 1 + len(places)] = np.linalg.lstsq(_as_real(unpack(x)[2]), _as_real(values / norm))[0]
        return x

    # With too narrow a start a faint site has no mass, and so no pull to its place, and wanders off.
    sines = np.clip(2 * (start.sigma * np.array([1, 1.2, 1.45]) - LEAST_SIGMA) / span - 1, -0.9, 0.9)
    x = min(map(in_place, sines), key=lambda x: np.square(misfit(x)).sum())
    found = optimize.least_squares(misfit, x, slopes, method="lm", ftol=1e-4, max_nfev=30)
    (sigma, mass, _), (_, u, v) = unpack(found.x), found.x[1:].reshape(3, -1)
    heights = norm * mass / (2 * np.pi * sigma**2 * abs(cross(*spectrum.basis)))
    order = np.argsort(-heights)
    return Motif(spectrum.basis, (u + 1j * v)[order], heights[order], sigma, sign, 2 * found.cost)


def _as_real(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])


def heights_in(cell: np.ndarray, motif: Motif) -> np.ndarray:
    """The heights that columns at the motif's places have in a cell."""
    orders, numbers, values = _used(_spectrum(cell, motif.basis, motif.sign), len(motif.places))
    turns = orders[:, :1] * motif.places.real + orders[:, 1:] * motif.places.imag
    mass = 2 * np.pi * motif.sigma**2 * abs(cross(*motif.basis))
    waves = mass * np.exp(-2 * (np.pi * motif.sigma) ** 2 * numbers[:, None] - 2j * np.pi * turns)
    return np.linalg.lstsq(_as_real(waves), _as_real(values))[0]


def with_sites(motif: Motif, cell: np.ndarray, places: np.ndarray) -> tuple[Motif, np.ndarray]:
    """The motif with a site at each of these places, and which of its sites those are.

    The others stay in it, since their columns would pull their neighbours' fits aside.
    """
    chosen = np.zeros(len(motif.places), bool)
    for place in places:
        distances = abs(motif.in_pixels(motif.around(place))).min(1)
        if distances.min() < _RESOLVED * motif.sigma:
            chosen[distances.argmin()] = True
        else:
            motif, chosen = replace(motif, places=np.r_[motif.places, place]), np.r_[chosen, True]
    if len(motif.places) > len(motif.heights):
        heights = np.maximum(heights_in(cell, motif), _FAINTEST * motif.heights[0])
        order = np.argsort(-heights)
        motif, chosen = replace(motif, places=motif.places[order], heights=heights[order]), chosen[order]
    return motif, chosen
