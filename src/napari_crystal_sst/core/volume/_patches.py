"""Patches of one orientation. Each gives a set of waves that can be followed through it by their phases."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._parallel import kernel
from napari_crystal_sst.core.measures._evidence import confidence
from napari_crystal_sst.core.volume._plan import Box, Grid, Plan
from napari_crystal_sst.core.volume._rotations import nearest_setting, polar
from napari_crystal_sst.core.volume._squeeze import Squeezed

#: The `snr` at which a node is as likely crystal as not. Liquids give 2, and one node in a thousand gives 5.
_ORDERED = 6.0
#: In σ³: the ordered volume that makes a patch.
_LEAST_PATCH = 10
#: In σ: how far past its own nodes a patch's waves are followed.
_REACH = 4.5
#: In degrees. A patch reaches this far from its first node's orientation, or this share of the least misorientation.
_RADIUS, _OF_A_BOUNDARY = 4.0, 0.8


class Patch(NamedTuple):
    map: np.ndarray  # from the crystal's waves to its own
    box: Box


def order(squeezed: Squeezed) -> np.ndarray:
    """From 0 to 1."""
    return confidence(squeezed.snr, _ORDERED).astype(np.float32)


def find_patches(squeezed: Squeezed, grid: Grid, plan: Plan, misorientation: float) -> list[Patch]:
    weight, maps = order(squeezed), squeezed.maps.reshape(-1, 3, 3)
    turns, symmetry = polar(maps)[0], plan.crystal.symmetry.astype(np.float32)
    # The clearest first, so that the order owes nothing to the axes.
    clarity = ndimage.uniform_filter(squeezed.snr, 3).ravel()
    starts = np.flatnonzero(weight > 0.5)
    starts = starts[np.argsort(-clarity[starts])]
    radius = math.radians(min(_RADIUS, _OF_A_BOUNDARY * misorientation))
    first = np.where(weight > 0.5, -1, weight.size).astype(np.int32)
    _flood(turns, starts, symmetry, np.float32(math.cos(radius / 2)), first)

    first, weight = first.ravel()[starts], weight.ravel()[starts]
    sizes = np.bincount(first, weight) * grid.node_volume / plan.sigma**3
    reach, settings, patches = np.ceil(_REACH * plan.sigma / grid.pitch), plan.crystal.group.as_matrix(), []
    for start in np.flatnonzero(sizes > _LEAST_PATCH):
        own = starts[first == start]
        aligned = maps[own] @ settings[nearest_setting(turns[own], turns[start], symmetry)].astype(np.float32)
        nodes = np.array(np.unravel_index(own, grid.shape))
        low, high = np.maximum(nodes.min(1) - reach, 0), np.minimum(nodes.max(1) + reach + 1, grid.shape)
        box = tuple(map(slice, low.astype(int).tolist(), high.astype(int).tolist()))
        patches.append(Patch(np.average(aligned, 0, clarity[own].astype(float)), box))
    return patches


@kernel
def _flood(turns: np.ndarray, starts: np.ndarray, symmetry: np.ndarray, cosine: float, first: np.ndarray) -> None:
    """From each start in turn, give its index to the free nodes that it reaches through orientations like its own."""
    (_, rows, cols), owner = first.shape, first.reshape(-1)
    waiting, alike = np.empty(len(starts), np.int64), np.empty((len(symmetry), 4), np.float32)
    for start in starts:
        if owner[start] >= 0:
            continue
        a, b, c, d = turns[start, 0], turns[start, 1], turns[start, 2], turns[start, 3]
        for s in range(len(symmetry)):
            w, x, y, z = symmetry[s, 0], symmetry[s, 1], symmetry[s, 2], symmetry[s, 3]
            alike[s, 0], alike[s, 1] = a * w - b * x - c * y - d * z, a * x + b * w + c * z - d * y
            alike[s, 2], alike[s, 3] = a * y - b * z + c * w + d * x, a * z + b * y - c * x + d * w
        owner[start], waiting[0], count = start, start, 1
        while count:
            count -= 1
            node = waiting[count]
            for stride, length in ((1, cols), (cols, rows), (rows * cols, len(first))):
                at = node // stride % length
                for other in (node - stride * (at > 0), node + stride * (at < length - 1)):
                    for s in range(len(alike) if owner[other] < 0 else 0):
                        along = alike[s, 0] * turns[other, 0] + alike[s, 1] * turns[other, 1]
                        if abs(along + alike[s, 2] * turns[other, 2] + alike[s, 3] * turns[other, 3]) > cosine:
                            owner[other], waiting[count], count = start, other, count + 1
                            break
