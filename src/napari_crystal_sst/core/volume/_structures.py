"""The five structures that are known: their waves, symmetry, faults, twins and Burgers vectors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

Indices = tuple[float, float, float]


class _Structure(NamedTuple):
    """Each entry stands for its whole family. Planes are Miller indices, and shifts are along the cell's edges."""

    bond: float  # over a
    atoms: int  # in a cell
    waves: dict[Indices, float]  # those that are followed, with the amplitudes to expect
    burgers: Sequence[Indices]
    twins: Sequence[Indices] = ((1, 1, 1),)
    faults: Sequence[tuple[str, Indices, Indices]] = ()  # its name, its plane, and the shift of what lies above that


_OF_FCC = (
    ((1 / 2, 1 / 2, 0), (1 / 6, 1 / 6, -1 / 3), (1 / 3, 1 / 3, 1 / 3), (1, 0, 0)),
    ((1, 1, 1),),
    (("intrinsic", (1, 1, 1), (1 / 6, 1 / 6, -1 / 3)), ("extrinsic", (1, 1, 1), (-1 / 6, -1 / 6, 1 / 3))),
)
_STRUCTURES = {
    "fcc": _Structure(0.5**0.5, 4, {(1, 1, 1): 1, (2, 0, 0): 0.7}, *_OF_FCC),
    "bcc": _Structure(0.75**0.5, 2, {(1, 1, 0): 1}, ((1 / 2, 1 / 2, 1 / 2), (1, 0, 0), (1, 1, 0))),
    "hcp": _Structure(
        1,
        2,
        {(0, 0, 2): 1, (1, 0, 0): 0.55, (1, 0, 1): 0.8},
        ((1, 0, 0), (0, 0, 1), (1, 0, 1), (1 / 3, 2 / 3, 0), (1 / 3, 2 / 3, 1 / 2), (0, 0, 1 / 2)),
        ((1, 0, 2), (1, 0, 1), (1, 1, 2), (1, 1, 1)),
        (("I2", (0, 0, 1), (1 / 3, 2 / 3, 0)), ("I1", (0, 0, 1), (1 / 3, 2 / 3, 1 / 2))),
    ),
    "simple_cubic": _Structure(1, 1, {(1, 0, 0): 1, (1, 1, 0): 0.4}, ((1, 0, 0), (1, 1, 0))),
    "diamond": _Structure(0.75**0.5 / 2, 8, {(1, 1, 1): 1, (2, 2, 0): 0.4}, *_OF_FCC),
}
KINDS = tuple(_STRUCTURES)
#: The first shell holds the waves that are up to this many times as long as the shortest.
_FIRST_SHELL = 1.3


@dataclass(frozen=True)
class VolumeLattice:
    """A crystal's structure and size. Lengths are in voxels of the shortest side.

    Attributes
    ----------
    kind
        "fcc", "bcc", "hcp", "simple_cubic" or "diamond".
    a, c
        The edges of the conventional cell, which differ in hcp alone. There a is the crystal's x, and c its z.
    """

    kind: str
    a: float
    c: float

    @property
    def spacing(self) -> float:
        """The bond: the distance between nearest atoms, which in hcp is a."""
        return self.a * _STRUCTURES[self.kind].bond


class Fault(NamedTuple):
    kind: str
    normal: np.ndarray
    shift: np.ndarray


