"""The five plane Bravais lattices: reduction, classification and the ideal cell of each kind."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError

#: Angle is given modulo these, in degrees.
PERIODS = {"hexagonal": 60, "square": 90, "rectangular": 180, "centered_rectangular": 180, "oblique": 180}
KINDS = tuple(PERIODS)
#: How many numbers it takes to give a cell of each kind.
FREEDOM = dict(zip(KINDS, (1, 1, 2, 2, 3), strict=True))
#: One family of planes. Its cell is a square of their spacing, which has the symmetry of a line.
FRINGES = "fringes"
PERIODS[FRINGES] = 180

#: One crystal may be strained by this much: 12 %, and a little for the error of measuring it.
ELASTIC = 0.14

Basis = tuple[complex, complex]


@dataclass(frozen=True)
class Lattice:
    """A plane Bravais lattice, given by a primitive cell.

    The cell is stored reduced (``a <= b``, ``90 <= gamma <= 120``) and with the exact symmetry of its kind.

    Parameters
    ----------
    a, b
        Lengths of the cell's edges, in pixels.
    gamma
        Angle between them, in degrees.
    kind
        "hexagonal", "square", "rectangular", "centered_rectangular" or "oblique".
        By default, the most symmetric kind that the cell has to within 0.5 %.
        "fringes" stands for one family of planes, `a` apart.
    """

    a: float
    b: float
    gamma: float
    kind: str = "auto"

    def __post_init__(self) -> None:
        if not (0 < self.a < math.inf and 0 < self.b < math.inf and 1 <= self.gamma <= 179):
            raise InputError(
                f"The cell ({self.a}, {self.b}, {self.gamma}) is impossible: "
                "give two positive lengths in pixels and an angle between 1 and 179 degrees."
            )
        if self.kind not in ("auto", *PERIODS):
            raise InputError(f"There is no lattice kind {self.kind!r}: choose one of {', '.join(KINDS)}.")
        given = _edges(self)
        kind = classify(given, 0.005) if self.kind == "auto" else self.kind
        a, b = reduce(idealize(given, kind)[0])
        cell = {"a": abs(a), "b": abs(b), "gamma": abs(math.degrees(cmath.phase(b / a)))}
        for name, value in cell.items():
            object.__setattr__(self, name, round(float(value), 9))
        object.__setattr__(self, "kind", kind)

    @property
    def spacing(self) -> float:
        """Length of the shortest lattice vector, in pixels."""
        return self.a

    @property
    def plane_spacing(self) -> float:
        """Distance between the widest planes, in pixels: one lattice period, and 1/N in the paper."""
        return self.area / self.a

    @property
    def area(self) -> float:
        """Area of the primitive cell, in square pixels."""
        return self.a * self.b * math.sin(math.radians(self.gamma))

    @property
    def angle_period(self) -> int:
        """Angle is given modulo this many degrees."""
        return PERIODS[self.kind]


def _edges(lattice: Lattice) -> Basis:
    return complex(lattice.a), cmath.rect(lattice.b, math.radians(lattice.gamma))


def cross(u: Any, v: Any) -> Any:
    return u.real * v.imag - u.imag * v.real


def dot(u: Any, v: Any) -> Any:
    return u.real * v.real + u.imag * v.imag


def indices(waves: np.ndarray, basis: Basis) -> np.ndarray:
    """(wave, 2): the fractional indices (h, k)."""
    u, v = basis
    return np.stack([cross(waves, v) / cross(u, v), cross(u, waves) / cross(u, v)], axis=-1)


def linear_map(before: Any, after: Any) -> tuple[Any, Any]:
    """(p, q) of the map z → p z + q z̄ that takes one pair of vectors to another."""
    (a, b), (u, v) = before, after
    determinant = a * np.conj(b) - np.conj(a) * b
    return (u * np.conj(b) - v * np.conj(a)) / determinant, (v * a - u * b) / determinant


def dual(basis: Basis) -> Basis:
    """The reciprocal basis of a direct one, and the reverse."""
    u, v = basis
    area = cross(u, v)
    return -1j * v / area, 1j * u / area


def reciprocal_basis(lattice: Lattice) -> Basis:
    """The lattice's wave vectors where Angle is 0: the first lies along x."""
    return idealize(dual(_edges(lattice)), lattice.kind)[0]


