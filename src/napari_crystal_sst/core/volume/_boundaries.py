"""The boundaries between a volume's grains."""

import numpy as np

from napari_crystal_sst.core._regions import distinct_pairs
from napari_crystal_sst.core.volume._grains import faces
from napari_crystal_sst.core.volume._plan import Plan
from napari_crystal_sst.core.volume._rotations import degrees, least_turn
from napari_crystal_sst.core.volume._structures import Crystal

BOUNDARY = np.dtype([("a", "i8"), ("b", "i8"), ("area", "f8"), ("normal", "f8", 3)])
#: Within a cube of so many nodes a boundary is taken for flat, which smooths its steps away.
_FLAT = 4
#: In σ²: grains that share less than this only touch along an edge.
_LEAST_AREA = 8
#: In degrees from the exact relation. A five-fold twin is 1.5° off, and a strained lamella a little more.
_OFF_A_TWIN = 4


def find_boundaries(grains: np.ndarray, inside: np.ndarray, plan: Plan) -> np.ndarray:
    """The normal is the mean one, from a to b. `inside` is each node's share that counts."""
    ones, others, cubes, vectors = [], [], [], []
    for axis, at, before, after in faces(grains):
        ones.append(before)
        others.append(after)
        cubes.append(np.ravel_multi_index(tuple(at.T // _FLAT), grains.shape))
        shares = (inside[*at.T] + inside[*(at + np.eye(3, dtype=int)[axis]).T]) / 2
        sizes = plan.grid.node_volume / plan.grid.pitch[axis] * shares
        vectors.append(np.outer(np.sign(after - before) * sizes, np.eye(3)[axis]))
    a, b, pair = distinct_pairs(np.concatenate(ones), np.concatenate(others))
    keys, piece = np.unique(pair * grains.size + np.concatenate(cubes), return_inverse=True)
    flat = np.transpose([np.bincount(piece, part) for part in np.concatenate(vectors).T])
    found = np.zeros(len(a), BOUNDARY)
    found["a"], found["b"], found["area"] = a, b, np.bincount(keys // grains.size, np.linalg.norm(flat, axis=1))
    np.add.at(found["normal"], keys // grains.size, flat)
    found["normal"] /= np.linalg.norm(found["normal"], axis=1, keepdims=True) + 1e-30
    return found[found["area"] > _LEAST_AREA * plan.sigma**2]


def is_twin(turns: np.ndarray, crystal: Crystal) -> np.ndarray:
    """Of rotations from one crystal to another, in the first one's axes."""
    twins = crystal.twins.as_quat(scalar_first=True)
    off = degrees(least_turn(turns[:, None], twins[None], crystal.symmetry))
    return off.min(1) < _OFF_A_TWIN
