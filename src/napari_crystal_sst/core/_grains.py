"""Grains: grown from crystal that turns smoothly, and joined where too little misorientation parts them."""

import heapq
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import slope_squared
from napari_crystal_sst.core._plan import Plan


@dataclass(frozen=True)
class Orientations:
    """What segmentation reads, node by node."""

    plan: Plan
    angle: np.ndarray
    mirrored: np.ndarray
    good: np.ndarray
    crystal: np.ndarray


def find_grains(nodes: Orientations, misorientation: float, least_cells: float) -> np.ndarray:
    """Labels from 1, the largest grain first, and 0 where there is no crystal. `misorientation` is in radians."""
    from skimage.segmentation import watershed  # slow to import, and the maps do not need it

    plan = nodes.plan
    slope = np.sqrt(slope_squared(nodes.angle, plan.symmetry) + slope_squared(nodes.mirrored.astype(np.float32)))
    seeds, _ = ndimage.label(_seeds(nodes, slope, misorientation))
    # Only the seeds' rims can spread, and leaving out their insides spares the queue most of the image.
    inside = ndimage.binary_erosion(seeds > 0, border_value=1)
    labels = np.where(inside, seeds, watershed(slope, seeds, mask=nodes.crystal & ~inside))
    return _merge(nodes, labels, misorientation, least_cells * plan.lattice.area / plan.step**2)


def _seeds(nodes: Orientations, slope: np.ndarray, misorientation: float) -> np.ndarray:
    """Good crystal less the ridges of the rotation's slope. A boundary is a ridge; a bend is a plateau."""
    plan = nodes.plan
    ridges = ndimage.white_tophat(slope, 2 * round((2 * plan.sigma + 4 * plan.period) / plan.step) + 1)
    # A boundary of angle θ has cores b/θ apart, and between them turns the lattice over 2/π of that distance.
    width = math.hypot(2 / math.pi * plan.lattice.spacing / misorientation, 2.5 * plan.sigma) / plan.step
    seeds = nodes.good & (ridges < 0.6 * misorientation / width)
    patches, count = ndimage.label(nodes.good)
    return seeds | (nodes.good & (np.bincount(patches[seeds], minlength=count + 1) == 0)[patches])


def flanks(nodes: Orientations, labels: np.ndarray) -> dict[tuple[int, int], complex]:
    """For each (grain, neighbour): the grain's orientation along their boundary, as a sum of unit vectors."""
    plan = nodes.plan
    across = np.zeros_like(labels)
    for out, own in ((across, labels), (across.T, labels.T)):
        meet = (own[1:] != own[:-1]) & (own[1:] > 0) & (own[:-1] > 0)
        out[1:][meet], out[:-1][meet] = own[:-1][meet], own[1:][meet]
    if not across.any():
        return {}
    nearest = ndimage.distance_transform_edt(across == 0, return_distances=False, return_indices=True)
    rows, cols = (axis.astype(np.int32) for axis in np.ogrid[: labels.shape[0], : labels.shape[1]])
    depth = (2 * plan.sigma + 5 * plan.period) / plan.step
    near = (np.hypot(nearest[0] - rows, nearest[1] - cols, dtype=np.float32) <= depth) & (labels > 0)
    edge = nearest[0][near], nearest[1][near]
    own = labels[near].astype(np.int64)
    # Nodes that the window smears across the boundary count only where a grain has no better.
    weight = np.where(nodes.good[near], 1, 0.01) * (labels[edge] == own)
    vectors = weight * np.exp(2j * np.pi / plan.symmetry * nodes.angle[near])
    base = int(labels.max()) + 1
    keys, index = np.unique(own * base + across[edge], return_inverse=True)
    sums = np.bincount(index, vectors.real) + 1j * np.bincount(index, vectors.imag)
    found = {divmod(int(key), base): complex(total) for key, total in zip(keys, sums, strict=True) if total}
    return {(a, b): total for (a, b), total in found.items() if (b, a) in found}


def between(one: complex, other: complex, symmetry: float) -> float:
    """The misorientation of two flanks, in radians."""
    turn = one * other.conjugate()
    return abs(math.atan2(turn.imag, turn.real)) * symmetry / (2 * math.pi)


def _merge(nodes: Orientations, labels: np.ndarray, misorientation: float, least: float) -> np.ndarray:
    """Join the most alike neighbours first, and weigh again after each, so that no chain bridges two grains."""
    sizes = np.bincount(labels.ravel())
    mirrored = np.bincount(labels[nodes.mirrored], minlength=len(sizes)) > sizes / 2
    sides: list[dict[int, complex]] = [{} for _ in sizes]
    for (a, b), total in flanks(nodes, labels).items():
        sides[a][b] = total
    owner = np.arange(len(sizes))

    def cost(a: int, b: int) -> float:
        return between(sides[a][b], sides[b][a], nodes.plan.symmetry) + math.pi * (mirrored[a] != mirrored[b])

    for absorbing in (False, True):
        queue = [(cost(a, b), a, b) for a in range(len(sizes)) for b in sides[a] if a < b]
        heapq.heapify(queue)
        while queue:
            weighed, a, b = heapq.heappop(queue)
            if b not in sides[a] or weighed != cost(min(a, b), max(a, b)):
                continue
            a, b = (a, b) if sizes[a] >= sizes[b] else (b, a)
            if not (sizes[b] < least if absorbing else weighed < misorientation):
                continue
            owner[b], sizes[a], sizes[b] = a, sizes[a] + sizes[b], 0
            del sides[a][b], sides[b][a]
            for c, total in sides[b].items():
                sides[a][c] = sides[a].get(c, 0) + total
                sides[c][a] = sides[c].get(a, 0) + sides[c].pop(b)
                heapq.heappush(queue, (cost(min(a, c), max(a, c)), a, c))
            sides[b] = {}

    while (owner != owner[owner]).any():
        owner = owner[owner]
    sizes[0] = 0
    kept = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= max(least, 1))]
    names = np.zeros(len(sizes), np.int32)
    names[kept] = np.arange(1, len(kept) + 1)
    return names[owner][labels]
