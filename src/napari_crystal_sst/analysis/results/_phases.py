"""All the phases of an image, as one result: each map shows every phase in its place, and each table has them all."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis.inputs._edits import Edit
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._atoms import Atoms
from napari_crystal_sst.analysis.results._interfaces import Interfaces
from napari_crystal_sst.analysis.results._outputs import (
    ANGLE,
    BD,
    DEFECTS,
    DOMAIN_TABLE,
    DOMAINS,
    FRAME_TABLE,
    GRAIN_TABLE,
    GRAINS,
    VOL,
    Map,
    Of,
    Table,
)
from napari_crystal_sst.analysis.results._planar import Findings, PlanarResult
from napari_crystal_sst.analysis.steps._columns import DOMAIN_COLUMNS, GRAIN_COLUMNS, calibrated
from napari_crystal_sst.analysis.steps._tables import frame_row
from napari_crystal_sst.core._grid import wrap

OWN_SITES = "Each phase has its own sites: analyse one alone to choose them, or call phases[0].replace(sites=...)."


class PhaseSet(PlanarResult):
    """Its grains, domains and motifs are numbered through: each phase's follow those of the phases before it."""

    def __init__(self, source: PlanarSource, phases: Sequence[PlanarResult], labels: np.ndarray) -> None:
        super().__init__(source)
        self._phases, self.labels = tuple(phases), labels

    @property
    def phases(self) -> Sequence[PlanarResult]:
        return self._phases

    def relisted(self, source: PlanarSource) -> PlanarResult:
        if source.options.sites:
            raise InputError(OWN_SITES)
        changes = {name: getattr(source.options, name) for name in source.options.differences(self.options)}
        other: Any = super().relisted(source)
        other._phases = tuple(phase.relisted(phase.source.replace(**changes)) for phase in self._phases)
        return other

    @property
    def lapsed(self) -> tuple[Edit, ...]:
        applied = [edit for phase in self._phases for edit in phase.options.edits if edit not in phase.lapsed]
        return tuple(edit for edit in self.options.edits if edit not in applied)

    @cached_property
    def findings(self) -> Findings:
        """The first phase's, with the doubts of all."""
        doubts = [
            replace(doubt, sentence=f"Phase {number}: {doubt.sentence}") if len(self._phases) > 1 else doubt
            for number, phase in enumerate(self._phases, 1)
            for doubt in phase.findings.doubts
        ]
        return replace(self._phases[0].findings, doubts=tuple(doubts))

    @property
    def angle_period(self) -> int:
        return max(phase.angle_period for phase in self._phases)

    def _has_measured(self, output: Any) -> bool:
        if output.of is Of.SHEETS:
            return bool(self.stacked)
        return output.of is Of.PHASES or all(phase.has(output) for phase in self._phases)

    def _before(self, output: Table, column: str) -> list[int]:
        """For each phase, how many labels of a column the phases before it have taken."""
        counts = (phase.table(output)[column].to_numpy().max(initial=0) for phase in self._phases[:-1])
        return np.cumsum([0, *counts]).tolist()

    @cached_property
    def _offsets(self) -> dict[str, list[int]]:
        offsets = dict.fromkeys(GRAIN_COLUMNS, self._before(GRAIN_TABLE, "label"))
        if self.has(DOMAINS):
            offsets |= dict.fromkeys(DOMAIN_COLUMNS, self._before(DOMAIN_TABLE, "domain"))
            offsets["motif"] = self._before(DOMAIN_TABLE, "motif")
        return offsets

    def _make_map(self, output: Map) -> np.ndarray:
        if output.of in (Of.PHASES, Of.SHEETS):
            return output.paint(self)
        maps = [phase.map(output) for phase in self._phases]
        if column := {GRAINS: "grain", DOMAINS: "domain"}.get(output):
            maps = [_after(labels, before) for labels, before in zip(maps, self._offsets[column], strict=True)]
        return self._by_label(maps, {GRAINS: 0, DOMAINS: 0, BD: 1}.get(output, np.nan))

    def _by_label(self, maps: list[np.ndarray], blank: float) -> np.ndarray:
        merged = np.full_like(maps[0], blank)
        for number, values in enumerate(maps, 1):
            np.copyto(merged, values, where=self.labels == number)
        return merged

    def spacing(self, h: int, k: int) -> Any:
        return self._by_label([phase.spacing(h, k) for phase in self._phases], np.nan)

    def grain_basis(self, grain: Any) -> np.ndarray:
        return self._phases[int(grain["phase"]) - 1].grain_basis(grain)

    def _make_table(self, output: Table) -> pd.DataFrame:
        if output.of is Of.PHASES:
            return output.make(self)
        if output is FRAME_TABLE:
            return frame_row(self.whole_table(GRAIN_TABLE), self.whole_table(DEFECTS), self.source.geometry)
        return self._joined([phase.whole_table(output) for phase in self._phases])

    def _joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        parts = []
        for index, table in enumerate(tables):
            labels = {
                name: _after(table[name], before[index]) for name, before in self._offsets.items() if name in table
            }
            parts.append(table.assign(phase=index + 1, **labels)[["phase", *table]])
        return pd.concat(parts, ignore_index=True)

    def _make_atoms(self, progress: Progress) -> Atoms:
        count = len(self._phases)
        found = [phase.atoms(part_of(progress, i / count, (i + 1) / count)) for i, phase in enumerate(self._phases)]
        tables = {name: self._joined([getattr(atoms, name) for atoms in found]) for name in ("table", "sites")}
        warnings = [f"Phase {number}: {text}" for number, atoms in enumerate(found, 1) for text in atoms.warnings]
        return replace(found[0], **tables, warnings=tuple(warnings), fitted=None)

    @cached_property
    def phase_table(self) -> pd.DataFrame:
        cells, frames = [phase.lattice for phase in self._phases], [phase.table(FRAME_TABLE) for phase in self._phases]
        is_sheet = np.isin(np.arange(len(cells)), self.stacked)
        columns = {
            "phase": np.arange(1, len(cells) + 1),
            **{name: np.array([getattr(cell, name) for cell in cells]) for name in ("kind", "a", "b", "gamma")},
            "share": np.array([frame["crystal_share"][0] for frame in frames]),
            **{name: np.array([frame[name][0] for frame in frames]) for name in ("grains", "mean_diameter")},
            "sheet": is_sheet,
        }
        return calibrated(columns, self.source.geometry)

    @cached_property
    def interfaces(self) -> Interfaces:
        return Interfaces.of(self.source, self._phases, self.labels, self.stacked)

    @cached_property
    def stacked(self) -> list[tuple[int, int]]:
        """The indices of each two phases that share pixels, which only sheets do."""
        masks = [np.True_ if phase.options.mask is None else phase.options.mask for phase in self._phases]
        return [(a, b) for a, b in combinations(range(len(masks)), 2) if (masks[a] & masks[b]).any()]

    def _of_sheets(self, measure: Any) -> np.ndarray:
        """Where there are three, that of the largest two."""
        if not self.stacked:
            raise InputError("No two phases lie on top of one another, so there is no twist and no moiré.")
        maps = [measure(self._phases[a], self._phases[b]).astype(np.float32) for a, b in self.stacked]
        for values in maps[1:]:
            np.copyto(maps[0], values, where=np.isnan(maps[0]))
        return maps[0]

    @property
    def twist(self) -> np.ndarray:
        return self._of_sheets(_twist)

    @property
    def moire_period(self) -> np.ndarray:
        return self._of_sheets(_moire_period)


def _after(labels: Any, before: int) -> Any:
    return labels + np.int32(before) * (labels > 0)


def _twist(one: PlanarResult, other: PlanarResult) -> np.ndarray:
    return abs(wrap(one.map(ANGLE) - other.map(ANGLE), math.gcd(one.angle_period, other.angle_period)))


def _moire_period(one: PlanarResult, other: PlanarResult) -> np.ndarray:
    """Lattices of two kinds make no one period."""
    a, b = (sheet.lattice.spacing / np.sqrt(1 + sheet.map(VOL)) for sheet in (one, other))
    beat = np.hypot(a - b, 2 * np.sqrt(a * b) * np.sin(np.radians(_twist(one, other)) / 2))
    return a * b / np.where((beat > 0) & (one.lattice.kind == other.lattice.kind), beat, np.nan)
