"""Part the seeds of a superstructure before its cell is sought: where that turns, and where its motif changes.

Both show at the orders that the true cell has in any of its settings on the followed lattice.
"""

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import blur, local_mean
from napari_crystal_sst.core.lattice._bravais import reciprocal_basis, settings
from napari_crystal_sst.core.model._blocks import Envelope, demodulate
from napari_crystal_sst.core.model._cells import Pixels, compare, fold, table_size, tabulate
from napari_crystal_sst.core.model._domains import Box, Domains, parted
from napari_crystal_sst.core.model._supercell import TOLERANCE
from napari_crystal_sst.core.model._walls import LocalCells, least_domain, with_walls
from napari_crystal_sst.core.transform._plan import Plan

#: At most so many orders are used, out to this many times the followed waves.
_MOST_ORDERS, _REACH = 48, 1.7
#: A place shows one setting where that has this share of the power at the orders that tell them apart.
_CLEAR = 0.8


def with_variants(pixels: Pixels, seeds: Domains, weight: np.ndarray, background: np.ndarray, plan: Plan) -> Domains:
    orders, is_of_setting = _orders(plan)
    local = _local_cells(pixels, seeds, weight, background, plan, orders)
    telling = np.unique(is_of_setting & ~is_of_setting.all(0), axis=0)
    if len(telling) > 1:
        least = least_domain(plan.whole_cell)

        def parts(_: int, box: Box, own: np.ndarray) -> np.ndarray:
            return _by_setting(local.residuals[:, *box], telling, own, local.weight[box] * own, plan.whole_cell, least)

        if (turned := parted(seeds, local.weight, least, parts)) is not seeds:
            seeds, local = turned, _local_cells(pixels, turned, weight, background, plan, orders)
    return with_walls(seeds, local, plan.whole_cell)


def _orders(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """(order, 2): the lowest, as multiples of the followed waves, with k ≥ 0. And (setting, order): which has which."""
    basis, grid = reciprocal_basis(plan.lattice), np.mgrid[-16:17, -16:17].reshape(2, -1).T
    ways = settings(plan.cell, basis, TOLERANCE)
    orders = np.unique((grid @ np.linalg.inv(ways)).reshape(-1, 2).round(9), axis=0)
    (h, k), lengths = orders.T, abs(orders @ np.array(basis))
    is_used = ((k > 0) | ((k == 0) & (h > 0))) & (lengths < min(_REACH * abs(basis[1]), 0.5))
    orders = orders[is_used][np.argsort(lengths[is_used])[:_MOST_ORDERS]]
    return orders, _are_whole(orders @ ways)


def _are_whole(orders: np.ndarray) -> np.ndarray:
    return (abs(orders - np.rint(orders)) < 1e-6).all(-1)


def _local_cells(
    pixels: Pixels, seeds: Domains, weight: np.ndarray, background: np.ndarray, plan: Plan, orders: np.ndarray
) -> LocalCells:
    """As what each seed's mean over the followed lattice leaves."""
    harmonics = fold(pixels, seeds, weight, background, table_size(plan.lattice))
    compared = compare(pixels, seeds, harmonics)
    shared, own = (blur(part * weight, plan.whole_cell) for part in (compared.covariance, compared.cell_variance))
    amplitude = shared / (own + np.float32(1e-30))
    known = harmonics[:, *np.rint(orders).astype(int).T] * _are_whole(orders)
    indices, envelope = np.tile(orders, (len(known), 1, 1)), Envelope(amplitude, background, amplitude)
    residuals, counts = demodulate(pixels, seeds, tabulate(harmonics), envelope, indices, np.zeros(known.shape))
    return LocalCells(residuals, known, indices, amplitude, weight * counts / plan.step**2, seeds.label >= 0)


def _by_setting(
    residuals: np.ndarray, telling: np.ndarray, own: np.ndarray, weight: np.ndarray, width: float, least: float
) -> np.ndarray:
    """Labels from 1 for the stretches that clearly show one setting. The rest goes to the nearest of them."""
    used = telling.any(0)
    power = np.array(
        [
            local_mean(part.real, weight, width) ** 2 + local_mean(part.imag, weight, width) ** 2
            for part in residuals[used]
        ]
    )
    of_settings = np.einsum("sm,mij->sij", telling[:, used], power)
    leader, is_clear = of_settings.argmax(0), of_settings.max(0) > _CLEAR * power.sum(0)
    parts = np.zeros(own.shape, np.int32)
    for setting in range(len(telling)):
        pieces = ndimage.label(own & (leader == setting))[0]
        is_kept = np.bincount(pieces.ravel(), (weight * is_clear * (pieces > 0)).ravel()) > least
        parts += np.where(is_kept, np.cumsum(is_kept) + parts.max(), 0)[pieces].astype(np.int32)
    if not parts.any():
        return own
    return parts[*ndimage.distance_transform_edt(parts == 0, return_distances=False, return_indices=True)] * own
