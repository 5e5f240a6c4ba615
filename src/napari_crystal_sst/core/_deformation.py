"""The deformation gradient by least squares, Vol and strain (paper, section 3.4).

A linear map of the plane is held as two complex numbers (p, q), and takes z to p z + q z̄:
p is its rotation and scale, q its shear. The map (∇φ)ᵀ takes the reference lattice's wave vectors to the local ones.
"""

from typing import NamedTuple

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.core._lattice import Lattice, from_reciprocal, reciprocal_basis
from napari_crystal_sst.core._squeeze import Transform


def fit_weights(transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, (wave, row, col), by which the local wave vectors add up to p and to q."""
    weight = transform.energies[0] / np.maximum(transform.energies[0].sum(0), np.float32(1e-30))
    weight += np.float32(1e-4)  # a single wave would leave the map open
    waves = transform.unturned()
    norm, skew = (weight * abs(waves) ** 2).sum(0), (weight * waves**2).sum(0)
    weight /= norm**2 - abs(skew) ** 2
    to_p = weight * (norm * waves.conj() - skew.conj() * waves)
    return to_p, to_p.conj()


def fit(transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """(p, q) at each node, against the plan's lattice. Each wave counts by its energy, as its precision does."""
    to_p, to_q = fit_weights(transform)
    return (to_p * transform.vectors).sum(0), (to_q * transform.vectors).sum(0)


def shear(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The shear in image axes, as a fraction. Unlike q, it does not depend on how the waves are named."""
    return q * p / np.maximum(abs(p) ** 2, np.float32(1e-12))


class Reference(NamedTuple):
    """What counts as undeformed, relative to the plan's lattice."""

    scale: float
    cell_shear: complex  # turns with each grain: the plan's cell was slightly off
    image_shear: complex  # the same for all grains: the scan's distortion

    def lattice(self, planned: Lattice) -> Lattice:
        u, v = (self.scale * (g + self.cell_shear * g.conjugate()) for g in reciprocal_basis(planned))
        return from_reciprocal((u, v), planned.kind)


def find_reference(
    p: np.ndarray, q: np.ndarray, mirrored: np.ndarray, trust: np.ndarray, region: np.ndarray | None, kind: str
) -> Reference:
    """The mean lattice of the good crystal, each node counting by its `trust`, or of the good crystal in a region."""
    good = trust > 0
    if region is not None and not (good & region).any():
        raise InputError("The reference region holds no good crystal: draw it inside a grain, away from defects.")
    every = max(1, np.count_nonzero(good) // 50_000)
    sample = np.flatnonzero(good)[::every]
    ps, qs = p.ravel()[sample].astype(complex), q.ravel()[sample].astype(complex)
    turn, hand = (ps / abs(ps)) ** 2, np.where(mirrored.ravel()[sample], -1, 1)
    # The shears that leave the cell its kind. In a single grain they fit as well as the image's, and take precedence.
    free = {"hexagonal": [], "square": [], "oblique": [turn, 1j * hand * turn]}.get(kind, [turn])
    design = np.array([*free, np.ones_like(turn), np.full_like(turn, 1j)])
    weights = trust.ravel()[sample]
    weighted = design.conj() * (weights / weights.sum())
    normal = (weighted @ design.T).real + np.diag([0] * len(free) + [0.002, 0.002])
    solution = np.linalg.solve(normal, (weighted @ shear(ps, qs)).real)
    reference = Reference(1.0, complex(*solution[: len(free)]), 0j)

    if region is not None:
        sample = np.flatnonzero(good & region)
        weights = np.ones(len(sample))
    nodes = p.ravel()[sample].astype(complex), q.ravel()[sample].astype(complex), mirrored.ravel()[sample]
    reference = reference._replace(image_shear=complex(np.average(shear(*relative(*nodes, reference)), None, weights)))
    return reference._replace(scale=float(np.sqrt(1 + np.average(volume(*relative(*nodes, reference)), None, weights))))


def relative(p: np.ndarray, q: np.ndarray, mirrored: np.ndarray, reference: Reference) -> tuple[np.ndarray, np.ndarray]:
    """The map against the reference: undo the cell's shear before it, and the image's after."""
    scale, cell, image = reference
    cells = np.where(mirrored, cell.conjugate(), cell).astype(p.dtype)
    p, q = p - q * cells.conj(), q - p * cells
    norm = scale * (1 - abs(cell) ** 2) * (1 - abs(image) ** 2)
    return (p - image * q.conj()) / norm, (q - image * p.conj()) / norm


def volume(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """det ∇φ − 1."""
    return abs(p) ** 2 - abs(q) ** 2 - 1


def strain(p: np.ndarray, q: np.ndarray, axes_angle: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """εxx, εyy and εxy of V − I, where (∇φ)⁻¹ = V R, in axes turned counter-clockwise by `axes_angle`."""
    mean = abs(p) / np.maximum(volume(p, q) + 1, np.float32(0.1))
    deviator = -mean * shear(p, q) * complex(np.exp(-2j * axes_angle))
    return mean + deviator.real - 1, mean - deviator.real - 1, deviator.imag


def gradient(xx: np.ndarray, yy: np.ndarray, xy: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """∇φ = R⁻¹ V⁻¹ as (..., 2, 2), with x before y."""
    det = (1 + xx) * (1 + yy) - xy * xy
    a, b, c = (1 + yy) / det, -xy / det, (1 + xx) / det
    cos, sin = np.cos(rotation), np.sin(rotation)
    entries = np.stack([cos * a + sin * b, cos * b + sin * c, cos * b - sin * a, cos * c - sin * b], axis=-1)
    return entries.reshape(*xx.shape, 2, 2)
