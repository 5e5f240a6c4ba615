"""Where the followed waves span only part of the true cell: how that lies in each domain, and where it starts."""

import math

import numpy as np
from numpy.linalg import det
from scipy import ndimage

from napari_crystal_sst.core._grid import blur, local_mean
from napari_crystal_sst.core.lattice._bravais import Lattice, cross, reciprocal_basis, settings
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._cells import Pixels, compare, fold, orders_of, table_size
from napari_crystal_sst.core.model._domains import Domains, keep_only

#: A domain's cell is first learnt within this many cells of its middle, which seldom holds an antiphase boundary.
_NUCLEUS = 4
#: The cell's origin is clear where it leads the others by this share of its usual lead.
_CLEAR = 0.4
#: The followed waves are this near to orders of the true cell, whose shape the whole image gave.
TOLERANCE = 0.1


def find_supercells(
    pixels: Pixels, domains: Domains, weight: np.ndarray, background: np.ndarray, cell: Lattice
) -> tuple[Domains, np.ndarray]:
    """The domains with their `to_cell`: of the settings that fit their waves, the one whose cell holds most power."""
    label, size, width = domains.label, table_size(cell), math.sqrt(cell.area) / pixels.step
    to_cell, nucleus = domains.to_cell.copy(), np.zeros(label.shape, bool)
    found = np.zeros(len(to_cell), bool)
    for d, box in enumerate(ndimage.find_objects(label + 1)):
        own = label[box] == d
        depth = ndimage.distance_transform_edt(np.pad(own, 1))[1:-1, 1:-1] * np.minimum(weight[box], 1)
        middle = np.unravel_index(np.argmax(depth), own.shape)
        rows, cols = np.ogrid[: own.shape[0], : own.shape[1]]
        nucleus[box] |= own & (np.hypot(rows - middle[0], cols - middle[1]) <= _NUCLEUS * width)
        candidates = _distinct(
            settings(cell, tuple(domains.waves[box][own].mean(0)), TOLERANCE), cell, domains.waves[box][middle]
        )
        alone = domains._replace(label=np.where(label == d, 0, -1).astype(np.int32))

        def power(setting: np.ndarray, alone: Domains = alone) -> float:
            harmonics = fold(pixels, alone._replace(to_cell=setting[None]), weight * nucleus, background, size)
            return float(np.sum(squared(harmonics) * np.where(orders_of(size)[1] > 0, 2, 1)))

        if candidates:
            to_cell[d], found[d] = max(candidates, key=power), True
    return keep_only(domains._replace(to_cell=to_cell), found[label], 1)[0], nucleus


def _distinct(orders: np.ndarray, cell: Lattice, waves: np.ndarray) -> list[np.ndarray]:
    """The `to_cell` of each setting that gives another lattice. Only an oblique one is mirrored."""
    hand = np.sign(cross(*reciprocal_basis(cell)) * cross(*waves))
    kept: list[np.ndarray] = []
    for setting in orders:
        changes = [other @ setting for other in kept]
        is_new = not any(np.allclose(change, change.round()) and abs(round(det(change))) == 1 for change in changes)
        if is_new and (cell.kind == "oblique" or det(setting) * hand > 0):
            kept.append(np.linalg.inv(setting))
    return kept


def choose_origins(pixels: Pixels, domains: Domains, harmonics: np.ndarray, width: float) -> np.ndarray:
    """Move each node's place by the whole cycles that lay its cell best on the image, within `width` nodes.

    They differ across an antiphase boundary, which the followed waves do not see.
    Returns where the choice is clear: in places, a cell may look the same either way.
    """
    moves = [_cosets(matrix) for matrix in domains.to_cell]
    tried = np.array([[own[index % len(own)] for own in moves] for index in range(max(map(len, moves)))])[
        :, domains.label
    ]
    scores = []
    for move in tried:
        compared = compare(pixels, domains._replace(place=domains.place + move), harmonics)
        levels = compared.mean - local_mean(compared.mean, compared.pixels, width)
        of_means = compared.pixels * compared.cell_mean * (2 * levels - compared.cell_mean)
        scores.append(2 * compared.covariance - compared.cell_variance + of_means)  # the squared residual that it saves
    # A wide mean decides which origins there are, and a narrow one where they meet.
    wide, narrow = (
        np.array([blur(score, sigma) for score in scores - np.mean(scores, 0)]) for sigma in (width, width / 2)
    )
    lead = wide.max(0)
    is_clear = lead > _CLEAR * np.quantile(lead[domains.label >= 0], 0.75)
    is_near = ndimage.maximum_filter((wide == lead) & is_clear, (1, *[2 * round(2 * width) + 1] * 2))
    best = np.where(is_near, narrow, -np.inf).argmax(0)
    domains.place[:] += np.take_along_axis(tried, best[None], 0)[0]
    return ndimage.maximum_filter(is_clear, 2 * round(width) + 1)


def _cosets(to_cell: np.ndarray) -> list[complex]:
    """The moves by whole cycles that lead to different places in the true cell, starting with none."""
    count = round(1 / abs(det(to_cell)))
    moves = np.mgrid[:count, :count].reshape(2, -1)
    _, first = np.unique(np.rint(count * to_cell @ moves) % count, axis=1, return_index=True)
    return list(moves[0, np.sort(first)] + 1j * moves[1, np.sort(first)])
