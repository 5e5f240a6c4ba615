"""Corrections by hand, made to a frame's defects and grains. Each also says which edits did not apply."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_crystal_sst.analysis.inputs._edits import OF_DEFECTS, OF_GRAINS, Action, Edit
from napari_crystal_sst.analysis.steps._fields import DEFECT
from napari_crystal_sst.analysis.steps._short_range import Fields
from napari_crystal_sst.core._grid import on_circles
from napari_crystal_sst.core.lattice._bravais import FRINGES, cross, dot, handed_basis, linear_map
from napari_crystal_sst.core.lattice._true_cell import strongest_pair
from napari_crystal_sst.core.measures._circuits import cycles_round
from napari_crystal_sst.core.model._cells import harmonics_of, orders_of
from napari_crystal_sst.core.model._edges import displacement_of
from napari_crystal_sst.core.transform._plan import Plan

#: In lattice spacings: how near to a defect one must point, how near to one no other is added, and the circuits tried.
_REACH, _ROOM, _RADII = 3, 0.7, (2.5, 3.5, 5)

#: The prepared pixels of a box, in square pixels.
Crop = Callable[[tuple[slice, slice]], np.ndarray]


class Edited(NamedTuple):
    values: np.ndarray
    is_edited: np.ndarray  # for each defect, or each label from 1
    lapsed: tuple[Edit, ...]


def edit_defects(edits: tuple[Edit, ...], zoom: tuple[float, float], fields: Fields, plan: Plan, crop: Crop) -> Edited:
    defects, lapsed = fields.defects, []
    is_added = np.zeros(len(defects), bool)
    for edit in (edit for edit in edits if edit.action in OF_DEFECTS):
        point, _ = edit.points(zoom)
        distances = abs(defects["col"] + 1j * defects["row"] - point) / plan.lattice.spacing
        if edit.action == Action.DELETE_DEFECT and distances.min(initial=np.inf) < _REACH:
            defects, is_added = np.delete(defects, distances.argmin()), np.delete(is_added, distances.argmin())
        elif (
            edit.action == Action.ADD_DEFECT
            and distances.min(initial=np.inf) > _ROOM
            and (new := _measured(point, defects, fields, plan, crop)) is not None
        ):
            defects, is_added = np.concatenate([defects, new]), np.r_[is_added, True]
        else:
            lapsed.append(edit)
    return Edited(defects, is_added, tuple(lapsed))


def _measured(point: complex, listed: np.ndarray, fields: Fields, plan: Plan, crop: Crop) -> np.ndarray | None:
    """With the Burgers vector of the least sound circuit, less those that are `listed` in it. With none, a vacancy."""
    node, spacing = np.array([[point.imag, point.real]]) / plan.step, max(plan.lattice.spacing, plan.period)
    if not np.all((node >= 0) & (node < fields.presence.shape)):
        return None
    for radius in np.multiply(_RADII, spacing):
        if on_circles(fields.presence > 0.5, node, radius / plan.step).mean() < 0.8:
            continue
        cells = on_circles(fields.cell, node, radius / plan.step)[0]
        cell = np.bincount(cells).argmax()
        around = np.array([on_circles(wave, node, radius / plan.step)[0][cells == cell] for wave in fields.basis])
        basis = (around * np.sign(dot(around[0], around[0, 0]))).mean(1).astype(complex)
        orders = _strong_orders(fields.cells[cell], basis, plan.cell.kind == FRINGES)
        top, left = (max(int(at - radius - 4 * spacing), 0) for at in (point.imag, point.real))
        side = 2 * math.ceil(radius + 4 * spacing)
        pixels = crop((slice(top, top + side), slice(left, left + side)))
        if not (circuit := cycles_round(pixels, point - complex(left, top), orders @ basis, radius)):
            continue
        u, v = np.linalg.lstsq(orders, circuit[0])[0]
        # As for the listed ones: a vector of the unstrained lattice, turned as the crystal round it is.
        ideal = handed_basis(plan.cell, basis)
        turn = linear_map(ideal, basis)[0]
        burgers = displacement_of(np.array(u + 1j * v), *(ideal * turn / abs(turn)))
        burgers -= listed["burgers"][abs(listed["col"] + 1j * listed["row"] - point) < radius].sum()
        return np.array(
            [(point.imag, point.real, burgers * (abs(burgers) > 0.2 * plan.lattice.spacing), circuit[1])], DEFECT
        )
    return None


def _strong_orders(cell: np.ndarray, basis: np.ndarray, is_fringes: bool) -> np.ndarray:
    """(wave, 2): two that are not parallel, or the one of fringes."""
    orders = np.stack(np.broadcast_arrays(*orders_of(len(cell) - 1)), axis=-1).reshape(-1, 2)
    orders = orders[np.argsort(-abs(harmonics_of(cell)).ravel())[:12]]
    pair = None if is_fringes else strongest_pair(orders @ basis)
    return orders[:1] if pair is None else orders[[0, int(np.argmin(abs(orders @ basis - pair[1])))]]


def edit_grains(edits: tuple[Edit, ...], zoom: tuple[float, float], labels: np.ndarray, step: int) -> Edited:
    """The labels still run from 1, the largest grain first."""
    own, is_edited, lapsed = [edit for edit in edits if edit.action in OF_GRAINS], set(), []
    if not own:
        return Edited(labels, np.zeros(labels.max(), bool), ())
    labels, (rows, cols) = labels.copy(), np.ogrid[: labels.shape[0], : labels.shape[1]]

    def label_at(node: complex) -> int:
        row, col = round(node.imag), round(node.real)
        return int(labels[row, col]) if 0 <= row < labels.shape[0] and 0 <= col < labels.shape[1] else 0

    for edit in own:
        start, end = (point / step for point in edit.points(zoom))
        if edit.action == Action.MERGE_GRAINS:
            kept, new = label_at(start), label_at(start)
            moved = (labels == label_at(end)) & (label_at(end) not in (0, kept))
            applies = kept and moved.any()
        else:
            kept, new = label_at((start + end) / 2), int(labels.max()) + 1
            moved = (labels == kept) & (cross(end - start, cols + 1j * rows - start) > 0)
            applies = kept and 4 <= moved.sum() <= np.sum(labels == kept) - 4
        if applies:
            labels[moved] = new
            is_edited |= {kept, new}
        else:
            lapsed.append(edit)
    sizes = np.bincount(labels.ravel())[1:]
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)] + 1
    names = np.zeros(len(sizes) + 1, labels.dtype)
    names[order] = np.arange(1, len(order) + 1)
    return Edited(names[labels], np.isin(order, list(is_edited)), tuple(lapsed))
