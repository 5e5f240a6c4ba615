"""Choose how to run an image or a movie."""

from pathlib import Path

from napari_crystal_sst._progress import Progress
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._options import Step
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.runs._phases import find_phases
from napari_crystal_sst.analysis.runs._single_image import analyze_image


def analyze_planes(
    source: PlanarSource, progress: Progress, previous: PlanarResult | None, folder: Path | None
) -> PlanarResult:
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
