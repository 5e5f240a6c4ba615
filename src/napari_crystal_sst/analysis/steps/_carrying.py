"""Carry a frame's fields over to the next: move them with the specimen, and patch them where it has changed."""

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.analysis.steps._fields import LISTS, KeptFields
from napari_crystal_sst.core.lattice._bravais import dot
from napari_crystal_sst.core.transform._plan import Plan

#: What is decided, and so is held where the picture has only been strained.
DECIDED = ("presence", "good", "walls", "spin", "defects", "fault_pieces")
#: What changes smoothly from node to node: everywhere, and but for boundaries.
_SMOOTH, _SMOOTH_IN_GRAINS = (
    ("bd", "stacked_bd", "errors", "width", "amplitude", "background"),
    ("deformation", "angle", "stacked_angle"),
)
#: A greater step of those from one node to the next is a boundary.
_BOUNDARY = 0.1


def taken(fields: KeptFields, first: np.ndarray, shape: tuple[int, ...], step: int) -> KeptFields:
    """On a grid of this `shape` that starts at their node `first`. Past their edge, the outermost nodes go on."""
    if not first.any() and shape == fields.presence.shape:
        return fields
    wanted = [np.arange(count) + start for count, start in zip(shape, first.tolist(), strict=True)]
    rows, cols = (index.clip(0, count - 1) for index, count in zip(wanted, fields.presence.shape, strict=True))
    arrays = {
        name: values.take(rows, -2).take(cols, -1) for name, values in fields._asdict().items() if name not in LISTS
    }
    onward = step * ((wanted[1] - cols) - 1j * (wanted[0] - rows)[:, None])
    pieces = fields.fault_pieces.copy()
    pieces["row"] -= first[0]
    pieces["col"] -= first[1]
    is_inside = (
        (np.minimum(pieces["row"], pieces["col"]) >= 0)
        & (pieces["row"] < shape[0] - 1)
        & (pieces["col"] < shape[1] - 1)
    )
    moved = fields._replace(**arrays, fault_pieces=pieces[is_inside], defects=_moved(fields.defects, -first * step))
    return moved._replace(fraction=_advanced(moved, onward))


def _advanced(fields: KeptFields, by: np.ndarray | complex) -> np.ndarray:
    """The places in the cell, at x + iy pixels from the nodes."""
    fraction = fields.fraction + dot(fields.basis[0], by) + 1j * dot(fields.basis[1], by)
    return (fraction - np.rint(fraction)).astype(np.complex64)


def _moved(defects: np.ndarray, by: np.ndarray) -> np.ndarray:
    defects = defects.copy()
    defects["row"] += by[0]
    defects["col"] += by[1]
    return defects


def nudged(fields: KeptFields, by: np.ndarray, step: int) -> KeptFields:
    """With the specimen moved (down, right) by under a node. Outlines stay on their nodes."""
    if not by.any():
        return fields
    arrays = {name: getattr(fields, name) for name in (*_SMOOTH, *_SMOOTH_IN_GRAINS)}
    for axis, shift in enumerate((by / step).tolist()):
        if abs(shift) * step < 0.25:
            continue
        count = fields.presence.shape[axis]
        behind = (np.arange(count) - int(np.sign(shift))).clip(0, count - 1)
        for name, values in arrays.items():
            change = values.take(behind, axis - 2) - values
            if name in _SMOOTH_IN_GRAINS:
                change *= (abs(change) < _BOUNDARY).reshape(-1, *fields.presence.shape).all(0)
            arrays[name] = values + np.float32(abs(shift)) * change
    return fields._replace(
        **arrays, fraction=_advanced(fields, complex(-by[1], by[0])), defects=_moved(fields.defects, by)
    )


def patched(kept: KeptFields, patch: KeptFields, box: tuple[slice, ...], nodes: np.ndarray, plan: Plan) -> KeptFields:
    """With a patch over a box of the nodes, on those that are marked. Defects that stay take its places for them."""
    own, corner = nodes[box], np.array([part.start for part in box])
    here = np.zeros_like(nodes)
    here[box] = own
    arrays = {name: values.copy() for name, values in kept._asdict().items() if name not in LISTS}
    for name, values in arrays.items():
        np.copyto(
            values[..., *box],
            getattr(patch, name) + len(kept.cells) if name == "cell" else getattr(patch, name),
            where=own,
        )
    used, arrays["cell"] = np.unique(arrays["cell"], return_inverse=True)
    arrays["cell"] = arrays["cell"].reshape(nodes.shape).astype(np.int32)

    pieces = patch.fault_pieces.copy()
    pieces["row"] += corner[0]
    pieces["col"] += corner[1]
    old_pieces = kept.fault_pieces[~here[kept.fault_pieces["row"], kept.fault_pieces["col"]]]
    return kept._replace(
        **arrays,
        cells=np.concatenate([kept.cells, patch.cells])[used],
        fault_pieces=np.r_[old_pieces, pieces[here[pieces["row"], pieces["col"]]]],
        defects=_renewed(kept.defects, _moved(patch.defects, corner * plan.step), here, plan),
    )


def _renewed(old: np.ndarray, new: np.ndarray, nodes: np.ndarray, plan: Plan) -> np.ndarray:
    """The new defects on these nodes, and the old ones elsewhere."""

    def are_on(defects: np.ndarray) -> np.ndarray:
        at = np.rint(_places(defects) / plan.step).astype(int).clip(0, np.array(nodes.shape) - 1)
        return nodes[*at.T]

    is_lost, is_new, old = are_on(old), are_on(new), old.copy()
    a, b = _twins(old, new, plan)
    # One on the rim may lie inside in one frame and outside in the other.
    is_lost[a], is_new[b] = False, False
    old[a] = new[b]
    return np.r_[old[~is_lost], new[is_new]]


def _places(defects: np.ndarray) -> np.ndarray:
    return np.c_[defects["row"], defects["col"]]


def _twins(old: np.ndarray, new: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the defects that are each other's nearest, and one and the same."""
    if not len(old) or not len(new):
        return np.zeros((2, 0), int)  # type: ignore[return-value]
    (distance, b), back = KDTree(_places(new)).query(_places(old)), KDTree(_places(old)).query(_places(new))[1]
    reach = np.where(old["burgers"] == 0, 0.25 * plan.period, 2.5 * plan.step)
    alike = abs(old["burgers"] - new["burgers"][b]) < 0.3 * plan.lattice.spacing
    a = np.flatnonzero(alike & (distance < reach) & (back[b] == np.arange(len(old))))
    return a, b[a]
