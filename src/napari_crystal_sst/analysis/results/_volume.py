"""The result of a volume, fresh or reopened."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._lazy import lazy, usual_errors
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis.inputs._volume import VolumeOptions, VolumeSource
from napari_crystal_sst.analysis.results._colours import Limits
from napari_crystal_sst.analysis.results._doubts import Doubt, Topic
from napari_crystal_sst.analysis.results._filtering import sure_enough
from napari_crystal_sst.analysis.results._outputs import (
    ATOMS,
    BOUNDARY_TABLE,
    DISLOCATION_LINES,
    DISLOCATIONS,
    FAULT_POINTS,
    FAULTS,
    GRAIN_TABLE,
    GRAINS,
    Map,
    Table,
)
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.steps.volume._atoms import find_atoms
from napari_crystal_sst.analysis.steps.volume._maps import NodeMaps
from napari_crystal_sst.core.volume._plan import Plan
from napari_crystal_sst.core.volume._structures import Crystal, VolumeLattice
from napari_crystal_sst.core.volume._survey import LEAST_WINDOW, Survey

TABLES = GRAIN_TABLE, BOUNDARY_TABLE, FAULTS, FAULT_POINTS, DISLOCATIONS, DISLOCATION_LINES


@dataclass(frozen=True)
class VolumeFindings:
    lattice: VolumeLattice  # the reference
    surveyed: VolumeLattice  # as the transform had it
    window: float  # σ, in periods of that one's first shell
    scale: float  # see `Plan`
    doubts: tuple[Doubt, ...]


def plan_of(source: VolumeSource, lattice: VolumeLattice, window: float, scale: float) -> Plan:
    crystal = Crystal(lattice)
    return Plan(crystal, window / crystal.radius, source.shape, source.voxel, scale)


class VolumeResult(Result):
    source: VolumeSource

    def __init__(
        self, source: VolumeSource, findings: VolumeFindings, nodes: NodeMaps, tables: dict[Table, pd.DataFrame]
    ) -> None:
        super().__init__(source)
        self._findings, self.nodes, self._tables = findings, nodes, tables

    def relisted(self, source: VolumeSource) -> "VolumeResult":
        """The same under options that only choose what is listed."""
        other = copy.copy(self)
        other.source = source
        return other

    @property
    def findings(self) -> VolumeFindings:
        return self._findings

    @property
    def options(self) -> VolumeOptions:
        return self.source.options

    @cached_property
    def crystal(self) -> Crystal:
        return Crystal(self._findings.lattice)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        if self.has_atoms and self.atoms().empty:
            sentence = "The atoms are not resolved: the noise or the blur hides them, though not their lattice."
            return (*self._findings.doubts, Doubt(Topic.FIELD, sentence))
        return self._findings.doubts

    @property
    def is_lazy(self) -> bool:
        return self.source.is_large

    @property
    def has_atoms(self) -> bool:
        return ATOMS in self._tables

    @usual_errors
    def atoms(self, progress: Progress = quiet) -> pd.DataFrame:
        if not self.has_atoms:
            found = self._findings
            plan = plan_of(self.source, found.surveyed, found.window, found.scale)
            self._tables = self._tables | {ATOMS: find_atoms(self.source, plan, self.nodes, progress)}
        return self._tables[ATOMS]

    def has(self, output: Any) -> bool:
        return output is GRAINS or output.name in self.nodes.values or output in self._tables

    def _make_map(self, output: Map) -> Any:
        shape = self.source.shape
        if self.is_lazy:
            parts = (len(output.parts),) if output.parts else ()
            return lazy(partial(_block, self.nodes, output.name), (*shape, *parts), output.dtype, frames=True)
        labels = None if output is GRAINS else self.map(GRAINS)
        return self.nodes.paint(output.name, tuple(slice(0, length, 1) for length in shape), labels)

    def painted(self, colours: np.ndarray) -> Any:
        """RGBA at the nodes, from 0 to 1, as bytes at the voxels. They are clear where there is no crystal."""
        block, shape = partial(_bytes, replace(self.nodes, values={"": colours})), (*self.source.shape, 4)
        return (
            lazy(block, shape, np.uint8, frames=True) if self.is_lazy else block(tuple(slice(0, n, 1) for n in shape))
        )

    def pyramid(self, output: Map) -> list[Any]:
        return [self.map(output)]

    def limits(self, output: Map) -> Limits:
        return self.limits_of(self.at_nodes(output), output.scale)

    def at_nodes(self, output: Map) -> np.ndarray:
        """(node, part), at some of the crystal's."""
        values = self.nodes.values[output.name][self.nodes.guides.grains > 0]
        return values[:: max(1, len(values) // 100_000)]

    def whole_table(self, output: Table) -> pd.DataFrame:
        return self.atoms() if output is ATOMS else self._tables[output]

    def table(self, output: Table) -> pd.DataFrame:
        return sure_enough(self.whole_table, output, self.options.min_confidence)


def _block(nodes: NodeMaps, name: str, box: tuple[slice, ...]) -> np.ndarray:
    return nodes.paint(name, box[:3])[:, :, :, *box[3:]]


def _bytes(nodes: NodeMaps, box: tuple[slice, ...]) -> np.ndarray:
    values = _block(nodes, "", box)
    return np.fmax(255 * values + np.float32(0.5), 0, out=values).astype(np.uint8)


def find_doubts(plan: Plan, found: Survey, common_strain: np.ndarray) -> Iterator[Doubt]:
    bond, finest = plan.crystal.lattice.spacing, 1 / (plan.crystal.radius * max(plan.voxel))
    if (thickness := min(np.multiply(plan.voxels, plan.voxel))) < 8 * plan.sigma:
        sentence = f"The volume is only {thickness / bond:.0f} bonds thick, so most of each map is near a face."
        yield Doubt(Topic.FIELD, sentence, "Record a thicker stack.")
    if finest < 2.6:
        sentence = f"Planes {finest:.1f} voxels apart are near the sampling limit of 2; aliasing may bias the maps."
        yield Doubt(Topic.FIELD, sentence, "Record with smaller steps.")
    if found.window > 1.3 * LEAST_WINDOW:
        yield Doubt(Topic.NOISE, "The noise is heavy: small grains, loops and faults may be missed.")
    if found.other:
        sentence = f"Parts of the volume fit {found.other.replace('_', ' ')} better, and are left out or misread."
        yield Doubt(Topic.FIELD, sentence, "Name that lattice to measure them.")
    strains, directions = np.linalg.eigh(common_strain)
    if np.ptp(strains) > 0.02:
        odd = abs(strains - np.median(strains)).argmax()
        size, axis = strains[odd] - np.median(strains), "xyz"[abs(directions[:, odd]).argmax()]
        sentence = (
            f"All the crystal is {'stretched' if size > 0 else 'compressed'} by {abs(size):.0%}, mostly along {axis}, "
            "as a wrong calibration makes it."
        )
        yield Doubt(Topic.FIELD, sentence, "Check the unit along that axis.")
