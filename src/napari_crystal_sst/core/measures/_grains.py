"""Grains: the basins of the orientation's slope, joined where too little misorientation parts them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import local_mean, slope_squared, within
from napari_crystal_sst.core._parallel import helper, kernel
from napari_crystal_sst.core.transform._plan import Plan

#: The σ, in periods, over which the orientation is smoothed.
_SMOOTHING = 1.3
#: A ridge parts two basins if it has this share of the height that a wall of the least misorientation has.
_RIDGE = 0.8
#: A slope, in radians for each period, that is as good as level. A basin's orientation is that of its level part.
_LEVEL = math.radians(0.3)


@dataclass(frozen=True)
class Orientations:
    """What segmentation reads, node by node."""

    plan: Plan
    spin: np.ndarray  # ψₙ, which is smooth, and places the boundaries
    angle: np.ndarray  # which is precise, and measures them
    mirrored: np.ndarray
    good: np.ndarray
    crystal: np.ndarray

    @property
    def symmetry(self) -> float:
        return math.radians(self.plan.cell.angle_period)

    def sums(self, groups: np.ndarray, weight: np.ndarray, count: int, nodes: Any = ...) -> np.ndarray:
        """The orientations of some nodes, added up in each of their groups."""
        vectors = (weight * spin_of(self.angle[nodes], self.plan.cell.angle_period)).ravel()
        return np.bincount(groups.ravel(), vectors.real, count) + 1j * np.bincount(groups.ravel(), vectors.imag, count)

    def turn(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Between two such sums."""
        return abs(np.angle(one * other.conj())) * self.symmetry / (2 * math.pi)


def spin_of(angle: np.ndarray, period: int) -> np.ndarray:
    """exp(inθ), which a turn by the lattice's `period`, in degrees, leaves as it is."""
    turn = (360 // period * angle).astype(np.float32)
    return np.cos(turn) + 1j * np.sin(turn)


def find_grains(nodes: Orientations, misorientation: float, least_cells: float) -> np.ndarray:
    """Labels from 1, the largest grain first, and 0 where there is no crystal. `misorientation` is in radians."""
    plan, period = nodes.plan, nodes.plan.period / nodes.plan.step
    sigma = max(_SMOOTHING, plan.sharp.window) * period
    # A wall of angle θ has cores b/θ apart, and between them turns the lattice over 2/π of that distance.
    width = math.hypot(2 / math.pi * plan.lattice.spacing / plan.step / misorientation, math.sqrt(2 * math.pi) * sigma)
    slope = orientation_slope(nodes, sigma)
    labels = basins(slope, nodes.crystal, _RIDGE * misorientation / width)

    flatness = np.where(nodes.good, 1, np.float32(0.01)) / (slope**2 + np.float32(_LEVEL / period) ** 2)
    means = nodes.sums(labels, flatness, labels.max() + 1)
    is_twin = np.bincount(labels[nodes.mirrored], minlength=len(means)) > np.bincount(labels.ravel()) / 2
    a, b, border = distinct_pairs(*neighbours(labels))
    turns = np.where(is_twin[a] == is_twin[b], nodes.turn(means[a], means[b]), math.pi)
    # A grain of under four nodes could vanish between the nodes and the pixels.
    least = max(least_cells * plan.cell.area / plan.step**2, 4)
    return _redrawn(nodes, joined(labels, Borders(a, b, turns, np.bincount(border)), misorientation, least), sigma)


def _redrawn(nodes: Orientations, labels: np.ndarray, sigma: float) -> np.ndarray:
    """Smoothing draws a boundary towards its centre of curvature. So within σ of it, the unsmoothed slope places it."""
    from skimage.segmentation import watershed  # slow to import, and the maps do not need it

    highest, lowest = (
        ndimage.maximum_filter(labels, 3),
        ndimage.minimum_filter(np.where(labels, labels, labels.max()), 3),
    )
    on_border = (labels > 0) & (highest != lowest)
    if not on_border.any():
        return labels
    is_open = within(on_border, sigma - 1) & (labels > 0)
    is_open &= (np.bincount(labels[~is_open], minlength=labels.max() + 1) > 0)[labels]  # no grain may vanish
    near = within(is_open, 1) & (labels > 0)
    drawn = watershed(orientation_slope(nodes, 0.3), labels * (near & ~is_open), mask=near)
    return by_size(np.where(drawn > 0, drawn, labels))


def by_size(labels: np.ndarray, least: float = 1) -> np.ndarray:
    """Numbered from 1, the largest first, without those of under `least` nodes."""
    sizes = np.bincount(labels.ravel())[1:]
    kept = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= least)] + 1
    names = np.zeros(len(sizes) + 1, np.int32)
    names[kept] = np.arange(1, len(kept) + 1)
    return names[labels]


