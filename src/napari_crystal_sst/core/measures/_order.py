"""Where the transform sees this lattice in good order.

Brightness cannot decide it: a dim crystal may lie beside a bright amorphous support. Order can.
In a liquid or in noise, the local wave vectors wander by the packets' own width within one window.
"""

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import local_mean, slope_squared
from napari_crystal_sst.core.lattice._bravais import ELASTIC
from napari_crystal_sst.core.measures._deformation import shear
from napari_crystal_sst.core.transform._squeeze import Transform

#: Wander per window, in packet widths. Random fields have 1 to 3. In 50 000 cells of noise or of a glass,
#: no patch of over 8 square periods stayed below this.
_WANDER = 0.65
#: The second direction must have this share of the energy, and this many times what noise alone gives.
_SECOND_FAMILY, _ABOVE_NOISE = 0.003, 6
#: The window's tail reaches past a crystal's edge in perfect order, with under this share of the energy nearby.
_TAIL = 0.35
#: The change, per window, of the logarithm of the second family's share. Where one family's fringes give way to
#: another's it is about 2; where they cross it is about 0.3 at most, even in the heaviest noise.
_GIVING_WAY = 0.6
#: A seam also streaks the spectrum. So a second family with under this share must hold over this many square windows.
_FAINT, _BROAD = 0.05, 12


def find_order(transform: Transform, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The nodes that are ordered, and clear of boundaries, defects and edges."""
    plan = transform.plan
    sigma = plan.sigma / plan.step
    energy = transform.energies[0].sum(0) + np.float32(1e-30)
    # The energy along the weaker direction: fringes of a single family have none.
    doubled = ((plan.waves / abs(plan.waves)) ** 2).astype(np.complex64)[:, None, None]
    weaker = energy - abs((transform.energies[0] * doubled).sum(0))
    has_two_families = weaker > np.maximum(_SECOND_FAMILY * energy, _ABOVE_NOISE * plan.packet_noise(plan.sigma))

    sheared = shear(p, q)
    wander = slope_squared(np.angle(p), plan.symmetry) + slope_squared(abs(p)) + slope_squared(sheared)
    wander = np.minimum(np.sqrt(wander) * np.float32(sigma / plan.blur), 3 * _WANDER)
    covered = transform.measured & (transform.coverage > 0.3)
    is_steady = local_mean(wander, covered, 0.5 * sigma) < _WANDER
    nearby = ndimage.maximum_filter(energy * covered, 2 * round(1.2 * sigma) + 1)
    is_strong = energy > np.maximum(_TAIL * nearby, 1e-3 * plan.survey.power.sum())
    ordered = covered & has_two_families & is_steady & is_strong & (abs(sheared) < ELASTIC)
    return _without_seams(ordered, np.maximum(weaker / energy, np.float32(_SECOND_FAMILY / 10)), sigma)


def _without_seams(ordered: np.ndarray, second_share: np.ndarray, sigma: float) -> np.ndarray:
    """A window on the seam between two patches of fringes holds two families too, which cross nowhere."""
    gives_way = slope_squared(np.log(second_share)) > (_GIVING_WAY / sigma) ** 2
    is_faint = second_share < _FAINT
    if not (ordered & (gives_way | is_faint)).any():
        return ordered
    patches, _ = ndimage.label(ordered)
    size, giving_way, faint = (
        np.bincount(patches[nodes & ordered], minlength=patches.max() + 1) for nodes in (ordered, gives_way, is_faint)
    )
    is_seam = (giving_way > size / 2) | ((faint > size / 2) & (size < _BROAD * sigma**2))
    return ordered & ~is_seam[patches]


def good_energy(transform: Transform, ordered: np.ndarray) -> np.ndarray:
    """ΣTE₁ⱼ of the ordered crystal near each node."""
    plan = transform.plan
    energy = transform.energies[0].sum(0) + np.float32(1e-30)
    return np.exp(local_mean(np.log(energy), ordered, 2 * max(plan.sigma, 2 * plan.period) / plan.step))
