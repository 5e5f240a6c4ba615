"""Crystals of random motif, recorded count by count, whose every column is known."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.synthetic import _columns, _crystals


class Columns(NamedTuple):
    places: np.ndarray  # x + iy
    heights: np.ndarray
    sites: np.ndarray

    def where(self, kept: np.ndarray) -> "Columns":
        return Columns(*(part[kept] for part in self))


def random_motif(lattice: Lattice, count: int, least: float, random: np.random.Generator) -> _columns.Motif:
    """Up to `count` sites, at least `least` pixels apart, each fainter than the one before."""
    edges, kept = _crystals.edges(lattice), np.zeros((1, 2))
    for tried in random.random((200, 2)):
        apart = (kept - tried)[:, None] + np.mgrid[-1:2, -1:2].reshape(2, -1).T
        if len(kept) < count and abs(apart @ edges).min() > least:
            kept = np.vstack([kept, tried])
    return [(u, v, height) for (u, v), height in zip(kept, np.geomspace(1, 0.4, max(len(kept), 2)), strict=False)]


def grains_of_columns(
    shape: tuple[int, int], lattice: Lattice, motif: _columns.Motif, angles: list[float], least: float
) -> Columns:
    """Upright strips, one at each angle. Of two columns under `least` pixels apart at a boundary, one is left out."""
    parts = []
    for index, angle in enumerate(angles):
        places, heights = _columns.sites(shape, lattice, angle, motif)
        strip = np.floor(places.real * len(angles) / shape[1]).clip(0, len(angles) - 1)
        is_near = abs(places - (shape[1] - 1j * shape[0]) / 2) < 0.55 * math.hypot(*shape)
        parts.append(
            Columns(places, heights.real, np.arange(len(places)) % len(motif)).where(is_near & (strip == index))
        )
    found = Columns(*map(np.concatenate, zip(*parts, strict=True)))
    clashes = KDTree(np.c_[found.places.real, found.places.imag]).query_pairs(least, output_type="ndarray")
    return found.where(~np.isin(np.arange(len(found.places)), clashes[:, 1]))


def expected_counts(shape: tuple[int, int], found: Columns, sigma: float, peak: float, floor: float) -> np.ndarray:
    """`peak` counts at the top of a column of unit height, which is negative for a dark one, over a `floor`."""
    return np.maximum(floor + peak * _columns.columns(shape, np.array([found.places, found.heights]), sigma), 0.01)
