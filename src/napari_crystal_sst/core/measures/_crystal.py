"""Where there is crystal, and how much energy good crystal has there.

Brightness cannot decide it: a dim crystal may lie beside a bright amorphous support. Order can.
In a liquid or in noise, the local wave vectors wander by the packets' own width within one window.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import local_mean, slope_squared, within, without_small
from napari_crystal_sst.core.measures._deformation import shear
from napari_crystal_sst.core.transform._squeeze import Transform

#: Wander per window, in packet widths. Random fields have 1 to 3. In 50 000 cells of noise or of a glass,
#: no patch of over 8 square periods stayed below this.
_WANDER = 0.65
#: More shear than any elastic strain, and half of what turns a square lattice into a hexagonal one.
_SHEAR = 0.14
#: Gaps in the crystal up to this many periods wide are its boundaries and defect cores.
_GAP = 4


class Crystal(NamedTuple):
    good: np.ndarray  # ordered, and clear of boundaries and defects
    mask: np.ndarray  # that, with its boundaries and defects
    energy: np.ndarray  # ΣTE₁ⱼ of the good crystal nearby


def find_crystal(transform: Transform, p: np.ndarray, q: np.ndarray) -> Crystal:
    plan = transform.plan
    sigma, period = plan.sigma / plan.step, plan.period / plan.step
    energy = transform.energies[0].sum(0) + np.float32(1e-30)
    # The energy along the weaker direction: fringes of a single family have none.
    doubled = ((plan.waves / abs(plan.waves)) ** 2).astype(np.complex64)[:, None, None]
    weaker = np.maximum(energy - abs((transform.energies[0] * doubled).sum(0)), 0) + np.float32(1e-30)

    sheared = shear(p, q)
    wander = slope_squared(np.angle(p), plan.symmetry) + slope_squared(abs(p)) + slope_squared(sheared)
    wander = np.minimum(np.sqrt(wander) * np.float32(sigma / plan.blur), 3 * _WANDER)
    covered = transform.coverage > 0.3
    this_lattice = (abs(sheared) < _SHEAR) & (weaker > 0.003 * energy) & (energy > 1e-3 * plan.survey.power.sum())
    clear = weaker > 6 * plan.packet_noise(plan.sigma)  # well above what noise alone gives
    good = this_lattice & clear & covered & (local_mean(wander, covered, 0.5 * sigma) < _WANDER)
    # The window's tail reaches past a crystal's edge in perfect order; there the energy is falling fast.
    good &= energy > 0.35 * ndimage.maximum_filter(energy * covered, 2 * round(1.2 * sigma) + 1)
    good = without_small(good, max(10 * period**2, 1.5 * sigma**2))

    reach = 2 * max(sigma, 2 * period)
    usual_energy, usual_weaker = (np.exp(local_mean(np.log(e), good, reach)) for e in (energy, weaker))
    # At a crystal's edge the amplitude is halved, and so the energy is a quarter. A glass can have as much in
    # a narrow window, so the bar rises with the distance from good crystal.
    away = ndimage.distance_transform_edt(~good).astype(np.float32) / sigma if good.any() else np.inf
    bar = 0.28 + 0.3 * np.maximum(away - 2, 0)
    mask = good | (this_lattice & (weaker > bar * usual_weaker) & (away < 3.5))
    radius = _GAP / 2 * period
    mask |= ~within(~within(mask, radius), radius + 1)
    labels, count = ndimage.label(mask)
    mask &= (np.bincount(labels[good], minlength=count + 1) > 0)[labels]
    return Crystal(good, mask, usual_energy)