def handed_basis(lattice: Lattice, like: np.ndarray) -> np.ndarray:
    """(2, ...): `reciprocal_basis`, mirrored wherever the local basis `like` has the other hand."""
    basis = np.array(reciprocal_basis(lattice), like.dtype).reshape(2, *[1] * (like.ndim - 1))
    mirrored = cross(*like) * cross(*basis) < 0
    return np.where(mirrored, basis.conj(), basis) if mirrored.any() else basis


def from_reciprocal(basis: Basis, kind: str) -> Lattice:
    a, b = reduce(dual(basis))
    return Lattice(abs(a), abs(b), abs(math.degrees(cmath.phase(b / a))), kind)


def median_cell(u: np.ndarray, v: np.ndarray) -> Basis:
    """Of many bases, whatever their rotations and hands. Its first vector lies along x."""
    length, shapes = complex(np.median(abs(u))), v / u
    return length, length * complex(np.median(shapes.real), np.median(abs(shapes.imag)))


def reduce(basis: Basis) -> Basis:
    """The two shortest independent vectors, the shorter first, at an obtuse angle (Lagrange and Gauss)."""
    u, v = sorted(basis, key=abs)
    while abs(shorter := v - round((v / u).real) * u) < abs(u) * (1 - 1e-12):
        u, v = shorter, u
    return u, -shorter if (shorter / u).real > 0 else shorter


def idealize(basis: Basis, kind: str) -> tuple[Basis, Basis, float]:
    """The nearest cell of a kind, with the same area.

    Returns the ideal basis with its first vector along x, the given lattice's basis that answers to it,
    and the distortion between the two: the stretch of one direction, as a fraction.
    """
    u, v = reduce(basis)
    # A centred cell's mirror axis is the odd side of the isosceles triangle u, v, u + v.
    choices = [(u, v), (-u - v, u)] if kind == "centered_rectangular" else [(u, v)]
    return min((_ideal(choice, kind) for choice in choices), key=lambda found: found[2])


def _ideal(basis: Basis, kind: str) -> tuple[Basis, Basis, float]:
    u, v = basis
    shape = complex((v / u).real, abs((v / u).imag))
    ideal = {
        "hexagonal": complex(-0.5, math.sqrt(0.75)),
        "square": 1j,
        FRINGES: 1j,
        "rectangular": 1j * abs(shape),
        "centered_rectangular": complex(-0.5, shape.imag),
        "oblique": shape,
    }[kind]
    length = abs(u) * math.sqrt(shape.imag / ideal.imag)
    shear = abs(shape - ideal) / abs(shape - ideal.conjugate())
    return (complex(length), length * ideal), basis, 2 * shear / (1 - shear)


def settings(lattice: Lattice, waves: Basis, tolerance: float) -> np.ndarray:
    """(setting, 2, 2): the ways to index two waves as orders (h, k) of a lattice, the best fit first.

    The lattice may be turned and mirrored, and strained by `tolerance`.
    """
    u, v = reciprocal_basis(lattice)
    reach = math.ceil(1.2 * max(map(abs, waves)) * max(map(abs, dual((u, v)))))
    orders = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    points = orders @ np.array([u, v])
    first, second = (np.flatnonzero(abs(abs(points / wave) - 1) < tolerance) for wave in waves)
    first, second = (axis.ravel() for axis in np.meshgrid(first, second))
    apart = abs(cross(points[first], points[second])) > 0.5 * abs(cross(u, v))
    first, second = first[apart], second[apart]
    pairs = np.array([points[first], points[second]])
    p, q = linear_map(np.where(cross(*pairs) * cross(*waves) < 0, pairs.conj(), pairs), waves)
    strain = abs(abs(p) - 1) + abs(q)
    best = np.argsort(strain, kind="stable")[: np.count_nonzero(strain < tolerance)]
    return np.stack([orders[first[best]], orders[second[best]]], axis=1)


def classify(basis: Basis, tolerance: float) -> str:
    """The most symmetric kind within `tolerance` of the cell."""
    # A lone mirror is one coincidence and a rotation axis is two, so the mirror has to fit better.
    for kinds, limit in ((KINDS[:2], tolerance), (KINDS[2:4], tolerance * 2 / 3)):
        distortion, kind = min((idealize(basis, kind)[2], kind) for kind in kinds)
        if distortion <= limit:
            return kind
    return "oblique"
