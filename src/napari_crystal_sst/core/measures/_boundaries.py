"""Grain boundaries as short line segments between the nodes of neighbouring grains."""

import numpy as np


def boundary_segments(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two grains of each segment, the lower label first, and its two ends as col + i row in nodes."""
    height, width = labels.shape
    grains, corners = [], []
    # Corner (i, j) of the grid's cells lies at (i − ½, j − ½).
    for a, b, start in ((labels[:-1], labels[1:], (1, 0)), (labels[:, :-1], labels[:, 1:], (0, 1))):
        row, col = np.nonzero((a != b) & (a > 0) & (b > 0))
        grains.append(np.sort(np.c_[a[row, col], b[row, col]]))
        corners.append(np.c_[(row + start[0]) * (width + 1) + col + start[1], (row + 1) * (width + 1) + col + 1])
    used, ends = np.unique(np.concatenate(corners), return_inverse=True)
    ends = ends.reshape(-1, 2)
    row, col = np.divmod(used, width + 1)
    points = (col - 0.5).clip(0, width - 1) + 1j * (row - 0.5).clip(0, height - 1)

    # A staircase is up to √2 too long. Relax it, holding the junctions and the ends.
    free = np.bincount(ends.ravel(), minlength=len(points)) == 2
    for _ in range(12):
        others = points[ends[:, ::-1].ravel()]
        mean = (np.bincount(ends.ravel(), others.real) + 1j * np.bincount(ends.ravel(), others.imag)) / 2
        points = np.where(free, (points + mean) / 2, points)
    return np.concatenate(grains), points[ends]
