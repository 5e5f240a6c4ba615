"""How alike two cells are: after a shift, after a turn, and apart from what imaging does to one motif."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_crystal_sst.core.lattice._bravais import ELASTIC, Basis, Lattice, linear_map, settings
from napari_crystal_sst.core.lattice._spectrum import squared

#: As shares of a cell's power: a difference that any two places of one crystal may show, and one that none do.
SLIGHT, PLAIN = 0.001, 0.1
#: A turn relates two motifs if their misfit is this many times as great without it.
_MUCH_BETTER = 3
#: Past about 15° the cores of a boundary overlap, and it has no separate dislocations (Read and Shockley).
LOW_ANGLE = math.radians(17)


def imaging(harmonics: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """(change, order): an orthonormal set of the changes that leave a motif what it is, as real then imaginary parts.

    They are a shift, a gain, and a blur along any direction, which is what thickness, tilt, dirt and a scan first do.
    """
    h, k = orders.T
    changes = harmonics * np.array([1j * h, 1j * k, np.ones(len(h)), h * h, h * k, k * k])
    _, sizes, directions = np.linalg.svd(as_real(changes.T).T, full_matrices=False)
    return directions[sizes > 1e-6 * sizes.max(initial=0)]


def as_real(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])


class Laid(NamedTuple):
    """One cell laid on another."""

    shift: np.ndarray  # after the matrix, in the other's edges
    orders: np.ndarray  # (order, 2): those that either has
    parent: np.ndarray  # its harmonics there, of unit norm
    child: np.ndarray  # and those of the one that is laid

    @property
    def correlation(self) -> float:
        return float((self.parent * self.child.conj()).real.sum())

    @property
    def misfit(self) -> float:
        """The share of their power by which the motifs differ, apart from `imaging`."""
        if not (self.parent * self.child).any():
            return 1.0
        change = as_real(self.child - self.parent)
        return float(change @ change - np.square(imaging(self.parent + self.child, self.orders) @ change).sum())


@lru_cache(256)
def _counterparts(size: int, matrix: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each entry of a parent's harmonics: its order, its flat index in the child's, and −1 if conjugate there."""
    rows, k = (axis.ravel() for axis in np.indices((size, size // 2 + 1)))
    orders = np.c_[(rows + size // 2) % size - size // 2, k]
    child_h, child_k = (orders @ np.reshape(matrix, (2, 2))).T
    sign = np.where(child_k < 0, -1, 1)
    index = sign * child_h % size * (size // 2 + 1) + np.minimum(sign * child_k, size // 2)
    return orders, np.where(abs(child_h) < size / 2, index, 0), sign  # a cell has no mean


def lay(parent: np.ndarray, child: np.ndarray, matrix: np.ndarray) -> Laid:
    """Both are harmonics. The matrix takes the child's coordinates to the parent's."""
    size, own = len(parent), parent.ravel()
    orders, index, sign = _counterparts(size, tuple(np.rint(matrix).astype(int).ravel().tolist()))
    seen = np.where(sign < 0, child.ravel()[index].conj(), child.ravel()[index])
    match = fft.irfft2((own * seen.conj()).reshape(parent.shape), (size, size))
    shift = np.array(np.unravel_index(match.argmax(), match.shape)) / size

    power = squared(own) / (squared(own).max() + 1e-30) + squared(seen) / (squared(seen).max() + 1e-30)
    used = np.flatnonzero(((orders[:, 1] > 0) | (orders[:, 0] > 0)) & (power > 1e-6))
    own, seen = (cell[used] / (np.sqrt(squared(cell[used]).sum()) + 1e-30) for cell in (own, seen))
    slopes = 2 * np.pi * orders[used]
    for _ in range(2):  # Newton's method
        turned = own * seen.conj() * np.exp(1j * slopes @ shift)
        shift -= np.linalg.solve((slopes.T * abs(turned)) @ slopes + 1e-6 * np.eye(2), turned.imag @ slopes)
    return Laid(shift, orders[used], own, seen * np.exp(-1j * slopes @ shift))


class Turn(NamedTuple):
    """A way to lay one lattice on another."""

    matrix: np.ndarray  # as `lay` takes it
    angle: float  # by which the child is turned from the parent, in degrees; after a mirror in x, if it is mirrored
    is_mirrored: bool

    @property
    def is_none(self) -> bool:
        return not self.is_mirrored and abs(self.angle) < math.degrees(LOW_ANGLE)


def turns(lattice: Lattice, parent: Basis, child: Basis) -> list[Turn]:
    """All of them, the least first, given the reciprocal bases of two of its cells as they lie in the image."""
    own, others = (settings(lattice, basis, ELASTIC) for basis in (parent, child))
    found = []
    for matrix in (own[0] @ np.linalg.inv(others)).round() if len(own) else ():
        p, q = linear_map(np.array(parent), matrix @ np.array(child))
        found.append(Turn(matrix, float(np.angle(p if abs(p) > abs(q) else q, deg=True)), bool(abs(q) > abs(p))))
    return sorted(found, key=lambda turn: (turn.is_mirrored, abs(turn.angle)))


class Cell(NamedTuple):
    harmonics: np.ndarray
    basis: Basis  # reciprocal, as it lies in the image


@dataclass(frozen=True)
class Relation:
    """How well one cell fits another under each way to lay their lattices together, the least turn first."""

    parent: Cell
    child: Cell
    turns: list[Turn]

    @cached_property
    def nearest(self) -> Laid:
        return (
            self._laid(self.turns[0]) if self.turns else Laid(np.zeros(2), np.zeros((0, 2)), np.zeros(0), np.zeros(0))
        )

    def _laid(self, turn: Turn) -> Laid:
        return lay(self.parent.harmonics, self.child.harmonics, turn.matrix)

    @cached_property
    def misfits(self) -> np.ndarray:
        return np.array([self.nearest.misfit, *(self._laid(turn).misfit for turn in self.turns[1:])])

    @property
    def unturned(self) -> float:
        """The misfit as they lie, which is 1 if the cells themselves are turned."""
        return self.nearest.misfit if self.turns and self.turns[0].is_none else 1.0

    @property
    def after_any_turn(self) -> float:
        """The misfit under the least turn; or, if that is plain, the least of all, with a price for turning further."""
        return self.nearest.misfit if self.nearest.misfit < PLAIN else self.misfits.min() + PLAIN / 2

    @property
    def is_twin(self) -> bool:
        """Whether a turn or a mirror makes them alike, and far more so than they are."""
        return self.unturned > SLIGHT and self.misfits.min() < min((self.unturned - SLIGHT) / _MUCH_BETTER, PLAIN)

    @property
    def is_other(self) -> bool:
        """Whether they are two motifs. Twins may differ only slightly."""
        return self.unturned > PLAIN or self.is_twin

    @property
    def twinning(self) -> tuple[str, float]:
        """What relates twins, in words, and the turn in degrees if it is one. Mostly several symmetries would do."""
        fits = self.misfits <= max(math.sqrt(self.unturned * self.misfits.min()), self.misfits.min() + SLIGHT / 2)
        ways = [turn for turn, fit in zip(self.turns, fits, strict=False) if fit]
        angles = [turn.angle for turn in ways if not turn.is_mirrored]
        is_inverted = any(abs(angle) > 170 for angle in angles)
        if is_inverted and len(angles) == 1:  # a motif with any turn of its own has no polar axis
            return "opposite polarisation", abs(angles[0])
        if not angles or (is_inverted and len(ways) > len(angles)):
            return "mirrored", math.nan
        return "turned", angles[0]


def relate(lattice: Lattice, parent: Cell, child: Cell) -> Relation:
    return Relation(parent, child, turns(lattice, parent.basis, child.basis))
