"""Grains: the basins of the orientation's slope, joined where too little misorientation parts them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import local_mean, slope_squared, within
from napari_crystal_sst.core._regions import Borders, basins, by_size, distinct_pairs, joined, neighbours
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
    period: int  # in degrees
    spin: np.ndarray  # ψₙ, which is smooth, and places the boundaries
    angle: np.ndarray  # which is precise, and measures them
    mirrored: np.ndarray
    good: np.ndarray
    crystal: np.ndarray

    @property
    def symmetry(self) -> float:
        return math.radians(self.period)

    def sums(self, groups: np.ndarray, weight: np.ndarray, count: int, nodes: Any = ...) -> np.ndarray:
        """The orientations of some nodes, added up in each of their groups."""
        vectors = (weight * spin_of(self.angle[nodes], self.period)).ravel()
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
    borders = Borders(a, b, np.bincount(border), turns[None], is_directed=False)
    labels = joined(labels, borders, lambda of: (of.means[0], of.means[0] >= misorientation), least)
    return _redrawn(nodes, labels, sigma)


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


def orientation_slope(nodes: Orientations, sigma: float) -> np.ndarray:
    """In radians for each node. A boundary is a ridge of it, and a bend is a plateau."""
    parts = [nodes.spin.real, nodes.spin.imag, *([nodes.mirrored] if nodes.mirrored.any() else [])]
    squares = np.sum([slope_squared(local_mean(part, nodes.crystal, sigma)) for part in parts], axis=0)
    return np.sqrt(squares) * np.float32(nodes.symmetry / (2 * math.pi))
