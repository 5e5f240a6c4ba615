"""Boundaries and faults as short line segments between the nodes, and the turn across each boundary."""

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._regions import distinct_pairs
from napari_crystal_sst.core.measures._evidence import confidence
from napari_crystal_sst.core.measures._grains import Orientations

#: A boundary's two sides are measured up to this many periods from it.
_FLANK = 7
#: The turn across a wall is no surer than this share of the least misorientation, however even its grains are.
_UNSURE = 0.1


def flank_turns(nodes: Orientations, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The neighbours a < b, and the turn between the crystal on either side of their boundary."""
    across = np.zeros_like(labels)
    for out, own in ((across, labels), (across.T, labels.T)):
        meet = (own[1:] != own[:-1]) & (own[1:] > 0) & (own[:-1] > 0)
        out[1:][meet], out[:-1][meet] = own[:-1][meet], own[1:][meet]
    nearest = ndimage.distance_transform_edt(across == 0, return_distances=False, return_indices=True)
    rows, cols = (axis.astype(np.int32) for axis in np.ogrid[: labels.shape[0], : labels.shape[1]])
    distance = np.hypot(nearest[0] - rows, nearest[1] - cols, dtype=np.float32)
    near = (distance <= _FLANK * nodes.plan.period / nodes.plan.step) & (labels > 0) & across.any()
    edge = nearest[0][near], nearest[1][near]
    # Near the boundary the lattice has made only part of its turn. Those nodes count where a grain has no better.
    weight = np.where(nodes.good[near], 1, 0.01) * (distance[near] + 0.5) ** 2 * (labels[edge] == labels[near])
    a, b, border = distinct_pairs(labels[edge], across[edge])
    one, other = nodes.sums(2 * border + (labels[edge] > across[edge]), weight, 2 * len(a), near).reshape(-1, 2).T
    has_both = one * other != 0
    return a[has_both], b[has_both], nodes.turn(one, other)[has_both]


def boundary_confidence(turn: np.ndarray, spread: np.ndarray, least: float) -> np.ndarray:
    """½ at the `least` misorientation, and 0.9 where the turn exceeds that by twice the grains' own `spread`."""
    return confidence(1 + (turn - least) / (2 * np.hypot(spread, _UNSURE * least)), 1)


def boundary_segments(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two grains of each segment, the lower label first, and its two ends as col + i row in nodes."""
    grains, edges = [], []
    for axis, (a, b) in enumerate(((labels[:-1], labels[1:]), (labels[:, :-1], labels[:, 1:]))):
        row, col = np.nonzero((a != b) & (a > 0) & (b > 0))
        grains.append(np.sort(np.c_[a[row, col], b[row, col]]))
        edges.append([row, col, np.full_like(row, axis)])
    row, col, axes = np.concatenate(edges, axis=1)
    return np.concatenate(grains), segments_across(row, col, axes, labels.shape)


def segments_across(row: np.ndarray, col: np.ndarray, axis: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """(segment, 2): a smooth line that crosses the edges from these nodes to the next along an axis."""
    height, width = shape
    # Corner (i, j) of the grid's squares lies at (i − ½, j − ½).
    corners = np.c_[(row + 1 - axis) * (width + 1) + col + axis, (row + 1) * (width + 1) + col + 1]
    used, ends = np.unique(corners, return_inverse=True)
    ends = ends.reshape(-1, 2)
    row, col = np.divmod(used, width + 1)
    points = (col - 0.5).clip(0, width - 1) + 1j * (row - 0.5).clip(0, height - 1)

    # A staircase is up to √2 too long. Relax it, holding the junctions and the ends.
    free = np.bincount(ends.ravel(), minlength=len(points)) == 2
    for _ in range(12):
        others = points[ends[:, ::-1].ravel()]
        mean = (np.bincount(ends.ravel(), others.real) + 1j * np.bincount(ends.ravel(), others.imag)) / 2
        points = np.where(free, (points + mean) / 2, points)
    return points[ends]
