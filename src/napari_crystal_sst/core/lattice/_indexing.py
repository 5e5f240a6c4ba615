"""Find the reference lattice: index the peaks of each local spectrum, and let the patches vote."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_crystal_sst._errors import NoLatticeError
from napari_crystal_sst.core.lattice import _bravais
from napari_crystal_sst.core.lattice._bravais import Basis, Lattice, cross
from napari_crystal_sst.core.lattice._patches import CERTAIN, Patches, Peaks
from napari_crystal_sst.core.lattice._spectrum import LEAST_PERIODS, RadialSpectrum, bumps

#: (periods across a patch, most patches): the usual case, then small or rare grains, then heavy noise.
_SEARCHES = ((14, 49), (9, 900), (28, 200))
#: Cells this close are the same lattice, and a cell this close to a kind can be analysed as that kind.
_SAME_CELL, SAME_KIND = 0.06, 0.2
#: A cell has a symmetry if stretching one direction by this much gives it. Scans distort by a few percent.
SCAN_DISTORTION = 0.06
#: A rival to the commonest cell has this many votes, and this share of the commonest's. There are at most so many.
_LEAST_VOTES, _LEAST_SHARE, _RIVALS = 1.5, 0.15, 2


@dataclass(frozen=True)
class Indexed:
    """A lattice, the patches that show it, and its reciprocal basis in each of them."""

    lattice: Lattice
    patches: Patches
    members: np.ndarray  # (n,), the best first
    bases: np.ndarray  # (n, 2), answering to `reciprocal_basis(lattice)`


def index_lattices(
    image: np.ndarray, valid: np.ndarray | None, spectrum: RadialSpectrum, kind: str, band: tuple[float, float] | None
) -> list[Indexed]:
    """The lattices that many patches show, the commonest first: of a `kind` or any, and with no waves below a band."""
    fringes, lowest = None, band[0] if band else 0
    searches = [(sum(band) / 2, *search) for search in _SEARCHES] if band else searches_for(spectrum, min(image.shape))
    for wave_number, periods, most in searches:
        patches = Patches.cut(image, valid, wave_number, periods, most)
        peaks = patches.peaks(lowest)
        found = _vote(patches, peaks, kind)
        if not found:
            fringes = fringes or _fringes(peaks)
            continue
        spacing = found[0].lattice.plane_spacing
        if patches.size < 0.65 * periods * spacing:  # the bump was a higher order: look again at the cell's scale
            patches = Patches.cut(image, valid, 1.15 / spacing, periods, most)
            return _vote(patches, patches.peaks(lowest), kind) or found
        return found
    if band:
        raise NoLatticeError(f"No lattice has its waves in the band {band[0]:.4g} to {band[1]:.4g}: move or widen it.")
    if kind != "auto":
        raise NoLatticeError(f"No {kind} lattice was found: try lattice 'auto', give the cell, or mark a region of it.")
    if fringes:
        raise NoLatticeError(
            f"Only one family of fringes is resolved ({1 / abs(fringes):.2f} px apart, their normal at "
            f"{np.angle(fringes, deg=True) % 180:.1f}°), and a lattice or a 2D strain needs two: "
            "use an image taken along a zone axis, or measure the fringes with lattice='fringes'."
        )
    raise NoLatticeError(
        "No lattice was found: the image must resolve two families of planes over several periods; "
        "if it does, mark a region of good crystal or give the cell; for one family, use lattice='fringes'."
    )


def searches_for(spectrum: RadialSpectrum, side: int) -> Iterator[tuple[float, int, int]]:
    candidates = [k for k in bumps(spectrum) if round(k * side) >= LEAST_PERIODS][:4]
    for wave_number in candidates:
        for periods, most in _SEARCHES:
            yield wave_number, periods, most
    # A few small crystals leave no bump in the spectrum of the whole image.
    for wave_number in (1 / 6, 1 / 12, 1 / 24):
        if wave_number * side >= 14:
            yield wave_number, 14, 400
    # Nor does a field of a few periods, whose ring is as broad as the background is.
    yield (LEAST_PERIODS + 1) / side, 14, 1


def index_peaks(peaks: Peaks, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """For each patch, the pair of its peaks that best indexes the others, and how far it convinces, from 0 to 1."""
    waves, power, significance = peaks
    first, second = np.triu_indices(waves.shape[1], 1)
    u, v, peak = waves[:, first, None], waves[:, second, None], waves[:, None, :]
    area = cross(u, v)
    # A reduced basis has no short difference; peaks of two grains would index each other through one.
    usable = np.minimum(abs(u - v), abs(u + v)) > 0.8 * np.maximum(abs(u), abs(v))
    usable &= abs(area) > 0.7 * abs(u * v)
    area = np.where(usable, area, 1)
    h, k = np.rint(cross(peak, v) / area), np.rint(cross(u, peak) / area)
    indexed = usable & (abs(peak - h * u - k * v) < 0.25 * resolution * (abs(h) + abs(k)))
    indexed &= np.maximum(abs(h), abs(k)) <= 4
    score = (indexed * np.sqrt(power[:, None, :])).sum(2) * (1 + 1e-3 * abs(area[..., 0]))
    patch, best = np.arange(len(waves)), score.argmax(1)

    # Least squares over all indexed peaks, since the basis itself may be faint.
    weight = indexed[patch, best] * power
    orders = np.stack([h[patch, best], k[patch, best]], 1)
    normal = (orders * weight[:, None]) @ orders.transpose(0, 2, 1)
    found = score[patch, best] > 0
    normal[~found] = np.eye(2)
    bases = np.linalg.solve(normal, (orders * weight[:, None]) @ waves[..., None])[..., 0]
    explained = weight.sum(1) / np.maximum(power.sum(1), 1e-300)
    # Any two peaks index themselves; each further one is evidence. Fringes and one speckle must not do.
    across = abs(cross(waves[:, :1], waves)) > 0.3 * abs(waves[:, :1] * waves)
    second_family = np.minimum((significance * across * (weight > 0)).sum(1) / CERTAIN, 1) ** 2
    return bases, found * explained * second_family * np.minimum(np.count_nonzero(weight, axis=1), 4) / 4


def _vote(patches: Patches, peaks: Peaks, kind: str) -> list[Indexed]:
    bases, weight = index_peaks(peaks, 1 / patches.size)
    members = np.flatnonzero(weight > 0.3)
    cells = {int(i): _bravais.reduce((complex(bases[i, 0]), complex(bases[i, 1]))) for i in members}
    if kind != "auto":
        cells = {i: cell for i, cell in cells.items() if _bravais.idealize(cell, kind)[2] <= SAME_KIND}
    if not cells:
        return []
    members = np.array(list(cells))
    # The sides of the triangle u, v, u + v describe a cell whatever its rotation and handedness.
    sides = np.log([(abs(u), abs(v), abs(u + v)) for u, v in cells.values()])
    alike = np.abs(sides[:, None] - sides).max(2) < _SAME_CELL
    support = alike @ weight[members]
    winners = alike[support.argmax()]
    if winners.sum() < min(2, len(weight)) or support.max() < min(0.9, 0.4 * len(weight)):
        return []

    def indexed(voters: np.ndarray, is_rival: bool) -> Indexed:
        chosen = members[voters]
        # A rival's clearest patch may well be one that it shares with the commonest. Its middle one is its own.
        apart = abs(patches.centres[chosen][:, None] - patches.centres[chosen]) @ weight[chosen]
        chosen = chosen[np.argsort(apart if is_rival else -weight[chosen], kind="stable")]
        lattice = _consensus([cells[i] for i in chosen], kind)
        found = np.array([_bravais.idealize(cells[i], lattice.kind)[1] for i in chosen])
        return Indexed(lattice, patches, chosen, found)

    found, least = [indexed(winners, is_rival=False)], max(_LEAST_VOTES, _LEAST_SHARE * support.max())
    is_left = ~winners
    while len(found) <= _RIVALS and (support := (alike @ (weight[members] * is_left)) * is_left).max() > least:
        found.append(indexed(alike[support.argmax()] & is_left, is_rival=True))
        is_left &= ~alike[support.argmax()]
    return found


def _consensus(cells: list[Basis], kind: str) -> Lattice:
    """The median cell, of the kind that it has."""
    u, v = np.array(cells).T
    median = _bravais.median_cell(u, v)
    if kind == "auto":
        shapes, shape = (v / u).real + 1j * abs((v / u).imag), median[1] / median[0]
        # Where the cell varies from place to place, so much of its distortion says nothing about its symmetry.
        scatter = float(np.median(abs(shapes - shape))) / shape.imag
        kind = _bravais.classify(median, SCAN_DISTORTION + min(2 * scatter, SCAN_DISTORTION))
        # A stretch that keeps its direction while the grains turn is the image's, however large: a tilted specimen.
        symmetric = _bravais.classify(median, SAME_KIND)
        if symmetric != kind and symmetric in _bravais.KINDS[:2]:
            shears = _image_shears(np.array([_bravais.idealize(cell, symmetric)[1] for cell in cells]), symmetric)
            if 2 * np.median(abs(shears - shears.mean())) < 0.8 * scatter and scatter > 0.01:
                kind = symmetric
    return _bravais.from_reciprocal(median, kind)


def _image_shears(bases: np.ndarray, kind: str) -> np.ndarray:
    """The shear, in image axes, that takes a hexagonal or a square lattice to each basis. See `_deformation`."""
    ideal = _bravais.idealize((complex(bases[0, 0]), complex(bases[0, 1])), kind)[0]
    u, v = bases.T
    second = np.where(cross(u, v) > 0, 1, -1) * 1j * (ideal[1] / ideal[0]).imag + (ideal[1] / ideal[0]).real
    p, q = v - u * second.conj(), u * second - v
    return -q * p / abs(p) ** 2


def _fringes(peaks: Peaks) -> complex | None:
    """The wave vector of a single family of fringes, if that is what many patches show."""
    strongest = peaks.waves[peaks.significance[:, 0] > CERTAIN, 0]
    if len(strongest) < 0.2 * len(peaks.waves):
        return None
    alike = np.abs(np.log(abs(strongest) / np.median(abs(strongest)))) < _SAME_CELL
    return complex(strongest[alike][0]) if alike.mean() > 0.5 else None


def match_lattice(image: np.ndarray, valid: np.ndarray | None, lattice: Lattice) -> Indexed:
    """Turn a given lattice to fit each patch."""
    if min(image.shape) < LEAST_PERIODS * lattice.plane_spacing:
        raise NoLatticeError(
            f"Planes {lattice.plane_spacing:.4g} px apart repeat under {LEAST_PERIODS} times across the image or "
            "region: check the cell, which is in pixels."
        )
    patches = Patches.cut(image, valid, 1.1 / lattice.plane_spacing, 16, 100)
    u, v = _bravais.reciprocal_basis(lattice)
    turns = np.exp(1j * np.radians(np.arange(0, 180, 1.5)))
    bases = (turns[:, None, None] * np.array([[u, v], [u, v.conjugate()]])).reshape(-1, 2)
    waves = bases @ np.array([[1, 0, 1, 1], [0, 1, 1, -1]])
    score = np.sqrt(patches.wave_power(np.arange(len(patches.power))[:, None, None], waves)).sum(2)
    contrast = score.max(1) / np.median(score, axis=1).clip(1e-30)
    members = np.argsort(-contrast)[: max(1, np.sum(contrast > (1 + contrast.max()) / 2))]
    return Indexed(lattice, patches, members, bases[score.argmax(1)[members]])
