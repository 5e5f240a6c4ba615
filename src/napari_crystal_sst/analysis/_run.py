"""Choose how to run the steps."""

from pathlib import Path

from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.runs._phases import find_phases
from napari_crystal_sst.analysis.runs._single_image import analyze_image


def run(source: Source, progress: Progress, previous: Result | None = None, folder: Path | None = None) -> Result:
    """`previous` is a result for the same pixels. `folder` is where frames and tiles are kept as they are finished."""
    if not source.options.atoms:
        return _run(source, progress, previous, folder)
    found = _run(source, part_of(progress, 0, 0.6), previous, folder)
    found.atoms(part_of(progress, 0.6, 1))
    return found


def _run(source: Source, progress: Progress, previous: Result | None, folder: Path | None) -> Result:
    if previous is not None and previous.source.all_phases != source.all_phases:
        previous = None
    if previous is not None and not source.options.differences(previous.options):
        return previous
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
