"""Where there is crystal, and which patches are one grain."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import ndimage
from skimage.measure import label as connected

from napari_crystal_sst.core._regions import Borders, by_size, distinct_pairs, joined, linked
from napari_crystal_sst.core.volume._local import NEAR_ORDER, Local, closed
from napari_crystal_sst.core.volume._plan import Plan
from napari_crystal_sst.core.volume._rotations import degrees, least_turn, polar

#: In σ: how widely good crystal sets the amplitude to expect. It follows a fading with depth.
_NEARBY = 3.5
#: The weight of the whole volume's in that, so that a speck of order in a liquid is not its own measure.
_OF_THE_WHOLE = 0.02
#: In σ from a face.
_RIM = 1.1
#: Crystal there keeps at least this share of what it would show further in. With less, a surface lies between.
_CUT = 0.75
#: A border's step is taken so many nodes to either side, where it has at least this share of a true boundary's turn.
_FLANK, _COMPLETE = 2, 0.8


def smoothed(values: np.ndarray, sigma: float, plan: Plan) -> np.ndarray:
    """Over the last three axes, with nothing beyond them. In a grain's small box, matrices are far the quickest way."""
    deep, down, across = (
        _gaussian(n, sigma / pitch) for n, pitch in zip(values.shape[-3:], plan.grid.pitch, strict=True)
    )
    flat = (down @ (values.reshape(-1, values.shape[-1]) @ across).reshape(values.shape)).reshape(
        *values.shape[:-2], -1
    )
    return (deep @ flat).reshape(values.shape)


@lru_cache(256)
def _gaussian(length: int, sigma: float) -> np.ndarray:
    apart = (np.arange(length) - np.arange(length)[:, None]) / sigma
    return (np.exp(-0.5 * apart**2) * (abs(apart) < 4) / (math.sqrt(2 * math.pi) * sigma)).astype(np.float32)


def goodness(local: Local) -> np.ndarray:
    """From 0 to 1: ordered, and not where the waves are fading out."""
    fullness = local.amplitude / (ndimage.maximum_filter(local.amplitude, 5) + np.float32(1e-30))
    return local.order * np.square(np.square(np.square(fullness)))


def expected(values: np.ndarray, good: np.ndarray, plan: Plan) -> np.ndarray:
    """Those of the good crystal nearby."""
    usual = np.float32(np.vdot(good, values) / (good.sum() + 1e-30))
    above, below = smoothed(np.array([good * values, good]), _NEARBY * plan.sigma, plan)
    return (above + _OF_THE_WHOLE * usual) / (below + np.float32(_OF_THE_WHOLE)) + np.float32(1e-30)


def find_presence(share: np.ndarray, order: np.ndarray, plan: Plan) -> np.ndarray:
    """From the amplitude's share of the expected. It is ½ at a surface; a boundary or a core makes only a thin dip."""
    inner = []  # a window that a face cuts is noisy, so a node further in stands for it
    for count, step, first, side in zip(*plan.grid, strict=True):
        rim = min(math.ceil((_RIM * plan.sigma / side - first) / step), (count - 1) // 2)
        inner.append(np.arange(count).clip(rim, count - 1 - rim))
    by_order = 2 * ndimage.maximum_filter(ndimage.uniform_filter(order, 3), NEAR_ORDER)
    share = np.minimum(share[np.ix_(*inner)], share / _CUT)
    return np.minimum(closed(share, plan.grid, plan), np.minimum(by_order, 1))


def faces(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Along each axis: the node before each face between two labels, and the labels before and after it."""
    for axis in range(3):
        before, after = (labels[(slice(None),) * axis + (part,)] for part in (np.s_[:-1], np.s_[1:]))
        meet = (before != after) & (before > 0) & (after > 0)
        yield axis, np.argwhere(meet), before[meet], after[meet]


def find_grains(
    local: Local,
    crystal: np.ndarray,
    inside: np.ndarray,
    plan: Plan,
    misorientation: float,
    least: float,
    twins: np.ndarray,
) -> np.ndarray:
    """Labels from 1, the largest first. `least` is in nodes, which count by their share `inside`.

    A boundary parts two patches that differ by the misorientation, if the lattice turns as much right across it.
    In a bent crystal it does not. `twins` is (2, n): flat indices of nodes that are one place in a periodic box.
    """
    pieces = connected(local.patch * crystal, connectivity=1)
    turn_of = np.zeros((pieces.max() + 1, 4), np.float32)
    turn_of[pieces[pieces > 0]] = local.turns[local.patch[pieces > 0] - 1]
    symmetry, parts = plan.crystal.symmetry, []
    if twins.size:
        a, b, pair = distinct_pairs(*pieces.ravel()[twins])
        is_same = (
            (a > 0) & (np.bincount(pair) > 2) & (degrees(least_turn(turn_of[a], turn_of[b], symmetry)) < misorientation)
        )
        names = linked(a[is_same], b[is_same], len(turn_of))  # of which 0 stays 0
        pieces, turn_of = names[pieces], turn_of[np.unique(names, return_index=True)[1]]
    for axis, at, before, after in faces(pieces):
        flanks = []
        for side, distance in ((before, -_FLANK), (after, _FLANK + 1)):
            nodes = at.T.copy()
            nodes[axis] = np.clip(nodes[axis] + distance, 0, pieces.shape[axis] - 1)
            flanks.append(np.where((pieces[*nodes] == side)[:, None], polar(local.maps[*nodes])[0], turn_of[side]))
        step = degrees(least_turn(*flanks, symmetry))  # type: ignore[call-arg]
        turn = degrees(least_turn(turn_of[before], turn_of[after], symmetry))
        parts.append((before, after, np.full(len(at), 1 / plan.grid.pitch[axis]), np.array([turn, step])))
    ones, others, area, measures = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    if not len(ones):
        return by_size(pieces, least)

    def judge(borders: Borders) -> tuple[np.ndarray, np.ndarray]:
        height = np.minimum(borders.means[0], borders.means[1] / _COMPLETE)
        return height, height >= misorientation

    return joined(pieces, Borders.of(ones, others, area, measures, is_directed=False), judge, least, inside)
