"""What writers and widgets know of any result: of an image, a movie or a volume, fresh or reopened."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import levels, read, usual_errors
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis.inputs._options import Settings
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results._colours import Limits, Scale
from napari_crystal_sst.analysis.results._doubts import Doubt
from napari_crystal_sst.analysis.results._outputs import OUTPUTS, Map, Table


class Result(ABC):
    """Outputs are computed when first asked for."""

    def __init__(self, source: Source) -> None:
        self.source = source
        #: Identifies the pixels and settings of a run in pieces, so that writing it out can resume.
        self.digest = ""
        #: How its layers looked in napari, if it was saved from there.
        self.display: dict[str, Any] = {}
        self._maps: dict[Map, Any] = {}

    @property
    @abstractmethod
    def findings(self) -> Any:
        """What holds for the whole."""

    @property
    @abstractmethod
    def doubts(self) -> tuple[Doubt, ...]: ...

    @property
    @abstractmethod
    def is_lazy(self) -> bool: ...

    @property
    @abstractmethod
    def has_atoms(self) -> bool:
        """Whether they were asked for. Only then are they summed up, exported and saved."""

    @abstractmethod
    def atoms(self, progress: Progress = quiet) -> Any: ...

    @abstractmethod
    def has(self, output: Any) -> bool: ...

    @abstractmethod
    def _make_map(self, output: Map) -> Any: ...

    @abstractmethod
    def whole_table(self, output: Table) -> pd.DataFrame: ...

    @abstractmethod
    def table(self, output: Table) -> pd.DataFrame: ...

    @property
    def options(self) -> Settings:
        return self.source.options

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(doubt.sentence for doubt in self.doubts)

    @property
    def outputs(self) -> list[Any]:
        """Its own maps and tables: those that are saved and exported."""
        return [output for output in OUTPUTS.values() if self.has(output)]

    @property
    def maps(self) -> list[Map]:
        return [output for output in self.outputs if isinstance(output, Map)]

    @property
    def tables(self) -> list[Table]:
        return [output for output in self.outputs if isinstance(output, Table)]

    @property
    def phases(self) -> Sequence["Result"]:
        """Its parts, if it is of all the image's phases."""
        return ()

    @property
    def angle_period(self) -> int:
        """The range of a map of angles."""
        return 360

    @property
    def nm(self) -> float | None:
        """The side of the square pixels, or the shortest of a voxel, in which lengths are given."""
        return self.source.space.nm

    @usual_errors
    def map(self, output: Map) -> Any:
        """A numpy array, or a dask array if the result `is_lazy`."""
        if output not in self._maps:
            self._maps[output] = self._make_map(output)
        return self._maps[output]

    def pyramid(self, output: Map) -> list[Any]:
        """The map, then every second pixel of it, and so on."""
        return [self.map(output)[..., :: 2**level, :: 2**level] for level in range(levels(self.source.shape))]

    def limits(self, output: Map) -> Limits:
        """The range that a map's colours span."""
        return self.limits_of(self.pyramid(output)[-1], output.scale)

    def limits_of(self, values: Any, scale: Scale) -> Limits:
        return scale.limits(self.some_values(values), self.angle_period)

    def some_values(self, values: Any) -> np.ndarray:
        """Enough of a map's known values to tell its range."""
        every = max(1, min(values.shape[-2:]) // 200)
        values = read(values[..., ::every, ::every])
        known = values[np.isfinite(values)]
        return known if len(known) else np.zeros(1)


def saved_without(name: str) -> InputError:
    return InputError(
        f"This analysis was saved by a release that had no {name}: run it again with "
        "analyze(found.image, **found.parameters)."
    )
