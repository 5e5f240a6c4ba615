"""Angle and the boundary indicator BD, by Algorithm 1 or 2 (paper, section 3.3)."""

import numpy as np

from napari_crystal_sst.core._grid import wrap
from napari_crystal_sst.core._squeeze import Transform

#: The energy that good crystal is given in the formula for BD, which makes its BD 1/4.
_GOOD_ENERGY = 15


def indicator(te1: np.ndarray, te2: np.ndarray) -> np.ndarray:
    """BD from energies in units of good crystal's. Brighter than good is no better."""
    return 1 / np.sqrt(_GOOD_ENERGY * np.clip(te1 - te2, 0, 1.5) + 1)


def wave_angles(transform: Transform) -> np.ndarray:
    """Angleⱼ: the lattice's rotation according to each wave."""
    turn = np.angle(transform.vectors * transform.unturned().conj())
    return transform.angle + wrap(turn - transform.angle, 2 * np.pi)


def wave_energies(transform: Transform, good: np.ndarray) -> np.ndarray:
    """TE₁ⱼ and TE₂ⱼ in units of that wave's energy in good crystal."""
    power = transform.plan.survey.power
    return transform.energies / (good * (power / power.sum()).astype(np.float32)[:, None, None])


def wave_weights(transform: Transform) -> np.ndarray:
    """The paper's Wⱼ."""
    energy = transform.energies.sum(0) + np.float32(1e-30)
    return energy / energy.sum(0)


def angle(transform: Transform, algorithm: int) -> np.ndarray:
    if algorithm == 1:
        return transform.angle
    return (wave_weights(transform) * wave_angles(transform)).sum(0)


def boundary_indicator(transform: Transform, good: np.ndarray, algorithm: int) -> np.ndarray:
    """BD, given the energy of good crystal near each node."""
    if algorithm == 1:
        return indicator(*(transform.stacked / good))
    return (wave_weights(transform) * indicator(*wave_energies(transform, good))).sum(0)
