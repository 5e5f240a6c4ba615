"""Every map and table, declared once. `Analysis`, the layers, the menus, the export and the saved format follow."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._colours import Scale
from napari_crystal_sst.analysis.steps._canvas import Canvas
from napari_crystal_sst.analysis.steps._nodes import values_of
from napari_crystal_sst.analysis.steps._waves import Waves
from napari_crystal_sst.analysis.steps._whole_frame import Frame


class Stage(Enum):
    """The part of the method that a map belongs to, and so the widget that offers it."""

    ROTATION = auto()
    DEFORMATION = auto()
    GRAINS = auto()
    DOMAINS = auto()
    MODEL = auto()
    PHASES = auto()


class Of(Enum):
    """What an output is made from. A result lists those that it can make."""

    FRAME = auto()  # any crystal's: a map from a `Canvas`, and a table from `Tables`
    FRINGES = auto()  # the same, under lattice="fringes"
    MOVIE = auto()  # a movie's frames together, whose result makes them itself
    WAVES = auto()  # `Waves`, which need the transform, and so are neither saved nor exported
    PHASES = auto()  # a `PhaseSet`
    SHEETS = auto()  # one with phases that lie on top of one another
    ATOMS = auto()  # `Atoms`, once they are fitted
    SCAN = auto()  # the `History` of a corrected scan
    VOLUME = auto()  # a volume's alone. It also has some of a `FRAME`'s, and makes all by their names.
    POINTS = auto()  # a list of places, which also has the tables of an image or a volume


#: By name, in the order in which they are saved and offered.
OUTPUTS: dict[str, Any] = {}


@dataclass(frozen=True, eq=False)
class Output:
    name: str  # of the attribute, the layer, and what is saved

    def __post_init__(self) -> None:
        OUTPUTS[self.name] = self

    def __reduce__(self) -> Any:
        return _named, (self.name,)


def _named(name: str) -> Any:
    return OUTPUTS[name]


class OnNodes(NamedTuple):
    """A map that is known at the nodes."""

    way: Callable[[Canvas, np.ndarray], np.ndarray]  # from there to the pixels
    values: Callable[[Frame], np.ndarray]


@dataclass(frozen=True, eq=False)
class Map(Output):
    title: str
    unit: str
    scale: Scale
    stage: Stage | None  # None for a map that is saved, and that users do not see
    make: OnNodes | Callable[[Any], Any] | None
    doc: str
    of: Of = Of.FRAME
    sign: str = ""  # what a positive value means, where customs differ
    dtype: type = np.float32
    precision: str | float | None = None  # when saved: the name of its error map, a step, or None for within 1 %
    parts: str = ""  # the names of its components, which lie along a last axis

    def paint(self, source: Any) -> Any:
        """Its pixels, from what it is made `of`."""
        if isinstance(self.make, OnNodes):
            return self.make.way(source, values_of(source.frame, self.name, self.make.values))
        assert self.make is not None
        return self.make(source)


@dataclass(frozen=True, eq=False)
class Table(Output):
    file: str | None  # the stem of its CSV, if it is exported
    make: Callable[[Any], pd.DataFrame]
    doc: str
    of: Of = Of.FRAME


def maps_of(*kinds: Of) -> list[Map]:
    return [output for output in OUTPUTS.values() if isinstance(output, Map) and output.of in kinds]


def tables_of(*kinds: Of) -> list[Table]:
    return [output for output in OUTPUTS.values() if isinstance(output, Table) and output.of in kinds]


def offered(stage: Stage | None = None) -> list[Map]:
    """The maps that menus list: all of them, or those of one stage."""
    maps = maps_of(Of.FRAME, Of.FRINGES, Of.PHASES, Of.SHEETS, Of.VOLUME)
    return [output for output in maps if output.stage is not None and stage in (None, output.stage)]


# fmt: off
ORIENTATION = Map(
    "orientation", "Orientation", "", _colours.COMPONENT, Stage.ROTATION, None,
    "Unit quaternions along a last axis, scalar first, from the crystal's axes to x, y and z.", Of.VOLUME, parts="wxyz",
)
ANGLE = Map(
    "angle", "Angle", "°", _colours.ORIENTATION, Stage.ROTATION, OnNodes(Canvas.circular, lambda frame: frame.angle),
    "Direction of the shortest wave vector, in degrees modulo `lattice.angle_period`.", precision="angle_error",
)
BD = Map(
    "bd", "BD", "", _colours.INDICATOR, Stage.ROTATION, OnNodes(Canvas.indicator, lambda frame: frame.bd),
    "The boundary indicator, in (0, 1]: about 0.25 in good crystal, high at boundaries and defects.",
)
VOL = Map(
    "vol", "Vol", "fraction", _colours.SIGNED, Stage.DEFORMATION, OnNodes(Canvas.linear, lambda frame: frame.vol),
    "det ∇φ against the reference, less 1: positive where the lattice is compressed.", sign="compressed",
    precision="strain_error",
)
STRAIN_XX = Map(
    "strain_xx", "εxx", "fraction", _colours.SIGNED, Stage.DEFORMATION,
    OnNodes(Canvas.linear, lambda frame: frame.strain.xx),
    "Strain along x, as a fraction: positive in tension.", sign="tension", precision="strain_error",
)
STRAIN_YY = Map(
    "strain_yy", "εyy", "fraction", _colours.SIGNED, Stage.DEFORMATION,
    OnNodes(Canvas.linear, lambda frame: frame.strain.yy),
    "Strain along y, as a fraction: positive in tension.", sign="tension", precision="strain_error",
)
STRAIN_XY = Map(
    "strain_xy", "εxy", "fraction", _colours.SIGNED, Stage.DEFORMATION,
    OnNodes(Canvas.linear, lambda frame: frame.strain.xy),
    "Tensor shear strain, which is half the engineering shear.", precision="strain_error",
)
STRAIN_ZZ = Map(
    "strain_zz", "εzz", "fraction", _colours.SIGNED, Stage.DEFORMATION, None,
    "Strain along z, as a fraction: positive in tension.", Of.VOLUME, sign="tension",
)
STRAIN_XZ = Map("strain_xz", "εxz", "fraction", _colours.SIGNED, Stage.DEFORMATION, None, "Tensor shear.", Of.VOLUME)
STRAIN_YZ = Map("strain_yz", "εyz", "fraction", _colours.SIGNED, Stage.DEFORMATION, None, "Tensor shear.", Of.VOLUME)
ANGLE_ERROR = Map(
    "angle_error", "Angle error", "°", _colours.ERROR_IN_DEGREES, Stage.ROTATION,
    OnNodes(Canvas.linear, lambda frame: frame.angle_error),
    "One standard deviation of `angle`, in degrees.",
)
STRAIN_ERROR = Map(
    "strain_error", "Strain error", "fraction", _colours.ERROR_AS_FRACTION, Stage.DEFORMATION,
    OnNodes(Canvas.linear, lambda frame: frame.strain_error),
    "One standard deviation of a strain component, as a fraction.",
)
ROTATION = Map(
    "rotation", "Rotation", "°", _colours.TURN, Stage.DEFORMATION, OnNodes(Canvas.linear, lambda frame: frame.rotation),
    "Degrees counter-clockwise from the reference region's orientation, or with none from the grain's mean.",
    precision="angle_error",
)
DISPLACEMENT_X = Map(
    "displacement_x", "Displacement x", "px", _colours.WHOLE_RANGE, Stage.DEFORMATION,
    OnNodes(Canvas.displacement, lambda frame: frame.displacement.real),
    "Pixels to the right of the grain's reference lattice. It is cut from each dislocation outwards.", precision=2**-6,
)
DISPLACEMENT_Y = Map(
    "displacement_y", "Displacement y", "px", _colours.WHOLE_RANGE, Stage.DEFORMATION,
    OnNodes(Canvas.displacement, lambda frame: frame.displacement.imag),
    "Pixels up from the grain's reference lattice. It is cut from each dislocation outwards.", precision=2**-6,
)
MODEL = Map(
    "model", "Model", "", _colours.GREY, Stage.MODEL, Canvas.model,
    "The paper's α S(φ) + c, in the image's own units: each grain's mean cell, laid out along the measured lattice.",
    precision="residual",
)
RESIDUAL = Map(
    "residual", "Residual", "", _colours.SIGNED_GREY, Stage.MODEL, Canvas.residual,
    "The image, or its luminance, less `model`.",
)
FRINGE_SPACING = Map(
    "fringe_spacing", "Fringe spacing", "px", _colours.LENGTH, Stage.DEFORMATION,
    OnNodes(Canvas.linear, lambda frame: frame.fringe_spacing),
    "The local distance between fringes in pixels, for lattice='fringes' alone.", Of.FRINGES, precision=2**-11,
)
RESOLUTION = Map(
    "resolution", "Resolution", "px", _colours.EXTENT, Stage.DEFORMATION,
    OnNodes(Canvas.linear, lambda frame: frame.fields.width),
    "The width in pixels over which Angle, Vol and strain were averaged, as a Gaussian's full width at half maximum.",
)
POLAR_ANGLE = Map(
    "polar_angle", "Polar angle", "°", _colours.ORIENTATION, None,
    OnNodes(Canvas.circular, lambda frame: frame.polar_angle),
    "R's angle in (∇φ)⁻¹ = V R. With the strain, it gives the deformation gradient.", precision="angle_error",
)
GRAINS = Map(
    "grains", "Grains", "", _colours.LABELS, Stage.GRAINS, OnNodes(Canvas.labels, lambda frame: frame.grains),
    "Grain labels from 1, as int32. In a movie a grain keeps its label.", dtype=np.int32,
)
DOMAINS = Map(
    "domains", "Domains", "", _colours.LABELS, Stage.DOMAINS, OnNodes(Canvas.labels, lambda frame: frame.domains),
    "Labels from 1, as int32, of the parts of grains that have one motif. A grain with no wall is one domain.",
    dtype=np.int32,
)

DEFECTS = Table("defects", "defects", lambda of: of.defects, "A row per dislocation and vacancy.")
GRAIN_TABLE = Table("grain_table", "grains", lambda of: of.grain_table, "A row per grain.")
BOUNDARY_TABLE = Table(
    "boundary_table", "boundaries", lambda of: of.boundary_table, "A row per pair of grains that meet."
)
BOUNDARY_LINES = Table(
    "boundary_lines", None, lambda of: of.boundary_lines, "The boundaries as short segments, for drawing."
)
FAULTS = Table("faults", "faults", lambda of: of.faults, "A row per stacking fault and antiphase boundary.")
FAULT_LINES = Table("fault_lines", None, lambda of: of.fault_lines, "The faults as short segments, for drawing.")
DOMAIN_TABLE = Table(
    "domain_table", "domains", lambda of: of.domain_table,
    "A row per domain: its grain, its motif, and how that is related to the one of the grain's largest domain.",
)
WALL_TABLE = Table("wall_table", "walls", lambda of: of.wall_table, "A row per pair of domains that meet in a grain.")
WALL_LINES = Table("wall_lines", None, lambda of: of.wall_lines, "The walls as short segments, for drawing.")
FRAME_TABLE = Table(
    "frame_table", "frames", lambda of: of.frame_table,
    "A row per frame: counts, mean grain size and dislocation density.",
)
TRACKS = Table(
    "tracks", "tracks", lambda of: of.tracks,
    "Of a movie, a row per defect that is followed: its lifetime, its path on the specimen, and its speed.", Of.MOVIE,
)
DISLOCATIONS = Table(
    "dislocations", "dislocations", lambda of: of.dislocations,
    "A row per line or loop: its length, and its Burgers vector along x, y and z and in the crystal's indices.",
    Of.VOLUME,
)
DISLOCATION_LINES = Table(
    "dislocation_lines", "dislocation_lines", lambda of: of.dislocation_lines,
    "Each line's vertices, in order and less than a bond apart.", Of.VOLUME,
)
FAULT_POINTS = Table("fault_points", None, lambda of: of.fault_points, "Places on the faults, for drawing.", Of.VOLUME)
POINTS = Table(
    "points", "points", lambda of: of.points,
    "A row per point, in the order given: its place, its grain or 0, its orientation and its strain.", Of.POINTS,
)

ATOMS = Table(
    "atoms", "atoms", lambda of: of.table,
    "A row per atomic column. They are fitted when first used, and only then are summed up, exported and saved.",
    Of.ATOMS,
)
SITES = Table(
    "sites", "sites", lambda of: of.sites,
    "A row per site of the motif that has its atoms listed, with its place (u, v) along `unit_cell`'s edges.", Of.ATOMS,
)
DOMAIN_SHIFTS = Table(
    "domain_shifts", "domain_shifts", lambda of: of.domain_shifts,
    "A row per domain and site: the mean shift of its atoms, which is their polar shift in a ferroelectric.", Of.ATOMS,
)

SCAN_SHIFTS = Table(
    "scan_shifts", "scan_shifts", lambda of: of.tables["scan_shifts"], "A row per line of each frame.", Of.SCAN
)
SCAN_FLYBACK = Table(
    "scan_flyback", "scan_flyback", lambda of: of.tables["scan_flyback"], "A row per column of pixels.", Of.SCAN
)

TE1 = Map(
    "te1", "TE₁", "", _colours.ENERGY, Stage.ROTATION, lambda of: of.energy(0), "The highest bump's energy.", Of.WAVES
)
TE2 = Map("te2", "TE₂", "", _colours.ENERGY, Stage.ROTATION, lambda of: of.energy(1), "The second's.", Of.WAVES)
WAVE_ANGLE = Map("wave_angle", "Angle", "°", _colours.ORIENTATION, Stage.ROTATION, Waves.angle, "Angleⱼ.", Of.WAVES)
WAVE_BD = Map("wave_bd", "BD", "", _colours.INDICATOR, Stage.ROTATION, Waves.bd, "BDⱼ.", Of.WAVES)

PHASES = Map(
    "phases", "Phases", "", _colours.LABELS, Stage.PHASES, lambda of: of.labels,
    "1 for the first phase, and so on; 0 where there is no crystal. Of stacked sheets, the first that is there.",
    Of.PHASES, dtype=np.int32,
)
TWIST = Map(
    "twist", "Twist", "°", _colours.LENGTH, Stage.PHASES, lambda of: of.twist,
    "The angle between two stacked sheets in degrees, and NaN where there are not two.", Of.SHEETS, precision=2**-10,
)
MOIRE_PERIOD = Map(
    "moire_period", "Moiré period", "px", _colours.LENGTH, Stage.PHASES, lambda of: of.moire_period,
    "The distance in pixels on which the pattern of two stacked sheets repeats.", Of.SHEETS, precision=2**-6,
)
PHASE_TABLE = Table(
    "phase_table", "phases", lambda of: of.phase_table,
    "A row per phase: its cell, its share of the image and its grains.", Of.PHASES,
)
INTERFACES = Table(
    "interfaces", "interfaces", lambda of: of.interfaces.table,
    "A row per pair of grains, of two phases, that meet: the length, misfit and orientation relation.", Of.PHASES,
)
MISFIT_DISLOCATIONS = Table(
    "misfit_dislocations", "misfit_dislocations", lambda of: of.interfaces.dislocations,
    "A row per dislocation on an interface between like lattices.", Of.PHASES,
)
# fmt: on
