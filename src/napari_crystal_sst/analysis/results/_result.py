"""What writers and widgets know of a result, whether it is of an image or a movie, fresh or reopened."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._lazy import levels, read
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results._colours import Limits
from napari_crystal_sst.analysis.results._doubts import Doubt, find_doubts
from napari_crystal_sst.analysis.results._outputs import (
    FRAME_TABLE,
    POLAR_ANGLE,
    STRAIN_XX,
    STRAIN_XY,
    STRAIN_YY,
    Map,
    Table,
)
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.lattice._spectrum import Band
from napari_crystal_sst.core.measures._deformation import gradient


@dataclass(frozen=True)
class Findings:
    """What holds for the whole image or movie."""

    lattice: Lattice
    distortion: tuple[float, float]  # the shear of wave vectors that all grains share; see `_deformation`
    window: float
    band: Band
    doubts: tuple[Doubt, ...]

    @classmethod
    def of(cls, frame: Frame) -> "Findings":
        plan, reference = frame.plan, frame.reference
        distortion = reference.image_shear.real, reference.image_shear.imag
        return cls(reference.lattice(plan.lattice), distortion, plan.window, plan.band, tuple(find_doubts(frame)))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(doubt.sentence for doubt in self.doubts)


class Result(ABC):
    """Outputs are computed when first asked for."""

    def __init__(self, source: Source) -> None:
        self.source = source
        #: Identifies the pixels and settings of a run in pieces, so that writing it out can resume.
        self.digest = ""
        #: How its layers looked in napari, if it was saved from there.
        self.display: dict[str, Any] = {}
        self._maps: dict[Map, Any] = {}
        self._tables: dict[Table, pd.DataFrame] = {}

    @property
    @abstractmethod
    def findings(self) -> Findings: ...

    @abstractmethod
    def _make_map(self, output: Map) -> Any: ...

    @abstractmethod
    def _make_table(self, output: Table) -> pd.DataFrame: ...

    def map(self, output: Map) -> Any:
        """A numpy array, or a dask array if the result `is_lazy`."""
        if output not in self._maps:
            self._maps[output] = self._make_map(output)
        return self._maps[output]

    def table(self, output: Table) -> pd.DataFrame:
        if output not in self._tables:
            self._tables[output] = self._make_table(output)
        return self._tables[output]

    def pyramid(self, output: Map) -> list[Any]:
        """The map, then every second pixel of it, and so on."""
        return [self.map(output)[..., :: 2**level, :: 2**level] for level in range(levels(self.source.shape))]

    @property
    def is_lazy(self) -> bool:
        return self.source.is_movie or is_large(self.source.shape)

    @property
    def lattice(self) -> Lattice:
        return self.findings.lattice

    @property
    def options(self) -> Options:
        return self.source.options

    @property
    def nm(self) -> float | None:
        """The side of the square pixels in which lengths are given."""
        return self.source.geometry.nm

    @cached_property
    def deformation_gradient(self) -> Any:
        turn = np.radians(self.map(POLAR_ANGLE) - np.float32(self.options.axes_angle))
        return gradient(self.map(STRAIN_XX), self.map(STRAIN_YY), self.map(STRAIN_XY), turn)

    def limits(self, output: Map) -> Limits:
        """The range that a map's colours span. A movie's is that of the first, middle and last frames with crystal."""
        values = self.pyramid(output)[-1]
        if self.source.is_movie:
            frames = self.table(FRAME_TABLE).query("grains > 0")["frame"].to_numpy()
            values = values[np.unique(frames[[0, len(frames) // 2, -1]])] if len(frames) else values[:1]
        every = max(1, min(values.shape[-2:]) // 200)
        values = read(values[..., ::every, ::every])
        known = values[np.isfinite(values)]
        return output.scale.limits(known if len(known) else np.zeros(1), self.lattice.angle_period)
