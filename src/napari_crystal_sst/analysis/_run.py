"""Choose how to run the steps."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import usual_errors
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis.inputs._edits import Edit
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._options import Step
from napari_crystal_sst.analysis.inputs._source import PlanarSource, Source
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.runs._phases import find_phases
from napari_crystal_sst.analysis.runs._single_image import analyze_image
from napari_crystal_sst.analysis.runs._volume import analyze_volume

#: By the name that is saved with a result.
SOURCES: dict[str, type[Source]] = {kind.KIND: kind for kind in (PlanarSource, VolumeSource)}


@usual_errors
def run(source: Source, progress: Progress, previous: Result | None = None, folder: Path | None = None) -> Any:
    """The result of the source's kind.

    `previous` is one for the same pixels. `folder` is where frames, tiles and blocks are kept as they are finished.
    """
    if previous is not None and (previous.source.KIND, previous.source.all_phases) != (source.KIND, source.all_phases):
        previous = None
    share = 0.6 if source.options.wants_atoms else 1
    found = _RUNS[source.KIND](source, part_of(progress, 0, share), previous, folder)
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


def _planar(source: PlanarSource, progress: Progress, previous: PlanarResult | None, folder: Path | None) -> Result:
    found = _run(source, progress, previous, folder)
    if previous is not None and previous.has_atoms and source.outdates(previous.source) <= {Step.FRAME, Step.LISTING}:
        found.earlier_atoms = previous.atoms()
    return found


def _run(source: PlanarSource, progress: Progress, previous: PlanarResult | None, folder: Path | None) -> PlanarResult:
    if previous is not None and source.shares(Step.FRAME, previous.source):
        is_same = not source.outdates(previous.source) and source.name == previous.source.name
        return previous if is_same else previous.relisted(source)
    if source.all_phases:
        return find_phases(source, progress, previous)
    # Movies and tiles need dask, which is slow to import.
    if source.is_movie:
        from napari_crystal_sst.analysis.runs._movie import MovieResult

        return MovieResult(source, progress, folder)
    if source.options.tile_size or is_large(source.shape):
        from napari_crystal_sst.analysis.runs._large_image import analyze_tiles

        return analyze_tiles(source, progress, previous, folder)
    return analyze_image(source, progress, previous)


_RUNS: dict[str, Callable[..., Result]] = {PlanarSource.KIND: _planar, VolumeSource.KIND: analyze_volume}