@dataclass(frozen=True)
class Crystal:
    """What follows from a lattice. Vectors are rows, along the crystal's own x, y and z."""

    lattice: VolumeLattice

    @property
    def _structure(self) -> _Structure:
        return _STRUCTURES[self.lattice.kind]

    @property
    def is_hexagonal(self) -> bool:
        return self.lattice.kind == "hcp"

    @cached_property
    def edges(self) -> np.ndarray:
        a, c = self.lattice.a, self.lattice.c
        return np.array([[a, 0, 0], [-a / 2, 0.75**0.5 * a, 0] if self.is_hexagonal else [0, a, 0], [0, 0, c]])

    @property
    def atomic_volume(self) -> float:
        return float(np.linalg.det(self.edges)) / self._structure.atoms

    @cached_property
    def group(self) -> Rotation:
        """The turns that leave its waves as they are."""
        return Rotation.create_group("D6" if self.is_hexagonal else "O")

    @cached_property
    def symmetry(self) -> np.ndarray:
        """The same as quaternions."""
        return self.group.as_quat(scalar_first=True)

    def _wave(self, planes: Indices) -> np.ndarray:
        return np.linalg.solve(self.edges, np.array(planes, float))

    def family(self, vector: np.ndarray) -> np.ndarray:
        """One of each pair of opposites."""
        images = self.group.apply(vector)
        likeness = abs(images @ images.T) / (vector @ vector)
        return images[~np.tril(likeness > 1 - 1e-9, -1).any(1)]

    @cached_property
    def _families(self) -> list[tuple[np.ndarray, float]]:
        return [(self.family(self._wave(planes)), amplitude) for planes, amplitude in self._structure.waves.items()]

    @cached_property
    def waves(self) -> np.ndarray:
        return np.vstack([family for family, _ in self._families])

    @cached_property
    def amplitudes(self) -> np.ndarray:
        return np.concatenate([np.full(len(family), amplitude) for family, amplitude in self._families])

    @cached_property
    def in_first_shell(self) -> np.ndarray:
        lengths = np.linalg.norm(self.waves, axis=1)
        return lengths < _FIRST_SHELL * lengths.min()

    @cached_property
    def radius(self) -> float:
        """Of the first shell, in cycles per voxel."""
        return float(np.linalg.norm(self.waves[self.in_first_shell], axis=1).mean())

    @cached_property
    def burgers(self) -> np.ndarray:
        one_way = np.vstack([self.family(np.array(shift) @ self.edges) for shift in self._structure.burgers])
        return np.vstack([one_way, -one_way])

    def is_perfect(self, burgers: np.ndarray) -> bool:
        cycles = self.waves @ burgers
        return bool(np.allclose(cycles, np.rint(cycles), atol=1e-6)) and not (
            self.is_hexagonal and round(2 * burgers[2] / self.lattice.c) % 2
        )

    @cached_property
    def twins(self) -> Rotation:
        """Half turns about the normals of its twin planes."""
        normals = np.vstack([self.family(self._wave(planes)) for planes in self._structure.twins])
        return Rotation.from_rotvec(np.pi * normals / np.linalg.norm(normals, axis=1, keepdims=True))

    @cached_property
    def faults(self) -> list[Fault]:
        """Those that the waves tell apart."""
        distinct: dict[tuple[float, ...], Fault] = {}
        for kind, planes, shift in self._structure.faults:
            normals, shifts = self.group.apply(self._wave(planes)), self.group.apply(np.array(shift) @ self.edges)
            for normal, moved in zip(normals / np.linalg.norm(normals[0]), shifts, strict=True):
                side = np.sign(normal @ (1, 2, 4))
                key = (*np.round(side * normal, 3), *np.rint(6 * side * self.waves @ moved) % 6)
                distinct.setdefault(key, Fault(kind, side * normal, side * moved))
        return list(distinct.values())

    def direction(self, vector: np.ndarray) -> str:
        """The nearest with small indices, as "<1 1 0>"."""
        small = np.mgrid[-3:4, -3:4, -3:4].reshape(3, -1).T
        small = small[np.gcd.reduce(small, axis=1) == 1]
        along = small @ self.edges
        u, v, w = small[(along @ vector / np.linalg.norm(along, axis=1)).argmax()]
        parts = np.array(
            [2 * u - v, 2 * v - u, -u - v, 3 * w] if self.is_hexagonal else sorted(map(abs, (u, v, w)))[::-1]
        )
        return f"<{' '.join(map(str, parts // np.gcd.reduce(parts)))}>"

    def indices(self, vector: np.ndarray) -> str:
        """Such as "1/2[1 -1 0]". In hcp there are four."""
        u, v, w = np.linalg.solve(self.edges.T, vector)
        parts: Iterable[float] = ((2 * u - v) / 3, (2 * v - u) / 3, -(u + v) / 3, w) if self.is_hexagonal else (u, v, w)
        fractions = [Fraction(part).limit_denominator(6) for part in parts]
        below = int(np.lcm.reduce([part.denominator for part in fractions]))
        return f"{f'1/{below}' * (below > 1)}[{' '.join(str(part * below) for part in fractions)}]"
