"""Crystals that are given as lists of places."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._points import PointsOptions, PointsSource
from napari_crystal_sst.analysis.results import _outputs
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.api._attributes import a_table
from napari_crystal_sst.api._outcome import SolidOutcome
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.volume._structures import VolumeLattice


class PointsAnalysis(SolidOutcome):
    """What `analyze_points` returns. Its tables are those of an image or a volume, in the points' own unit.

    Their places are given as (plane, row, col), and again as x, y and z. `image` is the places that were given.
    """

    _result: PointsResult

    points = a_table(_outputs.POINTS)
    grain_table = a_table(_outputs.GRAIN_TABLE)
    boundary_table = a_table(_outputs.BOUNDARY_TABLE)
    faults = a_table(_outputs.FAULTS)
    defects = a_table(_outputs.DEFECTS, "In two dimensions: a row per dislocation and vacancy.")
    dislocations = a_table(_outputs.DISLOCATIONS)
    dislocation_lines = a_table(_outputs.DISLOCATION_LINES)

    @property
    def lattice(self) -> Lattice | VolumeLattice:
        """The reference lattice, in the points' own unit."""
        return self._result.findings.lattice

    def save_figure(
        self,
        path: str | os.PathLike[str],
        panels: Iterable[str] | None = None,
        *,
        limits: Mapping[str, tuple[float, float]] | None = None,
        colours: Mapping[str, str] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the points as .png, .pdf or .svg: in three dimensions, three slabs of them and pole figures.

        Each of the `panels` colours them by "grains", "orientation" or "angle", "bd", "vol" or a strain.
        """
        self._save_figure(path, overwrite, panels, limits, colours)

    def __repr__(self) -> str:
        return f"<PointsAnalysis of {len(self.image)} points: {self.lattice.kind}, a = {self.lattice.a:.4g}>"


def analyze_points(
    points: Any,
    *,
    lattice: str = PointsOptions.lattice,
    window: float | None = None,
    misorientation: float = PointsOptions.misorientation,
    min_grain_size: float | None = None,
    min_confidence: float = PointsOptions.min_confidence,
    progress: Progress = quiet,
) -> PointsAnalysis:
    """Give each of some points its grain, orientation and strain, and list the boundaries, faults and dislocations.

    Parameters
    ----------
    points
        A `PointCloud` from `read_points`; an array shaped (n, 2) as (row, col), or (n, 3) as (plane, row, col), in any
        unit; a DataFrame with x, y and perhaps z; or a napari Points layer.
    lattice
        "auto" finds the lattice. A kind, such as "fcc" or in a plane "hexagonal", finds one of that kind.
    window
        The σ of the Gaussian window, in lattice periods, from 1.25 to 5. By default it follows the points' scatter.
    misorientation
        Neighbours that differ by fewer degrees than this are one grain.
    min_grain_size
        A grain of fewer atoms than this joins its most similar neighbour. By default 200, or in a plane 15 cells.
    min_confidence
        List only the defects and faults of at least this confidence. 0.9 leaves out the doubtful ones.
    progress
        Called with the share done and a message. An exception raised in it stops the work.

    Raises
    ------
    NoLatticeError
        If the points are no crystal, as random ones and glasses are not.
    InputError
        If the points or an option cannot be used.
    """
    given = locals()
    return PointsAnalysis(
        run(PointsSource.of(points, {name: given[name] for name in PointsOptions.declared()}), progress)
    )
