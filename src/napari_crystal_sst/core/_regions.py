"""Regions of a grid: the basins of a height, their borders, and the joining of those that too little parts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from napari_crystal_sst.core._parallel import helper, kernel


def by_size(labels: np.ndarray, least: float = 1) -> np.ndarray:
    """Numbered from 1, the largest first, without those of under `least` nodes."""
    sizes = np.bincount(labels.ravel())[1:]
    kept = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= least)] + 1
    names = np.zeros(len(sizes) + 1, np.int32)
    names[kept] = np.arange(1, len(kept) + 1)
    return names[labels]


def linked(ones: np.ndarray, others: np.ndarray, count: int) -> np.ndarray:
    """A number from 0 for each of so many things, which those share that a chain of these pairs joins."""
    links = sparse.coo_array((np.ones(len(ones)), (ones, others)), (count, count))
    return sparse.csgraph.connected_components(links, directed=False)[1]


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


class Borders(NamedTuple):
    """Between the neighbours a < b."""

    a: np.ndarray
    b: np.ndarray
    length: np.ndarray
    means: np.ndarray  # (measure, border)
    is_directed: bool  # the measures are from a to b, and change their sign the other way

    @classmethod
    def of(
        cls, ones: np.ndarray, others: np.ndarray, length: np.ndarray, means: np.ndarray, is_directed: bool
    ) -> "Borders":
        """From pieces of them, with their two labels in either order."""
        a, b, border = distinct_pairs(ones, others)
        total, weight = np.bincount(border, length), np.where(is_directed & (ones > others), -length, length)
        return cls(a, b, total, np.array([np.bincount(border, weight * part) for part in means]) / total, is_directed)


def joined(
    labels: np.ndarray,
    borders: Borders,
    judge: Callable[[Borders], tuple[np.ndarray, np.ndarray]],
    least: float,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """In rounds, each of which joins all neighbours that are each other's most alike, and then averages their borders.

    So a chain of small steps bridges no boundary. `judge` gives each border's height, and whether it holds.
    A region of under `least` nodes, by their `weights`, joins at any height, or is dropped.
    """
    sizes = np.bincount(labels.ravel(), None if weights is None else weights.ravel())
    owner = np.arange(len(sizes))
    while len(borders.a):
        (a, b, length, means, is_directed), (height, holds) = borders, judge(borders)
        may_join = ~holds | (np.minimum(sizes[a], sizes[b]) < least)
        if not may_join.any():
            break
        rank, best = np.argsort(np.lexsort((height, ~may_join))), np.full(len(sizes), len(a))
        np.minimum.at(best, np.r_[a, b], np.r_[rank, rank])
        joins, names = may_join & (best[a] == rank) & (best[b] == rank), np.arange(len(sizes))
        names[b[joins]] = a[joins]
        owner, sizes = names[owner], np.bincount(names, sizes, len(sizes))
        apart = names[a] != names[b]
        borders = Borders.of(names[a[apart]], names[b[apart]], length[apart], means[:, apart], is_directed)
    return by_size(owner[labels], least)
