"""Boundaries and faults as short line segments between the nodes."""

import numpy as np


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
