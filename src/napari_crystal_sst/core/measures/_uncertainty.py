"""Error bars: the measured noise, carried through the packets and the fits to first order."""

import numpy as np

from napari_crystal_sst.core.measures._deformation import fit_weights
from napari_crystal_sst.core.transform._squeeze import Transform


def _variances(transform: Transform) -> np.ndarray:
    """(2, wave, row, col): of each local wave vector, along it and across it."""
    plan = transform.plan
    # A window cut by an edge has less data, and a shorter lever to measure a slope with.
    cut = (transform.stretch[0] + transform.stretch[2]) / 2 / np.maximum(transform.coverage, 0.05)
    # A wave that is lost in the noise is still found somewhere within a packet.
    floor = np.float32(plan.packet_noise(plan.sigma) + 1e-30)
    # Interpolating between nodes averages a little of the noise away.
    smoothing = 1 / (1 + 0.6 * (plan.step / plan.sigma) ** 2)
    unit = (plan.survey.noise * smoothing * plan.passband).astype(np.float32)[..., None, None]
    # On a boundary or a core the packets disagree by far more than noise explains, and their mean is as uncertain.
    lengths = abs(plan.waves).astype(np.float32)[:, None, None]
    disagreement = np.maximum(transform.spread - 3 * transform.usual_spread, 0) * lengths**2 / 2
    return unit * (cut / np.maximum(transform.energies[0], floor)) + disagreement


def errors(transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """One standard deviation of Angle, in radians, and of strain: the geometric mean of a normal and a shear one."""
    along, across = _variances(transform)
    to_p, to_q = fit_weights(transform)
    waves = transform.unturned()
    radial = to_p * waves / abs(waves)
    turn = (radial.imag**2 * along + radial.real**2 * across).sum(0)
    scale = (radial.real**2 * along + radial.imag**2 * across).sum(0)
    shear = (abs(to_q) ** 2 * (along + across)).sum(0)
    return np.sqrt(turn), np.sqrt(np.sqrt(scale + shear / 2) * np.sqrt(shear / 2))
