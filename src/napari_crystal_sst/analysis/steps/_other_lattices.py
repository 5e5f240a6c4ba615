"""The lattices that an image shows besides its first: beside it, on top of it, or within its range of strain."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_crystal_sst._errors import NoLatticeError
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.inputs._pieces import Prepared
from napari_crystal_sst.analysis.steps._planning import start
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.core._grid import block_mean, blur, local_mean, within, without_small
from napari_crystal_sst.core._interpolation import linear_pixels
from napari_crystal_sst.core.lattice._bravais import ELASTIC, FRINGES, Lattice, classify, from_reciprocal, indices
from napari_crystal_sst.core.lattice._indexing import SCAN_DISTORTION
from napari_crystal_sst.core.lattice._sheets import Sheet, separate, stacked_sheets
from napari_crystal_sst.core.lattice._survey import survey
from napari_crystal_sst.core.measures import _deformation
from napari_crystal_sst.core.model._checks import explained
from napari_crystal_sst.core.model._domains import cell_waves
from napari_crystal_sst.core.model._fit import LEAST_CELLS

#: A phase covers this share of the image. It is sought in a little less, since its rim is left to its neighbours.
LEAST_SHARE, _SOUGHT = 0.02, 0.012
_MOST_TRIES = 6
#: Cells that are this much alike are one.
_SAME_CELL = 0.05
#: Two lattices that one analysis takes in are two phases if no interface could join them to within this misfit,
#: and if their sizes are this many times their scatter apart.
_INCOHERENT, _DISTINCT = 0.015, 6
#: Sheets explain this much more of the image's variance than one crystal does, which seldom explains this share of it.
_BETTER, _WELL_EXPLAINED = 0.04, 0.9
#: A wave has faded if it has under this share of its usual energy.
_FADED = 0.1


@dataclass(frozen=True)
class Candidate:
    """A lattice, and where it fits the image."""

    steps: ShortRange
    lattice: Lattice
    nodes: np.ndarray  # at which it is
    others: np.ndarray | None = None  # for a sheet: the other sheets' part of the prepared image

    @classmethod
    def of(cls, steps: ShortRange, others: np.ndarray | None = None) -> "Candidate":
        return cls(steps, steps.plan.cell, steps.crystal, others)

    def on_grid(self, values: np.ndarray, step: int) -> np.ndarray:
        """Values at its own nodes, on a grid of this step."""
        rows, cols = (
            np.arange(-(-(n - 1) // step) + 1) * step / self.steps.plan.step for n in self.steps.image.values.shape
        )
        return linear_pixels(values, rows, cols)

    def claim(self, step: int) -> np.ndarray:
        """Over ½ where it is, and the higher the better it matches."""
        return self.on_grid(np.where(self.nodes, self.steps.presence, np.minimum(self.steps.presence, 0.3)), step)

    def strain(self, step: int) -> np.ndarray:
        """How far it is from its own cell, as a share of what is elastic. Each lattice can follow a like one a way."""
        p, q = _deformation.against(self.lattice, self.waves)
        size = local_mean(abs(abs(p) - 1) + abs(q), self.nodes, 1.5)
        return self.on_grid(np.minimum(size / ELASTIC, 1), step)

    @cached_property
    def waves(self) -> np.ndarray:
        """(2, row, col): the reciprocal basis of its cell."""
        return cell_waves(self.steps.grown)


def find_sheets(image: Prepared, first: ShortRange | None) -> list[Candidate]:
    """Two or more that are stacked, or none. `first` took the image for one crystal, if that could be done."""
    for sheets in stacked_sheets(image.values):
        parts = separate(image.values, image.valid, sheets)
        if first is not None and not _explains_more(image, parts, sheets, first):
            continue
        found = [_sheet(image, parts.sum(0) - part, sheet) for part, sheet in zip(parts, sheets, strict=True)]
        candidates = [sheet for sheet in found if sheet is not None and sheet.nodes.mean() >= LEAST_SHARE]
        if len(candidates) == len(sheets):
            return sorted(candidates, key=lambda sheet: -sheet.nodes.mean())
    return []


def _explains_more(image: Prepared, parts: np.ndarray, sheets: list[Sheet], first: ShortRange) -> bool:
    """Where they overlap. At some twists the sheets repeat together, on one large cell that explains as much."""
    size, plan = max(2, round(first.plan.period)), first.plan

    def variance(values: np.ndarray) -> np.ndarray:
        return blur(block_mean(values**2, size) - block_mean(values, size) ** 2, 3)

    of_one = np.where(first.residual != 0, first.residual, image.values)
    gain = (variance(of_one) - variance(image.values - parts.sum(0))) / np.maximum(variance(parts.sum(0)), 1e-12)
    # On the border between two lattices, each has a quarter of its power.
    are_both_there = np.sum([power > 0.55 * np.quantile(power, 0.99) for power in map(variance, parts)], axis=0) > 1
    if are_both_there.mean() < LEAST_SHARE / 2:
        return False
    one, *rest = lattices = list(map(_lattice_of, sheets))
    is_larger = plan.cell.area > 1.4 * min(lattice.area for lattice in lattices)
    if is_larger and explained(first.fields(True).checks) > _WELL_EXPLAINED:  # they are parts of its cell
        are_twisted = one.kind in ("hexagonal", "square") and all(_are_alike(one, other) for other in rest)
        left = np.mean(variance(image.values - parts.sum(0))[are_both_there]) / np.mean(
            variance(of_one)[are_both_there]
        )
        return bool(are_twisted and left < 1.1)
    return bool(np.median(gain[are_both_there]) > _BETTER)


def _lattice_of(sheet: Sheet) -> Lattice:
    return from_reciprocal(sheet.basis, classify(sheet.basis, SCAN_DISTORTION))


def _sheet(image: Prepared, others: np.ndarray, sheet: Sheet) -> Candidate | None:
    alone = replace(image, values=image.values - (others if image.valid is None else others * image.valid))
    steps = _try(alone, image.valid, _lattice_of(sheet))
    return None if steps is None else Candidate.of(steps, others)


def _try(image: Prepared, region: np.ndarray | None, lattice: str | Lattice) -> ShortRange | None:
    """The steps for the lattice that a region shows, on all of the image."""
    values = image.values if region is None else (image.values - image.values[region].mean()) * region
    try:
        return start(image, survey(values, region, lattice, None), Options(), (len(values), values.shape[1]))
    except NoLatticeError:
        return None


def find_neighbours(image: Prepared, known: list[Candidate]) -> Iterator[Candidate]:
    """The phases in what the `known` ones leave."""
    plan, known = known[0].steps.plan, list(known)
    step, (rows, cols) = plan.step, image.values.shape
    left = np.all([candidate.claim(step) < 0.5 for candidate in known], axis=0)
    at = np.ix_(
        *(np.minimum(np.arange(n) * step, length - 1) for n, length in zip(left.shape, (rows, cols), strict=True))
    )
    left &= True if image.valid is None else image.valid[at]
    for _ in range(_MOST_TRIES):
        left = without_small(left, 2 * LEAST_CELLS * plan.lattice.area / step**2)
        if left.mean() < _SOUGHT:
            return
        region = left[np.ix_(np.rint(np.arange(rows) / step).astype(int), np.rint(np.arange(cols) / step).astype(int))]
        steps = _try(image, region if image.valid is None else region & image.valid, "auto")
        if steps is None:
            return
        candidate = Candidate.of(steps)
        gained = left & (candidate.claim(step) > 0.5)
        if not gained.any():
            return
        left &= ~within(gained, 1)
        if gained.mean() >= _SOUGHT and not any(_is_same_crystal(candidate, other, gained, step) for other in known):
            known.append(candidate)
            yield candidate


def _is_same_crystal(new: Candidate, old: Candidate, nodes: np.ndarray, step: int) -> bool:
    """Whether a lattice is a known one, at any orientation; or is a subcell or a supercell of it, where they meet."""
    if old.lattice.kind == FRINGES:
        return False
    if _are_alike(new.lattice, old.lattice):
        return True
    small, large = sorted((new, old), key=lambda candidate: candidate.lattice.area)
    border = nodes & within(old.claim(step) > 0.5, 4)
    if large.lattice.area < 1.7 * small.lattice.area or not border.any():
        return False
    rows, cols = np.nonzero(border)
    waves, basis = (
        side.waves[
            :,
            *(
                np.minimum(np.rint(at * step / side.steps.plan.step), n - 1).astype(int)
                for at, n in zip((rows, cols), side.nodes.shape, strict=True)
            ),
        ]
        for side in (small, large)
    )
    orders = np.rint(indices(waves, tuple(basis)))
    misses = abs(waves - orders[..., 0] * basis[0] - orders[..., 1] * basis[1]) / abs(waves)
    return bool(np.median(misses.max(0)) < _SAME_CELL / 2)


def _are_alike(one: Lattice, other: Lattice) -> bool:
    """Going by the sides of the triangles that their cells' edges span."""
    sides = [(x.a, x.b, abs(x.a + x.b * np.exp(1j * math.radians(x.gamma)))) for x in (one, other)]
    return bool(abs(np.log(np.divide(sides[0], sides[1]))).max() < _SAME_CELL)


