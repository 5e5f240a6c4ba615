"""Error bars, as (Angle in radians, strain). That of strain is the geometric mean of a normal and a shear one."""

import math

import numpy as np

from napari_crystal_sst.core._grid import slope_squared
from napari_crystal_sst.core.lattice._bravais import cross, dot
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.measures._deformation import fit_weights
from napari_crystal_sst.core.model._measurement import Measurement
from napari_crystal_sst.core.model._refine import Refined
from napari_crystal_sst.core.model._restore import Restored
from napari_crystal_sst.core.transform._squeeze import Transform

#: The strain that a gap in the crystal may hide.
_IN_A_GAP = 0.01


def _variances(transform: Transform, noise: np.ndarray) -> np.ndarray:
    """(2, wave, row, col): of each local wave vector, along it and across it."""
    plan = transform.plan
    # A window cut by an edge has less data, and a shorter lever to measure a slope with.
    cut = (transform.stretch[0] + transform.stretch[2]) / 2 / np.maximum(transform.coverage, 0.05)
    # A wave that is lost in the noise is still found somewhere within a packet.
    floor = np.float32(plan.packet_noise(plan.sigma) + 1e-30)
    # Interpolating between nodes averages a little of the noise away.
    smoothing = 1 / (1 + 0.6 * (plan.step / plan.sigma) ** 2)
    unit = (smoothing * plan.passband).astype(np.float32)[..., None, None] * noise
    # On a boundary or a core the packets disagree by far more than noise explains, and their mean is as uncertain.
    lengths = abs(plan.waves).astype(np.float32)[:, None, None]
    disagreement = np.maximum(transform.spread - 3 * transform.usual_spread, 0) * lengths**2 / 2
    return unit * (cut / np.maximum(transform.energies[0], floor)) + disagreement


def transform_errors(transform: Transform, noise: np.ndarray) -> np.ndarray:
    """The local noise, carried through the packets and the fit of ∇φ to first order."""
    along, across = _variances(transform, noise)
    to_p, to_q = fit_weights(transform)
    waves = transform.unturned()
    radial = to_p * waves / abs(waves)
    turn = (radial.imag**2 * along + radial.real**2 * across).sum(0)
    scale = (radial.real**2 * along + radial.imag**2 * across).sum(0)
    shear = (abs(to_q) ** 2 * (along + across)).sum(0)
    return np.sqrt([turn, np.sqrt(scale + shear / 2) * np.sqrt(shear / 2)])


def refined_errors(refined: Refined, restored: Restored, measured: Measurement) -> np.ndarray:
    """The discs' noise and spread, that of what was given back or may be lost, and the waves' disagreement."""
    u, v = np.moveaxis(refined.domains.waves, -1, 0)
    uu, uv, vv = measured.shape
    # The variance of the displacement's slope along one axis, summed over the displacement's two components.
    total = refined.variance() * (vv * abs(v) ** 2 + 2 * uv * dot(u, v) + uu * abs(u) ** 2) / (cross(u, v) ** 2 + 1e-30)
    total += 2 * restored.variance
    doubt = measured.disagreement() ** 2
    return np.sqrt([total / 4 + doubt / 2, total / math.sqrt(8) + doubt]).astype(np.float32)


def with_gaps(errors: np.ndarray, angle: np.ndarray, symmetry: float, is_gap: np.ndarray) -> np.ndarray:
    """On a boundary, a core or a patch of dirt, the values are carried over from crystal nearby, on either side."""
    turn = np.sqrt(slope_squared(angle, symmetry))
    floors = np.array([np.maximum(turn / 2, _IN_A_GAP), np.full_like(turn, _IN_A_GAP)])
    return np.maximum(errors, floors * is_gap)


def with_blur(errors: np.ndarray, plain: np.ndarray, refined: np.ndarray, refined_error: np.ndarray) -> np.ndarray:
    """Widen the transform's errors where its (p, q) are further from the refined ones than they allow."""
    change = plain - refined
    apart = np.array([(change[0] / (refined[0] + 1e-9)).imag ** 2, (squared(change[1]) + change[0].real ** 2) / 2])
    beyond = np.maximum(apart - 3 * errors**2, 0)
    return np.sqrt(np.maximum(errors**2 + beyond, refined_error**2)).astype(np.float32)
