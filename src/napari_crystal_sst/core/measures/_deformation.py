"""The deformation gradient by least squares, Vol and strain (paper, section 3.4).

A linear map of the plane is held as two complex numbers (p, q), and takes z to p z + q z̄:
p is its rotation and scale, q its shear. The map (∇φ)ᵀ takes the reference lattice's wave vectors to the local ones.
"""

from typing import NamedTuple

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.core._grid import local_mean
from napari_crystal_sst.core.lattice._bravais import (
    FRINGES,
    PERIODS,
    Lattice,
    from_reciprocal,
    handed_basis,
    linear_map,
    reciprocal_basis,
)
from napari_crystal_sst.core.transform._squeeze import Transform

#: A gap stands out by this much strain, beyond the usual, from the mean over a σ of this many periods.
_GAP, _BESIDE_A_GAP = 0.02, 3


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


def against(lattice: Lattice, basis: np.ndarray) -> np.ndarray:
    """(p, q) of a local reciprocal basis, (2, row, col), against the lattice's own of the same hand."""
    return np.array(linear_map(handed_basis(lattice, basis), basis))


def shear(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The shear in image axes, as a fraction. Unlike q, it does not depend on how the waves are named."""
    return q * p / np.maximum(abs(p) ** 2, np.float32(1e-12))


class Reference(NamedTuple):
    """What counts as undeformed, relative to the plan's lattice."""

    scale: float
    cell_shear: complex  # turns with each grain: the plan's cell was slightly off
    image_shear: complex  # the same for all grains: the scan's distortion
    rotation: float | None = None  # the mean in the reference region, if there is one

    def lattice(self, planned: Lattice) -> Lattice:
        u, v = (self.scale * (g + self.cell_shear * g.conjugate()) for g in reciprocal_basis(planned))
        return from_reciprocal((u, v), planned.kind)


def is_gap(p: np.ndarray, q: np.ndarray, good: np.ndarray, period: float) -> np.ndarray:
    """The narrow ridges of strain that open faults leave. No plane is strained there. `period` is in nodes."""
    sheared = shear(p, q)
    size, along, across = (
        part - local_mean(part, good, _BESIDE_A_GAP * period) for part in (abs(p), sheared.real, sheared.imag)
    )
    ridge = abs(size) + np.hypot(along, across)
    return ridge > _GAP + 3 * np.median(ridge[good][::7]) if good.any() else good


def find_reference(
    p: np.ndarray, q: np.ndarray, mirrored: np.ndarray, trust: np.ndarray, region: np.ndarray | None, kind: str
) -> Reference:
    """The mean lattice of the good crystal, each node counting by its `trust`, or of the good crystal in a region."""
    good = trust > 0
    if region is not None and not (good & region).any():
        raise InputError("The reference region holds no good crystal: draw it inside a grain, away from defects.")
    everywhere = _some(p, q, mirrored, trust)
    nodes, weights = chosen = everywhere if region is None else _some(p, q, mirrored, good & region)
    # Only grains that differ widely in angle can tell the cell's shear from the image's.
    # Otherwise the cell takes all that leaves it its kind.
    (turns, _, _), shares = everywhere
    varied = abs((turns / abs(turns)) ** 2 @ shares) < 0.9
    reference = Reference(1.0, _cell_shear(*(everywhere if varied else chosen), kind, varied), 0j)
    reference = reference._replace(image_shear=complex(shear(*relative(*nodes, reference)) @ weights))
    p, q = relative(*nodes, reference)
    symmetry = 360 // PERIODS[kind]
    rotation = None if region is None else float(np.angle(np.exp(1j * symmetry * np.angle(p)) @ weights)) / symmetry
    return reference._replace(scale=float(np.sqrt(1 + volume(p, q) @ weights)), rotation=rotation)


Nodes = tuple[np.ndarray, np.ndarray, np.ndarray]


def _some(p: np.ndarray, q: np.ndarray, mirrored: np.ndarray, weight: np.ndarray) -> tuple[Nodes, np.ndarray]:
    """Enough of the nodes that have weight, and their weights, which add up to 1."""
    where = np.flatnonzero(weight)
    where = where[:: max(1, len(where) // 4000)]
    nodes = p.ravel()[where].astype(complex), q.ravel()[where].astype(complex), mirrored.ravel()[where]
    return nodes, weight.ravel()[where] / weight.ravel()[where].sum(dtype=float)


def _cell_shear(nodes: Nodes, weights: np.ndarray, kind: str, beside_the_images: bool) -> complex:
    p, q, mirrored = nodes
    turn = (p / abs(p)) ** 2
    if kind in ("hexagonal", "square", FRINGES):
        return 0j
    free = [turn, np.where(mirrored, -1j, 1j) * turn] if kind == "oblique" else [turn]
    design = np.array([*free, np.ones_like(turn), np.full_like(turn, 1j)] if beside_the_images else free)
    weighted = design.conj() * weights
    # Twins may leave a blend of the two shears open, which noise must not fill.
    return complex(
        *np.linalg.lstsq((weighted @ design.T).real, (weighted @ shear(p, q)).real, rcond=0.02)[0][: len(free)]
    )


def relative(p: np.ndarray, q: np.ndarray, mirrored: np.ndarray, reference: Reference) -> tuple[np.ndarray, np.ndarray]:
    """The map against the reference: undo the cell's shear before it, and the image's after."""
    scale, cell, image, _ = reference
    cells = np.where(mirrored, cell.conjugate(), cell).astype(p.dtype)
    p, q = p - q * cells.conj(), q - p * cells
    norm = scale * (1 - abs(cell) ** 2) * (1 - abs(image) ** 2)
    return (p - image * q.conj()) / norm, (q - image * p.conj()) / norm


def volume(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """det ∇φ − 1."""
    return abs(p) ** 2 - abs(q) ** 2 - 1


class Strain(NamedTuple):
    xx: np.ndarray
    yy: np.ndarray
    xy: np.ndarray


def strain(p: np.ndarray, q: np.ndarray, axes_angle: float) -> Strain:
    """εxx, εyy and εxy of V − I, where (∇φ)⁻¹ = V R, in axes turned counter-clockwise by `axes_angle`."""
    mean = abs(p) / np.maximum(volume(p, q) + 1, np.float32(0.1))
    deviator = -mean * shear(p, q) * complex(np.exp(-2j * axes_angle))
    return Strain(mean + deviator.real - 1, mean - deviator.real - 1, deviator.imag)


def gradient(xx: np.ndarray, yy: np.ndarray, xy: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """∇φ = R⁻¹ V⁻¹ as (..., 2, 2), with x before y."""
    det = (1 + xx) * (1 + yy) - xy * xy
    a, b, c = (1 + yy) / det, -xy / det, (1 + xx) / det
    cos, sin = np.cos(rotation), np.sin(rotation)
    entries = np.stack([cos * a + sin * b, cos * b + sin * c, cos * b - sin * a, cos * c - sin * b], axis=-1)
    return entries.reshape(*xx.shape, 2, 2)
