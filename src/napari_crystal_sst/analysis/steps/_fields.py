"""What the later steps read of the short-range ones, kept without the image."""

from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.core.measures._faults import PIECE
from napari_crystal_sst.core.model._cells import table_size
from napari_crystal_sst.core.model._checks import CHECK
from napari_crystal_sst.core.transform._plan import Plan

#: A defect: position in square pixels, and a Burgers vector that is 0 for a vacancy.
DEFECT = np.dtype([("row", float), ("col", float), ("burgers", complex), ("strength", float)])


class KeptFields(NamedTuple):
    """Each array ends in (row, col) of the nodes, but for the `LISTS`."""

    deformation: np.ndarray  # p and q against the plan's cell: see `core.measures._deformation`
    mirrored: np.ndarray
    angle: np.ndarray  # by Algorithm 2, as is `bd`
    stacked_angle: np.ndarray  # by Algorithm 1
    bd: np.ndarray
    stacked_bd: np.ndarray
    errors: np.ndarray  # of Angle and of strain
    width: np.ndarray  # the resolution, in pixels
    presence: np.ndarray  # over ½ in the crystal
    good: np.ndarray  # crystal that is clear of boundaries, cores and surfaces
    cell: np.ndarray  # the index of the node's own in `cells`
    fraction: np.ndarray  # its place in that cell
    basis: np.ndarray  # the two waves of that cell, refined
    slips: np.ndarray  # see `edge_slips`
    amplitude: np.ndarray  # α
    background: np.ndarray  # c, in the image's own units
    cells: np.ndarray  # S, in those units too
    defects: np.ndarray  # of DEFECT
    fault_pieces: np.ndarray  # of PIECE
    checks: np.ndarray  # of CHECK

    @classmethod
    def of(cls, fields: Any) -> "KeptFields":
        """From anything that has these attributes."""
        return cls(*(getattr(fields, name) for name in cls._fields))

    @classmethod
    def blank(cls, plan: Plan, shape: tuple[int, ...]) -> "KeptFields":
        """Those of an image with no crystal."""
        zero, size = np.zeros(plan.nodes(shape), np.float32), table_size(plan.cell) + 1
        pair, no = np.array([zero, zero], np.complex64), zero > 0
        return cls(
            **dict.fromkeys(("angle", "stacked_angle", "width", "presence", "amplitude"), zero),
            **dict.fromkeys(("bd", "stacked_bd"), zero + 1),
            **dict.fromkeys(("mirrored", "good"), no),
            **dict.fromkeys(("basis", "slips"), pair),
            deformation=np.array([zero + 1, zero], np.complex64),
            errors=pair.real,
            cell=zero.astype(np.int32),
            fraction=pair[0],
            background=zero.astype(float),
            cells=np.zeros((1, size, size), np.float32),
            defects=np.zeros(0, DEFECT),
            fault_pieces=np.zeros(0, PIECE),
            checks=np.zeros(0, CHECK),
        )


LISTS = ("cells", "defects", "fault_pieces", "checks")
