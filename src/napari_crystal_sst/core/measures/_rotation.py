"""Angle and the boundary indicator BD, by Algorithm 1 or 2 (paper, section 3.3)."""

import numpy as np

from napari_crystal_sst.core._grid import wrap
from napari_crystal_sst.core.transform._squeeze import Transform

#: The energy that good crystal is given in the formula for BD, which makes its BD 1/4.
_GOOD_ENERGY = 15
#: The width of a bump that is still one wave vector: a degree.
_SHARP = 0.017


def indicator(te1: np.ndarray, te2: np.ndarray) -> np.ndarray:
    """BD from energies in units of good crystal's. Brighter than good is no better."""
    return 1 / np.sqrt(_GOOD_ENERGY * np.clip(te1 - te2, 0, 1.5) + 1)


def wave_angles(transform: Transform) -> np.ndarray:
    """Angleⱼ: the lattice's rotation according to each wave."""
    turn = np.angle(transform.vectors * transform.unturned().conj())
    return transform.angle + wrap(turn - transform.angle, 2 * np.pi)


def wave_energies(transform: Transform, good: np.ndarray) -> np.ndarray:
    """TE₁ⱼ and TE₂ⱼ in units of that wave's energy in good crystal."""
    plan = transform.plan
    shares = (plan.survey.power / plan.survey.power.sum()).astype(np.float32)
    first, second = transform.energies / (good * shares[:, None, None])
    # A kink of a few degrees widens a bump without splitting it, since a few packets cannot fill a valley.
    # Count what strays from the bump's middle as a second bump on either side.
    strays = 0.6 * first * transform.spread / (transform.spread + transform.usual_spread + _SHARP**2)
    return np.array([first - strays, second + strays / 2])


def wave_weights(transform: Transform) -> np.ndarray:
    """The paper's Wⱼ."""
    energy = transform.energies.sum(0) + np.float32(1e-30)
    return energy / energy.sum(0)


def weighted_angle(transform: Transform, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Algorithm 2's Angle, given the fitted deformation.

    Shear turns the waves in opposite senses. Left in, the brightest wave's share would pass for rotation.
    """
    waves = transform.unturned()
    # Each wave's turn from where (p, q) puts it, which has the rotation of p and the turn due to shear.
    turns = transform.vectors * (p * waves + q * waves.conj()).conj()
    rotation = transform.angle + wrap(np.angle(p) - transform.angle, 2 * np.pi)
    return rotation + (wave_weights(transform) * np.angle(turns)).sum(0)


def boundary_indicator(transform: Transform, good: np.ndarray, algorithm: int) -> np.ndarray:
    """BD, given the energy of good crystal near each node."""
    if algorithm == 1:
        return indicator(*(transform.stacked / good))
    weighted = (wave_weights(transform) * indicator(*wave_energies(transform, good))).sum(0)
    # At a dislocation's very core the broken waves vanish, and so lose their weight to the one that is whole.
    vanished = np.maximum(1 - transform.energies.sum((0, 1)) / good, 0) ** 2
    return weighted + vanished * (1 - weighted)
