"""Run a source of any kind."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import usual_errors
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis.inputs._edits import Edit
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.inputs._source import PlanarSource, Source
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.runs._planes import analyze_planes
from napari_crystal_sst.analysis.runs._points import analyze_points
from napari_crystal_sst.analysis.runs._volume import analyze_volume

_RUNS: dict[type[Source], Callable[..., Result]] = {
    PlanarSource: analyze_planes,
    VolumeSource: analyze_volume,
    PointsSource: analyze_points,
}
#: By the name that is saved with a result.
SOURCES = {kind.KIND: kind for kind in _RUNS}


@usual_errors
def run(source: Source, progress: Progress, previous: Result | None = None, folder: Path | None = None) -> Any:
    """The result of the source's kind.

    `previous` is one for the same pixels. `folder` is where frames, tiles and blocks are kept as they are finished.
    """
    if previous is not None and (previous.source.KIND, previous.source.all_phases) != (source.KIND, source.all_phases):
        previous = None
    share = 0.6 if source.options.wants_atoms else 1
    found = _RUNS[type(source)](source, part_of(progress, 0, share), previous, folder)
    if source.options.wants_atoms:
        found.atoms(part_of(progress, share, 1))
    return found


def run_edit(previous: PlanarResult, edit: Edit, progress: Progress) -> PlanarResult:
    edits = (*previous.options.edits, edit)
    found = run(previous.source.replace(edits=edits, atoms=previous.has_atoms), progress, previous)
    check_applied(found, previous)
    return found


def check_applied(found: PlanarResult, previous: PlanarResult) -> None:
    """An earlier edit may lapse in a rerun. A new one must apply."""
    for edit in found.options.edits[len(previous.options.edits) :]:
        if found.lapsed.count(edit) > previous.lapsed.count(edit):
            raise InputError(edit.refusal)
