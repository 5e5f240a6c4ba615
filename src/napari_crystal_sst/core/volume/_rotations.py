"""Many rotations at once, as unit quaternions with the scalar first. scipy's are too slow for a field of them."""

import numpy as np

from napari_crystal_sst.core._parallel import helper, kernel

#: From (plane, row, col) to x, y and z, and back: a half turn.
TO_XYZ = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]], np.float32)


def product(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """q, and then p."""
    (a, b, c, d), (w, x, y, z) = np.moveaxis(p, -1, 0), np.moveaxis(q, -1, 0)
    parts = (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )
    return np.stack(parts, -1)


def inverse(q: np.ndarray) -> np.ndarray:
    return q * np.array([1, -1, -1, -1], q.dtype)


def degrees(q: np.ndarray) -> np.ndarray:
    return np.degrees(2 * np.arctan2(np.linalg.norm(q[..., 1:], axis=-1), abs(q[..., 0])))


def nearest_setting(q: np.ndarray, to: np.ndarray, symmetry: np.ndarray) -> np.ndarray:
    """The index of the s for which q·s lies nearest to another orientation."""
    return abs(product(inverse(q), to) @ symmetry.T.astype(q.dtype)).argmax(-1)


def least_turn(q: np.ndarray, to: np.ndarray, symmetry: np.ndarray) -> np.ndarray:
    """The least rotation that takes one crystal to another, in the first one's own axes."""
    turn = product(inverse(q), product(to, symmetry[nearest_setting(to, q, symmetry)]))
    return turn * np.where(turn[..., :1] < 0, -1, 1)


def polar(maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R as a quaternion, and V, of (n, 3, 3) maps of waves V⁻¹R. That is the lattice's own F = VR."""
    turns, stretches = np.empty((len(maps), 4), np.float32), np.empty(maps.shape, np.float32)
    _polar(np.ascontiguousarray(maps, np.float32), turns, stretches)
    return turns, stretches


@helper
def cofactors(m: np.ndarray, out: np.ndarray) -> float:
    """And the determinant, over which they are the transposed inverse."""
    for i in range(3):
        p, q = (i + 1) % 3, (i + 2) % 3
        out[i, 0] = m[p, 1] * m[q, 2] - m[p, 2] * m[q, 1]
        out[i, 1] = m[p, 2] * m[q, 0] - m[p, 0] * m[q, 2]
        out[i, 2] = m[p, 0] * m[q, 1] - m[p, 1] * m[q, 0]
    return m[0, 0] * out[0, 0] + m[0, 1] * out[0, 1] + m[0, 2] * out[0, 2]


@helper
def over(above: np.ndarray, below: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """above · below⁻¹."""
    scale = 1 / cofactors(below, work)
    for i in range(3):
        for j in range(3):
            out[i, j] = scale * (above[i, 0] * work[j, 0] + above[i, 1] * work[j, 1] + above[i, 2] * work[j, 2])


@kernel
def _polar(maps: np.ndarray, turns: np.ndarray, stretches: np.ndarray) -> None:
    r, work = np.empty((3, 3), np.float32), np.empty((3, 3), np.float32)
    for n in range(len(maps)):
        for i in range(3):
            for j in range(3):
                r[i, j] = maps[n, i, j]
        for _ in range(4):  # Newton's: the mean of a matrix and its transposed inverse is nearer to a rotation
            scale = 1 / cofactors(r, work)
            for i in range(3):
                for j in range(3):
                    r[i, j] = (r[i, j] + scale * work[i, j]) / 2
        over(r, maps[n], work, stretches[n])
        _quaternion(r, turns[n])


@helper
def _quaternion(r: np.ndarray, out: np.ndarray) -> None:
    """By way of its largest part."""
    i = 0 if r[0, 0] >= max(r[1, 1], r[2, 2]) else 1 if r[1, 1] >= r[2, 2] else 2
    j, k, trace = (i + 1) % 3, (i + 2) % 3, r[0, 0] + r[1, 1] + r[2, 2]
    if trace > r[i, i]:
        out[0], out[1], out[2], out[3] = 1 + trace, r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1]
    else:
        out[0], out[1 + i] = r[k, j] - r[j, k], 1 - trace + 2 * r[i, i]
        out[1 + j], out[1 + k] = r[j, i] + r[i, j], r[k, i] + r[i, k]
    size = np.sqrt(out[0] ** 2 + out[1] ** 2 + out[2] ** 2 + out[3] ** 2)
    for part in range(4):
        out[part] /= size
