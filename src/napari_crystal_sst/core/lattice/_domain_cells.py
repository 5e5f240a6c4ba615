"""What domains do to a wide view's reflections, and small patches undo: they cancel some, and add others' to them."""

import numpy as np

from napari_crystal_sst.core.lattice._bravais import Basis, indices, reduce
from napari_crystal_sst.core.lattice._indexing import Indexed
from napari_crystal_sst.core.lattice._reflections import Reflections
from napari_crystal_sst.core.lattice._true_cell import indexed, misses

_HALF_ORDERS = np.array([(h, k) for h in range(4) for k in range(-3, 4) if (h > 0 or k > 0) and (h % 2 or k % 2)]) / 2
#: In most patches, a reflection has this many times the power beside it. Noise gives up to 2.
_STANDS_OUT = 4
#: That takes so many patches, so many cells wide. In narrower ones the peaks leave no room between them.
_LEAST_PATCHES, _LEAST_CELLS = 4, 8
#: A patch shows one variant if the rest have under this share of its power.
_ALONE = 0.25
#: The bases of the three lattices that hold every second point, by the parities of the orders that they add.
_HALVES = {(1, 0): [[1, 0], [0, 2]], (0, 1): [[2, 0], [0, 1]], (1, 1): [[1, 1], [1, -1]]}


def _same_grain(found: Indexed) -> np.ndarray:
    """The patches whose lattice lies as that of the best one does."""
    return found.members[(misses(found.bases, tuple(found.bases[0])) < 0.03 * abs(found.bases)).all(1)]


def half_orders(found: Indexed) -> tuple[np.ndarray, np.ndarray]:
    """The waves of a doubled cell, and the power that stands out at each. Across a wall they change their sign."""
    patches, basis = _same_grain(found)[:, None, None], found.bases[0]
    waves = _HALF_ORDERS @ basis
    power = np.median(found.patches.wave_power(patches, waves[:, None] + np.r_[0, basis / 4, -basis / 4]), axis=0)
    beside = (power[:, 1:3] + power[:, 3:]).max(1) / 2  # along either axis, as on a streak
    is_resolved = len(patches) >= _LEAST_PATCHES and abs(basis).min() * found.patches.size > _LEAST_CELLS
    stands_out = power[:, 0] > _STANDS_OUT * beside
    # A single one may be a reflection of the next grain.
    return waves, (power[:, 0] - beside) * stands_out * (is_resolved and stands_out.sum() > 1)


def of_one_variant(found: Indexed, reflections: Reflections, cell: Basis) -> Basis:
    """Half of the cell, if no place needs all of it. Turned domains of a superstructure add up to a larger one."""
    waves = reflections.waves[indexed(reflections, cell)]
    parities = np.rint(indices(waves, cell)).astype(int) % 2
    power = found.patches.wave_power(_same_grain(found)[:, None], waves)
    classes = np.array([power @ (parities == parity).all(1) for parity in _HALVES])
    leaders = classes.argmax(0)[classes.sum(0) < (1 + _ALONE) * classes.max(0)]
    votes = np.bincount(leaders, minlength=3)
    if np.sort(votes)[1] < 2 or votes.sum() < len(power) / 2:
        return cell
    u, v = np.array(list(_HALVES.values())[votes.argmax()]) @ np.array(cell)
    return reduce((complex(u), complex(v)))
