"""From places to a picture of them, in two dimensions or three. Its Bragg peaks are theirs."""

import math

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.core._parallel import in_threads, kernel, strips

#: The density is measured out to this neighbour, at so many places. That is well past any one shell, and so its ties.
_NEIGHBOURS, _SAMPLED = 24, 2000
#: In pixels: how far a point's Gaussian reaches, over its σ.
_REACH = 3.3


def usual_distance(tree: KDTree) -> float:
    """The side of the square or the cube that a point has to itself, where they are dense.

    Where many are missing, a point's second neighbour is nearer than that, and still a bond away.
    """
    some = tree.data[np.random.default_rng(0).integers(tree.n, size=_SAMPLED)]
    count = min(_NEIGHBOURS, tree.n - 1)
    radii, ball = tree.query(some, count + 1)[0], math.pi ** (tree.m / 2) / math.gamma(tree.m / 2 + 1)
    room = ball * (radii[:, count // 2 :] ** tree.m).sum(1) / np.arange(count // 2, count + 1).sum()
    side = np.quantile(room, 0.35) ** (1 / tree.m)
    return float(np.clip(np.median(radii[:, 2]), side / 2, side))


def inwards(places: np.ndarray, tree: KDTree) -> np.ndarray:
    """The middle of each one's neighbours. That lies deeper for a point on a surface, and for no other."""
    return tree.data[tree.query(places, min(2 * _NEIGHBOURS, tree.n))[1]].mean(1)


def render(places: np.ndarray, shape: tuple[int, ...], sigma: float) -> np.ndarray:
    """A Gaussian of height 1 at each of these places, which are in pixels."""
    picture, solid = np.zeros((1, *shape)[-3:], np.float32), np.zeros((len(places), 3), np.float32)
    # In order of their rows, which keeps to the processor's cache.
    solid[:, -len(shape) :] = places
    solid = solid[np.argsort(solid[:, 0] // 8 * picture.shape[1] + solid[:, 1])]
    reach = math.ceil(_REACH * sigma)
    in_threads(lambda some: _add(solid, sigma, reach, some.start, some.stop, picture), strips(len(picture)))
    return picture.reshape(shape)


@kernel
def _add(places: np.ndarray, sigma: float, reach: int, first: int, last: int, picture: np.ndarray) -> None:
    """To some of the planes."""
    bells, starts = np.empty((3, 2 * reach), np.float32), np.empty(3, np.int64)
    for n in range(len(places)):
        if not first - reach < places[n, 0] < last + reach:
            continue
        for axis in range(3):
            starts[axis] = math.floor(places[n, axis]) - reach + 1
            for tap in range(2 * reach):
                bells[axis, tap] = math.exp(-0.5 * ((starts[axis] + tap - places[n, axis]) / sigma) ** 2)
        for i in range(max(starts[0], first), min(starts[0] + 2 * reach, last)):
            for j in range(max(starts[1], 0), min(starts[1] + 2 * reach, picture.shape[1])):
                row, height = picture[i, j], bells[0, i - starts[0]] * bells[1, j - starts[1]]
                for k in range(max(starts[2], 0), min(starts[2] + 2 * reach, len(row))):
                    row[np.uintp(k)] += height * bells[2, np.uintp(k - starts[2])]
