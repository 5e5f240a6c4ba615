"""Which lattice each part of the image goes to, and so which of them are phases."""

import numpy as np
from scipy import ndimage

from napari_crystal_sst.analysis.steps.phases._candidate import LEAST_SHARE, Candidate
from napari_crystal_sst.core._grid import blur, closed, within, without_small
from napari_crystal_sst.core.measures._crystal import LEAST_CELLS
from napari_crystal_sst.core.model._fit import MATCHED


def share_out(found: list[Candidate], step: int) -> tuple[list[Candidate], np.ndarray]:
    """Those that keep their least share, the largest first; and on a grid of this step, which is where, from 1."""
    claims = np.array([candidate.claim(step) for candidate in found])
    if len(found) == 1:
        return found, (claims[0] > 0.5).astype(np.int32)
    is_sheet = np.array([candidate.others is not None for candidate in found])
    fits = np.array([blur(candidate.match(step) - 0.5 * candidate.strain(step) ** 2, 0.8) for candidate in found])
    period = max(candidate.steps.plan.period for candidate in found) / step
    # A claim is less sharp than the match is, and ends short of an interface. Each sheet matches on its own.
    reaches = 1.5 * period * ~is_sheet
    fits = np.where([within(claim > 0.5, reach) for claim, reach in zip(claims, reaches, strict=True)], fits, -1)
    owners = np.where((claims > 0.5).any(0) | (fits.max(0) > MATCHED), fits.argmax(0) + 1, 0)
    for index, candidate in enumerate(found):
        own = owners == index + 1
        if not is_sheet[index]:
            owners[own & ~without_small(own, 2 * LEAST_CELLS * candidate.lattice.area / step**2)] = 0
    owners = _without_gaps(owners, 2.5 * period)
    shares = np.where(
        is_sheet, (claims > 0.5).mean((1, 2)), np.bincount(owners.ravel(), minlength=len(found) + 1)[1:] / owners.size
    )
    if shares.min() < LEAST_SHARE:
        return share_out([each for index, each in enumerate(found) if index != shares.argmin()], step)
    order = np.argsort(-shares.round(2), kind="stable")
    names = np.r_[0, np.argsort(order) + 1]
    named = names[owners]
    for index in order[::-1][is_sheet[order[::-1]]]:  # where there are several sheets, the largest gives the label
        named[np.r_[False, is_sheet][owners] & (claims[index] > 0.5)] = names[index + 1]
    return [found[index] for index in order], named


def _without_gaps(owners: np.ndarray, radius: float) -> np.ndarray:
    """The narrow gaps between two phases, which neither matches, go to the nearer."""
    is_narrow = closed(owners > 0, radius)
    is_between = sum(within(owners == owner, 2 * radius).astype(int) for owner in range(1, owners.max() + 1)) > 1
    nearest = ndimage.distance_transform_edt(owners == 0, return_distances=False, return_indices=True)
    return np.where(is_narrow & is_between, owners[*nearest], owners)
