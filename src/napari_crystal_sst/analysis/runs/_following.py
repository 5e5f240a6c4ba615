"""Follow a movie: each frame starts from the one before, and is analysed again only where it has changed.

What has changed follows from the pixels alone. So the patches can be measured anywhere and in any order, and then be
laid on one another in turn: the number of workers does not change the answer.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.analysis.inputs._pieces import Piece, cut
from napari_crystal_sst.analysis.runs._checkpoints import Arrays, Task
from napari_crystal_sst.analysis.runs._tiling import Tiling
from napari_crystal_sst.analysis.steps._carrying import DECIDED, nudged, patched, taken
from napari_crystal_sst.analysis.steps._fields import KeptFields
from napari_crystal_sst.analysis.steps._planning import short_range
from napari_crystal_sst.analysis.steps._short_range import Fields
from napari_crystal_sst.core._parallel import ahead
from napari_crystal_sst.core.movie._watch import Change, Watch
from napari_crystal_sst.core.transform._plan import Plan

Box = tuple[slice, ...]
#: In nodes: how far a patch is analysed beyond what is taken of it, and what one more patch costs.
_HALO, _OVERHEAD = 12, 3000
#: So many frames are read and compared while those before them are measured.
_AHEAD = 6


def _watched(tiling: Tiling, movie: Any, mask: Any) -> Iterator[tuple[Piece, Change]]:
    watch, level = Watch(tiling.plan, tiling.geometry.square_shape), None
    for index in range(len(movie)):
        piece = Piece(movie[index], mask, (1, 1), (0, 0), tiling.geometry.shape).in_memory()
        frame = cut(piece.data, piece.mask, tiling.geometry).prepared(tiling.scale)
        level = frame.offset if level is None else level
        yield piece, watch.see(frame.known + np.float32((frame.offset - level) / tiling.scale))


def tasks(tiling: Tiling, movie: Any, mask: Any, known: dict[int, Fields]) -> Iterator[Task]:
    """One for each frame, in order. The fields of some whole frames are `known` already."""
    for index, (piece, change) in enumerate(ahead(_watched(tiling, movie, mask), 1 if tiling.tile_size else _AHEAD)):
        said = {name: np.asarray(value) for name, value in change._asdict().items()}
        given = [piece.data, *map(np.atleast_2d, said.values()), *([] if piece.mask is None else [piece.mask])]
        if change.is_afresh and index in known:
            whole = (slice(0, length) for length in change.changed.shape)
            yield Task(given, said | _named([KeptFields.of(known.pop(index))], [whole]))
        else:
            yield Task(
                given, partial(_measure, tiling, piece, change, said) if change.moved.any() else said | _named([], [])
            )


def _named(patches: list[KeptFields], boxes: list[Any]) -> Arrays:
    spans = np.array([[(part.start, part.stop) for part in box] for box in boxes], int).reshape(-1, 2, 2)
    return {"boxes": spans} | {
        f"{n}.{name}": values for n, patch in enumerate(patches) for name, values in patch._asdict().items()
    }


def _measure(tiling: Tiling, piece: Piece, change: Change, said: Arrays) -> Arrays:
    if change.is_afresh:
        return said | _named(
            [tiling.whole(piece.data, piece.mask, is_checked=False)], [(slice(0, n) for n in change.changed.shape)]
        )
    boxes = [box for core in tiling.cores for box in _boxes(change.moved, core)]
    return said | _named([_patch(tiling, piece, box, change.origin) for box in boxes], boxes)


def _boxes(nodes: np.ndarray, core: Box) -> list[Box]:
    """Round those of the nodes that lie in a tile: one for each group of them, or one for all if that costs less."""
    own = nodes[core]
    groups = ndimage.label(ndimage.maximum_filter(own, _HALO))[0] * own
    several, one = (ndimage.find_objects(labels.astype(np.int32)) for labels in (groups, own))

    def cost(boxes: list[Box]) -> float:
        return sum(_OVERHEAD + np.prod([part.stop - part.start + 2 * _HALO for part in box]) for box in boxes)

    return [
        tuple(slice(part.start + whole.start, part.stop + whole.start) for part, whole in zip(box, core, strict=True))
        for box in min(several, one, key=cost)
    ]


def _patch(tiling: Tiling, piece: Piece, box: Box, origin: np.ndarray) -> KeptFields:
    """Over a box of the nodes, the first of which lies at `origin` in the frame."""
    step, whole = tiling.plan.step, np.rint(origin).astype(int)
    halo = max(_HALO, round(5 * tiling.plan.sigma / step))
    first, last = (np.array([getattr(part, end) for part in box]) for end in ("start", "stop"))
    start = np.maximum(first - halo, whole < 0)
    pixels = map(
        slice,
        (start * step + whole).tolist(),
        np.minimum((last + halo) * step + whole, tiling.geometry.square_shape).tolist(),
    )
    prepared = cut(piece.data, piece.mask, tiling.geometry, tuple(pixels)).prepared(tiling.scale)  # type: ignore[arg-type]
    fields = KeptFields.of(short_range(prepared, tiling.plan).fields(tiling.is_refined), is_checked=False)
    return taken(nudged(fields, whole - origin, step), first - start, tuple((last - first).tolist()), step)


class Carried(NamedTuple):
    """The fields on the nodes that move with the specimen."""

    decided: KeptFields  # as each part was when it last changed
    measured: KeptFields  # and when it last moved
    change: Change

    @classmethod
    def after(cls, before: "Carried | None", arrays: Arrays, plan: Plan) -> "Carried":
        """From the result of a frame's task."""
        change = Change._make(arrays[name] for name in Change._fields)
        boxes = [tuple(slice(*span) for span in box) for box in arrays["boxes"].tolist()]
        patches = [KeptFields(*(arrays[f"{n}.{name}"] for name in KeptFields._fields)) for n in range(len(boxes))]
        if before is None or change.is_afresh:
            return cls(patches[0], patches[0], change)
        decided, measured = (taken(fields, change.scroll, change.moved.shape, plan.step) for fields in before[:2])  # type: ignore[arg-type]
        for patch, box in zip(patches, boxes, strict=True):
            decided, measured = (
                patched(decided, patch, box, change.changed, plan),
                patched(measured, patch, box, change.moved, plan),
            )
        return cls(decided, measured, change)

    @property
    def fields(self) -> KeptFields:
        return self.measured._replace(**{name: getattr(self.decided, name) for name in DECIDED})


def in_frame(fields: KeptFields, origin: np.ndarray, tiling: Tiling) -> KeptFields:
    """On a frame's own nodes, from those whose first lies at `origin` in it."""
    fields = nudged(fields, origin, tiling.plan.step)
    places = np.c_[fields.defects["row"], fields.defects["col"]]
    is_in_view = ((places > -0.5) & (places < np.array(tiling.geometry.square_shape) - 0.5)).all(1)
    return fields._replace(defects=fields.defects[is_in_view])
