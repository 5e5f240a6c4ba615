"""Lattices that lie on top of one another."""

from dataclasses import replace

import numpy as np

from napari_crystal_sst.analysis.inputs._pieces import Prepared
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.analysis.steps.phases._candidate import (
    LEAST_SHARE,
    Candidate,
    are_alike,
    try_lattice,
)
from napari_crystal_sst.core._grid import block_mean, blur, within
from napari_crystal_sst.core.lattice._bravais import Lattice, classify, from_reciprocal
from napari_crystal_sst.core.lattice._indexing import SCAN_DISTORTION
from napari_crystal_sst.core.lattice._sheets import Sheet, separate, stacked_sheets
from napari_crystal_sst.core.model._checks import explained

#: Sheets explain this much more of the image's variance than one crystal does, which seldom explains this share of it.
_BETTER, _WELL_EXPLAINED = 0.04, 0.9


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
    size = max(2, round(first.plan.period))

    def variance(values: np.ndarray) -> np.ndarray:
        return blur(block_mean(values**2, size) - block_mean(values, size) ** 2, 3)

    # On the border between two lattices, each has a quarter of its power.
    are_both_there = np.sum([power > 0.55 * np.quantile(power, 0.99) for power in map(variance, parts)], axis=0) > 1
    if are_both_there.mean() < LEAST_SHARE / 2:
        return False
    if np.mean(block_mean((first.residual != 0).astype(np.float32), size)[are_both_there]) < 0.5:
        # They lie beside the first lattice, and may be one other.
        at = (
            np.minimum(np.arange(n) // size, m - 1)
            for n, m in zip(image.values.shape, are_both_there.shape, strict=True)
        )
        first = try_lattice(image, within(are_both_there, 3)[np.ix_(*at)], "auto") or first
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


def _sheet(image: Prepared, others: np.ndarray, sheet: Sheet) -> Candidate | None:
    alone = replace(image, values=image.values - (others if image.valid is None else others * image.valid))
    steps = try_lattice(alone, image.valid, _lattice_of(sheet))
    return None if steps is None else Candidate.of(steps, others)
