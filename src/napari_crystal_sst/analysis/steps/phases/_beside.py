"""Lattices that lie side by side.

One lattice can take another's place: it may follow some of the other's reflections, or fold several of its cells into
one. So what a lattice covers is not yet its own, and where two meet the residual decides.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_crystal_sst.analysis.inputs._pieces import Prepared
from napari_crystal_sst.analysis.steps.phases._candidate import (
    SAME_CELL,
    SOUGHT,
    Candidate,
    are_alike,
    offsets,
    try_lattice,
)
from napari_crystal_sst.core._grid import local_mean, node_pixels, within, without_small
from napari_crystal_sst.core.lattice._bravais import FRINGES, Lattice
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.measures import _deformation
from napari_crystal_sst.core.measures._crystal import LEAST_CELLS
from napari_crystal_sst.core.model._cells import orders_of
from napari_crystal_sst.core.model._domains import cell_waves, mean_waves

_MOST_TRIES = 6
#: A cell that is this many times another's area cannot be that one under strain.
_OTHER_CELL = 1.45
#: Ordering seldom makes a cell this many times larger. One that is, is another compound, however well it fits.
_MOST_ORDERED = 8.5
#: One lattice is clearly better than another if it explains this much more of the image's variance.
_CLEARLY = 0.08
#: A lattice is in doubt where its domain's reflections lie this much further out or in than the largest domain's.
_OTHER_REFLECTIONS = 0.12
#: Two lattices that one analysis takes in are two phases if no interface could join them to within this misfit,
#: and if their sizes are this many times their scatter apart.
_INCOHERENT, _DISTINCT = 0.015, 6


def with_neighbours(image: Prepared, known: list[Candidate]) -> list[Candidate]:
    """The `known` phases, less what others take from them; and then those others."""
    plan = known[0].steps.plan
    step, (rows, cols) = plan.step, image.values.shape
    unclaimed = np.all([candidate.claim(step) < 0.5 for candidate in known], axis=0)
    nodes = np.ix_(*node_pixels((rows, cols), unclaimed.shape, step))
    pixels = np.ix_(*(np.rint(np.arange(length) / step).astype(int) for length in (rows, cols)))
    for is_doubted in (False, True):
        left = _doubted(known[0]) if is_doubted else unclaimed
        left &= True if image.valid is None else image.valid[nodes]
        for _ in range(_MOST_TRIES):
            left = without_small(left, 2 * LEAST_CELLS * plan.lattice.area / step**2)
            if left.mean() < SOUGHT:
                break
            region = left[pixels] if image.valid is None else left[pixels] & image.valid
            steps = try_lattice(image, region, "auto", plan.cell if is_doubted else None)
            if steps is None or not (covered := left & (Candidate.of(steps).claim(step) > 0.5)).any():
                break
            known = _joined(known, Candidate.of(steps), left, step)
            left &= ~within(covered, 1)
    return known


def _doubted(candidate: Candidate) -> np.ndarray:
    """The broad parts of what it covers in which it may be following another lattice."""
    steps, plan = candidate.steps, candidate.steps.plan
    if candidate.others is not None or plan.cell.kind == FRINGES or not candidate.nodes.any():
        return np.zeros_like(candidate.nodes)
    (h, k), (u, v) = orders_of(steps.model.table_size), mean_waves(steps.model.domains)[..., None, None]
    power, label = squared(steps.model.harmonics) * np.where(k > 0, 2, 1) + 1e-30, steps.model.domains.label
    reach = np.sum(power * abs(h * u + k * v), (1, 2)) / power.sum((1, 2))
    largest = np.bincount(label[candidate.nodes] + 1)[1:].argmax()
    is_unlike = abs(np.log(reach / reach[largest])) > _OTHER_REFLECTIONS
    return candidate.broad(candidate.poor(candidate.nodes) | is_unlike[label])


def _joined(known: list[Candidate], new: Candidate, sought: np.ndarray, step: int) -> list[Candidate]:
    """With the new one, if it is a phase in the region where it was `sought`."""
    kept, own = [], new.claim(step) > 0.5
    gained = sought & own
    for old in known:
        if old.others is not None or old.lattice.kind == FRINGES:
            kept.append(old)
            own &= old.claim(step) < 0.5
            continue
        contested = (new.claim(step) > 0.5) & (old.claim(step) > 0.5)
        won = contested & _is_better(new, old, step)
        own &= won | ~contested
        gained &= (won & _are_other_cells(new.lattice, old.lattice)) | ~contested  # else it is the old one's strain
        kept.append(old.without(won, step))
    new = new.without((new.claim(step) > 0.5) & ~own, step)
    is_too_small = min((gained & own).mean(), new.nodes.mean()) < SOUGHT
    if is_too_small or any(_is_same_crystal(new, old, own, step) for old in kept):
        return known
    return [*kept, new]


def _are_other_cells(one: Lattice, other: Lattice) -> bool:
    return _times_larger(one, other) > _OTHER_CELL


def _times_larger(one: Lattice, other: Lattice) -> float:
    return max(one.area / other.area, other.area / one.area)


def _is_better(new: Candidate, old: Candidate, step: int) -> np.ndarray:
    """Where they explain about as much, the smaller cell is, or of two like cells the less strained."""
    if not _are_other_cells(new.lattice, old.lattice):
        return new.strain(step) < old.strain(step)
    sigma = 1.5 * max(new.steps.plan.period, old.steps.plan.period)
    gain = old.unexplained(step, sigma) - new.unexplained(step, sigma)
    return gain > (-_CLEARLY if new.lattice.area < old.lattice.area else _CLEARLY)


def _is_same_crystal(new: Candidate, old: Candidate, nodes: np.ndarray, step: int) -> bool:
    """Whether a lattice is a known one, at any orientation; or is a subcell or a supercell of it, where they meet."""
    if old.lattice.kind == FRINGES:
        return False
    is_old = old.claim(step) > 0.5
    if is_old.mean() < SOUGHT or are_alike(new.lattice, old.lattice) or are_alike(new.measured, old.measured):
        return True
    if not _OTHER_CELL < _times_larger(new.lattice, old.lattice) < _MOST_ORDERED:
        return False
    # At its very rim, a lattice may bend towards its neighbour.
    rim = 2 * max(new.steps.plan.period, old.steps.plan.period) / step
    mainland = without_small(is_old, 0.1 * is_old.sum())  # an island of it is likely on the new one's reflections
    inner_new, inner_old = (_inner(side, rim) for side in (nodes, mainland))
    if not inner_old.any():
        return False
    distance, nearest = ndimage.distance_transform_edt(~inner_old, return_indices=True)
    border = inner_new & (distance < 2 * rim + 4)
    if not border.any():
        return False
    sides = new.waves_at(np.nonzero(border), step), old.waves_at(nearest[:, border], step)
    waves, basis = sides if new.lattice.area < old.lattice.area else sides[::-1]
    off = offsets(waves, basis)  # under dirt they stray to either side, and another lattice's to one
    return bool(np.hypot(np.median(off.real, 1), np.median(off.imag, 1)).max() < SAME_CELL / 2)


def _inner(region: np.ndarray, rim: float) -> np.ndarray:
    """Less its rim; or the middle of one that is all rim."""
    depth = ndimage.distance_transform_edt(region)
    return depth > min(rim, depth.max() / 2)


def split_by_size(candidate: Candidate) -> list[Candidate]:
    """Itself; or two, if it holds two sizes of crystal that cannot be coherent, as a relaxed film on a substrate."""
    steps = candidate.steps
    inside = steps.ordered & candidate.nodes
    sizes, shears = -np.log(abs(steps.fitted[0][inside])), _deformation.shear(*steps.fitted)[inside]
    least = math.ceil(SOUGHT * inside.size)
    if len(sizes) <= 2 * least + 1:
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
