"""The result of a list of places, fresh or reopened: tables in their own unit, and no maps."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis.inputs._points import PointsOptions, PointsSource
from napari_crystal_sst.analysis.results._doubts import Doubt
from napari_crystal_sst.analysis.results._filtering import sure_enough
from napari_crystal_sst.analysis.results._outputs import (
    BOUNDARY_TABLE,
    DEFECTS,
    DISLOCATIONS,
    FAULTS,
    GRAIN_TABLE,
    POINTS,
    Map,
    Table,
)
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import count, rounded, tally
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.volume._structures import Crystal, VolumeLattice


@dataclass(frozen=True)
class PointsFindings:
    lattice: Lattice | VolumeLattice
    window: float
    doubts: tuple[Doubt, ...]


class PointsResult(Result):
    source: PointsSource

    def __init__(self, source: PointsSource, findings: PointsFindings, tables: dict[Table, pd.DataFrame]) -> None:
        super().__init__(source)
        self._findings, self._tables = findings, tables

    def relisted(self, source: PointsSource) -> "PointsResult":
        other = copy.copy(self)
        other.source = source
        return other

    @property
    def findings(self) -> PointsFindings:
        return self._findings

    @property
    def options(self) -> PointsOptions:
        return self.source.options

    @property
    def crystal(self) -> Crystal:
        """In three dimensions."""
        assert isinstance(self._findings.lattice, VolumeLattice)
        return Crystal(self._findings.lattice)

    @property
    def angle_period(self) -> int:
        return getattr(self._findings.lattice, "angle_period", super().angle_period)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return self._findings.doubts

    @property
    def is_lazy(self) -> bool:
        return False

    @property
    def has_atoms(self) -> bool:
        return False

    def atoms(self, progress: Progress = quiet) -> pd.DataFrame:
        return self._tables[POINTS]

    def has(self, output: Any) -> bool:
        return output in self._tables

    def _make_map(self, output: Map) -> Any:
        raise InputError(f"Points have no maps: each has its own {output.name} in their table.")

    def whole_table(self, output: Table) -> pd.DataFrame:
        if output not in self._tables:
            theirs = DEFECTS if self.source.dimensions == 2 else DISLOCATIONS
            raise InputError(f"Points in {self.source.dimensions} dimensions have no {output.name}: see {theirs.name}.")
        return self._tables[output]

    def table(self, output: Table) -> pd.DataFrame:
        return sure_enough(self.whole_table, output, self.options.min_confidence)


def describe_points(found: PointsResult) -> str:
    lattice, unit = found.findings.lattice, found.source.space.unit
    second = ("c", lattice.c) if isinstance(lattice, VolumeLattice) else ("b", lattice.b)
    sizes = [("a", lattice.a), *([] if np.isclose(lattice.a, second[1]) else [second])]
    sizes += [("bond", lattice.spacing)] * (not np.isclose(lattice.a, lattice.spacing))
    parts = [f"{name} = {rounded(size, 4)} {unit}" for name, size in sizes]
    if isinstance(lattice, Lattice) and lattice.kind in ("centered_rectangular", "oblique"):
        parts.append(f"γ = {lattice.gamma:.1f}°")
    return ", ".join([lattice.kind.replace("_", " "), *parts])


def _cores(found: PointsResult) -> pd.DataFrame:
    return found.table(DISLOCATIONS) if found.has(DISLOCATIONS) else found.table(DEFECTS).query("kind == 'dislocation'")


def points_headline(found: PointsResult) -> dict[str, Any]:
    """With no lengths under the names of those in pixels."""
    grains, lattice = found.table(POINTS)["grain"], found.findings.lattice
    return {
        "lattice": lattice.kind,
        "bond": lattice.spacing,
        "unit": found.source.cloud.unit,
        "window": found.findings.window,
        "points": len(grains),
        "grains": len(found.table(GRAIN_TABLE)),
        "crystal_share": float(np.mean(grains > 0)),
        "faults": len(found.table(FAULTS)),
        "dislocations": len(_cores(found)),
    }


def points_lines(found: PointsResult) -> list[str]:
    row, cloud, unit, cores = points_headline(found), found.source.cloud, found.source.space.unit, _cores(found)
    where = f" in frame {cloud.frame} of {cloud.frames}" * (cloud.frames > 1) + ", in a periodic box" * bool(
        found.source.box
    )
    diameter = rounded(found.table(GRAIN_TABLE)["equivalent_diameter"].mean(), 3)
    twins = int(found.table(BOUNDARY_TABLE).get("is_twin", pd.Series()).sum())
    grains = f"{count(row['grains'], 'grain')}, mean diameter {diameter} {unit}"
    of_twins = f"; {count(twins, 'twin boundary', 'twin boundaries')}" if twins else ""
    lines = tally(cores, "dislocation line" if found.has(DISLOCATIONS) else "dislocation")
    lines += f", {rounded(cores['length'].sum(), 3)} {unit} in all" if "length" in cores and len(cores) else ""
    least = found.options.min_confidence
    return [
        f"{count(row['points'], 'point')}{where}.",
        f"Lattice: {describe_points(found)}.",
        f"{grains}, with {row['crystal_share']:.0%} of the points{of_twins}.",
        f"{lines}; {tally(found.table(FAULTS), 'stacking fault')}.",
        *([f"Only defects of confidence {least:g} or more are listed."] if least else []),
    ]