def orientation_slope(nodes: Orientations, sigma: float) -> np.ndarray:
    """In radians for each node. A boundary is a ridge of it, and a bend is a plateau."""
    parts = [nodes.spin.real, nodes.spin.imag, *([nodes.mirrored] if nodes.mirrored.any() else [])]
    squares = np.sum([slope_squared(local_mean(part, nodes.crystal, sigma)) for part in parts], axis=0)
    return np.sqrt(squares) * np.float32(nodes.symmetry / (2 * math.pi))


def basins(height: np.ndarray, inside: np.ndarray, depth: float) -> np.ndarray:
    """The watershed, from those minima that lie `depth` below their lowest pass. Labels are from 1."""
    rising = np.flatnonzero(inside)
    lowest = _flood(height, rising[np.argsort(height.ravel()[rising], kind="stable")], depth)
    is_minimum = lowest == np.arange(height.size)
    return np.r_[np.cumsum(is_minimum, dtype=np.int32), np.int32(0)][lowest].reshape(height.shape)


@kernel
def _flood(height: np.ndarray, rising: np.ndarray, depth: float) -> np.ndarray:
    """For each node, the flat index of its basin's minimum; or −1."""
    (rows, cols), level, lower = height.shape, height.ravel(), np.full(height.size, -1)
    for node in rising:
        i, j, steepest = node // cols, node % cols, node
        around = (node - cols * (i > 0), node + cols * (i < rows - 1), node - (j > 0), node + (j < cols - 1))
        for other in around:
            if lower[other] >= 0 and (steepest == node or level[other] < level[steepest]):
                steepest = other
        lower[node] = steepest
        for other in around:
            if lower[other] >= 0:
                one, two = _minimum(lower, node), _minimum(lower, other)
                deep, shallow = (one, two) if level[one] <= level[two] else (two, one)
                if level[node] - level[shallow] < depth:
                    lower[shallow] = deep
    for node in rising:
        lower[node] = _minimum(lower, node)
    return lower


@helper
def _minimum(lower: np.ndarray, node: int) -> int:
    while lower[node] != node:
        lower[node] = lower[lower[node]]
        node = lower[node]
    return node


class Borders(NamedTuple):
    """Each is (border,), for the neighbours a < b."""

    a: np.ndarray
    b: np.ndarray
    turn: np.ndarray
    length: np.ndarray


def neighbours(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two labels at each edge between unlike ones."""
    one, other = (np.r_[labels[part].ravel(), labels[:, part].ravel()] for part in (np.s_[1:], np.s_[:-1]))
    meet = (one != other) & (one > 0) & (other > 0)
    return one[meet], other[meet]


def distinct_pairs(ones: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct pairs of labels, the lower first, and which of them each of these is."""
    keys = np.minimum(ones, others).astype(np.int64) << 32 | np.maximum(ones, others)
    keys, index = np.unique(keys, return_inverse=True)
    return keys >> 32, keys & (2**32 - 1), index


def joined(labels: np.ndarray, borders: Borders, misorientation: float, least: float) -> np.ndarray:
    """In rounds, each of which joins all neighbours that are each other's most alike, and then averages their borders.

    So a chain of small turns bridges no boundary. A basin of under `least` nodes joins at any turn, or is dropped.
    """
    (a, b, turn, length), sizes = borders, np.bincount(labels.ravel())
    owner = np.arange(len(sizes))
    while (may_join := (turn < misorientation) | (np.minimum(sizes[a], sizes[b]) < least)).any():
        rank, best = np.argsort(np.lexsort((turn, ~may_join))), np.full(len(sizes), len(turn))
        np.minimum.at(best, np.r_[a, b], np.r_[rank, rank])
        joins, names = may_join & (best[a] == rank) & (best[b] == rank), np.arange(len(sizes))
        names[b[joins]] = a[joins]
        owner, sizes = names[owner], np.bincount(names, sizes, len(sizes))
        apart = names[a] != names[b]
        a, b, border = distinct_pairs(names[a[apart]], names[b[apart]])
        turns, length = (np.bincount(border, part[apart]) for part in (turn * length, length))
        turn = turns / length
    return by_size(owner[labels], least)
