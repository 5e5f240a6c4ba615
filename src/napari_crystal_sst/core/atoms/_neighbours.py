"""What a column's neighbours say of it: their number and order, its shift among them, and whether it is odd.

Points are x + iy. `near` lists each one's nearest others, the nearest first, and −1 past the last.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.core._grid import norm
from napari_crystal_sst.core._parallel import CORES, kernel
from napari_crystal_sst.core.atoms._motif import Motif
from napari_crystal_sst.core.lattice._bravais import Lattice

_NEAREST = 12
#: A shell of site 0 holds those up to this many times as far as the nearest. A polar shift makes up to 1.35.
_SHELL = 1.5
#: Below this share of the shortest lattice vector, a side of the ideal Voronoi cell comes and goes with the noise.
_FICKLE_SIDE = 0.3
#: Fringes curve along themselves by under this share of their curvature across.
_FRINGES = 0.15
#: An odd column differs by this share of its neighbours' height, and by this many times their scatter.
_ODD_SHARE, _ODD_SIGNIFICANCE = 0.15, 4.5


def nearest(points: np.ndarray, among: np.ndarray | None, lattice: Lattice) -> np.ndarray:
    """`near`, among other points, or else among these."""
    others, first = (points, 2) if among is None else (among, 1)
    tree = KDTree(np.c_[others.real, others.imag], balanced_tree=False)
    ranks = list(range(first, first + _NEAREST))
    near = tree.query(np.c_[points.real, points.imag], ranks, distance_upper_bound=2.2 * lattice.b, workers=CORES)[1]
    return np.where(near < len(others), near, -1)


class Coordination(NamedTuple):
    """How a lattice's points are surrounded."""

    number: int  # 6 or 4
    least_side: float  # of the Voronoi cell, that makes a neighbour
    reach: float

    @classmethod
    def of(cls, lattice: Lattice) -> "Coordination":
        gamma = math.radians(lattice.gamma)
        diagonal = math.sqrt(lattice.a**2 + lattice.b**2 + 2 * lattice.a * lattice.b * math.cos(gamma))
        shortest_side = diagonal * abs(math.cos(gamma)) / math.sin(gamma)
        if shortest_side < _FICKLE_SIDE * lattice.a:
            return cls(4, (shortest_side + lattice.a) / 2, 1.3 * lattice.b)
        return cls(6, 0.0, 1.6 * diagonal)


@kernel
def bonds(points: np.ndarray, near: np.ndarray, coordination: Coordination) -> tuple[np.ndarray, np.ndarray]:
    """How many Voronoi neighbours each point has, and |ψ| over them, of the coordination's order."""
    counts, order = np.zeros(len(points), np.int64), np.full(len(points), np.nan)
    for index, point in enumerate(points):
        psi = 0j
        for other in near[index]:
            bond = points[other] - point
            if other < 0 or norm(bond) > coordination.reach**2:
                break
            # The side lies on the bond's bisector, between the cuts that the other bisectors make.
            low, high = -np.inf, np.inf
            for third in near[index]:
                if third >= 0 and third != other:
                    turned = (points[third] - point) * bond.conjugate()
                    cut = (norm(points[third] - point) - turned.real) / (2 * turned.imag + 1e-30)
                    low, high = (low, min(high, cut)) if turned.imag >= 0 else (max(low, cut), high)
            if (high - low) * math.sqrt(norm(bond)) > coordination.least_side:
                twice = bond * bond * (1 / norm(bond))
                counts[index], psi = counts[index] + 1, psi + twice * twice * (twice if coordination.number == 6 else 1)
        if counts[index]:
            order[index] = math.sqrt(norm(psi)) / counts[index]
    return counts, order


def shell(motif: Motif, site: int, of: int) -> np.ndarray:
    """From a site to the nearest copies of another, as u + iv."""
    ways = motif.around(motif.places[site])[of]
    distances = abs(motif.in_pixels(ways))
    ways, distances = ways[distances > 1e-9], distances[distances > 1e-9]
    return ways[distances < (1.3 if site == of else _SHELL) * distances.min()]


@kernel
def shifts(points: np.ndarray, ways: np.ndarray, among: np.ndarray, near: np.ndarray, leeway: float) -> np.ndarray:
    """Each point less the centre of its shell, which lies along its `ways`. NaN where one of the shell is missing."""
    out = np.zeros(len(points), np.complex128)
    for index, point in enumerate(points):
        for way in ways[index]:
            best, least = complex(np.nan, np.nan), leeway**2
            for other in near[index]:
                if other >= 0 and norm(among[other] - point - way) < least:
                    best, least = point - among[other], norm(among[other] - point - way)
            out[index] += best * (1 / ways.shape[1])
    return out


def _mean_around(values: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Over each point and its neighbours."""
    if np.iscomplexobj(values):
        return _mean_around(values.real, near) + 1j * _mean_around(values.imag, near)
    return _real_mean_around(np.ascontiguousarray(values), near)


@kernel
def _real_mean_around(values: np.ndarray, near: np.ndarray) -> np.ndarray:
    means = np.empty(len(values))
    for index in range(len(values)):
        total, count = values[index], 1
        for other in near[index]:
            if other >= 0:
                total, count = total + values[other], count + 1
        means[index] = total / count
    return means


def local_noise(scores: np.ndarray, near: np.ndarray) -> np.ndarray:
    """How many times the noise round each column exceeds white noise of the variance that weighed its pixels.

    The `scores` are the columns' stretches over their errors, which scatter by 1 in such noise. Dirt, a support and a
    shaking scan stretch a column about as much as they move it.
    """
    count = 1 + np.count_nonzero(near >= 0, axis=1)
    apart = scores - _mean_around(scores, near)
    squares = (apart.real**2 + apart.imag**2) / 2 * count / np.maximum(count - 1, 1) + (count == 1)
    squares = np.minimum(squares, 6 * _mean_around(squares, near))  # a dopant's own misfit is no noise
    return np.sqrt(_mean_around(_mean_around(squares, near), near))


def are_fringes(curvature: np.ndarray, lean: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Where the columns run into each other, so that the image hardly falls away from them along one direction."""
    mean, part = _mean_around(curvature, near), abs(_mean_around(lean, near))
    return mean - part < _FRINGES * (mean + part)


def are_odd(heights: np.ndarray, errors: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Columns unlike their eight nearest. One that three of those resemble is by an interface, and is not odd."""
    around, count = np.sort(np.r_[heights, np.inf][near[:, :8]]), np.count_nonzero(near[:, :8] >= 0, axis=1)
    is_judged = count >= 5
    if not is_judged.any():
        return is_judged

    def ranked(rank: np.ndarray) -> np.ndarray:
        return np.where(is_judged, around[np.arange(len(heights)), rank.clip(0)], heights)

    usual = (ranked((count - 1) // 2) + ranked(count // 2)) / 2
    scores = (heights - usual) / errors
    # Real columns also differ in thickness, by more than the noise.
    overall = max(1.48 * np.median(abs(scores[is_judged])), 1)
    nearby = 1.25 * _mean_around(_mean_around(np.minimum(abs(scores), 3 * overall), near), near)
    least = np.maximum(_ODD_SIGNIFICANCE * np.maximum(overall, 0.8 * nearby) * errors, _ODD_SHARE * usual)
    alone = np.where(heights > usual, heights - ranked(count - 3), ranked(np.minimum(count - 1, 2)) - heights)
    return (abs(heights - usual) > least) & (alone > abs(heights - usual) / 2)
