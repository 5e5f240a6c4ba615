"""A volume with its options, all checked."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst._micrograph import grey_shape, is_colour
from napari_crystal_sst.analysis.inputs import _checks
from napari_crystal_sst.analysis.inputs._checks import Number, OneOf
from napari_crystal_sst.analysis.inputs._geometry import Space
from napari_crystal_sst.analysis.inputs._options import OPTIONS, Settings, Step, option
from napari_crystal_sst.analysis.inputs._source import Source, as_array
from napari_crystal_sst.core._periodic import Periodic
from napari_crystal_sst.core.pixels._prepare import to_grey
from napari_crystal_sst.core.volume._plan import Box, Triple
from napari_crystal_sst.core.volume._structures import KINDS
from napari_crystal_sst.core.volume._survey import LEAST_WINDOW

_THINNEST = 12
#: In voxels.
LARGE = 2**24


@dataclass(frozen=True, eq=False)
class VolumeOptions(Settings):
    """`analyze_volume` says in full what each means."""

    # fmt: off
    lattice: str = option(
        "auto", Step.LATTICE, OneOf({"auto": "automatic"} | {kind: kind.replace("_", " ") for kind in KINDS}),
        "Lattice", "KIND", "The structure to look for.",
    )
    voxel_size: Triple | None = option(
        None, Step.PIXELS, _checks.voxel, "Voxel (nm)", "NM|Z,Y,X", "A volume's voxel size in nm, or its three sides."
    )
    voxel_shape: Triple | None = option(
        None, Step.PIXELS, _checks.voxel, "Voxel shape", "Z,Y,X", "Its three sides in any unit, if no size is known."
    )
    window: float | None = option(
        None, Step.TRANSFORM, Number(LEAST_WINDOW, 5, "lattice periods"), "Window", "PERIODS",
        "σ of the Gaussian window, in lattice periods. By default it is chosen from the noise.",
    )
    mask: Any = option(None, Step.PIXELS, _checks.region_of_a_volume, *OPTIONS["mask"][2:])
    reference: Any = option(None, Step.FRAME, _checks.region_of_a_volume, *OPTIONS["reference"][2:])
    misorientation: float = option(5.0, Step.TRANSFORM, Number(1, 60, "degrees", 0.5), *OPTIONS["misorientation"][2:])
    min_grain_size: float = option(
        200.0, Step.FRAME, Number(0, 1e9, "atoms", 10), "Least size", "ATOMS",
        "A grain of fewer atoms than this joins its most similar neighbour.",
    )
    tile_size: int | None = option(
        None, Step.FIELDS, Number(32, 1024, "voxels", kind=int), "Blocks", "VOXELS", "Work in blocks of this size."
    )
    atoms: bool = option(False, Step.LISTING, _checks.flag, "Atoms", "", "Locate every atom.")
    min_confidence: float = option(0.0, *OPTIONS["min_confidence"])
    # fmt: on


@dataclass(frozen=True, eq=False)
class VolumeSource(Source):
    KIND, SETTINGS = "volume", VolumeOptions
    options: VolumeOptions
    box: Periodic | None = None  # in voxels, if it is the picture of periodic points

    @staticmethod
    def _checked_data(image: Any) -> Any:
        volume = as_array(image, "analyze_volume")
        while len(grey_shape(volume.shape)) > 3 and 1 in volume.shape:
            volume = volume.squeeze(volume.shape.index(1))
        shape = grey_shape(volume.shape)
        if len(shape) > 3:
            raise InputError(f"The data have shape {shape}, as a series of volumes has: analyse one at a time.")
        if len(shape) < 3 or min(shape) == 1:
            raise InputError(f"The data have shape {shape}, which is one image: analyse it as that, not as a volume.")
        if min(shape) < _THINNEST:
            raise InputError(
                f"The stack is too thin ({' × '.join(map(str, shape))} voxels): a volume needs at least {_THINNEST} "
                "along each axis, and four layers of atoms. Analyse its planes as images or as a movie."
            )
        return volume

    @property
    def space(self) -> Space:
        return Space("zyx", self.options.voxel_size, shape=self.voxel)

    @property
    def is_large(self) -> bool:
        return math.prod(self.shape) > LARGE

    @property
    def voxel(self) -> Triple:
        """Its sides, over the shortest."""
        sides = self.options.voxel_size or self.options.voxel_shape or (1, 1, 1)
        deep, down, across = (round(side / min(sides), 9) for side in sides)
        return deep, down, across

    def voxels(self, box: Box) -> np.ndarray:
        """Grey, and NaN where they are missing or masked."""
        values = read(self.image[box])
        if is_colour(self.image.shape) or np.ma.isMaskedArray(values):
            values = np.stack(list(map(to_grey, values)))
        return values if self.options.mask is None else np.where(read(self.options.mask[box]), values, np.nan)