def split_by_size(candidate: Candidate) -> list[Candidate]:
    """Itself; or two, if it holds two sizes of crystal that cannot be coherent, as a relaxed film on a substrate."""
    steps = candidate.steps
    inside = steps.ordered & candidate.nodes
    sizes, shears = -np.log(abs(steps.fitted[0][inside])), _deformation.shear(*steps.fitted)[inside]
    least = math.ceil(_SOUGHT * inside.size)
    if len(sizes) < 2 * least + 1:
        return [candidate]
    # Otsu's threshold.
    ranked, counts = np.sort(sizes), np.arange(1, len(sizes))
    sums = np.cumsum(ranked - ranked.mean())[:-1]
    between = (sums**2 / (counts * counts[::-1]))[least:-least]
    is_large = sizes > ranked[least + between.argmax()]
    if min(is_large.sum(), (~is_large).sum()) < least:
        return [candidate]
    small, large = (np.median(sizes[side]) for side in (~is_large, is_large))
    scatter = 1.48 * max(np.median(abs(sizes[~is_large] - small)), np.median(abs(sizes[is_large] - large)))
    # A coherent layer changes its size only across itself, and so is sheared by as much.
    sheared = abs(shears[is_large].mean() - shears[~is_large].mean())
    if large - small < max(_DISTINCT * scatter, sheared + _INCOHERENT):
        return [candidate]
    p, _ = _deformation.against(steps.plan.cell, cell_waves(steps.refined.domains))
    size = local_mean((-np.log(abs(p))).clip(small, large), candidate.nodes, 1)
    halves = []
    for middle, side in ((small, size <= (small + large) / 2), (large, size > (small + large) / 2)):
        scale, cell = math.exp(middle), candidate.lattice
        lattice = Lattice(cell.a * scale, cell.b * scale, cell.gamma, cell.kind)
        halves.append(replace(candidate, lattice=lattice, nodes=candidate.nodes & side))
    return halves


