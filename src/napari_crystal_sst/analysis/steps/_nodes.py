"""What a canvas paints from: values over the nodes, of a frame that was analysed or of one that was saved."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.analysis.inputs._geometry import Geometry
from napari_crystal_sst.analysis.steps._whole_frame import Frame


class Grid(NamedTuple):
    geometry: Geometry
    step: int
    angle_period: int
    spacing: float  # of the lattice that is followed


@dataclass(frozen=True, eq=False)
class SavedFrame:
    image: Any
    grid: Grid
    read: Callable[[str], Any]  # a map's or a guide's values, or the model's parts, by name


def grid_of(frame: Frame | SavedFrame) -> Grid:
    if isinstance(frame, SavedFrame):
        return frame.grid
    return Grid(frame.geometry, frame.plan.step, frame.plan.cell.angle_period, frame.plan.lattice.spacing)


def values_of(frame: Frame | SavedFrame, name: str, compute: Callable[[Frame], Any]) -> Any:
    return frame.read(name) if isinstance(frame, SavedFrame) else compute(frame)


def to_steps(values: np.ndarray, step: float) -> np.ndarray:
    return (np.rint(values / step) * step).astype(np.float32)


#: What says where the crystal ends and where a map jumps. They are coarse, so that they are saved exactly.
GUIDES: dict[str, Callable[[Frame], np.ndarray]] = {
    "presence": lambda frame: to_steps(np.minimum(frame.fields.presence, 1), 2**-8),
    "side": lambda frame: to_steps(frame.angle, 2**-2),
    "mirrored": lambda frame: frame.fields.mirrored,
    "cut_x": lambda frame: to_steps(frame.displacement.real, 2**-2),
    "cut_y": lambda frame: to_steps(frame.displacement.imag, 2**-2),
}


def guide(frame: Frame | SavedFrame, name: str) -> np.ndarray:
    return values_of(frame, name, GUIDES[name])


class ModelParts(NamedTuple):
    """The `KeptFields` that give the model's pixels."""

    cells: np.ndarray
    cell: np.ndarray
    fraction: np.ndarray
    basis: np.ndarray
    amplitude: np.ndarray
    background: np.ndarray


def model_parts(frame: Frame | SavedFrame) -> ModelParts:
    return values_of(frame, "model", lambda of: ModelParts(*(getattr(of.fields, name) for name in ModelParts._fields)))
