"""Lattices that lie on top of one another."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_crystal_sst.analysis.inputs._pieces import Prepared
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.analysis.steps.phases._candidate import (
    LEAST_SHARE,
    Candidate,
    are_alike,
    miss,
    try_lattice,
)
from napari_crystal_sst.core._grid import block_mean, blur, local_mean, node_pixels, within
from napari_crystal_sst.core.lattice._bravais import Lattice, classify, from_reciprocal
from napari_crystal_sst.core.lattice._indexing import SCAN_DISTORTION
from napari_crystal_sst.core.lattice._sheets import Sheet, separate, stacked_sheets, where_shown
from napari_crystal_sst.core.model._checks import explained

#: Sheets explain this much more of the image's variance than one crystal does, which seldom explains this share of it.
_BETTER, _WELL_EXPLAINED = 0.04, 0.9


def find_sheets(image: Prepared, first: ShortRange | None) -> list[Candidate]:
    """Two or more that are stacked, or none. `first` took the image for one crystal, if that could be done."""
    for sheets in stacked_sheets(image.values):
        parts = separate(image.values, image.valid, sheets)
        if first is not None and not _explains_more(image, parts, sheets, first):
            continue
        found = _parted(image, parts, sheets)
        if found and min(sheet.nodes.mean() for sheet in found) >= LEAST_SHARE:
            return sorted(found, key=lambda sheet: -sheet.nodes.mean())
    return []


def _parted(image: Prepared, parts: np.ndarray, sheets: list[Sheet]) -> list[Candidate]:
    """Each on the image less the others' `parts`; or none, if one of them is no crystal there."""
    size = max(2, round(_lattice_of(sheets[0]).plane_spacing))
    overlap = _in_pixels(_overlap(parts, size), size, image.values.shape)
    parts = parts * where_shown(image.values, parts.sum(0), size)
    found: list[Candidate] = []
    for part, sheet in zip(parts, sheets, strict=True):
        if (new := _sheet(image, parts.sum(0) - part, sheet, overlap)) is None:
            return []
        for old, earlier in zip(found, sheets, strict=False):
            new = _without_copy(new, old, float(miss(np.array(sheet.basis), np.array(earlier.basis))))
        found.append(new)
    return found


def _without_copy(sheet: Candidate, other: Candidate, apart: float) -> Candidate:
    """A grain of a single layer beside the stack is in the image of each. It is left to the `other`."""
    step, nodes = sheet.steps.plan.step, np.indices(sheet.nodes.shape)
    is_same = (other.claim(step) > 0.5) & (miss(sheet.waves, other.waves_at(nodes, step)) < apart / 2)
    return sheet.without(local_mean(is_same, sheet.nodes, sheet.steps.plan.period / step) > 0.5, step)


def _variance(values: np.ndarray, size: int) -> np.ndarray:
    """In blocks of this size, over a few of them."""
    return blur(block_mean(values**2, size) - block_mean(values, size) ** 2, 3)


def _overlap(parts: np.ndarray, size: int) -> np.ndarray:
    """The blocks that hold two sheets. On the border between two lattices, each has a quarter of its power."""
    powers = (_variance(part, size) for part in parts)
    return np.sum([power > 0.55 * np.quantile(power, 0.99) for power in powers], axis=0) > 1


def _in_pixels(blocks: np.ndarray, size: int, shape: tuple[int, ...]) -> np.ndarray:
    return blocks[np.ix_(*(np.minimum(np.arange(n) // size, m - 1) for n, m in zip(shape, blocks.shape, strict=True)))]


def _explains_more(image: Prepared, parts: np.ndarray, sheets: list[Sheet], first: ShortRange) -> bool:
    """Where they overlap. At some twists the sheets repeat together, on one large cell that explains as much."""
    size = max(2, round(first.plan.period))
    are_both_there, variance = _overlap(parts, size), partial(_variance, size=size)
    if are_both_there.mean() < LEAST_SHARE / 2:
        return False
    if np.mean(block_mean((first.residual != 0).astype(np.float32), size)[are_both_there]) < 0.5:
        # They lie beside the first lattice, and may be one other.
        first = try_lattice(image, _in_pixels(within(are_both_there, 3), size, image.values.shape), "auto") or first
    of_one = np.where(first.residual != 0, first.residual, image.values)
    gain = (variance(of_one) - variance(image.values - parts.sum(0))) / np.maximum(variance(parts.sum(0)), 1e-12)
    one, *rest = lattices = list(map(_lattice_of, sheets))
    is_larger = first.plan.cell.area > 1.4 * min(lattice.area for lattice in lattices)
    if is_larger and explained(first.fields(True).checks) > _WELL_EXPLAINED:  # they are parts of its cell
        are_twisted = one.kind in ("hexagonal", "square") and all(are_alike(one, other) for other in rest)
        left = np.mean(variance(image.values - parts.sum(0))[are_both_there]) / np.mean(
            variance(of_one)[are_both_there]
        )
        return bool(are_twisted and left < 1.1)
    return bool(np.median(gain[are_both_there]) > _BETTER)


def _lattice_of(sheet: Sheet) -> Lattice:
    return from_reciprocal(sheet.basis, classify(sheet.basis, SCAN_DISTORTION))


def _sheet(image: Prepared, others: np.ndarray, sheet: Sheet, overlap: np.ndarray) -> Candidate | None:
    alone = replace(image, values=image.values - (others if image.valid is None else others * image.valid))
    steps = try_lattice(alone, image.valid, _lattice_of(sheet))
    if steps is None:
        return None
    found, step = Candidate.of(steps, others), steps.plan.step
    in_stack = found.nodes & overlap[np.ix_(*node_pixels(overlap.shape, found.nodes.shape, step))]
    if not in_stack.any():
        return None
    # Beside the stack it may follow another lattice: poorly, or with more strain than a sheet that can be parted has.
    is_false = found.broad(found.poor(in_stack) & ~in_stack) | (found.strain(step) > 0.5)
    return found.without(is_false, step)
