"""The result, as users see it."""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.results import _summary
from napari_crystal_sst.analysis.results._outputs import TABLES, Map, Table, offered
from napari_crystal_sst.analysis.results._result import Result, saved_without
from napari_crystal_sst.analysis.results._unit_cell import UnitCell
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.lattice._spectrum import Band


class Outcome:
    """What an `Analysis` and a set of `Phases` have in common."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def image(self) -> Any:
        """The image or movie that was analysed."""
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
    def pixel_size(self) -> tuple[float, float] | None:
        """(y, x) in nm, or None."""
        return self._result.options.pixel_size

    @property
    def parameters(self) -> dict[str, Any]:
        """The options as given: ``analyze(other, **found.parameters)`` repeats them."""
        return self._result.options.as_dict()

    def summary(self) -> str:
        """A few lines on what was found, with any warnings."""
        return _summary.summary(self._result)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False, progress: Progress = quiet) -> None:
        """Write the image and every result as one OME-Zarr folder, which `load` and napari reopen."""
        from napari_crystal_sst.store._save import save  # zarr is slow to import

        save(self._result, path, overwrite=overwrite, progress=progress)

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        figure: str = "png",
        spacings: Iterable[tuple[int, int]] = (),
        overwrite: bool = False,
        progress: Progress = quiet,
    ) -> None:
        """Write a new folder of TIFF maps, CSV tables, the parameters, and an overview as "png", "pdf" or "svg".

        `spacings` lists the (h, k) whose `spacing_map` is written too.
        """
        from napari_crystal_sst.export._folder import export  # matplotlib is slow to import

        export(self._result, folder, figure=figure, spacings=spacings, overwrite=overwrite, progress=progress)


class Analysis(Outcome):
    """What `analyze` and `load` return. Outputs are computed when first used.

    Maps have the image's shape. They are numpy arrays, or dask arrays for a movie or an image of over 4200² pixels.
    Directions are as displayed: x to the right, y up, angles counter-clockwise.
    Where there is no crystal, `bd` is 1, `grains` is 0 and the other maps are NaN.
    """

    if TYPE_CHECKING:  # the maps and tables are added below, from their declarations

        def __getattr__(self, name: str) -> Any: ...

    @property
    def lattice(self) -> Lattice:
        """The reference lattice, which Vol and strain are measured against."""
        return self._result.lattice

    @property
    def window(self) -> float:
        """The σ of the Gaussian window that was used, in lattice periods."""
        return self._result.findings.window

    @property
    def band(self) -> Band:
        """The frequency band that was used."""
        return self._result.findings.band

    @property
    def deformation_gradient(self) -> Any:
        """∇φ, shaped (..., 2, 2) with x before y. It takes the image to the reference lattice at Angle 0."""
        return self._result.deformation_gradient

    @property
    def unit_cell(self) -> UnitCell:
        """The mean cell as a picture, with its axes."""
        fit = self._result.findings.fit
        if fit is None:
            raise saved_without("unit_cell")
        return fit.unit_cell

    @property
    def atoms(self) -> pd.DataFrame:
        """A row per atomic column. They are fitted when first used, and only then are summed up, exported and saved."""
        return self._result.atoms().table

    @property
    def sites(self) -> pd.DataFrame:
        """A row per site of the motif that has its atoms listed, with its place (u, v) along `unit_cell`'s edges."""
        return self._result.atoms().sites

    def spacing_map(self, h: int, k: int) -> Any:
        """The local distance in pixels between the planes (h k), which cut the cell's a h times and its b k times."""
        return self._result.spacing(h, k)

    def replace(self, **options: Any) -> "Analysis":
        """The analysis with some options of `analyze` changed. Stages that they do not touch are not run again."""
        progress = options.pop("progress", quiet)
        result = run(self._result.source.replace(**options), progress, self._result)
        return self if result is self._result else Analysis(result)

    def __repr__(self) -> str:
        return (
            f"<Analysis of {' × '.join(map(str, self.shape))} pixels: {self.lattice.kind}, a = {self.lattice.a:.4g} px>"
        )


def result_of(found: Outcome) -> Result:
    return found._result


def _attribute(get: Callable[[Result, Any], Any], output: Map | Table) -> property:
    return property(lambda found: get(result_of(found), output), doc=output.doc)


for _map in offered():
    setattr(Analysis, _map.name, _attribute(Result.map, _map))
for _table in TABLES.values():
    setattr(Analysis, _table.name, _attribute(Result.table, _table))
