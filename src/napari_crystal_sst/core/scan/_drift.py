"""Steady drift shears and stretches the slow direction. Knowing the lattice's true shape undoes that."""

from itertools import product

import numpy as np

from napari_crystal_sst.core.lattice._bravais import Lattice, cross

_SMALL = list(product((-1, 0, 1), repeat=2))


def restoring_map(edges: tuple[complex, complex], wanted: str | Lattice) -> np.ndarray:
    """The matrix on (down, right) that keeps the rows level and gives these cell edges the wanted shape.

    A kind keeps the scale along the rows, which drift hardly touches. A cell sets that too.
    """
    a, b = edges
    bases = [(h * a + k * b, m * a + n * b) for (h, k), (m, n) in product(_SMALL, repeat=2) if abs(h * n - k * m) == 1]
    return min((_map(*basis, wanted) for basis in bases), key=distortion)


def distortion(matrix: np.ndarray) -> float:
    return float(np.linalg.norm(matrix - np.eye(2), 2))


def _map(a: complex, b: complex, wanted: str | Lattice) -> np.ndarray:
    between = np.degrees(abs(np.angle(b / a)))
    shapes = {"hexagonal": (1, 1, 120), "square": (1, 1, 90), "rectangular": (abs(a), abs(b), 90)}
    shapes |= {"centered_rectangular": (1, 1, between), "oblique": (abs(a), abs(b), between)}
    first, second, gamma = (wanted.a, wanted.b, wanted.gamma) if isinstance(wanted, Lattice) else shapes[wanted]
    ideal = second * np.exp(1j * np.radians(gamma) * np.sign(cross(a, b)))
    # On (right, down), the upper triangle of a QR factorisation is the map that turns no row.
    matrix = np.array([[first, ideal.real], [0, -ideal.imag]]) @ np.linalg.inv([[a.real, b.real], [-a.imag, -b.imag]])
    upper = np.linalg.cholesky(matrix.T @ matrix).T
    return (upper if isinstance(wanted, Lattice) else upper / upper[0, 0])[::-1, ::-1]
