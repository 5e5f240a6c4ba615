"""The displacement against each grain's reference lattice: φ unwrapped, less that lattice's own."""

import heapq

import numpy as np

from napari_crystal_sst.core._parallel import kernel
from napari_crystal_sst.core.model._domains import Domains
from napari_crystal_sst.core.model._edges import displacement_of, find_edges


def edge_slips(domains: Domains, step: int) -> np.ndarray:
    """(axis, row, col): the displacement from each node to the next that their waves do not predict; NaN if unknown."""
    edges = find_edges(domains, step)
    slips = displacement_of(edges.slip, *np.moveaxis(domains.waves, -1, 0))
    return np.where(edges.comparable, slips, np.nan).astype(np.complex64)


def node_slopes(p: np.ndarray, q: np.ndarray, step: int) -> np.ndarray:
    """(axis, row, col): the displacement's change per node down, and to the right, from its grain's own (p, q)."""
    # The displacement's gradient is 1 − ∇φ, and ∇φ is the transpose of the map that the waves follow.
    return np.array([-1j * step - (p.conj() * -1j + q * 1j) * step, step - (p.conj() + q) * step], np.complex64)


def edge_changes(slopes: np.ndarray, slips: np.ndarray) -> np.ndarray:
    """The displacement's change from each node to the next. Unlike the displacement, it has no cuts."""
    changes = slopes.copy()
    for axis, part in enumerate(changes):  # in place, since a mosaic has millions of nodes
        part += np.roll(part, -1, axis)
        part /= 2
        part += np.nan_to_num(slips[axis])
    return changes


def unwrap(changes: np.ndarray, labels: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The displacement at each node, up to a constant in each grain.

    It spreads from a grain's `depth` outwards, so that the cut from a dislocation takes the shortest way out.
    """
    return _spread(changes, labels.astype(np.int64), depth.astype(float), np.argsort(-depth, axis=None))


@kernel
def _spread(changes: np.ndarray, labels: np.ndarray, depth: np.ndarray, starts: np.ndarray) -> np.ndarray:
    rows, cols = labels.shape
    out, seen = np.zeros((rows, cols), np.complex128), np.zeros((rows, cols), np.bool_)
    for start in starts:
        if seen[start // cols, start % cols]:
            continue
        seen[start // cols, start % cols], queue = True, [(0.0, start)]
        while queue:
            price, node = heapq.heappop(queue)
            i, j = node // cols, node % cols
            for axis, sign in ((0, 1), (1, 1), (0, -1), (1, -1)):
                m, n = i + sign * (1 - axis), j + sign * axis
                if 0 <= m < rows and 0 <= n < cols and not seen[m, n] and labels[m, n] == labels[i, j]:
                    seen[m, n], out[m, n] = True, out[i, j] + sign * changes[axis, min(i, m), min(j, n)]
                    heapq.heappush(queue, (price + 1 + 50 / (depth[m, n] + 0.05), m * cols + n))
    return out