@dataclass(frozen=True)
class LeftOut:
    """What one analysis does not describe."""

    lattices: tuple[tuple[Lattice, float], ...] = ()  # each with its share of the image
    is_stacked: bool = False
    beats: bool = False  # every wave fades in places, as those of two sheets do that are too alike to be parted

    @classmethod
    def of(cls, steps: ShortRange) -> "LeftOut":
        if not steps.has_crystal:
            return cls()
        first, step = Candidate.of(steps), steps.plan.step
        if steps.plan.cell.kind != FRINGES and (sheets := find_sheets(steps.image, steps)):
            return cls(tuple((sheet.lattice, float(sheet.nodes.mean())) for sheet in sheets[1:]), True)
        for other in find_neighbours(steps.image, [first]):
            if (share := float(np.mean(other.claim(step) > np.maximum(first.claim(step), 0.5)))) >= LEAST_SHARE:
                return cls(((other.lattice, share),))
        return cls(beats=steps.plan.cell.kind != FRINGES and _beats(steps))


def _beats(steps: ShortRange) -> bool:
    """Sheets that are nearly aligned cancel each wave along broad bands, while the others go on."""
    energies, plan = steps.transform.energies[0], steps.plan
    usual = np.quantile(energies[:, steps.transform.measured], 0.85, axis=1)[:, None, None]
    is_faded = energies < _FADED * usual
    has_others = (energies > 0.3 * usual).any(0) & steps.transform.measured
    # A boundary or a core fades a wave too, within one window.
    broad = [
        ndimage.binary_erosion(faded, iterations=math.ceil(plan.sigma / plan.step / 2)) & has_others
        for faded in is_faded
    ]
    return bool(min(band.mean() for band in broad) > LEAST_SHARE / 2)
