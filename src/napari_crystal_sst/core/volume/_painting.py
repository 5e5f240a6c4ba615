"""From the nodes to any places. A place takes the values of its own grain alone, so boundaries stay sharp."""

from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.core._parallel import helper, kernel


class Guides(NamedTuple):
    """Over the nodes."""

    grains: np.ndarray  # also a little way outside the crystal
    say: np.ndarray  # it falls to 0 at a boundary, and so places that between two nodes
    presence: np.ndarray

    def labels(self, nodes: np.ndarray) -> np.ndarray:
        """At rows of float32 indices, which need not be whole."""
        labels = np.empty(len(nodes), np.int32)
        _labels(*self, nodes, labels)
        return labels

    def values(self, values: np.ndarray, nodes: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
        """From (…, part) into (place, part). It is NaN where the label is 0."""
        _values(self.grains, values, nodes, labels, out)


@helper
def _cell(shape: tuple[int, ...], node: np.ndarray) -> Any:
    """The first of the eight nodes round a place, and the way from there."""
    f4 = np.float32
    z, y = min(max(node[0], f4(0)), f4(shape[0] - 1.001)), min(max(node[1], f4(0)), f4(shape[1] - 1.001))
    x = min(max(node[2], f4(0)), f4(shape[2] - 1.001))
    i, j, k = np.uint32(z), np.uint32(y), np.uint32(x)
    return i, j, k, z - f4(i), y - f4(j), x - f4(k)


@helper
def _corner(cell: Any, n: int) -> Any:
    """One of those nodes, and its weight."""
    (i, j, k, z, y, x), one, u4 = cell, np.float32(1), np.uint32
    weight = (z if n & 4 else one - z) * (y if n & 2 else one - y) * (x if n & 1 else one - x)
    return u4(i + u4(n >> 2)), u4(j + u4(n >> 1 & 1)), u4(k + u4(n & 1)), weight


@kernel
def _labels(grains: np.ndarray, say: np.ndarray, presence: np.ndarray, nodes: np.ndarray, out: np.ndarray) -> None:
    names, votes = np.empty(8, np.int32), np.empty(8, np.float32)
    for p in range(len(nodes)):
        cell, present, is_mixed = _cell(grains.shape, nodes[p]), np.float32(0), False
        for n in range(8):
            i, j, k, weight = _corner(cell, n)
            names[n], votes[n] = grains[i, j, k], (weight + np.float32(1e-6)) * say[i, j, k]
            present, is_mixed = present + weight * presence[i, j, k], is_mixed | (names[n] != names[0])
        best, most = names[0], np.float32(0)
        for n in range(8 if is_mixed else 0):
            total = np.float32(0)
            for m in range(8):
                total += votes[m] * (names[m] == names[n])
            if total > most and names[n]:
                best, most = names[n], total
        out[p] = best if present >= 0.5 else 0


@kernel
def _values(grains: np.ndarray, values: np.ndarray, nodes: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    weights = np.empty(8, np.float32)
    for p in range(len(nodes)):
        cell, total = _cell(grains.shape, nodes[p]), np.float32(0)
        for n in range(8):
            i, j, k, weight = _corner(cell, n)
            weights[n] = (weight + np.float32(1e-9)) * (grains[i, j, k] == labels[p])
            total += weights[n]
        scale = np.float32(1) / total if labels[p] else np.float32(np.nan)
        for part in range(values.shape[3]):
            value = np.float32(0)
            for n in range(8):
                i, j, k, _ = _corner(cell, n)
                value += weights[n] * values[i, j, k, part]
            out[p, part] = scale * value
