"""What every result has, as users see it."""

import os
from pathlib import Path
from typing import Any, Self

from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results import _summary
from napari_crystal_sst.analysis.results._result import Result


class Outcome:
    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def image(self) -> Any:
        """The image, movie or volume that was analysed."""
        return self._result.source.image

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each map."""
        return self._result.source.shape

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the result, a sentence each."""
        return self._result.warnings

    @property
    def parameters(self) -> dict[str, Any]:
        """The options: ``analyze(other, **found.parameters)`` repeats them.

        Another image gets neither the edits by hand nor this one's file's calibration, and keeps its own.
        """
        return self._result.source.parameters

    def summary(self) -> str:
        """A few lines on what was found, with any warnings."""
        return _summary.summary(self._result)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False, progress: Progress = quiet) -> None:
        """Write the image and every result as one OME-Zarr folder, which `load` and napari reopen."""
        from napari_crystal_sst.store._save import save  # zarr is slow to import

        save(self._result, path, overwrite=overwrite, progress=progress)

    def _save_figure(self, path: str | os.PathLike[str], overwrite: bool, *panels: Any, **layout: Any) -> None:
        from napari_crystal_sst.export import _figure, _pages, _panels  # matplotlib is slow to import

        page = _panels.named_page(self._result, *panels, **layout)
        _figure.save(lambda: _pages.draw(self._result, page), Path(path), overwrite)

    def replace(self, **options: Any) -> Self:
        """The same with some options changed. Stages that they do not touch are not run again."""
        progress = options.pop("progress", quiet)
        result = run(self._result.source.replace(**options), progress, self._result)
        return self if result is self._result else type(self)(result)


class SolidOutcome(Outcome):
    """What the results of a volume and of points share."""

    @property
    def window(self) -> float:
        """The σ of the Gaussian window that was used, in periods of the lattice's first waves."""
        return float(self._result.findings.window)

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        figure: str = "png",
        overwrite: bool = False,
        progress: Progress = quiet,
    ) -> None:
        """Write a new folder of CSV tables, files for ParaView and OVITO, an overview, and a volume's maps as TIFFs."""
        from napari_crystal_sst.export._folder import export  # matplotlib is slow to import
        from napari_crystal_sst.export._request import Request

        export(self._result, folder, Request(figure), overwrite, progress)


def result_of(found: Outcome) -> Any:
    return found._result


def run_into(store: str | os.PathLike[str] | None, source: Source, progress: Progress) -> Any:
    if store is None:
        return run(source, progress)
    from napari_crystal_sst.store._save import analyze_into  # zarr is slow to import

    return analyze_into(store, source, progress)
