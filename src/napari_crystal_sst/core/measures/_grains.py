"""Grains: grown from crystal that turns smoothly, and joined where too little misorientation parts them."""

import cmath
import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import slope_squared
from napari_crystal_sst.core.transform._plan import Plan


@dataclass(frozen=True)
class Orientations:
    """What segmentation reads, node by node."""

    plan: Plan
    angle: np.ndarray
    mirrored: np.ndarray
    good: np.ndarray
    crystal: np.ndarray

    @property
    def symmetry(self) -> float:
        return math.radians(self.plan.cell.angle_period)


def find_grains(nodes: Orientations, misorientation: float, least_cells: float) -> np.ndarray:
    """Labels from 1, the largest grain first, and 0 where there is no crystal. `misorientation` is in radians."""
    from skimage.segmentation import watershed  # slow to import, and the maps do not need it

    plan = nodes.plan
    slope = np.sqrt(slope_squared(nodes.angle, nodes.symmetry) + slope_squared(nodes.mirrored.astype(np.float32)))
    seeds, _ = ndimage.label(_seeds(nodes, slope, misorientation))
    # Only the seeds' rims can spread, and leaving out their insides spares the queue most of the image.
    inside = ndimage.binary_erosion(seeds > 0, border_value=1)
    labels = np.where(inside, seeds, watershed(slope, seeds, mask=nodes.crystal & ~inside))
    # A grain of under four nodes could vanish between the nodes and the pixels.
    return _merge(nodes, labels, misorientation, max(least_cells * plan.cell.area / plan.step**2, 4))


def _seeds(nodes: Orientations, slope: np.ndarray, misorientation: float) -> np.ndarray:
    """Good crystal less the ridges of the rotation's slope. A boundary is a ridge; a bend is a plateau."""
    plan = nodes.plan
    ridges = ndimage.white_tophat(slope, 2 * round((2 * plan.sigma + 4 * plan.period) / plan.step) + 1)
    # A boundary of angle θ has cores b/θ apart, and between them turns the lattice over 2/π of that distance.
    width = math.hypot(2 / math.pi * plan.lattice.spacing / misorientation, 2.5 * plan.sigma) / plan.step
    seeds = nodes.good & (ridges < 0.6 * misorientation / width)
    # A thread of smooth crystal between two cores does not make two grains one; the merging weighs the whole border.
    return _or_else(_or_else(ndimage.binary_opening(seeds), seeds), nodes.good)


def _or_else(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`first`, and those patches of `second` that hold none of it."""
    patches, count = ndimage.label(second)
    return first | (second & (np.bincount(patches[first], minlength=count + 1) == 0)[patches])


class Border(NamedTuple):
    turn: float  # between the crystal on either side
    weight: float  # of that measurement
    length: float  # in nodes

    def joined(self, other: "Border") -> "Border":
        weight = self.weight + other.weight
        return Border(
            (self.turn * self.weight + other.turn * other.weight) / weight, weight, self.length + other.length
        )


def find_borders(nodes: Orientations, labels: np.ndarray) -> dict[tuple[int, int], Border]:
    """For each pair of neighbours, the lower label first."""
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
    distance = np.hypot(nearest[0] - rows, nearest[1] - cols, dtype=np.float32)
    near = (distance <= depth) & (labels > 0)
    edge = nearest[0][near], nearest[1][near]
    own = labels[near].astype(np.int64)
    # Near the boundary the lattice has made only part of its turn. Those nodes count where a grain has no better.
    weight = np.where(nodes.good[near], 1, 0.01) * (distance[near] + 0.5) ** 2 * (labels[edge] == own)
    vectors = weight * np.exp(2j * np.pi / nodes.symmetry * nodes.angle[near])
    base = int(labels.max()) + 1
    keys, index = np.unique(own * base + across[edge], return_inverse=True)
    sums = np.bincount(index, vectors.real) + 1j * np.bincount(index, vectors.imag)
    pairs = [divmod(key, base) for key in keys.tolist()]
    flanks, lengths = dict(zip(pairs, sums.tolist(), strict=True)), np.bincount(index, distance[near] == 0)
    return {
        (a, b): Border(
            abs(cmath.phase(one / other)) * nodes.symmetry / (2 * math.pi), min(abs(one), abs(other)), length
        )
        for (a, b), length in zip(pairs, lengths, strict=True)
        if a < b and (one := flanks[a, b]) and (other := flanks.get((b, a)))
    }


def _merge(nodes: Orientations, labels: np.ndarray, misorientation: float, least: float) -> np.ndarray:
    """Join the most alike neighbours first, and weigh again after each, so that no chain bridges two grains."""
    sizes = np.bincount(labels.ravel())
    mirrored = np.bincount(labels[nodes.mirrored], minlength=len(sizes)) > sizes / 2
    borders: list[dict[int, Border]] = [{} for _ in sizes]
    for (a, b), border in find_borders(nodes, labels).items():
        borders[a][b] = borders[b][a] = border if mirrored[a] == mirrored[b] else border._replace(turn=math.pi)
    owner = np.arange(len(sizes))
    # Where four grains nearly meet, the window lets two opposite ones touch. Such a border says little.
    touch = (2 * nodes.plan.sigma + nodes.plan.period) / nodes.plan.step

    for absorbing in (False, True):
        queue = [(border.turn, a, b) for a in range(len(sizes)) for b, border in borders[a].items() if a < b]
        heapq.heapify(queue)
        while queue:
            turn, a, b = heapq.heappop(queue)
            a, b = (a, b) if sizes[a] >= sizes[b] else (b, a)
            if b not in borders[a] or borders[a][b].turn != turn:  # weighed again since
                continue
            is_broad = borders[a][b].length >= min(touch, math.sqrt(sizes[b]) / 3)
            alike = turn < misorientation * (1 if is_broad else 0.05)
            if not (sizes[b] < least if absorbing else alike):
                continue
            owner[b], sizes[a], sizes[b] = a, sizes[a] + sizes[b], 0
            del borders[a][b], borders[b][a]
            for c, border in borders[b].items():
                borders[a][c] = borders[c][a] = border.joined(borders[a][c]) if c in borders[a] else border
                del borders[c][b]
                heapq.heappush(queue, (borders[a][c].turn, a, c))
            borders[b] = {}

    while (owner != owner[owner]).any():
        owner = owner[owner]
    sizes[0] = 0
    kept = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= least)]
    names = np.zeros(len(sizes), np.int32)
    names[kept] = np.arange(1, len(kept) + 1)
    return names[owner][labels]
