"""Every map and table, declared once. `Analysis`, the layers, the menus, the export and the saved format follow."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._colours import Scale
from napari_crystal_sst.analysis.steps._canvas import Canvas


class Stage(Enum):
    """The part of the method that a map belongs to, and so the widget that offers it."""

    ROTATION = auto()
    DEFORMATION = auto()
    GRAINS = auto()
    MODEL = auto()
    PHASES = auto()


@dataclass(frozen=True)
class Map:
    name: str  # of the attribute, the layer, the TIFF and the saved channel
    title: str
    unit: str
    scale: Scale
    stage: Stage | None  # None for a map that is saved, and that users do not see
    paint: Callable[[Any], np.ndarray]  # from a Canvas, or for the phases' own maps from their set
    doc: str
    sign: str = ""  # what a positive value means, where customs differ
    dtype: type = np.float32
    precision: str | float | None = None  # when saved: the name of its error map, a step, or None for within 1 %


@dataclass(frozen=True)
class Table:
    name: str  # of the attribute and the saved group
    file: str | None  # the stem of its CSV, if it is exported
    make: Callable[[Any], pd.DataFrame]  # from Tables, or from a set of phases
    doc: str


MAPS: dict[str, Map] = {}
TABLES: dict[str, Table] = {}


def _map(*fields: Any, **more: Any) -> Map:
    return MAPS.setdefault(fields[0], Map(*fields, **more))


def _table(*fields: Any) -> Table:
    return TABLES.setdefault(fields[0], Table(*fields))


def offered(stage: Stage | None = None) -> list[Map]:
    """The maps that users see: all of them, or those of one stage."""
    return [output for output in MAPS.values() if output.stage is not None and stage in (None, output.stage)]


# fmt: off
ANGLE = _map(
    "angle", "Angle", "°", _colours.ORIENTATION, Stage.ROTATION, lambda on: on.circular(on.frame.angle),
    "Direction of the shortest wave vector, in degrees modulo `lattice.angle_period`.", precision="angle_error",
)
BD = _map(
    "bd", "BD", "", _colours.INDICATOR, Stage.ROTATION, lambda on: on.indicator(on.frame.bd),
    "The boundary indicator, in (0, 1]: about 0.25 in good crystal, high at boundaries and defects.",
)
VOL = _map(
    "vol", "Vol", "fraction", _colours.SIGNED, Stage.DEFORMATION, lambda on: on.linear(on.frame.vol),
    "det ∇φ against the reference, less 1: positive where the lattice is compressed.", sign="compressed",
    precision="strain_error",
)
STRAIN_XX = _map(
    "strain_xx", "εxx", "fraction", _colours.SIGNED, Stage.DEFORMATION, lambda on: on.linear(on.frame.strain.xx),
    "Strain along x, as a fraction: positive in tension.", sign="tension", precision="strain_error",
)
STRAIN_YY = _map(
    "strain_yy", "εyy", "fraction", _colours.SIGNED, Stage.DEFORMATION, lambda on: on.linear(on.frame.strain.yy),
    "Strain along y, as a fraction: positive in tension.", sign="tension", precision="strain_error",
)
STRAIN_XY = _map(
    "strain_xy", "εxy", "fraction", _colours.SIGNED, Stage.DEFORMATION, lambda on: on.linear(on.frame.strain.xy),
    "Tensor shear strain, which is half the engineering shear.", precision="strain_error",
)
ANGLE_ERROR = _map(
    "angle_error", "Angle error", "°", _colours.ERROR_IN_DEGREES, Stage.ROTATION,
    lambda on: on.linear(on.frame.angle_error),
    "One standard deviation of `angle`, in degrees.",
)
STRAIN_ERROR = _map(
    "strain_error", "Strain error", "fraction", _colours.ERROR_AS_FRACTION, Stage.DEFORMATION,
    lambda on: on.linear(on.frame.strain_error),
    "One standard deviation of a strain component, as a fraction.",
)
ROTATION = _map(
    "rotation", "Rotation", "°", _colours.TURN, Stage.DEFORMATION, lambda on: on.linear(on.frame.rotation),
    "Degrees counter-clockwise from the reference region's orientation, or with none from the grain's mean.",
    precision="angle_error",
)
DISPLACEMENT_X = _map(
    "displacement_x", "Displacement x", "px", _colours.WHOLE_RANGE, Stage.DEFORMATION,
    lambda on: on.displacement(on.frame.displacement.real),
    "Pixels to the right of the grain's reference lattice. It is cut from each dislocation outwards.", precision=2**-6,
)
DISPLACEMENT_Y = _map(
    "displacement_y", "Displacement y", "px", _colours.WHOLE_RANGE, Stage.DEFORMATION,
    lambda on: on.displacement(on.frame.displacement.imag),
    "Pixels up from the grain's reference lattice. It is cut from each dislocation outwards.", precision=2**-6,
)
MODEL = _map(
    "model", "Model", "", _colours.GREY, Stage.MODEL, Canvas.model,
    "The paper's α S(φ) + c, in the image's own units: each grain's mean cell, laid out along the measured lattice.",
    precision="residual",
)
RESIDUAL = _map(
    "residual", "Residual", "", _colours.SIGNED_GREY, Stage.MODEL, Canvas.residual,
    "The image, or its luminance, less `model`.",
)
FRINGE_SPACING = _map(
    "fringe_spacing", "Fringe spacing", "px", _colours.LENGTH, Stage.DEFORMATION,
    lambda on: on.linear(on.frame.fringe_spacing),
    "The local distance between fringes in pixels, for lattice='fringes' alone.", precision=2**-11,
)
POLAR_ANGLE = _map(
    "polar_angle", "Polar angle", "°", _colours.ORIENTATION, None, lambda on: on.circular(on.frame.polar_angle),
    "R's angle in (∇φ)⁻¹ = V R. With the strain, it gives the deformation gradient.", precision="angle_error",
)
GRAINS = _map(
    "grains", "Grains", "", _colours.LABELS, Stage.GRAINS, lambda on: on.labels(on.frame.grains),
    "Grain labels from 1, as int32. In a movie a grain keeps its label.", dtype=np.int32,
)

DEFECTS = _table("defects", "defects", lambda of: of.defects, "A row per dislocation and vacancy.")
GRAIN_TABLE = _table("grain_table", "grains", lambda of: of.grain_table, "A row per grain.")
BOUNDARY_TABLE = _table(
    "boundary_table", "boundaries", lambda of: of.boundary_table, "A row per pair of grains that meet."
)
BOUNDARY_LINES = _table(
    "boundary_lines", None, lambda of: of.boundary_lines, "The boundaries as short segments, for drawing."
)
FAULTS = _table("faults", "faults", lambda of: of.faults, "A row per stacking fault and antiphase boundary.")
FAULT_LINES = _table("fault_lines", None, lambda of: of.fault_lines, "The faults as short segments, for drawing.")
FRAME_TABLE = _table(
    "frame_table", "frames", lambda of: of.frame_table,
    "A row per frame: counts, mean grain size and dislocation density.",
)

#: What only a set of phases has.
PHASES = Map(
    "phases", "Phases", "", _colours.LABELS, Stage.PHASES, lambda of: of.labels,
    "1 for the first phase, and so on; 0 where there is no crystal.", dtype=np.int32,
)
TWIST = Map(
    "twist", "Twist", "°", _colours.LENGTH, Stage.PHASES, lambda of: of.twist,
    "The angle between two sheets, where they lie on top of one another.", precision=2**-10,
)
MOIRE_PERIOD = Map(
    "moire_period", "Moiré period", "px", _colours.LENGTH, Stage.PHASES, lambda of: of.moire_period,
    "The distance on which their pattern repeats, in pixels.", precision=2**-6,
)
PHASE_TABLE = Table("phase_table", "phases", lambda of: of.phase_table, "A row per phase.")
INTERFACES = Table(
    "interfaces", "interfaces", lambda of: of.interfaces.table, "A row per pair of grains, of two phases, that meet."
)
MISFIT_DISLOCATIONS = Table(
    "misfit_dislocations", "misfit_dislocations", lambda of: of.interfaces.dislocations,
    "A row per dislocation on an interface between like lattices.",
)
# fmt: on
PHASE_MAPS = {output.name: output for output in (PHASES, TWIST, MOIRE_PERIOD)}
PHASE_TABLES = (PHASE_TABLE, INTERFACES, MISFIT_DISLOCATIONS)
