"""The result of an image or a movie, fresh or reopened."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import usual_errors
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis.inputs._edits import Edit
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._options import Options, Step
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._atoms import Atoms
from napari_crystal_sst.analysis.results._doubts import Doubt, Topic, find_doubts, of_other_lattices
from napari_crystal_sst.analysis.results._filtering import is_filtered, is_sure, listed, of_faults, recounted
from napari_crystal_sst.analysis.results._outputs import (
    DEFECTS,
    DOMAIN_SHIFTS,
    FAULT_LINES,
    FAULTS,
    FRAME_TABLE,
    FRINGE_SPACING,
    GRAIN_TABLE,
    GRAINS,
    POLAR_ANGLE,
    STRAIN_XX,
    STRAIN_XY,
    STRAIN_YY,
    TRACKS,
    Map,
    Of,
    Table,
)
from napari_crystal_sst.analysis.results._result import Result, saved_without
from napari_crystal_sst.analysis.results._unit_cell import UnitCell, unit_cell
from napari_crystal_sst.analysis.steps._nodes import SavedFrame, model_parts
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.analysis.steps.phases._left_out import LeftOut
from napari_crystal_sst.core.lattice._bravais import FRINGES, Basis, Lattice, dual, reciprocal_basis, reduce
from napari_crystal_sst.core.lattice._spectrum import Band
from napari_crystal_sst.core.measures._deformation import gradient
from napari_crystal_sst.core.model._checks import explained

#: The cells of so many motifs are kept as pictures.
_MOST_MOTIFS = 8


@dataclass(frozen=True)
class ModelFindings:
    """What the model adds to the findings."""

    explained: float  # its share of the power in Bragg peaks
    resolution: tuple[float, float]  # of the strain, in pixels: the finest, and the usual
    superstructure: Lattice | None  # too faint to define the cell
    unit_cell: UnitCell = field(repr=False)
    motif_cells: tuple[UnitCell, ...] = field(default=(), repr=False)  # if there are several


@dataclass(frozen=True)
class Findings:
    """What holds for the whole image or movie."""

    lattice: Lattice
    distortion: tuple[float, float]  # the shear of wave vectors that all grains share; see `_deformation`
    window: float
    band: Band
    doubts: tuple[Doubt, ...]
    fit: ModelFindings | None  # None in a result that was saved before there was a model
    lapsed: tuple[Edit, ...]  # edits of defects and grains that do not apply

    @classmethod
    @usual_errors
    def of(cls, frame: Frame, left_out: LeftOut) -> "Findings":
        plan, reference, fields = frame.plan, frame.reference, frame.fields
        distortion = reference.image_shear.real, reference.image_shear.imag
        window = round(plan.capped.sigma / plan.cell.plane_spacing, 6 if frame.options.window else 2)
        finest, usual = np.quantile(fields.width[frame.crystal], [0.02, 0.5]).tolist()
        examples = frame.motifs.examples[:_MOST_MOTIFS]
        cells = tuple(unit_cell(frame.motifs.cells[index]) for index in examples if len(examples) > 1)
        fit = ModelFindings(
            explained(fields.checks), (finest, usual), plan.survey.superstructure, unit_cell(frame.mean_cell), cells
        )
        doubts = (*of_other_lattices(left_out, frame.geometry.nm), *find_doubts(frame))
        return cls(reference.lattice(plan.cell), distortion, window, plan.band, doubts, fit, frame.lapsed)


class PlanarResult(Result):
    source: PlanarSource

    def __init__(self, source: PlanarSource) -> None:
        super().__init__(source)
        #: Those of a result with the same fields, whose fit serves this one too.
        self.earlier_atoms: Atoms | None = None
        self._tables: dict[Table, pd.DataFrame] = {}
        self._filtered: dict[Table, pd.DataFrame] = {}
        self._atoms: Atoms | None = None

    def relisted(self, source: PlanarSource) -> "PlanarResult":
        """The same under options after `Step.FRAME`, which need nothing to be measured again."""
        other = copy.copy(self)
        other.source, other._filtered = source, {}
        if Step.COLUMNS in source.outdates(self.source):
            other._atoms = other.earlier_atoms = None
        return other

    @property
    @abstractmethod
    def findings(self) -> Findings: ...

    @abstractmethod
    def _make_table(self, output: Table) -> pd.DataFrame: ...

    @abstractmethod
    def _make_atoms(self, progress: Progress) -> Atoms: ...

    @usual_errors
    def atoms(self, progress: Progress = quiet) -> Atoms:
        if self._atoms is None:
            self._atoms = self._make_atoms(progress)
        return self._atoms

    @property
    def has_atoms(self) -> bool:
        return self._atoms is not None

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        of_atoms = (Doubt(Topic.ATOMS, sentence) for sentence in self._atoms.warnings) if self._atoms else ()
        return (*self.findings.doubts, *of_atoms)

    @property
    def lapsed(self) -> tuple[Edit, ...]:
        """The edits that do not apply."""
        return (*self.findings.lapsed, *(self._atoms.lapsed if self._atoms else ()))

    def has(self, output: Any) -> bool:
        if output.of is Of.ATOMS:
            return self.has_atoms and (output is not DOMAIN_SHIFTS or "domain" in self.atoms().table)
        if output.of is Of.SCAN:
            return output.name in self.source.history.tables
        return self._has_measured(output)

    def _has_measured(self, output: Any) -> bool:
        return output.of is Of.FRAME or (output.of is Of.FRINGES and self.is_fringes)

    @property
    def phases(self) -> Sequence["PlanarResult"]:
        return ()

    @property
    def angle_period(self) -> int:
        return self.lattice.angle_period

    @property
    def _first_waves(self) -> Basis:
        """At Angle 0, in the order of the cell's own edges. An oblique lattice's twin has their mirror image."""
        basis = reciprocal_basis(self.lattice)
        return basis if self.is_fringes else dual(reduce(dual(basis)))

    def grain_basis(self, grain: Any) -> np.ndarray:
        """The waves (1 0) and (0 1), as they lie in the image in one row of the grain table."""
        basis = np.array(self._first_waves)
        basis = (basis.conj() if grain["mirrored"] else basis) * np.exp(1j * np.radians(grain["angle"]))
        return basis + complex(*self.findings.distortion) * basis.conj()

    @property
    def is_fringes(self) -> bool:
        return self.lattice.kind == FRINGES

    def map(self, output: Map) -> Any:
        if output.of is Of.FRINGES and not self.is_fringes:
            raise InputError("A lattice has many families of planes: choose one with spacing_map(h, k).")
        return super().map(output)

    def table(self, output: Table) -> pd.DataFrame:
        if not is_filtered(self.options) or output.of not in (Of.FRAME, Of.MOVIE):
            return self.whole_table(output)
        if output not in self._filtered:
            self._filtered[output] = self._filter(output, self.whole_table(output))
        return self._filtered[output]

    def _filter(self, output: Table, whole: pd.DataFrame) -> pd.DataFrame:
        if self.options.min_confidence and "confidence" not in self.whole_table(DEFECTS):
            raise saved_without("confidence")
        if output is DEFECTS:
            return listed(whole, self.options)
        if output is FAULTS:
            return whole[is_sure(whole, self.options.min_confidence)].reset_index(drop=True)
        if output is TRACKS:
            return whole[whole["track"].isin(self.table(DEFECTS)["track"])].reset_index(drop=True)
        if output is FAULT_LINES:
            return of_faults(whole, self.table(FAULTS))[whole.columns]
        return recounted(whole, self.table(DEFECTS)) if output in (GRAIN_TABLE, FRAME_TABLE) else whole

    @usual_errors
    def whole_table(self, output: Table) -> pd.DataFrame:
        """With the defects that the filter hides. That is what is saved."""
        if output.of is Of.MOVIE and not self.source.is_movie:
            raise InputError(f"One image has no {output.name}: analyse a movie, as a (frame, row, col) array.")
        if output is DOMAIN_SHIFTS and "domain" not in self.atoms().table:
            raise saved_without(output.name)
        if output.of in (Of.ATOMS, Of.SCAN):
            return output.make(self.atoms() if output.of is Of.ATOMS else self.source.history)
        if output not in self._tables:
            self._tables[output] = self._make_table(output)
        return self._tables[output]

    def node_frame(self, index: int | None) -> Frame | SavedFrame | None:
        """What a lazy result's maps are painted from, and saved as. The index is of a movie's frame."""
        return None

    @property
    def most_cells(self) -> int:
        """How many mean cells any `node_frame` has."""
        return len(model_parts(self.node_frame(0 if self.source.is_movie else None)).cells)  # type: ignore[arg-type]

    @property
    def is_lazy(self) -> bool:
        return self.source.is_movie or is_large(self.source.shape)

    @property
    def lattice(self) -> Lattice:
        return self.findings.lattice

    @property
    def options(self) -> Options:
        return self.source.options

    @cached_property
    def deformation_gradient(self) -> Any:
        turn = np.radians(self.map(POLAR_ANGLE) - np.float32(self.options.axes_angle))
        return gradient(self.map(STRAIN_XX), self.map(STRAIN_YY), self.map(STRAIN_XY), turn)

    def check_planes(self, h: int, k: int) -> None:
        if not all(isinstance(index, Integral) for index in (h, k)) or h == k == 0:
            raise InputError(f"({h!r}, {k!r}) are no planes: give two whole numbers, not both 0.")
        if self.is_fringes and k:
            raise InputError(f"Fringes are the planes (1 0), and have no ({h} {k}): give k = 0.")

    def spacing(self, h: int, k: int) -> Any:
        """The local distance between the planes (h k) of the reference's cell, in pixels."""
        self.check_planes(h, k)
        if self.is_fringes:
            return self.map(FRINGE_SPACING) / abs(h)
        u, v = self._first_waves
        wave, twins = h * u + k * v, self._mirrored()
        x, y = np.float32(wave.real), np.float32(wave.imag) * (1 - 2 * twins)
        rows = self.deformation_gradient
        along_x, along_y = (rows[..., 0, axis] * x + rows[..., 1, axis] * y for axis in (0, 1))
        return 1 / np.hypot(along_x, along_y)

    def _mirrored(self) -> Any:
        """1 on the pixels of mirror twins."""
        grains = self.table(GRAIN_TABLE)
        labels = grains["label"][grains["mirrored"]].unique()
        return np.isin(self.map(GRAINS), labels).astype(np.float32) if len(labels) else np.float32(0)

    def some_values(self, values: Any) -> np.ndarray:
        """A movie's are of its first, middle and last crystal."""
        if self.source.is_movie:
            frames = self.table(FRAME_TABLE).query("grains > 0")["frame"].to_numpy()
            values = values[np.unique(frames[[0, len(frames) // 2, -1]])] if len(frames) else values[:1]
        return super().some_values(values)


def planar(found: Result, wanted: str = "That") -> PlanarResult:
    """For what only an image or a movie has."""
    if not isinstance(found, PlanarResult):
        raise InputError(f"{wanted} is for images and movies, not for volumes or points.")
    return found
