"""Patches of one orientation. Each gives a set of waves that can be followed through it by their phases."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._parallel import kernel
from napari_crystal_sst.core.measures._evidence import confidence
from napari_crystal_sst.core.volume._plan import Box, Grid, Plan
from napari_crystal_sst.core.volume._rotations import degrees, least_turn, nearest_setting, polar, product
from napari_crystal_sst.core.volume._squeeze import Squeezed

#: The `snr` at which a node is as likely crystal as not. Liquids give 2, and one node in a thousand gives 5.
_ORDERED = 6.0
#: In σ³: the ordered volume that makes a patch.
_LEAST_PATCH = 10
#: One of under so many σ³, such as a strained rim, is left to a larger one beside it that is within so many degrees.
_SMALL, _FOLLOWED = 60, 11
#: In σ: how far past its own nodes a patch's waves are followed.
_REACH = 4
#: In degrees. A patch reaches this far from its first node's orientation, or this share of the least misorientation.
_RADIUS, _OF_A_BOUNDARY = 4.0, 0.8


class Patch(NamedTuple):
    map: np.ndarray  # from the crystal's waves to its own
    boxes: list[Box]  # apart from each other, as are a periodic grain's pieces or a twin's lamellae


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
    reach, settings = np.ceil(_REACH * plan.sigma / grid.pitch), plan.crystal.group.as_matrix().astype(np.float32)
    leaders = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > _LEAST_PATCH)]
    by_patch = np.argsort(first, kind="stable")
    ends = np.searchsorted(first[by_patch], [leaders, leaders + 1]).T
    means, corners, kept = [], np.zeros((len(leaders), 2, 3)), np.zeros(0, int)
    for n, (start, span) in enumerate(zip(leaders, ends, strict=True)):
        own = starts[by_patch[slice(*span)]]
        nodes = np.array(np.unravel_index(own, grid.shape))
        corners[n] = nodes.min(1), nodes.max(1)
        near = kept[((corners[kept, 0] - 2 <= corners[n, 1]) & (corners[kept, 1] + 2 >= corners[n, 0])).all(1)]
        cosines = abs(turns[leaders[near]] @ product(turns[start], symmetry).T).max(1)
        apart = 2 * np.degrees(np.arccos(np.minimum(cosines, 1)))
        if len(near) and apart.min() < (_FOLLOWED if sizes[start] < _SMALL else math.degrees(radius) / 2):
            both = corners[[n, near[apart.argmin()]]]
            corners[near[apart.argmin()]] = both[:, 0].min(0), both[:, 1].max(0)
            continue
        aligned = maps[own] @ settings[nearest_setting(turns[own], turns[start], symmetry)]
        means.append(np.average(aligned, 0, clarity[own].astype(float)))
        kept = np.r_[kept, n]
    lows, highs = np.maximum(corners[kept, 0] - reach, 0), np.minimum(corners[kept, 1] + reach + 1, grid.shape)
    boxes = [
        tuple(map(slice, *ends)) for ends in zip(lows.astype(int).tolist(), highs.astype(int).tolist(), strict=True)
    ]
    # Those that are turned alike share their waves, which then take one transform.
    own_turns, patches, is_left = polar(np.reshape(means, (-1, 3, 3)))[0], [], np.ones(len(means), bool)
    while is_left.any():
        largest = is_left.argmax()
        alike = is_left & (
            degrees(least_turn(own_turns, own_turns[largest][None], symmetry)) < math.degrees(radius) / 2
        )
        patches.append(Patch(means[largest], [boxes[n] for n in np.flatnonzero(alike)]))
        is_left &= ~alike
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
