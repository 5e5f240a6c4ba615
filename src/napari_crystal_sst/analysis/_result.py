"""The result, as users see it, whether it is of an image or a movie, fresh or reopened."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_crystal_sst._lazy import levels
from napari_crystal_sst._micrograph import grey_shape
from napari_crystal_sst.analysis._options import Options
from napari_crystal_sst.analysis._source import Geometry
from napari_crystal_sst.analysis._summary import summary
from napari_crystal_sst.core._deformation import gradient
from napari_crystal_sst.core._lattice import Lattice
from napari_crystal_sst.core._spectrum import Band

if TYPE_CHECKING:
    import pandas as pd

#: Called with the share done and what is being done. An exception raised in it stops the work.
Progress = Callable[[float, str], None]


def quiet(done: float, message: str) -> None:
    """The progress callback that does nothing."""


@dataclass(frozen=True)
class Findings:
    """What holds for the whole image or movie."""

    lattice: Lattice
    distortion: tuple[float, float]  # the shear of wave vectors that all grains share; see `_deformation`
    window: float
    band: Band
    warnings: tuple[str, ...]


def _map(name: str, doc: str) -> Any:
    return property(lambda self: self._output(name, self._make_map), doc=doc)


def _table(name: str, doc: str) -> Any:
    return property(lambda self: self._output(name, self._make_table), doc=doc)


class Analysis(ABC):
    """What `analyze` and `load` return. Outputs are computed when first used.

    Maps have the image's shape. They are numpy arrays, or dask arrays for a movie or an image of over 4200² pixels.
    Directions are as displayed: x to the right, y up, angles counter-clockwise.
    Where there is no crystal, `bd` is 1, `grains` is 0 and the other maps are NaN.
    """

    angle = _map("angle", "Direction of the shortest wave vector, in degrees modulo `lattice.angle_period`.")
    bd = _map("bd", "The boundary indicator, in (0, 1]: about 0.25 in good crystal, high at boundaries and defects.")
    vol = _map("vol", "det ∇φ against the reference, less 1: positive where the lattice is compressed.")
    strain_xx = _map("strain_xx", "Strain along x, as a fraction: positive in tension.")
    strain_yy = _map("strain_yy", "Strain along y, as a fraction: positive in tension.")
    strain_xy = _map("strain_xy", "Tensor shear strain, which is half the engineering shear.")
    angle_error = _map("angle_error", "One standard deviation of `angle`, in degrees.")
    strain_error = _map("strain_error", "One standard deviation of a strain component, as a fraction.")
    grains = _map("grains", "Grain labels from 1, as int32. In a movie a grain keeps its label.")
    defects = _table("defects", "A row per dislocation and vacancy.")
    grain_table = _table("grain_table", "A row per grain.")
    boundary_table = _table("boundary_table", "A row per pair of grains that meet.")
    boundary_lines = _table("boundary_lines", "The boundaries as short segments, for drawing.")
    frame_table = _table("frame_table", "A row per frame: counts, mean grain size and dislocation density.")

    def __init__(self, image: Any, options: Options, name: str) -> None:
        self._image, self._options, self._name = image, options, name
        self._outputs: dict[str, Any] = {}
        #: Identifies the pixels and settings of a run in pieces, so that writing it out can resume.
        self._digest = ""

    @property
    @abstractmethod
    def _findings(self) -> Findings: ...

    @abstractmethod
    def _make_map(self, name: str) -> Any: ...

    @abstractmethod
    def _make_table(self, name: str) -> "pd.DataFrame": ...

    def _output(self, name: str, make: Callable[[str], Any]) -> Any:
        if name not in self._outputs:
            self._outputs[name] = make(name)
        return self._outputs[name]

    def _get(self, name: str) -> Any:
        """Any map, the private ones too."""
        return self._output(name, self._make_map)

    def _pyramid(self, name: str) -> list[Any]:
        """The map, then every second pixel of it, and so on."""
        return [self._get(name)[..., :: 2**level, :: 2**level] for level in range(levels(self.shape))]

    @property
    def image(self) -> Any:
        """The image or movie that was analysed."""
        return self._image

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each map."""
        return grey_shape(self._image.shape)

    @property
    def lattice(self) -> Lattice:
        """The reference lattice, which Vol and strain are measured against."""
        return self._findings.lattice

    @property
    def window(self) -> float:
        """The σ of the Gaussian window that was used, in lattice periods."""
        return self._findings.window

    @property
    def band(self) -> Band:
        """The frequency band that was used."""
        return self._findings.band

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the result, a sentence each."""
        return self._findings.warnings

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """(y, x) in nm, or None."""
        return self._options.pixel_size

    @property
    def _geometry(self) -> Geometry:
        return Geometry.of(self._image, self._options)

    @property
    def _nm(self) -> float | None:
        """The side of the square pixels in which lengths are given."""
        return self._geometry.nm

    @property
    def parameters(self) -> dict[str, Any]:
        """The options as given: ``analyze(other, **found.parameters)`` repeats them."""
        return self._options.as_dict()

    @cached_property
    def deformation_gradient(self) -> Any:
        """∇φ, shaped (..., 2, 2) with x before y. It takes the image to the reference lattice at Angle 0."""
        turn = np.radians(self._get("rotation") - np.float32(self._options.axes_angle))
        return gradient(self.strain_xx, self.strain_yy, self.strain_xy, turn)

    def summary(self) -> str:
        """A few lines on what was found, with any warnings."""
        return summary(self)

    def replace(self, **options: Any) -> "Analysis":
        """The analysis with some options of `analyze` changed. Stages that they do not touch are not run again."""
        from napari_crystal_sst.analysis._analyze import reanalyze

        return reanalyze(self, **options)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False, progress: Progress = quiet) -> None:
        """Write the image and every result as one OME-Zarr folder, which `load` and napari reopen."""
        from napari_crystal_sst.io._save import save

        save(self, path, overwrite=overwrite, progress=progress)

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        figure: str = "png",
        overwrite: bool = False,
        progress: Progress = quiet,
    ) -> None:
        """Write a new folder of TIFF maps, CSV tables, the parameters, and an overview as "png", "pdf" or "svg"."""
        from napari_crystal_sst.io._export import export

        export(self, folder, figure=figure, overwrite=overwrite, progress=progress)

    def __repr__(self) -> str:
        return (
            f"<Analysis of {' × '.join(map(str, self.shape))} pixels: {self.lattice.kind}, a = {self.lattice.a:.4g} px>"
        )
