"""The transform's own ∇φ, under the model's names for the waves, and mended where its window does not fit."""

import numpy as np

from napari_crystal_sst.core._grid import blur
from napari_crystal_sst.core._parallel import kernel
from napari_crystal_sst.core.lattice._bravais import ELASTIC, cross, reciprocal_basis
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._domains import Domains
from napari_crystal_sst.core.model._fit import Model
from napari_crystal_sst.core.model._growth import local_plane
from napari_crystal_sst.core.transform._squeeze import Transform

#: A window must have this share of its weight on the crystal.
_WHOLE_WINDOW = 0.93


def paper_waves(
    transform: Transform, fitted: np.ndarray, model: Model, domains: Domains, crystal: np.ndarray
) -> tuple[Domains, np.ndarray]:
    """`domains` with the waves of the transform's (p, q), and the nodes at which they are the transform's."""
    plan, (p, q) = transform.plan, fitted
    basis = np.array(reciprocal_basis(plan.lattice), np.complex64)[:, None, None]
    basis = np.where(transform.mirrored, basis.conj(), basis) if transform.mirrored.any() else basis
    first, second = p * basis + q * basis.conj()
    grown, area = np.moveaxis(domains.waves, -1, 0).astype(np.complex64), cross(first, second) + np.float32(1e-12)
    renamed = np.rint(cross(grown, second) / area) * first + np.rint(cross(first, grown) / area) * second
    agrees = (squared(renamed - grown) < (1.5 * ELASTIC) ** 2 * squared(grown)).all(0)

    sigma = plan.sigma / plan.step
    inside = transform.coverage if crystal.all() else np.minimum(transform.coverage, blur(crystal, 1.2 * sigma))
    is_whole = transform.measured & (inside > _WHOLE_WINDOW)
    waves = np.ascontiguousarray(np.moveaxis(np.where(agrees & is_whole, renamed, grown), 0, -1), complex)
    _fit_planes(domains, model.say.astype(float), crystal & ~is_whole, plan.step, max(3, round(2.5 * sigma)), waves)
    return domains._replace(waves=waves), agrees & is_whole


@kernel
def _fit_planes(domains: Domains, trust: np.ndarray, nodes: np.ndarray, step: int, reach: int, out: np.ndarray) -> None:
    label, place, waves, _ = domains
    for i, j in np.argwhere(nodes):
        guess = place[i, j], waves[i, j, 0], waves[i, j, 1]
        _, out[i, j, 0], out[i, j, 1] = local_plane(domains, trust, i, j, label[i, j], guess, step, reach)
