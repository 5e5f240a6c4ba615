"""How far the transform sees this lattice in good order.

Brightness cannot tell: a dim crystal may lie beside a bright amorphous support. Steadiness can. In a liquid or in
noise, the local waves change by the packets' own width, and by their own amplitude, within one window.
"""

import numpy as np

from napari_crystal_sst.core._grid import local_mean, slope_squared, soft_step
from napari_crystal_sst.core.lattice._bravais import ELASTIC
from napari_crystal_sst.core.measures._deformation import fit, shear
from napari_crystal_sst.core.transform._squeeze import Transform

#: The changes within one window that halve the order: of the waves' vectors, in packet widths, and of the weaker
#: family's amplitude, as a share. Random fields have two to four times as much of each.
_WANDER, _FLICKER = 0.7, 0.4
#: A second family half counts with this share of the energy, or this many times what noise alone gives.
_SECOND_FAMILY, _ABOVE_NOISE = 0.002, 3
#: In windows: the σ over which a node is steady itself, and that of its neighbourhood.
_ITSELF, _NEIGHBOURHOOD = 0.7, 2.5
#: Noise and glass have a steadiness of 0.1. A node and its neighbourhood reach this together about once in 10 000.
_SEED = 0.32
#: With so much more, a node needs no neighbourhood, as in a thin layer.
_ALONE = 0.1
#: A node with under this share of its neighbourhood's steadiness is on a fault or a core, which the window smears.
_UNLIKE = 0.7


def find_steadiness(transform: Transform) -> np.ndarray:
    """From 0 to 1. On the rim, where the transform cannot tell, it is that of the nodes nearby."""
    plan, (p, q) = transform.plan, fit(transform)
    sigma, sheared = plan.sigma / plan.step, shear(p, q)
    wander = (slope_squared(np.angle(p), plan.symmetry) + slope_squared(abs(p)) + slope_squared(sheared)) / plan.blur**2

    # The energy along the weaker direction. Fringes have none, and on a seam between two patches of them it is a ridge.
    energy = transform.energies[0].sum(0)
    doubled = ((plan.waves / abs(plan.waves)) ** 2).astype(np.complex64)[:, None, None]
    weaker = np.maximum(energy - abs((transform.energies[0] * doubled).sum(0)), np.float32(1e-30))
    flicker = slope_squared(np.log(weaker) / 2)
    faintest = _SECOND_FAMILY * np.maximum(energy, np.float32(0.1 * plan.survey.power.sum()))
    has_two_families = weaker / (weaker + faintest + np.float32(_ABOVE_NOISE * plan.packet_noise(plan.sigma)))

    steadiness = 1 / (1 + np.float32(sigma**2) * (wander / _WANDER**2 + flicker / _FLICKER**2))
    steadiness *= has_two_families * soft_step(ELASTIC, abs(sheared))
    return np.where(transform.measured, steadiness, local_mean(steadiness, transform.measured, sigma))


def find_seeds(transform: Transform, steadiness: np.ndarray) -> np.ndarray:
    """Where the model may start from a node's waves, its steadiness over that of its neighbourhood. Elsewhere 0."""
    sigma = transform.plan.sigma / transform.plan.step
    itself, around = (local_mean(steadiness, transform.measured, width * sigma) for width in (_ITSELF, _NEIGHBOURHOOD))
    supported = np.maximum(np.sqrt(itself * around), itself - _ALONE)
    is_sound = np.minimum(itself, steadiness) > _UNLIKE * around
    is_seed = transform.measured & is_sound & (np.minimum(supported, steadiness) > _SEED)
    return np.divide(steadiness, around, out=np.zeros_like(steadiness), where=is_seed)


def good_energy(transform: Transform, weight: np.ndarray) -> np.ndarray:
    """ΣTE₁ⱼ of the good crystal near each node, which is what has `weight`."""
    plan = transform.plan
    energy = transform.energies[0].sum(0) + np.float32(1e-30)
    return np.exp(local_mean(np.log(energy), weight, 2 * max(plan.sigma, 2 * plan.period) / plan.step))
