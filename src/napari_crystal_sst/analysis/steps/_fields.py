"""What the later steps read of the short-range ones, kept without the image."""

from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.core._interpolation import linear_pixels
from napari_crystal_sst.core.measures._faults import PIECE
from napari_crystal_sst.core.model._cells import table_size
from napari_crystal_sst.core.model._checks import CHECK
from napari_crystal_sst.core.model._unfold import cell_pixels
from napari_crystal_sst.core.transform._plan import Plan

#: A defect: position in square pixels, and a Burgers vector that is 0 for a vacancy.
DEFECT = np.dtype([("row", float), ("col", float), ("burgers", complex), ("strength", float), ("confidence", float)])


def as_defects(found: np.ndarray, burgers: np.ndarray | complex = 0j) -> np.ndarray:
    """From cores or from sites."""
    defects = np.zeros(len(found), DEFECT)
    defects["row"], defects["col"], defects["burgers"] = found["place"].imag, found["place"].real, burgers
    defects["strength"], defects["confidence"] = found["strength"], found["confidence"]
    return defects


class KeptFields(NamedTuple):
    """Each array ends in (row, col) of the nodes, but for the `LISTS`."""

    deformation: np.ndarray  # p and q against the plan's cell: see `core.measures._deformation`
    mirrored: np.ndarray
    angle: np.ndarray  # by Algorithm 2, as is `bd`
    stacked_angle: np.ndarray  # by Algorithm 1
    spin: np.ndarray  # ψₙ: see `Orientations`
    bd: np.ndarray
    stacked_bd: np.ndarray
    errors: np.ndarray  # of Angle and of strain
    width: np.ndarray  # the resolution, in pixels
    presence: np.ndarray  # over ½ in the crystal
    good: np.ndarray  # crystal that is clear of boundaries, cores and surfaces
    cell: np.ndarray  # the index of the node's own in `cells`
    walls: np.ndarray  # see `find_walls`
    fraction: np.ndarray  # its place in that cell
    basis: np.ndarray  # the two waves of that cell, refined
    waves: np.ndarray  # the two that are followed
    unsettled: np.ndarray  # see `Layout`
    explained: np.ndarray  # see `Envelope`
    slips: np.ndarray  # see `edge_slips`
    amplitude: np.ndarray  # α
    background: np.ndarray  # c, in the image's own units
    cells: np.ndarray  # S, in those units too
    defects: np.ndarray  # of DEFECT
    fault_pieces: np.ndarray  # of PIECE
    checks: np.ndarray  # of CHECK

    @classmethod
    def of(cls, fields: Any, is_checked: bool = True) -> "KeptFields":
        """From anything that has these attributes. The `checks` are slow, and not every piece's are needed."""
        kept = {name: getattr(fields, name) for name in cls._fields if name != "checks"}
        return cls(**kept, checks=fields.checks if is_checked else np.zeros(0, CHECK))

    def cropped(self, nodes: tuple[slice, ...]) -> "KeptFields":
        """Over a box of the nodes, with the `LISTS` whole."""
        kept = {name: values for name, values in self._asdict().items() if name not in LISTS}
        return self._replace(**{name: np.ascontiguousarray(values[..., *nodes]) for name, values in kept.items()})

    @classmethod
    def blank(cls, plan: Plan, shape: tuple[int, ...]) -> "KeptFields":
        """Those of an image with no crystal."""
        zero, size = np.zeros(plan.nodes(shape), np.float32), table_size(plan.cell) + 1
        pair, no = np.array([zero, zero], np.complex64), zero > 0
        return cls(
            **dict.fromkeys(
                ("angle", "stacked_angle", "width", "presence", "unsettled", "explained", "amplitude"), zero
            ),
            **dict.fromkeys(("bd", "stacked_bd"), zero + 1),
            **dict.fromkeys(("mirrored", "good"), no),
            **dict.fromkeys(("basis", "waves", "slips"), pair),
            deformation=np.array([zero + 1, zero], np.complex64),
            errors=pair.real,
            cell=zero.astype(np.int32),
            walls=np.array([no, no]),
            fraction=pair[0],
            spin=pair[0],
            background=zero.astype(float),
            cells=np.zeros((1, size, size), np.float32),
            defects=np.zeros(0, DEFECT),
            fault_pieces=np.zeros(0, PIECE),
            checks=np.zeros(0, CHECK),
        )


def model_pixels(fields: Any, step: int, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """α S(φ) + c at some square pixels. In double precision, since the image may have a large offset."""
    cell = cell_pixels(fields.cells, fields.cell, fields.fraction, fields.basis, step, rows, cols)
    level = float(fields.background.flat[0])
    amplitude, background = (
        linear_pixels(part, rows / step, cols / step) for part in (fields.amplitude, fields.background - level)
    )
    return (cell * amplitude + background).astype(float) + level


LISTS = ("cells", "defects", "fault_pieces", "checks")
