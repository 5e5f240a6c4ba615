"""Corrections by hand, made to a frame's defects, faults and grains. Each also says which edits did not apply."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_crystal_sst.analysis.inputs._edits import OF_DEFECTS, OF_GRAINS, Action, Edit
from napari_crystal_sst.analysis.inputs._pieces import Prepared
from napari_crystal_sst.analysis.steps._fields import KeptFields, as_defects, model_pixels
from napari_crystal_sst.analysis.steps._short_range import Fields
from napari_crystal_sst.core._regions import by_size
from napari_crystal_sst.core.lattice._bravais import cross
from napari_crystal_sst.core.measures._dislocations import Crystal, burgers_vectors, weigh_cores
from napari_crystal_sst.core.measures._vacancies import Layout, weigh_site
from napari_crystal_sst.core.transform._plan import Plan

#: In lattice spacings: how near to a defect one must point, and how near to one no other is added.
_REACH, _ROOM = 3, 0.7
#: A defect that is added is measured among the nodes within so many cells. It is a core if it has this strength.
_SURROUNDINGS, _CORE_STRENGTH = 10, 0.4

#: The prepared pixels of a box, in square pixels.
Crop = Callable[[tuple[slice, slice]], Prepared]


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
    """As any other is: the core near a point that is not yet `listed`, or else its site. None outside the crystal."""
    node, step = np.rint(np.array([point.imag, point.real]) / plan.step).astype(int), plan.step
    if not (np.all((node >= 0) & (node < fields.presence.shape)) and fields.presence[*node] > 0.5):
        return None
    reach = math.ceil(_SURROUNDINGS * plan.cell.b / step)
    rows, cols = (slice(max(at - reach, 0), at + reach + 1) for at in node.tolist())
    near = KeptFields.of(fields).cropped((rows, cols))
    image = crop((slice(rows.start * step, rows.stop * step), slice(cols.start * step, cols.stop * step)))
    origin = complex(cols.start, rows.start) * step
    others = listed["col"] + 1j * listed["row"] - origin
    found = _core_near(point - origin, others[listed["burgers"] != 0], near, image, plan)
    if not len(found):
        pixels = (np.arange(length, dtype=float) for length in image.values.shape)
        residual = image.known * image.scale + np.float32(image.offset - model_pixels(near, step, *pixels))
        cell = np.where(near.presence > 0.5, near.cell, np.int32(-1))
        layout = Layout(near.cells, cell, near.fraction, near.basis, near.amplitude, near.unsettled, step)
        found = as_defects(weigh_site(layout, np.nan_to_num(residual), point - origin))
    found["row"], found["col"] = point.imag, point.real
    return found if len(found) else None


def _core_near(point: complex, listed: np.ndarray, near: KeptFields, image: Prepared, plan: Plan) -> np.ndarray:
    """One `DEFECT`, or none."""
    background = (near.background - image.offset) / image.scale
    crystal = Crystal.of(plan, np.moveaxis(near.waves, 0, -1), near.angle, near.good + 0.01, background, near.presence)
    spacing = plan.cell_width * plan.step
    cores = weigh_cores(image.known, crystal, plan, point + spacing * np.add.outer([-2, 0, 2], [-2j, 0, 2j]).ravel())
    is_new = abs(cores["place"][:, None] - listed).min(1, initial=np.inf) > spacing
    cores = cores[is_new & (abs(cores["place"] - point) < _REACH * spacing) & (cores["strength"] > _CORE_STRENGTH)]
    cores = cores[np.argsort(abs(cores["place"] - point))[:1]]
    return as_defects(cores, burgers_vectors(cores, plan))


def edit_faults(edits: tuple[Edit, ...], zoom: tuple[float, float], lines: list[np.ndarray], plan: Plan) -> Edited:
    """Gives the indices of those that are kept. Each of the `lines` is a fault's segments, as col + i row in nodes."""
    kept, lapsed = list(range(len(lines))), []
    for edit in (edit for edit in edits if edit.action == Action.DELETE_FAULT):
        point, _ = edit.points(zoom)
        distances = [abs(plan.step * lines[index] - point).min() / plan.lattice.spacing for index in kept]
        if min(distances, default=np.inf) < _REACH:
            del kept[np.argmin(distances)]
        else:
            lapsed.append(edit)
    return Edited(np.array(kept, int), np.zeros(len(kept), bool), tuple(lapsed))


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
    renamed = by_size(labels)
    return Edited(
        renamed, np.isin(np.arange(1, renamed.max() + 1), renamed[np.isin(labels, list(is_edited))]), tuple(lapsed)
    )
